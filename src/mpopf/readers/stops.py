"""Vehicles' charging stops, and when they are on the study's clock."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from mpopf.case.case import Case
from mpopf.case.errors import InputError
from mpopf.case.keys.devices import Stop
from mpopf.case.profiles import Profiles
from mpopf.case.table import Array, Row
from mpopf.readers.devices import connection_rows, listed_devices
from mpopf.readers.notes import Notes
from mpopf.readers.tables.dates import EXCEL_EPOCH, NO_DAY, moment, order_matters

_HOUR = timedelta(hours=1)
# A spreadsheet's dates, as days since its epoch. As hours, these lie far beyond the horizon.
FIRST_SERIAL, LAST_SERIAL = 30_000, 80_000


def placed_stops(case: Case, notes: Notes) -> Iterator[tuple[Row, Stop, float, float]]:
    """Those that reach into the horizon: each one's connection and name, its keys, and the hours
    from the start to its arrival and departure."""
    feeder, profiles = case.feeder, case.profiles
    stops = listed_devices(case.study.evs, Stop, feeder.buses.name, notes)
    rows = connection_rows(feeder, stops, "evs")
    for stop, row, (arrive, depart) in zip(stops, rows, _stays(stops, profiles), strict=True):
        name = _name(stop)
        if depart <= arrive:
            raise InputError(
                f"evs: {name} departs at {stop.depart}, which is not after its arrival at "
                f"{stop.arrive}; hours count from the start, so 7 on the next day is 31"
            )
        if stop.kwh > stop.kw * (depart - arrive) * (1 + 1e-9):
            raise InputError(
                f"evs: {name} cannot get {stop.kwh:g} kWh: {stop.kw:g} kW give "
                f"{stop.kw * (depart - arrive):g} kWh in its {depart - arrive:g} hours"
            )
        if depart <= 0 or arrive >= profiles.periods * profiles.step_hours:
            notes.add("These stops lie outside the horizon, and are left out", name)
        else:
            yield row | {"name": name}, stop, arrive, depart


def _name(stop: Stop) -> str:
    return stop.name or f"ev_{stop.bus}"


def _stays(stops: Sequence[Stop], profiles: Profiles) -> Array:
    """Each arrival and departure in hours. Day and month go in the order that fits the horizon."""
    doubtful = [one for stop in stops for one in (stop.arrive, stop.depart) if order_matters(one)]
    clock = _Clock(profiles) if stops else None
    if not doubtful:
        return np.array([clock.stay(stop, "dmy") for stop in stops if clock])
    assert clock
    found = []
    for order in ("dmy", "mdy"):
        with suppress(InputError):
            found.append(np.array([clock.stay(stop, order) for stop in stops]))
    end = profiles.periods * profiles.step_hours
    fitting = [one for one in found if ((one[:, 0] < end) & (one[:, 1] > 0)).any()] or found[:1]
    if len(fitting) > 1 and not np.array_equal(fitting[0], fitting[1]):
        raise InputError(
            f"evs: '{doubtful[0]}' may have the day or the month first; write 2024-01-02"
        )
    return fitting[0] if fitting else np.array([clock.stay(stop, "dmy") for stop in stops])


class _Clock:
    """From what the local clock shows to the hours since the horizon's start."""

    def __init__(self, profiles: Profiles) -> None:
        self._times = [datetime.fromisoformat(time) for time in profiles.times]
        self._hours = np.arange(profiles.periods) * profiles.step_hours
        self._first = (
            self._times[0].replace(tzinfo=None)
            if self._times
            else NO_DAY + profiles.first_hour % 24 * _HOUR
        )
        shown = [(time.replace(tzinfo=None) - self._first) / _HOUR for time in self._times]
        self._shown = np.maximum.accumulate(shown) if shown else self._hours

    def stay(self, stop: Stop, order: str) -> tuple[float, float]:
        arrive = self._hours_to(stop.arrive, stop, order, 0.0)
        return arrive, self._hours_to(stop.depart, stop, order, arrive + 1e-9)

    def _hours_to(self, given: float | str, stop: Stop, order: str, earliest: float) -> float:
        """A time of day is the next one from `earliest` on."""
        if not isinstance(given, str):
            if not (self._times and max(FIRST_SERIAL, 2 * self._hours[-1]) < given < LAST_SERIAL):
                return given
            given = str(EXCEL_EPOCH + timedelta(seconds=round(86400 * given)))
        if not (time := moment(given, order)):
            raise InputError(f"evs: {_name(stop)}: '{given}' is no hour, date or time")
        if time.year == NO_DAY.year:
            shown = (time.replace(tzinfo=None) - self._first) / _HOUR
            shown += 24 * np.ceil((earliest - shown) / 24)
        elif not self._times:
            raise InputError(
                f"evs: {_name(stop)} has a date, but the horizon has none; set horizon.start"
            )
        elif time.tzinfo and not self._times[0].tzinfo:
            raise InputError(
                f"evs: '{given}' has a zone, but the horizon has none; set profiles.timezone"
            )
        elif time.tzinfo:
            return (time - self._times[0]) / _HOUR
        else:
            shown = (time - self._first) / _HOUR
        period = max(int(np.searchsorted(self._shown, shown, side="right")) - 1, 0)
        return float(self._hours[period] + shown - self._shown[period])
