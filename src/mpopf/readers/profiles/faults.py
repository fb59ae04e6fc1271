"""Refuse gaps, repeats and unreadable times, in the part of a table that is used."""

import re

import numpy as np

from mpopf.case.errors import InputError
from mpopf.readers.notes import listed
from mpopf.readers.profiles.clock import HOUR
from mpopf.readers.profiles.profile_table import Table
from mpopf.readers.profiles.row_lengths import ROUNDING
from mpopf.readers.profiles.timeline import unreadable
from mpopf.readers.tables.choice import MOST_CHOICES
from mpopf.readers.tables.dates import moment
from mpopf.readers.tables.grid import Column
from mpopf.readers.tables.numbers import looks_numeric

_MOST_CHANGE_POINTS = 30  # a longer table with a gap is no tariff, and must not be filled in


def check_times(table: Table, start: float, end: float) -> None:
    time, column = table.time, table.time.column
    if column is None:
        return
    for row, instant in time.skipped:
        if start <= instant < end:
            raise column.error(
                row, f"the clock skips '{column.cells[row]}'; check profiles.timezone"
            )
    # Between each row and the next: a gap runs from `ends` to `later`, and an overlap back.
    ends, later = time.ends[:-1], time.starts[1:]
    inside = (np.maximum(ends, later) > start + ROUNDING) & (
        np.minimum(ends, later) < end - ROUNDING
    )
    wrong = np.flatnonzero(inside & (abs(later - ends) > ROUNDING))
    repeats = wrong[later[wrong] == time.starts[wrong]]
    for place in repeats[:1]:
        raise _repeat(table, column, place)
    for place in wrong[:1]:
        raise _gap(table, column, place)
    used = time.rows[time.within(start, end)]
    for row in time.unread:
        # At either end of the table, a row whose time is damaged leaves no gap.
        above, below = row < time.rows.min(), row > time.rows.max()
        beside = (above and time.rows.min() in used) or (below and time.rows.max() in used)
        if beside and table.filled[row] and not (below and _is_remark(table, row)):
            raise unreadable(_unread_column(table, row), row)


def _is_remark(table: Table, row: int) -> bool:
    return (
        bool(re.match(r"[^\d]", str(table.layout.columns[0].cells[row])))
        and not any(re.match(r"\d", str(column.cells[row])) for column in table.time_columns)
        and any(column.cells[row] != "" for column in table.time_columns)
    )


def _unread_column(table: Table, row: int) -> Column:
    def is_read(column: Column) -> bool:
        cell = column.cells[row]
        return looks_numeric(cell) or bool(moment(cell, "dmy") or moment(cell, "mdy"))

    return min(table.time_columns, key=is_read)


def _gap(table: Table, column: Column, place: int) -> InputError:
    time = table.time
    before, row = time.rows[place : place + 2]
    for between in time.unread:
        if min(before, row) < between < max(before, row):
            return unreadable(_unread_column(table, between), between)
    hours, step = (
        (later - time.starts[place]) / HOUR for later in (time.starts[place + 1], time.ends[place])
    )
    uneven = len(set(np.diff(time.starts))) > len(time.rows) / 2
    is_tariff = uneven and len(time.rows) <= _MOST_CHANGE_POINTS and "price" in table.values
    return column.error(
        row,
        f"'{column.cells[row]}' {'leaves a gap: it comes' if hours > step else 'comes'} {hours:g} "
        f"hours after row {column.rows[before]}, but the step is {step:g}"
        + ". If each price holds until the next row, set profiles.stamps: change"
        * is_tariff,
    )


def _repeat(table: Table, column: Column, place: int) -> InputError:
    time = table.time
    before, row = time.rows[place : place + 2]
    alike = time.rows[time.starts == time.starts[place]]
    choices = {
        other.header: [str(cell) for cell in dict.fromkeys(other.take(time.rows).cells)]
        for other in table.unused
        if len({other.cells[one] for one in alike}) > 1
    }
    # Names tell rows apart better than numbers do, and measurements do not at all.
    names = {key: cells for key, cells in choices.items() if not all(map(looks_numeric, cells))}
    numbered = {key: cells for key, cells in choices.items() if all(map(str.isdecimal, cells))}
    names = {key: cells for key, cells in names.items() if not moment(cells[0], "dmy")}
    problem = f"'{column.cells[row]}' repeats the time of row {column.rows[before]}"
    if found := names or numbered:
        each = (f"'{key}' ({listed(cells, MOST_CHOICES)})" for key, cells in found.items())
        problem += (
            f". These rows differ in the column {listed(each, 3)}. Keep one kind with "
            f"profiles.select: {{{next(iter(found))}: <value>}}"
            + ", or, if it counts hours, name it as profiles.columns.time"
            * (not names)
        )
    return column.error(row, problem)
