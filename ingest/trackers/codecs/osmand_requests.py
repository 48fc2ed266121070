"""A phone's position as a query string, a form or JSON. Unknown keys are ignored."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any
from urllib.parse import parse_qsl

import orjson

from ingest.trackers.packets import Login, Packet, Signal
from schemas.bodies import Flag, Report
from schemas.errors import InputError
from schemas.files.numbers import is_blank, number
from schemas.files.speed_units import in_kmh
from schemas.times import to_ms
from schemas.trackers import Options

MAX_BODY_BYTES = 256 * 1024
MAX_FIELDS, MAX_LOCATIONS, MAX_KEPT_BYTES = 200, 1000, 16_384
NOT_AUTHENTIC = "use the URL that was given when this device was registered, and that device's id"

SECRET = re.compile(r"(?<![0-9a-f])[0-9a-f]{32}(?![0-9a-f])")
# For each thing that is read, the keys that apps send it under.
_KEYS = {
    "time": ("timestamp", "time"),
    "lat": ("lat", "latitude"),
    "lon": ("lon", "longitude", "lng"),
    "speed": ("speed",),
    "heading": ("bearing", "heading"),
    "altitude": ("altitude",),
    "accuracy": ("accuracy",),
    "battery": ("batt",),
    "charging": ("charge",),
    **{name: (name,) for name in ("location", "valid", "hdop", "odometer", "ignition", "emergency", "alarm", "mock")},
}
_ALARMS = {"sos": "panic", "panic": "panic", "general": "panic", "accident": "crash", "powercut": "power_lost"}
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
# As seconds this is the year 5138, and as milliseconds 1973.
_SECONDS_BELOW = 10**11


def _form(data: bytes) -> dict[str, Any]:
    try:
        # An app may put its own "?" after a URL that has one.
        text = data.decode(errors="replace").replace("?", "&")
        return {key.lower(): value for key, value in parse_qsl(text, max_num_fields=MAX_FIELDS)}
    except ValueError:
        raise InputError(f"a query or a form has at most {MAX_FIELDS} fields") from None


def _part(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _flattened(location: object) -> dict[str, Any]:
    """Traccar Client 9's nested form, under the keys of the query string."""
    own = _part(location)
    battery = _part(own.get("battery"))
    level = battery.get("level")
    percent = level * 100 if isinstance(level, int | float) else None
    return (
        {"batt": percent, "charge": battery.get("is_charging")}
        | _part(own.get("extras"))
        | own
        | _part(own.get("coords"))
    )


def _known(fields: Mapping[str, Any]) -> dict[str, str]:
    """As text. Nothing else is kept, so neither is a secret."""
    plain = {key: str(value).strip()[:100] for key, value in fields.items() if isinstance(value, str | int | float)}
    found = {name: next((plain[key] for key in keys if key in plain), "") for name, keys in _KEYS.items()}
    return {name: text for name, text in found.items() if not is_blank(text)}


def _time_ms(text: str) -> int:
    if (count := number(text)) is not None and abs(count) < 2**53:
        return round(count * 1000 if count < _SECONDS_BELOW else count)
    # The + of an offset turns into a space in a URL.
    return to_ms(datetime.fromisoformat(re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text)))


def _reading(own: dict[str, str], unit: str, now_ms: int) -> tuple[Report, dict[str, Any]]:
    def measure(name: str) -> float | None:
        """Phones send -1 for what they don't know."""
        value = number(own.get(name, ""))
        return None if value is None or value < 0 else value

    def truth(name: str) -> bool | None:
        return _TRUTHS.get(own.get(name, "").lower())

    pair = own["location"].split(",") if "location" in own else [own[key] for key in ("lat", "lon") if key in own]
    place = [number(part.strip()) for part in pair]
    if place and (len(place) != 2 or None in place):
        raise InputError(f"{','.join(pair)!r} is not a latitude and a longitude")
    try:
        time_ms = _time_ms(own["time"]) if "time" in own else now_ms
    except (ValueError, OverflowError):
        raise InputError(f"the timestamp {own['time']!r} is neither Unix time nor ISO 8601") from None
    marks = {
        Flag.IGNITION_ON: truth("ignition"),
        Flag.IGNITION_OFF: truth("ignition") is False,
        Flag.EXTERNAL_POWER: truth("charging"),
        Flag.EMERGENCY: truth("emergency"),
    }
    report = Report(time_ms, battery_pct=measure("battery"), flags=sum(flag for flag, on in marks.items() if on))
    if place and truth("valid") is not False:
        moving = in_kmh(measure("speed"), unit), measure("heading"), number(own.get("altitude", ""))
        report = Report(time_ms, place[0], place[1], *moving, measure("accuracy") or None, *report[7:9])
    attributes = {"hdop": measure("hdop"), "odometer_m": measure("odometer"), "mock": truth("mock") or None}
    return report, {name: value for name, value in attributes.items() if value is not None}


class Request:
    """Read in two steps, because what a speed means may depend on who sent it."""

    def __init__(self, url: bytes, body: bytes) -> None:
        path, _, query = url.partition(b"?")
        fields, body = _form(query), body.removeprefix(b"\xef\xbb\xbf").strip()
        # Apps mislabel their bodies, so the first byte decides.
        self._is_json = body.startswith((b"{", b"["))
        try:
            sent = orjson.loads(body) if self._is_json else _form(body)
        except orjson.JSONDecodeError as error:
            raise InputError(f"the body is not JSON: {error}") from None
        fields |= sent if isinstance(sent, dict) else {"location": sent}
        nested = fields.get("location")
        locations = nested if isinstance(nested, list) else [nested] if isinstance(nested, dict) else None
        if locations and len(locations) > MAX_LOCATIONS:
            raise InputError(f"a request has at most {MAX_LOCATIONS} locations")
        self._entries = [_known(fields)] if locations is None else [_known(_flattened(one)) for one in locations]
        # Traccar Client also posts its token for push messages here.
        if not any(self._entries) and "notificationtoken" not in fields:
            raise InputError("the request holds no position; expected lat, lon and timestamp")
        stated = next((fields[key] for key in ("id", "deviceid", "device_id") if key in fields), None)
        places = [path.decode("latin-1"), *(fields.get(key) for key in ("token", "secret", "key"))]
        secret = SECRET.search(" ".join(place for place in places if isinstance(place, str)).lower())
        self.login = Login(str(stated).strip() if isinstance(stated, str | int) else None, secret and secret[0])

    def packet(self, options: Options, now_ms: int) -> Packet:
        """An entry that cannot be read costs neither the others nor its own alarm."""
        unit = options.speed_unit or ("ms" if self._is_json else "knots")
        reports, attributes, signals, faults, unread = [], [], [], [], []
        for own in filter(None, self._entries):
            try:
                report, extra = _reading(own, unit, now_ms)
                reports.append(report)
                attributes.append(extra)
            except InputError as error:
                report = Report(now_ms)
                faults.append(str(error))
                unread.append(own)
            if kind := _ALARMS.get(own.get("alarm", "").lower()):
                signals.append(Signal(kind, True, report, b""))
        content = orjson.dumps(unread or self._entries)[:MAX_KEPT_BYTES]
        return Packet(content, reports=reports, attributes=attributes, signals=signals, fault=next(iter(faults), None))
