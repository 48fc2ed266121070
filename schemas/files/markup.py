"""XML, read with limits and without entities."""

import html.entities
import io
import re
from collections.abc import Iterator
from itertools import islice
from operator import attrgetter
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import ParseError, iterparse

from schemas.errors import InputError

MAX_DEPTH = 100
MAX_ELEMENTS = 10_000_000
MAX_ATTRIBUTES = 10_000
MAX_MENDED = 2_000_000

_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*>", re.IGNORECASE)
_FORBIDDEN = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]")
_PREFIX = re.compile(r"(</?)[A-Za-z_][\w.-]{0,40}:(?=[A-Za-z_])|\bxsi:(?=\w+=)")
_AMPERSAND = re.compile(r"<!\[CDATA\[.*?(?:\]\]>|\Z)|&(?!#|(?:amp|lt|gt|quot|apos);)(\w{1,30};)?", re.DOTALL)
# The parser builds all of a tag before it can be stopped.
_CROWDED_TAG = re.compile(rf"""<(?:[^<=>]*+=\s*+(?:"[^"<]*+"|'[^'<]*+')){{{MAX_ATTRIBUTES + 1}}}""")


class CutShort(InputError):
    """The document is well formed as far as it goes."""


def elements(text: str, name: str) -> Iterator[Element]:
    """Every element as it closes, its tag in lower case and without a namespace."""
    too_many = InputError(f"{name}: the XML has more than {MAX_ELEMENTS:,} elements; split it")
    if _has_more_tags(text, "[^/!?]", MAX_ELEMENTS):
        raise too_many
    text, depth = _mended(text, name), 0
    if _CROWDED_TAG.search(text):
        raise InputError(f"{name}: a tag of the XML has more than {MAX_ATTRIBUTES:,} attributes; export it again")
    try:
        for count, (event, element) in enumerate(iterparse(io.StringIO(text), ("start", "end"))):
            depth += 1 if event == "start" else -1
            if count > 2 * MAX_ELEMENTS:
                raise too_many
            if depth > MAX_DEPTH:
                raise InputError(f"{name}: the XML nests its elements too deep, over {MAX_DEPTH}; export it again")
            if event == "end":
                element.tag = element.tag.rpartition("}")[2].lower()
                yield element
    except DefusedXmlException as error:
        raise InputError(f"{name}: XML entities are not accepted; remove the DOCTYPE") from error
    except ParseError as error:
        reason = str(error).partition(":")[0]
        kind = CutShort if reason.startswith(("no element found", "unclosed")) else InputError
        raise kind(f"{name} line {error.position[0]}: broken XML ({reason}); export it again") from error


def has_more(text: str, tag: str, most: int) -> bool:
    """Whether over `most` elements have this tag, in any case and namespace.

    A scan of the text is quick and keeps nothing, but can miss an oddly written tag: count again while parsing.
    """
    return _has_more_tags(text, rf"(?:[\w.-]{{1,41}}+:)?{tag}[\s/>]", most)


def _has_more_tags(text: str, start: str, most: int) -> bool:
    if text.count("<") - text.count("</") <= most:
        return False
    found = re.finditer(rf"<(?:({start})|!--.*?(?:-->|\Z)|!\[CDATA\[.*?(?:\]\]>|\Z))", text, re.DOTALL | re.IGNORECASE)
    return any(islice(filter(attrgetter("lastindex"), found), most, None))


def _mended(text: str, name: str) -> str:
    """Undo the faults of writers that print XML by hand: undeclared prefixes, bare `&`, control bytes."""
    text = _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), text)
    text, count = _AMPERSAND.subn(_escaped, _PREFIX.sub(r"\1", _FORBIDDEN.sub("", text)), MAX_MENDED + 1)
    if count > MAX_MENDED:
        raise InputError(f"{name}: the XML has more than {MAX_MENDED:,} bare & signs and CDATA sections; split it")
    return text


def _escaped(match: re.Match[str]) -> str:
    if match[0].startswith("<"):
        return match[0]
    return html.escape(html.entities.html5.get(match[1] or "", match[0]))


def text_of(element: Element | None) -> str:
    return "" if element is None else "".join(element.itertext()).strip()
