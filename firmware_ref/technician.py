"""The handheld's end of a visit, over any serial link."""

from __future__ import annotations

import os
import select
from typing import Callable, Mapping
from xml.etree import ElementTree

from firmware_ref.codecs.handheld import MAX_LINE_BYTES, NONCE_BYTES, Session, pin_proof
from firmware_ref.drivers.serial import open_raw
from schemas.service_codes import read_code

ANSWER_WITHIN_S = 15


class VisitError(ValueError):
    pass


class Visit:
    """`exchange` sends a line to the unit and returns its answer."""

    def __init__(self, exchange: Callable[[str], str], code: str, ask_for_pin: Callable[[], str]) -> None:
        self._exchange = exchange
        ticket, secret = read_code(code)
        nonces = os.urandom(NONCE_BYTES)
        nonces += bytes.fromhex(self._say(f"PAIR {nonces.hex()}"))
        pin = ask_for_pin().strip()
        self._say(f"PIN {pin_proof(pin, nonces).hex()}")
        self._session = Session(secret, pin, nonces, is_unit=False)
        if self._say(f"OPEN {ticket.hex()} {self._session.handheld_proof.hex()}") != self._session.unit_proof.hex():
            raise VisitError("this is not the unit that the code was issued for")

    def _say(self, line: str) -> str:
        word, _, rest = self._exchange(line).strip().partition(" ")
        if word == "ERROR":
            raise VisitError(f"the unit refused: {rest.replace('_', ' ')}")
        return rest

    def request(self, xml: str) -> str:
        return self._session.open(self._say(f"DATA {self._session.seal(xml)}"))


def write_request(values: Mapping[str, str]) -> str:
    request = ElementTree.Element("write")
    for name, value in values.items():
        ElementTree.SubElement(request, name).text = value
    return ElementTree.tostring(request, "unicode")


def over_serial(path: str) -> Callable[[str], str]:
    fd = open_raw(path)
    os.set_blocking(fd, True)

    def exchange(line: str) -> str:
        os.write(fd, f"{line}\n".encode())
        answer = b""
        while not answer.endswith(b"\n") and len(answer) < 4 * MAX_LINE_BYTES:
            if not (select.select([fd], [], [], ANSWER_WITHIN_S)[0] and (more := os.read(fd, 4096))):
                raise VisitError(f"no answer on {path} within {ANSWER_WITHIN_S} s")
            answer += more
        return answer.decode("latin-1")

    return exchange
