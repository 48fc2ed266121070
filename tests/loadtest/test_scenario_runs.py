"""Scenarios against real services: one that is named, and the tool's own."""

import asyncio
import json
import time

import pytest

from loadtest.scenarios import run as running
from loadtest.scenarios import step
from loadtest.scenarios.named import Named
from loadtest.scenarios.spec import Scenario
from loadtest.scenarios.summary import notes
from schemas.errors import InputError, Unavailable
from tests.services import run

PORTS = {"udp": "native_udp", "teltonika": "teltonika_tcp", "osmand": "osmand_tcp"}
FLEET = {"devices": 12, "interval_s": 2, "zones": 3, "radius_km": 0.3, "harsh_per_hour": 30, "dropouts_per_hour": 30}


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr("loadtest.sender.RESEND_AFTER_MS", 100)
    monkeypatch.setattr("loadtest.scenarios.traffic.LEAD_MS", 0)


def named(service, protocol="udp", **more):
    token = service.bearer("admin")["Authorization"].split()[1]
    port = service.running["ports"].get(PORTS.get(protocol))
    return Named(**{"url": service.running["http"], "token": token, "port": port, **more})


def scenario(protocol="udp", **tables):
    return Scenario.model_validate({"duration_s": 1, "fleet": FLEET | {"protocol": protocol}, **tables})


@pytest.mark.parametrize("protocol", ["udp", "http", "teltonika", "osmand"])
async def test_a_backlog_and_panics_over_a_bad_network_are_stored_once_as_sent(service, protocol):
    wanted = scenario(
        protocol,
        backlog={"minutes": 4},
        panics={"per_s": 2, "burst_share": 0.25},
        network={"loss": 0.2, "ack_loss": 0.2, "duplication": 0.3, "forged_times": 10 * (protocol == "udp")},
    )
    [(before,)] = service.sql("SELECT count(*) FROM positions")
    database = service.running["database_url"] if protocol in ("udp", "teltonika") else None
    found = await running.run("x", wanted, named(service, protocol, database_url=database))
    assert bool(found["disk_bytes_per_report"]) == bool(database)
    assert (found["problems"], found["examples"], found["failures"]) == ([], [], {})
    # 12 vehicles with 120 reports of backlog, half of which report live within the second. One more warms up.
    assert (found["stored"], found["backlog_reports"], found["panics_delivered"]) == (1446, 1440, 5)
    assert service.sql("SELECT count(*) FROM positions") == [(before + 1446 + 1,)]
    assert min(found[key] for key in ("resent", "network_dropped", "network_acks_dropped", "network_duplicated")) > 0
    assert (found["harsh_found"] > 0, found["forged_answered"]) == (protocol != "osmand", 0)
    assert [(found["harsh_found"], found["zone_events"])] == service.sql(
        """SELECT count(*) FILTER (WHERE type LIKE 'harsh%'), count(*) FILTER (WHERE type NOT LIKE 'harsh%')
        FROM events WHERE device IN (SELECT id FROM devices WHERE group_name = (
            SELECT group_name FROM devices ORDER BY unit DESC LIMIT 1))"""
    )
    assert (found["forged_sent"] > 0) == (protocol == "udp")
    left = """SELECT (SELECT count(*) FROM zones WHERE deleted_at IS NULL),
        (SELECT count(*) FROM devices WHERE revoked_at IS NULL),
        (SELECT count(*) FROM alarms WHERE closed_at IS NULL)"""
    assert service.sql(left) == [(0, 0, 0)]
    assert service.items("/api/v1/alarm-routes") == []


async def test_the_api_shows_a_spoilt_and_a_lost_row(service, monkeypatch):
    check = step._check

    async def spoil_and_check(site, audit, devices, deadline):
        await check(site, audit, devices, deadline)
        unit = "unit = (SELECT unit FROM devices WHERE id = $1)"
        service.sql(f"DELETE FROM report_rows WHERE {unit}", site.ids[0])
        service.sql(f"UPDATE report_rows SET trace = set_byte(trace, 0, 60) WHERE {unit}", site.ids[4])
        return await check(site, audit, devices, 0)

    monkeypatch.setattr(step, "_check", spoil_and_check)
    found = await running.run("x", scenario(objectives={"memory_mb": 1}), named(service, check_devices=3))
    assert found["problems"] == [
        "Rows and events match the ledger: 1 acknowledged but not stored, 1 stored with other content"
    ]
    assert (found["ok"], found["checked_devices"], found["not_measured"]) == (False, 3, ["memory_mb"])


async def test_a_generator_that_stalls_says_so_and_its_delay_is_in_the_ack_times(service, monkeypatch):
    send = step._send

    async def stall_and_send(traffic, watch):
        await asyncio.sleep(0.2)
        time.sleep(1)
        await send(traffic, watch)

    monkeypatch.setattr(step, "_send", stall_and_send)
    found = await running.run("x", scenario(), named(service, database_url=service.running["database_url"]))
    assert (found["generator_limited"], found["sent"], found["stored"]) == (True, 6, 6)
    assert found["ack_max_ms"] >= found["generator_worst_lag_ms"] > 500
    assert notes(found)[0].startswith("The generator was the limit")


async def test_a_ramp_names_the_last_step_held_and_what_gave_way(service, monkeypatch):
    grow = step.Site.grow

    async def revoke_one_at_the_second_step(site, devices, protocol):
        await grow(site, devices, protocol)
        if devices == 8:
            service.api.delete(f"/api/v1/devices/{site.ids[0]}").raise_for_status()

    monkeypatch.setattr(step.Site, "grow", revoke_one_at_the_second_step)
    wanted = scenario(fleet=FLEET | {"interval_s": 1, "protocol": "http"}, ramp={"steps": 3}, drain_s=3)
    found = await running.run("x", wanted, named(service, "http", database_url=service.running["database_url"]))
    assert [(one["devices"], one["stored"], one["held"]) for one in found["steps"]] == [(4, 4, True), (8, 7, False)]
    assert (found["ok"], found["ramp"]["held_devices"], found["ramp"]["broke_at_devices"]) == (True, 4, 8)
    assert found["ramp"]["gave_way"] == ["Everything is acknowledged: 1 never acknowledged"]
    assert list(found["steps"][1]["failures"]) == ["answered 401"]


async def test_a_target_is_left_untouched_if_the_token_is_wrong_or_people_would_get_the_panics(service):
    count = service.sql("SELECT count(*) FROM devices")
    with pytest.raises(Unavailable, match="answered 401"):
        await running.run("x", scenario(), named(service, token="wrong"))
    route = service.api.post("/api/v1/alarm-routes", json={"url": f"{service.running['http']}/healthz"}).json()["id"]
    with pytest.raises(InputError, match=f"alarm routes {route} take every group"):
        await running.run("x", scenario(panics={"per_s": 1}), named(service))
    service.api.delete(f"/api/v1/alarm-routes/{route}")
    assert service.sql("SELECT count(*) FROM devices") == count


def test_the_command_brings_its_own_service_and_fails_on_a_missed_objective(tmp_path, monkeypatch):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    (file := tmp_path / "tiny.toml").write_text("[objectives]\nmemory_mb = 1\ndisk_bytes_per_report = 1e6\n")
    flags = ["--devices", 150, "--interval", 1, "--duration", 2, "--zones", 0, "--report", tmp_path / "out", "--json"]
    done = run("loadtest", "scenario", file, *flags, timeout=300)
    assert done.returncode == 1, done.stderr
    found = json.loads(done.stdout)
    assert [found[key] for key in ("name", "sent", "acked", "stored")] == ["tiny", 300, 300, 300]
    assert [(one["name"], one["met"]) for one in found["objectives"]] == [
        ("all_acked", True),
        ("all_stored", True),
        ("memory_mb", False),
        ("disk_bytes_per_report", True),
    ]
    assert min(found[key] for key in ("cpu_over_floor", "disk_bytes_per_report", "memory_mb")) > 0
    assert json.loads((tmp_path / "out" / "result.json").read_text()) == found
    page = (tmp_path / "out" / "report.html").read_text()
    assert (page.count("<svg"), "tiny: <span" in page, list((tmp_path / "tmp").iterdir())) == (5, True, [])
    assert [text for text in ("<script", "src=", "href=", "url(", "://") if text in page] == []
