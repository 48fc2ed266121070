"""The role that analysts' tools sign in with. It can read what docs/sql.md describes, and nothing else."""

import asyncpg

from schemas.errors import InputError
from storage.database import Connection

STATEMENT_TIMEOUT = "5min"
MOST_CONNECTIONS = 10

_VIEWS = """positions, latest_positions, events, glitches, zone_visits, alarms, device_alarms, set_aside, trips, stops,
    vehicle_hours, vehicle_days, driver_hours, driver_days, group_hours, group_days, zones, quality_settings"""
# By name, so that a column which is added later is not shown unasked.
_COLUMNS = {
    "devices": "id, name, plate, vin, group_name, speed_limit_kmh, attributes, created_at, revoked_at",
    "drivers": "id, name, disabled",
}


async def identity(connection: Connection, *, renew: bool = False) -> tuple[str, int]:
    """The role's name, which is this installation's own because roles are the server's, and its password's number."""
    row = await connection.fetch(
        """UPDATE quality_state SET reader_epoch = reader_epoch + $1
        RETURNING 'rastro_reader_' || left(md5((SELECT installation::text FROM service)), 8), reader_epoch""",
        int(renew),
    )
    return row[0][0], row[0][1]


async def database_name(connection: Connection) -> str:
    return str(await connection.fetchval("SELECT current_database()"))


async def _role(connection: Connection, name: str, password: str) -> list[str]:
    """The statements that make it as it should be."""
    exists = await connection.fetchval("SELECT EXISTS (SELECT FROM pg_roles WHERE rolname = $1)", name)
    verb = "ALTER" if exists else "CREATE"
    return [
        f"{verb} ROLE {name} LOGIN CONNECTION LIMIT {MOST_CONNECTIONS} PASSWORD '{password}'",
        f"ALTER ROLE {name} SET default_transaction_read_only = on",
        # Compiling a plan with hundreds of chunks takes seconds, and many times as long as running it.
        f"ALTER ROLE {name} SET jit = off",
        f"ALTER ROLE {name} SET statement_timeout = '{STATEMENT_TIMEOUT}'",
        f"ALTER ROLE {name} SET idle_in_transaction_session_timeout = '{STATEMENT_TIMEOUT}'",
    ]


async def _signs_in(url: str) -> bool:
    try:
        await (await asyncpg.connect(url, timeout=10)).close()
    except asyncpg.InvalidAuthorizationSpecificationError:
        return False
    except (asyncpg.InsufficientPrivilegeError, asyncpg.TooManyConnectionsError):
        pass
    return True


async def admit(connection: Connection, name: str, password: str, url: str) -> None:
    """Makes the role if our user may, and grants it what it reads. The name and the password need no quoting."""
    statements = await _role(connection, name, password)
    try:
        await connection.execute("; ".join(statements))
    except asyncpg.InsufficientPrivilegeError:
        if not await _signs_in(url):
            script = "".join(f"\n  {statement};" for statement in statements)
            raise InputError(
                "this database user may not manage roles. Have an administrator of the server run these, "
                f"and then run `rastro sql-url` again:{script}"
            ) from None
    [(database, schema)] = await connection.fetch("SELECT quote_ident(current_database()), quote_ident(current_schema)")
    grants = [f"CONNECT ON DATABASE {database}", f"USAGE ON SCHEMA {schema}", f"SELECT ON {_VIEWS}"]
    grants += [f"SELECT ({columns}) ON {table}" for table, columns in _COLUMNS.items()]
    await connection.execute("; ".join(f"GRANT {grant} TO {name}" for grant in grants))
