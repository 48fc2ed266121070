"""Argon2 off the event loop: a few at a time, with a queue of limited length."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from fastapi import HTTPException
from pydantic import SecretStr

from schemas import passwords

AT_ONCE, MOST_WAITING = 2, 100


class Turns:
    def __init__(self, at_once: int = AT_ONCE, most_waiting: int = MOST_WAITING) -> None:
        self._running, self._places = asyncio.Semaphore(at_once), at_once + most_waiting

    @contextlib.asynccontextmanager
    async def take(self) -> AsyncIterator[None]:
        if not self._places:
            raise HTTPException(503, "too many passwords are being checked; try again", {"Retry-After": "2"})
        self._places -= 1
        try:
            async with self._running:
                yield
        finally:
            self._places += 1


turns = Turns()


async def new_hash(password: SecretStr, name: str) -> str:
    passwords.check_new(password.get_secret_value(), name)
    async with turns.take():
        return await asyncio.to_thread(passwords.hash_password, password.get_secret_value())
