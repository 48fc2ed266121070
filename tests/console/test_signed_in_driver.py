import pytest

from schemas.times import now_ms, rfc3339

VEHICLE = {"make": "Fiat", "model": "Cronos", "year": 2024, "color": "negro", "vehicle_type": "auto"}


@pytest.fixture(scope="module")
def mode():
    return "embedded"


def test_an_alarm_and_the_police_form_name_who_is_signed_in_and_otherwise_the_usual_driver(service):
    unit, now = service.register(plate="AB123CD", driver="Driver 1", **VEHICLE), now_ms()
    service.api.post("/api/v1/drivers", json={"id": "2", "name": "Driver 2"}).raise_for_status()
    shift = {"driver": "2", "since": rfc3339(now - 60_000)}
    service.api.put(f"/api/v1/devices/{unit.id}/driver", json=shift).raise_for_status()
    alarms = [{"time": rfc3339(now - 120_000), "kind": "case_opened"}, {"time": rfc3339(now), "kind": "panic"}]
    unit.post(alarms=alarms, positions=[{"time": rfc3339(now), "lat": -34.6, "lon": -58.4}]).raise_for_status()
    assert [(a["kind"], a["driver"]) for a in unit.listed("alarms")] == [
        ("case_opened", "Driver 1"),
        ("panic", "Driver 2"),
    ]
    declared = service.api.post(
        f"/api/v1/devices/{unit.id}/e911", json={"aboard": True, "operator_phone": "1144445555"}
    )
    assert "Conductor: Driver 2" in declared.text, declared.text
