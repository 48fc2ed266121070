import pytest

from schemas.errors import Unavailable
from storage.database import Database


async def test_a_caller_waits_no_longer_than_allowed_and_the_pool_goes_on(database, empty_url):
    pool = Database(empty_url, wait_s=2)
    try:
        async with pool.connection():
            with pytest.raises(Unavailable):
                await pool.ping()
        await pool.ping()
    finally:
        await pool.close()
