"""Where a profile table's header is, and which of its rows the study selects."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpopf.case.errors import InputError, nearest
from mpopf.case.keys.tables import ProfileTable
from mpopf.readers.notes import listed
from mpopf.readers.profiles.counts import count_of
from mpopf.readers.profiles.words import role_of, time_word
from mpopf.readers.tables.dates import NO_DAY, moment
from mpopf.readers.tables.grid import Column, Grid, read_grid
from mpopf.readers.tables.numbers import looks_numeric

_HEADER_ROWS = 100
_FEWEST_HOURS_ACROSS = 12
MOST_CHOICES = 30  # that a message lists


@dataclass(frozen=True)
class Layout:
    grid: Grid
    header: int  # its place in the grid
    columns: list[Column]  # of the selected rows
    unit_row: dict[str, str]  # by header, if a row of units stands below them


def spelling(cell: Any) -> str:
    """What stays the same when a name is typed again, or passes through a spreadsheet."""
    return re.sub(r"^0*(\d+)(\.0*)?$", r"\1", " ".join(str(cell).casefold().split()))


def column_named(name: str, columns: list[Column]) -> Column:
    for column in sorted(columns, key=lambda one: one.header != name):
        if spelling(column.header) == spelling(name):
            return column
    hint = nearest(name, [column.header for column in columns])
    raise InputError(f"{columns[0].file} has no column '{name}'{hint}")


def read_layout(table: ProfileTable) -> Layout:
    words = re.findall("[a-z]+[0-9]*", " ".join(table.select.values()).lower())
    if words and all(value.isascii() for value in table.select.values()):
        try:
            return _layout(table, max(words, key=len))
        except InputError:
            pass  # the message lists the choices, which takes every row
    return _layout(table, "")


def _layout(table: ProfileTable, holding: str) -> Layout:
    grid = read_grid(Path(table.file), table.sheet, table.encoding, holding)
    header = _header_row(grid, table)
    below = grid.rows[header + 1] if header + 2 < len(grid.rows) else [0]
    has_units = not any(_is_data(cell) or re.match(r"\W*\d", str(cell)) for cell in below)
    columns = grid.columns(header, header + 1 + has_units)
    if not columns[0].cells:
        raise InputError(f"{grid.file} has no rows below its header")
    units = {one.header: str(cell) for one, cell in zip(columns, below, strict=False) if has_units}
    for name, value in table.select.items():
        columns = _selected(columns, column_named(name, columns), value)
    return Layout(grid, header, columns, units)


def _selected(columns: list[Column], by: Column, value: str) -> list[Column]:
    choices = dict.fromkeys(by.cells)
    fitting = {cell for cell in choices if spelling(cell) == spelling(value)}
    fitting = {value} & fitting if len(fitting) > 1 and value.isalpha() else fitting
    if not fitting:
        names = [str(cell) for cell in choices if cell != ""]
        hint = nearest(value, names)
        raise InputError(
            f"{by.file}: profiles.select: column '{by.header}' has no '{value}'; it has "
            f"{listed(names, MOST_CHOICES)}{hint if 'did you mean' in hint else ''}"
        )
    places = [place for place, cell in enumerate(by.cells) if cell in fitting]
    return [column.take(places) for column in columns]


def _is_data(cell: Any) -> bool:
    return looks_numeric(cell) or bool(moment(cell, "dmy") or moment(cell, "mdy"))


def _header_row(grid: Grid, table: ProfileTable) -> int:
    """Titles come above it, so of the rows that name most it is the one that numbers follow."""
    named = {spelling(name) for name in (*table.columns.values(), *table.select)}
    top = grid.rows[:_HEADER_ROWS]

    def role(cell: Any) -> str | None:
        if spelling(cell) in named:
            return spelling(cell)
        if not isinstance(cell, str) or looks_numeric(cell):
            return None
        return role_of(cell) or (time_word(cell) and "time")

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
