from xml.etree import ElementTree

import pytest

from firmware_ref.technician import Visit, VisitError, write_request
from schemas.service_codes import issue
from tests.firmware_ref.units import KEY, NOON_MS, Car

TOMORROW_S = NOON_MS // 1000 + 86_400


def visit(car, code=None, pin=None, wire=None):
    def exchange(line):
        answer = b"".join(car.tracker.handheld.receive_data(car.now, bytes([b]), False) for b in f"{line}\r\n".encode())
        ([] if wire is None else wire).extend([line, answer.decode()])
        return answer.decode()

    return Visit(exchange, code or issue(KEY, TOMORROW_S, 1), lambda: pin or car.display[1])


def test_a_visit_writes_service_data_that_outlives_a_restart_and_nothing_crosses_in_clear():
    car, wire, notes = Car().run(2), [], "Cambió <filtro> & aceite"
    first = visit(car, issue(KEY, TOMORROW_S, 1).lower().replace("-", " "), wire=wire)
    first.request(write_request({"notes": notes, "odometer_km": "120345"}))
    assert first.request("<close/>") == "<closed/>" and not any("120345" in line or "<" in line for line in wire)
    with pytest.raises(VisitError, match="out of turn"):
        first.request("<read/>")
    car.start()
    data = ElementTree.fromstring(visit(car.run(2), issue(KEY, TOMORROW_S, 2)).request("<read/>"))
    assert [data.findtext(path) for path in ("service/notes", "service/odometer_km", "status/firmware")] == [
        notes,
        "120345",
        "1",
    ]


@pytest.mark.parametrize(
    ("xml", "reason"),
    [
        ("<write><seal>1</seal><interval_s>9</interval_s></write>", "not_writable"),
        ("<write><tampered/></write>", "not_writable"),
        ('<command kind="set_output"/>', "unknown_request"),
        (f"<write><notes>{'x' * 201}</notes></write>", "too_long"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><read/>', "not_xml"),
        ("<read>", "not_xml"),
    ],
)
def test_a_handheld_can_change_nothing_but_service_data(xml, reason):
    car = Car().run(2)
    session, before = visit(car), car.flash.sizes()
    assert (session.request(xml), car.flash.sizes()) == (f'<error reason="{reason}"/>', before)


def test_a_code_opens_its_own_unit_once_and_before_it_expires():
    car = Car().run(2)
    visit(car)
    car.start()
    car.run(2)
    for code, cause in [
        (None, "code used"),
        (issue(KEY, NOON_MS // 1000, 2), "code expired"),
        (issue(bytes(64), TOMORROW_S, 3), "wrong code"),
    ]:
        with pytest.raises(VisitError, match=cause):
            visit(car, code)


def test_three_wrong_pins_lock_it_for_five_minutes():
    car = Car().run(2)
    for cause in ["wrong pin"] * 3 + ["locked"]:
        with pytest.raises(VisitError, match=cause):
            visit(car, pin="x")
    assert visit(car.run(301, 1000)).request("<close/>") == "<closed/>"


def test_a_line_played_back_ends_the_session():
    car, wire = Car().run(2), []
    visit(car, wire=wire).request(write_request({"seal": "1"}))
    assert (
        car.tracker.handheld.receive_data(car.now, f"{wire[-2]}\n".encode() * 2, False)
        == b"ERROR garbled\nERROR out_of_turn\n"
    )
