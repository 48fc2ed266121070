"""From authentic bodies to one batch. What can never be stored is set aside, report by report."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ingest.alarms import KIND_NAMES, raise_alarm
from ingest.clock import ClockWindow
from ingest.door import Opened
from ingest.trackers.readings import Readings, as_columns
from schemas.batch import Batch, CommandNote, Greeting, Message, RaisedAlarm, SetAside
from schemas.bodies import ALARM, REPORT, RESULT, Result, read_alarm, read_hello
from schemas.frame import FrameError, Kind
from schemas.reports import Ints, Mask, Reports, spread

# JSON and other makers' protocols arrive with their alarms and faults decoded already.
Item = Opened | RaisedAlarm | CommandNote | SetAside | Readings | Message
# By the index of the item.
Faults = dict[int, list[SetAside]]

RESULTS = {result.value: result.name.lower() for result in Result}
_REPORTS = Kind.REPORTS.value
_RECORD = REPORT.size


def _malformed(frame: Opened, detail: str) -> SetAside:
    return SetAside(frame.unit, frame.received_ms, "malformed", detail, frame.body)


def _split(bodies: Sequence[bytes]) -> tuple[Reports, Ints, Mask]:
    """The reports of the whole bodies, how many each body says that it has, and which bodies are whole."""
    lengths = np.fromiter(map(len, bodies), np.int64, len(bodies))
    starts = lengths.cumsum() - lengths
    data = np.frombuffer(b"".join([*bodies, bytes(_RECORD)]), np.uint8)
    counts = np.where(lengths > 0, data[starts], 0).astype(np.int64)
    present = np.where(counts * _RECORD < lengths, counts, 0)
    body = np.repeat(np.arange(len(bodies)), present)
    records = starts[body] + 1 + _RECORD * spread(np.zeros_like(present), present)
    # Each record ends with the length of its trace.
    samples = np.bincount(body, data[records + _RECORD - 1], len(bodies)).astype(np.int64)
    whole = (present > 0) & (lengths == 1 + counts * _RECORD + 2 * samples)
    traces = spread((starts + 1 + counts * _RECORD)[whole], 2 * samples[whole])
    wire = sliding_window_view(data, _RECORD)[records[whole[body]]]
    return Reports.from_wire(wire.tobytes(), data[traces].tobytes()), counts, whole


def _reports(frames: dict[int, Opened], window: ClockWindow, faults: Faults) -> Reports:
    if not frames:
        return Reports.empty()
    indexes = np.fromiter(frames, np.int64, len(frames))
    units, _, bodies, received, *_ = zip(*frames.values(), strict=True)
    reports, counts, whole = _split(bodies)
    for index, count in zip(indexes[~whole].tolist(), counts[~whole].tolist(), strict=True):
        frame = frames[index]
        faults[index].append(_malformed(frame, f"{len(frame.body)} bytes are not {count} reports and their traces"))
    counts[~whole] = 0
    reports["unit"][:] = np.repeat(units, counts)
    reports["received"][:] = np.repeat(received, counts)

    out_of_range = reports.out_of_range()
    bad = np.logical_or.reduce([~window.holds(reports["time"], reports["received"]), *out_of_range.values()])
    if not bad.any():
        return reports
    for row, index in zip(np.flatnonzero(bad).tolist(), np.repeat(indexes, counts)[bad].tolist(), strict=True):
        frame = frames[index]
        if names := [name for name, wrong in out_of_range.items() if wrong[row]]:
            reason, detail = "out_of_range", f"{' and '.join(names)} out of range"
        else:
            reason, detail = "clock", window.complaint(int(reports["time"][row]), frame.received_ms)
        faults[index].append(SetAside(frame.unit, frame.received_ms, reason, detail, reports.body(row)))
    return reports.take(~bad)


def _alarms(frame: Opened, window: ClockWindow, batch: Batch) -> list[SetAside]:
    body, faults = frame.body, []
    if len(body) <= 1 or len(body) != 1 + body[0] * ALARM.size:
        faults.append(_malformed(frame, f"{len(body)} bytes are not a count and that many alarms"))
    for at in range(1, len(body) - ALARM.size + 1, ALARM.size):
        record = body[at : at + ALARM.size]
        alarm = read_alarm(record)
        kind = KIND_NAMES.get(alarm.kind, f"unknown_{alarm.kind}")
        raised, wrong = raise_alarm(frame.unit, alarm, kind, record, frame.received_ms, window)
        batch.alarms.append(raised)
        faults += wrong
    return faults


def _hello(frame: Opened, window: ClockWindow, batch: Batch) -> list[SetAside]:
    try:
        hello = read_hello(frame.body)
    except FrameError as error:
        return [_malformed(frame, str(error))]
    # A unit may say hello before it knows the time. Such a hello never replaces a dated one.
    time_ms = hello.time_ms if window.holds(hello.time_ms, frame.received_ms) else 0
    firmware = "".join(c for c in hello.firmware if c.isprintable())[:200]
    batch.greetings.append(Greeting(frame.unit, time_ms, hello.avl_id.hex(), firmware))
    return []


def _results(frame: Opened, window: ClockWindow, batch: Batch) -> list[SetAside]:
    body = frame.body
    if len(body) <= 1 or len(body) != 1 + body[0] * RESULT.size:
        return [_malformed(frame, f"{len(body)} bytes are not a count and that many results")]
    for command, result in RESULT.iter_unpack(body[1:]):
        batch.command_notes.append(CommandNote(frame.unit, command, frame.received_ms, RESULTS.get(result, "failed")))
    return []


_OTHER_KINDS = {Kind.ALARMS.value: _alarms, Kind.HELLO.value: _hello, Kind.RESULTS.value: _results}


def decode(items: Sequence[Item], window: ClockWindow) -> tuple[Batch, Faults]:
    batch = Batch()
    faults: Faults = defaultdict(list)
    with_reports, with_readings = {}, {}
    for index, item in enumerate(items):
        if isinstance(item, Opened):
            if item.kind == _REPORTS:
                with_reports[index] = item
            elif wrong := _OTHER_KINDS[item.kind](item, window, batch):
                faults[index] = wrong
        elif isinstance(item, Readings):
            with_readings[index] = item
        elif isinstance(item, Message):
            batch.messages.append(item)
        elif isinstance(item, RaisedAlarm):
            batch.alarms.append(item)
        elif isinstance(item, CommandNote):
            batch.command_notes.append(item)
        else:
            faults[index] = [item]
    batch.reports = _reports(with_reports, window, faults)
    if with_readings:
        foreign, batch.attributes = as_columns(with_readings, window, faults)
        batch.reports = Reports.join([batch.reports, foreign]) if with_reports else foreign
    batch.set_aside = [fault for wrong in faults.values() for fault in wrong]
    return batch, faults
