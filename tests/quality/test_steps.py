"""Distance, driving time, idle time and top speed, with no database."""

import math
import random

import pytest

from processors.analysis import analyse
from processors.harsh import HarshLimits
from processors.quality.steps import steps_of
from processors.track import distance_km, usable_fixes, whole_legs
from processors.zone_walk import Vehicle
from schemas.bodies import Flag, Report
from schemas.reports import Reports
from tests.drives import fixes, route, traced


def judged(reports):
    return analyse(Reports.of(reports), HarshLimits(), [], Vehicle())


def metres(reports):
    return round(judged(reports).distance_km * 1000)


@pytest.mark.parametrize("step_s", [1, 5, 30, 600])
@pytest.mark.parametrize("top_kmh", [None, 0, 2, 7])
def test_parked_jitter_is_no_distance_and_no_driving(step_s, top_kmh):
    chance = random.Random(step_s)
    points = [(chance.gauss(0, 8), chance.gauss(0, 8)) for _ in range(600)]
    points[300] = (350, 0)
    speeds = [None if top_kmh is None else chance.uniform(0, top_kmh) for _ in points]
    flags = Flag.IGNITION_OFF if step_s > 300 else 0
    found = judged(route(points, 0, step_s * 1000, speeds, flags=flags))
    assert (found.distance_km, found.driving_s) == (0, 0)


def test_jitter_after_a_drive_adds_nothing():
    chance = random.Random(1)
    parked = route([(1000 + chance.gauss(0, 8), chance.gauss(0, 8)) for _ in range(600)], 102_000, 1000, 0)
    drive = route(range(0, 1001, 10), 0, 1000, 36) + route([1000], 101_000, speed_kmh=0)
    assert metres(drive + parked) == 1000
    assert distance_km(whole_legs(usable_fixes(Reports.of(drive + parked)))) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("speed", [4.32, None])
def test_a_crawl_is_distance(speed):
    assert metres(route(range(0, 601, 6), speed_kmh=speed)) == 600


def scattered(points, sigma_m):
    chance = random.Random(1)
    return [(east + chance.gauss(0, sigma_m), chance.gauss(0, sigma_m)) for east in points]


@pytest.mark.parametrize("speed", [0, None])
def test_wide_jitter_each_second_is_no_distance(speed):
    found = judged(route(scattered([0] * 3600, 30), 0, 1000, speed))
    assert (found.distance_km, found.driving_s) == (0, 0)


@pytest.mark.parametrize("step_s", [1, 5])
def test_a_parked_receiver_that_wanders_and_tells_no_speed_goes_nowhere(step_s):
    chance, points = random.Random(1), [(0, 0)]
    for _ in range(7200):
        points.append(tuple(0.983 * off + chance.gauss(0, 2.7) for off in points[-1]))
    assert metres(route(points[::step_s], 0, step_s * 1000)) == 0


@pytest.mark.parametrize("speed", [0.4, None])
def test_jitter_beside_a_drive_is_no_shunting(speed):
    parked = route(scattered([1000] * 30, 3), 105_000, speed_kmh=speed)
    drive = route(range(0, 1001, 50), speed_kmh=None if speed is None else 36)
    assert metres(drive + parked) == pytest.approx(1000, abs=35)


@pytest.mark.parametrize("speed", [36, None])
@pytest.mark.parametrize("leap_m", [0, 900])
def test_a_scattered_track_is_no_longer_than_its_road(speed, leap_m):
    points = [east + leap_m * (east > 3000) for east in range(0, 6001, 10)]
    assert metres(route(scattered(points, 5), 0, 1000, speed)) == pytest.approx(6000, rel=0.01)


@pytest.mark.parametrize(("step_s", "with_speed"), [(1, True), (5, True), (5, False), (60, True), (60, False)])
def test_a_queue_is_distance(step_s, with_speed):
    """24 m at a time, 60 times. Its first and last minute have nothing on one side to go by."""
    speeds = ([0] * 18 + [7.2] * 12) * 60 + [0]
    drive = [r if with_speed else r._replace(speed_kmh=None) for r in fixes(speeds)[::step_s]]
    assert metres(drive) == pytest.approx(1440, abs=150)


@pytest.mark.parametrize(("step_s", "speed"), [(1, 5.4), (1, None), (5, 5.4), (5, None)])
def test_going_round_a_yard_is_driving_and_not_idling(step_s, speed):
    points = [(25 * math.cos(1.5 * s / 25), 25 * math.sin(1.5 * s / 25)) for s in range(0, 1201, step_s)]
    found = judged(route(points, 0, step_s * 1000, speed))
    assert (found.distance_km, found.driving_s, found.idle_s) == pytest.approx((1.8, 1200, 0), rel=0.03)


@pytest.mark.parametrize(
    ("points", "step_s", "speed", "expected"),
    [
        # A first fix on another continent, a lone one aside, and one so far apart in time that it could be true.
        ([9_000_000, 0, 50, 100], 5, [0, 36, 36, 36], 100),
        ([0, 50, 100, (150, 400), 200, 250], 5, None, 250),
        ([0, 600, 1200, (1800, 3000), 2400, 3000], 60, 36, 3000),
        # A track that jumps aside and runs on.
        ([0, 50, 100, (150, 300), (200, 300), (250, 300), (300, 300)], 5, 36, 300),
        # A tracker that only reports at its stops, there and back; and one that is silent for too long.
        ([0, 3000, 0], 600, 0, 6000),
        ([0, 30_000], 3600, 30, 30_000),
        ([0, 30_000], 7200, 30, 0),
        # A parked receiver that is elsewhere for a few fixes.
        ([0] * 20 + [400] * 3 + [0] * 20, 5, 0, 0),
        # A receiver that says 0 km/h while it drives on.
        (range(0, 2001, 100), 5, [72] * 8 + [0] * 4 + [72] * 9, 2000),
    ],
)
def test_glitches_add_nothing_and_sparse_reports_lose_nothing(points, step_s, speed, expected):
    assert metres(route(points, 0, step_s * 1000, speed)) == expected


def test_a_fix_at_zero_zero_and_a_tunnel_are_bridged_by_a_line():
    drive = fixes([36] * 61)
    drive[0] = drive[0]._replace(lat=0, lon=0)
    drive[20:40] = [Report(report.time_ms, speed_kmh=36) for report in drive[20:40]]
    assert metres(drive) == 590


def test_a_long_silence_is_driving_only_for_as_long_as_its_distance_takes():
    assert judged(route([0, 500], 0, 3_600_000, [0, 30])).driving_s == pytest.approx(120, abs=0.01)


@pytest.mark.parametrize(
    ("flags", "pause_s", "idle_s"),
    [(Flag.IGNITION_ON, 600, 660), (Flag.IGNITION_OFF, 60, 0), (0, 60, 60), (0, 600, 0)],
)
def test_idling_is_standing_with_the_engine_on_or_else_a_pause_in_a_trip(flags, pause_s, idle_s):
    speeds = [36] * 20 + [0] * (pause_s // 5 + 1) + [36] * 20 + [0] * 13
    found = judged([report._replace(flags=flags) for report in fixes(speeds, 0, 5000)])
    assert (found.driving_s, found.idle_s) == (205, idle_s)


@pytest.mark.parametrize(
    ("drive", "top"),
    [
        (traced([50, 50, 55, 61, 58, 55, 50, 50, 50, 50]), 61),
        (traced([50] * 6 + [190, 190, 190] + [50] * 11), 50),
        (route(range(0, 500, 70), speed_kmh=[50, 50, 52, 210, 50, 50, 50, 50]), 52),
        (route([0, 100, 250, 350]), 108),
    ],
)
def test_the_top_speed_is_in_the_trace_and_is_no_glitch(drive, top):
    assert judged(drive).max_speed_kmh == pytest.approx(top, abs=0.02)


def test_positions_with_no_speed_cannot_show_speeding_and_so_are_not_judged():
    steps = steps_of(Reports.of(route(range(0, 4001, 40), 0, 1000)), [])
    assert [round(steps[name].sum() / 1000) for name in ("distance_mm", "judged_mm")] == [4000, 0]


def test_only_distance_with_a_speed_each_second_is_judged():
    drive = traced([36] * 200)
    drive[20:] = [report._replace(trace_kmh=()) for report in drive[20:]]
    steps = steps_of(Reports.of(drive), [])
    assert [round(steps[name].sum() / 1000) for name in ("distance_mm", "judged_mm")] == [1950, 950]
