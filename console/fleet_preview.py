"""What importing a fleet's file would do, row by row."""

import asyncio
from typing import Any

from schemas.devices import DeviceSpec
from schemas.errors import InputError
from schemas.files import fleet
from schemas.files.table import read_table
from schemas.files.text import decode, quoted, unpack
from storage import devices
from storage.database import Connection, Database

MOST_LISTED = 10_000
_NAME = "the file"

# What only one device may have: its label and its value.
Claim = tuple[str, str]


def _claims(hardware_id: str | None, protocol: str, address: str | None) -> list[Claim]:
    both = ("hardware id", hardware_id), (f"{protocol} source address", address)
    return [(label, value) for label, value in both if value]


def _rows(file: bytes, encoding: str | None) -> tuple[dict[int, DeviceSpec], dict[int, str]]:
    """The sound rows and what is wrong with the others, by line. A fault of the whole file is raised."""
    text = decode(unpack(file, _NAME, (".csv", ".tsv", ".txt")), _NAME, encoding)
    table = read_table(text, _NAME, fleet._header_score)
    fields = fleet._fields(table.header.cells)
    attributes = fleet._attribute_columns(table, fields, _NAME) if "id" in fields else {}
    specs, errors, first_lines = {}, {}, dict[Claim, int]()
    for row in table.rows if "id" in fields else ():
        if row.cells[0].startswith("# ") or (row is table.rows[-1] and fleet._TOTAL.fullmatch(row.cells[0])):
            continue
        try:
            spec = fleet._device(row, table, fields, attributes)
        except InputError as error:
            errors[row.line] = str(error)
            continue
        for label, value in (("id", spec.id), *_claims(spec.hardware_id, spec.protocol, spec.source_address)):
            if (first := first_lines.setdefault((label, value), row.line)) != row.line:
                errors[row.line] = f"{label} {quoted(value)} is already on line {first}; keep one of them"
                break
        else:
            specs[row.line] = spec
    if not specs and not errors:
        # It says what the file lacks.
        fleet.read_fleet(file, _NAME, encoding)
    return specs, errors


async def _owners(connection: Connection, wanted: set[Claim]) -> dict[Claim, str]:
    """A page at a time, so that a large registry does not hold up the event loop."""
    owners, after = dict[Claim, str](), ""
    while wanted and (found := await devices.page(connection, after, 2000)):
        for device in found:
            address = None if device.revoked_at else device.source_address
            owners |= dict.fromkeys(wanted & {*_claims(device.hardware_id.hex(), device.protocol, address)}, device.id)
        after = found[-1].id
    return owners


async def preview(database: Database, file: bytes, encoding: str | None) -> dict[str, Any]:
    specs, errors = await asyncio.to_thread(_rows, file, encoding)
    async with database.connection() as connection:
        known = await devices.by_ids(connection, [spec.id for spec in specs.values()])
        claims = {
            line: _claims(spec.hardware_id, spec.protocol, spec.source_address)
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
