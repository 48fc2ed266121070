"""A Traccar on a fresh database, with the race's units and zones in one group."""

import asyncio
import contextlib
import json
import tempfile
from collections.abc import AsyncIterator, Sequence
from pathlib import Path

from loadtest.progress import say
from loadtest.race.geofences import Geofence
from loadtest.race.heat import Entrant
from loadtest.race.meter import Meter
from loadtest.race.plan import Batching
from loadtest.race.release import Java, Release
from loadtest.race.traccar_process import TraccarProcess
from storage.database import Connection, Database
from storage.embedded import EmbeddedPostgres

LOGIN_WITHIN_S = 120
# No unit of the fleet has it: theirs begin with 99.
_FIRST_IMEI = "980000000000000"
_COUNTS = """SELECT (SELECT count(*) FROM tc_positions),
    (SELECT count(*) FROM tc_events WHERE type IN ('geofenceEnter', 'geofenceExit'))"""
_UNITS = """INSERT INTO tc_devices (name, uniqueid, groupid, attributes)
    SELECT imei, imei, $1, '{}' FROM unnest($2::text[]) imei"""
_GEOFENCES = """INSERT INTO tc_geofences (name, area, attributes)
    SELECT * FROM unnest($1::text[], $2::text[], $3::text[])"""


async def _enrol(connection: Connection, imeis: Sequence[str], geofences: Sequence[Geofence]) -> None:
    """Traccar reads a unit and its group when the unit logs in, so this needs no restart."""
    group = await connection.fetchval("INSERT INTO tc_groups (name, attributes) VALUES ('race', '{}') RETURNING id")
    await connection.execute(_UNITS, group, [*imeis, _FIRST_IMEI])
    names, areas = [one.name for one in geofences], [one.area for one in geofences]
    await connection.execute(_GEOFENCES, names, areas, [json.dumps(one.attributes) for one in geofences])
    await connection.execute(
        "INSERT INTO tc_group_geofence (groupid, geofenceid) SELECT $1, id FROM tc_geofences", group
    )
    await connection.execute("ANALYZE tc_devices, tc_geofences, tc_group_geofence")


async def _load_group(traccar: TraccarProcess, stack: contextlib.AsyncExitStack) -> None:
    """The first login makes it read every geofence, and they stay in memory while that unit is connected."""
    try:
        async with asyncio.timeout(LOGIN_WITHIN_S):
            reader, writer = await asyncio.open_connection(*traccar.address)
            stack.callback(writer.close)
            writer.write(len(_FIRST_IMEI).to_bytes(2) + _FIRST_IMEI.encode())
            answer = await reader.read(1)
    except OSError:
        answer = b""
    if answer != b"\x01":
        raise traccar.failure("did not accept a first unit's login")


@contextlib.asynccontextmanager
async def traccar_site(
    release: Release, java: Java, batching: Batching, imeis: Sequence[str], geofences: Sequence[Geofence]
) -> AsyncIterator[Entrant]:
    """The processes and the folder go, however the block ends."""
    name = f"Traccar {batching.label}"
    say(f"Starting Traccar with batching {batching.label}.")
    async with contextlib.AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rastro-race-")))
        postgres = EmbeddedPostgres(folder)
        stack.callback(postgres.stop)
        postgres.start()
        traccar = TraccarProcess(release, java, folder, postgres.url, batching)
        stack.callback(traccar.stop)
        await traccar.ready()
        database = Database(postgres.url)
        stack.push_async_callback(database.close)
        connection = await stack.enter_async_context(database.connection())
        await _enrol(connection, imeis, geofences)
        await _load_group(traccar, stack)
        meter = await Meter.on(traccar.process, connection, _COUNTS)
        yield Entrant(name, traccar.address, meter, traccar.check_alive, batching.every_ms / 1000)
