"""What the manual tells people to do, done."""

import re
import subprocess
from pathlib import Path

import pytest

from rastro.settings import Settings
from schemas.times import now_ms
from storage.embedded import binaries
from tests.drives import fixes, ring
from tests.services import Rastro, Unit, eventually, scratch_database, sql

ROOT = Path(__file__).resolve().parents[2]


def page(name):
    return (ROOT / "docs" / name).read_text()


def test_the_settings_table_has_every_setting_and_no_other():
    table = page("operations.md").split("## Settings")[1].split("## ")[0]
    names = [
        name
        for row in table.splitlines()
        if row.startswith("| `")
        for name in re.findall(r"`(\w+)`", row.split("|")[1])
    ]
    assert sorted(names) == sorted(name.upper() for name in Settings.model_fields)


def test_every_link_leads_to_a_file_and_a_heading():
    for source in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", source.read_text()):
            path = source.parent / target if target else source
            assert path.exists(), (source.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], (
                    source.name,
                    anchor,
                )


def a_drive(service):
    outline = {"type": "Polygon", "coordinates": [ring(30, -50, 60, 50)]}
    service.api.post("/api/v1/zones", json={"name": "plaza", "geometry": outline}).raise_for_status()
    unit = service.register(id="bus-7")
    unit.send(fixes([80] * 5 + [58] * 5 + [0] + [58] * 5, now_ms() - 60_000))
    eventually(lambda: len(unit.listed("events")), 3)
    return unit


def test_the_worked_queries_answer_and_the_views_have_the_listed_columns(start_service):
    service = start_service()
    a_drive(service)
    service.api.patch("/api/v1/quality/settings", json={"night_weight": 0}).raise_for_status()
    quality = service.api.get("/api/v1/devices/bus-7/quality").json()
    url = service.run("sql-url").stdout.strip()
    track, brakes, visits, glitches, drivers, trips, idlers = (
        sql(url, query) for query in re.findall(r"```sql\n(.*?)```", page("sql.md"), re.S)
    )
    # Four seconds at 80 km/h, one at 69, two at 29 and eight at 58 are 253 m; a brake in that is a penalty of 1,581.
    assert (drivers, quality["score"]) == ([(None, pytest.approx(0.253, abs=0.001), 5.9, 94.1, 0)], 5.9)
    assert (trips, idlers) == ([("bus-7", 1, 0.253, 80)], [("bus-7", 0, 1)])
    assert (len(track), brakes, glitches) == (16, [("bus-7", 1, -22)], [("bus-7", 2)])
    assert [(zone, count, stay.total_seconds()) for zone, count, stay in visits] == [("plaza", 1, 2)]
    for view, columns in re.findall(r"^\| `(\w+)` \|.*\|(.*)\|$", page("sql.md"), re.M):
        sql(url, "SELECT {} FROM {}".format(", ".join(re.findall(r"`(\w+)`", columns)), view))
    readable = "SELECT DISTINCT table_name FROM information_schema.columns WHERE table_schema = 'public'"
    assert {name for (name,) in sql(url, readable)} == set(re.findall(r"^\| `(\w+)` ", page("sql.md"), re.M))


def test_a_backup_restores_with_its_history_and_keys_and_takes_more_reports(start_service, server_url, mode, tmp_path):
    service = start_service()
    unit = a_drive(service)
    before, dump = (unit.positions(), unit.listed("events")), tmp_path / "rastro.dump"
    subprocess.run(
        [binaries() / "pg_dump", "--format=custom", f"--file={dump}", service.running["database_url"]], check=True
    )
    service.stop()
    with scratch_database(server_url) as url:
        if mode == "production":
            sql(url, "CREATE EXTENSION timescaledb")
            sql(url, "SELECT timescaledb_pre_restore()")
        subprocess.run(
            [binaries() / "pg_restore", "--no-owner", "--exit-on-error", f"--dbname={url}", dump], check=True
        )
        if mode == "production":
            sql(url, "SELECT timescaledb_post_restore()")
        restored = Rastro(service.folder, **{**service.settings, "database_url": url}).wait_ready()
        try:
            unit = Unit(restored, unit.answer)
            assert (unit.positions(), unit.listed("events")) == before
            assert unit.send(fixes([20, 20, 36, 36, 36], now_ms())) == [0]
            eventually(lambda: "harsh_acceleration" in [event["type"] for event in unit.listed("events")], True)
        finally:
            restored.stop()


def test_a_new_master_key_ends_every_key_and_token(start_service):
    service = start_service()
    unit, old_bearer = service.register(), service.bearer("admin")
    service.sql("UPDATE service SET key_fingerprint = NULL")
    service.stop()
    (service.folder / "master.key").unlink()
    assert service.run("migrate").returncode == 0
    service = start_service()
    assert service.api.get("/api/v1/devices", headers=old_bearer).status_code == 401
    assert Unit(service, unit.answer).post().status_code == 401
    token = service.run("devices", "export-keys").stdout.split(",")[-1].strip()
    assert Unit(service, {**unit.answer, "token": token}).post().status_code == 200
