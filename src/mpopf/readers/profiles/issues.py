"""A forecast table whose column `issued` says from when each row was known.

It is read in layers, each a plain table with one row for each time: the latest forecast of every
time, then the one before, and so on. A month of half-hourly issues has 48 layers, not 1,440 tables.
"""

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.keys.tables import ProfileTable
from mpopf.case.table import Array
from mpopf.readers.profiles.clock import HOUR, UNDATED, is_dated
from mpopf.readers.profiles.column_keys import Names
from mpopf.readers.profiles.counts import counts
from mpopf.readers.profiles.labelled_rows import Labelled, refuse_scale
from mpopf.readers.profiles.layout import Layout
from mpopf.readers.profiles.meters import meter_column
from mpopf.readers.profiles.profile_table import Table
from mpopf.readers.profiles.readings import moments_of
from mpopf.readers.profiles.row_lengths import ROUNDING
from mpopf.readers.profiles.time_columns import time_columns
from mpopf.readers.profiles.window import Window
from mpopf.readers.profiles.words import role_of
from mpopf.readers.tables.dates import order_matters
from mpopf.readers.tables.grid import Column


class Issues:
    def __init__(self, table: Labelled, keys: ProfileTable, names: Names) -> None:
        refuse_scale(keys, "issue")
        self._table, self._rows = table, np.array(table.labels.rows)
        self._wall, self._offset = _moments(table.labels, keys)
        moment = self._wall - np.nan_to_num(self._offset)
        self._issue = np.unique(moment, return_inverse=True)[1]
        self._group = _groups(table.layout.columns, self._issue, keys, names)
        self._order = np.lexsort((-self._issue, self._group))
        self._counts = np.bincount(self._group)

    def __len__(self) -> int:
        return int(self._counts.max())

    def layer(self, depth: int) -> Layout:
        """A time that has fewer forecasts keeps its earliest."""
        first = self._counts.cumsum() - self._counts
        return self._table.take(self._order[first + np.minimum(depth, self._counts - 1)].tolist())

    def issued(self, table: Table, window: Window) -> Array:
        """When each period's value in a layer is complete, in periods from the window's start."""
        time, places = table.time, self._places(table)
        wall, offset = self._wall[places], self._offset[places]
        if is_dated(wall[0]) != time.dated:
            raise InputError(
                f"{table.file}: give `issued` and the times both with dates, or neither"
            )
        if np.isfinite(offset).any() and time.dated and not time.clock.anchored:
            raise InputError(f"{table.file}: `issued` has a zone but the times none; set timezone")
        # Of an hour that the clock shows twice, the later one lets nothing be known too early.
        instants = np.where(np.isnan(offset), time.clock.instants(wall, True), wall - offset)
        (start, shifts), step = window.place_in(table), window.step_hours * HOUR
        begins = start + step * np.arange(window.periods) + HOUR * shifts
        first = np.searchsorted(time.ends, begins + ROUNDING, side="right")
        last = np.searchsorted(time.starts, begins + step - ROUNDING) - 1
        latest = instants[np.minimum(first, last)]
        for more in range(1, int((last - first).max()) + 1):
            latest = np.maximum(latest, instants[np.minimum(first + more, last)])
        return np.ceil((latest - start - ROUNDING) / step)

    def refuse_gaps(self, table: Table) -> None:
        """An older issue would fill them, unseen, and an issue in longer steps would be misread."""
        rank = np.full(len(self._counts), -1)
        rank[self._group[self._places(table)]] = np.arange(len(table.time.rows))
        own = np.flatnonzero(rank[self._group] >= 0)
        own = own[np.lexsort((rank[self._group[own]], self._issue[own]))]
        ranks = rank[self._group[own]]
        for at in np.flatnonzero((np.diff(self._issue[own]) == 0) & (np.diff(ranks) > 1))[:1]:
            lacking = table.time.clock.moment(table.time.starts[ranks[at] + 1])
            shown = f"{lacking:%Y-%m-%d %H:%M}" if table.time.dated else f"{lacking:%H:%M}"
            raise self._table.labels.error(
                int(own[at + 1]), f"this issue leaves out {shown}, which another one has"
            )

    def _places(self, table: Table) -> Array:
        """Of a layer's rows in the whole table, earliest first."""
        return np.searchsorted(self._rows, np.array(table.layout.columns[0].rows)[table.time.rows])


def _moments(column: Column, keys: ProfileTable) -> tuple[Array, Array]:
    """What the clock showed, and its offset from UTC where that is stated."""
    hours = counts(column)
    if np.isfinite(hours).all() and abs(hours).max() < 2e4:  # larger numbers are dates
        return UNDATED + HOUR * hours, np.full(len(hours), np.nan)
    doubtful = not keys.date_order and any(map(order_matters, column.sample()))
    orders = ("dmy", "mdy") if doubtful else (keys.date_order or "dmy",)
    options = [moments_of(column, order) for order in orders]
    if not (whole := [one for one in options if np.isfinite(one.wall).all()]):
        place = int(np.isnan(options[0].wall).argmax())
        raise column.error(place, f"'{column.cells[place]}' is no time")
    if not np.array_equal(whole[0].wall, whole[-1].wall):
        raise column.error(0, "day and month could change places; set date_order")
    return whole[0].wall, whole[0].offset


def _groups(columns: list[Column], issue: Array, keys: ProfileTable, names: Names) -> Array:
    """A number for each row, the same for those of one time and meter."""
    named = {header for key, header in keys.columns.items() if key != "time"}
    longest = np.flatnonzero(issue == np.bincount(issue).argmax()).tolist()
    others = [one for one in columns if one.header not in named and not role_of(one.header)]
    cut = [one.take(longest) for one in others]
    whole = {id(part): one for part, one in zip(cut, others, strict=True)}
    telling = [whole[id(part)] for part in time_columns(cut, keys).values()]
    if not telling:
        raise InputError(f"{keys.file} has a column `issued`, but none of the times it forecasts")
    if meters := meter_column(columns, keys, names):
        telling.append(meters)
    seen: dict[tuple[object, ...], int] = {}
    numbers: dict[tuple[object, ...], int] = {}
    groups = []
    for own, *cells in zip(issue.tolist(), *(one.cells for one in telling), strict=True):
        # In autumn the clock shows an hour twice. Other repeats are refused with the layer.
        seen[own, *cells] = again = seen.get((own, *cells), -1) + 1
        groups.append(numbers.setdefault((again, *cells), len(numbers)))
    return np.array(groups)
