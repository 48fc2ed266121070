"""The zipapp on emulated hardware against a real service, for what the scripted day leaves out."""

import asyncio
import contextlib
import os
import ssl
import subprocess
import sys
import time

import pytest

from loadtest.vehicle.board import VIN, Board, switched_on
from loadtest.vehicle.road import Road, made_up_drive
from loadtest.vehicle.terminal import Terminal


@pytest.fixture(scope="module")
def mode():
    return "embedded"


async def until(board, holds):
    deadline = time.monotonic() + 90
    while not (found := await asyncio.to_thread(holds)):
        assert time.monotonic() < deadline, board.log
        await asyncio.sleep(0.1)
    return found


def board_for(service, folder, **settings):
    unit, road = service.register(vin=VIN), Road(made_up_drive(600))
    road.target_kmh = road.kmh = 45
    usual = {"udp": "{}:{}".format(*service.udp), "interval_s": 1, "ack_timeout_s": 1, "max_backoff_s": 1}
    return unit, Board(folder, road, unit.answer, usual | settings)


def fixes(unit):
    return [own for own in unit.positions() if own["lat"]]


@contextlib.asynccontextmanager
async def tls_proxy(folder, port):
    files = [folder / "proxy.pem", folder / "proxy.key"]
    subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1"]
    new_key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    subprocess.run(
        ["openssl", "req", "-x509", *new_key, *subject, "-out", files[0], "-keyout", files[1]],
        check=True,
        capture_output=True,
    )
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(*files)

    async def pump(reader, writer):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            while data := await reader.read(4096):
                writer.write(data)

    async def serve(reader, writer):
        inner = await asyncio.open_connection("127.0.0.1", port)
        await asyncio.gather(pump(reader, inner[1]), pump(inner[0], writer))

    async with await asyncio.start_server(serve, "127.0.0.1", 0, ssl=context) as server:
        yield {"http": f"https://127.0.0.1:{server.sockets[0].getsockname()[1]}", "ca_file": str(files[0])}


async def test_https_through_the_modem_when_udp_is_blocked_with_qgpsloc_an_old_bus_and_a_hung_modem(service, tmp_path):
    async with tls_proxy(tmp_path, service.running["ports"]["http"]) as https:
        unit, board = board_for(service, tmp_path, data="modem", **https)
        board.modem.passes_udp = board.modem.sends_nmea = board.adapter.is_can = False
        board.adapter.vin = "WVWZZZ1JZXW000001"
        async with switched_on(board):
            found = await until(board, lambda: fixes(unit))
            assert (found[0]["lon"], found[0]["speed_kmh"], found[0]["satellites"]) == (-74.08, 45, 9)
            [alarm] = await until(board, lambda: unit.listed("device-alarms"))
            assert (alarm["kind"], alarm["level"]) == ("vin_mismatch", 1)
            board.modem.is_hung = True
            await until(board, lambda: "AT+CFUN=1,1" in board.modem.commands)
            count = len(unit.positions())
            await until(board, lambda: len(unit.positions()) > count + 3)
    assert board.log.count("started version") == 1


async def test_the_hosts_sockets_a_handhelds_visit_hardening_and_sleep(service, tmp_path):
    ends = [Terminal(lambda data: ends[1].write(data)), Terminal(lambda data: ends[0].write(data))]
    radio = tmp_path / "root/sys/class/rfkill/rfkill0"
    radio.mkdir(parents=True)
    (radio / "type").write_text("wlan")
    (radio / "soft").write_text("0")
    settings = {"handheld_port": ends[0].path, "harden": str(tmp_path / "root"), "suspend": str(tmp_path / "state")}
    unit, board = board_for(service, tmp_path, udp=None, http=service.running["http"], **settings)
    async with switched_on(board):
        await until(board, lambda: fixes(unit))
        assert (radio / "soft").read_text() == "1" and "." in (tmp_path / "watchdog").read_text()
        assert not [command for command in board.modem.commands if "QIOPEN" in command]

        code = service.api.post(f"/api/v1/devices/{unit.id}/service-codes").json()["code"]
        arguments = ["handheld", ends[1].path, "--code", code, "--write", "seal=A-17"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        handheld = await asyncio.create_subprocess_exec(sys.executable, "-m", "firmware_ref", *arguments, **pipes)
        await until(board, lambda: "Handheld PIN" in board.display)
        shown, _ = await handheld.communicate(board.display.split("\n")[1].encode() + os.linesep.encode())
        assert f"<vin>{VIN}</vin>" in shown.decode() and "<service><seal>A-17</seal></service>" in shown.decode()

        board.set_input("battery", 4)
        board.set_input("external_power", 0)
        await until(board, (tmp_path / "state").exists)
        assert not board.modem.has_radio
        board.set_input("external_power", 1)
        await until(board, lambda: board.modem.has_radio and len(unit.listed("device-alarms")) == 2)
    assert [(a["kind"], a["level"]) for a in unit.listed("device-alarms")] == [
        ("power_lost", 1),
        ("battery_drained", 1),
    ]
    for end in ends:
        end.close()
