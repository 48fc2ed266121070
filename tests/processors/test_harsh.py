import random

import pytest

from processors.harsh import HarshLimits, harsh_events
from schemas.bodies import Flag, Report
from schemas.reports import Reports
from tests.drives import fixes, place, traced

BRAKE, ACCELERATE = "harsh_braking", "harsh_acceleration"


def judge(reports, *limits):
    return harsh_events(Reports.of(reports), HarshLimits(*limits))


def events(reports, *limits):
    return [(e.type.label, e.time_ms / 1000) for e in judge(reports, *limits) if not e.glitch]


def glitches(reports):
    return [e.glitch for e in judge(reports) if e.glitch]


@pytest.mark.parametrize("form", [fixes, traced])
@pytest.mark.parametrize(
    ("speeds", "expected"),
    [
        ([60, 60, 60, 40, 40, 40], [(BRAKE, 3)]),
        ([60, 60, 60, 40.01, 40.01, 40.01], []),
        ([60.3, 60.3, 60.3, 40.3, 40.3, 40.3], [(BRAKE, 3)]),
        ([20, 20, 20, 35, 35, 35], [(ACCELERATE, 3)]),
        ([20, 20, 20, 34.99, 34.99, 34.99], []),
        ([90, 71, 52, 33, 14, 0, 14, 28, 42], []),
        ([80, 80, 59, 59, 38, 38, 38], [(BRAKE, 2), (BRAKE, 4)]),
        ([75, 75, 50, 25, 0, 0, 0], [(BRAKE, 2)]),
        ([60, 40, 20, 0, 0, 0, 16, 32, 48, 50], [(BRAKE, 1), (ACCELERATE, 6)]),
        ([40, 20, 0, 0, 0, 16, 17, 18], [(BRAKE, 1), (ACCELERATE, 5)]),
        ([25, 25, 25, 0, 0, 0, 0, 4, 9], [(BRAKE, 3)]),
        ([80, 80, 60, 60, 75, 75, 75], [(BRAKE, 2), (ACCELERATE, 4)]),
        ([20, 31, 42, 53, 33, 30, 30], [(BRAKE, 4)]),
        ([25] * 3 + [0] * 10 + [20, 28, 33], [(BRAKE, 3), (ACCELERATE, 13)]),
        ([30, 30, 40, 20, 15, 10, 10], [(BRAKE, 3)]),
        ([80, 80, 55, 55, 55, 80, 80, 80], [(BRAKE, 2), (ACCELERATE, 5)]),
        ([100, 100, 56, 40, 40, 40], [(BRAKE, 2)]),
    ],
)
def test_real_driving(form, speeds, expected):
    assert events(form(speeds)) == expected
    assert glitches(form(speeds)) == []


@pytest.mark.parametrize("form", [fixes, traced])
@pytest.mark.parametrize(
    ("speeds", "reasons"),
    [
        ([94, 94, 94, 0, 96, 95], ["dropout", "dropout"]),
        ([30, 30, 30, 0, 0, 0, 0, 0, 0, 31, 31], ["dropout", "dropout"]),
        ([30, 30, 30, 0.04, 0.04, 1, 30, 30], ["dropout", "dropout"]),
        ([60, 60, 82, 66, 61, 60], ["spike"]),
        ([17, 17, 18, 0, 21, 27], ["dropout"]),
        ([39, 28, 0, 0, 0, 0, 27, 27, 26], ["dropout", "dropout"]),
        ([30, 30, 30, 0], ["dropout"]),
        ([24, 22, 44, 16, 18, 18], ["spike", "spike"]),
        ([60, 60, 38, 60, 60], ["spike", "spike"]),
        ([60, 60, 38, 41, 59, 60], ["spike", "spike"]),
        ([40, 40, 40, 62, 62, 40, 40, 40], ["spike", "spike"]),
        ([100, 100, 50, 50, 50], ["impossible_rate"]),
        ([60, 60, 10, 10, 10, 10, 35, 60, 60], ["impossible_rate", "beside_impossible_rate"]),
    ],
)
def test_glitches_are_counted_and_are_no_events(form, speeds, reasons):
    assert events(form(speeds)) == []
    assert glitches(form(speeds)) == reasons


@pytest.mark.parametrize("zeros", [1, 6])
def test_a_real_brake_shortly_before_or_after_a_dropout_still_counts(zeros):
    assert events(fixes([80] * 3 + [58] * 3 + [0] * zeros + [58] * 5)) == [(BRAKE, 3)]
    assert events(fixes([80] * 3 + [0] * zeros + [80] * 4 + [58] * 5)) == [(BRAKE, 7 + zeros)]


def test_a_drop_to_zero_with_a_frozen_position_is_no_stop_however_long_it_lasts():
    tunnel = fixes([30] * 4 + [0] * 60 + [22, 22, 22], frozen=range(4, 64))
    assert events(tunnel) == []
    assert glitches(tunnel) == ["dropout", "dropout"]


def test_a_fix_from_before_a_gap_is_no_evidence_that_the_position_froze():
    assert events(fixes([30, *[None] * 200, 30, 0, 0, 0], frozen=range(202, 205))) == [(BRAKE, 202)]


def test_a_drop_to_zero_while_the_position_runs_on_is_no_stop():
    stuck = [r._replace(speed_kmh=30 if n < 4 else 0) for n, r in enumerate(fixes([30] * 10))]
    assert glitches(stuck) == ["dropout"]


def lying(form, said, true, start=8, position="true"):
    """A receiver that says `said` from a second on, while the vehicle goes at `true` and then on at its last speed."""
    speeds = [true[0]] * start + true + [true[-1]] * 10
    told = speeds[:start] + said + speeds[start + len(said) :]
    places = [r[1:3] for r in fixes(speeds)]
    wrong = {"true": places[start : start + len(said)], "frozen": [places[start - 1]] * len(said)}
    places[start : start + len(said)] = wrong.get(position, [(None, None)] * len(said))
    return [r._replace(lat=places[r.time_ms // 1000][0], lon=places[r.time_ms // 1000][1]) for r in form(told)]


@pytest.mark.parametrize("form", [fixes, traced])
@pytest.mark.parametrize(
    ("said", "true", "position"),
    [
        *(([0] * 12, [40] + [30] * 10 + [28], position) for position in ("true", "frozen", "none")),
        *(([30, 0, 0, 30], [60] * 4, position) for position in ("true", "frozen")),
        *(([0] * 40, [30] * 40, position) for position in ("true", "none")),
        ([55] * 3, [80] * 3, "true"),
        ([70] * 3, [50] * 3, "true"),
        ([60] * 12, [60] + [45] * 10 + [35], "frozen"),
    ],
)
def test_speeds_that_the_fixes_deny_are_no_events(form, said, true, position):
    drive = lying(form, said, true, position=position)
    assert (events(drive), bool(glitches(drive))) == ([], True)


def test_a_first_fix_on_the_move_is_no_launch():
    assert glitches(lying(fixes, [0] * 8, [30] * 8, start=0, position="none")) == ["dropout"]


def test_obd_speed_is_believed_when_it_is_quickly_regained():
    speeds = [60, 60, 60, 38, 48, 58, 60]
    assert (events(traced(speeds, flags=Flag.TRACE_FROM_OBD)), glitches(traced(speeds))) == ([(BRAKE, 3)], ["spike"])


def test_a_flapping_sensor_gives_a_few_glitches_and_no_event():
    found = judge(traced([0, 56] * 5000, every=100))
    assert (len(found), all(event.glitch for event in found)) == (7, True)


def test_a_step_that_the_receiver_calls_estimated_is_no_event():
    drive = fixes([60, 60, 60, 38, 38, 38])
    drive[3] = drive[3]._replace(flags=Flag.ESTIMATED)
    assert glitches(drive) == ["not_measured"]


@pytest.mark.parametrize("every", [1, 2, 3, 4, 5, 7, 30])
def test_a_run_is_one_event_wherever_reports_are_cut(every):
    [event] = judge(traced([80, 80, 80, 80, 59, 35, 14, 14, 14, 14], every=every))
    assert (event.time_ms, event.speed_kmh, event.glitch) == (4000, 59, None)
    assert event.details == {
        "start": "1970-01-01T00:00:03Z",
        "duration_s": 3,
        "peak_kmh_per_s": -24,
        "speed_before_kmh": 80,
        "speed_after_kmh": 14,
        "source": "gnss_trace",
    }


def test_the_place_lies_between_the_fixes_on_either_side():
    [event] = judge([Report(0, *place(0)), Report(5000, *place(100), trace_kmh=[80, 80, 58, 58, 58, 58])])
    assert (event.lat, event.lon) == pytest.approx(place(40), abs=2e-7)


def test_overlap_shows_the_step_into_a_report_whose_predecessor_is_lost():
    assert events(traced([80] * 5 + [58] * 5)[1:]) == [(BRAKE, 5)]


def test_a_trace_works_without_any_fix():
    [event] = judge([Report(5000, trace_kmh=[80, 80, 58, 58])])
    assert (event.time_ms, event.lat, event.glitch) == (4000, None, None)


@pytest.mark.parametrize("step_ms", [1500, 2000, 5000])
def test_sparse_fixes_give_no_guess(step_ms):
    assert judge(fixes([90, 90, 45, 0, 0, 45, 90], step_ms=step_ms)) == []


def test_no_step_is_taken_across_a_missing_sample():
    assert judge(fixes([60, 60, None, 18, 18])) == []
    assert judge([Report(9000, trace_kmh=[60, 60, None, 18, 18])]) == []


@pytest.mark.parametrize(
    ("step_ms", "drop", "count"), [(980, 20, 1), (1020, 20, 1), (980, 19.9, 0), (1200, 23, 0), (1200, 24, 1)]
)
def test_uneven_seconds(step_ms, drop, count):
    assert len(events(fixes([60, 60, 60 - drop, 60 - drop], step_ms=step_ms))) == count


def test_fast_fixes_are_judged_over_a_whole_second():
    def braking(per_tenth, tenths):
        speeds = [80] * 20 + [80 - per_tenth * n for n in range(1, tenths + 1)]
        return fixes(speeds + speeds[-1:] * 30, step_ms=100)

    assert events(braking(3, 5)) == []
    assert events(braking(2, 15)) == [(BRAKE, 2.9)]
    assert glitches(braking(22, 1)) == [] and len(events(braking(22, 1))) == 1  # a held 1 Hz value


def test_a_leap_within_a_tenth_of_a_second_is_beyond_tyres():
    speeds = [80 + n % 2 / 10 for n in range(20)] + [55 + n % 2 / 10 for n in range(40)]
    assert glitches(fixes(speeds, step_ms=100)) == ["impossible_rate"]


def test_obd_speed_is_preferred():
    def both(gnss, obd):
        return [r._replace(flags=Flag.TRACE_FROM_OBD, trace_kmh=[v]) for r, v in zip(fixes(gnss), obd, strict=True)]

    steady, braking = [60] * 6, [60, 60, 60, 38, 38, 38]
    assert judge(both(braking, steady)) == []
    assert [e.details["source"] for e in judge(both(steady, braking))] == ["obd"]
    assert events(both(braking, [None] * 6)) == [(BRAKE, 3)]


def test_limits_are_settings():
    drive = fixes([50, 50, 34, 34, 34, 34, 44, 44, 44])
    assert events(drive) == []
    assert events(drive, 16, 10) == [(BRAKE, 2), (ACCELERATE, 6)]


def test_fixes_with_no_speed_show_a_clean_brake_and_their_jitter_shows_none():
    bare = [r._replace(speed_kmh=None) for r in fixes([80] * 5 + [55, 30, 5] + [5] * 5)]
    assert events(bare) == [(BRAKE, 6)]
    noise = random.Random(1)
    jittery = [Report(1000 * n, *place(14 * n + noise.gauss(0, 3), noise.gauss(0, 3))) for n in range(600)]
    assert len(glitches(jittery)) > 50
    assert events(jittery) == []


def test_one_units_speed_is_never_compared_with_anothers():
    fast, slow = Reports.of(fixes([80] * 3), unit=1), Reports.of(fixes([50] * 3, start_ms=3000), unit=2)
    assert harsh_events(Reports.join([fast, slow]), HarshLimits()) == []


def test_a_parked_receiver_with_no_speeds_that_wanders_shows_no_event():
    noise, east, north, wander = random.Random(3), 0, 0, []
    for second in range(7200):
        east, north = 0.9 * east + noise.gauss(0, 2.2), 0.9 * north + noise.gauss(0, 2.2)
        wander.append(Report(1000 * second, *place(east, north)))
    assert len(glitches(wander)) > 50
    assert events(wander) == []
