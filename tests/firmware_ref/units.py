"""The tracker on a clock, a flash and a far end that a test controls."""

import json
import os
import random
import struct
import sys
from concurrent.futures import Future
from pathlib import Path
from shutil import which

from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from firmware_ref.codecs.gnss import Fix
from firmware_ref.config import read_config
from firmware_ref.logic.tracker import Tracker
from schemas.bodies import ALARM, REPORT, RESULT, Ack, AlarmKind, ack_body, read_alarm
from schemas.frame import Header, Kind, seal, unseal
from schemas.questions import Verdict
from schemas.reports import Reports

KEY = bytes(range(64))
UNIT = {"hardware_id": "11" * 8, "epoch": 1, "key": KEY.hex(), "avl_id": "22" * 32, "vin": "1D4GP00R55B123456"}
NOON_MS = 1_798_027_200_000  # 2026-12-23 12:00 UTC
WIRING = {"inputs": {"case_open": "1", "unmounted": "2"}, "outputs": {"immobiliser": "3", "1": "4"}, "display": "lcd"}


def oldest_python():
    """3.8, where the machine has it on PATH or in a pyenv that this user may read."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for minor in (8, 9, 10):
        installed = sorted(pyenv.glob(f"versions/3.{minor}.*/bin/python")) if os.access(pyenv, os.R_OK) else []
        if found := str(installed[-1]) if installed else which(f"python3.{minor}"):
            return found
    return sys.executable


def config_text(**settings):
    return json.dumps({"unit": {**UNIT, "plate": "WGT482"}, "udp": "127.0.0.1:1", **settings}).encode()


class PowerCut(BaseException):
    pass


class MemoryFlash:
    """The power goes after `bytes_left` more bytes; removing a file counts as one."""

    def __init__(self, bytes_left=None):
        self.files, self.bytes_left, self.writes, self.written, self.error = {}, bytes_left, 0, 0, None

    def sizes(self):
        return {name: len(data) for name, data in self.files.items()}

    def read(self, name):
        return bytes(self.files.get(name, b""))

    def _spend(self, count):
        allowed = count if self.bytes_left is None else min(count, self.bytes_left)
        self.bytes_left = None if self.bytes_left is None else self.bytes_left - allowed
        self.written += allowed
        return allowed

    def append(self, name, data):
        if self.error:
            raise self.error
        allowed = self._spend(len(data))
        self.files.setdefault(name, bytearray()).extend(data[:allowed])
        self.writes += 1
        if allowed < len(data):
            raise PowerCut

    def remove(self, name):
        if not self._spend(1):
            raise PowerCut
        self.files.pop(name, None)


class Car:
    """Its attributes are the world, which a test changes between calls of `run`.

    It starts at noon, so its first report is of the second before, and the next are at 4, 9, 14 s and so on.
    """

    def __init__(self, flash=None, version=1, **settings):
        self.flash, self.version = flash or MemoryFlash(), version
        self.config = read_config(config_text(**{"http": "http://127.0.0.1:1", **WIRING, **settings}))[0]
        self.time_ms, self.kmh, self.obd, self.sky, self.bus_off = NOON_MS, 0, True, True, False
        self.pins, self.battery, self.gravity = {"external_power": True}, 100, None
        self.channels, self.sms_works, self.commands = {"udp", "http"}, True, []
        self.answer = lambda question: (Verdict.NO, b"")
        # Every try as (time, channel, kind), and what reached the server as (kind, body).
        self.tries, self.heard, self.nonces, self.texts = [], [], [], []
        self.random = random.Random(1).randbytes
        # How long an answer takes, and those on their way with when they arrive.
        self.delay_ms, self.replies = 0, []
        self.start()

    @staticmethod
    def aside(job):
        future = Future()
        future.set_result(job())
        return future

    def start(self):
        self.now = 20_000
        self.tracker = Tracker(self.config, self.flash, self.version, lambda count: self.random(count), self.aside)

    def ack(self, frame, commands=()):
        body = ack_body(Ack(frame[12:24], 0, self.time_ms, commands))
        return seal(ChaCha20Poly1305(KEY[32:]), Header(Kind.ACK, 1, frame[4:12], os.urandom(12)), body)

    def _carry(self, send):
        header, body = unseal(ChaCha20Poly1305(KEY[:32]), send.frame)
        self.nonces.append(header.nonce)
        self.tries.append(((self.time_ms - NOON_MS) / 1000, send.channel, header.kind))
        if send.channel not in self.channels:
            return
        self.heard.append((header.kind, body))
        if header.kind == Kind.QUESTION:
            verdict, content = self.answer(body)
            answer = Header(Kind.ANSWER, 1, header.hardware_id, os.urandom(12))
            reply = seal(ChaCha20Poly1305(KEY[32:]), answer, header.nonce + bytes([verdict]) + content)
        else:
            reply, self.commands = self.ack(send.frame, self.commands), []
        self.replies.append((self.time_ms + self.delay_ms, reply))
        self._deliver()

    def _deliver(self):
        while self.replies and self.replies[0][0] <= self.time_ms:
            self.tracker.on_frame(self.now, self.replies.pop(0)[1])

    def run(self, seconds, step_ms=100, **world):
        vars(self).update(world)
        for _ in range(round(seconds * 1000 / step_ms)):
            self.now, self.time_ms, tracker = self.now + step_ms, self.time_ms + step_ms, self.tracker
            if self.time_ms % 1000 == 0:
                if self.sky:
                    tracker.on_fix(self.now, Fix(self.time_ms, 4.6, -74.08, self.kmh, 90, 2600, 0.8, 9))
                if self.obd:
                    tracker.vehicle.add_obd(self.now, None if self.bus_off else self.kmh, self.bus_off)
            if self.gravity:
                sample = struct.pack(">hhh", *(round(g * 2048) for g in self.gravity))
                tracker.sentry.on_samples(self.now, sample * (step_ms // 10))
            tracker.on_pins(self.now, self.pins, self.battery)
            self._deliver()
            for send in tracker.advance(self.now):
                self._carry(send)
            if text := tracker.text_due(self.now):
                self.texts += [text[:2]] if self.sms_works else []
                tracker.texts.sent(self.now, text, self.sms_works)
        return self

    def drive(self, speeds):
        for kmh in speeds:
            self.run(1, kmh=kmh)

    def press(self, keys):
        for key in keys:
            self.tracker.panel.press(self.now, key)

    @property
    def display(self):
        return tuple(line.rstrip() for line in self.tracker.display(self.now))

    def bodies(self, kind):
        return [body for own, body in self.heard if own == kind]

    def reports(self):
        cut = [(body, 1 + body[0] * REPORT.size) for body in self.bodies(Kind.REPORTS)]
        return Reports.from_wire(b"".join(b[1:at] for b, at in cut), b"".join(b[at:] for b, at in cut))

    def report_seconds(self):
        return ((self.reports()["time"] - NOON_MS) / 1000).tolist()

    def alarms(self):
        return [
            read_alarm(body[at : at + ALARM.size])
            for body in self.bodies(Kind.ALARMS)
            for at in range(1, len(body), ALARM.size)
        ]

    def levels(self):
        return [(AlarmKind(alarm.kind).name.lower(), alarm.level) for alarm in self.alarms()]

    def results(self):
        return [result for body in self.bodies(Kind.RESULTS) for result in RESULT.iter_unpack(body[1:])]
