"""Whatever its input, a parser returns or refuses."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fuzz import firmware
from tests.fuzz.targets import TARGETS

PIECES = [
    *rb'1e308 -1e308 NaN null true [] {} " , ; : - . < & % $ * = \ud800 \u0000 0 9999'.split(),
    *(b"9" * 400, b"\r\n", b"\0", b"\0" * 8, b"\xff" * 8, b"\x80\0\0\0", b"xx", b"yy", "\u0663".encode(), b""),
]
# Where, how many bytes go, and what comes in their place. With None, as many go as come.
EDITS = st.tuples(st.integers(0, 999), st.none() | st.integers(0, 4), st.sampled_from(PIECES) | st.binary(max_size=4))


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_are_sound(name):
    for seed in TARGETS[name].seeds:
        TARGETS[name].read(seed)


@pytest.mark.parametrize("name", TARGETS)
@settings(max_examples=60)
@given(st.integers(0, 99), st.lists(EDITS, min_size=1, max_size=4))
def test_damaged_input_is_read_or_refused(name, number, edits):
    target = TARGETS[name]
    data = target.seeds[number % len(target.seeds)]
    for place, gone, piece in edits:
        at = place % (len(data) + 1)
        data = data[:at] + piece + data[at + (len(piece) if gone is None else gone) :]
    target.run(data)


def test_the_recorded_visit_gets_past_the_handhelds_locks():
    words = [line.split()[0] for line in firmware.lines(firmware.visit()).splitlines()]
    assert words == [b"SHOWN", b"PAIRED", b"OPENED", b"DATA", b"DATA", b"DATA"]
