"""Open one of a study's profile tables: its columns, their units and the time of each row."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpopf.case.feeder import Feeder
from mpopf.case.keys.tables import ProfileTable
from mpopf.case.table import Array
from mpopf.readers.notes import listed
from mpopf.readers.profiles.headers import units_of, value_columns
from mpopf.readers.profiles.layout import Layout, read_layout
from mpopf.readers.profiles.time_columns import time_columns
from mpopf.readers.profiles.timeline import Timeline, timeline
from mpopf.readers.profiles.units import Unit
from mpopf.readers.tables.choice import spelling
from mpopf.readers.tables.grid import TOTALS, Column
from mpopf.readers.tables.numbers import looks_numeric


@dataclass(frozen=True, eq=False)
class Table:
    keys: ProfileTable
    layout: Layout
    values: dict[str, Column]
    units: dict[str, Unit]
    filled: Array  # for each row, whether it has any value
    time_columns: list[Column]
    time: Timeline
    unused: list[Column]
    notes: tuple[str, ...]

    @property
    def file(self) -> Path:
        return self.layout.grid.file


def open_table(
    keys: ProfileTable,
    feeder: Feeder | None,
    hours: float | None,
    taken: Collection[str] = (),
    priced: bool = True,
) -> Table:
    """`hours` are the horizon's. `taken` and `priced` are as in `value_columns`."""
    layout, left_out = _without_totals(read_layout(keys))
    values = value_columns(layout, keys, feeder, taken, priced)
    units = units_of(layout, keys, values)
    used = {id(one) for one in (*values.values(), *(c for u in units.values() for c in u.columns))}
    others = [column for column in layout.columns if id(column) not in used]
    parts = time_columns(others, keys)
    rows = zip(*(column.cells for column in values.values()), strict=True)
    filled = np.array([any(map(looks_numeric, cells)) for cells in rows])
    time = timeline(parts, filled, keys, hours)
    selected = set(map(spelling, keys.select))
    unused = [
        column
        for column in others
        if not any(column is part for part in parts.values())
        and spelling(column.header) not in selected
        and any(cell != "" for cell in column.cells)
    ]
    name = layout.grid.file.name
    notes = [f"{name}: {note}" for note in time.notes]
    if left_out := sorted(left_out + [layout.columns[0].rows[row] for row in time.unread]):
        notes.append(f"These rows of {name} have no time, and are not used: {listed(left_out)}.")
    if unused:
        headers = listed(repr(column.header) for column in unused)
        notes.append(f"These columns of {name} are not used: {headers}.")
    return Table(keys, layout, values, units, filled, [*parts.values()], time, unused, tuple(notes))


def _without_totals(layout: Layout) -> tuple[Layout, list[int]]:
    """And their numbers. A word such as 'Total' in most of a column's rows is a name instead."""
    first = layout.columns[0]
    words = {cell for cell in set(first.cells) if TOTALS.fullmatch(str(cell))}
    totals = [place for place, cell in enumerate(first.cells) if cell in words] if words else []
    if not totals or len(totals) > len(words) or len(totals) == len(first.cells):
        return layout, []
    kept = np.setdiff1d(np.arange(len(first.cells)), totals)
    columns = [column.take(kept) for column in layout.columns]
    return replace(layout, columns=columns), [first.rows[place] for place in totals]
