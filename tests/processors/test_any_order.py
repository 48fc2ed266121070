"""Promise 2, on the real database: the rows depend on the set of reports and on nothing else."""

import asyncio
import itertools
import random
from dataclasses import replace

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from processors.analysis import analyse
from processors.arrears import Arrears
from processors.harsh import HarshLimits
from processors.pipeline import Pipeline
from processors.zone_walk import Vehicle
from schemas.batch import Batch
from schemas.bodies import Flag, Report
from schemas.devices import DeviceSpec
from schemas.reports import Reports
from schemas.times import DAY_MS
from storage import devices, queries, zones
from storage.database import Database
from storage.events import EVENT_COLUMNS, event_of
from storage.migrate import migrate
from tests.drives import box, place
from tests.services import scratch_database

# Shortly before a midnight, so that drives lie in two partitions.
START = 20_800 * DAY_MS - 60_000
ZONES = [
    box("depot", -100, 60, dwell_s=20),
    box("gate", 150, 160),
    box("school", 250, 500, speed_limit_kmh=40),
    box("town", 100, 1500, dwell_s=400),
]
VEHICLE = Vehicle(None, 70)
NAMES = (f"unit-{n}" for n in itertools.count())


def wander(chance):
    """Speeds with every kind of event and glitch in them, a second apart."""
    speeds = [chance.choice([0, 30, 60])]
    for _ in range(chance.randint(5, 25)):
        now, length = speeds[-1], chance.randint(1, 3)
        more = chance.choice(
            [
                [now] * chance.randint(1, 15),
                [now + chance.choice([-8, 6]) * n for n in range(1, length + 1)],
                [now + chance.choice([-24, -20, 15, 18]) * n for n in range(1, length + 1)],
                [0] * chance.choice([1, 2, 12, 28, 33]) + [now],
                [now + chance.choice([-50, -25, 25, 40])] * length + [now],
            ]
        )
        speeds += [min(max(speed, 0), 130) for speed in more]
    return speeds


def made_up_drive(seed):
    """Reports in order, from a device that changes its ways, loses its fix, turns round and falls silent."""
    chance = random.Random(seed)
    reports, time_ms, east, way = [], START, 0.0, 1
    for _ in range(chance.randint(1, 3)):
        speeds = wander(chance)
        style = chance.choice(["gnss", "obd", "fix", "bare", "mixed"])
        every = chance.choice([1, 3, 5, 5, 20]) if style in ("gnss", "obd", "mixed") else 1
        for second, speed in enumerate(speeds):
            time_ms += 1000
            east += way * speed / 3.6
            way = -way if chance.random() < 0.03 or east * way > 1800 else way
            if second % every or chance.random() < 0.03:
                continue
            own = chance.choice(["gnss", "obd", "fix"]) if style == "mixed" else style
            trace = speeds[max(second - every * chance.choice([1, 1, 3]), 0) : second + 1]
            where = place(east + chance.choice([0] * 30 + [30, 700]))
            report = Report(
                time_ms + chance.choice([0, 0, 0, 0, 15, 300]),
                *((None, None) if chance.random() < 0.05 else where),
                None if own == "bare" else speed,
                accuracy_m=chance.choice([None] * 10 + [5, 150]),
                flags=(Flag.TRACE_FROM_OBD if own == "obd" else 0) | (Flag.ESTIMATED if chance.random() < 0.02 else 0),
                trace_kmh=[None if chance.random() < 0.02 else v for v in trace] if own in ("gnss", "obd") else (),
            )
            reports.append(report)
        time_ms += chance.choice([0, 20_000, 200_000, 500_000, 3_000_000, 2 * DAY_MS])
    return reports or [Report(START)]


def cut(reports, chance, sizes):
    batches, at = [], 0
    while at < len(reports):
        size = chance.choice(sizes)
        batches.append(reports[at : at + size])
        at += size
    return batches


def arrival(reports, how, chance):
    if how == "ordered":
        return cut(reports, chance, [1, 1, 2, 7])
    if how == "newest first":
        return cut(reports, chance, [5, 29])[::-1]
    if how == "live, then backlog":
        at = chance.randrange(len(reports))
        return cut(reports[at:], chance, [3, 9]) + cut(reports[:at], chance, [29])
    if how == "stragglers":
        held = sorted(enumerate(reports), key=lambda pair: pair[0] + chance.choice([0] * 9 + [2, 8, 90]))
        return cut([report for _, report in held], chance, [1, 3, 6])
    twice = reports + chance.choices(reports, k=len(reports) // 3)
    return cut(chance.sample(twice, len(twice)), chance, [4, 15, 40])


class Whim(Arrears):
    """Puts late reports off by chance, if it is given one."""

    chance = None
    count = 0

    def puts_off(self, late_units, waited_ms):
        verdict = bool(late_units and self.chance and self.chance.random() < 0.8)
        self.count += verdict
        return verdict

    async def next_piece(self, connection):
        piece = await super().next_piece(connection)
        return piece[: self.chance.choice([1, 2, len(piece)])]


class Bench:
    async def open(self, url):
        self.database = Database(url)
        await migrate(self.database)
        async with self.database.transaction() as connection:
            assert (await zones.import_zones(connection, ZONES)).ids == [1, 2, 3, 4]
        self.arrears = Whim()
        self.pipelines = [Pipeline(url, HarshLimits(), arrears=self.arrears) for _ in range(2)]

    async def close(self):
        for part in (self.database, *self.pipelines):
            await part.close()

    async def unit(self):
        async with self.database.transaction() as connection:
            spec = DeviceSpec(id=next(NAMES), speed_limit_kmh=VEHICLE.speed_limit_kmh)
            return (await devices.register(connection, [spec]))[0].unit

    async def rows(self, unit):
        async with self.database.connection() as connection:
            found = await connection.fetch(
                f"SELECT {EVENT_COLUMNS} FROM event_rows e WHERE unit = $1 ORDER BY 2, 3, 4", unit
            )
            tables = [
                await connection.fetch(
                    f"SELECT to_jsonb(t) - 'unit' FROM {table} t WHERE unit = $1 ORDER BY time", unit
                )
                for table in ("report_rows", "rule_states")
            ]
        return [replace(event_of(tuple(row)), unit=0) for row in found], *([row[0] for row in t] for t in tables)

    async def compare(self, seeds, how, chance, put_off=False):
        """Two vehicles share each batch, and two writers take turns, as after a restart or a rebalance."""
        drives = [made_up_drive(seed) for seed in seeds]
        units, references = [await self.unit() for _ in drives], [await self.unit() for _ in drives]
        writer, self.arrears.chance, self.arrears.count = 0, chance if put_off else None, 0
        for together in itertools.zip_longest(*(arrival(drive, how, chance) for drive in drives), fillvalue=[]):
            writer ^= chance.random() < 0.25
            parts = [Reports.of(batch, unit, START) for batch, unit in zip(together, units, strict=True)]
            await self.pipelines[writer].store(Batch(Reports.join(parts)))
            if put_off and chance.random() < 0.15:
                await chance.choice(self.pipelines).settle_piece()
        while put_off and await chance.choice(self.pipelines).settle_piece():
            pass
        for drive, unit, reference in zip(drives, units, references, strict=True):
            await self.pipelines[0].store(Batch(Reports.of(drive, reference, START)))
            rows = await self.rows(unit)
            assert rows == await self.rows(reference)
            analysis = analyse(Reports.of(drive, 0, START), HarshLimits(), ZONES, VEHICLE)
            assert rows[0] == sorted(analysis.events + analysis.glitches, key=lambda event: event.key)
            assert len(rows[1]) == len(drive)
            async with self.database.connection() as connection:
                latest = await queries.latest_positions(connection, "", 1, unit=unit)
                in_view = await connection.fetch("SELECT time FROM latest_positions WHERE unit = $1", unit)
            newest_fix = [report.time_ms for report in drive if report.lat is not None][-1:]
            assert [row["time"] for row in latest] == [row["time"] for row in in_view] == newest_fix
        return self.arrears.count


@pytest.fixture(scope="module")
def bench(server_url):
    with scratch_database(server_url) as url, asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        bench = Bench()
        runner.run(bench.open(url))
        yield lambda *arguments: runner.run(bench.compare(*arguments))
        runner.run(bench.close())


@pytest.mark.parametrize(
    "how", ["ordered", "newest first", "live, then backlog", "stragglers", "shuffled and repeated"]
)
# A smaller seed is no simpler a drive, so there is nothing to shrink.
@settings(max_examples=8, phases=[Phase.generate])
@given(seeds=st.lists(st.integers(0, 2**32), min_size=2, max_size=2), cuts=st.integers(0, 2**32))
def test_late_repeated_and_shuffled_reports_end_in_the_rows_of_ordered_ones(bench, how, seeds, cuts):
    bench(seeds, how, random.Random(cuts))


@pytest.mark.parametrize("how", ["newest first", "live, then backlog", "stragglers", "shuffled and repeated"])
def test_late_reports_that_are_put_off_end_in_the_same_rows(bench, how):
    assert sum(bench([2 * seed, 2 * seed + 1], how, random.Random(seed), True) for seed in range(3)) > 0


def test_the_made_up_drives_have_every_kind_of_event_and_glitch():
    found = [analyse(Reports.of(made_up_drive(seed)), HarshLimits(), ZONES, VEHICLE) for seed in range(30)]
    assert len({event.type for analysis in found for event in analysis.events}) == 7
    assert len({event.glitch for analysis in found for event in analysis.glitches}) >= 7
