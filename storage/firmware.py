"""Firmware images, their roll-outs, and what units say that they run."""

from typing import Any

from schemas.errors import Conflict, NotFound
from schemas.images import MANIFEST_BYTES, Manifest
from storage.database import Connection

_IMAGES = """SELECT version, octet_length(image) AS bytes, encode(sha256, 'hex') AS sha256,
    encode(signer, 'hex') AS signer, published_by, published_at FROM firmware_images"""
_IS_FOR = "(r.group_name IS NULL OR r.group_name = d.group_name)"
_ROLLOUTS = f"""SELECT r.id, r.version, r.group_name AS "group", r.started_by, r.started_at, r.stopped_at, n.*
FROM rollouts r, LATERAL (
    SELECT count(*) AS devices, count(*) FILTER (WHERE u.running >= r.version) AS updated,
        count(*) FILTER (WHERE u.running < r.version AND u.failed = r.version) AS failed
    FROM devices d LEFT JOIN unit_firmware u USING (unit)
    WHERE d.revoked_at IS NULL AND d.protocol = 'native' AND {_IS_FOR}) n"""
_OFFERED = f"FROM rollouts r JOIN devices d ON {_IS_FOR} WHERE d.unit = $1 AND r.stopped_at IS NULL"


async def publish(connection: Connection, manifest: Manifest, image: bytes, actor: str) -> dict[str, Any]:
    """Publishing the same image again changes nothing."""
    await connection.execute(
        """INSERT INTO firmware_images (version, signer, sha256, published_by, image) VALUES ($1, $2, $3, $4, $5)
        ON CONFLICT DO NOTHING""",
        manifest.version,
        manifest.signer,
        manifest.sha256,
        actor,
        image,
    )
    [stored] = await connection.fetch(f"{_IMAGES} WHERE version = $1", manifest.version)
    if (stored["sha256"], stored["signer"]) != (manifest.sha256.hex(), manifest.signer.hex()):
        raise Conflict(f"version {manifest.version} is published already, as another image; build a higher version")
    return dict(stored)


async def images(connection: Connection) -> list[dict[str, Any]]:
    return [dict(row) for row in await connection.fetch(f"{_IMAGES} ORDER BY version DESC")]


async def start_rollout(connection: Connection, version: int, group: str | None, actor: str) -> dict[str, Any]:
    if not await connection.fetchval("SELECT true FROM firmware_images WHERE version = $1", version):
        raise NotFound(f"version {version} is not published")
    if group and not await connection.fetchval("SELECT true FROM devices WHERE group_name = $1 LIMIT 1", group):
        raise NotFound(f'no device is in the group "{group}"')
    same = "SELECT id FROM rollouts WHERE version = $1 AND group_name IS NOT DISTINCT FROM $2 AND stopped_at IS NULL"
    new = "INSERT INTO rollouts (version, group_name, started_by) VALUES ($1, $2, $3) RETURNING id"
    number = await connection.fetchval(same, version, group) or await connection.fetchval(new, version, group, actor)
    return await _rollout(connection, number)


async def stop_rollout(connection: Connection, number: int) -> dict[str, Any]:
    await connection.execute("UPDATE rollouts SET stopped_at = coalesce(stopped_at, now()) WHERE id = $1", number)
    return await _rollout(connection, number)


async def _rollout(connection: Connection, number: int) -> dict[str, Any]:
    if row := await connection.fetchrow(f"{_ROLLOUTS} WHERE r.id = $1", number):
        return dict(row)
    raise NotFound(f"no roll-out has the id {number}")


async def rollouts(connection: Connection) -> list[dict[str, Any]]:
    """The newest hundred, after any that are still going."""
    return [dict(row) for row in await connection.fetch(f"{_ROLLOUTS} ORDER BY r.stopped_at DESC, r.id DESC LIMIT 100")]


async def note_standing(connection: Connection, unit: int, running: int, failed: int) -> None:
    await connection.execute(
        """INSERT INTO unit_firmware VALUES ($1, $2, nullif($3::bigint, 0), now()) ON CONFLICT (unit)
        DO UPDATE SET (running, failed, asked_at) = (excluded.running, excluded.failed, excluded.asked_at)""",
        unit,
        running,
        failed,
    )


async def standing(connection: Connection, unit: int) -> dict[str, Any]:
    sql = f"""SELECT running, failed, asked_at, (SELECT max(r.version) {_OFFERED}) AS offered
        FROM devices LEFT JOIN unit_firmware USING (unit) WHERE unit = $1"""
    return dict((await connection.fetch(sql, unit))[0])


async def offer(connection: Connection, unit: int, running: int) -> bytes | None:
    """The manifest of the newest image that is rolled out to this unit, if it is newer than what runs."""
    manifest: bytes | None = await connection.fetchval(
        f"""SELECT substring(image FOR {MANIFEST_BYTES}) FROM firmware_images
        WHERE version = (SELECT max(r.version) {_OFFERED}) AND version > $2::bigint""",
        unit,
        running,
    )
    return manifest


async def chunk(connection: Connection, unit: int, version: int, offset: int, size: int) -> bytes | None:
    """Of the program, while it is rolled out to this unit."""
    found: bytes | None = await connection.fetchval(
        f"""SELECT substring(image FROM $3::integer FOR $4::integer) FROM firmware_images
        WHERE version = $2::bigint AND version IN (SELECT r.version {_OFFERED})""",
        unit,
        version,
        MANIFEST_BYTES + 1 + offset,
        size,
    )
    return found
