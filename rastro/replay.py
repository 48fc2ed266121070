"""Plays a recorded drive into a running service, as its device would send a backlog."""

import contextlib
import socket
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from rastro import data_dir
from rastro.settings import Settings
from schemas.bodies import Status, report_bodies
from schemas.devices import DeviceSpec
from schemas.drive import Drive
from schemas.errors import InputError, NotFound, Unavailable, explain
from schemas.frame import MAX_FRAME_BYTES, FrameError, Kind, read_header
from schemas.link import Link
from schemas.times import DAY_MS, now_ms, rfc3339
from schemas.trackers import NATIVE
from storage import devices

IN_FLIGHT = 16
RESEND_AFTER_S = 1.0
GIVE_UP_AFTER_S = 20.0


def deliver(link: Link, bodies: Sequence[bytes], host: str, port: int) -> int:
    """Sends each body until it is acknowledged. Returns how many had something set aside."""
    waiting = deque(link.frame(Kind.REPORTS, body) for body in bodies)
    unanswered: dict[bytes, bytes] = {}
    set_aside, heard_at = 0, time.monotonic()
    family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
    with socket.socket(family, kind) as sock:
        sock.settimeout(RESEND_AFTER_S)
        while waiting or unanswered:
            while waiting and len(unanswered) < IN_FLIGHT:
                frame = waiting.popleft()
                unanswered[read_header(frame).nonce] = frame
                sock.sendto(frame, address)
            try:
                with contextlib.suppress(FrameError):
                    ack = link.ack(sock.recv(MAX_FRAME_BYTES))
                    if unanswered.pop(ack.nonce, None):
                        set_aside += ack.status == Status.SET_ASIDE
                        heard_at = time.monotonic()
            except TimeoutError:
                for frame in unanswered.values():
                    sock.sendto(frame, address)
            if time.monotonic() - heard_at > GIVE_UP_AFTER_S:
                done = len(bodies) - len(waiting) - len(unanswered)
                raise Unavailable(f"no ack from {host} port {port}; {done} of {len(bodies)} frames were stored")
    return set_aside


def _receiver(settings: Settings, to: str | None) -> tuple[str, int]:
    if to is None:
        if service := data_dir.running(settings.data_dir):
            return service["host"], service["ports"]["native_udp"]
        raise InputError(f"no service runs on {settings.data_dir}; start `rastro up`, or give --data-dir or --to")
    host, _, port = to.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise InputError(f'--to takes HOST:PORT, not "{to}"')
    return host.strip("[]"), int(port)


async def _link(settings: Settings, device_id: str, register: bool) -> Link:
    async with data_dir.opened(settings) as (database, master), database.transaction() as connection:
        try:
            if register:
                await devices.register(connection, [DeviceSpec(id=device_id)], skip_known=True)
            device = await devices.get(connection, device_id)
        except ValidationError as error:
            raise InputError(explain(error.errors())) from None
        except NotFound as error:
            raise NotFound(f"{error}; add --register to make it") from None
    if device.revoked_at is not None:
        raise InputError(f'device "{device_id}" is revoked')
    if device.protocol != NATIVE:
        raise InputError(
            f'device "{device_id}" has the protocol {device.protocol}, and so no key to send a drive with; '
            "name a native device, or a new one with --register"
        )
    return Link(device.hardware_id, device.epoch, master.unit_key(device.avl_id, device.epoch))


async def replay_drive(
    settings: Settings, drive: Drive, device_id: str, to: str | None, *, register: bool
) -> dict[str, Any]:
    start, end = drive.fixes[0].time_ms, drive.fixes[-1].time_ms
    if (days := (end - start) / DAY_MS) >= settings.backlog_days:
        raise InputError(f"the drive spans {days:.0f} days, and the service takes {settings.backlog_days:g} of backlog")
    host, port = _receiver(settings, to)
    link = await _link(settings, device_id, register)
    shift_ms = (now_ms() - end) // 1000 * 1000
    bodies = list(report_bodies(drive.reports(shift_ms)))
    try:
        set_aside = deliver(link, bodies, host, port)
    except OSError as error:
        raise Unavailable(f"cannot send to {host} port {port}: {error.strerror}") from None
    return {
        "reports": len(drive.fixes),
        "frames": len(bodies),
        "frames_set_aside": set_aside,
        "from": rfc3339(start + shift_ms),
        "to": rfc3339(end + shift_ms),
        "shift_s": shift_ms // 1000,
    }
