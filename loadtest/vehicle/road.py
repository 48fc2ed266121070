"""A drive as the sentences of a receiver, played at the speed that a script asks for and dated now."""

import math
import time
from functools import reduce
from operator import xor
from typing import NamedTuple

from firmware_ref.codecs.gnss import KMH_PER_KNOT, Fix, Sentences
from schemas.errors import InputError

# Ordinary driving, well under any harsh limit.
GENTLE_KMH_PER_S = 9


class Epoch(NamedTuple):
    sentences: list[str]
    fix: Fix


def sentence(body: str) -> str:
    return f"${body}*{reduce(xor, body.encode('latin-1'), 0):02X}\r\n"


def _angle(degrees: float, width: int, signs: str) -> str:
    return f"{int(abs(degrees)):0{width}}{abs(degrees) % 1 * 60:09.6f},{signs[degrees < 0]}"


def made_up_drive(seconds: int = 3600) -> bytes:
    """North through Bogotá at about 50 km/h, in a Quectel modem's words."""
    lat, text = 4.6, ""
    for second in range(seconds):
        kmh = 50 + 8 * math.sin(second / 9)
        lat += kmh / 3.6 / 111_195
        place = f"{_angle(lat, 2, 'NS')},{_angle(-74.08, 3, 'EW')}"
        text += sentence(f"GPGGA,000000.00,{place},1,09,0.8,2590.0,M,21.0,M,,")
        text += sentence(f"GPRMC,000000.00,A,{place},{kmh / KMH_PER_KNOT:.1f},0.0,010126,,,A,V")
    return text.encode()


def read_epochs(recording: bytes) -> list[Epoch]:
    """Each ends with an RMC that has a fix."""
    epochs, pending, decoder = [], [], Sentences()
    for line in recording.splitlines():
        if line.startswith(b"$"):
            pending.append(line.decode("latin-1"))
            for fix in decoder.receive_data(line + b"\n"):
                epochs += [Epoch(pending, fix)] if fix else []
                pending = []
    if len(epochs) < 2:
        raise InputError("the recording has fewer than two RMC sentences with a fix")
    return epochs


class Road:
    def __init__(self, recording: bytes) -> None:
        epochs = read_epochs(recording)
        self._epochs = epochs[next((n for n, e in enumerate(epochs[:-1]) if (e.fix.speed_kmh or 0) > 30), 0) :]
        self._at, self._metres = 0, 0.0
        self.kmh = 0.0
        # None is the recording's own speed.
        self.target_kmh: float | None = 0
        self.kmh_per_s: float = GENTLE_KMH_PER_S
        self.has_sky = True

    @property
    def fix(self) -> Fix:
        return self._epochs[self._at].fix._replace(speed_kmh=self.kmh)

    def advance(self) -> None:
        """By a second. At the end of the recording the position stays."""
        last = len(self._epochs) - 1
        recorded = self._epochs[min(self._at + 1, last)].fix.speed_kmh or 0
        target = recorded if self.target_kmh is None else self.target_kmh
        self.kmh = min(max(target, self.kmh - self.kmh_per_s), self.kmh + self.kmh_per_s)
        if self.target_kmh is None and self.kmh == recorded:
            self._at = min(self._at + 1, last)
            return
        self._metres += self.kmh / 3.6
        while (
            self.kmh
            and self._at < last
            and self._metres >= (leg := (self._epochs[self._at + 1].fix.speed_kmh or 0) / 3.6)
        ):
            self._at, self._metres = self._at + 1, self._metres - leg

    def sentences(self, time_s: int) -> bytes:
        if not self.has_sky:
            return (sentence("GPGGA,,,,,,0,,,,,,,,") + sentence("GPRMC,,V,,,,,,,,,,N")).encode()
        clock, date = time.strftime("%H%M%S.00 %d%m%y", time.gmtime(time_s)).split()
        text = ""
        for line in self._epochs[self._at].sentences:
            body = line[1:].partition("*")[0]
            parts = body.split(",")
            if parts[0][2:] not in ("RMC", "GGA") or len(parts) < 10 or sentence(body) != line + "\r\n":
                # The rest goes as it was recorded, bad checksums too.
                text += line + "\r\n"
                continue
            parts[1] = clock
            if parts[0][2:] == "RMC":
                parts[7], parts[9] = f"{self.kmh / KMH_PER_KNOT:.2f}", date
            text += sentence(",".join(parts))
        return text.encode("latin-1")
