"""A photo for each vehicle, as JPEG."""

from storage.database import Connection


async def put(connection: Connection, unit: int, jpeg: bytes) -> None:
    await connection.execute(
        "INSERT INTO photos (unit, jpeg) VALUES ($1, $2) ON CONFLICT (unit) DO UPDATE SET jpeg = $2", unit, jpeg
    )


async def get(connection: Connection, unit: int) -> bytes | None:
    jpeg: bytes | None = await connection.fetchval("SELECT jpeg FROM photos WHERE unit = $1", unit)
    return jpeg


async def delete(connection: Connection, unit: int) -> bool:
    """False if there was none."""
    return bool(await connection.fetchval("DELETE FROM photos WHERE unit = $1 RETURNING true", unit))
