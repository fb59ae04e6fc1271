"""One of a study's profile tables: its columns, their units and the time of each row."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpopf.case.keys.tables import ProfileTable
from mpopf.case.table import Array
from mpopf.readers.notes import listed
from mpopf.readers.profiles.layout import Layout
from mpopf.readers.profiles.time_columns import Parts, refuse_dropped_dates
from mpopf.readers.profiles.timeline import Timeline, timeline
from mpopf.readers.profiles.unit_places import stating_key
from mpopf.readers.profiles.units import Unit
from mpopf.readers.tables.choice import spelling
from mpopf.readers.tables.grid import Column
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
    meter: str = ""  # the load whose rows these are, if the file has a group for each

    @property
    def file(self) -> Path:
        return self.layout.grid.file

    @property
    def label(self) -> str:
        return f"{self.file}, meter '{self.meter}'," if self.meter else str(self.file)

    def is_shape(self, key: str) -> bool:
        """Whether the study scales this column to its peak."""
        columns = () if self.units[key].needed else self.values
        return bool(stating_key(key, [one.casefold() for one in self.keys.scale], columns))


class Timelines:
    """Reads the times of a file's tables. Meters mostly share theirs, which are then read once."""

    def __init__(self, keys: ProfileTable, hours: float | None) -> None:
        self._keys, self._hours = keys, hours
        self._last: tuple[Parts, Array, Timeline] | None = None

    def of(self, parts: Parts, filled: Array) -> Timeline:
        if self._last:
            known, was_filled, time = self._last
            same = all(known[kind].cells == one.cells for kind, one in parts.items())
            if same and np.array_equal(filled, was_filled):
                shown = (parts[kind] for kind, one in known.items() if one is time.column)
                return replace(time, column=next(shown, None))
        self._last = parts, filled, timeline(parts, filled, self._keys, self._hours)
        return self._last[2]


def split_columns(
    layout: Layout, values: dict[str, Column], units: dict[str, Unit]
) -> list[Column]:
    """The columns that hold neither values nor their units."""
    used = {id(one) for one in (*values.values(), *(c for u in units.values() for c in u.columns))}
    return [column for column in layout.columns if id(column) not in used]


def timed(
    keys: ProfileTable,
    layout: Layout,
    values: dict[str, Column],
    units: dict[str, Unit],
    others: list[Column],
    parts: Parts,
    timelines: Timelines,
) -> Table:
    """The table with the time of each row. `parts` are those of the `others` that tell it."""
    rows = zip(*(column.cells for column in values.values()), strict=True)
    filled = np.array([any(map(looks_numeric, cells)) for cells in rows])
    time = timelines.of(parts, filled)
    selected = set(map(spelling, keys.select))
    unused = [
        column
        for column in others
        if not any(column is part for part in parts.values())
        and spelling(column.header) not in selected
        and any(cell != "" for cell in column.cells)
    ]
    if not time.dated:
        refuse_dropped_dates(unused)
    name = layout.grid.file.name
    notes = [f"{name}: {note}" for note in time.notes]
    if left_out := sorted([*layout.totals, *(layout.columns[0].rows[row] for row in time.unread)]):
        notes.append(f"These rows of {name} have no time, and are not used: {listed(left_out)}.")
    if unused:
        headers = listed(repr(column.header) for column in unused)
        notes.append(f"These columns of {name} are not used: {headers}.")
    return Table(keys, layout, values, units, filled, [*parts.values()], time, unused, tuple(notes))
