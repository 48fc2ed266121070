"""The registry. A device is never deleted, so its history keeps its name."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from schemas.devices import PROFILE, DeviceSpec
from schemas.errors import Conflict, InputError, NotFound
from schemas.keys import MAX_EPOCH, avl_id
from schemas.trackers import Options, misfit
from storage.database import Connection


class Device(NamedTuple):
    """Times are ms. `avl_id` stays as it was at registration, because the keys are derived from it."""

    unit: int
    id: str
    protocol: str
    hardware_id: bytes
    provider: int
    avl_id: bytes
    epoch: int
    previous_key_until: int | None
    revoked_at: int | None
    name: str | None
    vin: str | None
    plate: str | None
    group_name: str | None
    speed_limit_kmh: float | None
    attributes: dict[str, str]
    created_at: int
    version: int
    make: str | None
    model: str | None
    year: int | None
    color: str | None
    vehicle_type: str | None
    driver: str | None
    owner: str | None
    source_address: str | None = None
    utc_offset_min: int | None = None
    speed_unit: str | None = None
    io_map: dict[str, int | None] | None = None
    emergency_until: int | None = None
    emergency_by: str | None = None
    # The service's, and so the same for every device.
    phone_url: str | None = None


class Access(NamedTuple):
    """The part of a device that a receiver keeps."""

    unit: int
    hardware_id: bytes
    avl_id: bytes
    epoch: int
    previous_key_until: int | None
    revoked_at: int | None
    version: int
    protocol: str = "native"


_ALL = ", ".join([*Device._fields[:-1], "(SELECT phone_url FROM service)"])
_PLAIN = ("name", "vin", "plate", "speed_limit_kmh", "attributes", *PROFILE, *Options._fields)
_DETAILS = {name: name for name in _PLAIN} | {"group": "group_name"}


async def _next_version(connection: Connection) -> int:
    """Also makes other writers of the registry wait for this transaction."""
    version: int = await connection.fetchval(
        "UPDATE service SET devices_version = devices_version + 1 RETURNING devices_version"
    )
    return version


async def newest_version(connection: Connection) -> int:
    """Every change up to it can be read afterwards."""
    return int(await connection.fetchval("SELECT devices_version FROM service"))


async def by_ids(connection: Connection, ids: Sequence[str]) -> dict[str, Device]:
    rows = await connection.fetch(f"SELECT {_ALL} FROM devices WHERE id = ANY($1)", [i for i in ids if "\0" not in i])
    return {row["id"]: Device(*row) for row in rows}


async def get(connection: Connection, device_id: str) -> Device:
    if found := await by_ids(connection, [device_id]):
        return found[device_id]
    raise NotFound(f'no device has the id "{device_id}"')


async def _check_addresses(connection: Connection, claims: Sequence[tuple[str, str, str | None]]) -> None:
    """Each is a device's id, its protocol and the source address that it is to have."""
    if addresses := [address for _, _, address in claims if address]:
        sql = "SELECT protocol, source_address, id FROM devices WHERE source_address = ANY($1) AND revoked_at IS NULL"
        owners = {(row[0], row[1]): row[2] for row in await connection.fetch(sql, addresses)}
        for device_id, protocol, address in claims:
            if address and (owner := owners.setdefault((protocol, address), device_id)) != device_id:
                raise Conflict(f'device "{device_id}": the source address {address} belongs to "{owner}"')


async def register(connection: Connection, specs: Sequence[DeviceSpec], *, skip_known: bool = False) -> list[Device]:
    """In a transaction: all or none. Returns the devices that are new."""
    version = await _next_version(connection)
    known = await by_ids(connection, [spec.id for spec in specs])
    for spec in specs:
        if (device := known.get(spec.id)) and not skip_known:
            raise Conflict(f'a device with the id "{spec.id}" exists already')
        if device and spec.hardware_id not in (None, device.hardware_id.hex()):
            raise Conflict(f'device "{spec.id}" exists with the hardware id {device.hardware_id.hex()}')
    new = [(s, bytes.fromhex(s.hardware_id) if s.hardware_id else os.urandom(8)) for s in specs if s.id not in known]
    taken = await connection.fetch(
        "SELECT hardware_id, id FROM devices WHERE hardware_id = ANY($1)", [h for _, h in new]
    )
    owners = {row["hardware_id"]: row["id"] for row in taken}
    for spec, hardware in new:
        if (owner := owners.setdefault(hardware, spec.id)) != spec.id:
            raise Conflict(f'device "{spec.id}": the hardware id {hardware.hex()} belongs to "{owner}"')
    await _check_addresses(connection, [(spec.id, spec.protocol, spec.source_address) for spec, _ in new])
    await connection.copy_records_to_table(
        "devices",
        columns=["id", "protocol", "hardware_id", "provider", "avl_id", "version", *_DETAILS.values()],
        records=[
            (
                s.id,
                s.protocol,
                hardware,
                s.provider,
                avl_id(s.vin, s.plate, hardware, s.provider),
                version,
                *(getattr(s, name) for name in _DETAILS),
            )
            for s, hardware in new
        ],
    )
    rows = await connection.fetch(f"SELECT {_ALL} FROM devices WHERE version = $1 ORDER BY unit", version)
    return [Device(*row) for row in rows]


async def _change(connection: Connection, device_id: str, assignments: Sequence[str], *values: object) -> Device:
    """Parameters in `assignments` count from $3."""
    version = await _next_version(connection)
    device = await get(connection, device_id)
    sql = f"UPDATE devices SET {', '.join(['version = $2', *assignments])} WHERE unit = $1 RETURNING {_ALL}"
    return Device(*(await connection.fetch(sql, device.unit, version, *values))[0])


async def update(connection: Connection, device_id: str, details: Mapping[str, Any]) -> Device:
    if details.keys() & Options._fields:
        device = await _change(connection, device_id, [])
        if problem := misfit(device.protocol, details):
            raise InputError(problem)
        await _check_addresses(connection, [(device_id, device.protocol, details.get("source_address"))])
    assignments = [f"{_DETAILS[name]} = ${number}" for number, name in enumerate(details, 3)]
    return await _change(connection, device_id, assignments, *details.values())


async def mark_emergency(connection: Connection, device_id: str, until_ms: int | None, actor: str | None) -> Device:
    return await _change(connection, device_id, ["emergency_until = $3", "emergency_by = $4"], until_ms, actor)


async def revoke(connection: Connection, device_id: str) -> Device:
    return await _change(
        connection, device_id, ["revoked_at = coalesce(revoked_at, now())", "previous_key_until = NULL"]
    )


async def rotate(connection: Connection, device_id: str, overlap_s: float, *, reinstate: bool = False) -> Device:
    """The key before stays good for `overlap_s`, unless it was revoked."""
    device = await _change(connection, device_id, [])
    if device.revoked_at is not None and not reinstate:
        raise Conflict(f'device "{device_id}" is revoked; rotate with "reinstate" to give it a key again')
    if device.epoch == MAX_EPOCH:
        raise Conflict(f'device "{device_id}" has used all {MAX_EPOCH} key epochs; register it under a new id')
    await _check_addresses(connection, [(device_id, device.protocol, device.source_address)])
    until = "previous_key_until = CASE WHEN revoked_at IS NULL THEN now() + make_interval(secs => $3) END"
    return await _change(connection, device_id, ["epoch = epoch + 1", "revoked_at = NULL", until], overlap_s)


async def page(connection: Connection, after_id: str, limit: int | None, group: str | None = None) -> list[Device]:
    sql = f"SELECT {_ALL} FROM devices WHERE id > $1 AND ($3::text IS NULL OR group_name = $3) ORDER BY id LIMIT $2"
    return [Device(*row) for row in await connection.fetch(sql, after_id, limit, group)]


async def greeting(connection: Connection, unit: int) -> dict[str, Any] | None:
    row = await connection.fetchrow("SELECT time, avl_id, firmware FROM greetings WHERE unit = $1", unit)
    return dict(row) if row else None


async def access_since(connection: Connection, version: int) -> list[Access]:
    """Receivers ask all the time. The test of the newest version spares the table whatever the plan for the rest."""
    sql = f"""SELECT {", ".join(Access._fields)} FROM devices
        WHERE version > $1 AND (SELECT max(version) FROM devices) > $1"""
    return [Access(*row) for row in await connection.fetch(sql, version)]


async def rules_since(connection: Connection, version: int) -> list[tuple[int, str | None, float | None]]:
    """Unit, group and speed limit of the devices that changed."""
    rows = await connection.fetch("SELECT unit, group_name, speed_limit_kmh FROM devices WHERE version > $1", version)
    return [(row[0], row[1], row[2]) for row in rows]
