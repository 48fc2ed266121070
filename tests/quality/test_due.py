import numpy as np

from storage.quality import due


async def test_a_fleets_marks_all_become_due_and_spread_whatever_was_there(database):
    units = np.arange(1, due.LOOK_ALL_FROM + 1)
    async with database.transaction() as connection:
        await connection.execute("INSERT INTO quality_due VALUES (1, 7, true), (2, 7, false), (3, 8, true)")
        await due.add(connection, (units << 32) + 7)
        rows = await connection.fetch("SELECT * FROM quality_due")
    assert {tuple(row) for row in rows} == {(unit, 7, True) for unit in units.tolist()} | {(3, 8, True)}
