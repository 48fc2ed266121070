"""The features of a GeoJSON text."""

import json
import re
from collections.abc import Iterator
from typing import Any

from schemas.errors import InputError
from schemas.files.features import MAX_FEATURES, MAX_FILE_POINTS, Feature, Layer, storable_value, too_many_features
from schemas.files.text import quoted

MAX_VALUES = 10_000_000

# WGS 84, and the geographic systems that agree with it to a metre or two: NAD83, ETRS89, SIRGAS 2000,
# POSGAR 2007, GDA94, GDA2020, NZGD2000, RGF93.
_IN_DEGREES = re.compile(r"CRS:?8[34]|WGS ?84$|\b(4326|4979|4269|4258|4674|5340|4283|7844|4167|4171)\b", re.I)
_FEATURE = re.compile(r'"type"\s*:\s*"Feature"')
_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")


def read_geojson(text: str, name: str, most_features: int = MAX_FEATURES) -> Layer:
    # Counted before parsing, after which three bytes of brackets may take a hundred of memory.
    if text.count("[") + text.count("{") > MAX_FILE_POINTS or text.count(",") > MAX_VALUES:
        raise InputError(
            f"{name} has more than {MAX_FILE_POINTS:,} points and objects, or {MAX_VALUES:,} values; split it"
        )
    # Either sign alone may be a property's.
    if text.count('"geometry"') > most_features and sum(1 for _ in _FEATURE.finditer(text)) > most_features:
        raise too_many_features(name, most_features)
    title, features = "", []
    for document in _documents(text, name):
        for member in document if isinstance(document, list) else [document]:
            try:
                members = [member]
                if isinstance(member, dict) and isinstance(member.get("features"), list):
                    _check_crs(member)
                    title, members = str(member.get("name") or ""), member["features"]
                features += [read_feature(feature) for feature in members]
            except InputError as error:
                raise InputError(f"{name}: {error}") from error
            if len(features) > most_features:
                raise too_many_features(name, most_features)
    return Layer(title, features)


def _documents(text: str, name: str) -> Iterator[object]:
    """One document, or several in a row as GeoJSON sequences have them."""
    decoder, position = json.JSONDecoder(strict=False), 0
    while (gap := _BETWEEN_DOCUMENTS.match(text, position)) and gap.end() < len(text):
        try:
            document, position = decoder.raw_decode(text, gap.end())
        except json.JSONDecodeError as error:
            raise InputError(f"{name} line {error.lineno}, column {error.colno}: broken JSON ({error.msg})") from error
        except (RecursionError, ValueError) as error:
            raise InputError(f"{name}: the JSON is nested too deep or has too long a number") from error
        yield document


def read_feature(member: object) -> Feature:
    """A Feature, or a bare geometry."""
    if not isinstance(member, dict) or not member.keys() & {"geometry", "coordinates", "geometries"}:
        raise InputError("expected a GeoJSON FeatureCollection, Feature or geometry")
    geometry = member.get("geometry", member)
    _check_crs(member)
    if isinstance(geometry, dict):
        _check_crs(geometry)
    properties = member.get("properties") or {}
    if not isinstance(properties, dict):
        raise InputError(f'"properties" is {quoted(properties)}, expected an object')
    identifier = member.get("id")
    return Feature(geometry, storable_value(properties), "" if identifier is None else str(identifier))


def _check_crs(member: dict[str, Any]) -> None:
    crs = member.get("crs")
    if isinstance(crs, dict) and isinstance(details := crs.get("properties"), dict):
        crs = details.get("name") or details.get("code") or details.get("href")
    if crs and not _IN_DEGREES.search(str(crs)):
        raise InputError(
            f"the coordinate system is {quoted(crs)}, not longitude and latitude; "
            "export it in WGS 84, as with ogr2ogr -t_srs EPSG:4326"
        )
