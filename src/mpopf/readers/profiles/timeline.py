"""The time that each row of a profile table stands for."""

import re
from dataclasses import dataclass

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.keys.tables import ProfileTable
from mpopf.case.table import Array
from mpopf.readers.profiles.clock import DAY, HOUR, MINUTE, UNDATED, Clock, is_dated
from mpopf.readers.profiles.counts import counts, stated_length
from mpopf.readers.profiles.readings import readings_of, shown_column
from mpopf.readers.profiles.row_lengths import ROUNDING, lengths, without_jitter
from mpopf.readers.profiles.time_columns import Parts
from mpopf.readers.profiles.words import time_word
from mpopf.readers.profiles.zones import Instants, Readings, instants_of
from mpopf.readers.tables.dates import order_matters
from mpopf.readers.tables.grid import Column


@dataclass(frozen=True)
class Timeline:
    rows: Array  # their places in the table, earliest first
    starts: Array  # instants
    ends: Array
    clock: Clock
    column: Column | None = None  # None if the table tells no time, so its rows simply follow
    skipped: tuple[tuple[int, float], ...] = ()  # rows at a time that the clock skips, and when
    unread: tuple[int, ...] = ()  # rows whose time cannot be read
    change_points: bool = False  # each row holds until the next
    notes: tuple[str, ...] = ()

    @property
    def dated(self) -> bool:
        return is_dated(self.starts[0])

    def within(self, start: float, end: float) -> slice:
        first = np.searchsorted(np.maximum.accumulate(self.ends), start + ROUNDING, side="right")
        return slice(int(first), int(np.searchsorted(self.starts, end - ROUNDING)))


def timeline(parts: Parts, filled: Array, table: ProfileTable, hours: float | None) -> Timeline:
    """`filled` marks the rows that have a value, and `hours` are the horizon's."""
    lone = parts.get("interval") if len(parts) == 1 else None
    if not parts or (lone and not stated_length(lone, table) and not _has_unit(lone, table)):
        return _in_order(lone, len(filled), table, hours)
    readings, instants = _in_its_order(parts, filled, table)
    seconds = instants.seconds
    # Some tables keep a blank row for an hour that only one day of the year has.
    kept = np.isfinite(seconds) & (filled | ~np.isin(seconds, seconds[filled]))
    if not kept.any():
        raise readings.column.error(0, "the clock skips this time")
    rows = np.flatnonzero(kept)[np.argsort(seconds[kept], kind="stable")]
    times, of_row = np.unique(seconds[rows], return_inverse=True)
    notes = readings.notes + instants.notes
    if table.stamps == "change":
        last = times[0] + DAY if not is_dated(times[0]) else np.inf
        starts, ends = times, np.r_[times[1:], max(last, times[-1] + MINUTE)]
    else:
        starts, ends, note = _periods(times, readings, instants, hours)
        notes += note
    skipped = np.flatnonzero(filled & np.isnan(seconds) & np.isfinite(readings.wall))
    return Timeline(
        rows,
        starts[of_row],
        ends[of_row],
        instants.clock,
        readings.column,
        tuple((int(row), float(instants.clock.instants(readings.wall[row]))) for row in skipped),
        tuple(np.flatnonzero(np.isnan(readings.wall)).tolist()),
        table.stamps == "change",
        notes,
    )


def _has_unit(column: Column, table: ProfileTable) -> bool:
    """As `t (h)` has."""
    unit = table.units.get("time") or "".join(re.findall(r"[(\[](\w+)", column.header))
    return time_word(unit) in ("hour", "minute") or unit.casefold() in ("s", "sec", "seconds")


def _in_order(
    column: Column | None, rows: int, table: ProfileTable, hours: float | None
) -> Timeline:
    """Rows that are numbered, or not even that."""
    numbers = counts(column) if column else np.arange(rows, dtype=float)
    order = np.argsort(numbers, kind="stable")[: np.isfinite(numbers).sum()]
    gaps = np.diff(numbers[order])
    for place in np.flatnonzero((gaps == 0) | (gaps > 1.01 * gaps.min(initial=np.inf)))[:1]:
        assert column
        problem = "leaves a gap after" if gaps[place] else "repeats the time of"
        row, before = order[place + 1], column.rows[order[place]]
        raise column.error(row, f"'{column.cells[row]}' {problem} row {before}")
    step = stated_length(None, table) or (hours and hours * HOUR / len(order))
    if not step:
        raise InputError(
            f"{table.file} has no column of times. Name it with profiles.columns, or state how "
            "long a row lasts, as in profiles.units: {time: 15 min}"
        )
    note = f"The {len(order)} rows have no times, and are spread over horizon.hours."
    edges = UNDATED + np.arange(len(order) + 1) * step
    return Timeline(
        order,
        edges[:-1],
        edges[1:],
        Clock.steady(),
        unread=tuple(np.flatnonzero(np.isnan(numbers)).tolist()),
        notes=() if stated_length(None, table) else (note,),
    )


def _in_its_order(parts: Parts, filled: Array, table: ProfileTable) -> tuple[Readings, Instants]:
    """Where day and month could change places, one order must read the rows better."""
    dates = parts.get("stamp") or parts.get("date") or shown_column(parts)
    doubtful = not table.date_order and any(map(order_matters, dates.sample()))
    orders = ("mdy", "dmy") if doubtful else (table.date_order or "dmy",)
    options = [readings_of(parts, table, order) for order in orders]
    most = max(np.isfinite(one.wall).sum() for one in options)
    if not most:
        raise dates.error(0, why_no_time(dates.cells[0]))
    options = [one for one in options if np.isfinite(one.wall).sum() == most]
    found = [(one, instants_of(one, filled, table)) for one in options]
    (readings, instants), *others = sorted(found, key=lambda pair: pair[1].faults)
    if all(
        worse.faults > instants.faults + 0.5 or np.array_equal(other.wall, readings.wall, True)
        for other, worse in others
    ):
        return readings, instants
    if "date" in parts and "time" in table.columns and len(parts) > 1 and len(dates.sample()) == 1:
        # The study names the hours alone, and one day needs no date.
        return _in_its_order({kind: parts[kind] for kind in parts.keys() - {"date"}}, filled, table)
    raise dates.error(
        0,
        f"'{dates.cells[0]}' may have the day or the month first; "
        "set profiles.date_order to dmy or mdy",
    )


def why_no_time(cell: object) -> str:
    return f"'{str(cell)[:40]}' is not a date or a time" if cell != "" else "the cell is empty"


def _periods(
    times: Array, readings: Readings, instants: Instants, hours: float | None
) -> tuple[Array, Array, tuple[str, ...]]:
    """The start and the end for each distinct time, and a note if it is not clear which it is."""
    if len(times) > 1 and not readings.step:
        times = without_jitter(times)
        after, before = lengths(times), lengths(-times[::-1])[::-1]
    else:
        after = before = np.full(len(times), readings.step or (hours or 1.0) * HOUR)
    first, last = instants.clock.wall(times[[0, -1]])
    ending = instants.marks == "end" or (not instants.marks and _look_like_ends(first, last, after))
    if not ending:
        return times, times + after, ()
    for short in (1, MINUTE):  # as in 00:59
        if before.min() > MINUTE and not ((times + short) % before).any():
            times = times + short
    note = (
        f"The times of column '{readings.column.header}' are taken for the ends of periods; "
        "if they are starts, set profiles.stamps: start."
    )
    return times - before, times, () if readings.marks else (note,)


def _look_like_ends(first: float, last: float, steps: Array) -> bool:
    """They would then fill whole days, or whole hours if the steps are short."""
    step = steps[0]
    if len(steps) < 2 or step > HOUR:
        return False
    begins = HOUR if step <= 15 * MINUTE else DAY
    return bool(first % begins == step and last % (HOUR if step < HOUR else DAY) == 0)
