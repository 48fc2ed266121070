import pytest

from tests.processors.alarms.test_lifecycle import follow, report


@pytest.mark.parametrize("kind", ["medical_emergency", "police_emergency"])
def test_an_emergency_after_a_minutes_pause_is_a_new_alarm(kind):
    changes, _ = follow(report(kind, 0), report(kind, 60), report(kind, 121))
    assert changes == [(1, "raised", 1), (1, "updated", 1), (2, "raised", 1)]
