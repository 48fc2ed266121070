"""The placemarks of a KML text, as features."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any
from xml.etree.ElementTree import Element

from schemas.errors import InputError
from schemas.files.features import MAX_FEATURES, MAX_FILE_POINTS, Feature, Layer, too_many_features
from schemas.files.markup import elements, has_more, text_of

# Of one placemark, or between two. Only a placemark's are let go as the file is read.
MAX_ELEMENTS_IN_A_ROW = 1_000_000
_POSITION = re.compile(r"[^\s,]+(?:\s*,\s*[^\s,]+){0,2}")


def read_kml(text: str, name: str, most_features: int = MAX_FEATURES) -> Layer:
    if has_more(text, "placemark", most_features):
        raise too_many_features(name, most_features)
    # A point takes some 300 bytes once it is kept, so a file that may have too many is first only counted.
    if text.count(",") + text.count("coord>") // 2 > MAX_FILE_POINTS:
        for element in _within_limits(text, name):
            element.clear()
    title, features, linked = "", [], False
    for element in _within_limits(text, name):
        if element.tag == "placemark":
            geometry = {"type": "GeometryCollection", "geometries": _geometries(element)}
            features.append(Feature(geometry, _properties(element)))
            if len(features) > most_features:
                raise too_many_features(name, most_features)
            element.clear()
        elif element.tag in ("document", "folder"):
            title = f"{title[:200]} {text_of(element.find('name'))}"
        linked |= element.tag == "networklink"
    if not features:
        advice = "it only links to a map; export the map's data itself" if linked else "expected KML"
        raise InputError(f"{name} has no placemarks; {advice}")
    return Layer(title, features)


def _within_limits(text: str, name: str) -> Iterator[Element]:
    points = in_a_row = 0
    for element in elements(text, name):
        in_a_row += 1
        if element.tag in ("coordinates", "coord"):
            points += _count_positions(element)
        if points > MAX_FILE_POINTS:
            raise InputError(f"{name} has more than {MAX_FILE_POINTS:,} points; split it")
        if in_a_row > MAX_ELEMENTS_IN_A_ROW:
            raise InputError(f"{name} has over {MAX_ELEMENTS_IN_A_ROW:,} XML elements to one placemark; simplify it")
        if element.tag == "placemark":
            in_a_row = 0
        yield element


def _count_positions(element: Element) -> int:
    """Without making them, and no further than the limit."""
    if element.tag == "coord":
        return 1
    return sum(1 for _ in islice(_POSITION.finditer(text_of(element)), MAX_FILE_POINTS + 1))


def _properties(placemark: Element) -> dict[str, Any]:
    properties = {tag: text for tag in ("name", "description") if (text := text_of(placemark.find(tag)))}
    for data in placemark.iterfind("extendeddata//*"):
        if data.tag in ("data", "simpledata") and (key := data.get("name")):
            properties.setdefault(key, text_of(data.find("value") if len(data) else data))
    return properties


def _geometries(parent: Element) -> list[dict[str, Any]]:
    found: list[dict[str, Any]] = []
    for element in parent:
        match element.tag:
            case "multigeometry" | "multitrack":
                found += _geometries(element)
            case "polygon":
                rings = [
                    _positions(ring)
                    for side in ("outerboundaryis", "innerboundaryis")
                    for ring in element.iterfind(f"{side}/linearring")
                ]
                found.append({"type": "Polygon", "coordinates": rings})
            case "linearring":
                found.append({"type": "Polygon", "coordinates": [_positions(element)]})
            case "linestring":
                found.append({"type": "LineString", "coordinates": _positions(element)})
            case "track":
                line = [text_of(coord).split() for coord in element.iterfind("coord") if text_of(coord)]
                found.append({"type": "LineString", "coordinates": line})
            case "point":
                found.append({"type": "MultiPoint", "coordinates": _positions(element)})
    return found


def _positions(element: Element) -> list[list[str]]:
    # The standard forbids spaces round the commas; Google Earth allows them.
    text = re.sub(r" ?, ?", ",", " ".join(text_of(element.find("coordinates")).split()))
    # More than three numbers means decimal commas or lost spaces. Kept whole, it is refused as no position.
    return [position.split(",") if position.count(",") <= 2 else [position] for position in text.split()]
