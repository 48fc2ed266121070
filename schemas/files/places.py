"""Reads places from CSV, GeoJSON, KML, KMZ and GPX."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import shapely

from schemas.errors import InputError
from schemas.files.drive_columns import find_columns
from schemas.files.features import Feature, too_many_features
from schemas.files.geojson import read_geojson
from schemas.files.geometry import read_geometry
from schemas.files.kml import read_kml
from schemas.files.markup import elements, has_more, text_of
from schemas.files.numbers import degrees, is_blank
from schemas.files.table import Row, Table, read_table, words
from schemas.files.text import decode, one_line, quoted, unpack
from schemas.places import MAX_KEYWORDS, Place

MAX_PLACE_FILE_BYTES = 64 * 2**20
MAX_PLACES = 500_000
MAX_TEXT_CHARS = 200
MAX_PROBLEMS_SHOWN = 10

# Headers and properties, without spaces or accents. The earliest that has a value wins; keywords add up.
_NAMES = {
    "name": "name nombre placename nombredellugar place lugar title titulo label denominacion establecimiento "
    "razonsocial sitename site poi fna nam nome nom",
    "address": "address direccion domicilio fulladdress streetaddress addr address1 addressline1 dir endereco adresse",
    "street": "street calle addrstreet streetname callenombre",
    "number": "housenumber addrhousenumber streetnumber altura callealtura",
    # Beside a whole address, it may be the row's.
    "any_number": "numero nro number",
    "town": "city town ciudad localidad addrcity municipio",
    "category": "category categoria rubro type tipo kind class clase amenity shop tourism",
    "keywords": "keywords keyword palabrasclave palabrasclaves palabraclave tags etiquetas alias altname "
    "specialty especialidad especialidades barrio neighbourhood neighborhood description descripcion",
}
_AXES = {"lat": ("y", "coordy", "pointy"), "lon": ("x", "coordx", "pointx")}
_WKT_NAMES = ("wkt", "geometry", "geom", "thegeom", "geometria")
_WKT_POINT = re.compile(r"(?:SRID=4326;)?(?:MULTI)?POINT ?Z? ?\(+ ?([^\s(),]+) ([^\s(),]+)(?: [^\s(),]+)? ?\)+", re.I)
# What stands between a latitude and a longitude in one cell, the surest first.
_BETWEEN = (r" ?[;/] ?", r", ", r"(?<=[NSns]),? ?(?=\d)", ",", " ")
_STRUCTURED = re.compile(r'[\s\x1e]*(<|\{|\[\s*[{\]])|.{0,1000}"FeatureCollection"', re.DOTALL)
_TOTAL = re.compile(r"(grand )?total(s|es)?:?", re.IGNORECASE)

# Where an entry is in its file, and what reads it.
_Entry = tuple[str, Callable[[], Place]]


@dataclass(frozen=True, slots=True)
class PlaceOptions:
    # For the places that have none of their own.
    category: str | None = None
    name_field: str | None = None
    encoding: str | None = None


_NO_OPTIONS = PlaceOptions()


def read_places(data: bytes, name: str, options: PlaceOptions = _NO_OPTIONS) -> list[Place]:
    """Every place of the file, or an error that lists the first entries to mend."""
    suffixes = (".csv", ".tsv", ".txt", ".geojson", ".json", ".kml", ".gpx")
    text = decode(unpack(data, name, suffixes, MAX_PLACE_FILE_BYTES), name, options.encoding)
    entries = _features if _STRUCTURED.match(text) else _rows
    places, problems, more = [], list[str](), 0
    for where, read in entries(text, name, options):
        try:
            places.append(read())
        except InputError as error:
            if len(problems) < MAX_PROBLEMS_SHOWN:
                problems.append(f"{name} {where}: {error}")
            else:
                more += 1
    if problems:
        raise InputError("\n".join(problems + [f"and {more} more"] * bool(more)))
    if not places:
        raise InputError(f"{name} has no places")
    return places


@lru_cache(maxsize=4096)
def _plain(title: str) -> str:
    return "".join(words(title[:100]))


@lru_cache(maxsize=256)
def _meanings(titles: tuple[str, ...], name_field: str | None) -> dict[str, list[int]]:
    """For each field, the positions of the titles that can give it."""
    plain = [_plain(title) for title in titles]
    names = {**_NAMES, "name": _plain(name_field)} if name_field else _NAMES
    return {field: [i for n in own.split() for i, p in enumerate(plain) if p == n] for field, own in names.items()}


def _label(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, list):
        return ", ".join(map(_label, value))
    text = one_line(str(value)) if isinstance(value, str | int | float) else ""
    return "" if is_blank(text) else text


def _place(values: list[Any], meanings: Mapping[str, list[int]], lat: float, lon: float, category: str | None) -> Place:
    if lat == lon == 0:
        raise InputError("the position is 0, 0, which stands for none; fill it in or remove the place")
    found = {field: [text for i in at if (text := _label(values[i]))] for field, at in meanings.items() if at}
    first = {field: texts[0] for field, texts in found.items() if texts}
    street = first.get("address") or first.get("street", "")
    number = first.get("number") or (None if "address" in first else first.get("any_number"))
    if street and number and not ("address" in first and number in street.replace(",", " ").split()):
        street = f"{street} {number}"
    town = first.get("town", "")
    address = ", ".join(filter(None, (street, "" if street.casefold().endswith(town.casefold()) else town)))
    if not (title := first.get("name") or street):
        raise InputError("there is no name and no address; fill one in, or give the field that has them as name_field")
    listed = re.sub(r"<[a-zA-Z/][^<>]{0,500}>", ",", ",".join(found.get("keywords", ())))
    keywords = dict.fromkeys(filter(None, (_cut(word.strip()) for word in re.split(r"[,;|]", listed))))
    category = _cut(first.get("category") or category or "")
    return Place(_cut(title), lat, lon, _cut(address) or None, category or None, tuple(keywords)[:MAX_KEYWORDS])


def _cut(text: str) -> str:
    return text[:MAX_TEXT_CHARS].rstrip()


def _position_columns(header: list[str]) -> dict[str, int]:
    found = {field: columns[0].index for field, columns in find_columns(header, {}).items()}
    plain = [_plain(cell) for cell in header]
    for field, names in (*_AXES.items(), ("position", (*_WKT_NAMES, "location", "ubicacion", "posicion", "position"))):
        if field not in found and (known := [plain.index(name) for name in names if name in plain]):
            found[field] = known[0]
    wanted = ("lat", "lon", "lat_hemisphere", "lon_hemisphere") if {"lat", "lon"} <= found.keys() else ("position",)
    return {field: found[field] for field in wanted if field in found}


def _header_score(cells: list[str]) -> int:
    return sum(map(bool, _meanings(tuple(cells), None).values())) + len(_NAMES) * len(_position_columns(cells))


def _rows(text: str, name: str, options: PlaceOptions) -> Iterator[_Entry]:
    table = read_table(text, name, _header_score, MAX_PLACES)
    header = table.header.cells
    columns, meanings = _position_columns(header), _meanings(tuple(header), options.name_field)
    where, seen = f"{name} line {table.header.line}", ", ".join(quoted(cell) for cell in header[:12])
    if not columns:
        raise InputError(f'{where}: a place needs the columns "lat" and "lon", in degrees; the header has {seen}')
    if not (meanings["name"] or (not options.name_field and (meanings["address"] or meanings["street"]))):
        raise InputError(f"{where}: no column is named {quoted(options.name_field or 'name')}; the header has {seen}")
    for index in (*columns.values(), *meanings["name"][:1]):
        if [_plain(cell) for cell in header].count(_plain(header[index])) > 1:
            raise InputError(f"{where}: two columns are named {quoted(header[index])}; rename one")
    for row in table.rows:
        if not _is_remark(row, table, columns.get("lat", columns.get("position", 0))):
            yield f"line {row.line}", partial(_row_place, row, table, columns, meanings, options.category)


def _is_remark(row: Row, table: Table, lat_column: int) -> bool:
    """A comment or a last row of totals. "#1 Pizza" and "Total" are also names of places, and those have a position."""
    is_total = row is table.rows[-1] and bool(_TOTAL.fullmatch(row.cells[0]))
    if not re.search(r"\d", cell := row.cell(lat_column)) or not lat_column:
        return is_total or row.cells[0].startswith("#")
    if not is_total or len(table.rows) < 3 or (own := degrees(cell)) is None:
        return False
    return abs(own) > 90 or abs(own - sum(degrees(other.cell(lat_column)) or 0 for other in table.rows[:-1])) < 1e-3


def _row_place(
    row: Row, table: Table, columns: dict[str, int], meanings: dict[str, list[int]], category: str | None
) -> Place:
    header = table.header.cells
    if any(row.cells[len(header) :]):
        raise InputError(
            f"there are {len(row.cells)} cells under {len(header)} headers; "
            f"put quotes round a cell that has {table.delimiter!r} in it"
        )
    cells = {field: one_line(row.cell(index)) for field, index in columns.items()}
    lat, lon = _halves(cells["position"]) if "position" in cells else (cells["lat"], cells["lon"])
    lon_side = cells.get("lon_hemisphere", "")
    # Under a Spanish header "O" can only be oeste.
    if _plain(header[columns.get("lon", columns.get("position", 0))]) in ("longitud", "coordenadas", "ubicacion"):
        lon, lon_side = (re.sub(r"^[Oo]|[Oo]$", "W", cell) for cell in (lon, lon_side))
    position = _angle("latitude", lat, cells.get("lat_hemisphere", ""), 90), _angle("longitude", lon, lon_side, 180)
    return _place([row.cell(index) for index in range(len(header))], meanings, *position, category)


def _halves(cell: str) -> tuple[str, str]:
    """The latitude and the longitude of one cell."""
    if point := _WKT_POINT.fullmatch(cell):
        return point[2], point[1]
    for between in _BETWEEN:
        if len(parts := re.split(between, cell.strip("() "))) == 2:
            return parts[0], parts[1]
    raise InputError(f'the position is {quoted(cell)}, expected "latitude, longitude" or POINT (longitude latitude)')


def _angle(what: str, cell: str, hemisphere: str, most: int) -> float:
    if is_blank(cell):
        raise InputError(f"the {what} is empty; fill it in or remove the place (addresses are not looked up)")
    value = degrees(cell, hemisphere)
    if value is None or abs(value) > most:
        raise InputError(f"the {what} is {quoted(cell)}, expected degrees from -{most} to {most} (WGS 84)")
    return value


def _features(text: str, name: str, options: PlaceOptions) -> Iterator[_Entry]:
    folders: dict[int, str] = {}
    if not text.lstrip().startswith("<"):
        features = read_geojson(text, name, MAX_PLACES).features
    elif re.search(r"<(\w+:)?gpx[\s>]", text[:10_000], re.IGNORECASE):
        features = _waypoints(text, name)
    else:
        features = read_kml(text, name, MAX_PLACES).features
        folders = _add_addresses(text, name, features)
    for index, feature in enumerate(features):
        meanings = _meanings(tuple(feature.properties), options.name_field)
        values = list(feature.properties.values())
        title = next((f" ({quoted(values[at])})" for at in meanings["name"] if values[at]), "")
        category = options.category or folders.get(index)
        yield f"feature {index + 1}{title}", partial(_feature_place, feature, meanings, category)


def _add_addresses(text: str, name: str, placemarks: list[Feature]) -> dict[int, str]:
    """Gives each placemark its <address>. Returns the name of the folder of each one that is in a folder."""
    folders, count = dict[int, str](), 0
    for element in elements(text, name):
        if element.tag == "placemark":
            if address := text_of(element.find("address")):
                placemarks[count].properties.setdefault("address", address)
            element.clear()
            element.set("index", str(count))
            count += 1
        elif element.tag == "folder":
            title = _label(text_of(element.find("name")))
            folders |= {int(child.attrib["index"]): title for child in element.iterfind("placemark")}
    return folders


def _waypoints(text: str, name: str) -> list[Feature]:
    if has_more(text, "wpt", MAX_PLACES):
        raise too_many_features(name, MAX_PLACES)
    features = []
    for element in elements(text, name):
        if element.tag == "wpt":
            tags = {"name": "name", "category": "type", "description": "desc", "keywords": "cmt"}
            point = {"type": "Point", "coordinates": [element.get("lon", ""), element.get("lat", "")]}
            features.append(Feature(point, {field: text_of(element.find(tag)) for field, tag in tags.items()}))
            if len(features) > MAX_PLACES:
                raise too_many_features(name, MAX_PLACES)
        if element.tag in ("wpt", "trkpt"):
            element.clear()
    return features


def _feature_place(feature: Feature, meanings: dict[str, list[int]], category: str | None) -> Place:
    """A building's outline, or a street, stands for a point on it."""
    shapes = read_geometry(feature.geometry)
    if shapes.points:
        lon, lat = shapes.points[0]
    elif shapes.polygons or shapes.lines:
        outline = shapes.polygons[0][0] if shapes.polygons else shapes.lines[0]
        path = [(x + 360 * round((outline[0][0] - x) / 360), y) for x, y in outline]
        point = shapely.Polygon(path).point_on_surface() if shapes.polygons else shapely.Point(path[len(path) // 2])
        lon, lat = round((point.x + 180) % 360 - 180, 7), round(point.y, 7)
    else:
        raise InputError("there is no geometry; give it a point or remove it (addresses are not looked up)")
    return _place(list(feature.properties.values()), meanings, lat, lon, category)
