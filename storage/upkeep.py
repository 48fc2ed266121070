"""Retention in every edition, and TimescaleDB's chunk size and compression."""

from datetime import UTC, datetime

from schemas.times import DAY_MS, to_ms
from storage.database import Connection
from storage.partitions import is_partitioned

# A row's share of the primary key, with the half-empty pages that many units' appends leave.
INDEX_BYTES_PER_REPORT = 45
# Divisors of a day, so that chunks of different sizes still meet at midnight.
CHUNK_HOURS = (24, 12, 6, 3, 2, 1)


async def begin_chore(connection: Connection) -> bool:
    """First in a chore's transaction. False if another process is at it.

    A chore that waits for a lock makes every writer wait behind it, so it soon gives up and tries later.
    """
    await connection.execute("SET LOCAL lock_timeout = '300ms'")
    return bool(await connection.fetchval("SELECT pg_try_advisory_xact_lock(1918989173, 3)"))


async def drop_reports_before(connection: Connection, cutoff_ms: int) -> list[str]:
    """Whole partitions or chunks only. Returns their names."""
    if await is_partitioned(connection):
        dropped = await _drop_days(connection, "report_rows", cutoff_ms)
    else:
        rows = await connection.fetch("SELECT drop_chunks('report_rows', older_than => $1::timestamptz)", cutoff_ms)
        dropped = [row[0] for row in rows]
    return dropped + await _drop_days(connection, "attribute_rows", cutoff_ms)


async def _drop_days(connection: Connection, table: str, cutoff_ms: int) -> list[str]:
    rows = await connection.fetch(
        f"""SELECT relname FROM pg_inherits JOIN pg_class ON oid = inhrelid
        WHERE inhparent = '{table}'::regclass AND relname ~ '^{table}_[0-9]{{8}}$' ORDER BY 1"""
    )
    starts = {row[0]: to_ms(datetime.strptime(row[0][-8:], "%Y%m%d").replace(tzinfo=UTC)) for row in rows}
    old = [name for name, start in starts.items() if start + DAY_MS <= cutoff_ms]
    if old:
        await connection.execute(f"DROP TABLE {', '.join(old)}")
    return old


async def delete_workings_before(connection: Connection, cutoff_ms: int) -> None:
    """What is of no use without the reports. Each unit's state as of the cutoff stays."""
    await connection.execute("DELETE FROM set_aside_rows WHERE received < $1", cutoff_ms)
    await connection.execute(
        """DELETE FROM rule_states s WHERE time < $1
        AND EXISTS (SELECT FROM rule_states n WHERE n.unit = s.unit AND n.time > s.time AND n.time < $1)""",
        cutoff_ms,
    )


async def delete_events_before(connection: Connection, cutoff_ms: int) -> None:
    for table in ("event_rows", "alarm_rows", "message_rows", "light_orders"):
        await connection.execute(f"DELETE FROM {table} WHERE time < $1", cutoff_ms)
    await connection.execute("DELETE FROM alarm_cases WHERE closed_at < $1", cutoff_ms)


def chunk_hours(reports_per_s: float, cache_bytes: int) -> int:
    """The longest chunk whose index fits the server's cache: every report goes to another page of it."""
    bytes_per_hour = reports_per_s * 3600 * INDEX_BYTES_PER_REPORT
    return next((hours for hours in CHUNK_HOURS if hours * bytes_per_hour <= cache_bytes), CHUNK_HOURS[-1])


async def size_chunks(connection: Connection, expected_per_s: float) -> int | None:
    """For the larger of the expected rate and that of the last ten minutes. Returns the hours if they changed."""
    if await is_partitioned(connection):
        return None
    measured_per_s, cache_bytes, current_s = (
        await connection.fetch(
            """SELECT (SELECT coalesce(sum(length(units)), 0) / 4 / 600.0 FROM journal
                    WHERE written > now() - interval '10 minutes')::float8,
                pg_size_bytes(current_setting('shared_buffers')), extract(epoch FROM time_interval)::integer
            FROM timescaledb_information.dimensions
            WHERE format('%I.%I', hypertable_schema, hypertable_name)::regclass = 'report_rows'::regclass"""
        )
    )[0]
    hours = chunk_hours(max(measured_per_s, expected_per_s), cache_bytes)
    if hours * 3600 == current_s:
        return None
    await connection.execute("SELECT set_chunk_time_interval('report_rows', make_interval(hours => $1))", hours)
    return hours


async def can_compress(connection: Connection) -> bool:
    licence = await connection.fetchval("SELECT current_setting('timescaledb.license', true)")
    return licence == "timescale" and not await is_partitioned(connection)


async def compress_after(connection: Connection, days: int) -> bool:
    """Where the licence allows; 0 compresses no more. Returns whether anything changed."""
    if not await can_compress(connection):
        return False
    current = await connection.fetchval(
        """SELECT extract(day FROM (config ->> 'compress_after')::interval)::integer FROM timescaledb_information.jobs
        WHERE proc_name = 'policy_compression' AND hypertable_name = 'report_rows'"""
    )
    if (current or 0) == days:
        return False
    if current is not None:
        await connection.execute("SELECT remove_compression_policy('report_rows')")
    if days:
        enabled = "SELECT compression_enabled FROM timescaledb_information.hypertables WHERE hypertable_name = $1"
        if not await connection.fetchval(enabled, "report_rows"):
            await connection.execute(
                """ALTER TABLE report_rows SET (timescaledb.compress,
                    timescaledb.compress_segmentby = 'unit', timescaledb.compress_orderby = 'time')"""
            )
        await connection.execute("SELECT add_compression_policy('report_rows', make_interval(days => $1))", days)
    return True
