"""Reads a recorded drive in any of its formats."""

import datetime as dt
import re
import time
from dataclasses import replace

from schemas.drive import Drive
from schemas.files.drive_csv import read_csv
from schemas.files.drive_options import DriveOptions
from schemas.files.gpx import read_gpx
from schemas.files.nmea import read_nmea
from schemas.files.text import decode, unpack
from schemas.files.times import midnight_ms
from schemas.files.track import DAY_MS

__all__ = ["DriveOptions", "read_drive"]

_NO_OPTIONS = DriveOptions()
_SUFFIXES = (".nmea", ".gpx", ".csv", ".tsv", ".log", ".txt")
_XML = re.compile(r"\s*<(?:\?xml|!--|!DOCTYPE|(?:\w+:)?(?:gpx|kml))", re.IGNORECASE)
_NMEA = re.compile(r"\$[A-Z]{2}(?:RMC|GGA|GLL|GNS|GSV|GSA|VTG),")
# A log that an editor has put in lower case, or a spreadsheet has saved with its own delimiter.
_RESAVED_NMEA = re.compile(r"^\$[A-Z]{2}(?:RMC|GGA|GLL|GNS)([,;\t])", re.IGNORECASE | re.MULTILINE)


def read_drive(data: bytes, name: str, options: DriveOptions = _NO_OPTIONS, *, now_ms: int | None = None) -> Drive:
    """`name` is for messages only. `now_ms`, by default the present, is what a rolled-over date is near."""
    options.check()
    text = decode(unpack(data, name, _SUFFIXES), name, options.encoding, exact=False)
    day = options.first_day()
    kind = "gpx" if _XML.match(text) else "nmea" if _NMEA.search(text) else "csv"
    if kind == "csv" and options.format in (None, "nmea") and (resaved := _RESAVED_NMEA.search(text, 0, 65_536)):
        kind, text = "nmea", text.upper().replace(resaved[1], ",")
    match options.format or kind:
        case "gpx":
            track = read_gpx(text, name, options)
        case "nmea":
            now_ms = round(time.time() * 1000) if now_ms is None else now_ms
            track = read_nmea(text, name, None if day else now_ms)
        case _:
            track = read_csv(text, name, options)
    drive = track.finish()
    return _moved_to(drive, day, options.zone()) if day else drive


def _moved_to(drive: Drive, day: dt.date, zone: dt.tzinfo) -> Drive:
    """The drive, moved by whole days so that it begins on `day`."""
    first_ms = drive.fixes[0].time_ms
    if drive.dated:
        shift = midnight_ms(day) - midnight_ms(dt.datetime.fromtimestamp(first_ms / 1000, zone).date())
    elif drive.format == "nmea":
        shift = midnight_ms(day)
    else:
        shift = round(dt.datetime.combine(day, dt.time(), zone).timestamp() * 1000)
        shift -= first_ms // DAY_MS * DAY_MS
    return replace(drive, fixes=[replace(fix, time_ms=fix.time_ms + shift) for fix in drive.fixes], dated=True)
