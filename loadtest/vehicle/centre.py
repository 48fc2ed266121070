"""The service that an emulated unit reports to, as its operator and its SMS gateway reach it."""

import contextlib
import secrets
import tempfile
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx

from loadtest.own_service import Target, own_service
from loadtest.vehicle.board import VIN

DEVICE, GROUP = "taxi-1", "pilot"


@dataclass(frozen=True, slots=True)
class Centre:
    target: Target
    client: httpx.AsyncClient
    sms_secret: str
    # For the board's files.
    folder: Path

    @property
    def addresses(self) -> dict[str, str]:
        """As in a unit's configuration."""
        return {"udp": f"{self.target.udp[0]}:{self.target.udp[1]}", "http": self.target.http}

    async def call(self, method: str, path: str, **request: Any) -> Any:
        return (await self.client.request(method, f"/api/v1/{path}", **request)).raise_for_status().json()

    async def register(self) -> dict[str, Any]:
        spec = {"id": DEVICE, "vin": VIN, "plate": "WGT482", "group": GROUP}
        return dict(await self.call("POST", "devices", json=spec))

    async def items(self, path: str) -> list[dict[str, Any]]:
        return list((await self.call("GET", path, params={"limit": 10_000}))["items"])

    async def hand_on_sms(self, text: str) -> None:
        form, query = {"from": "+570000000001", "text": text}, {"secret": self.sms_secret}
        (await self.client.post("/ingest/v1/sms", data=form, params=query)).raise_for_status()


@contextlib.asynccontextmanager
async def own_centre() -> AsyncIterator[Centre]:
    secret = secrets.token_hex(16)
    async with own_service({"RASTRO_SMS_SECRET": secret}) as service:
        target = await service.ready()
        headers = {"Authorization": f"Bearer {target.token}"}
        async with httpx.AsyncClient(base_url=target.http, headers=headers, timeout=60, trust_env=False) as client:
            with tempfile.TemporaryDirectory(prefix="rastro-board-") as folder:
                yield Centre(target, client, secret, Path(folder))
