import subprocess
import sys
import zipfile
from concurrent.futures import Future

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from firmware_ref.package import sources, zipapp
from firmware_ref.store.flash import Folder
from firmware_ref.store.slots import Slots
from schemas.bodies import Command, CommandKind
from schemas.frame import Kind
from schemas.images import MANIFEST_BYTES
from schemas.questions import CHUNK, STANDING, Topic, Verdict
from schemas.signing import sign
from tests.firmware_ref.units import Car, config_text, oldest_python

KEY, OTHER = (Ed25519PrivateKey.from_private_bytes(bytes([n]) * 32) for n in (1, 2))
PROGRAM = bytes(range(256)) * 10


def offered(image, version=5, **settings):
    def answer(question):
        if question[0] == Topic.UPDATE:
            return Verdict.YES, image[:MANIFEST_BYTES]
        offset = MANIFEST_BYTES + CHUNK.unpack(question[1:])[1]
        return Verdict.YES, image[offset : offset + 1000]

    car = Car(version=version, signers=[KEY.public_key().public_bytes_raw().hex()], **settings)
    return car.run(3, answer=answer)


def standings(car):
    return [STANDING.unpack(body[1:]) for body in car.bodies(Kind.QUESTION) if body[0] == Topic.UPDATE]


def restart(car):
    slot = Slots(car.flash).choose(5)
    car.version = 6 if slot else 5
    car.start()
    return slot


def test_it_asks_once_a_day_also_across_restarts():
    car = Car().run(2)
    car.start()
    car.time_ms += 86_000_000
    assert standings(car.run(300, 1000)) == [(1, 0)]
    assert standings(car.run(200, 1000)) == [(1, 0)] * 2


def test_a_good_image_is_installed_waits_for_a_stop_and_is_kept_once_it_has_reported_for_a_while():
    car = offered(sign(PROGRAM, 6, KEY))
    assert not car.run(5, kmh=50).tracker.wants_restart(car.now) and car.run(5, kmh=0).tracker.wants_restart(car.now)
    assert car.flash.read(restart(car)) == PROGRAM
    assert Slots(car.run(50).flash).trial == 6 and Slots(car.run(20).flash).trial == 0
    assert [restart(car) for _ in range(5)] == ["slot-a.pyz"] * 5 and standings(car)[-1] == (6, 0)
    car.flash.files["slot-a.pyz"][7] ^= 1
    assert restart(car) is None


def with_signer_of(key, image):
    return image[:48] + key.public_key().public_bytes_raw() + image[80:]


@pytest.mark.parametrize(
    "image",
    [
        sign(PROGRAM, 6, OTHER),
        with_signer_of(KEY, sign(PROGRAM, 6, OTHER)),
        sign(PROGRAM, 4, KEY),
        sign(PROGRAM, 5, KEY),
        sign(PROGRAM, 4, KEY)[:11] + b"\x06" + sign(PROGRAM, 4, KEY)[12:],
        sign(PROGRAM, 6, KEY)[:-1] + b"!",
        sign(PROGRAM, 6, KEY)[:-9],
        b"no image",
    ],
    ids=["stranger", "forged", "older", "same", "renumbered", "changed", "short", "junk"],
)
def test_a_bad_image_is_never_installed_nor_fetched_without_end(image):
    car = offered(image).run(30)
    assert not [name for name in car.flash.files if name.endswith(".pyz")] and not car.tracker.wants_restart(car.now)
    assert len(standings(car)) <= 2


def test_a_version_that_never_reports_is_rolled_back_and_tried_on_two_more_days_only():
    car, trials = offered(sign(PROGRAM, 6, KEY), update_every_s=100), 0
    for _ in range(5):
        if car.tracker.wants_restart(car.now):
            trials += 1
            assert [restart(car) for _ in range(4)] == ["slot-a.pyz"] * 3 + [None]
            assert not car.run(10, commands=[Command(trials, CommandKind.CHECK_UPDATE)]).tracker.wants_restart(car.now)
        car.run(110)
    assert (trials, standings(car)[-1]) == (3, (5, 6))


def test_the_boot_loader_ends_a_new_program_that_hangs(tmp_path):
    (tmp_path / "factory.pyz").write_bytes(zipapp(sources(1)))
    (tmp_path / "config.json").write_bytes(config_text(flash=str(tmp_path / "flash"), trial_s=5))
    hangs = zipapp({"__main__.py": b"import time; print('new', flush=True); time.sleep(100)"})
    Slots(Folder(str(tmp_path / "flash"))).install(2, hangs, 1)
    done = subprocess.run(
        [sys.executable, "-S", "factory.pyz", "boot", "config.json"], cwd=tmp_path, capture_output=True, timeout=90
    )
    assert (done.returncode, done.stdout, b"trial_ran_out" in done.stderr) == (-9, b"new\n", True)


@pytest.mark.parametrize("python", [lambda: sys.executable, oldest_python], ids=["this", "oldest"])
def test_the_zipapp_needs_only_the_standard_library(python, tmp_path):
    (tmp_path / "unit.pyz").write_bytes(zipapp(sources(7)))
    names = [name for name in zipfile.ZipFile(tmp_path / "unit.pyz").namelist() if not name.startswith("licences/")]
    assert all(name.endswith(".py") for name in names) and zipapp(sources(7)) == zipapp(sources(7))
    own = [name[:-3].replace("/", ".") for name in names if name.startswith(("firmware_ref", "schemas"))]
    script = f"""
import importlib, sys
sys.path.insert(0, "unit.pyz")
for name in {own} + ["h11"]:
    importlib.import_module(name)
from firmware_ref.logic.updates import check_offer
from schemas.images import read_manifest
check_offer(read_manifest({sign(PROGRAM, 8, KEY)[:MANIFEST_BYTES]}), ["{KEY.public_key().public_bytes_raw().hex()}"], 7)
print([path for path in sys.path if "-packages" in path])
"""
    assert subprocess.check_output([python(), "-S", "-I", "-c", script], cwd=tmp_path) == b"[]\n"
    assert subprocess.check_output([python(), "-S", "-I", "unit.pyz", "--version"], cwd=tmp_path) == b"7\n"


def test_the_unit_goes_on_while_a_signature_is_checked_and_downloads_only_after_it():
    for signer, installs in ((KEY, True), (OTHER, False)):
        car, jobs = offered(b""), []
        car.aside = lambda job, jobs=jobs: jobs.append((job, Future())) or jobs[-1][1]
        car.start()
        car.answer = offered(sign(PROGRAM, 6, signer)).answer
        car.run(6, commands=[Command(1, CommandKind.CHECK_UPDATE)]).run(1, pins={"panic": True})
        assert car.levels() == [("panic", 1)] and Topic.CHUNK not in [own[0] for own in car.bodies(Kind.QUESTION)]
        [(job, future)] = jobs
        future.set_result(job())
        assert car.run(3).tracker.wants_restart(car.now) == installs
