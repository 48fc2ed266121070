"""Every parser of the project, for fuzzing. One line of `TARGETS` adds one."""

import contextlib
import gzip
from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

from console.dispatch.viewport import Viewport
from firmware_ref.codecs import at, elm327, gnss
from firmware_ref.config import ConfigError, read_config
from firmware_ref.replay import RecordingError, read_samples
from ingest.clock import ClockWindow
from ingest.decode import decode
from ingest.door import Opened, open_frame
from ingest.e911_reports import read_position
from ingest.json_reports import read_upload
from ingest.registry import Credential
from ingest.sms import frame_in, read_message
from rastro.tracker_settings import enabled_ports, source_networks
from schemas import bodies, questions
from schemas.addresses import usual_address
from schemas.errors import InputError
from schemas.files.drives import DriveOptions, read_drive
from schemas.files.fleet import read_fleet
from schemas.files.places import read_places
from schemas.files.zones import read_zones
from schemas.frame import MAX_BODY_BYTES, FrameError, Kind
from schemas.images import MAGIC, ImageError, read_manifest
from schemas.link import Link
from schemas.records import RecordError, Topic, check_reports, read_record, records_of
from schemas.reports import Reports
from schemas.service_codes import issue, read_code
from tests.fuzz import firmware, samples, trackers
from tests.trackers.wire import NOW

WINDOW = ClockWindow()
LINK = Link(bytes(8), 1, bytes(64))
REGISTRY = SimpleNamespace(derived={}, credential=lambda claimed, now_ms: Credential(1, bytes(32), bytes(32), 2**50))


class Target(NamedTuple):
    """`read` may raise `refusal`. Any other exception, or no return, is a fault. `seeds` are sound inputs."""

    read: Callable[[bytes], object]
    seeds: Sequence[bytes]
    refusal: type[Exception] | tuple[()] = ()

    def run(self, data):
        with contextlib.suppress(self.refusal):
            self.read(data)


def as_text(read):
    return lambda data: read(data.decode(errors="replace"))


def as_file(read, *more):
    return lambda data: read(data, "f", *more)


def frame(data):
    opened = open_frame(REGISTRY, data, NOW)
    if isinstance(opened, Opened) and opened.kind != Kind.QUESTION:
        check_reports(decode([opened], WINDOW)[0].reports)


def authentic_frame(data):
    """A kind and a body, sealed, since no fuzzer guesses a tag."""
    frame(LINK.frame(int.from_bytes(data[:1]), data[1 : 1 + MAX_BODY_BYTES]))


def upload(data):
    check_reports(
        decode([item for part in read_upload(data, 1, NOW, WINDOW) for item in part.items], WINDOW)[0].reports
    )


def e911_position(data):
    report = read_position(data).report()
    if WINDOW.holds(report.time_ms, NOW):
        check_reports(Reports.of([report], 1, NOW))


def modem(data):
    conversation = at.Conversation()
    conversation.begin("AT+QIRD=0", prompts=True)
    return [event.code for event in conversation.receive_data(data) if isinstance(event, at.Reply)]


def record(topic):
    seeds = [one.value for one in records_of(samples.BATCH, 1) if one.topic == topic]
    return Target(lambda data: check_reports(read_record(topic, data).reports), seeds, RecordError)


TARGETS = {
    **{name: Target(*found) for name, found in (trackers.targets() | firmware.targets()).items()},
    "frame": Target(frame, [LINK.frame(body[0], body[1:]) for body in samples.BODIES]),
    "frame_body": Target(authentic_frame, samples.BODIES),
    "ack": Target(bodies.read_ack, [samples.ACK], FrameError),
    "black_box_piece": Target(questions.read_piece, [questions.Piece(1, NOW, 1000, bytes(12)).pack()], FrameError),
    "sign_in": Target(questions.read_sign_in, [questions.sign_in_question(NOW, "d-1", "1234")[1:]], FrameError),
    "firmware_image": Target(read_manifest, [MAGIC + b"\0\0\0\1" * 50], ImageError),
    "service_code": Target(as_text(read_code), [issue(bytes(64), 1, 1).encode()], ValueError),
    "json_upload": Target(upload, [samples.UPLOAD], InputError),
    "e911_position": Target(e911_position, [samples.E911], InputError),
    "sms": Target(lambda data: [frame_in(text) for text in read_message("", data).values()], samples.SMS, InputError),
    "kafka_reports": record(Topic.REPORTS),
    "kafka_alarms": record(Topic.ALARMS),
    "kafka_notices": record(Topic.NOTICES),
    "drive": Target(
        partial(read_drive, name="f", now_ms=NOW),
        [*samples.DRIVES, gzip.compress(samples.DRIVES[0], mtime=0)],
        InputError,
    ),
    "drive_with_options": Target(
        as_file(read_drive, DriveOptions(date="1980-01-01", timezone="Asia/Tokyo")), samples.DRIVES, InputError
    ),
    "zones": Target(as_file(read_zones), samples.ZONES, InputError),
    "fleet": Target(as_file(read_fleet), [samples.FLEET], InputError),
    "places": Target(as_file(read_places), samples.PLACES, InputError),
    "modem": Target(modem, [samples.MODEM]),
    "obd": Target(as_text(lambda reply: (elm327.read_speed(reply), elm327.read_vin(reply))), samples.OBD),
    "gnss": Target(lambda data: gnss.Sentences().receive_data(data), samples.DRIVES[:1]),
    "qgpsloc": Target(as_text(gnss.read_qgpsloc), [samples.QGPSLOC]),
    "unit_config": Target(read_config, [samples.UNIT_CONFIG], ConfigError),
    "imu_recording": Target(lambda data: list(read_samples(data)), [samples.IMU], RecordingError),
    "viewport": Target(as_text(Viewport.parse), [b"-58.5,-34.7,-58.3,-34.5"], InputError),
    "address": Target(as_text(usual_address), [b"10.1.2.3:4000", b"[fd00::3]:4000"], ValueError),
    "tracker_ports": Target(as_text(enabled_ports), [b"all,gt06:6023"], ValueError),
    "tracker_networks": Target(as_text(source_networks), [b"10.0.0.0/8,gt06=fd00::/8"], ValueError),
}
