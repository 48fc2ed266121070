"""A device as the API and the command line show it."""

from collections.abc import Iterable, Iterator
from typing import Any

from schemas.devices import PROFILE
from schemas.files.csv_out import csv_lines
from schemas.keys import MasterKey
from schemas.phones import phone_token
from schemas.times import now_ms, rfc3339
from schemas.tokens import Tokens
from schemas.trackers import NATIVE, PROTOCOLS, options_of
from storage.devices import Device

KEY_COLUMNS = ("id", "hardware_id", "avl_id", "epoch", "key", "token")


def emergency_mark(device: Device) -> dict[str, Any] | None:
    until_ms = device.emergency_until or 0
    return {"until": rfc3339(until_ms), "marked_by": device.emergency_by} if until_ms > now_ms() else None


def public(device: Device) -> dict[str, Any]:
    times = {name: getattr(device, name) for name in ("created_at", "revoked_at", "previous_key_until")}
    return {
        **{name: getattr(device, name) for name in ("id", "protocol", "name", "vin", "plate", *PROFILE)},
        "group": device.group_name,
        "speed_limit_kmh": device.speed_limit_kmh,
        "attributes": device.attributes,
        **{name: getattr(device, name) for name in options_of(device.protocol)},
        **({"emergency": mark} if (mark := emergency_mark(device)) else {}),
        "hardware_id": device.hardware_id.hex(),
        "provider": device.provider,
        "avl_id": device.avl_id.hex(),
        "epoch": device.epoch,
        "revoked": device.revoked_at is not None,
        **{name: None if time_ms is None else rfc3339(time_ms) for name, time_ms in times.items()},
    }


def with_secrets(device: Device, master: MasterKey, tokens: Tokens) -> dict[str, Any]:
    """Only a native device has a key. A phone has a token, which goes in its URL; other trackers have neither."""
    if device.protocol != NATIVE:
        shown = {**public(device), "key": None, "token": None}
        if (protocol := PROTOCOLS[device.protocol]).known_by == "secret":
            secret = phone_token(master, device.hardware_id, device.epoch)
            shown |= {"token": secret, "url": f"{device.phone_url or f'http://localhost:{protocol.port}'}/{secret}"}
        return shown
    key, token = master.unit_key(device.avl_id, device.epoch), tokens.for_device(device.hardware_id, device.epoch)
    return {**public(device), "key": key.hex(), "token": token}


def keys_csv(devices: Iterable[Device], master: MasterKey) -> Iterator[str]:
    """What a factory writes into each unit."""
    tokens = Tokens(master)
    shown = (with_secrets(device, master, tokens) for device in devices)
    return csv_lines(KEY_COLUMNS, ([device[column] for column in KEY_COLUMNS] for device in shown))
