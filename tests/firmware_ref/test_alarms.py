import math

import pytest

from schemas.bodies import Command, CommandKind, Flag, Result
from schemas.frame import Kind
from schemas.questions import AXES, Channel, Topic, read_piece
from tests.firmware_ref.units import NOON_MS, Car

UPRIGHT = (0, 0, 1)


def tilted(degrees):
    return 0, math.sin(math.radians(degrees)), math.cos(math.radians(degrees))


def parked():
    return Car().run(5, gravity=UPRIGHT).run(80, bus_off=True)


def black_box(car, start_s, end_s):
    span = b"".join((NOON_MS // 1000 + second).to_bytes(4) for second in (start_s, end_s))
    car.run(15, commands=[Command(90, CommandKind.BLACK_BOX, span)])
    return [read_piece(body[1:]) for body in car.bodies(Kind.QUESTION) if body[0] == Topic.BLACK_BOX]


def test_a_held_panic_button_is_one_alarm_with_its_place_and_a_bounce_is_none():
    car = Car().run(2, kmh=40).run(0.1, pins={"panic": True}).run(1, pins={})
    assert car.levels() == []
    [alarm] = car.run(30, pins={"panic": True}).alarms()
    assert (alarm.level, alarm.time_ms, alarm.lat, alarm.lon, alarm.speed_kmh) == (1, NOON_MS + 3300, 4.6, -74.08, 40)


@pytest.mark.parametrize(("pin", "kind"), [("case_open", "case_opened"), ("unmounted", "removed")])
def test_tampering_restricts_the_unit_across_restarts_until_the_server_clears_it(pin, kind):
    car = Car().run(2).run(0.2, pins={pin: True}).run(1, pins={pin: False})
    assert car.levels() == []
    car.run(1, pins={pin: True}).start()
    car.run(6, commands=[Command(1, CommandKind.CLEAR_TAMPER), Command(2, CommandKind.CHECK_UPDATE)])
    car.press("A")
    assert (car.levels(), car.display[0]) == ([(kind, 1)], "Call the centre")
    assert (
        car.tracker.handheld.receive_data(car.now, b"PAIR 00\n", car.tracker.sentry.is_restricted)
        == b"ERROR restricted\n"
    )
    car.run(1, pins={pin: False}).run(6, commands=[Command(3, CommandKind.CLEAR_TAMPER)])
    assert car.results() == [(1, Result.REFUSED), (2, Result.REFUSED), (3, Result.DONE)]
    assert car.display[0] == "A: sign in"


def test_the_evidence_of_tampering_outlives_the_black_boxs_other_records():
    car = Car().run(30, kmh=33, gravity=UPRIGHT).run(1, pins={"case_open": True})
    for name in [name for name in car.flash.files if name.startswith(("speeds", "impacts"))]:
        del car.flash.files[name]
    pieces = black_box(car, 0, 29)
    assert b"".join(p.samples for p in pieces if p.channel == Channel.SPEEDS).lstrip(b"\xff") == bytes([33] * 29)
    assert {axes for p in pieces if p.channel == Channel.ACCELERATION for axes in AXES.iter_unpack(p.samples)} == {
        (0, 0, 2048)
    }


def test_a_unit_pulled_off_its_mount_is_removal_and_not_a_roll_over():
    assert Car().run(5, kmh=50, gravity=UPRIGHT).run(15, gravity=tilted(90)).levels() == [("removed", 1)]
    assert ("removed", 1) in parked().run(15, gravity=tilted(45)).levels()
    assert Car().run(5, kmh=50, gravity=UPRIGHT).run(60, gravity=tilted(20)).levels() == []


def test_a_crash_is_one_alarm_a_text_to_each_contact_and_a_record_in_the_black_box():
    car = Car(contacts=["+571", "+572"], language="es").run(10, kmh=40, gravity=UPRIGHT)
    car.run(0.1, gravity=(0, -5, 1), sms_works=False).run(5, gravity=UPRIGHT, kmh=0).start()
    [alarm] = car.run(2, sms_works=True).alarms()
    assert (alarm.level, alarm.severity, alarm.direction, alarm.attitude, alarm.speed_kmh) == (1, 3, 3, 1, 40)
    assert abs(alarm.time_ms - NOON_MS - 10_050) <= 10
    words = "CHOQUE izquierdo, gravedad 3/4. WGT482. 23/12 12:00 UTC. https://osm.org/?mlat=4.60000&mlon=-74.08000"
    assert car.texts == [("+571", words), ("+572", words)]
    pieces = black_box(car, 0, 20)
    sideways = [
        (piece.time_ms + 10 * n - NOON_MS, y)
        for piece in pieces
        if piece.channel == Channel.ACCELERATION
        for n, (_, y, _) in enumerate(AXES.iter_unpack(piece.samples))
    ]
    assert [own for own in sideways if own[1]] == [(at, -5 * 2048) for at in range(10_010, 10_110, 10)]
    assert sideways[0][0] < 8000 and sideways[-1][0] > 12_100 and pieces[-1].channel == Channel.END


def test_a_crash_that_silences_the_accelerometer_is_still_reported():
    car = Car().run(3, gravity=UPRIGHT).run(0.1, gravity=(-9, 0, 1))
    assert car.run(3, gravity=None).levels() == [("crash", 1)]


def test_a_standing_car_can_be_hit_and_a_roll_over_tells_the_contact():
    assert parked().run(0.1, gravity=(2.6, 0, 1)).run(3, gravity=UPRIGHT).levels() == [("crash", 2)]
    car = Car(contacts=["+571"]).run(3, gravity=UPRIGHT).run(11, gravity=(0, 0, -1))
    assert (car.levels(), car.alarms()[0].attitude, car.texts[0][1][:9]) == ([("rollover", 1)], 4, "ROLL-OVER")


def rock(car, seconds, g):
    for tenth in range(seconds * 10):
        car.run(0.1, gravity=(0, g * math.sin(tenth), 1))
    return car.run(1, gravity=UPRIGHT)


def test_movement_while_parked_is_level_2_and_level_1_when_strong_or_long():
    assert rock(parked(), 2, 0.5).run(40).levels() == []
    assert rock(parked(), 120, 0.05).levels() == []
    assert rock(parked(), 10, 0.15).levels() == [("moved_while_parked", 2)]
    assert rock(parked(), 10, 0.6).levels() == [("moved_while_parked", 1)]
    assert [(a.level, a.value) for a in rock(parked(), 60, 0.15).alarms()] == [(2, 5), (1, 30)]
    assert parked().run(10, kmh=30).levels() == [("moved_while_parked", 2)]


def test_driving_off_or_an_adapter_that_fails_is_no_movement_while_parked():
    assert rock(parked().run(1, bus_off=False, kmh=20), 60, 0.3).levels() == []
    assert rock(Car().run(5, gravity=UPRIGHT, kmh=50).run(100, bus_off=True), 60, 0.3).levels() == []


def test_gnss_lost_after_longer_than_a_tunnel_and_not_in_a_garage_or_a_jam():
    car = Car().run(5, kmh=60).run(890, 1000, sky=False).run(5, sky=True).run(890, 1000, sky=False)
    assert car.run(3600, 1000, kmh=0).run(3600, 1000, bus_off=True).levels() == []
    assert car.run(3000, 1000, kmh=60, bus_off=False).levels() == [("gnss_lost", 1)]


def test_another_vin_read_twice_is_one_alarm_a_drive():
    car = Car().run(2)
    for vin, count in [
        ("1D4GP00R55B12345X", 0),
        ("1D4GP00R55B123456", 0),
        *[("WVWZZZ1JZXW000001", n) for n in (0, 1, 1)],
    ]:
        car.tracker.sentry.on_vin(car.now, vin)
        assert car.run(1).levels() == [("vin_mismatch", 1)] * count


def test_power_lost_repeats_and_rises_with_the_battery_spent_and_cranking_is_nothing():
    car = Car().run(2).run(2, pins={"external_power": False}).run(2, pins={"external_power": True})
    assert car.levels() == []
    car.run(310, pins={"external_power": False})
    for left in (50, 49, 50, 49, 20, 19):
        car.run(10, battery=left)
    assert [(alarm.level, alarm.value) for alarm in car.alarms()] == [(3, 0), (3, 0), (2, 51), (1, 81)]


def test_on_battery_only_positions_and_alarms_go_and_less_often():
    car = Car().run(2).run(5, pins={"external_power": False})
    car.heard.clear()
    car.run(310, commands=[Command(1, CommandKind.CHECK_UPDATE)])
    assert {kind for kind, _ in car.heard} == {Kind.REPORTS, Kind.ALARMS}
    assert car.report_seconds() == [64, 124, 184, 244, 304] and car.reports()["flags"][0] & Flag.ON_BATTERY
    assert car.run(5, pins={"external_power": True}).results() == [(1, Result.DONE)]


@pytest.mark.parametrize("dies", [False, True])
def test_at_the_batterys_limit_it_sleeps_and_on_waking_raises_level_1(dies):
    car = Car().run(2).run(10, pins={"external_power": False}, battery=5)
    car.tries.clear()
    if dies:
        car.start()
    assert car.run(600, 1000).tracker.power.is_asleep and car.tries == []
    car.run(10, pins={"external_power": True}).start()
    assert car.run(5).levels() == [("power_lost", 1), ("battery_drained", 1)]


def test_the_panic_button_wakes_a_drained_unit():
    car = Car().run(2).run(10, pins={"external_power": False}, battery=3)
    assert car.run(2, pins={"external_power": False, "panic": True}).levels()[1:3] == [
        ("panic", 1),
        ("battery_drained", 1),
    ]
    assert car.run(200, 1000).tracker.power.is_asleep


def test_a_restart_while_parked_neither_disarms_it_nor_makes_a_garage_a_loss_of_gnss():
    car = parked()
    car.start()
    assert car.run(1000, 1000, sky=False, gravity=None).levels() == []
    assert rock(car.run(2, gravity=UPRIGHT), 10, 0.15).levels() == [("moved_while_parked", 2)]


def test_with_no_obd_and_no_ignition_wire_the_accelerometer_tells_a_garage_from_a_drive():
    car = Car(gnss_lost_after_s=30).run(5, obd=False, gravity=UPRIGHT).run(100, sky=False)
    assert car.levels() == []
    assert rock(car, 35, 0.1).levels() == [("gnss_lost", 1)]


def test_the_immobiliser_engages_in_a_garage_but_not_when_the_bus_fails_in_a_tunnel():
    order = CommandKind.SET_OUTPUT, b"\0\1"
    car = parked().run(20, sky=False).run(6, commands=[Command(1, *order)])
    assert car.results() == [(1, Result.DONE)] and car.tracker.outputs(car.now)["immobiliser"]
    car = rock(Car().run(5, kmh=60).run(1, sky=False, bus_off=True), 20, 0.1)
    car.commands = [Command(1, *order)]
    assert rock(car, 6, 0.1).results() == [(1, Result.REFUSED)]


def test_a_night_on_a_steep_street_does_not_turn_the_next_pothole_into_a_crash():
    car = Car().run(30, kmh=40, gravity=UPRIGHT).run(1800, 1000, kmh=0, bus_off=True, gravity=tilted(20))
    car.run(20, kmh=40, bus_off=False, gravity=UPRIGHT).run(0.1, gravity=(0, 0, 8))
    assert car.run(3, gravity=UPRIGHT).levels() == []


def test_a_unit_pulled_askew_at_a_standstill_is_removal_once_the_vehicle_drives_on():
    car = Car().run(20, gravity=UPRIGHT).run(30, gravity=tilted(45))
    assert car.run(30, kmh=40).levels() == [("removed", 1)]


def test_a_unit_taken_off_its_mount_and_laid_down_is_no_roll_over_unless_a_crash_did_it():
    car = Car(contacts=["+571"]).run(5, gravity=UPRIGHT).run(20, pins={"unmounted": True}, gravity=tilted(90))
    assert (car.levels(), car.texts) == ([("removed", 1)], [])
    car = Car().run(5, gravity=UPRIGHT).run(0.1, gravity=(-9, 0, 1))
    assert ("rollover", 1) in car.run(12, pins={"unmounted": True}, gravity=tilted(90)).levels()


def test_another_vin_is_one_alarm_also_when_the_ignition_wire_says_off():
    car = Car().run(2, pins={"ignition": False})
    for _ in range(6):
        car.run(1).tracker.sentry.on_vin(car.now, "WVWZZZ1JZXW000001")
    assert car.levels() == [("vin_mismatch", 1)]


def test_a_loose_case_switch_does_not_fill_the_queue_while_offline():
    car = Car().run(2).run(1, channels=set())
    for _ in range(100):
        car.run(0.5, pins={"case_open": True}).run(0.5, pins={"case_open": False})
    assert len(car.tracker.outbox.alarms) == 20


def test_a_unit_refitted_at_another_angle_on_its_first_day_learns_it_once_it_is_cleared():
    car = Car().run(20, gravity=UPRIGHT).run(20, kmh=40, gravity=tilted(45))
    car.run(6, commands=[Command(1, CommandKind.CLEAR_TAMPER)]).run(10)
    pothole = tuple(7 * g for g in tilted(45))
    assert car.run(0.1, gravity=pothole).run(3, gravity=tilted(45)).levels() == [("removed", 1)]
