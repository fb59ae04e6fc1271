"""A CSV, TSV, xlsx or Parquet file as rows of cells."""

import csv
import io
import re
import unicodedata
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mpopf.case.errors import InputError, nearest
from mpopf.guest import no_library_warnings
from mpopf.readers.tables.row_faults import Fault
from mpopf.readers.text import decode, read_bytes

MOST_BYTES = 500_000_000
MOST_ROWS = 2_000_000
_TOP_LINES = 400  # which hold the titles and the header
_DELIMITERS = "\t;|,"  # a comma comes last, since it may be a decimal mark
TOTALS = re.compile(
    r"((grand|sub) ?)?((?P<sum>totals?|totale|totaal|sum|summe|summa|suma|somme|(ins)?gesamt|σ|∑)"
    r"|average|avg|mean|mittel(wert)?|min(imum)?|max(imum)?|base ?load|peak ?load)\W*",
    re.IGNORECASE,
)
TOO_WIDE = "there are more cells than headers; a number with a comma needs quotes"
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff\u2060\u00ad"))


@dataclass(frozen=True)
class Column:
    file: Path
    header: str
    rows: list[int]  # as an editor numbers them
    cells: list[Any]

    def fault(self, place: int, problem: str) -> Fault:
        return self.rows[place], f", column '{self.header}': {problem}"

    def error(self, place: int, problem: str) -> InputError:
        return InputError("{}, row {}{}".format(self.file, *self.fault(place, problem)))

    def take(self, places: Iterable[int]) -> "Column":
        places = list(places)
        rows, cells = ([whole[place] for place in places] for whole in (self.rows, self.cells))
        return Column(self.file, self.header, rows, cells)

    def sample(self) -> list[Any]:
        """Some distinct cells that are not empty, from the top and from all the way down."""
        spread = self.cells[:: len(self.cells) // 37 + 1]
        return [cell for cell in dict.fromkeys(self.cells[:30] + spread) if cell != ""]


@dataclass(frozen=True)
class Grid:
    """Without empty rows. A cell is trimmed text, a number or a date; an empty one is ""."""

    file: Path
    numbers: list[int]
    rows: list[list[Any]]
    delimiter: str = ""

    def columns(self, header: int, first: int) -> list[Column]:
        """Named by row `header`, with the cells from row `first` on, less repeated headers."""
        names = self.rows[header]
        places = [place for place in range(first, len(self.rows)) if self.rows[place] != names]
        numbers, rows = (
            [self.numbers[place] for place in places],
            [self.rows[place] for place in places],
        )
        return [
            Column(
                self.file,
                str(name),
                numbers,
                [row[index] if index < len(row) else "" for row in rows],
            )
            for index, name in enumerate(names)
        ]

    @cached_property
    def _widest(self) -> int:
        return max(map(len, self.rows))

    def too_wide(self, header: int, numbers: Iterable[int]) -> list[Fault]:
        """Among the rows with these numbers. A decimal comma would move every cell after it."""
        width = len(self.rows[header])
        if self.delimiter != "," or self._widest <= width:
            return []
        wide = (one for one in numbers if len(self.rows[bisect_left(self.numbers, one)]) > width)
        return [(number, f", column {width + 1}: {TOO_WIDE}") for number in wide]


def read_grid(
    file: Path, sheet: str | None = None, encoding: str | None = None, holding: str = ""
) -> Grid:
    """To save time, rows of a text file may be left out unless `holding` is in their lower case."""
    if file.is_file() and file.stat().st_size > MOST_BYTES:
        raise InputError(f"{file} exceeds the limit of {MOST_BYTES:,} bytes")
    content, delimiter = read_bytes(file), ""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file} is an old or encrypted workbook; save it as .xlsx or CSV")
    try:
        if content.startswith(b"PAR1"):
            numbered = _parquet_rows(content, file)
        elif content.startswith(b"PK\x03\x04"):
            numbered = _sheet_rows(content, file, sheet)
        else:
            text = decode(content, file, encoding)
            delimiter = _delimiter(text)
            reader = csv.reader(
                io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False
            )
            numbered = (
                (reader.line_num, row)
                for place, row in enumerate(reader)
                if (row[:1] != ["sep="] if place < _TOP_LINES else holding in "".join(row).lower())
            )
        numbers, rows = _trimmed(numbered, file)
    except InputError:
        raise
    except Exception as error:  # each library has its own kinds for a damaged file
        raise InputError(f"{file} cannot be read as a table: {error}") from error
    if not rows:
        raise InputError(f"{file} is empty")
    return Grid(file, numbers, rows, delimiter)


def _trimmed(numbered: Iterable[tuple[int, Any]], file: Path) -> tuple[list[int], list[list[Any]]]:
    numbers: list[int] = []
    rows: list[list[Any]] = []
    for number, cells in numbered:
        if len(rows) > MOST_ROWS or number > 10 * MOST_ROWS:
            raise InputError(f"{file} exceeds the limit of {MOST_ROWS:,} rows")
        row = [_cell(cell) for cell in cells]
        while row and row[-1] == "":
            row.pop()
        if row and not str(row[0]).startswith("# "):
            numbers.append(number)
            rows.append(row)
    return numbers, rows


def _cell(cell: Any) -> Any:
    if isinstance(cell, list | dict | np.ndarray):  # as Parquet may hold
        return str(cell)
    if not isinstance(cell, str):
        return "" if cell is None or cell != cell else cell  # NaN differs from itself
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
    return cell.strip()


def _delimiter(text: str) -> str:
    """The first that splits most lines, a header among them, unless a later one does better."""
    if stated := re.match(r'"?sep=(.)', text):
        return stated[1]
    unquoted = re.sub(r'"[^"\n]*"', lambda found: re.sub(r"[\t;|,]", " ", found[0]), text[:200_000])
    lines = [line for line in unquoted.split("\n")[:_TOP_LINES] if line.strip()]
    chosen, best = ";", (False, 0, 0)
    for delimiter in _DELIMITERS:
        split = [line for line in lines if delimiter in line]
        most = 2 * len(split) >= len(lines)
        if (most or len(split) > 2) and any(re.search(r"[^\W\d]", line) for line in split):
            marks, alike = Counter(line.count(delimiter) for line in split).most_common(1)[0]
            # A bar is often part of a name, as in BZN|FI, so it loses a tie.
            better = marks > best[1] and alike + (chosen == "|") > best[2]
            if most > best[0] or (most == best[0] and better):
                chosen, best = delimiter, (most, marks, alike)
    return chosen


def _parquet_rows(content: bytes, file: Path) -> Iterable[tuple[int, Any]]:
    import pyarrow.parquet as pq

    source = pq.ParquetFile(io.BytesIO(content))
    if source.metadata.num_rows > MOST_ROWS:
        raise InputError(f"{file} exceeds the limit of {MOST_ROWS:,} rows")
    frame = source.read().to_pandas()
    if frame.index.name or frame.index.dtype.kind == "M":
        frame = frame.rename_axis(frame.index.name or "time").reset_index()
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return enumerate([[str(name) for name in frame.columns], *cells])


def _sheet_rows(content: bytes, file: Path, sheet: str | None) -> Iterable[tuple[int, Any]]:
    import openpyxl

    with no_library_warnings:  # about styles
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets = {one.title: one for one in book.worksheets}
    for one in sheets.values():
        one.reset_dimensions()  # some writers state them wrongly
    if sheet is None:
        filled = [
            name for name, one in sheets.items() if one.sheet_state == "visible" and _has_table(one)
        ]
        if len(filled) > 1:
            raise InputError(f"{file} has the sheets {', '.join(filled)}; choose one with `sheet`")
        sheet = filled[0] if filled else next(iter(sheets))
    if sheet not in sheets:
        raise InputError(f"{file} has no sheet '{sheet}'{nearest(sheet, sheets)}")
    return enumerate(sheets[sheet].iter_rows(values_only=True), 1)


def _has_table(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return any(sum(cell is not None for cell in row) > 1 for row in rows)
