"""What `rastro analyze` says of a drive."""

from collections import Counter
from typing import Any

from processors.analysis import analyse
from processors.harsh import HarshLimits
from processors.zone_walk import Vehicle
from rastro.cli.options import printable
from schemas.drive import Drive
from schemas.errors import InputError
from schemas.events import Event
from schemas.files.zones import ZoneFile
from schemas.frame import FrameError
from schemas.reports import Reports
from schemas.times import rfc3339


def summarise(drive: Drive, zone_file: ZoneFile, limits: HarshLimits, vehicle: Vehicle) -> dict[str, Any]:
    def shown(event: Event) -> dict[str, Any]:
        return event.public(zone_file.zones[event.zone - 1].name if event.zone else None)

    start, end = drive.fixes[0].time_ms, drive.fixes[-1].time_ms
    try:
        reports = Reports.of(drive.reports())
    except FrameError:
        raise InputError("the drive is dated before 1970 or after 2106; give its real date with --date") from None
    found = analyse(reports, limits, zone_file.zones, vehicle)
    skipped = drive.skipped | {"position_not_believed": found.positions_not_believed}
    return {
        "format": drive.format,
        "positions": found.positions,
        "samples": len(drive.fixes),
        "dated": drive.dated,
        "start": rfc3339(start),
        "end": rfc3339(end),
        "duration_s": (end - start) / 1000,
        "distance_km": round(found.distance_km, 3),
        "driving_s": found.driving_s,
        "idle_s": found.idle_s,
        "max_speed_kmh": found.max_speed_kmh,
        "judged_share": round(found.judged_share, 3),
        "events": [shown(event) for event in found.events],
        "glitches": [shown(event) for event in found.glitches],
        "skipped": {reason: count for reason, count in skipped.items() if count},
        "notes": [*drive.notes, *zone_file.notes],
    }


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in counts.items())


def _event_line(event: dict[str, Any], dated: bool) -> str:
    parts = [event["time"] if dated else event["time"][11:-1], f"{event['type'].replace('_', ' '):<18}"]
    if "zone" in event:
        parts.append(event["zone"])
    if "peak_kmh_per_s" in event:
        parts.append(
            f"{event['speed_before_kmh']:.0f} to {event['speed_after_kmh']:.0f} km/h in {event['duration_s']:.1f} s, "
            f"peak {event['peak_kmh_per_s']:+.1f} km/h a second"
        )
    elif "limit_kmh" in event:
        parts.append(f"{event['speed_kmh']:.0f} km/h, limit {event['limit_kmh']:g}")
    elif "duration_s" in event:
        parts.append(f"after {event['duration_s']:.0f} s")
    if event["lat"] is not None:
        parts.append(f"at {event['lat']:.5f}, {event['lon']:.5f}")
    return "  " + "  ".join(parts)


def readable(summary: dict[str, Any], name: str) -> str:
    minutes, seconds = divmod(round(summary["duration_s"]), 60)
    length = f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    top = summary["max_speed_kmh"]
    rows = {
        "Positions": f"{summary['positions']:,}" if summary["positions"] else f"none; {summary['samples']:,} speeds",
        "Time": f"{summary['start']} to {summary['end']} ({length})" if summary["dated"] else f"{length}, with no date",
        "Distance": f"{summary['distance_km']:.2f} km",
        "Top speed": "unknown" if top is None else f"{top:.1f} km/h",
        "Judged": f"{summary['judged_share']:.0%} of the time has the 1 Hz speeds that harsh events need",
        "Left out": _counts(summary["skipped"]),
        "Glitches": _counts(Counter(glitch["reason"] for glitch in summary["glitches"])),
        "Events": _counts(Counter(event["type"] for event in summary["events"])) or "none",
    }
    lines = [f"{name} ({summary['format'].upper()})", *(f"{label:<10} {text}" for label, text in rows.items() if text)]
    lines += [_event_line(event, summary["dated"]) for event in summary["events"]]
    lines += [f"Note: {note}" for note in summary["notes"]]
    return "\n".join(map(printable, lines))
