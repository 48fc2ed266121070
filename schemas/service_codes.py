"""The code that lets a handheld open one session with one unit, which checks it with no network.

Standard library only, and Python 3.8 syntax, because devices run it too.
"""

from __future__ import annotations

import base64
import hmac
import re
import struct

# When it expires, in seconds since 1970, and a random number. This half is sent in clear; the secret half never is.
TICKET = struct.Struct(">IH")
SECRET_BYTES = 14


def secret_of(unit_key: bytes, ticket: bytes) -> bytes:
    return hmac.digest(unit_key, b"rastro service code 1" + ticket, "sha256")[:SECRET_BYTES]


def issue(unit_key: bytes, expires_s: int, serial: int) -> str:
    ticket = TICKET.pack(expires_s, serial)
    letters = base64.b32encode(ticket + secret_of(unit_key, ticket)).decode()
    return "-".join(letters[at : at + 4] for at in range(0, len(letters), 4))


def read_code(code: str) -> tuple[bytes, bytes]:
    """Its ticket and its secret. It may be typed in either case, with 0 for O, 1 for I and 8 for B."""
    letters = re.sub(r"[\s-]", "", code).upper().translate(str.maketrans("018", "OIB"))
    if not re.fullmatch("[A-Z2-7]{32}", letters):
        raise ValueError("a service code is eight groups of four letters and digits")
    whole = base64.b32decode(letters)
    return whole[: TICKET.size], whole[TICKET.size :]
