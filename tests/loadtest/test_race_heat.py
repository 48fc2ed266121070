import sys
from pathlib import Path

import pytest

from loadtest.race.plan import Batching, Plan
from loadtest.race.release import Java, Release
from loadtest.race.run import rastro_heat
from loadtest.race.traccar_process import TraccarProcess
from loadtest.run import Setup
from schemas.errors import Unavailable

LISTENER = """
import os, socket, sys, time, xml.etree.ElementTree as ET
print(sorted(name for name in os.environ if name.startswith(("CONFIG_", "JAVA_"))), flush=True)
entries = {entry.get("key"): entry.text for entry in ET.parse(sys.argv[-1]).getroot()}
server = socket.create_server((entries["teltonika.address"], int(entries["teltonika.port"])))
time.sleep(60)
"""


def stand_in(folder, source):
    program = folder / "java"
    program.write_text(f"#!{sys.executable}\n{source}")
    program.chmod(0o755)
    release = Release(Path("/opt/traccar"), "6.14.5")
    return TraccarProcess(release, Java(program, "21"), folder, "postgresql://u:p@127.0.0.1/d", Batching())


async def test_the_process_gets_none_of_our_variables_and_ends_when_told(tmp_path, monkeypatch):
    monkeypatch.setenv("CONFIG_USE_ENVIRONMENT_VARIABLES", "true")
    monkeypatch.setenv("JAVA_TOOL_OPTIONS", "-Xint")
    traccar = stand_in(tmp_path, LISTENER)
    try:
        await traccar.ready()
    finally:
        traccar.stop()
    assert ((tmp_path / "traccar.log").read_text(), traccar.process.is_running()) == ("[]\n", False)


async def test_a_socket_on_an_address_that_was_not_configured_ends_the_race(tmp_path):
    traccar = stand_in(tmp_path, LISTENER.replace('entries["teltonika.address"]', '"127.0.0.2"'))
    try:
        with pytest.raises(Unavailable, match=r"opened a socket on 127\.0\.0\.2, against its configuration"):
            await traccar.ready()
    finally:
        traccar.stop()


async def test_a_failed_start_is_told_with_the_end_of_the_log(tmp_path):
    with pytest.raises(Unavailable, match=r"Traccar ended with status 1\. The end of its log:\nno driver"):
        await stand_in(tmp_path, "raise SystemExit('no driver')").ready()


async def test_a_heat_counts_the_rows_of_its_window_alone():
    sizes = {"devices": 20, "interval_s": 1, "warm_up_s": 1, "duration_s": 2, "zones": 0}
    plan = Plan(**sizes, radius_km=1, seed=1, at_least=5, batchings=(Batching(),))
    found, records = await rastro_heat(plan, Setup({}, False, None))
    assert (len(records.imeis), found["not_stored"], found["unanswered"], found["failures"]) == (20, 0, 0, {})
    # The window's edges move by what is under way, which on a busy machine may be most of a second's records.
    assert (found["sent"], found["stored"]) == (pytest.approx(40, abs=19), pytest.approx(40, abs=19))
    assert found["server_cpu_s"] > 0
