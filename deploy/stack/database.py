"""Create, start and stop a PostgreSQL server with TimescaleDB."""

import logging
import os
import secrets
import signal
from pathlib import Path

from deploy.stack.commands import Command, require, run
from deploy.stack.daemon import Daemon
from deploy.stack.database_install import find_installation
from deploy.stack.errors import StackError
from deploy.stack.manifest import Database, Installation
from deploy.stack.mounts import in_private_mounts
from deploy.stack.ports import HOST, free_ports

log = logging.getLogger(__name__)

NAME = "database"
STOP_TIMEOUT_S = 60.0

# Durability is left as in production: fault runs crash this server.
SETTINGS = f"""
listen_addresses = '{HOST}'
unix_socket_directories = ''
shared_preload_libraries = 'timescaledb'
timescaledb.telemetry_level = off
timezone = 'UTC'
max_connections = 200
shared_buffers = 2GB
max_wal_size = 12GB
checkpoint_timeout = 15min
wal_init_zero = off
# A query takes locks on every chunk that it touches.
max_locks_per_transaction = 256
# TimescaleDB runs a scheduler for each database, and tests make a database each.
timescaledb.max_background_workers = 32
max_worker_processes = 48
"""


def create(stack: Path, reserved_ports: set[int]) -> Database:
    installation = find_installation()
    [port] = free_ports(1, reserved=reserved_ports)
    password = secrets.token_hex(16)
    log.info("creating the database")
    home = stack / NAME
    home.mkdir(mode=0o700)
    password_file = home / "password"
    password_file.write_text(password)
    if os.geteuid() == 0:
        for path in (home, password_file):
            os.chown(path, *_postgres_ids(installation))
    options = [
        "--username=rastro",
        "--pwfile=password",
        "--auth=scram-sha-256",
        "--locale=C.UTF-8",
        "--no-sync",
    ]
    run("initialise PostgreSQL", _command(home, installation, "initdb", *options))
    password_file.unlink()
    single_user = _command(home, installation, "postgres", "--single", "-c", "exit_on_error=on", "postgres")
    run("create the database", single_user, stdin="CREATE DATABASE rastro\n")
    with (home / "data" / "postgresql.conf").open("a") as config:
        config.write(f"{SETTINGS}port = {port}\n")
    url = f"postgresql://rastro:{password}@{HOST}:{port}/rastro"
    return Database(url=url, port=port, installation=installation)


def start(stack: Path, database: Database) -> None:
    daemon = Daemon(stack, NAME)
    if daemon.process() is None:
        log.info("starting the database")
        # After a kill, PostgreSQL takes a zombie or a stranger with the old id for a running server.
        (stack / NAME / "data" / "postmaster.pid").unlink(missing_ok=True)
        daemon.launch(_command(stack / NAME, database.installation, "postgres"), [database.port])
    daemon.wait_for_log("database system is ready to accept connections")


def stop(stack: Path) -> None:
    daemon = Daemon(stack, NAME)
    if daemon.process():
        log.info("stopping the database")
        daemon.send(signal.SIGINT)  # Fast shutdown; SIGTERM would wait for every client to leave.
        daemon.wait_for_exit(STOP_TIMEOUT_S)
        daemon.kill()


def _command(home: Path, installation: Installation, program: str, *arguments: str) -> Command:
    """Run a PostgreSQL program in `home`, free of the caller's PG* variables and locale."""

    def working_in(directory: Path) -> Command:
        env = ["env", "--ignore-environment", f"--chdir={directory}", "LC_ALL=C.UTF-8", "PGDATA=data"]
        return [*env, installation.programs / program, *arguments]

    if os.geteuid() != 0:
        return working_in(home)
    # PostgreSQL refuses to run as root, and its own user may have no way into the stack's parent
    # directories. So it sees its home at /mnt, with the host's packages as in the chroot.
    root = installation.root
    binds: list[tuple[str | Path, Path]] = [(home, root / "mnt")]
    if root != Path("/"):
        binds += [("/dev", root / "dev"), ("/proc", root / "proc")]
    chroot = [require("chroot", "coreutils"), "--userspec=postgres:postgres", str(root)]
    return in_private_mounts(binds, [*chroot, *working_in(Path("/mnt"))])


def _postgres_ids(installation: Installation) -> tuple[int, int]:
    accounts = installation.root / "etc" / "passwd"
    for line in accounts.read_text().splitlines():
        if line.startswith("postgres:"):
            _, _, user, group, *_ = line.split(":")
            return int(user), int(group)
    raise StackError(f"{accounts} has no user postgres: reinstall postgresql-common")
