"""Argon2id hashes of passwords and PINs. Each call takes tens of milliseconds, so make it off the event loop."""

import unicodedata
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from schemas.errors import InputError

MIN_LENGTH, MAX_LENGTH = 10, 256
_FEWEST_DIFFERENT_CHARACTERS = 4

_HASHER = PasswordHasher(time_cost=2, memory_cost=19_456, parallelism=1)


def _bytes(password: str) -> bytes:
    """Keyboards spell an accented letter in more than one way."""
    return unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")


def check_new(password: str, name: str) -> None:
    if not MIN_LENGTH <= len(password) <= MAX_LENGTH:
        raise InputError(f"password: it has {len(password)} characters, expected {MIN_LENGTH} to {MAX_LENGTH}")
    if password.casefold().strip() == name.casefold():
        raise InputError("password: it is the user's name; choose another")
    if len(set(password)) < _FEWEST_DIFFERENT_CHARACTERS:
        raise InputError("password: it only repeats a few characters; choose another")


def hash_password(password: str) -> str:
    return _HASHER.hash(_bytes(password))


@cache
def _nobodys() -> str:
    return hash_password("")


def matches(stored: str | None, password: str) -> bool:
    """With no stored hash it takes as long, so that timing does not tell who exists."""
    try:
        return _HASHER.verify(stored or _nobodys(), _bytes(password)) and stored is not None
    except (VerificationError, InvalidHashError):
        return False
