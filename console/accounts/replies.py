"""The text that answers a client's. Pure."""

from collections.abc import Mapping
from typing import Any
from zoneinfo import ZoneInfo

from processors.alarms.wording import Wording
from schemas.times import to_datetime
from storage.devices import Device

_LONGEST_PART = 40

# Without the accents that the GSM alphabet lacks: one of them would more than double what a reply costs.
_WORDS = {
    "driver": ("Driver", "Conductor"),
    "no driver": ("No driver", "Sin conductor"),
    "no position": ("No position yet", "Sin datos de GPS"),
    "not found": (
        "None of your vehicles has that id or plate. Send just the id or the plate.",
        "No tiene unidades con ese id o patente. Escriba solo el id o la patente.",
    ),
    "several": (
        "Several of your vehicles match. Send one of these ids",
        "Varias de sus unidades coinciden. Escriba uno de estos ids",
    ),
}


def _word(key: str, language: str) -> str:
    return _WORDS[key][language == "es"]


def not_found(language: str) -> str:
    return _word("not found", language)


def several(ids: list[str], language: str) -> str:
    return f"{_word('several', language)}: {', '.join(device_id[:_LONGEST_PART] for device_id in ids[:5])}"


def whereabouts(device: Device, driver: str | None, fix: Mapping[str, Any] | None, wording: Wording) -> str:
    names = dict.fromkeys(name[:_LONGEST_PART] for name in (device.id, device.plate) if name)
    looks = " ".join(filter(None, (device.make, device.model, device.color)))[:_LONGEST_PART]
    lines = [", ".join(filter(None, (*names, looks)))]
    language = wording.language
    lines.append(f"{_word('driver', language)}: {driver[:_LONGEST_PART]}" if driver else _word("no driver", language))
    if fix is None:
        return "\n".join([*lines, _word("no position", language)])
    time = f"{to_datetime(fix['time']).astimezone(ZoneInfo(wording.timezone)):%Y-%m-%d %H:%M}"
    speed = "" if fix["speed_kmh"] is None else f", {fix['speed_kmh']:.0f} km/h"
    return "\n".join([*lines, f"{time}{speed}", f"{fix['lat']:.5f}, {fix['lon']:.5f}", wording.link(fix) or ""])
