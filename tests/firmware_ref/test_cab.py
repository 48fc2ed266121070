import struct

from schemas.bodies import Command, CommandKind, Result
from schemas.frame import Kind
from schemas.questions import Topic, Verdict, read_sign_in
from tests.firmware_ref.units import NOON_MS, Car


def output(number, which, on):
    return Command(number, CommandKind.SET_OUTPUT, bytes([which, on]))


def test_a_message_buzzes_for_five_seconds_turns_its_pages_and_stays_until_dismissed():
    car = Car().run(2)
    car.run(2.9, commands=[Command(1, CommandKind.TEXT, "Vuelva al depósito de Ñuñoa\x1b[2J antes de las 18".encode())])
    buzzing = [car.run(0.1).tracker.outputs(car.now)["buzzer"] for _ in range(60)]
    assert buzzing == [True] * 49 + [False] * 11
    pages = {car.run(3).display for _ in range(10)}
    assert pages == {("Vuelva al", "deposito de"), ("Nunoa?[2J antes", "de las 18")}
    car.press("#")
    assert car.display == ("A: sign in", "4.600 -74.080")
    car.press("B")
    assert car.display == ("Lat 4.600000", "Lon -74.080000")
    car.press("C")
    assert car.display == ("Vuelva al", "deposito de")


def test_a_route_shows_its_text_and_destination():
    payload = b"\x02" + struct.pack(">4i", 1, 1, 46_123_400, -740_567_800) + b"Hospital"
    assert Car().run(2, commands=[Command(1, CommandKind.ROUTE, payload)]).display == ("Hospital 4.61234", "-74.05678")


def test_a_command_runs_once_across_a_restart_and_its_repeat_gets_the_same_result():
    car = Car().run(5).run(5, commands=[output(7, 1, 1)]).run(5, commands=[output(8, 1, 0)])
    car.start()
    car.run(
        5, commands=[output(7, 1, 1), output(9, 5, 1), Command(10, 200), Command(11, CommandKind.SET_INTERVAL, b"x")]
    )
    assert car.tracker.outputs(car.now)["1"] is False
    assert car.results() == [
        (7, 0),
        (8, 0),
        (7, 0),
        (9, Result.UNSUPPORTED),
        (10, Result.UNSUPPORTED),
        (11, Result.FAILED),
    ]


def test_the_immobiliser_engages_only_at_a_measured_standstill_also_after_a_restart():
    car = Car().run(5, kmh=2).run(5, commands=[output(1, 0, 1)])
    car.run(5, kmh=0, obd=False, sky=False).run(5, commands=[output(2, 0, 1)])
    car.run(5, obd=True).run(5, commands=[output(3, 0, 1)])
    assert car.results() == [(1, Result.REFUSED), (2, Result.REFUSED), (3, Result.DONE)]
    assert car.tracker.outputs(car.now)["immobiliser"]
    car.start()
    assert not car.run(10, kmh=60).tracker.outputs(car.now)["immobiliser"]
    assert car.run(5, kmh=0).tracker.outputs(car.now)["immobiliser"]


def test_an_interval_for_a_while_ends_in_the_one_set_for_good_and_report_now_reports_now():
    def interval(number, seconds, for_s):
        return Command(number, CommandKind.SET_INTERVAL, struct.pack(">HI", seconds, for_s))

    car = Car().run(3).run(50, commands=[interval(1, 20, 0), interval(2, 2, 7)])
    car.run(30, commands=[Command(3, CommandKind.REPORT_NOW)])
    assert car.report_seconds() == [-1, 4, 6, 8, 10, 30, 50, 70, 71]


def test_sign_in_is_the_servers_to_grant_and_the_pin_is_never_shown_or_stored():
    def check(question):
        is_right = question[0] == Topic.SIGN_IN and read_sign_in(question[1:])[1:] == ("12", "471199")
        return (Verdict.YES, "Conductor Nº 12".encode()) if is_right else (Verdict.NO, b"")

    car = Car().run(2, answer=check)
    car.press("A12#000")
    assert car.display == ("PIN, then #", "***")
    car.press("#")
    assert car.run(1).display == ("Wrong id or PIN", "")
    car.press("A12#471199#")
    car.run(1).start()
    assert car.display[0] == "Conductor No 12" and not any(b"471199" in data for data in car.flash.files.values())

    car.run(2).run(1, channels=set()).press("A#")
    car.press("A12#471199#")
    assert car.run(21).display == ("No network", "")
    car.start()
    signed_out = [body for body in car.run(3, channels={"udp"}).bodies(Kind.QUESTION) if body[0] == Topic.SIGN_OUT]
    assert [int.from_bytes(body[1:]) for body in signed_out] == [NOON_MS + 7000]


def test_the_panic_button_comes_before_typing_and_makes_no_sound():
    car = Car().run(2)
    car.press("A12#47")
    car.run(0.3, pins={"panic": True}, commands=[Command(1, CommandKind.TEXT, b"On our way")])
    assert car.levels() == [("panic", 1)] and not car.tracker.outputs(car.now)["buzzer"]
    assert car.display == ("On our way", "")
