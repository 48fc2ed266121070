import asyncio

import pytest
from fastapi import HTTPException

from console.accounts.hashing import Turns
from schemas import passwords
from schemas.accounts import phone_key
from schemas.errors import InputError


@pytest.mark.parametrize(
    "typed",
    [
        "+54 9 11 5555-0100",
        "+541155550100",
        "5491155550100",
        "0054 (11) 5555.0100",
        "(+54) 11 5555 0100",
        "+54 (0)11 5555 0100",
        "tel:+54-11-5555-0100",
        "\u202a+54\u00a09\u00a011\u00a05555\u20110100\u202c",
    ],
)
def test_one_number_has_one_key_however_it_is_written(typed):
    assert phone_key(typed) == "541155550100"


def test_what_is_no_number_has_no_key():
    assert [phone_key(text) for text in ("", "BANK", "12345", "1" * 16, "555501 or 555502", "5555+0100")] == [None] * 6


def test_a_password_is_hashed_with_argon2id_and_matches_in_either_spelling_of_an_accent():
    stored = passwords.hash_password("contrase\u00f1a larga")
    assert stored.startswith("$argon2id$v=19$m=19456,t=2,p=1$")
    tried = ["contrasen\u0303a larga", "contrasena larga", "contrase\u00f1a larga ", "\ud800"]
    assert [passwords.matches(stored, password) for password in tried] == [True, False, False, False]
    assert [passwords.matches(none, "") for none in (None, "damaged")] == [False, False]


@pytest.mark.parametrize(
    ("password", "cause"),
    [("123456789", "9 characters"), ("abcd" * 65, "260 characters"), ("Night Desk", "name"), ("ababababab", "repeats")],
)
def test_a_weak_password_gets_its_cause(password, cause):
    with pytest.raises(InputError, match=cause):
        passwords.check_new(password, "night desk")


async def test_hashes_run_two_at_a_time_and_a_full_queue_refuses():
    turns, running, seen = Turns(2, 3), [], []

    async def one():
        async with turns.take():
            running.append(1)
            await asyncio.sleep(0)
            seen.append(len(running))
            running.pop()

    ends = await asyncio.gather(*(one() for _ in range(7)), return_exceptions=True)
    assert [end.status_code if isinstance(end, HTTPException) else end for end in ends] == [None] * 5 + [503] * 2
    assert max(seen) == 2
    await one()
