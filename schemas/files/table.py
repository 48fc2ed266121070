"""Delimited text: finds the delimiter and the header, and splits the rows."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from operator import eq

from schemas.errors import InputError

MAX_LINES = 2_000_000
MAX_COLUMNS = 1_000
MAX_CELLS = 20_000_000
MAX_CELL_CHARS = 1_000
MAX_PREAMBLE_ROWS = 200
MAX_LINES_PER_ROW = 50

# A space comes last: it wins only where no other delimiter finds as good a header.
_DELIMITERS = ",;\t| "


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True, slots=True)
class Table:
    delimiter: str
    header: Row
    # Without empty rows and repeats of the header.
    rows: list[Row]


def read_table(text: str, name: str, score: Callable[[list[str]], int], most_rows: int = MAX_LINES) -> Table:
    """The header is the first row, split by any delimiter, whose `score` is the highest."""
    lines = text.replace("\x00", "").replace("\r\n", "\n").replace("\r", "\n").split("\n", MAX_LINES)
    if len(lines) > MAX_LINES:
        raise InputError(f"{name} has more than {MAX_LINES:,} lines; split it")
    candidates = [
        ((score(row.cells), delimiter != " ", -row.line, len(row.cells)), delimiter, row)
        for delimiter in _DELIMITERS
        for row in islice(_rows(lines, delimiter), MAX_PREAMBLE_ROWS)
        if delimiter != " " or not re.search(r"[,;\t|]", lines[row.line - 1])
    ]
    if not candidates:
        raise InputError(f"{name} has no rows")
    _, delimiter, header = max(candidates, key=lambda candidate: candidate[0])
    _check_size(lines, delimiter, header, name, most_rows)
    rows = [row for row in _rows(lines, delimiter, header.line - 1) if row.cells != header.cells]
    return Table(delimiter, header, rows)


def _check_size(lines: list[str], delimiter: str, header: Row, name: str, most_rows: int) -> None:
    """Keeps no row, since a cell of three bytes takes ninety once it is kept."""
    rows = cells = 0
    width, first = len(header.cells), header.cells[0]
    for line, written in _split(lines, delimiter, header.line - 1):
        cells += len(written)
        if len(written) > MAX_COLUMNS:
            raise InputError(f"{name} line {line} has more than {MAX_COLUMNS:,} columns; remove some")
        if cells > MAX_CELLS:
            raise InputError(f"{name} has more than {MAX_CELLS:,} cells by line {line}; split it")
        rows += first not in written[0] or len(written) != width or not all(map(eq, map(_cell, written), header.cells))
        if rows > most_rows:
            raise InputError(f"{name} has more than {most_rows:,} rows; split it")


def _rows(lines: list[str], delimiter: str, index: int = 0) -> Iterator[Row]:
    for line, written in _split(lines, delimiter, index):
        yield Row(line, [_cell(cell) for cell in written[: MAX_COLUMNS + 1]])


def _split(lines: list[str], delimiter: str, index: int) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells, as written, of each row that is not empty."""
    while index < len(lines):
        line, used = lines[index], 1
        if '"' in line:
            cells, used = _quoted_row(lines[index : index + MAX_LINES_PER_ROW], delimiter)
        else:
            cells = line.split(None if delimiter == " " else delimiter, MAX_COLUMNS)
        if any(map(_cell, cells)):
            yield index + 1, cells
        index += used


def _quoted_row(lines: list[str], delimiter: str) -> tuple[list[str], int]:
    """A row and how many lines it takes. A quote that never closes spoils only its own line."""
    for strict, source in ((True, lines), (False, lines[:1])):
        ended = (line + "\n" for line in source)
        reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)
        try:
            return next(reader), reader.line_num
        except csv.Error:
            continue
    return lines[0].split(delimiter, MAX_COLUMNS), 1


def _cell(written: str) -> str:
    """Trimmed, and without what keeps a cell as text in a spreadsheet: `="0042"`, or an apostrophe before a sign."""
    cell = written.strip()[:MAX_CELL_CHARS]
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell


def words(header: str) -> list[str]:
    """`GPS Speed (km/h)` and `gpsSpeed_km_h` both give gps, speed, km, h."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", header) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", plain)
    return re.findall(r"[^\W_]+", spaced.casefold())
