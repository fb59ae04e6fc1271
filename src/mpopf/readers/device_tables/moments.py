"""The times of a table's stops, whose dates and zones may stand in other columns."""

import re
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Any

from mpopf.case.errors import InputError
from mpopf.case.keys.tables import DeviceTable
from mpopf.readers.device_tables.units import MOMENTS
from mpopf.readers.profiles.clock import zone_named
from mpopf.readers.profiles.words import words_of
from mpopf.readers.profiles.zones import label_of
from mpopf.readers.tables.dates import NO_DAY, moment, of_serial, zone_of
from mpopf.readers.tables.grid import Column
from mpopf.readers.tables.numbers import looks_numeric

_DAY_WORD = re.compile(r"date|datum|fecha|\b(day|weekday|tag|jour|month)\b")
_ZONE_WORD = re.compile(r"time ?zone|zeitzone|\btz\b|offset")


def _read(cell: Any) -> datetime | None:
    return moment(cell, "dmy") or moment(cell, "mdy")


def _has_date(cell: Any) -> bool:
    return bool((found := _read(cell)) and found.year > NO_DAY.year)


def joined(day: Any, clock: Any) -> Any:
    """A date's cell and a time's as one text. A number is an hour of that day."""
    if _has_date(clock):
        return clock
    if looks_numeric(day) and not _read(day):
        day = of_serial(float(str(day).replace(",", "."))) or day
    if not _has_date(day):
        raise InputError(f"'{day}' is no date" if day != "" else "its date is empty")
    text = day.strftime("%Y-%m-%d") if isinstance(day, date) else str(day)
    text = re.sub(r"([ T]0?0:00(:00)?|[ T]12:00(:00)? ?AM|(?<=\d{8})\.0)$", "", text)
    return f"{text} {time_of_day(clock)}"


def time_of_day(clock: Any) -> str:
    if isinstance(clock, float):
        if not 0 <= clock <= 24:
            raise InputError(f"{clock:g} is no hour of a day")
        seconds = round(3600 * clock)
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(clock, datetime | time | timedelta) and not _has_date(clock):
        return f"{_read(clock):%H:%M:%S}"
    return str(clock)


def zone_columns(unused: list[Column]) -> dict[str, Column]:
    """For `arrive` and `depart`. Of two columns of zones, the first is the arrival's."""
    found = [
        column
        for column in unused
        if _ZONE_WORD.search(words_of(column.header))
        and any(zone_of(str(cell)) or "/" in str(cell) for cell in column.sample())
    ]
    return dict(zip(MOMENTS, (found[0], found[-1]), strict=True)) if found else {}


def stated_zone(column: Column, table: DeviceTable, key: str) -> tzinfo | None:
    """The zone that the study or the header gives to a column's times."""
    name = table.timezone or next(iter(label_of(column.header)), None)
    return zone_named(name, f"{key}.timezone") if name else None


def check_times_whole(found: dict[str, Column], unused: list[Column], key: str) -> None:
    """A column that would move the stops to another day or hour must not be dropped."""
    arrivals = found["arrive"].sample()
    numbers = [float(str(one).replace(",", ".")) for one in arrivals if _is_plain_number(one)]
    if "arrive_date" in found and numbers and max(numbers) < 1 and any(numbers):
        raise found["arrive"].error(0, "these may be hours or shares of a day; write 08:00")
    is_dated = "arrive_date" in found or any(map(_has_date, arrivals)) or max([0, *numbers]) > 3e4
    times = [_read(cell) for side in MOMENTS for cell in found[side].sample()]
    is_timed = bool(numbers) or any(one and one.time() != time() for one in times)
    for column in (*unused, *filter(None, [found.get("depart_date")])):
        sample = column.sample()
        dates = sum(_has_date(cell) for cell in sample if not str(cell).isalpha())
        clocks = sum(":" in str(cell) and bool(_read(cell)) for cell in sample)
        is_day = sample and (2 * dates > len(sample) or _DAY_WORD.search(words_of(column.header)))
        if (is_day and not is_dated) or (2 * clocks > len(sample) and not is_timed):
            pair = [column.header, found["arrive"].header][:: -1 if is_dated else 1]
            raise InputError(
                f"{column.file}: the arrivals have no {'times of day' if is_dated else 'dates'}, "
                f"and column '{column.header}' may hold them. Say so with {key}: {{file: …, "
                f"columns: {{arrive: [{', '.join(pair)}]}}}}, or name it in `ignore`"
            )


def _is_plain_number(cell: Any) -> bool:
    return bool(re.fullmatch(r"\d+([.,]\d+)?", str(cell)))
