"""Asks for new firmware once a day, downloads and checks it, and confirms it once it has reported."""

from __future__ import annotations

import logging
from concurrent.futures import Future
from typing import Callable, Optional, Sequence

from firmware_ref.config import Config
from firmware_ref.logic.clock import Clock
from firmware_ref.store.notebook import Notebook
from firmware_ref.store.slots import Slots
from schemas.images import ImageError, Manifest, read_manifest
from schemas.questions import CHUNK, STANDING, Topic, Verdict

# A trial also fails for want of network, so a version gets more than one, a day apart.
MAX_TRIALS = 3
# A program must keep reporting for this share of its trial. One report is no proof against a crash a minute in.
PROVING_SHARE = 0.2

# Runs a job elsewhere, as an executor's `submit` does.
Aside = Callable[[Callable[[], Optional[str]]], "Future[str | None]"]

log = logging.getLogger(__name__)


def check_offer(manifest: Manifest, signers: Sequence[str], running: int) -> None:
    if manifest.version <= running:
        raise ImageError(f"version {manifest.version} is not newer than {running}")
    if manifest.signer.hex() not in [signer.lower() for signer in signers]:
        raise ImageError("its signer is not among this unit's")
    # Here, because it takes megabytes and is needed once in months.
    from ecdsa import BadSignatureError, Ed25519, MalformedPointError, VerifyingKey

    try:
        VerifyingKey.from_string(manifest.signer, Ed25519).verify(manifest.signature, manifest.signed_part())
    except (BadSignatureError, MalformedPointError):
        raise ImageError("its signature is wrong") from None


def _fault_of(manifest: Manifest, signers: Sequence[str], running: int) -> str | None:
    try:
        check_offer(manifest, signers, running)
    except ImageError as error:
        return str(error)
    return None


class Updates:
    """An errand. A signature takes a module seconds to check, so that is done `aside`, and a panic does not wait."""

    def __init__(
        self, config: Config, running: int, slots: Slots, notebook: Notebook, clock: Clock, aside: Aside
    ) -> None:
        self._aside = aside
        self._fault: Future[str | None] | None = None
        self._config, self._running, self._slots, self._notebook, self._clock = config, running, slots, notebook, clock
        self._manifest: Manifest | None = None
        self._program = bytearray()
        self._first_report_at: int | None = None
        self.wants_restart = False

    @property
    def is_on_trial(self) -> bool:
        return self._slots.trial == self._running > 0

    def reported(self, now: int) -> None:
        self._first_report_at = now if self._first_report_at is None else self._first_report_at
        if self.is_on_trial and now - self._first_report_at >= self._config.trial_s * 1000 * PROVING_SHARE:
            self._slots.confirm()
            log.info("update_confirmed version=%d", self._running)

    def _standing(self) -> list[int]:
        """What runs, and the last newer version that was rolled back or refused."""
        failed = max(self._slots.failed[0], self._notebook.get("refused", 0))
        return [self._running, failed if failed > self._running else 0]

    def _a_day_since(self, now: int, name: str) -> bool:
        return bool(abs(self._clock.stamp(now)[1] - self._notebook.get(name, 0)) >= self._config.update_every_s * 1000)

    def question(self, now: int) -> bytes | None:
        if self.wants_restart or self.is_on_trial:
            return None
        if self._fault:
            if not self._fault.done():
                return None
            fault, self._fault = self._fault.result(), None
            if fault:
                self._end(now, fault)
        if self._manifest:
            return bytes([Topic.CHUNK]) + CHUNK.pack(self._manifest.version, len(self._program))
        if self._standing() != self._notebook.get("told") or self._a_day_since(now, "checked_at"):
            return bytes([Topic.UPDATE]) + STANDING.pack(*self._standing())
        return None

    def answered(self, now: int, question: bytes, verdict: int, content: bytes) -> None:
        try:
            if verdict != Verdict.YES or not content:
                self._manifest = None
            elif self._manifest is None:
                self._consider(now, read_manifest(content))
            else:
                self._add(now, self._manifest, content)
        except (ImageError, OSError) as error:
            self._end(now, str(error))
        else:
            if self._manifest is None:
                self._end(now)

    def _end(self, now: int, fault: str | None = None) -> None:
        """The check is noted only now, so that a download which a restart cut short begins again."""
        changes = {"told": self._standing(), "checked_at": self._clock.stamp(now)[1]}
        if fault:
            log.error("update_refused %s", fault)
            changes.update({"refused": self._manifest.version} if self._manifest else {})
        self._manifest, self._program = None, bytearray()
        self._notebook.save(**changes)

    def _consider(self, now: int, manifest: Manifest) -> None:
        failed, trials = self._slots.failed
        if manifest.version != failed or (trials < MAX_TRIALS and self._a_day_since(now, "installed_at")):
            self._manifest = manifest
            self._fault = self._aside(lambda: _fault_of(manifest, self._config.signers, self._running))

    def _add(self, now: int, manifest: Manifest, chunk: bytes) -> None:
        self._program += chunk
        if len(self._program) >= manifest.size:
            manifest.check(bytes(self._program))
            self._notebook.save(installed_at=self._clock.stamp(now)[1], refused=None)
            self._slots.install(manifest.version, bytes(self._program), self._running)
            log.info("update_installed version=%d", manifest.version)
            self._manifest, self.wants_restart = None, True
