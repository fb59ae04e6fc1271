"""Hours and intervals by their numbers, which say how far into its day a row begins."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpopf.case.keys.tables import ProfileTable
from mpopf.case.table import Array
from mpopf.readers.profiles.clock import DAY, HOUR, MINUTE
from mpopf.readers.profiles.words import marked_end, words_of
from mpopf.readers.tables.grid import Column

# HE01, Hour 1, 3A or 2*, of which the last two are hours that the clock shows twice; 00-01; H1Q2.
_COUNT = re.compile(
    r"(?:(?P<prefix>[^\W\d]{1,17})[ ._]{0,2})?(?P<number>\d+(?:[.,]\d*)?(?:e[-+]?\d+)?)"
    r" ?(?:[abxhd*]|dst|st|nd|rd|th|q(?P<quarter>[1-4])|[abh]? ?(?:-|–|to) ?h?(?P<to>\d+) ?[abh]?)?"
)
_LENGTH = re.compile(r"(\d+(?:\.\d+)?) ?-?(m|h|s)(?:in|our|r|ec|\b)")
_WORDED_LENGTHS = {"quarter|viertel|\\bqh\\b": 15, "half ?h|settlement ?period": 30}  # minutes
_PER_DAY = (24, 48, 96, 144, 288, 1440)
_PER_HOUR = (2, 4, 6, 12, 60)
_ASK_LENGTH = "state an interval's length, as in profiles.units: {time: 15 min}"


@dataclass(frozen=True)
class Counted:
    seconds: Array  # since midnight; NaN where a cell has no number
    marks: str | None = "start"  # None for what a clock shows, which may be either end
    step: float | None = None
    notes: tuple[str, ...] = ()


def _spelt(cell: Any) -> re.Match[str] | None:
    return _COUNT.fullmatch(str(cell).casefold()) if isinstance(cell, str | int | float) else None


def count_of(cell: Any) -> float | None:
    if not (found := _spelt(cell)):
        return None
    return float(found["number"].replace(",", ".")) + (int(found["quarter"] or 1) - 1) / 4


def counts(column: Column) -> Array:
    known = {cell: count_of(cell) for cell in set(column.cells)}
    values = np.array([known[cell] for cell in column.cells], float)
    return np.where(values < 1e19, values, np.nan)


def is_hour_spelling(cell: Any) -> bool:
    """Whatever the header says."""
    found = _spelt(cell)
    return bool(found and (found["to"] or found["prefix"] in ("he", "hb", "h", "hour")))


def stated_length(column: Column | None, table: ProfileTable) -> float | None:
    """Of an interval, in seconds."""
    for text in (
        table.units.get("time", "").casefold(),
        column.header.casefold() if column else "",
    ):
        if (found := _LENGTH.search(text)) and float(found[1]):
            return float(found[1]) * {"h": HOUR, "m": MINUTE, "s": 1}[found[2]]
        for words, minutes in _WORDED_LENGTHS.items():
            if re.search(words, words_of(text)):
                return minutes * MINUTE
    return None


def are_hhmm(values: Array) -> bool:
    """Times of day such as 0130."""
    return bool(
        100 <= values.max() <= 2400 and not (values % 5).any() and (values % 100 < 60).all()
    )


def of_hours(column: Column, table: ProfileTable, with_minutes: bool = False) -> Counted:
    values = counts(column)
    known = values[np.isfinite(values)]
    spelt = next(filter(None, map(_spelt, column.sample())))
    if spelt["to"] and known.max() < 100:
        return Counted(values * HOUR)
    if are_hhmm(known):
        return Counted(values // 100 * HOUR + values % 100 * MINUTE, None)
    if (known % 1).any() and not spelt[
        "quarter"
    ]:  # decimal hours, or a spreadsheet's part of a day
        of_day = known.max() <= 1 and "hour" not in column.header.casefold()
        return Counted(np.round(values * (DAY if of_day else HOUR)), None)
    if known.max() >= 26 or stated_length(column, table) not in (None, HOUR):
        return of_intervals(column, table)
    said = table.stamps or marked_end(f"{column.header} {spelt['prefix'] or ''}")
    evident = known.min() < 1 or known.max() >= 24
    from_one = known.min() >= 1 and (evident or (known.min() == 1 and not (said or with_minutes)))
    first = known.min() - (said == "end" or from_one)
    note = (
        f"Hour {known.min():g} of column '{column.header}' is taken to begin at {first:02.0f}:00; "
        f"if it {'begins an hour later' if from_one else 'ends then'}, set profiles.stamps: "
        f"{'start' if from_one else 'end'}."
    )
    seconds = (values - known.min() + first) * HOUR
    return Counted(seconds, notes=() if said or evident or with_minutes else (note,))


def of_intervals(column: Column, table: ProfileTable, within_hour: bool = False) -> Counted:
    """Counted from 1, unless there is a 0."""
    values = counts(column)
    values = values - (np.nanmin(values) > 0)
    count, notes = np.nanmax(values) + 1, []
    if not (step := stated_length(column, table)):
        if within_hour:
            steps = [HOUR / size for size in _PER_HOUR if count == size]
        else:  # a day on which the clocks change has an hour more or less
            steps = [DAY / size for size in _PER_DAY if abs(count - size) in (0, size / 24)]
        if not steps:
            raise column.error(
                int(np.nanargmax(values)),
                f"{count:g} intervals do not fill {'an hour' if within_hour else 'a day'}; "
                + _ASK_LENGTH,
            )
        step = steps[0]
        notes.append(f"An interval of column '{column.header}' is taken as {step / MINUTE:g} min.")
    return Counted(values * step, step=step, notes=tuple(notes))


def into_day(parts: dict[str, Column], table: ProfileTable) -> Counted:
    """From the columns `hour`, `minute` and `interval`, of which there is at least one."""
    hour, minute, interval = (parts.get(kind) for kind in ("hour", "minute", "interval"))
    if interval and (not hour or np.nanmax(counts(interval)) > 12):
        return of_intervals(interval, table, within_hour="stamp" in parts and not hour)
    if not hour:
        assert minute
        return Counted(counts(minute) * MINUTE, None)
    finer = table.model_copy(update={"units": {}}) if minute or interval else table
    hours = of_hours(hour, finer, with_minutes=bool(minute))
    if minute:
        minutes = counts(minute)
        marks = "end" if np.nanmax(minutes) == 60 else "start" if table.stamps == "end" else None
        return Counted(hours.seconds + minutes * MINUTE, marks, notes=hours.notes)
    if interval:
        part = of_intervals(interval, table, within_hour=True)
        return Counted(hours.seconds + part.seconds, step=part.step, notes=hours.notes + part.notes)
    return hours
