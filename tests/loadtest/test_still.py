import asyncio

from loadtest.own_service import Target
from loadtest.run import still
from processors.quality.rolling import Roller


async def test_rollups_wait_while_the_floor_is_measured(database, empty_url):
    async with still(Target("", "", ("", 0), empty_url), set()):
        piece = asyncio.create_task(Roller(database).piece())
        await asyncio.wait([piece], timeout=0.3)
        assert not piece.done()
    assert await piece is False
