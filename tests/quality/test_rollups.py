"""Rollups and trips on the real database, with no service."""

import asyncio
import itertools
import random
import re
from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest

from processors.analysis import analyse
from processors.harsh import HarshLimits
from processors.pipeline import Pipeline
from processors.quality import catch_up, rolling
from processors.quality.answers import vehicle_figures, vehicle_outline
from processors.zone_walk import Vehicle
from schemas.batch import Batch
from schemas.bodies import Flag
from schemas.devices import DeviceSpec
from schemas.files.drives import read_drive
from schemas.quality import END_OF_TIME_MS, QUARTER_MS, Interval, Scope, interval_of, widened
from schemas.reports import Reports
from schemas.times import DAY_MS, to_ms
from storage import devices, drivers, upkeep, zones
from storage import migrate as migration
from storage import reports as stored
from storage.database import Database
from storage.partitions import ensure_partitions
from storage.quality import figures, settings
from storage.reports import Noted
from tests.drives import box, fixes, place, route
from tests.processors.test_any_order import START, ZONES, arrival, made_up_drive
from tests.recordings import recording

ALWAYS = Interval(0, END_OF_TIME_MS)
MINUTE = 60_000
NOON = 20_800 * DAY_MS + DAY_MS // 2
NAMES = (f"unit-{n}" for n in itertools.count())


class Depot:
    def __init__(self, database, url):
        self.database, self.pipelines = database, [Pipeline(url, HarshLimits()) for _ in range(2)]

    async def unit(self, reports=(), **details):
        async with self.database.transaction() as connection:
            unit = (await devices.register(connection, [DeviceSpec(id=next(NAMES), **details)]))[0].unit
        await self.store(unit, reports)
        return unit

    async def store(self, unit, reports, writer=0):
        await self.pipelines[writer].store(Batch(Reports.of(reports, unit, START)))

    async def do(self, work, *arguments):
        async with self.database.transaction() as connection:
            return await work(connection, *arguments)

    async def sql(self, query, *values):
        await catch_up(self.database)
        async with self.database.connection() as connection:
            return [tuple(row) for row in await connection.fetch(query, *values)]

    async def figures(self, unit, *names, interval=ALWAYS):
        found = await vehicle_figures(self.database, unit, interval)
        return tuple(found[name] for name in names)

    async def rows(self, unit):
        tables = ("quality_parts", "quality_days", "quality_weeks", "trip_rows")
        query = "SELECT (to_jsonb(t) - 'unit')::text FROM {} t WHERE unit = $1 ORDER BY 1"
        return [await self.sql(query.format(table), unit) for table in tables]


@pytest.fixture
async def depot(database, empty_url):
    depot = Depot(database, empty_url)
    yield depot
    for pipeline in depot.pipelines:
        await pipeline.close()


def a_day_out(seed):
    """Wild drives with stops, jitter, silences and sparse stretches between them, over many quarter hours."""
    chance, reports, time_ms = random.Random(seed), [], START - 20 * MINUTE
    for _ in range(4):
        drive = made_up_drive(chance.random())[:90]
        # Each lies across the end of a quarter, where what is read with it matters.
        shift = (time_ms // QUARTER_MS + 2) * QUARTER_MS - chance.choice(drive[:40]).time_ms
        reports += [r._replace(time_ms=r.time_ms + shift) for r in drive if r.time_ms + shift > time_ms]
        step, east, pace = chance.choice([5000, 60_000, 600_000]), 0, chance.choice([0, 0, 1, 8])
        points = [
            (east := east + pace * step / 1000) + chance.choice([0] * 9 + [300]) + chance.gauss(0, 8) for _ in range(25)
        ]
        flags = chance.choice([0, Flag.IGNITION_ON, Flag.IGNITION_OFF])
        reports += route(points, reports[-1].time_ms + step, step, chance.choice([None, pace * 3.6]), flags=flags)
        time_ms = reports[-1].time_ms
    return reports


async def test_any_order_of_reports_and_of_rolling_up_ends_in_the_same_rows(depot, monkeypatch):
    await depot.do(zones.import_zones, ZONES)
    ways = ["ordered", "newest first", "live, then backlog", "stragglers", "shuffled and repeated"]
    seen = set()
    for seed in range(2, 7):
        chance, drive = random.Random(seed), a_day_out(seed)
        monkeypatch.setattr(rolling, "PIECE_REPORTS", 10**6)
        reference, unit = await depot.unit(drive, speed_limit_kmh=70), await depot.unit(speed_limit_kmh=70)
        expected = await depot.rows(reference)
        monkeypatch.setattr(rolling, "PIECE_REPORTS", 1)
        batches = arrival(drive, ways[seed % len(ways)], chance)
        size = len(batches) // 5 + 1
        for some in (batches[at : at + size] for at in range(0, len(batches), size)):
            await depot.store(unit, [report for batch in some for report in batch], chance.randrange(2))
            await asyncio.gather(*(catch_up(depot.database, own) for own in chance.choice([[None], [unit, None]])))
        assert await depot.rows(unit) == expected, seed

        whole = analyse(Reports.of(drive), HarshLimits(), ZONES, Vehicle(None, 70))
        kinds = [event.type.label for event in whole.events]
        names = ("distance_km", "driving_s", "idle_s", "harsh_braking", "harsh_acceleration", "over_limit_s")
        totals = await depot.figures(unit, *names)
        counts = [kinds.count(name) for name in names[3:5]]
        assert totals[:5] == pytest.approx((whole.distance_km, whole.driving_s, whole.idle_s, *counts), abs=0.00051), (
            seed
        )
        cuts = sorted([0, *(chance.choice(drive).time_ms for _ in range(3)), END_OF_TIME_MS])
        pieces = [await depot.figures(unit, *names, interval=Interval(*ends)) for ends in itertools.pairwise(cuts)]
        assert tuple(map(sum, zip(*pieces, strict=True))) == pytest.approx(totals, abs=0.003), seed
        seen |= {name for name, value in zip(names, totals, strict=True) if value}
    assert seen == set(names)


async def test_a_scattered_queue_is_the_same_whole_and_in_pieces(depot):
    """What is read around a span is all that the rules for slow traffic look at."""
    chance, east = random.Random(1), 0
    paces = [pace for _ in range(40) for pace in [chance.choice([0, 0, 1, 2])] * 45]
    points = [((east := east + pace) + chance.gauss(0, 4), chance.gauss(0, 4)) for pace in paces]
    drive = route(points, NOON - 5 * MINUTE, 1000, [pace * 3.6 for pace in paces])
    unit = await depot.unit(drive[:350])
    await catch_up(depot.database)
    await depot.store(unit, drive[350:])
    whole, names = analyse(Reports.of(drive), HarshLimits(), [], Vehicle()), ("distance_km", "driving_s", "idle_s")
    cuts = [0, *(report.time_ms for report in drive[::200]), END_OF_TIME_MS]
    pieces = [await depot.figures(unit, *names, interval=Interval(*ends)) for ends in itertools.pairwise(cuts)]
    for found in (await depot.figures(unit, *names), tuple(map(sum, zip(*pieces, strict=True)))):
        assert found == pytest.approx((whole.distance_km, whole.driving_s, whole.idle_s), abs=0.005)
    assert whole.distance_km == pytest.approx(east / 1000, rel=0.2)


async def test_the_service_and_analyze_agree_on_real_recordings(depot):
    for name, km in [
        ("nmea/google-ublox-f9k-car-1hz.nmea", 8.60),
        ("tracks/gpsbabel-sbn-v13.gpx", 37.4),
        ("tracks/gpsbabel-holux-m241.csv", 10.5),
        ("tracks/garmin-etrex-visnjan-car.gpx", 2.73),
        ("cycles/udds.csv", 11.99),
    ]:
        drive = read_drive(recording(name).read_bytes(), name)
        reports = drive.reports(NOON - 200_000 - drive.fixes[0].time_ms)
        whole = analyse(Reports.of(reports), HarshLimits(), [], Vehicle())
        found = await depot.figures(await depot.unit(reports), "distance_km", "max_speed_kmh")
        assert found == (round(whole.distance_km, 3), whole.max_speed_kmh)
        assert found[0] == pytest.approx(km, rel=0.005)


async def test_time_over_the_limit_is_the_rules_and_two_limits_at_once_count_once(depot):
    await depot.do(zones.import_zones, [box("school", 1195, 1705, speed_limit_kmh=40)])
    # Over the vehicle's 60 from second 100 to 200, across a quarter's end, and in the school for some of that.
    # The two seconds at 61 are too few for the rule.
    speeds = [36] * 96 + [42, 48, 54, 60] + [72] * 100 + [60] * 20 + [61] * 2 + [60] * 20
    unit = await depot.unit(fixes(speeds, NOON - 150_000), speed_limit_kmh=60)
    ends = await depot.sql(
        "SELECT zone, details -> 'duration_s' FROM events WHERE type = 'overspeed_end' ORDER BY time"
    )
    assert ends == [("school", 26), (None, 100)]
    assert await depot.figures(unit, "over_limit_s", "over_limit_km") == (100, 1.998)
    assert await depot.figures(unit, "over_limit_s", interval=Interval(NOON - 10_000, NOON + 5000)) == (15,)
    unfinished = await depot.unit(route(range(2000, 3001, 100), NOON, speed_kmh=72), speed_limit_kmh=60)
    assert await depot.figures(unfinished, "over_limit_s") == (50,)


async def test_a_shift_written_late_changed_or_removed_moves_the_driving(depot):
    unit = await depot.unit(fixes([36] * 361, NOON, 10_000))
    first, second = [await depot.do(drivers.add, name, {}) for name in ("d1", "d2")]
    query = "SELECT driver, distance_km FROM driver_days WHERE distance_km > 0 ORDER BY 1"
    assert await depot.sql(query) == [(None, 36)]
    await depot.do(drivers.start_shift, unit, NOON + 10 * MINUTE, first)
    assert await depot.sql(query) == [("d1", 30), (None, 6)]
    await depot.do(drivers.start_shift, unit, NOON + 50 * MINUTE, None)
    await depot.do(drivers.start_shift, unit, NOON + 20 * MINUTE, second)
    assert await depot.sql(query) == [("d1", 6), ("d2", 18), (None, 12)]
    assert await depot.sql("SELECT driver, distance_km FROM trips") == [("d2", 36)]
    await depot.sql("DELETE FROM driver_shifts WHERE driver = $1", second)
    assert await depot.sql(query) == [("d1", 24), (None, 12)]


def utc(text):
    return to_ms(datetime.fromisoformat(text))


async def test_days_and_the_night_are_cut_again_for_a_new_zone_even_after_the_reports_are_gone(depot):
    # 36 km in each of the 48 hours in which New York goes back from summer time.
    unit = await depot.unit(fixes([36] * (48 * 60 + 1), utc("2026-10-31T12:00Z"), MINUTE))
    query = "SELECT extract(day FROM day)::integer, driving_s / 3600, night_s / 3600 FROM vehicle_days ORDER BY day"
    assert await depot.sql(query) == [(31, 12, 2), (1, 24, 8), (2, 12, 6)]
    assert len(await depot.do(upkeep.drop_reports_before, utc("2026-11-05T00:00Z"))) == 3
    for zone, days in {
        "America/New_York": [(31, 16, 2), (1, 25, 9), (2, 7, 6)],
        "Asia/Kolkata": [(31, 6.5, 2), (1, 24, 8), (2, 17.5, 6)],
        "Asia/Kathmandu": [(31, 6.25, 2), (1, 24, 8), (2, 17.75, 6)],
    }.items():
        await depot.do(settings.change, {"timezone": zone})
        assert await depot.sql(query) == days
    hours = await depot.sql("SELECT hour, distance_km FROM vehicle_hours WHERE distance_km > 0 ORDER BY hour LIMIT 2")
    assert hours == [(utc("2026-10-31T11:15Z"), 9), (utc("2026-10-31T12:15Z"), 36)]

    await depot.do(drivers.start_shift, unit, utc("2026-11-02T11:00Z"), await depot.do(drivers.add, "d1", {}))
    by_driver = "SELECT driver, sum(distance_km) FROM driver_days GROUP BY 1 ORDER BY 1"
    assert await depot.sql(by_driver) == [("d1", 36), (None, 47 * 36)]
    ragged = Interval(utc("2026-11-01T00:05Z"), utc("2026-11-01T01:05Z"))
    assert await depot.figures(unit, "distance_km", interval=ragged) == (36,)
    assert await depot.sql("SELECT distance_km FROM trips") == [(48 * 36,)]


async def test_a_ranking_of_any_days_adds_up_weeks_and_days_once(depot):
    """On the nth day of the month it drives n km."""
    zone = ZoneInfo("America/Argentina/Buenos_Aires")
    await depot.do(settings.change, {"timezone": zone.key})
    days = [fixes([36] * (n + 1), utc(f"2026-11-{n:02}T22:00-03:00"), 100_000) for n in range(1, 19)]
    await depot.unit([report for day in days for report in day])
    await catch_up(depot.database)
    for first, last in [(1, 18), (2, 8), (2, 15), (3, 8), (3, 14), (8, 16), (9, 9)]:
        interval = widened(interval_of(str(date(2026, 11, first)), str(date(2026, 11, last)), zone), zone)
        [row] = await depot.do(figures.Ranking().query(Scope(), interval, zone).rows)
        assert row["distance_km"] == row["night_km"] == sum(range(first, last + 1))


async def test_a_question_about_the_fleet_rolls_up_a_little_and_leaves_a_lot_to_the_background(depot, monkeypatch):
    async def km_after_asking():
        await rolling.freshen(depot.database, None)
        async with depot.database.connection() as connection:
            return await connection.fetchval("SELECT sum(distance_km) FROM vehicle_days")

    monkeypatch.setattr(rolling, "FRESHEN_S", 60)
    await depot.unit(fixes([36] * 101, NOON))
    assert await km_after_asking() == 1
    await depot.unit(fixes([36] * 200, NOON, 10 * MINUTE))
    assert await km_after_asking() == 1


async def test_a_late_fix_corrects_the_distance_of_a_report_an_hour_on(depot):
    first, late, last = route([0, (3000, 4000), 6000], NOON, 30 * MINUTE, 0)
    unit = await depot.unit([first, last])
    assert await depot.figures(unit, "distance_km") == (pytest.approx(6, abs=0.002),)
    await depot.store(unit, [late])
    assert await depot.figures(unit, "distance_km") == (pytest.approx(10, abs=0.003),)


@pytest.mark.parametrize("mode", ["production"], indirect=True)
async def test_late_reports_correct_a_compressed_day(depot):
    drive = route([*range(0, 3000, 50), *range(3000, -1, -50)], NOON, speed_kmh=36)
    unit = await depot.unit(drive[:21] + drive[100:])
    assert await depot.figures(unit, "distance_km") == (2,)
    # The Apache edition has no compression, and then this is a plain day.
    if await depot.do(upkeep.compress_after, 36_500):
        assert len(await depot.sql("SELECT compress_chunk(c) FROM show_chunks('report_rows') c")) == 1
    await depot.store(unit, drive[21:100])
    assert await depot.figures(unit, "distance_km", interval=Interval(NOON + 5000, NOON + DAY_MS)) == (5.95,)


async def test_a_track_read_in_pieces_has_each_point_once(depot, monkeypatch):
    monkeypatch.setattr("processors.quality.answers.PIECE_REPORTS", 7)
    drive = route([0, 50, 100, (150, 900), *range(200, 1500, 50)], NOON, speed_kmh=36)
    outline, _ = await vehicle_outline(depot.database, await depot.unit(drive), ALWAYS, 100)
    assert outline.fixes["time"].tolist() == [report.time_ms for report in drive[:3] + drive[4:]]
    assert outline.fixes[-1][["lat", "lon"]].item() == pytest.approx(place(1450), abs=1e-7)


async def test_reports_from_before_the_upgrade_are_rolled_up(empty_url, monkeypatch):
    database, known = Database(empty_url), migration.migrations()
    with monkeypatch.context() as released:
        released.setattr(migration, "migrations", lambda: {number: known[number] for number in range(1, 6)})
        await migration.migrate(database)
    async with database.connection() as connection:
        await ensure_partitions(connection, [20_800, 20_803])
        for unit in (1, 2):
            await connection.execute(
                """INSERT INTO devices (id, protocol, hardware_id, provider, avl_id, version)
                VALUES ($1, '', $2, 0, '', 0)""",
                f"old-{unit}",
                bytes([unit]),
            )
            drive = fixes([36] * 101, NOON, 10_000) + fixes([36] * 11, NOON + 3 * DAY_MS, 10_000)
            await stored.copy_in(connection, Reports.of(drive, unit))
            await stored.note_progress(connection, {unit: Noted(drive[-1].time_ms, drive[-1].time_ms)})
    await migration.migrate(database)
    assert (await vehicle_figures(database, 2, ALWAYS))["distance_km"] == 11
    await catch_up(database)
    async with database.connection() as connection:
        trips = await connection.fetch("SELECT device, distance_km FROM trips ORDER BY 1, started")
    await database.close()
    assert list(map(tuple, trips)) == [("old-1", 10), ("old-1", 1), ("old-2", 10), ("old-2", 1)]


async def test_a_vehicles_span_is_read_by_index_from_the_partition_of_its_day_alone(depot):
    unit = await depot.unit([r for day in range(5) for r in fixes([36] * 50, NOON + day * DAY_MS, 5000)])
    await catch_up(depot.database)
    asked = []
    async with depot.database.transaction() as connection:
        with connection.query_logger(asked.append):
            await figures.of_vehicle(
                connection, unit, *await rolling.edges(connection, unit, Interval(NOON + 1, NOON + 9))
            )
            await asyncio.sleep(0)
        reads = [query for query in asked if query.query.startswith(("SELECT", "WITH"))]
        plans = [line for query in reads for (line,) in await connection.fetch(f"EXPLAIN {query.query}", *query.args)]
    scans = [
        line for line in plans if re.search(r" on (report_rows|_hyper|quality_parts|event_rows|rule_states)", line)
    ]
    assert len(scans) >= 8 and all("Index" in scan or "ChunkAppend" in scan for scan in scans)
    assert len(set(re.findall(r" on (report_rows\w+|_hyper\w+)", " ".join(scans)))) == 1
