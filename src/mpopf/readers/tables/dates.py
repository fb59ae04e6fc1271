"""Dates and times of day, in their common spellings."""

import re
from datetime import date, datetime, time, timedelta, timezone
from functools import lru_cache
from typing import Any

from dateutil import parser

from mpopf.guest import no_library_warnings

NO_DAY = datetime(1900, 1, 1)  # the date of a time that has none
EXCEL_EPOCH = datetime(1899, 12, 30)  # a spreadsheet saves a date as the days since
_ZONES = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AKST": -9, "AKDT": -8, "HST": -10, "BRT": -3, "AWST": 8, "ACST": 9.5, "ACDT": 10.5},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_ZONE = re.compile(r"\(?([A-Z]{1,4})? ?(?:([-+])(\d\d?):?(\d\d)?)?\)?")
# These name local time, or tell apart the two hours that a clock shows twice.
_NO_OFFSET = re.compile(r"[ECMP]P?T|DST|[ABX*]|")
_RANGE = re.compile(
    # The start, up to its time and zone; and then the end, after a word, a dash or ISO's slash.
    r"(.*?(?:\d:\d\d|(?:^| )\d\d?)(?::\d\d)?(?:\.\d+)?"
    r"(?: ?\(?[A-Z]{1,4}\)?){0,2}(?:[-+]\d\d:?\d\d)?)"
    r"(?: (?:-|TO|BIS) .*| ?[–—~].*|[-/]\d+[-./]\d+[-./]\d+[ T].*)"
    r"|(\d?\d:\d\d(?::\d\d)?(?: ?[AP]M)?)-\d?\d:\d\d(?::\d\d)?(?: ?[AP]M)?"
)
_NUMERIC_DATE = re.compile(
    r"(?:[A-Z]{2,9}\.?,? )?(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:[T,_: ]+(?:- )?(.*))?"
)
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T,_: -]?(\d.*))?")
_WORDED_DATE = re.compile(r"(.*?[A-Z]{3}.*?)[T,: ]+(\d\d?(?::\d\d|(?= ?[AP]M)).*)")
_CLOCK = re.compile(
    r"(\d{1,2})[AB]?(?:[:.H]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?)? ?(?:([AP])\.?M\.?|UHR|H\b)? ?(.*)"
)


def _tidy(cell: str) -> str:
    """Without a zone's long name, which follows the offset that it explains."""
    text = " ".join(cell.removeprefix("'").upper().split())
    return re.sub(r"(?<=\d) ?(\[.*\]|\([A-Z ]{9,}\))$", "", text) if text[-1:] in ")]" else text


def _start(cell: str) -> str:
    text = _tidy(cell)
    found = _RANGE.fullmatch(text)
    return (found[1] or found[2]) if found else text


def of_serial(days: float) -> datetime | None:
    """The date that a spreadsheet means by this number, if it is one from 1982 to 2119."""
    return EXCEL_EPOCH + timedelta(seconds=round(86400 * days)) if 3e4 < days < 8e4 else None


def is_range(cell: Any) -> bool:
    return isinstance(cell, str) and _start(cell) != _tidy(cell)


def order_matters(cell: Any) -> bool:
    """01/02/2024 is read either way. 01.02.2024 always has the day first."""
    found = _NUMERIC_DATE.fullmatch(_start(cell)) if isinstance(cell, str) else None
    return bool(found and len(found[1]) < 4 and found[2] != ".")


@lru_cache(maxsize=256)
def zone_of(label: str) -> timezone | None:
    """Of a label such as CEST, +02:00 or UTC-5."""
    found = _ZONE.fullmatch(label.upper())
    if not found or (found[1] or (found[2] and "Z")) not in _ZONES:
        return None
    if not found[2]:
        return timezone(timedelta(hours=_ZONES[found[1]]))
    offset = timedelta(hours=int(found[3]), minutes=int(found[4] or 0))
    return timezone(offset if found[2] == "+" else -offset) if offset.days == 0 else None


def moment(cell: Any, order: str) -> datetime | None:
    """Of a range, its start. None if the cell is no date or time."""
    if isinstance(cell, datetime):
        return cell.to_pydatetime(warn=False) if hasattr(cell, "to_pydatetime") else cell
    if isinstance(cell, date):
        return datetime.combine(cell, time())
    if isinstance(cell, time | timedelta):
        return datetime.combine(NO_DAY, cell) if isinstance(cell, time) else NO_DAY + cell
    if isinstance(cell, int | float) and 1e7 < cell < 1e14 and cell == int(cell):
        cell = str(int(cell))  # 20240615, which a spreadsheet holds as a number
    try:
        return _parsed(_start(cell), order) if isinstance(cell, str) and len(cell) < 100 else None
    except (ValueError, OverflowError):
        return None


def _parsed(text: str, order: str) -> datetime | None:
    if found := _NUMERIC_DATE.fullmatch(text):
        parts = dict(
            zip("ymd" if len(found[1]) == 4 else order, map(int, found.group(1, 3, 4)), strict=True)
        )
        day = datetime(parts["y"] + 2000 * (parts["y"] < 100), parts["m"], parts["d"])
        return _at(day, found[5]) if found[5] else day
    if found := _COMPACT_DATE.fullmatch(text):
        day = datetime(int(found[1]), int(found[2]), int(found[3]))
        return _at(day, found[4]) if found[4] else day
    if re.match(r"\d?\d([AB]?:\d\d|H\d\d| ?[AP]M| ?UHR)", text) and (clock := _at(NO_DAY, text)):
        return clock
    if not re.search(r"\d.*[A-Z]{3}|[A-Z]{3}.*\d", text):
        return None
    # dateutil is slow, knows no 24:00 and turns the sign of UTC+1, so it gets the day alone.
    if (found := _WORDED_DATE.fullmatch(text)) and _at(NO_DAY, found[2]):
        return _at(_worded(found[1], order), found[2])
    return _worded(text, order)


@lru_cache(maxsize=4096)
def _worded(text: str, order: str) -> datetime:
    with no_library_warnings:  # about a zone that it does not know
        zones = {name: int(hours * 3600) for name, hours in _ZONES.items()}
        day_first = order == "dmy" and not text[:4].isdigit()
        return parser.parse(text, default=NO_DAY, dayfirst=day_first, tzinfos=zones)


def _at(day: datetime, text: str) -> datetime | None:
    found = _CLOCK.fullmatch(text)
    if not found or int(found[1]) > (12 if found[4] else 24) or int(found[2] or 0) > 59:
        return None
    hour = int(found[1]) % 12 + 12 * (found[4] == "P") if found[4] else int(found[1])
    seconds = float((found[3] or "0").replace(",", "."))
    day += timedelta(hours=hour, minutes=int(found[2] or 0), seconds=seconds)
    if _NO_OFFSET.fullmatch(found[5].strip("()")):
        return day
    return day.replace(tzinfo=zone) if (zone := zone_of(found[5])) else None
