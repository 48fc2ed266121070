"""Begins and ends a declaration, with its commands to the unit, all in the caller's transaction."""

import contextlib
import json
from typing import Any

from processors.e911.form import fill_in
from schemas.commands import Order, ReportNow, SetInterval
from schemas.e911 import CANCEL_WITHIN_MS, Declaration, Terms, position_body
from schemas.errors import Conflict
from schemas.times import now_ms, rfc3339
from storage import commands, drivers, e911, queries
from storage.database import Connection
from storage.devices import Device

# Shorter than the time between posts, so that each post has a new position.
UNIT_INTERVAL_S = 1
OLD_FIX_MS = 300_000
CLOCK_SLACK_MS = 10_000


async def newest_fix(connection: Connection, unit: int) -> dict[str, Any] | None:
    """One that is dated ahead of its receipt must not hide the true ones that come after it."""
    fix = next(iter(await queries.latest_positions(connection, "", 1, unit=unit)), None)
    if fix and fix["time"] > fix["received"] + CLOCK_SLACK_MS:
        return await queries.last_received_fix(connection, unit, fix["received"] - CLOCK_SLACK_MS)
    return fix


def _faster(for_s: int, expires_in_s: int) -> SetInterval:
    return SetInterval(kind="set_interval", interval_s=UNIT_INTERVAL_S, for_s=for_s, expires_in_s=expires_in_s)


async def declare(
    connection: Connection, device: Device, declaration: Declaration, terms: Terms, actor: str
) -> tuple[int, list[str]]:
    """The case's id, and what the operator should know but is no reason to refuse."""
    fix = await newest_fix(connection, device.unit)
    if at_the_wheel := (await drivers.signed_in(connection, [device.unit])).get(device.unit):
        device = device._replace(driver=at_the_wheel["name"] or at_the_wheel["id"])
    form = fill_in(device, fix, declaration, terms.separator)
    assert fix is not None
    duration_s = declaration.duration_s or terms.duration_s
    filing = e911.Filing(form["id"], json.dumps(form, ensure_ascii=False), position_body(form["id"], fix), duration_s)
    case = await e911.add(connection, device.unit, declaration, filing, actor)
    warnings = []
    if not terms.has_police_url:
        warnings.append("RASTRO_E911_URL is not set, so no position is sent to the police")
    if now_ms() - fix["time"] > OLD_FIX_MS:
        warnings.append(f"the last fix is old, from {rfc3339(fix['time'])}")
    if fix["time"] > now_ms() + CLOCK_SLACK_MS:
        warnings.append(f"the unit's clock is ahead: its last fix is dated {rfc3339(fix['time'])}")
    if device.revoked_at is not None:
        warnings.append("the device is revoked, so its own reports are refused")
    orders: list[Order] = [_faster(duration_s, duration_s), ReportNow(kind="report_now", expires_in_s=duration_s)]
    try:
        for order in orders:
            await commands.queue(connection, device.unit, order, actor)
    except Conflict as error:
        warnings.append(f"the unit may not report faster: {error}")
    return case, warnings


async def end(connection: Connection, case: int, state: str, actor: str) -> None:
    """`state` is "closed", "cancelled" or "expired"."""
    standing = await e911.lock(connection, case)
    if standing.state != "streaming":
        raise Conflict(f"e911 case {case} is {standing.state} already")
    if state == "cancelled" and standing.age_ms > CANCEL_WITHIN_MS:
        raise Conflict(
            f"e911 case {case} was declared {standing.age_ms // 1000} s ago, "
            "and may be cancelled within the first minute only; close it instead"
        )
    await e911.end(connection, case, state, actor)
    # Only the unit knows its usual interval. A spell of one second replaces the long one, and then it goes back.
    # If its queue is full, the long spell still runs out by itself.
    with contextlib.suppress(Conflict):
        await commands.queue(connection, standing.unit, _faster(1, standing.duration_s), actor)
