from processors.unit_harsh import first_of_each
from schemas.events import Event, EventType


def test_one_manoeuvre_in_several_records_is_one_event():
    brakes = [
        Event(unit, ms, EventType.HARSH_BRAKING) for unit, ms in [(1, 2000), (1, 0), (1, 900), (2, 900), (1, 5001)]
    ]
    found = first_of_each([*brakes, Event(1, 1000, EventType.HARSH_ACCELERATION)])
    assert [event.key[:3] for event in found] == [(1, 0, 10), (2, 900, 10), (1, 1000, 20), (1, 5001, 10)]
