"""The XML that a handheld reads and writes. It has a notebook of its own, and so no way to anything else."""

from __future__ import annotations

from typing import Callable, Mapping

from firmware_ref.store.notebook import Notebook

WRITABLE = ("technician", "workshop", "service_date", "next_service", "odometer_km", "seal", "notes")
MAX_VALUE_CHARACTERS = 200
CLOSED = "<closed/>"


def _error(reason: str) -> str:
    return f'<error reason="{reason}"/>'


class ServiceData:
    def __init__(self, notebook: Notebook, status: Callable[[int], Mapping[str, object]]) -> None:
        self._notebook, self._status = notebook, status

    def answer(self, now: int, xml: str) -> str:
        # Here, because a unit may go for years without a visit.
        from xml.etree import ElementTree

        try:
            # Without a DOCTYPE there are no entities to expand or fetch.
            request = None if "<!DOCTYPE" in xml else ElementTree.fromstring(xml)
        except (ElementTree.ParseError, ValueError):
            request = None
        if request is None:
            return _error("not_xml")
        if request.tag == "close":
            return CLOSED
        if request.tag == "write":
            values = {field.tag: field.text or "" for field in request}
            if not values.keys() <= set(WRITABLE):
                return _error("not_writable")
            if any(len(value) > MAX_VALUE_CHARACTERS for value in values.values()):
                return _error("too_long")
            if not self._notebook.save(**values):
                return _error("flash_failed")
        elif request.tag != "read":
            return _error("unknown_request")
        whole = ElementTree.Element("unit")
        for group, shown in (("status", self._status(now)), ("service", {n: self._notebook.get(n) for n in WRITABLE})):
            parent = ElementTree.SubElement(whole, group)
            for name in (name for name in shown if shown[name] is not None):
                ElementTree.SubElement(parent, name).text = str(shown[name])
        return ElementTree.tostring(whole, "unicode")
