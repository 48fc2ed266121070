"""Answers to the texts that people send."""

from console.context import Options
from storage.database import Database


async def answer_text(database: Database, options: Options, number: str, text: str) -> str | None:
    return None
