import contextlib
import errno

from firmware_ref.store.black_box import BlackBox
from firmware_ref.store.flash import Folder
from firmware_ref.store.notebook import Notebook
from firmware_ref.store.outbox import Outbox
from firmware_ref.store.slots import Slots
from schemas.bodies import Alarm, Report
from tests.firmware_ref.units import NOON_MS, Car, MemoryFlash, PowerCut

MIB = 2**20


def report(number):
    return Report(number * 1000, 4.6, -74.08, 50, trace_kmh=[50] * 6)


def waiting(outbox):
    return [int.from_bytes(queued.record[:4]) for queued in outbox.reports.waiting()]


def test_a_power_cut_at_any_byte_loses_only_the_record_being_written(monkeypatch):
    monkeypatch.setattr("firmware_ref.store.log.SEGMENT_BYTES", 150)

    def work(flash, kept, acked):
        outbox = Outbox(flash, MIB)
        for number in range(1, 13):
            outbox.add_report(0, report(number))
            kept.append(number)
            if number % 5 == 0:
                outbox.add_alarm(0, Alarm(number, 1))
                kept.append(-number)
            if number in (4, 8):
                acked += waiting(outbox)[:4]
                outbox.reports.done([queued.place for queued in outbox.reports.waiting()][:4])

    whole = MemoryFlash()
    work(whole, [], [])
    for cut in range(whole.written + 1):
        flash, kept, acked = MemoryFlash(cut), [], []
        with contextlib.suppress(PowerCut):
            work(flash, kept, acked)
        flash.bytes_left = None
        Outbox(flash, MIB).add_report(0, report(99))
        after = Outbox(flash, MIB)
        found = {*waiting(after), *(-alarm.time_ms for _, alarm in after.alarms.values())}
        assert {*kept, 99} - set(acked) <= found <= {*kept, 99}, cut


def test_no_nonce_repeats_after_a_power_cut_at_any_byte_even_with_no_randomness(monkeypatch):
    monkeypatch.setattr("random.Random.randbytes", lambda self, count: bytes(count))
    for cut in range(260):
        car = Car().run(1)
        car.flash.bytes_left = cut
        with contextlib.suppress(PowerCut):
            car.start()
            car.run(12)
        assert car.flash.bytes_left == 0
        car.flash.bytes_left = None
        car.start()
        car.run(2)
        assert len(set(car.nonces)) == len(car.nonces) > 3


def test_the_notebook_is_as_before_or_as_after_whatever_byte_the_power_goes_at():
    for cut in range(30):
        flash = MemoryFlash()
        Notebook(flash, "state").save(a=1, b=1)
        flash.bytes_left = cut
        with contextlib.suppress(PowerCut):
            Notebook(flash, "state").save(a=2, b=2)
        after = Notebook(flash, "state")
        assert (after.get("a"), after.get("b")) == ((2, 2) if cut >= 6 + len('{"a":2,"b":2}') else (1, 1))


def test_an_install_cut_at_any_byte_leaves_the_running_program():
    for cut in range(420):
        flash = MemoryFlash()
        slots = Slots(flash)
        slots.install(2, b"second", 1)
        slots.confirm()
        flash.bytes_left, expected = cut, b"second"
        with contextlib.suppress(PowerCut):
            slots.install(3, b"third", 2)
            expected = b"third"
        flash.bytes_left = None
        assert flash.read(Slots(flash).choose(1)) == expected
    assert expected == b"third"


def test_rot_costs_one_record_and_erased_or_zeroed_flash_is_no_record(tmp_path):
    outbox = Outbox(Folder(str(tmp_path)), MIB)
    for number in range(1, 6):
        outbox.add_report(0, report(number))
    [file] = tmp_path.iterdir()
    data = bytearray(file.read_bytes())
    data[46 * 2] ^= 0x10
    file.write_bytes(data + bytes(100) + b"\xff" * 100)
    assert waiting(Outbox(Folder(str(tmp_path)), MIB)) == [1, 2, 4, 5]


def test_a_full_store_drops_the_oldest_positions_and_no_alarm():
    flash = MemoryFlash()
    outbox = Outbox(flash, 100_000)
    for number in range(1, 5001):
        outbox.add_report(0, report(number))
        if number % 100 == 1:
            outbox.add_alarm(0, Alarm(number, 1))
        assert sum(flash.sizes().values()) <= 100_000
    after = Outbox(flash, 100_000)
    assert waiting(after) == list(range(waiting(after)[0], 5001)) and len(waiting(after)) > 1400
    assert [alarm.time_ms for _, alarm in after.alarms.values()] == list(range(1, 5001, 100))


def test_a_month_fits_the_default_budgets():
    flash, day = MemoryFlash(), 86_400
    outbox, black_box = Outbox(flash, 32 * MIB), BlackBox(flash)
    for second in range(day):
        black_box.add_speed(0, second * 1000, 50)
        if second % 5 == 0:
            outbox.add_report(0, report(second))
    used = {name: sum(size for file, size in flash.sizes().items() if name in file) for name in ("reports", "speeds")}
    assert used == {"reports": 46 * day // 5, "speeds": 83 * day // 60}
    assert 31 * used["reports"] < 32 * MIB and 31 * used["speeds"] < 4 * MIB


def test_an_hour_on_line_writes_once_a_report_and_once_a_minute_and_leaves_nothing_to_send_again():
    car = Car().run(60, kmh=50)
    before = car.flash.writes
    car.run(3600, step_ms=1000)
    assert car.flash.writes - before == 720 + 60
    car.heard.clear()
    car.start()
    assert len(car.run(0.5).reports()) <= 2


def test_an_alarm_goes_out_even_if_the_flash_is_dead():
    car = Car().run(2)
    car.flash.error = OSError(errno.EIO, "dead")
    car.run(2, pins={"panic": True})
    assert car.levels() == [("panic", 1)]


def test_a_full_file_system_gives_up_old_positions_for_an_alarm():
    class Small(MemoryFlash):
        def append(self, name, data):
            if sum(self.sizes().values()) + len(data) > 46 * 800:
                raise OSError(errno.ENOSPC, "full")
            super().append(name, data)

    flash = Small()
    outbox = Outbox(flash, MIB)
    for number in range(800):
        outbox.add_report(0, report(number))
    outbox.add_alarm(0, Alarm(NOON_MS, 1))
    after = Outbox(flash, MIB)
    assert (len(after.alarms), waiting(after)) == (1, list(range(356, 800)))
