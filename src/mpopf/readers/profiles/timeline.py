"""The time that each row of a profile table stands for."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.study import ProfileTable
from mpopf.case.table import Array
from mpopf.readers.profiles.clock import of_moments
from mpopf.readers.profiles.steps import Timeline, regular
from mpopf.readers.tables.dates import NO_DAY, moment, order_matters
from mpopf.readers.tables.grid import Column
from mpopf.readers.tables.numbers import decimal_mark, looks_numeric, numbers

_COUNTS = re.compile(r"\b(period|interval|step|index|slot|t)\b")
_ENDING = re.compile(r"\b(end|ending|ended|he|bis)\b")
_EXCEL_EPOCH, _UNIX_EPOCH = datetime(1899, 12, 30), datetime(1970, 1, 1, tzinfo=UTC)


def timeline(
    columns: list[Column], rows: int, table: ProfileTable, hours: float | None
) -> Timeline:
    """`columns` is a time column, a date and a time column, or none."""
    column = columns[-1] if columns else None
    words = re.sub(r"[\W_]+", " ", column.header.casefold()) if column else ""
    numeric = (
        column is not None and looks_numeric(column.cells[0]) and not moment(column.cells[0], "dmy")
    )
    if column is None or (numeric and len(columns) == 1 and _COUNTS.search(words)):
        order = np.arange(rows)
        if column:
            order = regular(column, numbers(column, "."), "periods")[1]
        if not hours:
            raise InputError(f"{table.file} has no column of times; name it, or give horizon.hours")
        return Timeline(hours / rows, order)
    ending = table.stamps == "end" or (table.stamps is None and bool(_ENDING.search(words)))
    found = _counted(columns, words, table, ending) if numeric else _in_its_order(columns, table)
    if rows == 1:
        found = replace(found, step_hours=hours or 1.0)
    if ending:
        step = timedelta(hours=found.step_hours)
        return replace(found, starts=[end - step for end in found.starts])
    return found


def _counted(columns: list[Column], words: str, table: ProfileTable, ending: bool) -> Timeline:
    """A column of numbers: hours, minutes or seconds, or a spreadsheet's or Unix's own count."""
    column = columns[-1]
    values = numbers(column, table.decimal or decimal_mark([column], ""))
    if len(columns) > 1:
        from_one = values.min() == 1 and not ending  # hour 1 then begins at midnight
        return _in_its_order(columns[:1], table, values - from_one, column)
    unit = table.units.get("time", words).casefold()
    per_hour = (
        60 if re.search(r"\bmin", unit) else 3600 if re.search(r"\b(s|sec\w*)\b", unit) else 1
    )
    if 1e8 < values.min() <= values.max() < 1e13:
        seconds = values / (1000 if values.min() > 1e11 else 1)
        return of_moments(
            column, [_UNIX_EPOCH + timedelta(seconds=value) for value in seconds], table
        )
    if per_hour == 1 and 2e4 < values.min() <= values.max() < 8e4:
        return of_moments(
            column,
            [_EXCEL_EPOCH + timedelta(minutes=round(value * 1440)) for value in values],
            table,
        )
    if per_hour == 1 and values.max() <= 24:  # the hour of the day starts again at midnight
        values = values + 24 * np.cumsum(np.diff(values, prepend=0) < -20)
    step, order = regular(column, values / per_hour, "hours")
    stated = re.search(r"\b(h|hr?s?|hours?|he|stunde|min\w*|s|sec\w*)\b", unit)
    return Timeline(
        step, order, (), () if stated else (f"Column '{column.header}' is taken as hours.",)
    )


def _in_its_order(
    columns: list[Column],
    table: ProfileTable,
    hours: Array | None = None,
    shown: Column | None = None,
) -> Timeline:
    """Where day and month could change places, only one order may give an even timeline."""
    doubtful = not table.date_order and any(map(order_matters, columns[0].cells))
    found, errors = {}, []
    for order in ("mdy", "dmy") if doubtful else (table.date_order or "dmy",):
        try:
            moments = _moments(columns, order)
        except InputError as error:
            errors.append(error)
            continue
        try:
            found[order] = of_moments(shown or columns[-1], moments, table, hours)
        except InputError as error:
            errors.insert(0, error)
    if not found:
        raise errors[0]
    first, *others = found.values()
    if others and (first.start, first.step_hours) != (others[0].start, others[0].step_hours):
        raise columns[0].error(
            0,
            f"'{columns[0].cells[0]}' may have the day or the month first; "
            "set profiles.date_order to dmy or mdy",
        )
    return first


def _moments(columns: list[Column], order: str) -> list[datetime]:
    parts = []
    for column in columns:
        parts.append([moment(cell, order) for cell in column.cells])
        if None in parts[-1]:
            place = parts[-1].index(None)
            cell = str(column.cells[place])[:40]
            raise column.error(
                place, f"'{cell}' is not a date or a time" if cell else "the cell is empty"
            )
    moments: list[datetime] = parts[0]  # type: ignore[assignment]
    if len(parts) > 1:
        clocks: list[datetime] = parts[1]  # type: ignore[assignment]
        return [
            (day + (clock.replace(tzinfo=None) - NO_DAY)).replace(tzinfo=clock.tzinfo)
            for day, clock in zip(moments, clocks, strict=True)
        ]
    if all(one.year == NO_DAY.year and not one.tzinfo for one in moments):
        seconds = np.array([(one - NO_DAY).total_seconds() for one in moments])
        days = np.cumsum(np.diff(seconds, prepend=0) < -20 * 3600)  # times of day pass midnight
        return [one + timedelta(days=int(day)) for one, day in zip(moments, days, strict=True)]
    return moments
