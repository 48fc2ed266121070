"""What init starts. It picks the program to run, and sees that a new one reports or is rolled back.

It is the factory's and is never updated, so no bad image can break the way back.
"""

from __future__ import annotations

import logging
import os
import signal
import sys
import time

from firmware_ref.config import Config
from firmware_ref.store.flash import Folder
from firmware_ref.store.slots import Slots
from firmware_ref.version import VERSION

log = logging.getLogger(__name__)


def _guard(flash: Folder, program: int, trial_s: float) -> None:
    """A program that hangs, or runs and never reports, would not give up by itself."""
    deadline = time.monotonic() + trial_s
    while os.getppid() == program and Slots(flash).trial:
        if time.monotonic() > deadline:
            log.error("trial_ran_out")
            os.kill(program, signal.SIGKILL)
            return
        time.sleep(min(trial_s / 20, 5))


def hand_over(config: Config, config_path: str) -> None:
    """Returns only if the factory's own program is the one to run."""
    flash = Folder(config.flash)
    slots = Slots(flash)
    on_trial, slot = slots.trial, slots.choose(VERSION)
    if on_trial and not slots.trial:
        log.error("rolled_back version=%d", on_trial)
    if slot is None:
        return
    program = os.getpid()
    if slots.trial and not os.fork():
        try:
            _guard(flash, program, config.trial_s)
        finally:
            os._exit(0)
    os.execv(sys.executable, [sys.executable, "-S", os.path.join(flash.path, slot), "run", config_path])
