"""The columns and rows of a table that a study chooses."""

import re
from typing import Any

from mpopf.case.errors import InputError, nearest
from mpopf.case.keys.tables import TableFile
from mpopf.readers.notes import listed
from mpopf.readers.tables.grid import Column

MOST_CHOICES = 30  # that a message lists


def spelling(cell: Any) -> str:
    """What stays the same when a name is typed again, or passes through a spreadsheet."""
    return re.sub(r"^0*(\d+)(\.0*)?$", r"\1", " ".join(str(cell).casefold().split()))


def column_named(name: str, columns: list[Column]) -> Column:
    for column in sorted(columns, key=lambda one: one.header != name):
        if spelling(column.header) == spelling(name):
            return column
    hint = nearest(name, [column.header for column in columns])
    raise InputError(f"{columns[0].file} has no column '{name}'{hint}")


def chosen(columns: list[Column], table: TableFile, key: str) -> list[Column]:
    """The rows that the table's keys `select`, without the columns that they `ignore`."""
    for name, value in table.select.items():
        columns = _selected(columns, column_named(name, columns), value, key)
    ignored = {column_named(name, columns).header for name in table.ignore}
    if not (kept := [column for column in columns if column.header not in ignored]):
        raise InputError(f"{key}.ignore leaves no column of {table.file}")
    return kept


def _selected(columns: list[Column], by: Column, value: str, key: str) -> list[Column]:
    choices = dict.fromkeys(by.cells)
    fitting = {cell for cell in choices if spelling(cell) == spelling(value)}
    fitting = {value} & fitting if len(fitting) > 1 and value.isalpha() else fitting
    if not fitting:
        names = [str(cell) for cell in choices if cell != ""]
        hint = nearest(value, names)
        raise InputError(
            f"{by.file}: {key}.select: column '{by.header}' has no '{value}'; it has "
            f"{listed(names, MOST_CHOICES)}{hint if 'did you mean' in hint else ''}"
        )
    places = [place for place, cell in enumerate(by.cells) if cell in fitting]
    return [column.take(places) for column in columns]
