"""Reads zones from GeoJSON, KML and KMZ."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

from schemas.errors import InputError
from schemas.files.crossings import check_crossings
from schemas.files.features import Feature, Layer
from schemas.files.geojson import read_feature, read_geojson
from schemas.files.geometry import as_geojson, read_geometry
from schemas.files.kml import read_kml
from schemas.files.numbers import is_blank, quantity, thousands_mark
from schemas.files.table import words
from schemas.files.text import decode, one_line, quoted, unpack
from schemas.zones import ZoneSpec

MAX_ZONE_FILE_BYTES = 64 * 2**20
MAX_NAME_CHARS = 200
MAX_NOTES = 20

_NAME_KEYS = ("name", "nombre", "nome", "nom", "title", "label", "zonename", "zone", "zona")
# For each setting: the properties that give it, the unit that a value may end in, and its largest value.
_SETTINGS = {
    "radius_m": (("radiusm", "radius"), "m", 1_000_000),
    "width_m": (("widthm",), "m", 100_000),
    "speed_limit_kmh": (("speedlimitkmh",), "km/h", 500),
    "dwell_s": (("dwells",), "s", 31_536_000),
}


@dataclass(frozen=True, slots=True)
class ZoneOptions:
    name_field: str | None = None
    # For the points and the lines that have none of their own.
    radius_m: float | None = None
    width_m: float | None = None
    encoding: str | None = None


@dataclass(frozen=True, slots=True)
class ZoneFile:
    zones: list[ZoneSpec]
    notes: list[str] = field(default_factory=list)


_NO_OPTIONS = ZoneOptions()


def read_zones(data: bytes, name: str, options: ZoneOptions = _NO_OPTIONS) -> ZoneFile:
    """At least one zone, and no name twice."""
    _setting("radius_m", options.radius_m)
    _setting("width_m", options.width_m)
    layer = _layer(data, name, options.encoding)
    notes: list[str] = []
    zones: list[ZoneSpec] = []
    left_out = ""
    for index, title in enumerate(_names(layer, name, options.name_field, notes)):
        where = f"feature {index + 1} ({quoted(title)})"
        try:
            made, remarks = _zones(layer.features[index], title, options)
        except InputError as error:
            raise InputError(f"{name} {where}: {error}") from error
        zones += made
        notes += [f"In {where}, {remark}." for remark in remarks]
        left_out = left_out or (f": in {where}, {remarks[0]}" if remarks else "")
    if not zones:
        raise InputError(f"{name} has no zones{left_out}")
    zones = _named_apart(zones, notes)
    if len(notes) > MAX_NOTES:
        notes[MAX_NOTES:] = [f"There are {len(notes) - MAX_NOTES} more notes like these."]
    return ZoneFile(zones, notes)


def zone_from_feature(feature: dict[str, Any]) -> ZoneSpec:
    """The zone of one GeoJSON Feature."""
    read = read_feature(feature)
    zones, remarks = _zones(read, _label(_property(read, _NAME_KEYS)) or _label(read.id) or "zone", _NO_OPTIONS)
    if len(zones) > 1:
        raise InputError("the feature mixes areas, circles and corridors; make a zone of each")
    if not zones:
        raise InputError(remarks[0])
    return zones[0]


def _layer(data: bytes, name: str, encoding: str | None) -> Layer:
    content = unpack(data, name, (".kml", ".geojson", ".json"), MAX_ZONE_FILE_BYTES)
    text = decode(content, name, encoding)
    first = text.lstrip()[0]
    if first not in "<{[":
        raise InputError(f"{name} is not GeoJSON, KML or KMZ; export the zones in one of these")
    return read_kml(text, name) if first == "<" else read_geojson(text, name)


def _zones(feature: Feature, name: str, options: ZoneOptions) -> tuple[list[ZoneSpec], list[str]]:
    """A zone for each kind of shape in the feature, and remarks on what was mended or left out."""
    shapes = read_geometry(feature.geometry)

    def setting(key: str) -> float | None:
        return _setting(key, _property(feature, _SETTINGS[key][0]))

    dwell_s = setting("dwell_s")
    base = ZoneSpec(
        name,
        {},
        group=_label(_property(feature, ("group",))) or None,
        speed_limit_kmh=setting("speed_limit_kmh"),
        dwell_s=None if dwell_s is None else max(1, round(dwell_s)),
        properties=feature.properties,
    )
    zones, remarks = [], []
    if shapes.repaired:
        remarks.append("an outline that crosses or touches itself is mended")
    if shapes.polygons:
        zones.append(replace(base, geometry=as_geojson("Polygon", shapes.polygons)))
    # A point or line that goes with an area is its label, unless the feature itself gives it a size.
    defaults = _NO_OPTIONS if shapes.polygons else options
    if shapes.points and (radius_m := setting("radius_m") or defaults.radius_m):
        zones.append(replace(base, geometry=as_geojson("Point", shapes.points), radius_m=radius_m))
    elif shapes.points and not shapes.polygons:
        remarks.append("a point with no radius is no zone; give it the property radius_m")
    if shapes.lines and (width_m := setting("width_m") or defaults.width_m):
        check_crossings(shapes.lines)
        zones.append(replace(base, geometry=as_geojson("LineString", shapes.lines), width_m=width_m))
    elif shapes.lines:
        remarks.append("a line with no width is no zone; give it the property width_m")
    return zones, remarks if zones or remarks else ["there is no geometry"]


def _property(feature: Feature, keys: tuple[str, ...]) -> object:
    """The first of `keys` that has a value, however its words are capitalised and joined."""
    known = {"".join(words(key)): value for key, value in feature.properties.items() if value not in (None, "")}
    return next((known[key] for key in keys if key in known), None)


def _setting(key: str, value: object) -> float | None:
    text = str(value).strip()
    if is_blank(text):
        return None
    _, unit, most = _SETTINGS[key]
    found = quantity(text)
    if isinstance(value, str) and found != quantity(text, ",") and not thousands_mark([text]):
        raise InputError(f"{key} {quoted(text)} can be read two ways; write it without the comma")
    if not found or found[1].lower() not in ("", unit) or not 0 <= found[0] <= most:
        raise InputError(f"{key} is {quoted(text)}, expected a number up to {most:,} {unit}")
    # Tables of attributes hold zero where nothing was entered.
    return found[0] or None


def _label(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return one_line(str(value))[:MAX_NAME_CHARS].rstrip() if isinstance(value, str | int | float) else ""


def _names(layer: Layer, file_name: str, name_field: str | None, notes: list[str]) -> list[str]:
    features = layer.features
    keys = ("".join(words(name_field)),) if name_field else _NAME_KEYS
    names = [_label(_property(feature, keys)) for feature in features]
    if name_field and features and not any(names):
        known = ", ".join(quoted(key) for key in list(features[0].properties)[:20]) or "none"
        raise InputError(f"{file_name}: no feature has the property {quoted(name_field)}; the first has {known}")
    if not any(names) and (key := _telling_property(layer, file_name)):
        notes.append(f"The features have no name; they are named by their property {quoted(key)}.")
        names = [_label(feature.properties[key]) for feature in features]
        names = [_label(f"{key} {name}") if name.isdigit() else name for name in names]
    stem = _label(PurePath(file_name).stem)[:100] or "zone"
    return [name or _label(features[i].id) or f"{stem} {i + 1}" for i, name in enumerate(names)]


def _telling_property(layer: Layer, file_name: str) -> str | None:
    """A property that tells the features apart: best one that the layer is called after, then a name."""
    titles = words(f"{layer.title} {PurePath(file_name).stem}")
    not_names = {"group", "description", *(key for keys, _, _ in _SETTINGS.values() for key in keys)}
    ranked = []
    for key in list(layer.features[0].properties)[:100] if layer.features else []:
        labels = {_label(feature.properties.get(key)) for feature in layer.features}
        plain = "".join(words(key))
        if len(labels - {""}) < len(layer.features) or plain in not_names:
            continue
        textual = all(label[0].isalpha() for label in labels)
        merits = (
            len(plain) > 3 and any(title.startswith(plain) for title in titles),
            textual and any(word.startswith(("nam", "nom")) for word in words(key)),
            plain == "id",
            textual and len(labels) > 1,
        )
        if any(merits):
            ranked.append((merits, key))
    return max(ranked, key=lambda entry: entry[0])[1] if ranked else None


def _named_apart(zones: list[ZoneSpec], notes: list[str]) -> list[ZoneSpec]:
    taken = {zone.name for zone in zones}
    uses: Counter[str] = Counter()
    result = []
    for zone in zones:
        stem = zone.name[: MAX_NAME_CHARS - 10]
        uses[zone.name] += 1
        if uses[zone.name] > 1:
            while (name := f"{stem} ({uses[zone.name]})") in taken:
                uses[zone.name] += 1
            taken.add(name)
            notes.append(f"The name {quoted(zone.name)} comes again; that zone is named {quoted(name)}.")
            zone = replace(zone, name=name)
        result.append(zone)
    return result
