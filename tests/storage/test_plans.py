"""Statements that run all the time read little, whatever the statistics say."""

import pytest

from schemas.devices import DeviceSpec
from schemas.events import HARSH_TYPES
from storage import devices, events
from storage.database import WRITER_SETTINGS, Database
from storage.reports import Span

START = 1_797_840_000_000
FILL = """INSERT INTO event_rows (time, judged, unit, zone, kind, late, details)
    SELECT t, t, n * 7919 % 100000, 0, 10, false, '{}'
    FROM generate_series(1, $2::integer) n, LATERAL (SELECT $1::timestamptz + n * interval '1 ms') a (t)"""
READ = "SELECT sum(pg_stat_get_xact_blocks_fetched(indexrelid)) FROM pg_index WHERE indrelid = 'event_rows'::regclass"


@pytest.mark.parametrize("analysed", [False, True])
@pytest.mark.parametrize("rows", [8000, 30_000])
async def test_looking_up_some_units_does_not_read_the_fleets_events(database, empty_url, rows, analysed):
    async with database.connection() as connection:
        await connection.execute(FILL, START, rows)
        if analysed:
            await connection.execute("ANALYZE event_rows")
    writer = Database(empty_url, settings=WRITER_SETTINGS)
    async with writer.transaction() as connection:
        spans = [Span(n * 7919 % 100_000, START, START + rows) for n in range(1, 51)]
        found = await events.judged_in(connection, spans, HARSH_TYPES)
        pages = await connection.fetchval(READ)
    await writer.close()
    assert [event.time_ms - START for event in found] == list(range(1, 51))
    assert pages < 5 * len(spans)


@pytest.mark.parametrize("analysed", [False, True])
async def test_asking_for_changed_devices_does_not_read_an_unchanged_fleet(database, empty_url, analysed):
    async with database.transaction() as connection:
        await devices.register(connection, [DeviceSpec(id=f"bus-{n}") for n in range(2000)])
        if analysed:
            await connection.execute("ANALYZE devices")
        fleet = await devices.access_since(connection, 0)
    # As the server plans a statement that it has seen five times.
    receiver = Database(empty_url, settings={"plan_cache_mode": "force_generic_plan"})
    async with receiver.transaction() as connection:
        changed = await devices.access_since(connection, max(device.version for device in fleet))
        pages = await connection.fetchval("SELECT pg_stat_get_xact_blocks_fetched('devices'::regclass)")
    await receiver.close()
    assert (len(fleet), changed) == (2000, [])
    assert pages < 5
