"""The link that opens the demo's console. Each works once, so a used one is replaced."""

import contextlib

from console.accounts import links
from rastro.service import Running
from schemas.errors import Conflict, Unavailable
from schemas.tokens import Tokens
from storage.accounts import credentials
from storage.database import Database

USER = "demo"


class Invitation:
    def __init__(self, running: Running, database: Database) -> None:
        self._running, self._database, self._tokens = running, database, Tokens(running.master)
        self._code: str | None = None

    async def _is_unused(self, code: str) -> bool:
        async with self._database.connection() as connection:
            return await credentials.holder(connection, "link", self._tokens.digest(code)) is not None

    async def link(self) -> str | None:
        """None while the demo's user is disabled."""
        with contextlib.suppress(Unavailable, Conflict):
            if not (self._code and await self._is_unused(self._code)):
                self._code = None
                self._code = await links.code_for(self._database, self._running.master, USER)
        return self._code and links.url_of(self._running.http or "", self._code)
