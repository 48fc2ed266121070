"""Text as it is searched: without accents, case or punctuation. Folded here, so that PostgreSQL needs no extension."""

import re
import unicodedata

MAX_WORD_CHARS = 60
MAX_QUERY_WORDS = 12
# Some letters fold into many, and an index entry holds 2,700 bytes.
MAX_KEY_CHARS = 400

# Letters that Unicode does not take apart into a letter and a mark.
_WHOLE_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "æ": "ae", "œ": "oe", "\u0131": "i"})
_MARKS = re.compile("[\u0300-\u036f\u00ad\u200b-\u200d]")
_WORD = re.compile(r"[^\W_]+")
# O'Higgins, Y.P.F. and 1.250 are also found as ohiggins, ypf and 1250.
_JOINED = re.compile(r"[^\W_]+(?:['\u2019.-][^\W_]+)+")
_IN_FULL = {
    **dict.fromkeys(("av", "avd", "avda"), "avenida"),
    **dict.fromkeys(("bv", "bvd", "blvd", "bulevar"), "boulevard"),
    "ave": "avenue",
    "st": "street",
    "rd": "road",
    "hwy": "highway",
    "pje": "pasaje",
    "hosp": "hospital",
    "gral": "general",
    "pte": "presidente",
    "tte": "teniente",
    "cnel": "coronel",
    "dr": "doctor",
    "sta": "santa",
}
_FILLERS = frozenset(["al", "calle", "de", "del", "el", "en", "la", "las", "los", "no", "nro", "y", "of", "the", "and"])


def _bare(text: str) -> str:
    if text.isascii():
        return text.lower()
    return _MARKS.sub("", unicodedata.normalize("NFKD", text).casefold()).translate(_WHOLE_LETTERS)


def words_of(text: str) -> list[str]:
    return [word[:MAX_WORD_CHARS] for word in _WORD.findall(_bare(text))]


def folded(text: str) -> str:
    """The same for all the ways to write a name. Text with no letter or digit stays as it is."""
    return (" ".join(words_of(text)) or text)[:MAX_KEY_CHARS]


def lexemes(*texts: str | None) -> str:
    """A `tsvector` of all the words by which these texts are found."""
    bare = _bare(" ".join(filter(None, texts)))
    found = set(_WORD.findall(bare)) | {"".join(_WORD.findall(joined)) for joined in _JOINED.findall(bare)}
    found |= {_IN_FULL[word] for word in found & _IN_FULL.keys()}
    return " ".join(sorted(word[:MAX_WORD_CHARS] for word in found))


def query(text: str, *, whole_words: bool = False) -> str | None:
    """A `tsquery` for all the words of `text`, or for words that begin with them. None if it has none."""
    words = list(dict.fromkeys(words_of(re.sub(r"(?<=\d)\.(?=\d{3}\b)|\b[Nn][°º]", "", text))))
    words = ([word for word in words if word not in _FILLERS] or words)[:MAX_QUERY_WORDS]
    tail = "" if whole_words else ":*"
    terms = (f"({word}{tail} | {_IN_FULL[word]})" if word in _IN_FULL else word + tail for word in words)
    return " & ".join(terms) or None
