"""Reads a list of devices from CSV, as spreadsheets save it."""

import re
from itertools import islice
from typing import Any, NamedTuple

from pydantic import ValidationError

from schemas.devices import DeviceSpec
from schemas.errors import InputError
from schemas.files.numbers import is_blank, quantity
from schemas.files.speed_units import speed_unit
from schemas.files.table import Row, Table, read_table, words
from schemas.files.text import decode, one_line, quoted, unpack
from schemas.trackers import Options, options_of

MAX_DEVICES = 250_000
MAX_PROBLEMS_SHOWN = 10

# Names without spaces or accents. Of two columns for a field the earlier name wins; the other is kept as is.
_NAMES = {
    "id": "id deviceid unitid device unit identifier uniqueid imei vehicleid",
    "name": "name devicename vehiclename nombre",
    "vin": "vin vinnumber chassis chasis",
    "plate": "plate licenseplate licenceplate numberplate platenumber patente dominio placa matricula",
    "group": "group grupo",
    "make": "make brand marca",
    "model": "model modelo",
    "year": "year modelyear anio ano",
    "color": "color colour",
    "vehicle_type": "vehicletype tipodevehiculo",
    "driver": "driver drivername conductor chofer",
    "owner": "owner titular propietario",
    "speed_limit_kmh": "speedlimitkmh speedlimitkph",
    "protocol": "protocol protocolo",
    "hardware_id": "hardwareid hwid",
    "provider": "provider",
    "source_address": "sourceaddress sourceip ipaddress ip direccionip",
    "utc_offset_min": "utcoffsetmin utcoffsetminutes",
    "speed_unit": "speedunit",
    "io_map": "iomap",
}
# Never kept as attributes, which are stored and shown in the clear.
_SECRETS = frozenset(["key", "token"])
_UNITS = {"speed_limit_kmh": "kmh", "utc_offset_min": "min"}
_TOTAL = re.compile(r"(grand )?total(s|es)?:?", re.IGNORECASE)
_SCIENTIFIC = re.compile(r"\d(?:[.,]\d+[eE]\+?|[eE]\+)\d+")


# What only one device may have: its label and its value.
Claim = tuple[str, str]


class FleetRows(NamedTuple):
    """By line: the sound rows, and what is wrong with the others."""

    devices: dict[int, DeviceSpec]
    errors: dict[int, str]


def claims_of(hardware_id: str | None, protocol: str, address: str | None) -> list[Claim]:
    both = ("hardware id", hardware_id), (f"{protocol} source address", address)
    return [(label, value) for label, value in both if value]


def read_fleet(data: bytes, name: str, encoding: str | None = None) -> list[DeviceSpec]:
    """Every device of the file, or an error that lists the first rows to mend."""
    devices, errors = read_fleet_rows(data, name, encoding)
    problems = [f"{name} line {line}: {error}" for line, error in islice(errors.items(), MAX_PROBLEMS_SHOWN)]
    if len(errors) > MAX_PROBLEMS_SHOWN:
        problems.append(f"and {len(errors) - MAX_PROBLEMS_SHOWN} more lines")
    if problems:
        raise InputError("\n".join(problems))
    return list(devices.values())


def read_fleet_rows(data: bytes, name: str, encoding: str | None = None) -> FleetRows:
    """Only a fault of the whole file is raised."""
    text = decode(unpack(data, name, (".csv", ".tsv", ".txt")), name, encoding)
    table = read_table(text, name, _header_score, MAX_DEVICES)
    fields = _fields(table.header.cells)
    if "id" not in fields:
        seen = ", ".join(quoted(cell) for cell in table.header.cells[:12])
        raise InputError(f'{name} line {table.header.line}: no column is named "id"; the header has {seen}')
    attributes = _attribute_columns(table, fields, name)
    found, first_lines = FleetRows({}, {}), dict[Claim, int]()
    for row in table.rows:
        if row.cells[0].startswith("# ") or (row is table.rows[-1] and _TOTAL.fullmatch(row.cells[0])):
            continue
        try:
            device = _device(row, table, fields, attributes)
            claims = claims_of(device.hardware_id, device.protocol, device.source_address)
            for label, value in (("id", device.id), *claims):
                if (first := first_lines.setdefault((label, value), row.line)) != row.line:
                    raise InputError(f"{label} {quoted(value)} is already on line {first}; keep one of them")
            found.devices[row.line] = device
        except InputError as error:
            found.errors[row.line] = str(error)
    if not found.devices and not found.errors:
        raise InputError(f"{name} has a header and no devices")
    return found


def read_io_map(text: str) -> dict[str, str | None]:
    """As in `panic=2 crash=none`."""
    pairs = [pair.partition("=") for pair in re.findall(r"[^\s,;]+", re.sub(r" ?= ?", "=", text.lower()))]
    if not all(name and number for name, _, number in pairs):
        raise InputError(f'io_map {quoted(text)} is not of the form "panic=2 crash=none"')
    return {name: None if number == "none" else number for name, _, number in pairs}


def _fields(header: list[str]) -> dict[str, int]:
    plain = ["".join(words(cell[:100])) for cell in header]
    found = {field: [plain.index(n) for n in names.split() if n in plain] for field, names in _NAMES.items()}
    return {field: indexes[0] for field, indexes in found.items() if indexes}


def _header_score(cells: list[str]) -> int:
    fields = _fields(cells)
    return len(fields) + len(_NAMES) * ("id" in fields)


def _attribute_columns(table: Table, fields: dict[str, int], name: str) -> dict[str, int]:
    columns: dict[str, int] = {}
    titles = set()
    for index, cell in enumerate(table.header.cells):
        title = one_line(cell)
        if title and title.casefold() in titles:
            raise InputError(f"{name} line {table.header.line}: two columns are named {quoted(title)}; rename one")
        titles.add(title.casefold())
        if index not in fields.values() and title.casefold() not in _SECRETS:
            columns[title or f"column {index + 1}"] = index
    return columns


def _device(row: Row, table: Table, fields: dict[str, int], attributes: dict[str, int]) -> DeviceSpec:
    width = len(table.header.cells)
    if any(row.cells[width:]):
        raise InputError(
            f"there are {len(row.cells)} cells under {width} headers; "
            f"put quotes round a cell that has {table.delimiter!r} in it"
        )
    values: dict[str, Any] = {}
    # For a device whose protocol has no such option, the column is an attribute like any other.
    taken = options_of(one_line(row.cell(fields["protocol"])).lower() if "protocol" in fields else "")
    if spare := {fields[name] for name in Options._fields if name in fields and name not in taken}:
        fields = {field: index for field, index in fields.items() if index not in spare}
        attributes = attributes | {one_line(table.header.cells[index]): index for index in spare}
    for field, index in fields.items():
        cell = one_line(row.cell(index))
        if field in ("id", "hardware_id", "vin", "plate") and _SCIENTIFIC.fullmatch(cell):
            raise InputError(
                f"{field} {quoted(cell)} is a long number that a spreadsheet has rounded; "
                "format the column as text and enter it again"
            )
        if cell and (field in ("id", "name", "group") or not is_blank(cell)):
            values[field] = cell
    if "id" not in values:
        raise InputError("the id is empty; fill it in or remove the row")
    if "speed_unit" in values:
        values["speed_unit"] = speed_unit(values["speed_unit"]) or values["speed_unit"]
    if "io_map" in values:
        values["io_map"] = read_io_map(values["io_map"])
    for field in ("speed_limit_kmh", "provider", "utc_offset_min"):
        found = quantity(values.get(field, ""))
        if found and (not found[1] or _UNITS.get(field) == (speed_unit(found[1]) or found[1].lower())):
            values[field] = found[0]
    values["attributes"] = {title: cell for title, i in attributes.items() if (cell := one_line(row.cell(i)))}
    try:
        return DeviceSpec.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        if problem["type"] == "value_error":
            raise InputError(problem["msg"].removeprefix("Value error, ")) from error
        reason = problem["msg"].partition(", unable")[0].replace("Input", "it").replace("String", "it")
        where = "io_map" if problem["loc"][0] == "io_map" else problem["loc"][-1]
        raise InputError(f"{where} {quoted(problem['input'])} is refused: {reason}") from error
