"""NMEA RMC and GGA as vehicle routers forward them. The two sentences of one instant become one report."""

import re
from collections import deque
from collections.abc import Iterator

from ingest.metrics import Refusal
from ingest.trackers.packets import BaseCodec, Login, Packet
from schemas.bodies import Flag, Report
from schemas.files.nmea import (
    SENTENCE,
    Instant,
    add_sentence,
    checksum_holds,
    day_start_ms,
    fields_of,
    is_an_era_behind,
    time_of_day_ms,
)
from schemas.times import DAY_MS

MAX_LINE_BYTES = 2048

_LINE_END = re.compile(rb"[\r\n\0]")
_ID = r"([\w][\w.:-]{0,63})"
# Sentences whose first field is the sender's id.
_ID_SENTENCES = ("PGID", "GPFID", "PCPTI", "DEVID", "PSIWMDID")
_IMEI = re.compile(r"\$?IMEI[ =:,]*([0-9]{15,16})")
_BEFORE = re.compile(rf"{_ID}(?<!_)[ ,;/#|_]*(?=\$G[A-Z]{{4}},)", re.ASCII)
_AFTER = re.compile(rf"\*[0-9A-Fa-f]{{2}}[,;]{_ID}$", re.ASCII)
# Longer than a checksum, which may be all that is left of a sentence when a connection begins.
_ALONE = re.compile(rf"(?=...){_ID}", re.ASCII)
_COMPLETE = re.compile(rb"\*[0-9A-Fa-f]{2}$")
_BOTH = {"RMC", "GGA"}


def nearest_time(clock_ms: int, near_ms: int) -> int:
    """The instant with this time of day that is within 12 hours."""
    return near_ms + (clock_ms - near_ms + DAY_MS // 2) % DAY_MS - DAY_MS // 2


def report_of(instant: Instant, time_ms: int, flags: int = 0) -> Report:
    if instant.void or instant.position is None:
        return Report(time_ms, flags=flags)
    satellites = None if instant.satellites is None else round(instant.satellites)
    flags |= Flag.ESTIMATED.value if instant.estimated else 0
    (lat, lon), speed, heading = instant.position, instant.speed_kmh, instant.heading_deg
    return Report(time_ms, lat, lon, speed, heading, instant.altitude_m, flags=flags, satellites=satellites)


def add_live_sentence(instant: Instant, kind: str, fields: list[str], now_ms: int) -> None:
    """With no fix a date may be the receiver's default, so it is believed only if it is not years out."""
    add_sentence(instant, kind, fields)
    if kind == "RMC" and instant.day_ms is None and len(date := fields[9]) == 6:
        day_ms = day_start_ms(date[4:], date[2:4], date[:2])
        if day_ms is not None and (abs(now_ms - day_ms) < 366 * DAY_MS or is_an_era_behind(day_ms, now_ms)):
            instant.day_ms = day_ms


class Codec(BaseCodec):
    __slots__ = ("_ahead_ms", "_checksummed", "_content", "_done", "_id", "_instant", "_ready")

    RESENDS = False

    def __init__(self) -> None:
        super().__init__()
        self._ready: deque[Packet] = deque()
        self._id: str | None = None
        self._instant: Instant | None = None
        self._content = b""
        # The time of day of the last RMC that was given out.
        self._done: int | None = None
        # How far the last date that an RMC gave was ahead of its receipt.
        self._ahead_ms = 0
        self._checksummed = False

    def next_packet(self, now_ms: int) -> Packet | None:
        while not self._ready:
            end = _LINE_END.search(self.buffer, 0, MAX_LINE_BYTES + 1)
            if end:
                line, self.buffer = self.buffer[: end.start()], self.buffer[end.end() :]
            elif len(self.buffer) > MAX_LINE_BYTES:
                # Sentences with nothing between them, or junk.
                cut = max(self.buffer.rfind(b"$", 1, MAX_LINE_BYTES), 0) or MAX_LINE_BYTES
                line, self.buffer = self.buffer[:cut], self.buffer[cut:]
            else:
                return None
            self._read_line(line, now_ms)
        return self._ready.popleft()

    def read_datagram(self, data: bytes, now_ms: int) -> Iterator[Packet]:
        lines = [line for line in _LINE_END.split(data) if line]
        # The id may come after the sentences that it is for.
        if stated := next(filter(None, (self._stated_id(line.decode("latin-1").strip()) for line in lines)), None):
            self._identify(stated, now_ms)
        for line in lines:
            self._read_line(line, now_ms)
        while self._ready:
            yield self._ready.popleft()

    @property
    def is_holding(self) -> bool:
        return self._instant is not None or _COMPLETE.search(self.buffer[-3:]) is not None

    def flush(self, now_ms: int) -> list[Packet]:
        if _COMPLETE.search(self.buffer[-3:]) and not _LINE_END.search(self.buffer):
            line, self.buffer = self.buffer, b""
            self._read_line(line, now_ms)
        self._finish(now_ms)
        ready = list(self._ready)
        self._ready.clear()
        return ready

    def _stated_id(self, line: str) -> str | None:
        for sentence in SENTENCE.finditer(line):
            name, stated, *_ = sentence[1].split(",")
            if name in _ID_SENTENCES and (not sentence[2] or checksum_holds(*sentence.groups())):
                return stated.strip() or None
        found = _IMEI.match(line) or _BEFORE.match(line) or _AFTER.search(line)
        found = found or (_ALONE.fullmatch(line) if self._id is None else None)
        return found[1] if found else None

    def _identify(self, stated: str, now_ms: int) -> None:
        if self._id not in (None, stated):
            self._finish(now_ms)
            self._done, self._ahead_ms = None, 0
        self._id = stated
        self._ready.append(Packet(login=Login(stated)))

    def _read_line(self, data: bytes, now_ms: int) -> None:
        line = data.decode("latin-1").strip()
        if stated := self._stated_id(line):
            self._identify(stated, now_ms)
        for sentence in SENTENCE.finditer(line):
            body, checksum = sentence.groups()
            if (kind := body[2 : body.index(",")]) not in _BOTH or body[0] == "P":
                continue
            fields = fields_of(kind, body)
            # Where the receiver writes checksums, a sentence without one was cut off.
            if not fields or (not checksum_holds(body, checksum) if checksum else self._checksummed):
                self._ready.append(Packet(dropped=Refusal.BAD_CHECKSUM))
                continue
            self._checksummed = bool(checksum)
            self._add(kind, fields, sentence[0].encode("latin-1") + b"\r\n", now_ms)

    def _add(self, kind: str, fields: list[str], content: bytes, now_ms: int) -> None:
        clock_ms = time_of_day_ms(fields[1])
        if clock_ms is None or (kind == "GGA" and clock_ms == self._done and not self._instant):
            # It shows only that the sender is there.
            self._ready.append(Packet())
            return
        if self._instant and (self._instant.clock_ms != clock_ms or kind in self._instant.kinds):
            self._finish(now_ms)
        self._instant = instant = self._instant or Instant(clock_ms)
        self._content += content
        instant.kinds.add(kind)
        add_live_sentence(instant, kind, fields, now_ms)
        if instant.kinds == _BOTH:
            self._finish(now_ms)

    def _finish(self, now_ms: int) -> None:
        instant, content = self._instant, self._content
        if instant is None:
            return
        self._instant, self._content = None, b""
        self._done = instant.clock_ms if "RMC" in instant.kinds else None
        if instant.day_ms is None:
            time_ms = nearest_time(instant.clock_ms, now_ms + self._ahead_ms)
        else:
            time_ms = instant.day_ms + instant.clock_ms
            self._ahead_ms = time_ms - now_ms
        report = report_of(instant, time_ms)
        # With neither a fix nor a date, its clock may be one that started at zero.
        if report.lat is None and instant.day_ms is None and abs(time_ms - now_ms) > 60_000:
            self._ready.append(Packet())
        else:
            self._ready.append(Packet(content, reports=[report], attributes=[{}]))
