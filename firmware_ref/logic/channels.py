"""Which channel to use: try, retry once, change; and when all have failed, wait."""

from __future__ import annotations

from typing import Callable, Sequence

UDP, HTTP = "udp", "http"
TRIES = 2
MAX_WINDOW = 8
# A connection and a TLS handshake come first.
HTTP_PATIENCE = 3
BACK_TO_FIRST_MS = 600_000


class Channels:
    def __init__(
        self, names: Sequence[str], timeout_s: float, max_backoff_s: float, random: Callable[[], float]
    ) -> None:
        self._names, self._random = names, random
        self._timeout_ms, self._max_backoff_ms = timeout_s * 1000, max_backoff_s * 1000
        self.current = names[0]
        # How many frames may be unanswered at once.
        self.window = 1
        self.is_up = False
        # Every channel has had its tries since the last answer.
        self.is_down = False
        self.failing_since: int | None = None
        self.rest_until = 0
        self._failures = self._changed_at = 0

    @property
    def timeout_ms(self) -> int:
        return round(self._timeout_ms * (HTTP_PATIENCE if self.current == HTTP else 1))

    def answered(self, now: int, channel: str) -> None:
        self.is_up, self.is_down, self.failing_since = True, False, None
        self._failures = self.rest_until = 0
        if channel != self.current:
            self._change(now, min(channel, self.current, key=self._names.index))
        elif channel != self._names[0] and now - self._changed_at >= BACK_TO_FIRST_MS:
            self._change(now, self._names[0])
        elif channel == UDP:
            self.window = min(self.window + 1, MAX_WINDOW)

    def lost_one(self) -> None:
        """Others were answered meanwhile."""
        self.window = max(self.window // 2, 1)

    def failed(self, now: int, sent_at: int) -> None:
        self.is_up, self.window = False, 1
        self.failing_since = sent_at if self.failing_since is None else self.failing_since
        self._failures += 1
        if self._failures % TRIES == 0:
            self._change(now, self._names[(self._names.index(self.current) + 1) % len(self._names)])
        rounds, tries = divmod(self._failures, TRIES * len(self._names))
        if not tries:
            self.is_down = True
            self._change(now, self._names[0])
            # Jitter, or a fleet that lost the server together would come back together.
            longest = min(self._timeout_ms * 2 ** min(rounds, 20), self._max_backoff_ms)
            self.rest_until = now + round(longest * (1 + self._random()) / 2)

    def _change(self, now: int, channel: str) -> None:
        self.current, self.window, self._changed_at = channel, 1, now
