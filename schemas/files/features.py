"""A map feature as either format gives it, and properties that are safe to store."""

import math
from dataclasses import dataclass
from typing import Any

from schemas.errors import InputError
from schemas.files.text import storable

MAX_FEATURES = 100_000
MAX_FILE_POINTS = 3_000_000
MAX_PROPERTY_DEPTH = 20


@dataclass(frozen=True, slots=True)
class Feature:
    # GeoJSON, not yet checked.
    geometry: object
    properties: dict[str, Any]
    id: str = ""


@dataclass(frozen=True, slots=True)
class Layer:
    title: str
    features: list[Feature]


def too_many_features(name: str, most: int) -> InputError:
    return InputError(f"{name} has more than {most:,} features; split it")


def storable_value(value: object, depth: int = 0) -> Any:
    """`value` as JSON that orjson writes and PostgreSQL takes."""
    if depth > MAX_PROPERTY_DEPTH:
        raise InputError(f"properties are nested more than {MAX_PROPERTY_DEPTH} deep; flatten them")
    if isinstance(value, dict):
        return {storable(str(key)): storable_value(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [storable_value(item, depth + 1) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or (isinstance(value, int) and abs(value) < 2**63):
        return value
    return storable(str(value))
