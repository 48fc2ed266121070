import io
import re
import subprocess

import httpx
import numpy as np
import pytest
from rich.console import Console

from loadtest.fleet import Schedule
from rastro.demo.roster import IDS
from rastro.demo.screen import picture
from rastro.demo.traffic import demo_fleet
from rastro.demo.watch import Happening, Snapshot
from schemas.times import now_ms
from tests.services import eventually

MS = "(extract(epoch FROM time) * 1000)::bigint"
# One statement, so that rows and events are of one moment. A busy service judges some vehicles' past afterwards.
ROWS_AND_EVENTS = f"""SELECT device, {MS}, type FROM (
        SELECT device, time, NULL AS type FROM positions
        UNION ALL SELECT device, time, type FROM events WHERE type LIKE 'harsh%') own
    WHERE time > now() - interval '2 hours' AND device NOT IN (SELECT id FROM devices JOIN arrears USING (unit))"""


def links_of(service):
    return re.findall(r"^http://\S+/#link=(\S+)$", service.log.read_text(), re.MULTILINE)


def signs_in(service, code):
    with httpx.Client(base_url=service.running["http"], trust_env=False, timeout=60) as browser:
        browser.post("/api/v1/session", json={"link": code}, headers={"X-Requested-With": "rastro"})
        return browser.get("/api/v1/session").json().get("role")


def test_the_demo_shows_events_its_commands_work_and_it_goes_on_after_kill_9(start_service, tmp_path):
    first = start_service("--demo")
    eventually(lambda: "zone_enter" in first.log.read_text(), True, 90)
    commands = [line for line in first.log.read_text().splitlines() if line.startswith("  ")]
    pasted = subprocess.run(
        ["/bin/sh", "-ec", "\n".join(commands)], cwd=tmp_path, env={"PATH": "/usr/bin:/bin"}, capture_output=True
    )
    assert (len(commands), pasted.returncode, pasted.stdout.count(b'{"items":[{')) == (4, 0, 2), pasted
    assert b" zone_enter " in pasted.stdout
    assert first.running["database_url"] not in first.log.read_text()

    first.process.kill()
    first.process.wait()
    killed_ms = now_ms()
    second = start_service("--demo")
    reporting = f"SELECT count(DISTINCT device) FROM positions WHERE {MS} > {killed_ms}"
    eventually(lambda: second.sql(reporting), [(200,)], 90)
    counts = ", ".join(f"(SELECT count(*) FROM {table})" for table in ("devices", "drivers", "zones", "places"))
    assert second.sql(f"SELECT {counts}") == [(200, 200, 5, 16)]
    assert len(second.items("/api/v1/alarm-routes")) == 1
    assert signs_in(second, links_of(second)[0]) == "admin"

    snapshots = []
    eventually(lambda: snapshots.append(second.sql(ROWS_AND_EVENTS)) or any(row[2] for row in snapshots[-1]), True, 120)
    found = [(IDS.index(device), time_ms, kind) for device, time_ms, kind in snapshots[-1]]
    schedule = Schedule(200, 5, 0)
    numbers = schedule.number(*np.array([row[:2] for row in found if row[2] is None]).T)
    assert {row for row in found if row[2]} == demo_fleet().harsh_events(schedule, numbers)
    assert second.stop() == 0


@pytest.mark.parametrize("mode", ["embedded"])
def test_the_demos_link_opens_a_fleet_with_a_past_scores_an_alarm_and_units_that_confirm(start_service):
    demo = start_service("--demo")
    eventually(lambda: len(links_of(demo)), 1, 90)
    assert [signs_in(demo, links_of(demo)[0]) for _ in range(2)] == ["admin", None]
    eventually(lambda: len(set(links_of(demo))), 2)

    eventually(lambda: [own["state"] for own in demo.items("/api/v1/deliveries")][:1], ["delivered"], 90)
    panic = demo.items("/api/v1/alarms")[0]
    assert (panic["kind"], panic["state"]) == ("panic", "open")
    demo.api.post("/api/v1/devices/demo-007/commands", json={"kind": "text", "text": "Return to the depot"})
    eventually(lambda: [own["result"] for own in demo.items("/api/v1/commands")], ["done"], 90)

    eventually(lambda: len(demo.api.get("/api/v1/quality/trend").json()["items"]) >= 3, True, 240)
    eventually(lambda: len(demo.items("/api/v1/quality/ranking", by="driver")), 200, 120)
    scores = [own["score"] for own in demo.items("/api/v1/quality/ranking", by="driver")]
    assert scores[0] - scores[-1] > 30


def test_the_link_stays_whole_at_the_top_of_a_narrow_screen_also_while_the_database_is_away():
    link = "http://127.0.0.1:8700/#link=" + "c" * 43
    for snapshot in (None, Snapshot(1, 1, {}, [])):
        console = Console(file=io.StringIO(), width=40)
        console.print(picture(snapshot, link))
        assert "".join(console.file.getvalue().splitlines()[2:4]) == link


def test_a_name_cannot_steer_the_terminal():
    happening = Happening(0, "[red]bus", "zone_enter", "[/x]\x1b[2J:smile:", None, {})
    console = Console(file=io.StringIO(), width=100)
    console.print(picture(Snapshot(1, 1200, {"alarm": 0, "zone_enter": 1}, [happening])))
    assert console.file.getvalue().splitlines() == [
        "Since the start: 1 vehicles, 1,200 positions, 1 zone_enter",
        "00:00:00Z  [red]bus  zone_enter          [/x]?[2J:smile:",
    ]
