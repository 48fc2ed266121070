"""Sorts what a modem sends into the reply to the command in hand, and unsolicited lines."""

from __future__ import annotations

import re
from typing import NamedTuple

MAX_BUFFER_BYTES = 4096
MAX_REPLY_LINES = 50

_FINAL = re.compile(r"OK|ERROR|SEND OK|SEND FAIL|\+CM[ES] ERROR:.*")
_PAYLOAD = re.compile(r"\+QIRD: *([0-9]{1,4})")


class Reply(NamedTuple):
    final: str
    lines: list[str]
    payload: bytes = b""

    @property
    def ok(self) -> bool:
        return self.final in ("OK", "SEND OK")

    @property
    def code(self) -> int | None:
        """Of a +CME or +CMS error."""
        match = re.search(r"ERROR: *([0-9]+)$", self.final)
        return int(match[1]) if match else None


class Unsolicited(NamedTuple):
    line: str


class Prompt:
    """The modem waits for the command's data."""


class Conversation:
    def __init__(self) -> None:
        self._buffer = b""
        self._payload_bytes = 0
        self.begin(None)

    def begin(self, command: str | None, *, prompts: bool = False) -> None:
        """None gives up on the command in hand."""
        self._command, self._prompts = command, prompts
        name = re.match(r"AT(\+[A-Z]+)", command or "")
        # QIOPEN's own line comes long after its OK.
        self._prefix = f"{name[1]}:" if name and name[1] != "+QIOPEN" else None
        self._lines: list[str] = []
        self._payload = b""
        self._payload_bytes = 0

    def receive_data(self, data: bytes) -> list[Reply | Unsolicited | Prompt]:
        self._buffer += data
        events: list[Reply | Unsolicited | Prompt] = []
        while len(self._buffer) >= self._payload_bytes:
            if self._payload_bytes:
                self._payload, self._buffer = self._buffer[: self._payload_bytes], self._buffer[self._payload_bytes :]
                self._payload_bytes = 0
            if self._prompts and self._buffer.lstrip(b"\r ").startswith(b">"):
                self._buffer, self._prompts = self._buffer.partition(b">")[2], False
                events.append(Prompt())
            line, newline, rest = self._buffer.partition(b"\n")
            if not newline:
                self._buffer = line[-MAX_BUFFER_BYTES:]
                break
            self._buffer = rest
            if event := self._line(line.decode("latin-1").strip("\r \0")):
                events.append(event)
        return events

    def _line(self, line: str) -> Reply | Unsolicited | None:
        if not line or line == self._command:
            return None
        if _FINAL.fullmatch(line):
            reply = Reply(line, self._lines, self._payload) if self._command is not None else None
            self.begin(None)
            return reply
        if self._prefix and line.startswith(self._prefix) and len(self._lines) < MAX_REPLY_LINES:
            self._lines.append(line)
            if size := _PAYLOAD.fullmatch(line):
                self._payload_bytes = min(int(size[1]), MAX_BUFFER_BYTES)
            return None
        return Unsolicited(line)
