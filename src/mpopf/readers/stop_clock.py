"""When vehicles arrive and depart, in hours from the start of the case's calendar."""

import math
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import numpy as np

from mpopf.case.case import Case
from mpopf.case.errors import InputError
from mpopf.case.keys.devices import Stop
from mpopf.case.keys.tables import DeviceTable
from mpopf.case.table import Array
from mpopf.readers.device_tables.rows import DeviceRow
from mpopf.readers.device_tables.units import MOMENTS
from mpopf.readers.notes import Notes
from mpopf.readers.profiles.clock import zone_named
from mpopf.readers.tables.dates import NO_DAY, moment, of_serial, order_matters

_HOUR = timedelta(hours=1)
_UNIX_SECONDS = (1e8, 1e10)  # as hours, these lie beyond any horizon


def stays_of(
    rows: list[DeviceRow[Stop]], case: Case, table: DeviceTable | None, notes: Notes
) -> Array:
    """Each row's arrival and departure, [rows, 2]. A time that cannot be read is NaN, and becomes
    a problem of its row. Day and month go in the order that reads more, or fits the horizon."""
    clock, stated = _Clock(case, notes), table and table.date_order
    doubtful = [one for row in rows for side in MOMENTS if order_matters(one := row.keys.get(side))]
    orders = ("dmy", "mdy") if doubtful and not stated else (stated or "dmy",)
    found = [np.array([clock.stay(row, order) for row in rows]).reshape(-1, 2) for order in orders]
    fewest = min(np.isnan(one).sum() for one in found)
    found = [one for one in found if np.isnan(one).sum() == fewest]
    end = case.profiles.periods * case.profiles.step_hours
    fitting = [one for one in found if ((one[:, 0] < end) & (one[:, 1] > 0)).any()] or found[:1]
    if len(fitting) > 1 and not np.array_equal(fitting[0], fitting[1], equal_nan=True):
        raise InputError(
            f"evs: '{doubtful[0]}' may have the day or the month first; write 2024-01-02"
            + ", or set evs.date_order" * bool(table)
        )
    for row, stay in zip(rows, fitting[0], strict=True):
        if np.isnan(stay).any() and not row.problems:
            side = MOMENTS[np.isnan(stay).argmax()]
            row.problems.append(f"{side}: '{row.keys[side]}' is no hour, date or time")
    return fitting[0]


class _Clock:
    """From what the local clock shows to the hours since the horizon's start."""

    def __init__(self, case: Case, notes: Notes) -> None:
        profiles, self._notes = case.profiles, notes
        self._times = [datetime.fromisoformat(time) for time in profiles.times]
        self._hours = np.arange(profiles.periods) * profiles.step_hours
        self._step_hours = profiles.step_hours
        self._first = (
            self._times[0].replace(tzinfo=None)
            if self._times
            else NO_DAY + profiles.first_hour % 24 * _HOUR
        )
        shown = [(time.replace(tzinfo=None) - self._first) / _HOUR for time in self._times]
        self._shown = np.array(shown) if shown else self._hours
        self._latest_shown = np.maximum.accumulate(self._shown)
        self._has_zone = bool(self._times and self._times[0].tzinfo)
        zones = [one.timezone for one in case.study.tables if one.timezone]
        # With its rules, times outside the horizon and within a long period are exact too.
        self._local = zone_named(zones[0]) if zones and self._has_zone else None

    def stay(self, row: DeviceRow[Stop], order: str) -> tuple[float, float]:
        arrive = self._hours_to(row.keys.get("arrive"), row.zones.get("arrive"), order, 0.0)
        given, zone = row.keys.get("depart"), row.zones.get("depart")
        return arrive, self._hours_to(given, zone, order, arrive + 1e-9)

    def _hours_to(self, given: Any, zone: tzinfo | None, order: str, earliest: float) -> float:
        """`zone` is that of a time which states none. A time of day is the next from `earliest`."""
        time = moment(given, order)
        if isinstance(given, float) and not time and not (time := self._counted_date(given)):
            return given
        if not time or not NO_DAY.year - 1 <= time.year < 9000:
            return math.nan
        if time.year > NO_DAY.year and not self._times:
            raise InputError(
                f"evs: '{given}' has a date, but the horizon has none; set horizon.start"
            )
        if time.year > NO_DAY.year and time.tzinfo and not self._has_zone:
            raise InputError(
                f"evs: '{given}' has a zone, but the horizon has none; set profiles.timezone"
            )
        if (zone := time.tzinfo or zone) and not self._has_zone:
            self._notes.add(
                "The horizon has no zone, so the stops' times are taken for its own; if they are "
                "not, set profiles.timezone. Their zone is",
                zone,
            )
        time = time.replace(tzinfo=(zone or self._local) if self._has_zone else None)
        return self._elapsed(time) if time.year > NO_DAY.year else self._next(time, earliest)

    def _counted_date(self, number: float) -> datetime | None:
        """A spreadsheet's days or Unix's seconds, which as hours lie far beyond the horizon."""
        if not self._times or number <= 2 * self._hours[-1]:
            return None
        is_unix = _UNIX_SECONDS[0] < number < _UNIX_SECONDS[1]
        return datetime.fromtimestamp(number, UTC) if is_unix else of_serial(number)

    def _next(self, time: datetime, earliest: float) -> float:
        if not abs(earliest) < 1e7:
            return math.nan
        day = (self._first + earliest * _HOUR).date()
        days = (datetime.combine(day + timedelta(more), time.timetz()) for more in range(-2, 3))
        return next(hours for hours in map(self._elapsed, days) if hours >= earliest)

    def _elapsed(self, time: datetime) -> float:
        """Of an hour that the clock shows twice, the first is meant."""
        if time.tzinfo:
            return (time.timestamp() - self._times[0].timestamp()) / 3600
        shown = (time - self._first) / _HOUR
        period = int(np.searchsorted(self._latest_shown, shown))  # the first to begin no earlier
        if period == len(self._shown) or self._shown[period] > shown:
            period = max(period - 1, 0)
            if shown - self._latest_shown[period] < self._step_hours:
                period = int(np.searchsorted(self._latest_shown, self._latest_shown[period]))
        return float(self._hours[period] + shown - self._shown[period])
