"""From a file's bytes to its text: compression, encoding, and characters that cannot be stored."""

import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib

import charset_normalizer

from schemas.errors import InputError

MAX_BYTES = 128 * 2**20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,100}encoding\s*=\s*[\"']([\w.:-]{1,40})")
_UTF32 = re.compile(rb"((?:[^\0]\0\0\0){4})|(?:\0\0\0[^\0]){4}")
# Western text has accents here and there. Another script read as Windows-1252 gives runs of them, or symbols.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{3}|[^\x00-\x7f]{4}|[^\x00-\x7fÀ-ÿŒœŠšŽž°ºª€£§©®²µ·«»¡¿…\xa0\xb4\u2013\u2014\u2018-\u201e]"
)
_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")
_COLOUR = re.compile(r"\x1b\[[\d;]{0,20}m")
_CONTROL = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")
_DAMAGED_ARCHIVE = (OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error, lzma.LZMAError)


def unpack(data: bytes, name: str, suffixes: tuple[str, ...], limit: int = MAX_BYTES) -> bytes:
    """The content of a plain or gzip file, or of the one member of a zip that has one of `suffixes`."""
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
        elif data.startswith(b"PK\x03\x04"):
            data = _zip_member(data, name, suffixes, limit)
    except InputError:
        raise
    except (zipfile.BadZipFile, *_DAMAGED_ARCHIVE) as error:
        raise InputError(f"{name}: the archive is damaged, cut short or locked; unpack it first") from error
    if len(data) > limit:
        raise InputError(f"{name} holds more than {limit // 2**20} MiB; split it")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is a spreadsheet workbook; save it as CSV")
    return data


def _zip_member(data: bytes, name: str, suffixes: tuple[str, ...], limit: int) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.namelist() if not member.startswith("__MACOSX/")]
        if "xl/workbook.xml" in members or "content.xml" in members:
            raise InputError(f"{name} is a spreadsheet workbook; save it as CSV")
        wanted = [member for member in members if member.lower().endswith(suffixes)]
        if len(wanted) != 1:
            raise InputError(
                f"{name} holds {len(wanted)} files that end in {' or '.join(suffixes)}, expected one; "
                "unpack it and give the file itself"
            )
        # The other methods expand without a bound before a read can stop them.
        if archive.getinfo(wanted[0]).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{name} is compressed with a method other than deflate; unpack it first")
        with archive.open(wanted[0]) as member:
            return member.read(limit + 1)


def decode(data: bytes, name: str, encoding: str | None = None, *, exact: bool = True) -> str:
    """The text of a file. With `exact` off, only its ASCII part must be right, and binary junk is let be."""
    encoding = next((e for mark, e in _BYTE_ORDER_MARKS if data.startswith(mark)), encoding or _wide(data))
    text = _decode_as(data, name, encoding, exact) if encoding else _decode_unmarked(data, name, exact)
    # Files joined end to end have a mark at each seam, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a").lstrip("\x00")
    if not exact:
        text = text.removesuffix("\ufffd")  # cut in the middle of a character
    if text.startswith("```"):  # pasted from Markdown
        text = "\n" + text.partition("\n")[2].rstrip().removesuffix("```")
    if not text.strip():
        raise InputError(f"{name} is empty")
    return text


def _wide(data: bytes) -> str | None:
    """UTF-16 or UTF-32 with no mark, by where its zero bytes are."""
    head = data[:2000]
    if wide := _UTF32.match(head):
        return "utf-32-le" if wide[1] else "utf-32-be"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_as(data: bytes, name: str, encoding: str, exact: bool) -> str:
    try:
        return data.decode(encoding, "strict" if exact else "replace")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name} line {line} is not {encoding} text; save the file as UTF-8 or give its --encoding"
        ) from error
    except (LookupError, ValueError) as error:
        raise InputError(f"{quoted(encoding)} is not an encoding; try --encoding utf-8 or cp1252") from error


def _decode_unmarked(data: bytes, name: str, exact: bool) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        start = error.start
    declared = _DECLARED.match(data)
    if declared and not declared[1].lower().startswith((b"utf", b"ansi")):
        return _decode_as(data, name, declared[1].decode(), exact)
    text = data.decode("cp1252", "replace")
    partly_utf8 = re.search(r"[ÂÃ][\xa0-\xbf]", text)
    if not exact:
        return data.decode(errors="replace") if partly_utf8 else text
    if not partly_utf8 and not _NOT_WESTERN.search(text):
        return text
    guess = charset_normalizer.from_bytes(data[: 2**20]).best()
    line = data.count(b"\n", 0, start) + 1
    raise InputError(
        f"{name} line {line} is not UTF-8, and the file does not say its encoding; save it as UTF-8 "
        f"or name the encoding, as in --encoding {guess.encoding if guess else 'cp1251'}"
    )


def storable(text: str) -> str:
    """`text` without what PostgreSQL refuses in text and jsonb."""
    return _UNSTORABLE.sub("", text)


def one_line(text: str) -> str:
    return " ".join(_CONTROL.sub(" ", _COLOUR.sub("", storable(text))).split())


def quoted(value: object) -> str:
    """A value from a file, short and plain enough for a message."""
    text = one_line(str(value)[:200])
    return f'"{text[:60]}..."' if len(text) > 60 else f'"{text}"'
