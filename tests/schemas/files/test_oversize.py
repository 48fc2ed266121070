"""Files just past the real limits, each read by a process whose memory is capped."""

import os
import subprocess
import sys
import zipfile

import pytest

CAP_BYTES = 700 * 10**6
READ = f"""
import importlib, pathlib, resource, sys
from schemas.errors import InputError
resource.setrlimit(resource.RLIMIT_DATA, ({CAP_BYTES}, {CAP_BYTES}))
module, name, path = sys.argv[1:]
try:
    getattr(importlib.import_module(f"schemas.files.{{module}}"), name)(pathlib.Path(path).read_bytes(), "f")
except InputError as error:
    print(error)
"""
DRIVE, ZONES, PLACES = ("drives", "read_drive"), ("zones", "read_zones"), ("places", "read_places")
FLEET = ("fleet", "read_fleet")
FEATURE = '{"type":"Feature","geometry":{"type":"Point","coordinates":[1,2]}},'


def refusal(reader, path):
    # Each of numpy's threads reserves memory, and a large machine has many.
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", READ, *reader, path], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("reader", "opening", "item", "count", "complaint"),
    [
        (FLEET, "id,name\n", "bus,a\n", 250_001, "more than 250,000 rows"),
        (PLACES, "name,lat,lon\n", "a,1,2\n", 500_001, "more than 500,000 rows"),
        (DRIVE, "time,lat,lon" + ",x" * 900 + "\n", "10," * 902 + "10\n", 23_000, "more than 20,000,000 cells"),
        (DRIVE, "<gpx><trk><trkseg>", '<trkpt lat="1" lon="2"/>', 2_000_001, "more than 2,000,000 points"),
        (ZONES, '{"type":"FeatureCollection","features":[', FEATURE, 100_001, "more than 100,000 features"),
        (ZONES, '{"type":"LineString","coordinates":[', "[1,2],", 3_000_001, "more than 3,000,000 points"),
        (ZONES, "<kml>", "<Folder>", 1_000_000, "too deep"),
    ],
    ids=["fleet", "places", "cells", "points", "features", "vertices", "nesting"],
)
def test_a_file_past_a_limit_is_refused_within_the_cap(tmp_path, reader, opening, item, count, complaint):
    (path := tmp_path / "f").write_text(opening + item * count)
    assert complaint in refusal(reader, path)
    path.unlink()


def test_an_archive_that_unpacks_to_more_than_the_cap_is_refused(tmp_path):
    with (
        zipfile.ZipFile(path := tmp_path / "f", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("doc.kml", "w") as member,
    ):
        for _ in range(CAP_BYTES // 10**7 + 1):
            member.write(b" " * 10**7)
    assert "64 MiB" in refusal(ZONES, path)
