"""The firmware's command line. Each command imports only what it needs, to keep the running unit small."""

from __future__ import annotations

import argparse
import fcntl
import json
import logging
import os
import sys

from firmware_ref.config import Config, ConfigError, read_config
from firmware_ref.version import VERSION


def _read(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def _config(path: str, *, strict: bool = False) -> Config:
    try:
        config, unknown = read_config(_read(path))
        if unknown and strict:
            raise ConfigError(f"the key {unknown[0]!r} is unknown")
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    if unknown:
        logging.warning("unknown_keys %s", ",".join(unknown))
    return config


def _lock(folder: str) -> int:
    os.makedirs(folder, 0o700, exist_ok=True)
    fd = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise ConfigError(f"another firmware is using {folder}") from None
    return fd


def _run(arguments: argparse.Namespace) -> int:
    config = _config(arguments.config)
    if arguments.command == "boot":
        from firmware_ref.boot import hand_over

        # Only to see that it is free: a trial's guard must not inherit it.
        os.close(_lock(config.flash))
        hand_over(config, arguments.config)
    _lock(config.flash)
    from firmware_ref.runtime import run

    return run(config)


def _check(arguments: argparse.Namespace) -> int:
    print(f"{arguments.config} is for unit {_config(arguments.config, strict=True).unit.hardware_id.hex()}.")
    return 0


def _replay(arguments: argparse.Namespace) -> int:
    from firmware_ref.replay import RecordingError, replay

    try:
        print(json.dumps(replay(_read(arguments.file)), indent=2))
    except RecordingError as error:
        raise RecordingError(f"{arguments.file}: {error}") from None
    return 0


def _handheld(arguments: argparse.Namespace) -> int:
    from firmware_ref.technician import Visit, over_serial, write_request

    def ask_for_pin() -> str:
        print("PIN on the unit's display: ", end="", file=sys.stderr, flush=True)
        return sys.stdin.readline()

    if wrong := [pair for pair in arguments.write if "=" not in pair or not pair.partition("=")[0].isidentifier()]:
        raise ValueError(f"--write: expected NAME=VALUE, not {wrong[0]!r}")
    visit = Visit(over_serial(arguments.port), arguments.code, ask_for_pin)
    values = dict(pair.split("=", 1) for pair in arguments.write)
    answer = visit.request(write_request(values) if values else "<read/>")
    visit.request("<close/>")
    print(answer)
    return int(answer.startswith("<error"))


def main() -> int:
    parser = argparse.ArgumentParser("firmware_ref", description="Rastro's reference tracker.")
    parser.add_argument("--version", action="version", version=str(VERSION))
    commands = parser.add_subparsers(dest="command", required=True)
    for name, job, subject, words in (
        ("boot", _run, "config", "Run the newest good program of the two slots, or this one. Have init keep it up."),
        ("run", _run, "config", "Run this program, whatever is in the slots."),
        ("check", _check, "config", "Check a configuration."),
        ("replay-imu", _replay, "file", "Print the alarms in a CSV file of t_s,ax_g,ay_g,az_g, as JSON."),
        ("handheld", _handheld, "port", "Visit a unit as a handheld: read its service data, or write some."),
    ):
        command = commands.add_parser(name, help=words, description=words)
        command.add_argument(subject)
        command.set_defaults(job=job)
    command.add_argument("--code", required=True, help="From the server.")
    command.add_argument("--write", action="append", default=[], metavar="NAME=VALUE")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    try:
        return int(arguments.job(arguments))
    except (ValueError, OSError) as error:
        if arguments.job is _run and not isinstance(error, (ConfigError, OSError)):
            raise
        print(f"firmware_ref: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
