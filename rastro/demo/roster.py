"""The demo's vehicles, drivers, zones and places, as they are put in the registry."""

import asyncio
import contextlib
from datetime import timedelta

from loadtest.frames import Identity
from rastro.demo.history import DAYS
from rastro.demo.places import GROUP, PLACES, ZONES
from rastro.service import Running
from schemas.devices import DeviceDetails, DeviceSpec
from schemas.errors import Conflict, Unavailable
from schemas.times import DAY_MS, now_ms, to_datetime
from storage import devices, drivers, zones
from storage.database import Connection, Database
from storage.dispatch import places

IDS = [f"demo-{number:03}" for number in range(1, 201)]
_MODELS = (
    ("Renault", "Kangoo", "Utilitario"),
    ("Toyota", "Hilux", "Camioneta"),
    ("Fiat", "Cronos", "Automóvil"),
    ("Mercedes-Benz", "Sprinter", "Furgón"),
    ("Iveco", "Daily", "Camión"),
)
_COLOURS = ("Blanco", "Gris", "Blanco", "Azul", "Rojo", "Negro")


def _details(number: int) -> DeviceDetails:
    make, model, vehicle_type = _MODELS[number % len(_MODELS)]
    return DeviceDetails(
        # A series that has not been issued.
        plate=f"ZZ{number:03}RS",
        group=GROUP,
        make=make,
        model=model,
        year=2016 + number % 9,
        color=_COLOURS[number % len(_COLOURS)],
        vehicle_type=vehicle_type,
        owner=f"Client {1 + number % 4}",
        speed_limit_kmh=60,
    )


async def _hire(connection: Connection, number: int, device: devices.Device) -> None:
    """A driver that an earlier demo made stays as people have left it."""
    expires = to_datetime(now_ms()).date() + timedelta(days=number * 37 % 1500 - 20)
    details = {"name": f"Driver {number:03}", "licence": f"D-{number:06}", "licence_class": "B1"}
    with contextlib.suppress(Conflict):
        driver = await drivers.add(connection, f"{number:03}", {**details, "licence_expires": expires})
        await drivers.start_shift(connection, device.unit, now_ms() - (DAYS + 1) * DAY_MS, driver)


async def _register(connection: Connection) -> list[devices.Device]:
    specs = [DeviceSpec(id=device_id, **dict(_details(number))) for number, device_id in enumerate(IDS, 1)]
    await devices.register(connection, specs, skip_known=True)
    await zones.import_zones(connection, ZONES, replace=True)
    await places.import_places(connection, PLACES)
    known = await devices.by_ids(connection, IDS)
    for number, device_id in enumerate(IDS, 1):
        # Registered by a demo from before vehicles had details.
        if known[device_id].plate is None:
            await devices.update(connection, device_id, _details(number).model_dump(exclude_unset=True))
        await _hire(connection, number, known[device_id])
    return [known[device_id] for device_id in IDS]


async def enrol(running: Running, database: Database) -> list[Identity]:
    """What an earlier demo on this database made is used again."""
    while True:
        with contextlib.suppress(Unavailable):
            async with database.transaction() as connection:
                found = await _register(connection)
            return [Identity(d.hardware_id, d.epoch, running.master.unit_key(d.avl_id, d.epoch)) for d in found]
        await asyncio.sleep(1)
