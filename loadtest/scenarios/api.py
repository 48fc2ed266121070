"""A service's API, for reading back what it stored and for clearing up after a run."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from datetime import datetime
from typing import Any, TypeVar

import httpx
import numpy as np

from loadtest.fleet import Planted
from loadtest.own_service import Target
from loadtest.progress import say
from schemas.bodies import NO_U16, Flag
from schemas.errors import Unavailable
from schemas.events import HARSH_TYPES
from schemas.files.text import one_line
from schemas.reports import LIMITS, ROW, Reports
from schemas.times import rfc3339, to_ms

T = TypeVar("T")
R = TypeVar("R")

AT_ONCE = 4
ANSWER_WITHIN_S = 30
CLEAR_WITHIN_S = 120
# A column's field in the API, and how many of its units make one of the field's.
_FIELDS = {
    "lat": ("lat", 1e7),
    "lon": ("lon", 1e7),
    "speed": ("speed_kmh", 100),
    "heading": ("heading_deg", 10),
    "altitude": ("altitude_m", 1),
    "accuracy": ("accuracy_m", 10),
    "battery": ("battery_pct", 1),
    "satellites": ("satellites", 1),
}
_HARSH = {kind.label for kind in HARSH_TYPES}
_FLAGS = {
    ("ignition", True): Flag.IGNITION_ON,
    ("ignition", False): Flag.IGNITION_OFF,
    ("external_power", True): Flag.EXTERNAL_POWER,
    ("external_power", False): Flag.ON_BATTERY,
    ("estimated", True): Flag.ESTIMATED,
    ("trace_source", "obd"): Flag.TRACE_FROM_OBD,
    ("unauthenticated", True): Flag.UNAUTHENTICATED,
}


def _time_ms(item: dict[str, Any]) -> int:
    return to_ms(datetime.fromisoformat(item["time"]))


def _as_columns(items: list[dict[str, Any]], unit: int) -> Reports:
    rows, traces = np.zeros(len(items), ROW), [item["trace_kmh"] or [] for item in items]
    rows["unit"], rows["time"], rows["count"] = unit, [_time_ms(item) for item in items], [len(t) for t in traces]
    for name, (field, factor) in _FIELDS.items():
        rows[name] = [LIMITS[name][0] if item[field] is None else round(item[field] * factor) for item in items]
    rows["flags"] = [sum(flag for (field, value), flag in _FLAGS.items() if i.get(field) == value) for i in items]
    samples = [NO_U16 if kmh is None else round(kmh * 100) for trace in traces for kmh in trace]
    return Reports.packed(rows, np.array(samples, ">u2").tobytes())


async def _each(work: Callable[[T], Awaitable[R]], things: Sequence[T]) -> list[R]:
    found: list[R] = []
    for first in range(0, len(things), AT_ONCE):
        for result in await asyncio.gather(*map(work, things[first : first + AT_ONCE]), return_exceptions=True):
            if isinstance(result, BaseException):
                raise result
            found.append(result)
    return found


class Api:
    """An audit's `Source`. It uses no proxy and follows no redirect."""

    def __init__(self, target: Target) -> None:
        bearer = {"Authorization": f"Bearer {target.token}"}
        self._client = httpx.AsyncClient(
            base_url=f"{target.http}/api/v1", headers=bearer, timeout=ANSWER_WITHIN_S, trust_env=False
        )

    async def close(self) -> None:
        await self._client.aclose()

    async def _ask(self, method: str, path: str, **more: Any) -> httpx.Response:
        where = path if path.startswith("http") else f"{self._client.base_url}{path[1:]}"
        try:
            answer = await self._client.request(method, path, **more)
        except httpx.HTTPError as error:
            raise Unavailable(f"{method} {where} failed: {error!r}") from None
        if not answer.is_success:
            raise Unavailable(f"{method} {where} answered {answer.status_code}: {one_line(answer.text[:300])}")
        return answer

    async def items(self, path: str, query: dict[str, str] | None = None) -> list[dict[str, Any]]:
        found, asked = [], dict(query or {})
        while True:
            try:
                page = (await self._ask("GET", path, params=asked)).json()
                found += page["items"]
            except (ValueError, LookupError, TypeError):
                raise Unavailable(f"GET /api/v1{path} did not answer as Rastro does; check --url") from None
            if not page.get("next"):
                return found
            asked["cursor"] = page["next"]

    async def report_once(self, token: str, time_ms: int) -> None:
        """A position under a device's token, far from any simulated zone."""
        url = str(self._client.base_url).removesuffix("/api/v1/") + "/ingest/v1/positions"
        body = {"positions": [{"time": rfc3339(time_ms), "lat": 1, "lon": 1}]}
        await self._ask("POST", url, json=body, headers={"Authorization": f"Bearer {token}"}, timeout=None)

    async def _positions(self, span: tuple[str, int, int]) -> list[dict[str, Any]]:
        return await self.items(f"/devices/{span[0]}/positions", {"from": rfc3339(span[1]), "to": rfc3339(span[2])})

    async def holds(self, ids: list[str], times_ms: list[int]) -> bool:
        return all(await _each(self._positions, list(zip(ids, times_ms, times_ms, strict=True))))

    async def rows(self, ids: list[str], since_ms: int, until_ms: int) -> Reports:
        async def one(unit: int) -> Reports:
            return _as_columns(await self._positions((ids[unit], since_ms, until_ms)), unit)

        return Reports.join(await _each(one, range(len(ids))))

    async def events(self, ids: list[str], since_ms: int) -> tuple[list[Planted], int]:
        async def one(index: int) -> tuple[list[Planted], int]:
            items = await self.items("/events", {"device": ids[index], "from": rfc3339(since_ms)})
            harsh = [(index, _time_ms(item), item["type"]) for item in items if item["type"] in _HARSH]
            return harsh, len(items) - len(harsh)

        found = await _each(one, range(len(ids)))
        return [event for harsh, _ in found for event in harsh], sum(others for _, others in found)

    async def clear(self, what: str, method: str, path: str, keys: Sequence[object]) -> None:
        """Asks once for each key in `path`, within a time limit, and says what is left."""
        done = 0

        async def one(key: object) -> None:
            nonlocal done
            await self._ask(method, path.format(key), json={} if method == "POST" else None)
            done += 1

        try:
            async with asyncio.timeout(CLEAR_WITHIN_S):
                await _each(one, keys)
        except (Unavailable, TimeoutError) as error:
            say(f"Left behind: {len(keys) - done:,} {what}. {str(error) or f'{CLEAR_WITHIN_S} s were not enough.'}")
