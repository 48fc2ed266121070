"""What the live map reads of the registry, the alarms and the zones."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from schemas.bodies import NO_I32
from storage import devices
from storage.database import EPOCH_2000_MS, Connection
from storage.dispatch.tasks import IS_ACTIVE

# A version and an id: rows are read in this order, and a row that changes gets a later version.
ReadTo = tuple[int, int]
START: ReadTo = (0, 0)

OpenAlarms = NDArray[np.void]
_OPEN_ALARM = np.dtype(
    [("unit", ">i4"), ("level", ">i2"), ("id", ">i8"), ("time", ">i8"), ("lat", ">i4"), ("lon", ">i4")]
)
# The driver of the unit `d`, in one probe however many shifts it has had.
_SIGNED_IN = "(SELECT driver FROM driver_shifts WHERE unit = d.unit ORDER BY since DESC LIMIT 1)"


class Versions(NamedTuple):
    devices: int
    alarms: int


class Listed(NamedTuple):
    """`names` are the id, name, plate and driver."""

    version: int
    unit: int
    in_service: bool
    names: list[str | None]


async def versions(connection: Connection) -> Versions:
    sql = "SELECT devices_version, (SELECT coalesce(max(id), 0) FROM alarm_changes) FROM service"
    return Versions(*(await connection.fetch(sql))[0])


async def devices_after(connection: Connection, after: ReadTo, limit: int) -> list[Listed]:
    rows = await connection.fetch(
        """SELECT version, unit, revoked_at IS NULL, ARRAY[id, name, plate, driver] FROM devices
        WHERE version >= $1 AND (version, unit) > ($1, $2) ORDER BY version, unit LIMIT $3""",
        *after,
        limit,
    )
    return [Listed(*row) for row in rows]


async def open_alarms(connection: Connection) -> OpenAlarms:
    """Each unit's gravest alarm that is not closed, the newest of those, with its position as in a report."""
    packed = await connection.fetchval(
        f"""SELECT string_agg(int4send(unit) || int2send(level) || int8send(id)
            || timestamptz_send(coalesce(position_time, time))
            || int4send(coalesce(round(lat * 1e7)::integer, {NO_I32}))
            || int4send(coalesce(round(lon * 1e7)::integer, 0)), '')
        FROM (SELECT DISTINCT ON (unit) * FROM alarm_cases WHERE state <> 'closed' ORDER BY unit, level, id DESC) a"""
    )
    alarms = np.frombuffer(bytearray(packed or b""), _OPEN_ALARM)
    alarms["time"] = alarms["time"] // 1000 + EPOCH_2000_MS
    return alarms


async def units_in_group(connection: Connection, group: str | None) -> list[int] | None:
    """None, for all, if there is no group."""
    if group is None:
        return None
    units: list[int] = await connection.fetchval("SELECT ARRAY(SELECT unit FROM devices WHERE group_name = $1)", group)
    return units


async def driver_names(connection: Connection) -> tuple[list[int], list[str]]:
    """Every driver's number, and the name or else the id."""
    row = (await connection.fetch("SELECT array_agg(number), array_agg(coalesce(name, id)) FROM drivers"))[0]
    return row[0] or [], row[1] or []


async def driven_by(connection: Connection, drivers: list[int]) -> tuple[list[int], list[int]]:
    """Those of these drivers who are signed in, and their units."""
    rows = await connection.fetch(
        f"""SELECT array_agg(number), array_agg(d.unit) FROM unnest($1::integer[]) number,
            LATERAL (SELECT unit FROM driver_shifts WHERE driver = number ORDER BY since DESC LIMIT 1) d
        WHERE number = {_SIGNED_IN}""",
        drivers,
    )
    return rows[0][0] or [], rows[0][1] or []


async def labels(connection: Connection, units: list[int]) -> list[dict[str, Any]]:
    """In the order of `units`. The driver is the one signed in, or else the one named in the registry."""
    rows = await connection.fetch(
        f"""SELECT d.id, d.name, d.plate, d.group_name AS "group", d.vehicle_type,
            coalesce((SELECT coalesce(name, id) FROM drivers WHERE number = {_SIGNED_IN}), d.driver) AS driver,
            (SELECT min(id) FROM tasks WHERE unit = d.unit AND {IS_ACTIVE}) AS task
        FROM unnest($1::integer[]) WITH ORDINALITY wanted (unit, rank) JOIN devices d USING (unit) ORDER BY rank""",
        units,
    )
    return [dict(row) for row in rows]


async def zones_after(connection: Connection, after: ReadTo, limit: int) -> list[dict[str, Any]]:
    """The geometry is JSON text, or None for a zone that is deleted."""
    rows = await connection.fetch(
        """SELECT version, id, name, group_name AS "group", speed_limit_kmh, radius_m, width_m,
            CASE WHEN deleted_at IS NULL THEN geometry::text END AS geometry
        FROM zones WHERE version >= $1 AND (version, id) > ($1, $2) ORDER BY version, id LIMIT $3""",
        *after,
        limit,
    )
    return [dict(row) for row in rows]


async def device_of(connection: Connection, unit: int) -> devices.Device:
    return await devices.get(connection, await connection.fetchval("SELECT id FROM devices WHERE unit = $1", unit))
