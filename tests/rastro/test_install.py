"""What a user installs must run without the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from tests import services
from tests.services import Rastro, eventually

ROOT = Path(__file__).resolve().parents[2]


def test_the_wheel_runs_the_demo_and_serves_the_console_from_another_folder(tmp_path, monkeypatch):
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "rastro-*", "tests")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=ignored)
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, source], check=True)
    shutil.rmtree(source)
    # A new environment that borrows this one's libraries, but not its link to the checkout.
    venv.create(tmp_path / "env", symlinks=True)
    subprocess.run(
        [*pip, "--python", tmp_path / "env/bin/python", "install", "--no-deps", *tmp_path.glob("*.whl")], check=True
    )
    [site] = (tmp_path / "env").glob("lib/python*/site-packages")
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setattr(services, "COMMAND", [os.fspath(tmp_path / "env/bin/rastro")])
    service = Rastro(tmp_path / "data", "--demo").wait_ready()
    try:
        eventually(lambda: bool(service.api.get("/api/v1/events").json()["items"]), True, within_s=60)
        static = ROOT / "console/static"
        for file in (path for path in static.rglob("*") if path.is_file()):
            assert service.api.get(f"/console/{file.relative_to(static)}").content == file.read_bytes(), file
        assert "Leaflet 1.9" in service.api.get("/console/leaflet/leaflet.js").text
    finally:
        assert service.stop() == 0
