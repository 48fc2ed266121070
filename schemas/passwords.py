"""Argon2id hashes of passwords and PINs. Each call takes tens of milliseconds, so make it off the event loop."""

from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

_HASHER = PasswordHasher(time_cost=2, memory_cost=19_456, parallelism=1)


def hash_password(password: str) -> str:
    return _HASHER.hash(password)


@cache
def _nobodys() -> str:
    return hash_password("")


def matches(stored: str | None, password: str) -> bool:
    """With no stored hash it takes as long, so that timing does not tell who exists."""
    try:
        return _HASHER.verify(stored or _nobodys(), password) and stored is not None
    except (VerificationError, InvalidHashError):
        return False
