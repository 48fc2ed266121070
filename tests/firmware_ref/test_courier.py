import base64
import errno
import itertools

from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from firmware_ref.codecs.gnss import Fix
from firmware_ref.logic.clock import ROLLOVER_MS
from schemas.bodies import AlarmKind, Command, CommandKind, read_alarm
from schemas.frame import Kind, unseal
from tests.firmware_ref.units import KEY, NOON_MS, Car


def test_it_tries_twice_on_udp_twice_on_http_and_then_backs_off_with_jitter():
    car = Car().run(4)
    car.tries.clear()
    car.run(3000, channels=set())
    start = car.tries[0][0]
    assert [(round(at - start), channel) for at, channel, _ in car.tries[:4]] == [
        (0, "udp"), (5, "udp"), (10, "http"), (25, "http"),
    ]  # fmt: skip
    assert [channel for _, channel, _ in car.tries[4:12]] == ["udp", "udp", "http", "http"] * 2
    rests = [after[0] - before[0] - 15 for before, after in zip(car.tries[3::4], car.tries[4::4], strict=False)]
    for rest, longest in zip(rests, [10, 20, 40, 80, 160, *[300] * 20], strict=False):
        assert longest / 2 <= rest <= longest + 0.2
    assert len({round(rest) for rest in rests[5:]}) > 3


def test_with_udp_blocked_it_stays_on_http_and_tries_udp_again_after_ten_minutes():
    car = Car().run(700, channels={"http"})
    assert [round(at) for at, channel, _ in car.tries if channel == "udp"] == [0, 5, 620, 625]
    assert len(set(car.report_seconds())) == 141
    assert car.levels() == []


def test_on_reconnection_come_alarms_the_live_position_the_backlog_and_last_network_regained():
    car = Car().run(2)
    car.run(500, channels=set())
    car.run(1, pins={"case_open": True})
    car.run(1, pins={"case_open": True, "panic": True})
    car.run(60)
    car.heard.clear()
    while not car.heard:
        car.run(0.1, channels={"udp"})
    regained_s = (car.time_ms - NOON_MS) / 1000
    car.run(2)
    order = [kind for kind, _ in car.heard if kind in (Kind.ALARMS, Kind.REPORTS)]
    assert [kind for kind, _ in itertools.groupby(order)][:3] == [Kind.ALARMS, Kind.REPORTS, Kind.ALARMS]
    assert order[:6] == [Kind.ALARMS, *[Kind.REPORTS] * 5]
    assert car.levels() == [("panic", 1), ("case_opened", 1), ("network_regained", 3)]
    live, *backlog = car.report_seconds()[:100]
    assert regained_s - live < 6 and backlog == list(range(4, 499, 5))


def test_network_regained_outlives_a_restart_and_a_short_gap_raises_none():
    car = Car().run(2).run(45, channels=set()).run(30, channels={"udp"})
    assert car.levels() == []
    car.run(100, channels=set()).start()
    assert car.run(5, channels={"udp"}).levels() == [("network_regained", 3)]


def test_only_level_1_goes_by_sms_once_and_it_still_goes_by_data_later():
    car = Car(sms_number="+5700").run(2)
    car.run(5, channels=set(), pins={"external_power": False})
    car.run(30, pins={"panic": True, "external_power": True}, sms_works=False)
    assert car.texts == []
    car.run(40, sms_works=True, pins={}).start()
    [(number, text)] = car.run(60).texts
    _, body = unseal(ChaCha20Poly1305(KEY[:32]), base64.b64decode(text.removeprefix("RASTRO ")))
    assert number == "+5700" and len(text) <= 160
    assert car.run(60, channels={"udp"}).alarms()[0] == read_alarm(body[1:])
    assert car.levels() == [("panic", 1), ("power_lost", 3), ("network_regained", 3)]


def test_a_panic_does_not_wait_for_a_back_off():
    car = Car().run(2).run(2000, channels=set())
    while car.tracker.channels.rest_until - car.now < 100_000:
        car.run(1)
    assert car.run(0.3, channels={"udp"}, pins={"panic": True}).levels() == [("panic", 1)]


def test_a_forged_or_replayed_ack_frees_nothing_and_commands_nothing():
    car = Car().run(2)
    tracker, text = car.tracker, [Command(1, CommandKind.TEXT, b"Stop")]
    [first] = tracker.advance(car.now + 4000)
    ack = car.ack(first.frame, text)
    for wrong in (ack[:-1] + bytes([ack[-1] ^ 1]), first.frame, b"", car.ack(first.frame[:12] + bytes(12), text)):
        tracker.on_frame(car.now + 4000, wrong)
    assert len(list(tracker.outbox.reports.waiting())) == 1
    tracker.on_frame(car.now + 4000, car.ack(first.frame))
    tracker.on_frame(car.now + 4000, ack)
    assert (list(tracker.outbox.reports.waiting()), car.display[0]) == ([], "A: sign in")


def test_an_ack_that_comes_after_the_timeout_still_counts():
    car = Car(interval_s=100).run(2)
    car.tracker.on_pins(car.now, {"case_open": True}, 100)
    car.tracker.on_pins(car.now + 400, {"case_open": True}, 100)
    [first], [second] = car.tracker.advance(car.now + 400), car.tracker.advance(car.now + 6000)
    car.tracker.on_frame(car.now + 7000, car.ack(first.frame))
    assert first.nonce != second.nonce and car.tracker.outbox.alarms == {}


def test_what_happened_with_no_clock_is_dated_rightly_once_the_server_or_the_sky_returns():
    for comeback in ({"channels": {"udp"}}, {"sky": True}):
        car = Car().run(20, sky=False, channels=set(), kmh=30)
        car.run(1, pins={"panic": True}).run(70, pins={}, **comeback).start()
        car.run(1, channels={"udp"})
        assert car.alarms()[0].time_ms == NOON_MS + 20_200
        assert sorted(set(car.report_seconds()))[:5] == [-1, 4, 9, 14, 19]


def test_a_record_from_a_start_that_never_knew_the_time_is_not_given_one():
    car = Car().run(1, sky=False, channels=set(), pins={"panic": True})
    car.start()
    assert car.run(2, pins={}, sky=True, channels={"udp"}).alarms()[0].time_ms == 20_200


def test_a_week_rollover_is_repaired_and_gnss_time_far_from_the_servers_is_not_believed():
    car = Car()
    car.tracker.on_fix(1000, Fix(NOON_MS - ROLLOVER_MS, 4.6, -74))
    assert car.tracker.clock.stamp(1000) == (0, NOON_MS)
    car = Car().run(2, sky=False)
    for second in range(20):
        car.run(1).tracker.on_fix(car.now, Fix(car.time_ms + 86_400_000 + second, 4.6, -74, 0))
    assert car.tracker.clock.stamp(car.now) == (0, car.time_ms)
    assert car.reports()["lat"][-1] == 46_000_000 and AlarmKind.GNSS_LOST not in [a.kind for a in car.alarms()]


def test_a_link_slower_than_the_reports_still_carries_results_the_backlog_and_network_regained():
    car = Car(udp=None, interval_s=1).run(2).run(100, channels=set())
    car.run(100, channels={"http"}, delay_ms=1500, commands=[Command(1, CommandKind.TEXT, b"Stop")])
    assert set(car.report_seconds()) >= set(range(190))
    assert (car.results(), car.levels()) == ([(1, 0)], [("network_regained", 3)])


def test_with_a_flash_that_takes_nothing_the_live_position_still_goes():
    car = Car().run(2)
    car.flash.error = OSError(errno.EROFS, "Read-only file system")
    assert car.run(15).report_seconds() == [-1, 4, 9, 14]


def test_a_contact_that_keeps_failing_is_tried_less_often_until_the_next_accident():
    texts, tried = Car().tracker.texts, []
    texts.tell(["+571"], "CRASH")
    for second in range(1800):
        if text := texts.due(second * 1000, False):
            tried.append(second)
            texts.sent(second * 1000, text, False)
    assert tried == [*range(0, 600, 15), 1185, 1785]
    texts.tell(["+571"], "ROLL-OVER")
    assert texts.due(1_800_000, False).number == "+571"
