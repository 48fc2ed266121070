"""Phones on the service's own HTTP port, for whoever has one TLS proxy in front of it."""

import asyncio
import contextlib

from fastapi import APIRouter, HTTPException, Request, Response

from ingest.http import STORE_WITHIN_S
from ingest.metrics import REFUSED, Refusal
from ingest.trackers.codecs import osmand_requests
from ingest.trackers.gateway import Delivery
from ingest.trackers.station import Port
from schemas.addresses import plain_host
from schemas.errors import Unavailable
from schemas.limited import read_at_most
from schemas.times import now_ms


def phone_routes(port: Port) -> APIRouter:
    router, station = APIRouter(prefix="/ingest/v1/osmand", tags=["ingest"]), port.station

    @router.get("/{token}", response_class=Response)
    @router.post("/{token}", response_class=Response)
    # Apps don't follow a redirect.
    @router.api_route("/{token}/", methods=["GET", "POST"], include_in_schema=False)
    async def phone_position(token: str, request: Request) -> Response:
        """A position from OsmAnd or Traccar Client, as a query string, a form or JSON."""
        address = (plain_host(request.client.host), request.client.port) if request.client else ("::", 0)
        if not port.admits(address[0]):
            raise HTTPException(403, "phones may not report from this network")
        url = b"/" + token.encode(errors="replace") + b"?" + request.scope["query_string"]
        sent = osmand_requests.Request(url, await read_at_most(request.stream(), osmand_requests.MAX_BODY_BYTES))
        tracker = station.directory.named(port.protocol, sent.login, address)
        if isinstance(tracker, Refusal):
            REFUSED[tracker].inc()
            raise HTTPException(401, osmand_requests.NOT_AUTHENTIC)
        stored, now = asyncio.Event(), now_ms()
        delivery = Delivery(sent.packet(tracker.device.options, now), tracker, stored.set)
        if station.gateway.is_full and not delivery.packet.signals:
            REFUSED[Refusal.OVERLOAD].inc()
            raise Unavailable("the service is overloaded")
        station.gateway.deliver(delivery, tracker, now)
        if delivery.left:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stored.wait(), STORE_WITHIN_S)
        if delivery.left or delivery.failed:
            REFUSED[Refusal.STORE_FAILED].inc()
            raise Unavailable("the position could not be stored")
        port.acked += 1
        return Response()

    return router
