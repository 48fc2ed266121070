"""What becomes of a report in another maker's protocol."""

from schemas.bodies import NO_I32, Flag
from schemas.reports import LIMITS, Reports


def without_traces(reports: Reports) -> Reports:
    """Changes the rows: they are unauthenticated, and one with no fix has no motion either."""
    reports["flags"][:] |= Flag.UNAUTHENTICATED.value
    reports["count"][:] = reports["first"][:] = 0
    for name in ("speed", "heading", "altitude", "accuracy"):
        reports[name][reports["lat"] == NO_I32] = LIMITS[name][0]
    return Reports(reports.rows, reports.samples[:0])
