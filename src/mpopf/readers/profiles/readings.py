"""Read the time columns of a profile table, before any clock is chosen."""

import re
from dataclasses import replace
from datetime import datetime

import numpy as np

from mpopf.case.keys.tables import ProfileTable
from mpopf.readers.profiles.clock import DAY, HOUR, MINUTE, UNDATED, wall_of
from mpopf.readers.profiles.counts import (
    Counted,
    are_hhmm,
    counts,
    into_day,
    of_hours,
    stated_length,
)
from mpopf.readers.profiles.row_lengths import usual_step
from mpopf.readers.profiles.time_columns import Parts, epoch_of
from mpopf.readers.profiles.words import marked_end, time_word, words_of
from mpopf.readers.profiles.zones import Readings, label_of, newest_first
from mpopf.readers.tables.dates import EXCEL_EPOCH, NO_DAY, is_range, moment, zone_of
from mpopf.readers.tables.grid import Column
from mpopf.readers.tables.numbers import numbers_or_nan

_EXCEL_EPOCH = wall_of(EXCEL_EPOCH)
_DASHED = re.compile(r"(.*[ T]\d\d?(?::\d\d){0,2})-(\d\d?(?::\d\d){0,2})")
_FINEST_FIRST = ("interval", "hour", "clock", "stamp", "date", "minute", "day")


def shown_column(parts: Parts) -> Column:
    return next(parts[kind] for kind in _FINEST_FIRST if kind in parts)


def readings_of(parts: Parts, table: ProfileTable, order: str) -> Readings:
    """`order` is that of day, month and year."""
    column = shown_column(parts)
    found = _days(parts, column, order)
    if "clock" in parts:
        clock = moments_of(parts["clock"], order)
        offset = np.where(np.isnan(clock.offset), found.offset, clock.offset)
        found = replace(clock, wall=found.wall + clock.wall - UNDATED, offset=offset)
    elif parts.keys() & {"hour", "minute", "interval"}:
        alone = len(parts.keys() - {"zone"}) == 1
        counted = _elapsed(parts, table) if alone else into_day(parts, table)
        found = Readings(
            column,
            found.wall + counted.seconds,
            found.offset,
            counted.marks,
            None if alone else counted.seconds,
            counted.step,
            notes=counted.notes,
        )
    if np.isnan(found.wall).all():
        return found
    if not parts.keys() & {"stamp", "date", "day"}:
        found = _past_midnight(found)
    elif found.counted is None:
        found = _with_late_midnights(found)
    headers = (table.units.get("time", ""), *(one.header for one in (column, *parts.values())))
    label = next(filter(None, map(label_of, headers)), ())
    marks = found.marks or table.stamps or marked_end(column.header)
    return _with_offsets(replace(found, marks=marks, label=label), parts, order)


def _days(parts: Parts, shown: Column, order: str) -> Readings:
    """With their times of day, if one column holds both."""
    if column := parts.get("stamp") or parts.get("date"):
        return moments_of(column, order)
    wall = np.full(len(shown.cells), UNDATED)
    if "month" in parts:
        years = counts(parts["year"]) if "year" in parts else np.full(len(wall), NO_DAY.year)
        days = list(zip(years, counts(parts["month"]), counts(parts["day"]), strict=True))
        known = {day: moment("{:.0f}-{:.0f}-{:.0f}".format(*day), "ymd") for day in set(days)}
        wall = np.array([wall_of(one) if (one := known[day]) else np.nan for day in days])
    elif "day" in parts:
        wall += (counts(parts["day"]) - np.nanmin(counts(parts["day"]))) * DAY
    return Readings(shown, wall, np.full(len(wall), np.nan))


def moments_of(column: Column, order: str) -> Readings:
    none = np.full(len(column.cells), np.nan)
    if (epoch := epoch_of(column)) == "excel":
        return Readings(column, _EXCEL_EPOCH + np.round(counts(column) * 1440) * MINUTE, none)
    if epoch:  # in seconds, or in their thousandths, millionths or billionths
        values = counts(column)
        seconds = np.round(values / 1000 ** max(0, (np.log10(np.nanmedian(values)) - 8) // 3))
        return Readings(column, np.where(seconds < 2e11, seconds, np.nan), np.zeros(len(values)))
    texts = {cell: cell for cell in column.cells}
    # What follows the dash in 2024-06-15 06:00-07:00 is an offset only if it hardly varies.
    dashed = {cell: found for cell in texts if (found := _DASHED.fullmatch(str(cell)))}
    ranges = len({found[2] for found in dashed.values()}) > min(2, max(1, len(dashed) - 1))
    if ranges:
        texts |= {cell: found[1] for cell, found in dashed.items()}
    known = {cell: _seconds(moment(text, order)) for cell, text in texts.items()}
    wall, offset = np.array([known[cell] for cell in column.cells]).T
    ranges = ranges or any(map(is_range, column.sample()[:3]))
    return Readings(column, wall, offset, "start" if ranges else None)


def _seconds(found: datetime | None) -> tuple[float, float]:
    if not found or not NO_DAY.year - 1 <= found.year < 9000:
        return np.nan, np.nan
    offset = found.utcoffset()
    return round(wall_of(found)), np.nan if offset is None else offset.total_seconds()


def _elapsed(parts: Parts, table: ProfileTable) -> Counted:
    """A lone column of numbers: hours, minutes, seconds or intervals since a midnight."""
    column = shown_column(parts)
    values, unit = counts(column), table.units.get("time", words_of(column.header)).casefold()
    known = np.unique(values[np.isfinite(values)])
    step = usual_step(known * HOUR) / HOUR if len(known) > 1 else 1.0
    if "interval" in parts and (length := stated_length(column, table)):
        return Counted((values - (known[0] > 0)) * length, step=length)
    size = (
        MINUTE if re.search(r"\bmin", unit) else 1 if re.search(r"\b(s|sec\w*)\b", unit) else HOUR
    )
    if size == HOUR and ((known[-1] < 26 and step == 1) or are_hhmm(known)):
        found = of_hours(column, table)
    else:
        from_one = abs(known[0] - step) < 0.01 * step and not table.stamps
        found = Counted((values - from_one * known[0]) * size, "start" if from_one else None)
    stated = time_word(unit) in ("hour", "minute") or size != HOUR
    note = () if stated else (f"Column '{column.header}' is taken as hours.",)
    return replace(found, notes=note + found.notes)


def _past_midnight(readings: Readings) -> Readings:
    """Times without a date start again each day."""
    wall = readings.wall.copy()
    rows = np.flatnonzero(np.isfinite(wall))[:: -1 if newest_first(wall) else 1]
    if np.ptp(wall[rows]) > DAY:
        return readings
    wall[rows] += DAY * np.cumsum(np.diff(wall[rows], prepend=-np.inf) <= -18 * HOUR)
    note = f"Column '{readings.column.header}' starts again, which is taken for the next day."
    return replace(
        readings, wall=wall, notes=readings.notes + (note,) * bool(np.ptp(wall[rows]) > DAY)
    )


def _with_late_midnights(readings: Readings) -> Readings:
    """Meters write the end of a day as its 00:00, after its 23:45."""
    wall = readings.wall.copy()
    rows = np.flatnonzero(np.isfinite(wall))[:: -1 if newest_first(wall) else 1]
    back = -np.diff(wall[rows], prepend=-np.inf)
    late = (wall[rows] % DAY == 0) & (back >= DAY - HOUR) & (back < DAY)
    if late.sum() == (wall[rows] % DAY == 0).sum():
        wall[rows[late]] += DAY
    return replace(readings, wall=wall)


def _with_offsets(readings: Readings, parts: Parts, order: str) -> Readings:
    """From a column of zones, or from the same times in UTC and in local time."""
    if "local" in parts:
        local = moments_of(parts["local"], order).wall
        offset = local - readings.wall
        known = np.unique(offset[np.isfinite(offset)])
        if 0 < len(known) <= 2 and not (known % (15 * MINUTE)).any() and abs(known).max() < DAY:
            return replace(
                readings, column=parts["local"], wall=readings.wall + offset, offset=offset
            )
    if "zone" in parts and np.isnan(readings.offset).all():
        zones = {cell: zone_of(str(cell)) for cell in set(parts["zone"].cells)}
        named = {cell: zone.utcoffset(None).total_seconds() for cell, zone in zones.items() if zone}
        hours = numbers_or_nan(parts["zone"], ".")
        offset = [named.get(*pair) for pair in zip(parts["zone"].cells, hours * HOUR, strict=True)]
        return replace(readings, offset=np.array(offset))
    return readings
