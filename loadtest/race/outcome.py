"""A race's figures and its verdict, as JSON and as text."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from loadtest.race.meter import Reading

# A server has kept up if no more than this many seconds' worth of records wait to be stored.
MAX_BEHIND_S = 2
# The JVM was not yet warm if its compilers took more than this share of the rest of its CPU.
WARM_SHARE = 0.1

Figures = dict[str, Any]
_ROWS = {
    "sent": ("Records sent", ",d"),
    "stored": ("Positions stored", ",d"),
    "zone_events": ("Zone entries and exits", ",d"),
    "ack_p99_ms": ("Ack p99, ms", ",d"),
    "server_cpu_s": ("Server's CPU, s", ",.2f"),
    "postgres_cpu_s": ("PostgreSQL's CPU, s", ",.2f"),
    "compiler_cpu_s": ("Compiler's CPU, not counted, s", ",.2f"),
    "memory_mb": ("Server's resident memory, MB", ",.0f"),
    "cpu_us_per_position": ("CPU a position, µs", ",.0f"),
    "positions_per_cpu_s": ("Stored positions a CPU-second", ",.0f"),
}


class Mark(NamedTuple):
    """A reading, and how many records had been sent by then."""

    sent: int
    reading: Reading


def heat_figures(first: Mark, last: Mark, final: Mark, per_s: float, pause_s: float) -> Figures:
    """Of the window from `first` to `last`. `final` is after the wait for the last rows."""
    spent = last.reading.since(first.reading)
    cpu_s = spent.server_s + spent.postgres_s
    behind_s = max(0, *(mark.sent - mark.reading.stored for mark in (first, last))) / per_s
    not_stored, measured = final.sent - final.reading.stored, spent.stored > 0 and cpu_s > 0
    return {
        "sent": last.sent - first.sent,
        "stored": spent.stored,
        "zone_events": spent.zone_events,
        "server_cpu_s": round(spent.server_s, 2),
        "postgres_cpu_s": round(spent.postgres_s, 2),
        "compiler_cpu_s": round(spent.compiler_s, 2),
        "memory_mb": round(spent.memory_mb),
        "cpu_us_per_position": round(cpu_s * 1e6 / spent.stored, 1) if measured else None,
        "positions_per_cpu_s": round(spent.stored / cpu_s, 1) if measured else None,
        "behind_s": round(behind_s, 1),
        "not_stored": not_stored,
        "kept_up": behind_s <= MAX_BEHIND_S + pause_s and not_stored <= 0,
    }


def _notes(heat: Figures) -> list[str]:
    notes = {
        f"did not keep up: it was {heat['behind_s']} s behind, and {heat['not_stored']:,} records were not stored in "
        "the end. Its figure is what it stored for the CPU that it used": not heat["kept_up"],
        "stored more rows than there were records": heat["not_stored"] < 0,
        "was still being compiled; a longer --warm-up may make it faster": (
            heat["compiler_cpu_s"] > WARM_SHARE * heat["server_cpu_s"]
        ),
        "got its records late, because the generator could not keep to the schedule": heat["generator_limited"],
        **{f"failed {count:,} messages: {why}": True for why, count in heat["failures"].items()},
    }
    return [f"{heat['name']} {note}." for note, applies in notes.items() if applies]


def verdict(rastro: Figures, traccar: Sequence[Figures], at_least: float) -> Figures:
    """Traccar's best is its cheapest heat, whether or not it kept up. Rastro must keep up."""
    best = max((h for h in traccar if h["positions_per_cpu_s"]), key=lambda h: h["positions_per_cpu_s"], default=None)
    ours = rastro["positions_per_cpu_s"]
    ratio = ours / best["positions_per_cpu_s"] if ours and best else None
    return {
        "rastro": rastro,
        "traccar": list(traccar),
        "best": best["name"] if best else None,
        # Rounded down, so that a miss never reads as the target.
        "ratio": None if ratio is None else int(round(ratio * 100, 6)) / 100,
        "at_least": at_least,
        "notes": [note for heat in (rastro, *traccar) for note in _notes(heat)],
        "ok": ratio is not None and ratio >= at_least and rastro["kept_up"],
    }


def readable(found: Figures) -> str:
    heats = [found["rastro"], *found["traccar"]]
    table = [["", *(heat["name"] for heat in heats)]]
    for key, (label, form) in _ROWS.items():
        table.append([label, *("-" if heat[key] is None else format(heat[key], form) for heat in heats)])
    table.append(["Kept up", *("yes" if heat["kept_up"] else "no" for heat in heats)])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        f"Traccar {found['traccar_version']} on Java {found['java_version']}. {found['devices']:,} units every "
        f"{found['interval_s']} s and {found['zones']:,} zones, for {found['duration_s']:,} s after "
        f"{found['warm_up_s']:,} s of warm-up.",
        "",
        *("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table),
        "",
        *found["notes"],
    ]
    if found["ratio"] is None:
        lines.append("Missed: there is no ratio, since a side stored nothing in the window or took no measurable CPU.")
    else:
        lines.append(
            f"{'Met' if found['ok'] else 'Missed'}: Rastro stores {found['ratio']:.2f} times as many positions a "
            f"CPU-second as the best, {found['best']}. It must keep up, and reach {found['at_least']:g}."
        )
    return "\n".join(lines)
