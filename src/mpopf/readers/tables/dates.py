"""Dates and times of day, in their common spellings."""

import re
import warnings
from datetime import date, datetime, time, timedelta, timezone
from typing import Any

from dateutil import parser

NO_DAY = datetime(1900, 1, 1)  # the date of a time that has none
_HOUR = 3600
_ZONES = {
    **{"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6},
    **{"PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_RANGE = re.compile(
    r"(.*?\d:\d\d(?::\d\d)?(?:\s*[AaPp][Mm])?)(?:\s+(?:-|–|to|bis)\s+.*|–.*)|(\d?\d:\d\d)-\d?\d:\d\d"
)
_NUMERIC_DATE = re.compile(
    r"(?:[A-Za-z]{2,9}\.?,? )?(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:[T,_ ]+(.*))?"
)
_CLOCK = re.compile(
    r"(\d{1,2})(?:[:.h](\d\d)(?::(\d\d(?:\.\d+)?))?)?\s*(?:([AP])\.?M\.?|UHR|H)?\s*\(?([A-Z]{1,4})?(?:([-+])(\d\d?):?(\d\d)?)?\)?"
)


def order_matters(cell: Any) -> bool:
    """01/02/2024 is read either way. 01.02.2024 always has the day first."""
    found = _NUMERIC_DATE.fullmatch(_start(cell)) if isinstance(cell, str) else None
    return bool(found and len(found[1]) < 4 and found[2] != ".")


def _start(text: str) -> str:
    text = " ".join(text.removeprefix("'").split())
    found = _RANGE.fullmatch(text)
    return (found[1] or found[2]) if found else text


def moment(cell: Any, order: str) -> datetime | None:
    """Of a range, its start. None if the cell is no date or time."""
    if isinstance(cell, datetime):
        return cell.to_pydatetime() if hasattr(cell, "to_pydatetime") else cell
    if isinstance(cell, date):
        return datetime.combine(cell, time())
    if isinstance(cell, time | timedelta):
        return datetime.combine(NO_DAY, cell) if isinstance(cell, time) else NO_DAY + cell
    try:
        return _parsed(_start(cell), order) if isinstance(cell, str) else None
    except (ValueError, OverflowError):
        return None


def _parsed(text: str, order: str) -> datetime | None:
    if found := _NUMERIC_DATE.fullmatch(text):
        parts = dict(
            zip("ymd" if len(found[1]) == 4 else order, map(int, found.group(1, 3, 4)), strict=True)
        )
        day = datetime(parts["y"] + 2000 * (parts["y"] < 100), parts["m"], parts["d"])
        return _at(day, found[5]) if found[5] else day
    if re.match(r"\d?\d(:\d\d|\s*[AaPp][Mm])", text) and (clock := _at(NO_DAY, text)):
        return clock
    if re.fullmatch(r"(19|20)\d{6}([T ]?\d{4,6}Z?)?", text) or re.search(
        r"\d.*[A-Za-z]{3}|[A-Za-z]{3}.*\d", text
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a zone that it does not know
            zones = {name: hours * _HOUR for name, hours in _ZONES.items()}
            return parser.parse(
                text,
                default=NO_DAY,
                dayfirst=order == "dmy" and not text[:8].isdigit(),
                tzinfos=zones,
            )
    return None


def _at(day: datetime, text: str) -> datetime | None:
    found = _CLOCK.fullmatch(text.upper())
    if not found or int(found[1]) > (12 if found[4] else 24) or int(found[2] or 0) > 59:
        return None
    hour = int(found[1]) % 12 + 12 * (found[4] == "P") if found[4] else int(found[1])
    day += timedelta(hours=hour, minutes=int(found[2] or 0), seconds=float(found[3] or 0))
    if found[6]:
        offset = timedelta(hours=int(found[7]), minutes=int(found[8] or 0))
        return day.replace(tzinfo=timezone(offset if found[6] == "+" else -offset))
    if found[5] in ("Z", *_ZONES):
        return day.replace(tzinfo=timezone(timedelta(hours=_ZONES.get(found[5], 0))))
    return None if found[5] else day
