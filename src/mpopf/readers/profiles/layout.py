"""Where a profile table's header is, and which of its rows the study selects."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.keys.tables import ProfileTable
from mpopf.readers.profiles.column_keys import Names
from mpopf.readers.profiles.counts import count_of
from mpopf.readers.profiles.meters import meter_key
from mpopf.readers.profiles.words import role_of, time_word
from mpopf.readers.tables.choice import chosen, spelling
from mpopf.readers.tables.dates import NO_DAY, moment
from mpopf.readers.tables.grid import TOTALS, Column, Grid, read_grid
from mpopf.readers.tables.numbers import looks_numeric

_HEADER_ROWS = 100
_FEWEST_HOURS_ACROSS = 12


@dataclass(frozen=True)
class Layout:
    grid: Grid
    header: int  # its place in the grid
    columns: list[Column]  # of the selected rows
    unit_row: dict[str, str]  # by header, if a row of units stands below them
    totals: list[int]  # the numbers of the rows that sum up others, and are left out


LayoutReader = Callable[[ProfileTable, Names | None], Layout]


def read_layout(table: ProfileTable, names: Names | None) -> Layout:
    words = re.findall("[a-z]+[0-9]*", " ".join(table.select.values()).lower())
    if words and all(value.isascii() for value in table.select.values()):
        try:
            return _layout(table, names, max(words, key=len))
        except InputError:
            pass  # the message lists the choices, which takes every row
    return _layout(table, names, "")


def _layout(table: ProfileTable, names: Names | None, holding: str) -> Layout:
    grid = read_grid(Path(table.file), table.sheet, table.encoding, holding)
    header = _header_row(grid, table, names)
    below = grid.rows[header + 1] if header + 2 < len(grid.rows) else [0]
    has_units = not any(_is_data(cell) or re.match(r"\W*\d", str(cell)) for cell in below)
    columns = grid.columns(header, header + 1 + has_units)
    if not columns[0].cells:
        raise InputError(f"{grid.file} has no rows below its header")
    units = {one.header: str(cell) for one, cell in zip(columns, below, strict=False) if has_units}
    columns, totals = _without_totals(chosen(columns, table, "profiles"))
    return Layout(grid, header, columns, units, totals)


def _without_totals(columns: list[Column]) -> tuple[list[Column], list[int]]:
    """The columns without rows of totals, and those rows' numbers. A word such as 'Total' in most
    of a column's rows is a name instead."""
    first = columns[0]
    words = {cell for cell in set(first.cells) if TOTALS.fullmatch(str(cell))}
    totals = [place for place, cell in enumerate(first.cells) if cell in words] if words else []
    if not totals or len(totals) > len(words) or len(totals) == len(first.cells):
        return columns, []
    kept = np.setdiff1d(np.arange(len(first.cells)), totals)
    return [column.take(kept) for column in columns], [first.rows[place] for place in totals]


def _is_data(cell: Any) -> bool:
    return looks_numeric(cell) or bool(moment(cell, "dmy") or moment(cell, "mdy"))


def _header_row(grid: Grid, table: ProfileTable, names: Names | None) -> int:
    """Titles come above it, so of the rows that name most it is the one that numbers follow."""
    named = {spelling(name) for name in (*table.columns.values(), *table.select)}
    top = grid.rows[:_HEADER_ROWS]

    def role(cell: Any) -> str | None:
        if spelling(cell) in named:
            return spelling(cell)
        if not isinstance(cell, str) or looks_numeric(cell):
            return None
        return role_of(cell) or (time_word(cell) and "time")

    def is_meter(cell: Any) -> bool:
        return bool(names and meter_key(str(cell), names))

    def merit(place: int) -> tuple[bool, int, int]:
        row, later = top[place], grid.rows[place + 1 : place + 3]
        roles = set(map(role, row)) - {None}
        followed = [any(map(looks_numeric, one)) and len(one) <= 2 * len(row) for one in later]
        score = 2 * len(roles) - 2 * any(map(looks_numeric, row)) + any(followed[:1])
        return bool(roles) and any(followed), score, -place

    for place, row in enumerate(top):
        if (
            _are_times(row)
            and not any(map(_is_data, row[:1] if place else ()))
            and not named & set(map(spelling, row[-2:]))
            and 2 * sum(map(is_meter, row)) < len(row)  # such as h1 to h30
        ):
            raise InputError(
                f"{grid.file}, row {grid.numbers[place]}: the hours run across the columns; "
                "transpose the table, so that each row is one period"
            )
        if sum(map(_is_data, row)) > len(row) / 2 > 1:
            break
    return max(range(len(top)), key=merit)


def _are_times(row: list[Any]) -> bool:
    """Many cells in a row that count up evenly, from the start of a day."""
    hours = []
    for cell in row:
        if found := moment(cell, "dmy"):
            hours.append((found.replace(tzinfo=None) - NO_DAY).total_seconds() / 3600 % 24)
        elif (count := count_of(cell)) is not None:
            hours.append(count)
    steps = np.diff(hours[:_FEWEST_HOURS_ACROSS]).round(3)
    even = len(hours) >= 23 and 0 < np.median(steps) <= 1 and (steps == np.median(steps)).sum() > 8
    return bool(even and hours[0] <= 1)
