"""What a clock shows and the time that passes, which differ when clocks change.

Both are in seconds since 1970: an instant as UTC counts them, a wall time as if it were UTC.
"""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from itertools import pairwise
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.table import Array
from mpopf.readers.tables.dates import NO_DAY, zone_of

MINUTE, HOUR, DAY = 60, 3600, 86400
EPOCH = datetime(1970, 1, 1)
# One zone for each rule by which clocks change. An hour may be missing or repeated only by these.
CLOCK_RULES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago", "Asia/Jerusalem", "Africa/Cairo"),
)


def wall_of(moment: datetime) -> float:
    return (moment.replace(tzinfo=None) - EPOCH).total_seconds()


UNDATED = wall_of(NO_DAY)  # the midnight from which times without a date are counted


def is_dated(wall: float) -> bool:
    return wall >= 0 or (EPOCH + timedelta(seconds=wall)).year > NO_DAY.year + 30


@dataclass(frozen=True)
class Clock:
    changes: Array  # the instants at which the offset changes
    offsets: Array  # from UTC: before the first change, and after each
    anchored: bool = False  # the offsets are known, and not only their changes
    shows_offset: bool = False  # in the times that a result keeps

    @classmethod
    def steady(cls, offset: float = 0.0, anchored: bool = False) -> "Clock":
        return cls(np.empty(0), np.array([offset]), anchored, anchored)

    @classmethod
    def of_zone(cls, zone: tzinfo, times: Array) -> "Clock":
        """Valid in the years of `times`, and in the next."""
        years = np.unique(times[np.isfinite(times)].astype("datetime64[s]").astype("datetime64[Y]"))
        near = {int(year) + 1970 + more for year in years.astype(int) for more in (-1, 0, 1)}
        changes = [one for year in sorted(near) if 1 < year < 9999 for one in _changes(zone, year)]
        first = changes[0] - 1 if changes else np.nanmedian(times)
        offsets = [_offset(zone, instant) for instant in (first, *changes)]
        return cls(np.array(changes, float), np.array(offsets), anchored=True)

    @classmethod
    def of_offsets(cls, instants: Array, offsets: Array) -> "Clock":
        order = np.argsort(instants)[: np.isfinite(instants).sum()]
        changed = order[1:][np.diff(offsets[order]) != 0]
        return cls(instants[changed], offsets[np.r_[order[0], changed]], True, True)

    def offset(self, instants: Array | float) -> Array:
        return self.offsets[np.searchsorted(self.changes, instants, side="right")]

    def wall(self, instants: Array | float) -> Array:
        return instants + self.offset(instants)

    def instants(self, walls: Array | float, second: Array | bool = False) -> Array:
        """`second` chooses the later of two times that look the same."""
        first, last = self._spans(walls)
        return walls - self.offsets[np.where(second | (first > last), last, first)]

    def skips(self, walls: Array | float) -> Array:
        first, last = self._spans(walls)
        return first > last

    def _spans(self, walls: Array | float) -> tuple[Array, Array]:
        """The first span between changes that ends after each, and the last that begins before."""
        return (
            np.asarray(np.searchsorted(self.changes + self.offsets[:-1], walls, side="right")),
            np.asarray(np.searchsorted(self.changes + self.offsets[1:], walls, side="right")),
        )

    def moment(self, instant: float) -> datetime:
        offset = timedelta(seconds=float(self.offset(instant)))
        shown = EPOCH + timedelta(seconds=round(float(instant), 3)) + offset
        return shown.replace(tzinfo=timezone(offset)) if self.shows_offset else shown


def zone_named(name: str, key: str = "profiles.timezone") -> tzinfo:
    with suppress(ZoneInfoNotFoundError, ValueError, OSError):
        return ZoneInfo(name)
    if fixed := zone_of(name):
        return fixed
    raise InputError(f"{key}: there is no zone '{name}'; use a name such as Europe/Berlin")


def _offset(zone: tzinfo, instant: float) -> float:
    utc = (EPOCH + timedelta(seconds=float(instant))).replace(tzinfo=zone)
    return (zone.fromutc(utc).utcoffset() or timedelta()).total_seconds()


@cache
def _changes(zone: tzinfo, year: int) -> list[int]:
    """`zoneinfo` does not list them, so they are found by bisection."""
    first, last = (int(wall_of(datetime(one, 1, 1))) for one in (year, year + 1))
    found = []
    for before, after in pairwise([*range(first, last, 7 * DAY), last]):
        if (old := _offset(zone, before)) != _offset(zone, after):
            while after - before > 1:
                middle = (before + after) // 2
                before, after = (
                    (middle, after) if _offset(zone, middle) == old else (before, middle)
                )
            found.append(after)
    return found
