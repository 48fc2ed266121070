import xml.etree.ElementTree as ET
import zipfile
from pathlib import Path

import pytest
from typer.testing import CliRunner

from loadtest.city import BUENOS_AIRES, random_zones
from loadtest.race.configuration import JAVA_OPTIONS, as_xml, settings
from loadtest.race.geofences import geofence
from loadtest.race.plan import Batching, batching_named
from loadtest.race.release import Java, Release, java_for, release_in
from rastro.cli import app
from schemas.errors import InputError


def race(*flags):
    CliRunner().invoke(app, ["loadtest", "race", *map(str, flags)], catch_exceptions=False)


def written(batching):
    release = Release(Path("/opt/a & <b>"), "6.14.5")
    text = as_xml(settings(release, "postgresql://rastro:secret@127.0.0.1:5544/postgres", 5027, batching))
    return {entry.get("key"): entry.text or "" for entry in ET.fromstring(text)}


def unpack(folder, manifest="Implementation-Version: 6.14.5\r\n"):
    for name in ("lib", "schema"):
        (folder / name).mkdir()
    (folder / "schema" / "changelog-master.xml").touch()
    with zipfile.ZipFile(folder / "tracker-server.jar", "w") as jar:
        jar.writestr("META-INF/MANIFEST.MF", f"Manifest-Version: 1.0\r\n{manifest}")
    return folder


def program(path, says):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\necho '{says}' >&2\n")
    path.chmod(0o755)
    return path


def zone(kind, coordinates, **properties):
    return {"geometry": {"type": kind, "coordinates": coordinates}, "properties": {"name": "plaza", **properties}}


def test_only_the_teltonika_port_opens_and_only_on_loopback():
    found = written(Batching())
    assert found["protocols.enable"] == "teltonika"
    assert {k: v for k, v in found.items() if k.endswith((".port", ".address", ".url"))} == {
        "teltonika.address": "127.0.0.1",
        "teltonika.port": "5027",
        "web.address": "127.0.0.1",
        "web.port": "0",
        "database.url": "jdbc:postgresql://127.0.0.1:5544/postgres?reWriteBatchedInserts=true&sslmode=disable",
    }


def test_every_outside_call_is_off():
    found = written(Batching())
    for service in ("geocoder", "geolocation", "mapMatcher", "speedLimit"):
        assert found[f"{service}.enable"] == "false"
    assert (found["server.statistics"], found["notificator.types"], found["geocoder.onRequest"]) == ("", "", "false")
    assert "-Dliquibase.analytics.enabled=false" in JAVA_OPTIONS


def test_nothing_holds_back_or_drops_a_position_but_the_batching():
    keys = ("server.buffering.threshold", "filter.enable", "database.positionBatchInterval")
    assert [written(batching_named("0"))[key] for key in keys] == ["0", "false", "0"]
    found = written(batching_named("100ms/500"))
    assert (found["database.positionBatchInterval"], found["database.positionBatchSize"]) == ("100", "500")
    assert found["database.changelog"] == "/opt/a & <b>/schema/changelog-master.xml"


def test_a_polygon_has_its_latitudes_first_and_its_speed_limit_in_knots():
    ring = [[-58.4, -34.6], [-58.399001, -34.6], [-58.4, -34.599], [-58.4, -34.6]]
    assert geofence(zone("Polygon", [ring], speed_limit_kmh=40)) == (
        "plaza",
        "POLYGON ((-34.600000 -58.400000, -34.600000 -58.399001, -34.599000 -58.400000, -34.600000 -58.400000))",
        {"speedLimit": pytest.approx(21.598272)},
    )


def test_a_circle_keeps_its_radius_and_a_corridor_reaches_half_its_width():
    assert geofence(zone("Point", [-58.4, -34.6], radius_m=75, dwell_s=30))[1:] == (
        "CIRCLE (-34.600000 -58.400000, 75)",
        {},
    )
    assert geofence(zone("LineString", [[-58.4, -34.6], [0.00001, 1]], width_m=40))[1:] == (
        "LINESTRING (-34.600000 -58.400000, 1.000000 0.000010)",
        {"polylineDistance": 20},
    )


def test_every_kind_of_simulated_zone_is_converted():
    areas = [geofence(feature).area for feature in random_zones(BUENOS_AIRES, 30, 1, "g")["features"]]
    assert [area.split()[0] for area in areas] == ["POLYGON", "CIRCLE", "LINESTRING"] * 10


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--devices 25001", "--devices is 25001, expected 1 to 25,000"),
        ("--duration 0", "--duration is 0, expected 1 to 1,800"),
        ("--zones -1", "--zones is -1, expected 0 to 50,000"),
        ("--radius-km nan", "--radius-km is nan, expected 0.1 to 500"),
        ("--batch 100", "--batch is '100', expected 0, or a pause of 1 to 5,000 ms and a size of 1 to 100,000, as in"),
        ("--batch 100ms/0", "--batch is '100ms/0'"),
        (" ".join(f"--batch {n}ms/9" for n in range(1, 10)), "--batch is given 9 times, expected 1 to 8"),
        ("--zones 0", "has no tracker-server.jar, lib, schema/changelog-master.xml; name an unpacked release"),
    ],
)
def test_a_bad_flag_is_named(flags, message, tmp_path):
    with pytest.raises(InputError, match=message):
        race("--traccar", tmp_path, *flags.split())


@pytest.mark.parametrize(
    ("manifest", "message"),
    [("Implementation-Version: 6.9\r\n", "is version 6.9, expected 6.14 or later"), ("", "states no version")],
)
def test_a_release_that_may_not_obey_the_configuration_is_refused(manifest, message, tmp_path):
    with pytest.raises(InputError, match=message):
        release_in(unpack(tmp_path, manifest))


def test_a_missing_folder_and_a_broken_jar_are_named(tmp_path):
    with pytest.raises(InputError, match="nowhere is not a folder"):
        release_in(tmp_path / "nowhere")
    (unpack(tmp_path) / "tracker-server.jar").write_text("half a download")
    with pytest.raises(InputError, match="is not a jar with a manifest"):
        release_in(tmp_path)


def test_the_release_s_own_java_is_used_unless_another_is_named(tmp_path):
    release = release_in(unpack(tmp_path))
    own = program(tmp_path / "jre" / "bin" / "java", 'openjdk version "21.0.4" 2024-07-16')
    assert (release.version, java_for(release, None)) == ("6.14.5", Java(own, "21.0.4"))
    with pytest.raises(InputError, match=r"is Java 17\.0\.15; give --java the program of Java 21 or later"):
        java_for(release, program(tmp_path / "old", 'openjdk version "17.0.15"'))
    with pytest.raises(InputError, match="is not a program here"):
        java_for(release, tmp_path / "lib")


def test_a_database_that_is_not_fresh_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("RASTRO_DATABASE_URL", "postgresql://rastro@127.0.0.1/never-opened")
    with pytest.raises(InputError, match="unset RASTRO_DATABASE_URL and RASTRO_KAFKA"):
        race("--traccar", unpack(tmp_path), "--java", program(tmp_path / "java", 'openjdk version "25"'))
