"""How fast one caller may ask the API. The refusal comes before the body is read or the database is asked."""

import math
import time

from fastapi import Request
from fastapi.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from console.context import address_of, credential_of, is_api

# A caller who has been quiet may send this many seconds' requests at once.
BURST_S = 10


class Allowances:
    """A token bucket for each caller, kept as the time when it is full again. Full ones are forgotten."""

    def __init__(self, per_s: float) -> None:
        self._cost_s = 1 / per_s
        self._full_at: dict[int, float] = {}
        self._sweep_at = 0.0

    def __len__(self) -> int:
        return len(self._full_at)

    def take(self, caller: int, now: float) -> float:
        """0 if the request may go on; otherwise the seconds until one may. A refusal costs nothing."""
        if now >= self._sweep_at:
            self._full_at = {other: at for other, at in self._full_at.items() if at > now}
            self._sweep_at = now + BURST_S
        owed_s = max(self._full_at.get(caller, now) - now, 0) + self._cost_s
        if owed_s > BURST_S:
            return owed_s - BURST_S
        self._full_at[caller] = now + owed_s
        return 0


async def _caller(request: Request) -> int:
    """Not the address alone: a script that runs away must not shut out the dispatchers in its office."""
    return hash((address_of(request), await credential_of(request)))


class RequestRate:
    def __init__(self, app: ASGIApp, per_s: float) -> None:
        self._app, self._allowances = app, Allowances(per_s)
        self._detail = f"over the limit of {per_s:g} requests a second from one caller; slow down"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if is_api(scope) and (wait_s := self._allowances.take(await _caller(Request(scope)), time.monotonic())):
            refusal = JSONResponse({"detail": self._detail}, 429, {"Retry-After": str(math.ceil(wait_s))})
            await refusal(scope, receive, send)
        else:
            await self._app(scope, receive, send)
