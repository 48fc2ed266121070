"""GPX 1.0 and 1.1 tracks."""

import re
from dataclasses import replace

from schemas.drive import Fix
from schemas.errors import InputError
from schemas.files.drive_options import DriveOptions
from schemas.files.markup import CutShort, elements, has_more
from schemas.files.numbers import degrees, number, quantity
from schemas.files.speed_units import LABELS, in_kmh, unit_from_positions
from schemas.files.text import quoted
from schemas.files.times import read_times
from schemas.files.track import MAX_POINTS, Track

# The tags of a point, in any namespace and at any depth of its extensions.
_FIELDS = {
    **{tag: tag for tag in ("time", "ele", "sat", "fix", "speed", "course")},
    **dict.fromkeys(("velocity", "gpsspeed"), "speed"),
    **dict.fromkeys(("bearing", "heading"), "course"),
    **dict.fromkeys(("accuracy", "hacc", "horizontalaccuracy"), "accuracy"),
}
# Where one file ends and another, joined to it, begins.
_SEAM = re.compile(r"</gpx>\s*(?:<\?xml[^<>]*>\s*)?<gpx\b[^<>]*>", re.IGNORECASE)


def read_gpx(text: str, name: str, options: DriveOptions) -> Track:
    track = Track(name, "gpx")
    points = _points(text, track)
    times = read_times([point.get("time", "") for point in points], name, options)
    if all(time_ms is None for time_ms in times.ms):
        if written := next((point["time"] for point in points if "time" in point), None):
            raise InputError(
                f"{name}: no point has a readable <time>; write {quoted(written)} like 2024-05-17T14:03:00Z"
            )
        raise InputError(f"{name}: no point has a readable <time>; export the recorded track, not a route")
    track.dated = times.dated
    track.notes += times.notes
    speeds = []
    for point, time_ms in zip(points, times.ms, strict=True):
        if time_ms is None:
            track.skipped["no_time"] += 1
            continue
        satellites = number(point.get("sat", ""))
        speeds.append(number(point.get("speed", "")))
        track.points.append(
            Fix(
                time_ms,
                degrees(point["lat"]),
                degrees(point["lon"]),
                heading_deg=number(point.get("course", "")),
                altitude_m=_metres(point.get("ele", "")),
                accuracy_m=_metres(point.get("accuracy", "")),
                satellites=None if satellites is None else int(satellites),
                estimated=point.get("fix", "").lower() == "none",
            )
        )
    unit = options.speed_unit or unit_from_positions(track.points, speeds) or "ms"
    if unit != "ms" and not options.speed_unit:
        track.notes.append(
            f"GPX speeds should be in m/s, but the positions show that these are in {LABELS[unit]} "
            "(--speed-unit changes that)."
        )
    track.points = [replace(p, speed_kmh=in_kmh(s, unit)) for p, s in zip(track.points, speeds, strict=True)]
    return track


def _metres(text: str) -> float | None:
    found = quantity(text)
    return found[0] if found and found[1].lower() in ("", "m") else None


def _points(text: str, track: Track) -> list[dict[str, str]]:
    """The track points or, in a file with none, the route points or waypoints."""
    found: dict[str, list[dict[str, str]]] = {"trkpt": [], "rtept": [], "wpt": []}
    if any(has_more(text, tag, MAX_POINTS) for tag in found):
        raise track.too_long()
    text = _SEAM.sub(lambda seam: "\n" * seam[0].count("\n"), text)
    try:
        for element in elements(text, track.name):
            if element.tag not in found:
                continue
            attributes = {key.lower(): value for key, value in element.items()}
            point = {axis: attributes.get(axis, "").strip() for axis in ("lat", "lon")}
            for child in element.iter():
                if child.tag in _FIELDS and (value := (child.text or "").strip()):
                    point.setdefault(_FIELDS[child.tag], value)
            found[element.tag].append(point)
            track.check_size(len(found[element.tag]))
            element.clear()
    except CutShort:
        if not found["trkpt"]:
            raise
        track.notes.append("The file is cut short; the points before the cut are read.")
    points = found["trkpt"] or found["rtept"] or found["wpt"]
    if not points:
        raise InputError(f"{track.name} has no GPX track points; export the drive as GPX, NMEA or CSV")
    return points
