"""What importing a fleet's file would do, row by row."""

import asyncio
from typing import Any

from schemas.files.fleet import Claim, claims_of, read_fleet_rows
from storage import devices
from storage.database import Connection, Database

MOST_LISTED = 10_000


async def _owners(connection: Connection, wanted: set[Claim]) -> dict[Claim, str]:
    """A page at a time, so that a large registry does not hold up the event loop."""
    owners, after = dict[Claim, str](), ""
    while wanted and (found := await devices.page(connection, after, 2000)):
        for device in found:
            address = None if device.revoked_at else device.source_address
            owners |= dict.fromkeys(
                wanted & {*claims_of(device.hardware_id.hex(), device.protocol, address)}, device.id
            )
        after = found[-1].id
    return owners


async def preview(database: Database, file: bytes, encoding: str | None) -> dict[str, Any]:
    specs, errors = await asyncio.to_thread(read_fleet_rows, file, "the file", encoding)
    async with database.connection() as connection:
        known = await devices.by_ids(connection, [spec.id for spec in specs.values()])
        claims = {
            line: claims_of(spec.hardware_id, spec.protocol, spec.source_address)
            for line, spec in specs.items()
            if spec.id not in known
        }
        owners = await _owners(connection, {claim for own in claims.values() for claim in own})
    for line, spec in specs.items():
        if spec.id in known and spec.hardware_id not in (None, stored := known[spec.id].hardware_id.hex()):
            errors[line] = f'device "{spec.id}" exists with the hardware id {stored}'
        elif taken := [claim for claim in claims.get(line, ()) if claim in owners]:
            errors[line] = f'the {" ".join(taken[0])} belongs to "{owners[taken[0]]}"'
    sound = [(line, spec) for line, spec in specs.items() if line not in errors]
    new = sum(spec.id not in known for _, spec in sound)
    return {
        "dry_run": True,
        "created": new,
        "known": len(sound) - new,
        "refused": len(errors),
        "errors": [{"line": line, "message": errors[line]} for line in sorted(errors)[:MOST_LISTED]],
        "items": [{"line": line, "known": spec.id in known, **spec.model_dump()} for line, spec in sound[:MOST_LISTED]],
    }
