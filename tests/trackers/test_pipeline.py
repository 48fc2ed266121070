"""Attributes and a unit's own harsh events, through Kafka's records and into the database."""

import itertools

import orjson
import pytest

from ingest.clock import ClockWindow
from ingest.decode import decode
from ingest.trackers.readings import Readings
from processors.harsh import HarshLimits
from processors.pipeline import Pipeline
from schemas.batch import Batch, SetAside
from schemas.bodies import Report
from schemas.devices import DeviceSpec
from schemas.records import RecordError, Topic, read_record, records_of, reports_value
from schemas.reports import Reports
from schemas.times import DAY_MS, now_ms
from storage import devices, trackers, upkeep
from tests.drives import fixes

START = now_ms() // 1000 * 1000 - 3_600_000


def batch(unit, *readings):
    reports, attributes = zip(*readings, strict=True)
    return decode([Readings(unit, START, reports, attributes, b"")], ClockWindow())[0]


@pytest.fixture
async def pipeline(database, empty_url):
    async with database.transaction() as connection:
        await devices.register(connection, [DeviceSpec(id=f"{n:015d}", protocol="teltonika") for n in range(1, 8)])
    made = Pipeline(empty_url, HarshLimits())
    yield made
    await made.close()


async def rows(database, sql):
    async with database.connection() as connection:
        return [tuple(row) for row in await connection.fetch(sql)]


async def test_attributes_of_one_instant_merge_the_same_in_any_order_and_go_with_retention(database, pipeline):
    claims = [(Report(START, 1, 1), extra) for extra in ({"a": 1, "b": 5}, {"a": 2}, {"b": 3, "c": "ff"})]
    for unit, order in enumerate(itertools.permutations(claims), 1):
        for claim in order + order[:1]:
            await pipeline.store(batch(unit, claim))
    await pipeline.store(batch(7, *claims, *claims))
    assert await rows(database, "SELECT attributes FROM position_attributes") == [({"a": 2, "b": 5, "c": "ff"},)] * 7
    async with database.transaction() as connection:
        await upkeep.drop_reports_before(connection, START + 2 * DAY_MS)
    assert await rows(database, "SELECT count(*) FROM attribute_rows") == [(0,)]


async def test_a_units_harsh_event_counts_unless_the_server_finds_it_too_in_any_order(database, pipeline):
    drive = [(report, {}) for report in fixes([80] * 10 + [55] * 50, START)]
    for second in (12, 40):
        drive[second] = drive[second][0], {"harsh_braking": True, "harsh_g": 0.5}
    drive[13] = drive[13][0], {"harsh_acceleration": True, "harsh_cornering": True}
    for unit, order in enumerate(itertools.permutations([drive[:11], drive[11:30], drive[30:]]), 1):
        for part in order + order[:1]:
            await pipeline.store(batch(unit, *part))
    for reading in drive:
        await pipeline.store(batch(7, reading))
    found = await rows(
        database, "SELECT time, type, details ->> 'source', details -> 'peak_g' FROM events ORDER BY device, 1"
    )
    assert found == 7 * [
        (START + 10_000, "harsh_braking", "gnss_fix", None),
        (START + 13_000, "harsh_acceleration", "unit", None),
        (START + 40_000, "harsh_braking", "unit", 0.5),
    ]


async def test_a_units_event_stands_where_the_receivers_was_a_glitch_even_if_it_comes_last(database, pipeline):
    drive = fixes([60, 60, 60, 38, 60, 60], START)
    await pipeline.store(batch(1, *((report, {}) for report in drive)))
    assert await rows(database, "SELECT time FROM events") == []
    await pipeline.store(batch(1, (drive[3], {"harsh_braking": True})))
    assert await rows(database, "SELECT time, speed_kmh FROM events") == [(START + 3000, 38)]


async def test_the_list_of_unknown_trackers_keeps_the_newest_thousand(database):
    seen = {("gt06", str(n)): trackers.Sighting("127.0.0.1:1", START, START + n, 1) for n in range(1100)}
    async with database.transaction() as connection:
        await trackers.note_unknown(connection, seen)
    assert await rows(database, "SELECT count(*), min(id::integer) FROM unknown_trackers") == [(1000, 100)]


def test_records_without_attributes_are_still_version_1():
    [record] = records_of(Batch(Reports.of([Report(START, 1, 2)], 3, START)), 4)
    assert (record.value[:9], len(record.value)) == (b"\x01\0\0\0\1\0\0\0\3", 5 + 41)
    assert read_record(Topic.REPORTS, record.value).reports["lat"].tolist() == [10**7]


def test_large_attributes_stay_with_their_reports_in_records_that_kafka_takes():
    sent = batch(1, *((Report(START + n, 1, 2), {"io385": f"{n:030000d}"} if n % 2 else {}) for n in range(200)))
    sent.set_aside = [SetAside(1, START, "malformed", "", bytes(16_384))] * 100
    records = list(records_of(sent, 4))
    assert max(len(record.value) for record in records) < 2**19
    read = Batch.join([read_record(record.topic, record.value) for record in records])
    assert (len(read.reports), len(read.set_aside)) == (200, 100)
    assert [(at - START, int(orjson.loads(json)["io385"][-3:])) for _, at, json in read.attributes] == [
        (n, n) for n in range(1, 200, 2)
    ]


def test_attributes_for_no_report_or_cut_short_make_a_record_unreadable():
    own, other = (batch(unit, (Report(START, 1, 2), {"a": 1})) for unit in (1, 2))
    for value in (reports_value(own.reports, other.attributes), reports_value(own.reports, own.attributes)[:-1]):
        with pytest.raises(RecordError, match="not a JSON object for one of the reports"):
            read_record(Topic.REPORTS, value)
