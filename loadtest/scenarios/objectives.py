"""Holds figures against a scenario's objectives."""

from typing import Any

from loadtest.audit import FAULTS
from loadtest.scenarios.spec import Objectives, Scenario

Figures = dict[str, Any]

# Each is a figure's key too, and is the most that this may be.
LIMITS = {
    "ack_p99_ms": ("Ack, p99", "ms"),
    "backlog_ack_p99_ms": ("Backlog's ack, p99", "ms"),
    "panic_p99_ms": ("Panic to webhook, p99", "ms"),
    "lag_growth_s": ("Growth of lag", "s"),
    "catch_up_s": ("Last row after last ack", "s"),
    "cpu_over_floor": ("CPU over the floor", "times"),
    "memory_mb": ("Memory", "MB"),
    "memory_growth_mb": ("Growth of memory", "MB"),
    "disk_bytes_per_report": ("Disk a report", "bytes"),
}
_ROW_FAULTS = ("missing", "doubled", "wrong", "unexpected")


def shown(value: float | None, unit: str = "") -> str:
    return "not measured" if value is None else f"{value:,.2f}".rstrip("0").rstrip(".") + f" {unit}".rstrip()


def _verdict(name: str, label: str, limit: float, measured: float | None, met: bool | None, detail: str) -> Figures:
    return {"name": name, "label": label, "limit": limit, "measured": measured, "met": met, "detail": detail}


def _none_of(name: str, label: str, counts: dict[str, int]) -> Figures:
    detail = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    return _verdict(name, label, 0, sum(counts.values()), not detail, detail or "yes")


def judged(wanted: Objectives, found: Figures) -> list[Figures]:
    """`met` is None for what could not be measured."""
    verdicts = []
    if wanted.all_acked:
        counts = {
            "never sent": found["scheduled"] - found["sent"],
            "never acknowledged": found["sent"] - found["acked"] - found["set_aside"],
            "set aside by the service": found["set_aside"],
            "answered with a false ack": found["invalid_acks"],
        }
        verdicts.append(_none_of("all_acked", "Everything is acknowledged", counts))
    if wanted.all_stored:
        counts = {what: found[name] for name, what in FAULTS.items()}
        verdicts.append(_none_of("all_stored", "Rows and events match the ledger", counts))
    if found["panics"]:
        counts = {"never arrived": found["panics"] - found["panics_delivered"]}
        verdicts.append(_none_of("all_panics", "Every panic reaches the webhook", counts))
    if found["forged_sent"]:
        verdicts.append(_none_of("no_forgery", "No forgery is answered", {"answered": found["forged_answered"]}))
    for name, (label, unit) in LIMITS.items():
        if (limit := getattr(wanted, name)) is not None:
            value = found[name]
            met = None if value is None else value <= limit
            if value is None and name.endswith("p99_ms"):
                met, detail = False, "no answer came"
            else:
                detail = f"{shown(value, unit)}, {'over' if met is False else 'at most'} {shown(limit)}"
            verdicts.append(_verdict(name, label, limit, value, met, detail))
    return verdicts


def missed(verdicts: list[Figures]) -> list[str]:
    return [f"{verdict['label']}: {verdict['detail']}" for verdict in verdicts if verdict["met"] is False]


def of_ramp(scenario: Scenario, steps: list[Figures], held_devices: int) -> list[Figures]:
    """A ramp is meant to break something, but never a promise: too much load is no excuse for a lost row."""
    least = scenario.objectives.devices_held or scenario.sizes[0]
    detail = f"{held_devices:,}, {'at least' if held_devices >= least else 'under'} {least:,}"
    verdicts = [_verdict("devices_held", "Devices held", least, held_devices, held_devices >= least, detail)]
    if scenario.objectives.all_stored:
        # Rows that a broker still had when the wait ended are late, and not known to be lost.
        counts = {FAULTS[n]: sum(s[n] for s in steps if s["caught_up"] or n != "missing") for n in _ROW_FAULTS}
        verdicts.append(_none_of("all_stored", "Rows match the ledger at every step", counts))
    return verdicts
