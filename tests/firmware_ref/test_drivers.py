import asyncio
import contextlib
import os
import signal
from types import SimpleNamespace

import pytest

from firmware_ref.config import ConfigError, read_config
from firmware_ref.drivers.hardening import harden
from firmware_ref.drivers.health import Health, feed_watchdog
from firmware_ref.drivers.links import UdpLink
from firmware_ref.drivers.modem import Modem, ModemError
from firmware_ref.drivers.mpu6050 import Mpu6050
from firmware_ref.drivers.obd import Obd
from firmware_ref.drivers.pins import Pin
from firmware_ref.drivers.serial import modem_port
from firmware_ref.drivers.streams import ModemNetwork
from loadtest.vehicle.chip import EmulatedChip
from loadtest.vehicle.modem import EmulatedModem
from loadtest.vehicle.road import Road, made_up_drive
from loadtest.vehicle.terminal import Terminal
from schemas.bodies import Command, CommandKind
from schemas.questions import AXES
from tests.firmware_ref.units import Car, config_text


def make(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def test_radios_and_logins_are_turned_off_under_a_fake_root_and_again_when_they_return(tmp_path):
    radios = {
        f"sys/class/rfkill/rfkill{n}/type": f"{kind}\n" for n, kind in enumerate(["wlan", "bluetooth", "wwan", "nfc"])
    }
    make(tmp_path, radios | {name.replace("type", "soft"): "0\n" for name in radios})
    make(tmp_path, {"etc/init.d/S50dropbear": "", "etc/init.d/networking": "", "lib/systemd/system/ssh.socket": ""})
    make(tmp_path, {"etc/systemd/system/other.service": "", "etc/inetd.conf": "telnet stream tcp\ntime stream tcp\n"})
    for pid, name, line in [
        (7, "sshd", "/usr/sbin/sshd\0-D"),
        (8, "busybox", "busybox\0telnetd"),
        (9, "vi", "vi\0sshd"),
    ]:
        make(tmp_path, {f"proc/{pid}/comm": f"{name}\n", f"proc/{pid}/cmdline": line})
    for script in (tmp_path / "etc/init.d").iterdir():
        script.chmod(0o755)
    killed = []
    harden(str(tmp_path), ["bluetooth"], lambda *signalled: killed.append(signalled))

    assert [(tmp_path / name.replace("type", "soft")).read_text()[0] for name in radios] == ["1", "0", "0", "1"]
    assert killed == [(7, signal.SIGKILL), (8, signal.SIGKILL)]
    assert [(tmp_path / "etc/init.d" / name).stat().st_mode & 0o777 for name in ("S50dropbear", "networking")] == [
        0o644,
        0o755,
    ]
    assert os.readlink(tmp_path / "etc/systemd/system/ssh.socket") == "/dev/null"
    assert (tmp_path / "etc/inetd.conf").read_text() == "#telnet stream tcp\ntime stream tcp\n"
    make(tmp_path, {"sys/class/rfkill/rfkill0/soft": "0"})
    assert harden(str(tmp_path), ["bluetooth"], lambda *_: None) == [
        "blocked wlan",
        "signalled sshd",
        "signalled telnetd",
    ]


def test_under_a_fake_root_no_real_process_is_signalled(tmp_path, monkeypatch):
    make(tmp_path, {"proc/7/comm": "sshd", "proc/7/cmdline": "sshd"})
    monkeypatch.setattr(os, "kill", lambda *_: pytest.fail("a real process was signalled"))
    assert harden(str(tmp_path), []) == []


def test_the_modems_ports_are_found_by_interface_when_another_adapter_came_first(tmp_path):
    for number, (device, vendor, interface) in enumerate([("1-1", "0403", 2), *(("1-2", "2c7c", n) for n in range(4))]):
        usb = f"sys/devices/{device}"
        make(tmp_path, {f"{usb}/idVendor": f"{vendor}\n", f"{usb}/{interface}/bInterfaceNumber": f"0{interface}\n"})
        make(tmp_path, {f"{usb}/{interface}/tty/x": "", f"sys/class/tty/ttyUSB{number}/x": ""})
        (tmp_path / f"sys/class/tty/ttyUSB{number}/device").symlink_to(tmp_path / usb / str(interface) / "tty")
    assert [modem_port(n, str(tmp_path)) for n in (1, 2)] == [f"{tmp_path}/dev/ttyUSB2", f"{tmp_path}/dev/ttyUSB3"]


def test_an_inverted_output_starts_inactive_and_a_missing_input_is_unknown(tmp_path):
    make(tmp_path, {"gpio5/value": "1\n"})
    Pin("!5", is_output=True, gpio=str(tmp_path)).set(True)
    assert [(tmp_path / "gpio5" / name).read_text() for name in ("direction", "value")] == ["high", "0\n"]
    assert (Pin("!5", gpio=str(tmp_path)).is_active(), Pin(6, gpio=str(tmp_path)).is_active()) == (True, None)
    assert (tmp_path / "export").read_text() == "6"


async def test_the_watchdog_is_fed_only_while_every_task_is_alive(tmp_path):
    file, health, stopping = tmp_path / "watchdog", Health(), asyncio.Event()
    file.touch()
    health.beat("tick", 1000)
    feeding = asyncio.create_task(feed_watchdog(str(file), health, stopping))
    await asyncio.sleep(0)
    health.beat("modem", -1)
    await asyncio.sleep(1.1)
    assert file.read_text() == "."
    stopping.set()
    feeding.cancel()
    await asyncio.wait([feeding])
    assert file.read_text() == ".V"
    with pytest.raises(RuntimeError, match="stuck: modem"):
        await feed_watchdog(None, health, stopping)


async def test_an_answer_that_comes_after_its_timeout_is_not_taken_for_the_next_commands():
    answers = {b"AT+CMEE?": b"\r\n+CMEE: 1\r\n\r\nOK\r\n", b"AT+QGPS=1": b"\r\n+CME ERROR: 504\r\n"}
    late = [b"\r\nOK\r\n"]

    def answer(data):
        for command in answers.keys() & set(data.strip(b"\x1b").split(b"\r")):
            terminal.write((late.pop() if late else b"") + answers[command])

    terminal = Terminal(answer)
    modem = Modem(terminal.path, Health())
    for command, cause in (("AT+SLOW", "no answer"), ("AT+QGPS=1", "out of step")):
        with pytest.raises(ModemError, match=cause):
            await modem.command(command, 0.05)
    assert (await modem.command("AT+QGPS=1")).code == 504
    terminal.close()


async def test_the_accelerometer_is_woken_at_16_g_and_an_overflow_never_shifts_its_axes():
    emulated = EmulatedChip()
    chip = await asyncio.to_thread(Mpu6050, emulated.terminal.path, 0x68, 100)
    await asyncio.to_thread(chip.samples)
    emulated._sampled_at -= 3
    assert await asyncio.to_thread(chip.samples) == b""
    await asyncio.sleep(0.1)
    emulated.strike(0, 42.4)
    await asyncio.sleep(0.3)
    samples = list(AXES.iter_unpack(await asyncio.to_thread(chip.samples)))
    assert {round(z / 2048) for _, _, z in samples} == {1} and [round(y / 2048) for _, y, _ in samples if y > 1000] == [
        12
    ] * 10
    chip.close()
    emulated.terminal.close()


async def test_a_call_that_rings_off_is_not_taken_for_the_answer_to_a_command():
    terminal = Terminal(lambda _: terminal.write(b"\r\nRING\r\n\r\nNO CARRIER\r\n\r\n+CEREG: 0,1\r\n\r\nOK\r\n"))
    assert (await Modem(terminal.path, Health()).command("AT+CEREG?"))[:2] == ("OK", ["+CEREG: 0,1"])
    terminal.close()


async def test_a_modem_that_restarts_while_it_is_set_up_is_set_up_from_the_beginning():
    heard = []

    def answer(data):
        heard.append(data.strip())
        terminal.write(b"\r\nRDY\r\n" if len(heard) == 4 else b"\r\nOK\r\n")

    terminal = Terminal(answer)
    modem = Modem(terminal.path, Health())
    running = asyncio.create_task(modem.run(lambda: False))
    while not modem.is_ready:
        await asyncio.sleep(0.01)
    running.cancel()
    terminal.close()
    assert heard.count(b"ATE0") == 2


async def test_the_vehicles_bus_is_left_asleep_while_the_ignition_wire_is_off():
    heard, tracker = [], Car().tracker
    terminal = Terminal(lambda data: heard.append(data) or terminal.write(b"OK\r>"))
    tracker.vehicle.wired_ignition = False
    running = asyncio.create_task(Obd(terminal.path, 38_400, Health()).run(tracker))
    await asyncio.sleep(2.2)
    assert b"010D\r" not in heard
    tracker.vehicle.wired_ignition = True
    async with asyncio.timeout(60):
        while b"010D\r" not in heard:
            await asyncio.sleep(0.05)
    running.cancel()
    terminal.close()


@pytest.mark.parametrize(
    "setting", [{"imu_hz": 100.0}, {"i2c_address": 104.0}, {"inputs": {"panic": None}}, {"udp": "a..b:5700"}]
)
def test_a_setting_that_a_driver_could_not_use_is_refused_by_name(setting):
    with pytest.raises(ConfigError, match=f"^{next(iter(setting))}: expected"):
        read_config(config_text(**setting))


async def test_a_text_waits_for_no_activation_of_data_that_has_not_begun():
    emulated = EmulatedModem(Road(made_up_drive(5)), lambda *_: None)
    emulated.has_data = False
    modem = Modem(emulated.at.path, Health())
    network = ModemNetwork(modem, read_config(config_text())[0])
    await modem.command("ATE0")
    modem.is_ready = True

    async def keep_connecting(udp):
        while True:
            with contextlib.suppress(ModemError):
                await network.connect("127.0.0.1", 1, udp=udp)

    links = [asyncio.create_task(keep_connecting(udp)) for udp in (True, False)]
    waited_for = []
    for _ in range(20):
        emulated.commands.clear()
        await modem.send_sms("+571", "Help")
        heard = list(emulated.commands)
        waited_for += heard[heard.index("AT+CMGF=1") : heard.index('AT+CMGS="+571"')]
        await modem.command("AT")
    for link in links:
        link.cancel()
    await modem.command("AT")
    emulated.close()
    assert not {"AT+QIACT=1", "AT+QIDEACT=1"} & set(waited_for)


async def test_acks_that_the_modem_hands_over_in_one_read_all_count():
    car = Car().run(1)
    acks = [car.ack(bytes(12) + bytes([n]) * 12, [Command(n, CommandKind.TEXT, b"x" * n)]) for n in range(3)]
    reads, heard = asyncio.Queue(), []
    reads.put_nowait(b"".join(acks))

    async def nothing(_):
        await asyncio.sleep(0)

    async def connect(*_, udp):
        return SimpleNamespace(read=reads.get, send=nothing)

    await UdpLink(SimpleNamespace(connect=connect), "127.0.0.1:1", heard.append).send(b"frame")
    assert heard == acks
