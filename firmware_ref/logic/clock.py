"""The time of day, from GNSS or from the server. The board's own is never believed."""

from __future__ import annotations

from firmware_ref.store.notebook import Notebook

# 2026-01-01. No receiver that this runs with was switched on before it.
EARLIEST_MS = 1_767_225_600_000
ROLLOVER_MS = 1024 * 7 * 86_400_000
# Fixes must come in before the reporter judges their second.
STEP_BEYOND_MS = 600
# GNSS that disagrees by more with the server's authenticated word is wrong, or spoofed.
DISAGREEMENT_MS = 60_000
DRIFT = 200e-6
GNSS_FRESH_MS = 3_600_000
MAX_ANCHORS = 200


class Clock:
    def __init__(self, notebook: Notebook, boot: int) -> None:
        self._notebook, self._boot = notebook, boot
        # Time of day less `now`.
        self.offset: int | None = None
        self._gnss_at: int | None = None
        self._server_at: int | None = None
        self._off_in_a_row = 0

    def stamp(self, now: int) -> tuple[int, int]:
        """0 and the time of day; or, while that is unknown, this boot's number and `now`."""
        return (self._boot, now) if self.offset is None else (0, now + self.offset)

    def dated(self, boot: int, time_ms: int) -> int:
        """The time of day of a stamp, the same at each call. One from a boot that never knew it stays as it is."""
        return time_ms + int(self._notebook.get("anchors", {}).get(str(boot), 0)) if boot else time_ms

    def _set(self, offset: int) -> None:
        if self.offset is None:
            anchors = list(self._notebook.get("anchors", {}).items())[-MAX_ANCHORS:]
            self._notebook.save(anchors={**dict(anchors), str(self._boot): offset})
        self.offset = offset

    def from_gnss(self, now: int, time_ms: int | None) -> int:
        """Returns the `now` at which the fix was taken, as near as that is known."""
        if time_ms is None:
            return now
        if time_ms < EARLIEST_MS:
            time_ms += ROLLOVER_MS
            if not EARLIEST_MS <= time_ms < EARLIEST_MS + ROLLOVER_MS // 2:
                return now
        error = None if self.offset is None else abs(time_ms - now - self.offset)
        if error and self._server_at is not None and error > DISAGREEMENT_MS + DRIFT * (now - self._server_at):
            return now
        # Sentences that waited in a buffer look like a wrong clock too, but not for seconds on end.
        self._off_in_a_row = self._off_in_a_row + 1 if error and error > STEP_BEYOND_MS and now != self._gnss_at else 0
        if error is None or self._off_in_a_row >= 5:
            self._set(time_ms - now)
        self._gnss_at = now
        taken = time_ms - (self.offset or 0)
        return taken if abs(taken - now) < DISAGREEMENT_MS else now

    def from_server(self, now: int, time_ms: int, round_trip_ms: int) -> None:
        has_gnss = self._gnss_at is not None and now - self._gnss_at < GNSS_FRESH_MS
        allowed = (DISAGREEMENT_MS if has_gnss else 2 * STEP_BEYOND_MS) + round_trip_ms
        if self.offset is None or abs(time_ms - now - self.offset) > allowed:
            self._set(time_ms - now)
            self._gnss_at = None
        self._server_at = now
