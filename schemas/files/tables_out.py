"""Writes rows as CSV, GeoJSON, GPX or Parquet, a page at a time, so that a file of any length takes little memory."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal
from xml.sax.saxutils import escape

import orjson

from schemas.files.csv_out import csv_lines
from schemas.times import rfc3339

Format = Literal["csv", "geojson", "gpx", "parquet"]
# A `time` is ms since 1970, and `numbers` a list.
Kind = Literal["text", "whole", "number", "truth", "time", "day", "numbers"]
Columns = Mapping[str, Kind]
Row = Mapping[str, Any]

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def shown(columns: Columns, row: Row) -> dict[str, Any]:
    """Just these columns, with times as text."""
    return {
        name: rfc3339(row[name]) if kind == "time" and row.get(name) is not None else row.get(name)
        for name, kind in columns.items()
    }


class Writer:
    """A file is `opening()`, any number of `page()`s, and `closing()`. What a row lacks is unknown."""

    media_type: str

    def __init__(self, columns: Columns) -> None:
        self._columns = columns

    def opening(self) -> bytes:
        return b""

    def page(self, rows: Sequence[Row]) -> bytes:
        raise NotImplementedError

    def closing(self) -> bytes:
        return b""


class Csv(Writer):
    media_type = "text/csv; charset=utf-8"

    def opening(self) -> bytes:
        # Without the mark, Excel reads accents in the machine's own code page.
        return next(csv_lines(list(self._columns), [])).encode("utf-8-sig")

    def page(self, rows: Sequence[Row]) -> bytes:
        _, *lines = csv_lines([], (list(shown(self._columns, row).values()) for row in rows))
        return "".join(lines).encode()


def _geometry(points: list[list[float]]) -> dict[str, Any]:
    """A line across 180 degrees is cut there, or else maps draw it round the world."""
    if len(points) == 1:
        return {"type": "Point", "coordinates": points[0]}
    (lon, lat), (end_lon, end_lat) = start, end = points
    if abs(end_lon - lon) <= 180:
        return {"type": "LineString", "coordinates": points}
    edge, across = 180 if lon > 0 else -180, 360 - abs(end_lon - lon)
    at = round(lat + (end_lat - lat) * abs(edge - lon) / (across or 1), 7)
    return {"type": "MultiLineString", "coordinates": [[start, [edge, at]], [[-edge, at], end]]}


class GeoJson(Writer):
    """A row is a point at `lat` and `lon`, or a line from `start_lat` and `start_lon` to `end_lat` and `end_lon`."""

    media_type = "application/geo+json"
    _separator = b"\n"

    def opening(self) -> bytes:
        return b'{"type":"FeatureCollection","features":['

    def _feature(self, row: Row) -> bytes:
        properties = shown(self._columns, row)
        ends = ("",) if "lat" in properties else ("start_", "end_")
        points = [[properties.pop(f"{end}lon"), properties.pop(f"{end}lat")] for end in ends]
        geometry = None if any(None in place for place in points) else _geometry(points)
        separator, self._separator = self._separator, b",\n"
        return separator + orjson.dumps({"type": "Feature", "geometry": geometry, "properties": properties})

    def page(self, rows: Sequence[Row]) -> bytes:
        return b"".join(map(self._feature, rows))

    def closing(self) -> bytes:
        return b"\n]}\n"


def _tag(name: str, value: object) -> str:
    return "" if value is None else f"<{name}>{escape(_NOT_XML.sub('?', str(value)))}</{name}>"


class Gpx(Writer):
    """Rows with a `type` are waypoints, and others a track for each device. Rows with no place are left out."""

    media_type = "application/gpx+xml"
    _track: str | None = None

    def opening(self) -> bytes:
        return (
            b'<?xml version="1.0" encoding="UTF-8"?>\n<gpx version="1.1" creator="Rastro" '
            b'xmlns="http://www.topografix.com/GPX/1/1" '
            b'xmlns:gpxtpx="http://www.garmin.com/xmlschemas/TrackPointExtension/v2">\n'
        )

    def _end_of_track(self) -> str:
        return "" if self._track is None else "</trkseg></trk>\n"

    def _point(self, row: Row) -> str:
        lon = -180 if row["lon"] == 180 else row["lon"]
        place = f'lat="{row["lat"]:.7f}" lon="{lon:.7f}">{_tag("ele", row.get("altitude_m"))}'
        place += _tag("time", rfc3339(row["time"]))
        if "type" in self._columns:
            return f"<wpt {place}{_tag('name', row['device'])}{_tag('type', row['type'])}</wpt>\n"
        opening = ""
        if row["device"] != self._track:
            opening = f"{self._end_of_track()}<trk>{_tag('name', row['device'])}<trkseg>\n"
            self._track = row["device"]
        speed = None if row["speed_kmh"] is None else round(row["speed_kmh"] / 3.6, 4)
        if more := _tag("gpxtpx:speed", speed) + _tag("gpxtpx:course", row["heading_deg"]):
            more = f"<extensions><gpxtpx:TrackPointExtension>{more}</gpxtpx:TrackPointExtension></extensions>"
        return f"{opening}<trkpt {place}{_tag('sat', row['satellites'])}{more}</trkpt>\n"

    def page(self, rows: Sequence[Row]) -> bytes:
        return "".join(self._point(row) for row in rows if row["lat"] is not None).encode()

    def closing(self) -> bytes:
        return f"{self._end_of_track()}</gpx>\n".encode()


class _Outlet(io.RawIOBase):
    """Keeps only what was written since it was last drained."""

    def __init__(self) -> None:
        self._held: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._held.append(bytes(data))
        return len(self._held[-1])

    def drain(self) -> bytes:
        held, self._held = self._held, []
        return b"".join(held)


class Parquet(Writer):
    media_type = "application/vnd.apache.parquet"
    # The footer describes each row group, and is in memory until the end.
    GROUP_ROWS = 65_536

    def opening(self) -> bytes:
        # Imported here: it is large, and most processes never write Parquet.
        import pyarrow as pa
        import pyarrow.parquet as pq

        kinds: dict[Kind, Any] = {
            "text": pa.string(),
            "whole": pa.int64(),
            "number": pa.float64(),
            "truth": pa.bool_(),
            "time": pa.timestamp("ms", "UTC"),
            "day": pa.date32(),
            "numbers": pa.list_(pa.float64()),
        }
        self._arrow, self._outlet = pa, _Outlet()
        self._schema = pa.schema([(name, kinds[kind]) for name, kind in self._columns.items()])
        self._group = self._schema.empty_table()
        self._file = pq.ParquetWriter(pa.PythonFile(self._outlet, "w"), self._schema, compression="zstd")
        return self._outlet.drain()

    def _flush(self) -> None:
        if len(self._group):
            self._file.write_table(self._group)
        self._group = self._schema.empty_table()

    def page(self, rows: Sequence[Row]) -> bytes:
        self._group = self._arrow.concat_tables([self._group, self._arrow.Table.from_pylist(list(rows), self._schema)])
        if len(self._group) >= self.GROUP_ROWS:
            self._flush()
        return self._outlet.drain()

    def closing(self) -> bytes:
        self._flush()
        self._file.close()
        return self._outlet.drain()


WRITERS: dict[Format, type[Writer]] = {"csv": Csv, "geojson": GeoJson, "gpx": Gpx, "parquet": Parquet}
