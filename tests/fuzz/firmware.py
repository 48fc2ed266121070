"""What a unit reads from a handheld and from its own flash, and a build's version, as fuzz targets."""

from functools import partial
from operator import xor
from types import SimpleNamespace
from xml.etree import ElementTree

from firmware_ref.codecs.handheld import Session, pin_proof
from firmware_ref.logic.handheld import Handheld
from firmware_ref.logic.service_data import ServiceData
from firmware_ref.package import version_of, zipapp
from firmware_ref.store.notebook import Notebook
from firmware_ref.store.outbox import Outbox
from schemas.bodies import Alarm
from schemas.images import ImageError
from schemas.service_codes import TICKET, secret_of
from tests.firmware_ref.units import MemoryFlash
from tests.fuzz.samples import REPORTS
from tests.trackers.wire import NOW

KEY, NONCES, PIN = bytes(64), bytes(32), "000000"
XML = [b"<read/>", b'<?xml version="1.0" encoding="UTF-8"?><write><seal>a&#233;</seal><notes/></write>', b"<close/>"]


def service_data():
    return ServiceData(Notebook(MemoryFlash(), "service"), lambda now: {"version": 1})


def xml(data):
    """Its answer must be XML, whatever was written."""
    ElementTree.fromstring(service_data().answer(0, data.decode(errors="replace")))


def lines(data):
    """Its random bytes are all zero, so a recorded visit opens it."""
    unit = Handheld(KEY, service_data(), Notebook(MemoryFlash(), "state"), SimpleNamespace(offset=NOW), bytes)
    return b"".join(unit.receive_data(0, part, False) for part in (data[:50], data[50:]))


def visit():
    ticket = b"\xf0" * TICKET.size
    session = Session(secret_of(KEY, ticket), PIN, NONCES, is_unit=False)
    said = [f"PAIR {NONCES[:16].hex()}", f"PIN {pin_proof(PIN, NONCES).hex()}"]
    said += [f"OPEN {ticket.hex()} {session.handheld_proof.hex()}", *(f"DATA {session.seal(x.decode())}" for x in XML)]
    return "".join(f"{line}\n" for line in said).encode()


def flash_file(name, sound, damage):
    """A start after these bits have flipped, and the file has been cut or padded to their length."""
    flash = MemoryFlash()
    flash.files[f"{name}-00000001"] = bytearray(map(xor, sound.ljust(len(damage), b"\xff"), damage))
    outbox = Outbox(flash, 2**20)
    return list(outbox.reports.waiting()), outbox.alarms, Notebook(flash, "state").get("boot")


def written(name):
    flash = MemoryFlash()
    outbox, notebook = Outbox(flash, 2**20), Notebook(flash, "state")
    for boot, report in enumerate(REPORTS):
        outbox.add_report(boot, report)
        outbox.add_alarm(boot, Alarm(NOW, 1, boot))
        notebook.save(boot=boot)
    return flash.read(f"{name}-00000001")


def targets():
    """By name: what reads, its seeds and its refusal."""
    builds = [zipapp({"firmware_ref/version.py": b"VERSION = 12\n"}, compressed=packed) for packed in (True, False)]
    files = {name: written(name) for name in ("reports", "alarms", "state")}
    return {
        "handheld_lines": (lines, [visit()]),
        "handheld_xml": (xml, XML),
        "firmware_build": (version_of, builds, ImageError),
        **{f"flash_{name}": (partial(flash_file, name, sound), [bytes(len(sound))]) for name, sound in files.items()},
    }
