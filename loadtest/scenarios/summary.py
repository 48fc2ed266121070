"""A scenario's result in words, for the terminal and for the report."""

from loadtest.ledger import LATE_MS
from loadtest.scenarios.objectives import Figures, shown

MARKS = {True: "met", False: "MISSED", None: "unknown"}
# A line is shown if the figure beside it is there and not zero.
_LINES = (
    ("Warm-up", "warm_up_s", "{warm_up_s} s to store one report after importing the zones, before the load"),
    ("Reports", "scheduled", "{sent} sent, {acked} acknowledged, {stored} stored; {resent} resends"),
    ("Ack", "acked", "p50 {ack_p50_ms} ms, p99 {ack_p99_ms} ms, max {ack_max_ms} ms"),
    ("Backlog", "backlog_reports", "{backlog_reports} of those reports; ack p99 {backlog_ack_p99_ms} ms"),
    ("Panics", "panics", "{panics_delivered} of {panics} delivered; p50 {panic_p50_ms} ms, p99 {panic_p99_ms} ms"),
    ("Events", "stored", "{harsh_found} harsh of {harsh_planted} planted; {zone_events} in zones"),
    ("Lag", "acked", "at most {lag_max_s} s, growth {lag_growth_s} s; caught up in {catch_up_s} s"),
    ("Late", "events_behind_s", "the last events of late reports came {events_behind_s} s after that"),
    ("Rollups", "rolled_up", "{rolled_up} reports were rolled up meanwhile"),
    ("Forged", "forged_sent", "{forged_sent} datagrams, {forged_answered} answered"),
    (
        "CPU",
        "cpu_us_per_report",
        "{cpu_us_per_report} µs a report, {cpu_over_floor} times the floor of {floor_us_per_report}",
    ),
    ("Memory", "memory_mb", "at most {memory_mb} MB, growth {memory_growth_mb} MB"),
    (
        "Disk",
        "disk_bytes_per_report",
        "{disk_bytes_per_report} bytes a report with indexes; {database_bytes_per_report} with all other tables",
    ),
    ("Generator", "sent", "{generator_us_per_report} µs a report, at most {generator_worst_lag_ms} ms behind"),
)
STEP_COLUMNS = {
    "devices": "Devices",
    "reports_per_s": "Reports/s",
    "ack_p99_ms": "Ack p99 ms",
    "lag_growth_s": "Lag growth s",
    "cpu_us_per_report": "CPU µs",
    "memory_mb": "Memory MB",
}


def _number(value: float | None) -> str:
    return "?" if value is None else shown(value)


def facts(found: Figures) -> dict[str, str]:
    scenario, fleet = found["scenario"], found["scenario"]["fleet"]
    numbers = {key: _number(value) for key, value in found.items() if isinstance(value, int | float | None)}
    lines = {
        "Load": f"{found['devices']:,} {fleet['protocol']} devices every {fleet['interval_s']:,} s for "
        f"{scenario['duration_s']:,} s, {fleet['zones']:,} zones, on {found['target'] or 'its own service'}",
        **{label: form.format(**numbers) for label, needs, form in _LINES if found[needs]},
    }
    if any(network := [found[f"network_{name}"] for name in ("dropped", "acks_dropped", "duplicated")]):
        lines["Network"] = "{:,} messages and {:,} acks dropped, {:,} messages doubled".format(*network)
    return lines


def step_rows(found: Figures) -> list[list[str]]:
    """With a heading first."""
    rows = [[*(_number(s[key]) for key in STEP_COLUMNS), "yes" if s["held"] else "no"] for s in found["steps"]]
    return [[*STEP_COLUMNS.values(), "Held"], *rows] if rows else []


def _of_ramp(ramp: Figures) -> list[str]:
    held = f"{ramp['held_devices']:,} devices, {shown(ramp['held_reports_per_s'])} reports a second"
    lines = [f"The last step held: {held}." if ramp["held_devices"] else "No step was held."]
    if ramp["broke_at_devices"] is None:
        return [*lines, "Nothing gave way; raise --devices to find the breaking point."]
    lines.append(f"At {ramp['broke_at_devices']:,} devices this gave way: {'; '.join(ramp['gave_way'])}.")
    if ramp["generator_limited"]:
        lines.append("The generator was the limit at that step, so the service alone may hold more.")
    return lines


def notes(found: Figures) -> list[str]:
    """What a reader must know before trusting the figures."""
    lines = _of_ramp(found["ramp"]) if found["ramp"] else []
    if found["generator_limited"]:
        lines.append(
            f"The generator was the limit: {found['generator_sent_late']:,} messages left over {LATE_MS} ms late "
            "or not at all, so the times are not the service's alone."
        )
    if waited := found["waited_for_connection"]:
        lines.append(f"{waited:,} requests waited for a connection, which is in their times; see fleet.connections.")
    if found["checked_devices"] < found["devices"]:
        lines.append(f"Rows and events are those of {found['checked_devices']:,} devices, read through the API.")
    if found["not_measured"]:
        lines.append(f"Not measured, and so not judged: {', '.join(found['not_measured'])}.")
    lines += [f"{count:,} messages failed: {what}." for what, count in found["failures"].items()]
    lines += [f"Not counted in the CPU figures: {server}." for server in found["cpu_not_counted"]]
    return lines + list((found["steps"] or [found])[-1]["examples"])


def readable(found: Figures) -> str:
    blocks = [
        [f"{label:<10} {text}" for label, text in facts(found).items()],
        ["".join(f"{cell:>14}" for cell in row) for row in step_rows(found)],
        [f"{MARKS[one['met']]:<10} {one['label']}: {one['detail']}" for one in found["objectives"]],
        [*notes(found), "Passed." if found["ok"] else f"FAILED. {'; '.join(found['problems'])}."],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)
