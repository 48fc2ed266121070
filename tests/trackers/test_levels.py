import pytest

from ingest.trackers.levels import Level


def alarms(readings):
    level = Level()
    return [minute for minute, on in readings if level.begins(minute * 60_000, bool(on))]


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_an_input_that_stays_on_for_a_day_is_one_alarm_and_a_resend_is_none(order):
    readings = [(minute, minute >= 10) for minute in range(1500)][::order]
    assert alarms(readings + readings) == [10 if order == 1 else 1499]


def test_an_input_that_goes_off_and_on_again_is_another_alarm():
    readings = list(enumerate([1, 1, 0, 1, 1, 1, 0, 0, 1]))
    assert alarms(readings + readings) == [0, 3, 8]


def test_after_hours_of_silence_it_is_news_again():
    assert alarms([(0, 1), (100, 1), (400, 1), (401, 1)]) == [0, 400]
