"""Registers a fleet and its zones through the API, as an operator would."""

import asyncio
import http.client
from collections.abc import AsyncIterator, Sequence
from contextlib import closing
from typing import Any
from urllib.parse import urlsplit

import orjson

from loadtest.frames import Identity
from loadtest.own_service import Target
from schemas.errors import Unavailable

DEVICES_AT_ONCE = 10_000
ANSWER_WITHIN_S = 120


def _post(target: Target, path: str, body: bytes) -> Any:
    url = urlsplit(target.http)
    connect = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
    try:
        with closing(connect(url.netloc, timeout=ANSWER_WITHIN_S)) as connection:
            connection.request("POST", url.path + path, body, {"Authorization": f"Bearer {target.token}"})
            answer = connection.getresponse()
            content = answer.read()
    except (OSError, http.client.HTTPException) as error:
        raise Unavailable(f"POST {path} failed: {error}") from None
    if answer.status not in (200, 201):
        raise Unavailable(f"POST {path} answered {answer.status}: {content[:500].decode(errors='replace')}")
    return orjson.loads(content)


async def registered(target: Target, ids: Sequence[str], **columns: str) -> AsyncIterator[dict[str, Any]]:
    """Each device as the API answers, in the order of `ids`. They must be new: the API gives a key only once."""
    heading, rest = ",".join(["id", *columns]), ",".join(columns.values())
    for first in range(0, len(ids), DEVICES_AT_ONCE):
        some = ids[first : first + DEVICES_AT_ONCE]
        table = f"{heading}\n" + "".join(f"{device_id},{rest}\n" for device_id in some)
        answer = await asyncio.to_thread(_post, target, "/api/v1/devices/import", table.encode())
        by_id = {item["id"]: item for item in answer["items"]}
        for device_id in some:
            yield by_id[device_id]


async def register(target: Target, ids: Sequence[str], group: str) -> list[Identity]:
    return [
        Identity(bytes.fromhex(item["hardware_id"]), item["epoch"], bytes.fromhex(item["key"]))
        async for item in registered(target, ids, group=group)
    ]


async def import_zones(target: Target, geojson: dict[str, Any]) -> list[int]:
    """Returns their ids."""
    if not geojson["features"]:
        return []
    answer = await asyncio.to_thread(_post, target, "/api/v1/zones/import", orjson.dumps(geojson))
    return [item["id"] for item in answer["items"]]


async def add_route(target: Target, url: str, group: str) -> int:
    route = await asyncio.to_thread(
        _post, target, "/api/v1/alarm-routes", orjson.dumps({"url": url, "groups": [group]})
    )
    return int(route["id"])
