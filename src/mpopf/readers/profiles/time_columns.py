"""Which columns of a profile table tell the time. Their cells decide, more than their headers."""

import re
from collections import defaultdict

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.keys.tables import ProfileTable
from mpopf.readers.profiles.clock import is_dated, wall_of
from mpopf.readers.profiles.counts import count_of, counts, is_hour_spelling
from mpopf.readers.profiles.words import marked_end, time_word, words_of
from mpopf.readers.profiles.zones import label_of
from mpopf.readers.tables.choice import column_named
from mpopf.readers.tables.dates import moment, zone_of
from mpopf.readers.tables.grid import Column

# By kind: `stamp` (date and time), `date`, `clock` (time of day); the numbers `year`, `month`,
# `day`, `hour`, `minute` and `interval`; `zone`; and `local`, the same times as a `stamp` in UTC.
Parts = dict[str, Column]

_WITHIN_DAY = (
    ("clock",),
    ("hour",),
    ("hour", "minute"),
    ("hour", "interval"),
    ("interval",),
    ("minute",),
)
_DAYS = (("date",), ("year", "month", "day"), ("month", "day"), ("day",))
_ABOUT_THE_FILE = re.compile(r"publi|updat|creat|issue|modif|download|retriev|version|auction")
_LIKE_A_TIME = re.compile(r"\d:\d\d|\d+([-/.])\w+\1\d+|\d{4}\W+\d")
_DAY_SIZES = (23, 24, 25, 46, 48, 50, 92, 96, 100, 288)


def epoch_of(column: Column) -> str | None:
    """`unix` or `excel`, if the column counts as they do."""
    values = [value for value in map(count_of, column.sample()) if value is not None]
    if not values or all(moment(cell, "dmy") for cell in column.sample()[:3]):
        return None
    if 1e8 < np.median(values) < 1e19:
        return "unix"
    elapsed = re.search(r"\b(min\w*|s|sec\w*|h|hours?)\b", words_of(column.header))
    return "excel" if 2e4 < min(values) <= max(values) < 8e4 and not elapsed else None


def time_columns(columns: list[Column], table: ProfileTable) -> Parts:
    """Of the columns that hold no values. Empty if there is no time."""
    named = column_named(table.columns["time"], columns) if "time" in table.columns else None
    kinds: dict[str, list[Column]] = defaultdict(list)
    for column in sorted(columns, key=lambda one: (one is not named, _rank(one))):
        if kind := _kind(column, column is named):
            kinds[kind].append(column)
    if kinds["date"] and not any(kinds[kind] for kind in ("stamp", "clock", "hour", "interval")):
        kinds["interval"] = [column for column in columns if _fills_a_day(column)]
    if any(2 < len(one.cells) == len(set(one.cells)) for one in kinds["date"]):
        kinds["interval"] = []  # of a table with a row for each day, it numbers the days
    parts = _fullest(kinds, named)
    if not parts:  # so that a time which cannot be read is refused, and not passed over
        unread = next(filter(_is_like_times, columns), None)
        return {"stamp": unread} if unread else {}
    if "stamp" in parts:
        parts |= _in_utc_and_local(parts["stamp"], kinds["stamp"])
    return parts | {"zone": kinds["zone"][0]} if kinds["zone"] else parts


def refuse_dropped_dates(unused: list[Column]) -> None:
    """Rows that have no date must not leave a column of several dates unread."""
    for column in unused:
        days = [moment(cell, "dmy") or moment(cell, "mdy") for cell in column.sample()]
        dates = {one.date() for one in days if one and is_dated(wall_of(one))}
        is_dates = len(dates) > 1 and 2 * sum(map(bool, days)) > len(days)
        if is_dates and not _ABOUT_THE_FILE.search(words_of(column.header)):
            raise InputError(
                f"{column.file}: column '{column.header}' holds dates, but the rows' times were "
                "read without them. Name it with profiles.columns: {time: <header>}, or in "
                "profiles.ignore"
            )


def _rank(column: Column) -> tuple[bool, int, bool, int]:
    """A period's start comes before its end, and a short header before one that says more."""
    words, marked = words_of(column.header), marked_end(column.header)
    order = {"start": 0, None: 1, "end": 2}[marked]
    return bool(_ABOUT_THE_FILE.search(words)), order, not time_word(words), len(words.split())


def _kind(column: Column, named: bool) -> str | None:
    sample, word = column.sample(), time_word(column.header) or ("time" if named else None)
    if not sample or (not named and _ABOUT_THE_FILE.search(words_of(column.header))):
        return None
    enough = 1 if word else len(sample) / 2  # the rest may be a footer
    if not all(map(is_hour_spelling, sample[:3])):
        moments = [one for cell in sample if (one := moment(cell, "dmy") or moment(cell, "mdy"))]
        if len(moments) >= enough:
            if all(one.year == 1900 and (one.month, one.day) <= (1, 2) for one in moments):
                return "clock"
            if any(one.hour or one.minute for one in moments):
                return "stamp"
            return "date" if word or is_dated(wall_of(moments[0])) else None
    if all(_is_zone(column.header.casefold(), str(cell)) for cell in sample):
        return "zone"
    if sum(map(is_hour_spelling, sample)) > max(1, len(sample) / 2):
        return word if word in ("interval", "minute") and not _are_ranges(sample) else "hour"
    if sum(count_of(cell) is not None for cell in sample) < enough:
        return "stamp" if named else None
    if (epoch := epoch_of(column)) and (word or (epoch == "unix" and _counts_up(column))):
        return "date" if epoch == "excel" and not np.nansum(counts(column) % 1) else "stamp"
    if word and (named or _counts_up(column) or len(words_of(column.header).split()) == 1):
        return "hour" if word == "time" else word
    return None


def _are_ranges(sample: list[object]) -> bool:
    return any(re.search("[-–]", str(cell)) for cell in sample)


def _is_zone(header: str, cell: str) -> bool:
    """WEST is a market's zone more often than Lisbon's summer time."""
    if "offset" in header and re.fullmatch(r"-?\d\d?(\.\d+)?", cell):
        return True
    plain = cell.isalpha() and cell.upper() not in ("WEST", "WET", "Z")
    return bool(zone_of(cell) and (plain or re.search("time|zeit|tz|offset|utc", header)))


def _counts_up(column: Column) -> bool:
    """In even steps, as measurements do not."""
    values = counts(column)
    gaps = np.diff(np.unique(values[np.isfinite(values)]))
    if not len(gaps):
        return bool(np.nanmax(values) <= 2100)
    usual = np.quantile(gaps, 0.5, method="lower")
    return bool(np.mean(abs(gaps - usual) <= 0.02 * usual) >= 0.5)


def _fills_a_day(column: Column) -> bool:
    found = {count_of(cell) for cell in set(column.cells)} - {None}
    from_either = ({*range(first, first + len(found))} for first in (0, 1))
    return len(found) in _DAY_SIZES and found in from_either


def _is_like_times(column: Column) -> bool:
    sample = [str(cell) for cell in column.sample()]
    if words_of(column.header) == "time":
        return bool(sample)
    return len(sample) > 1 and 2 * sum(bool(_LIKE_A_TIME.search(one)) for one in sample) > len(
        sample
    )


def _fullest(kinds: dict[str, list[Column]], named: Column | None) -> Parts:
    """The simplest choice that tells nearly as many rows apart as any, with dates if there are."""

    def choices(*shapes: tuple[str, ...]) -> list[Parts]:
        whole = [shape for shape in shapes if all(kinds[kind] for kind in shape)]
        found = [{kind: best[kind] for kind in shape} for shape in whole]
        return [one for one in found if not named or any(c is named for c in one.values())]

    def distinct(parts: Parts) -> int:
        return len(set(zip(*(column.cells for column in parts.values()), strict=True)))

    def first_full(options: list[Parts]) -> Parts:
        sizes = [distinct(parts) for parts in options]
        return next(
            one for one, size in zip(options, sizes, strict=True) if size > 0.7 * max(sizes)
        )

    best = {
        kind: found[0] if found[0] is named else first_full([{kind: one} for one in found])[kind]
        for kind, found in kinds.items()
        if found
    }
    dated = [("stamp",), *((*day, *rest) for day in _DAYS for rest in _WITHIN_DAY)]
    dated += [("stamp", "minute"), ("stamp", "interval"), *_DAYS[:2]]
    for options in (choices(*dated), choices(*_WITHIN_DAY), choices(*_DAYS)):
        # The same time in every row is when the file was made, unless its header says otherwise.
        options = [
            parts
            for parts in options
            if distinct(parts) > 1 or any(c is named or time_word(c.header) for c in parts.values())
        ]
        if options:
            return _with_minutes(first_full(options), best)
    return {}


def _with_minutes(parts: Parts, best: Parts) -> Parts:
    """Weather files have the same minute in every row, which tells no rows apart."""
    minute = best.get("minute")
    if minute and "hour" in parts and "interval" not in parts and np.nanmax(counts(minute)) <= 60:
        return parts | {"minute": minute}
    return parts


def _in_utc_and_local(chosen: Column, stamps: list[Column]) -> Parts:
    def in_utc(column: Column) -> bool:
        first = moment(column.cells[0], "dmy") or moment(column.cells[0], "mdy")
        if first and first.tzinfo:
            return not first.utcoffset()
        return epoch_of(column) == "unix" or label_of(column.header) == ("UTC",)

    alike = [one for one in stamps if _rank(one)[1] // 2 == _rank(chosen)[1] // 2]
    utc, local = (
        [one for one in (chosen, *alike) if in_utc(one) == side] for side in (True, False)
    )
    return {"stamp": utc[0], "local": local[0]} if utc and local else {}
