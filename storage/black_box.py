"""What units have uploaded of their black boxes."""

from schemas.questions import Piece
from storage.database import Connection


async def add(connection: Connection, unit: int, piece: Piece) -> None:
    await connection.execute(
        "INSERT INTO black_box_pieces VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING",
        unit,
        piece.time_ms,
        piece.end_ms,
        piece.channel,
        piece.step,
        piece.samples,
    )


async def touching(connection: Connection, unit: int, start_ms: int, end_ms: int, limit: int) -> list[Piece]:
    rows = await connection.fetch(
        """SELECT channel, time, step, samples FROM black_box_pieces WHERE unit = $1 AND until >= $2 AND time <= $3
        ORDER BY time, until LIMIT $4""",
        unit,
        start_ms,
        end_ms,
        limit,
    )
    return [Piece(*row) for row in rows]
