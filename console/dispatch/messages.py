"""What a vehicle is told of a task or a place."""

import unicodedata
from collections.abc import Mapping
from typing import Any

from schemas.commands import Order, ShowRoute, ShowText, Waypoint
from schemas.errors import Conflict
from schemas.files.text import one_line
from schemas.tasks import Task
from schemas.tracker_orders import why_not
from storage import commands
from storage.database import Connection
from storage.devices import Device

# A route's count and one waypoint take 9 of a command's 255 bytes.
MAX_TEXT_BYTES, MAX_ROUTE_TEXT_BYTES = 255, 246
_CUT = "..."
_CALLED_OFF = {"en": "#{} cancelled", "es": "#{} cancelada"}


def fitted(text: str, size: int) -> str:
    """One line of at most `size` bytes of UTF-8. No letter loses half its bytes, or its accent."""
    text = unicodedata.normalize("NFC", one_line(text))
    if len(text.encode()) <= size:
        return text
    end = len(text.encode()[: size - len(_CUT)].decode(errors="ignore"))
    while end and (unicodedata.category(text[end]).startswith("M") or "\u200d" in text[end - 1 : end + 1]):
        end -= 1
    return text[:end].rstrip() + _CUT


def _where(place: Mapping[str, Any], size: int) -> str:
    """A long name gives way to the address, which is what a driver needs."""
    name, address = place["name"], place["address"]
    if not (name and address) or name == address:
        return fitted(name or address or f"{place['lat']:.5f}, {place['lon']:.5f}", size)
    address = fitted(address, max(size // 2, size - len(name.encode()) - 2))
    return f"{fitted(name, size - len(address.encode()) - 2)}, {address}"


def _order(text: str, place: Mapping[str, Any] | None) -> Order:
    if place is None:
        return ShowText(kind="text", text=fitted(text, MAX_TEXT_BYTES))
    waypoints = [Waypoint(lat=place["lat"], lon=place["lon"])]
    return ShowRoute(kind="route", text=fitted(text, MAX_ROUTE_TEXT_BYTES), waypoints=waypoints)


def about_place(place: Mapping[str, Any]) -> Order:
    return _order(_where(place, MAX_ROUTE_TEXT_BYTES), place)


def about_task(task_id: int, task: Task) -> Order:
    """The description comes last, so that it is what is cut."""
    title = fitted(f"#{task_id} {task.type or ''}", 60)
    details = [_where(task.destination, 150) if task.destination else None, task.description]
    return _order(" - ".join(filter(None, [title, *details])), task.destination)


def called_off(task_id: int, language: str) -> Order:
    return _order(_CALLED_OFF[language].format(task_id), None)


def obstacle(device: Device, order: Order) -> str | None:
    """Why the order cannot reach the device, if it cannot."""
    if device.revoked_at is not None:
        return f'device "{device.id}" is revoked, so no command can reach it'
    reason = why_not(order, device.protocol, device.io_map)
    return reason and f'device "{device.id}" cannot show a message: {reason}'


async def send(connection: Connection, device: Device, order: Order, actor: str) -> int:
    """In a transaction. Returns the command's id."""
    if reason := obstacle(device, order):
        raise Conflict(reason)
    return await commands.queue(connection, device.unit, order, actor)
