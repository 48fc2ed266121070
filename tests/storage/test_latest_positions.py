"""The view gives each device's newest fix however old it is, and a device that reports now costs few chunks."""

import json

import pytest

from schemas.devices import DeviceSpec
from schemas.reports import Reports
from schemas.times import DAY_MS, now_ms
from storage import devices, migrate, reports
from storage.database import Database
from storage.partitions import ensure_partitions
from storage.reports import Noted
from tests.drives import fixes
from tests.services import sql

MINUTE_MS = 60_000
# Minutes since each device's noted fix. Its newest is 20 minutes later, so two of them lie across a bound of the view.
AGES = [25, 170, 190, 2000, 4330, 9000, *range(15_000, 40_000, 1440)]
NEWEST = "SELECT device, (extract(epoch FROM time) * 1000)::bigint FROM latest_positions"


async def fill(database):
    """Returns the time of each device's newest fix."""
    now, newest = now_ms(), {}
    async with database.connection() as connection:
        await ensure_partitions(connection, range(now // DAY_MS - 30, now // DAY_MS + 1))
    async with database.transaction() as connection:
        await devices.register(connection, [DeviceSpec(id=f"bus-{age}") for age in AGES])
        for age in AGES:
            unit = await connection.fetchval("SELECT unit FROM devices WHERE id = $1", f"bus-{age}")
            *drive, last = fixes([36] * 22, now - age * MINUTE_MS, MINUTE_MS)
            await reports.copy_in(connection, Reports.of([*drive, last._replace(lat=None, lon=None)], unit))
            await reports.note_progress(connection, {unit: Noted(drive[0].time_ms, drive[0].time_ms)})
            newest[f"bus-{age}"] = drive[-1].time_ms
    return sorted(newest.items())


def chunks_at_hand(node):
    """Those of the plan's branches that ran, whether or not they were then read."""
    if not node["Actual Loops"]:
        return 0
    if node.get("Custom Plan Provider") == "ChunkAppend":
        return len(node["Plans"])
    return sum(chunks_at_hand(child) for child in node.get("Plans", []))


async def test_fixes_of_every_age_are_found_once_before_and_after_the_upgrade(empty_url, monkeypatch):
    database, known = Database(empty_url), migrate.migrations()
    with monkeypatch.context() as released:
        released.setattr(migrate, "migrations", lambda: {number: known[number] for number in range(1, 13)})
        await migrate.migrate(database)
    newest = await fill(database)
    assert sorted(sql(empty_url, NEWEST)) == newest
    await migrate.migrate(database)
    await database.close()
    assert sorted(sql(empty_url, NEWEST)) == newest


@pytest.mark.parametrize("mode", ["production"], indirect=True)
async def test_old_chunks_cost_only_the_devices_that_have_been_silent(database, empty_url):
    await fill(database)

    def chunks_for(age):
        query = f"EXPLAIN (ANALYZE, FORMAT JSON) SELECT * FROM latest_positions WHERE device = 'bus-{age}'"
        [(plan,)] = sql(empty_url, query)
        return chunks_at_hand(json.loads(plan)[0]["Plan"])

    assert chunks_for(25) <= 2
    assert chunks_for(2000) <= 4
    assert chunks_for(9000) > 20
