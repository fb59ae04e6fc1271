"""Gaps, repeats, and cells that cannot be read, in the part of a table that is used."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from mpopf.case.table import Array
from mpopf.readers.notes import listed
from mpopf.readers.profiles.clock import HOUR
from mpopf.readers.profiles.profile_table import Table
from mpopf.readers.profiles.row_lengths import ROUNDING
from mpopf.readers.profiles.timeline import why_no_time
from mpopf.readers.tables.choice import MOST_CHOICES
from mpopf.readers.tables.dates import moment
from mpopf.readers.tables.grid import Column
from mpopf.readers.tables.numbers import looks_numeric, why_no_number
from mpopf.readers.tables.row_faults import Fault, refuse_rows

_MOST_CHANGE_POINTS = 30  # a longer table with a gap is no tariff, and must not be filled in


def refuse_faults(faults: Iterable[tuple[Table, Iterable[Fault]]]) -> None:
    """All of those in the first file that has any."""
    by_file: dict[Path, list[Fault]] = defaultdict(list)
    for table, own in faults:
        by_file[table.file].extend(own)
    for file, all_own in by_file.items():
        refuse_rows(file, all_own)


def cell_faults(table: Table, places: Array) -> list[Fault]:
    """Those of the rows at these places of the table."""
    layout = table.layout
    faults = layout.grid.too_wide(layout.header, layout.columns[0].take(places).rows)
    wide = {row for row, _ in faults}
    for whole in table.values.values():
        column = whole.take(places)
        if wrong := {cell for cell in set(column.cells) if not looks_numeric(cell)}:
            faults += [
                column.fault(place, why_no_number(cell))
                for place, cell in enumerate(column.cells)
                if cell in wrong and column.rows[place] not in wide
            ]
    return faults


def time_faults(table: Table, start: float, end: float) -> Iterator[Fault]:
    """Where one key would mend all of them, the first is raised with that advice."""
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
        if advice := _how_to_select(table, place):
            raise column.error(time.rows[place + 1], _repeat(table, column, place) + advice)
    for place in repeats:
        yield column.fault(time.rows[place + 1], _repeat(table, column, place))
    for place in np.setdiff1d(wrong, repeats):
        yield _gap(table, column, place)
    used = time.rows[time.within(start, end)]
    for row in time.unread:
        # At either end of the table, a row whose time is damaged leaves no gap.
        above, below = row < time.rows.min(), row > time.rows.max()
        beside = (above and time.rows.min() in used) or (below and time.rows.max() in used)
        if beside and table.filled[row] and not (below and _is_remark(table, row)):
            yield _unread(table, row)


def _is_remark(table: Table, row: int) -> bool:
    return (
        bool(re.match(r"[^\d]", str(table.layout.columns[0].cells[row])))
        and not any(re.match(r"\d", str(column.cells[row])) for column in table.time_columns)
        and any(column.cells[row] != "" for column in table.time_columns)
    )


def _unread(table: Table, row: int) -> Fault:
    def is_read(column: Column) -> bool:
        cell = column.cells[row]
        return looks_numeric(cell) or bool(moment(cell, "dmy") or moment(cell, "mdy"))

    column = min(table.time_columns, key=is_read)
    return column.fault(row, why_no_time(column.cells[row]))


def _gap(table: Table, column: Column, place: int) -> Fault:
    time = table.time
    before, row = time.rows[place : place + 2]
    for between in time.unread:
        if min(before, row) < between < max(before, row):
            return _unread(table, between)
    hours, step = (
        (later - time.starts[place]) / HOUR for later in (time.starts[place + 1], time.ends[place])
    )
    problem = (
        f"'{column.cells[row]}' {'leaves a gap: it comes' if hours > step else 'comes'} {hours:g} "
        f"hours after row {column.rows[before]}, but the step is {step:g}"
    )
    is_short = len(time.rows) <= _MOST_CHANGE_POINTS and "price" in table.values
    if (
        is_short
        and 0 not in (steps := set(np.diff(time.starts)))
        and len(steps) > len(time.rows) / 2
    ):
        advice = "If each price holds until the next row, set profiles.stamps: change"
        raise column.error(row, f"{problem}. {advice}")
    return column.fault(row, problem)


def _repeat(table: Table, column: Column, place: int) -> str:
    before, row = table.time.rows[place : place + 2]
    return f"'{column.cells[row]}' repeats the time of row {column.rows[before]}"


def _how_to_select(table: Table, place: int) -> str:
    """Advice for rows that share a time, if another column tells them apart."""
    time = table.time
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
    if not (found := names or numbered):
        return ""
    each = (f"'{key}' ({listed(cells, MOST_CHOICES)})" for key, cells in found.items())
    first = next(iter(found))
    return (
        f". These rows differ in the column {listed(each, 3)}. Keep one kind with "
        f"profiles.select: {{{first}: <value>}}"
        + ", or, if it counts hours, name it as profiles.columns.time" * (not names)
        + f". If each is a load's meter, set profiles.columns: {{meter: {first}}}"
        * ("load" in table.values)
    )
