"""The unit's configuration: one JSON file. docs/firmware.md lists its keys."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, field, fields
from typing import Any, Callable, Mapping, Sequence

_Check = Callable[[Any], bool]
INPUTS = ("panic", "case_open", "unmounted", "external_power", "ignition")
HOST = r"(\[[0-9a-fA-F:]+\]|([A-Za-z0-9_-]{1,63}\.)*[A-Za-z0-9_-]{1,63}\.?)"
OUTPUTS = ("buzzer", "immobiliser", *"12345678")
PHONE = r"\+?[0-9]{3,20}"


class ConfigError(ValueError):
    pass


def _text(pattern: str) -> _Check:
    return lambda value: isinstance(value, str) and re.fullmatch(pattern, value) is not None


def _key(default: Any, check: _Check, expected: str) -> Any:
    rule = {"check": check, "expected": expected}
    return field(default_factory=lambda: default, metadata=rule)


def _number(default: float, least: float, most: float) -> Any:
    return _key(default, lambda v: type(v) in (int, float) and least <= v <= most, f"a number from {least} to {most}")


def _path(default: str | None = None) -> Any:
    return _key(default, _text(r"[^\0]+"), "a path")


def _list(each: _Check, expected: str) -> Any:
    return _key((), lambda value: isinstance(value, list) and all(map(each, value)), f"a list of {expected}")


def _choice(*values: Any) -> Any:
    """The first is the default."""
    expected = ", ".join(map(json.dumps, values[:-1])) + f" or {json.dumps(values[-1])}"
    return _key(values[0], lambda value: type(value) is type(values[0]) and value in values, expected)


def _pins(names: tuple[str, ...]) -> Any:
    def check(value: Any) -> bool:
        return isinstance(value, dict) and all(
            name in names and (_text(r"[^\0]+")(pin) or (type(pin) is int and pin >= 0)) for name, pin in value.items()
        )

    return _key({}, check, f"an object that gives any of {', '.join(names)} a GPIO number or file")


def _axis(default: tuple[float, float, float]) -> Any:
    def check(v: Any) -> bool:
        return (
            isinstance(v, list) and len(v) == 3 and all(type(n) in (int, float) and abs(n) <= 1 for n in v) and any(v)
        )

    return _key(default, check, "three numbers from -1 to 1, such as [1, 0, 0]")


@dataclass(frozen=True)
class Identity:
    hardware_id: bytes
    epoch: int
    key: bytes = field(repr=False)
    avl_id: bytes = bytes(32)
    vin: str | None = None
    label: str = ""


@dataclass(frozen=True)
class Config:
    unit: Identity
    flash: str = _path("/var/lib/rastro")

    udp: str | None = _key(None, _text(HOST + ":[0-9]{1,5}"), "HOST:PORT")
    http: str | None = _key(None, _text("https?://" + HOST + "(:[0-9]{1,5})?(/[!-~]*)?"), "a URL")
    ca_file: str | None = _path()
    sms_number: str | None = _key(None, _text(PHONE), "a phone number")
    contacts: Sequence[str] = _list(_text(PHONE), "phone numbers")
    data: str = _choice("host", "modem")
    apn: str = _key("", _text(r"[\w.-]*"), "an access point's name")
    apn_user: str = _key("", _text(r"[ !#-~]*"), "ASCII with no quotes")
    apn_password: str = _key("", _text(r"[ !#-~]*"), "ASCII with no quotes")
    ack_timeout_s: float = _number(5, 0.1, 120)
    max_backoff_s: float = _number(300, 0.1, 3600)
    outage_after_s: float = _number(60, 0, 86_400)

    interval_s: int = _number(5, 1, 65_535)
    distance_m: float = _number(0, 0, 1_000_000)
    battery_interval_s: int = _number(60, 1, 65_535)
    battery_life_s: float = _number(8 * 3600, 1, 10**8)
    gnss_lost_after_s: float = _number(900, 1, 86_400)
    queue_mib: float = _number(32, 0.1, 4096)
    language: str = _choice("en", "es")

    at_port: str = _path("usb")
    nmea_port: str | None = _path("usb")
    obd_port: str | None = _path()
    obd_baud: int = _number(38_400, 1200, 4_000_000)
    i2c: str | None = _path()
    i2c_address: int = _choice(0x68, 0x69)
    imu_hz: int = _choice(100, 125, 200, 250, 500)
    forward: tuple[float, float, float] = _axis((1, 0, 0))
    up: tuple[float, float, float] = _axis((0, 0, 1))
    inputs: Mapping[str, str | int] = _pins(INPUTS)
    outputs: Mapping[str, str | int] = _pins(OUTPUTS)
    battery: str | None = _path()
    suspend: str | None = _path()
    watchdog: str | None = _path()
    display: str | None = _path()
    keypad: str | None = _path()
    handheld_port: str | None = _path()

    signers: Sequence[str] = _list(_text("[0-9a-fA-F]{64}"), "public keys, as `rastro firmware keygen` prints them")
    update_every_s: float = _number(86_400, 1, 10**8)
    trial_s: float = _number(300, 5, 86_400)
    harden: str | None = _path()
    keep_radios: Sequence[str] = _list(_text("[a-z]+"), 'radio types, such as "bluetooth"')


def _identity(unit: Any) -> Identity:
    if not isinstance(unit, dict):
        raise ConfigError("unit: expected what `rastro devices register` printed")
    for name, size in (("hardware_id", 8), ("key", 64), ("avl_id", 32)):
        if not _text(f"[0-9a-fA-F]{{{2 * size}}}")(unit.get(name)):
            raise ConfigError(f"unit.{name}: expected {2 * size} hexadecimal digits")
    if type(unit.get("epoch")) is not int or not 0 <= unit["epoch"] <= 0xFFFF:
        raise ConfigError("unit.epoch: expected a whole number from 0 to 65535")
    hardware_id, key, avl_id = (bytes.fromhex(unit[name]) for name in ("hardware_id", "key", "avl_id"))
    vin = str(unit["vin"]).upper() if unit.get("vin") else None
    return Identity(hardware_id, unit["epoch"], key, avl_id, vin, str(unit.get("plate") or unit.get("id") or ""))


def read_config(data: bytes) -> tuple[Config, list[str]]:
    """With the keys that are unknown. They don't stop it: they may be for the version that was just rolled back."""
    try:
        given = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"it is not JSON: {error}") from None
    if not isinstance(given, dict):
        raise ConfigError("expected a JSON object")
    rules = {own.name: own.metadata for own in fields(Config) if own.metadata}
    values = {name: value for name, value in given.items() if name in rules and value is not None}
    for name, value in values.items():
        if not rules[name]["check"](value):
            raise ConfigError(f"{name}: expected {rules[name]['expected']}")
    if given.get("nmea_port", "") is None:
        values["nmea_port"] = None
    config = Config(_identity(given.get("unit")), **values)
    if not (config.udp or config.http):
        raise ConfigError("give the server's address as udp, http or both")
    for address in (config.udp, config.http):
        if (port := re.search(r"[\w\]]:([0-9]+)(/|$)", address or "")) and not 0 < int(port[1]) < 65_536:
            raise ConfigError(f"the port of {address} is not from 1 to 65535")
    (fx, fy, fz), (ux, uy, uz) = config.forward, config.up
    if (fx * ux + fy * uy + fz * uz) ** 2 > 0.25 * (fx * fx + fy * fy + fz * fz) * (ux * ux + uy * uy + uz * uz):
        raise ConfigError("forward and up must be at about right angles")
    return config, sorted(given.keys() - rules.keys() - {"unit"})
