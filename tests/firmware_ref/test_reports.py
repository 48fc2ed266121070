from firmware_ref.codecs.gnss import Fix
from firmware_ref.logic.speeds import Speeds
from schemas.bodies import NO_I32, NO_U16, Flag
from tests.firmware_ref.units import Car


def last(car):
    own = car.reports().rows[-1]
    trace = car.reports().traces()[-int(own["count"]) :].tolist()
    return own, [None if speed == NO_U16 else speed / 100 for speed in trace]


def test_every_five_seconds_with_each_second_back_to_the_report_before():
    car = Car()
    car.drive([20, 30, 40, 50, 60, 61, 62, 40, 18, 18])
    own, trace = last(car)
    assert car.report_seconds()[-2:] == [4, 9] and trace == [50, 60, 61, 62, 40, 18]
    assert own["flags"] == Flag.TRACE_FROM_OBD | Flag.IGNITION_ON | Flag.EXTERNAL_POWER
    assert [own[name] for name in ("lat", "speed", "heading", "altitude", "accuracy", "satellites", "battery")] == [
        46_000_000, 1800, 900, 2600, 40, 9, 100,
    ]  # fmt: skip


def test_by_distance_and_by_time_whichever_comes_first():
    car = Car(distance_m=100, interval_s=60).run(21, kmh=72).run(130, kmh=0)
    assert car.report_seconds()[1:] == [5, 10, 15, 20, 80, 140]


def test_in_a_tunnel_the_trace_goes_on_with_no_position():
    own, trace = last(Car().run(6, kmh=50).run(5, sky=False))
    assert (own["lat"], trace) == (NO_I32, [50] * 6)


def test_without_obd_the_trace_is_from_gnss_and_a_missing_second_stays_missing():
    own, trace = last(Car().run(6, kmh=50, obd=False).run(1, sky=False).run(3, sky=True, kmh=20))
    assert (own["flags"], trace) == (Flag.EXTERNAL_POWER, [50, 50, 50, None, 20, 20])


def test_uneven_readings_of_a_steady_brake_make_no_harsh_second():
    speeds = Speeds()
    for at in (0, 1400, 1900, 3350, 3950, 5000):
        speeds.add(at, 80 - 15 * at / 1000)
    assert [round(speeds.at(at), 6) for at in range(0, 6000, 1000)] == [80, 65, 50, 35, 20, 5]


def test_fixes_that_come_late_after_their_second_still_give_positions():
    car = Car().run(2, sky=False).run(0.1)
    for _ in range(20):
        car.run(1).tracker.on_fix(car.now, Fix(car.time_ms - 1100, 4.6, -74, 0))
    assert last(car)[0]["lat"] == 46_000_000
