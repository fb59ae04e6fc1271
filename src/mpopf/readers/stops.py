"""Vehicles' charging stops that reach into the horizon, from a list or a table."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mpopf.case.case import Case
from mpopf.case.errors import InputError
from mpopf.case.keys.devices import Stop
from mpopf.case.table import Array, Row
from mpopf.readers.connections import IN_DELTA, Connector
from mpopf.readers.devices import table_of
from mpopf.readers.notes import Notes

_LONGEST_OPEN_HOURS = 24  # for which a stop with one unreadable time may reach into the horizon


def placed_stops(case: Case, notes: Notes) -> Iterator[tuple[Row, Stop, float, float]]:
    """Those that reach into the horizon: each one's connection and name, its keys, and the hours
    from the start to its arrival and departure."""
    if not (given := case.study.evs):
        return
    from mpopf.readers.device_tables.rows import DeviceRow, read_rows, refuse_faulty
    from mpopf.readers.stop_clock import stays_of
    from mpopf.readers.tables.row_faults import skipped_note

    if isinstance(given, tuple):
        table, rows = None, [DeviceRow(0, vars(stop), stop) for stop in given]
    else:
        table = table_of(given)
        rows = read_rows(table, Stop, case.feeder, "evs", notes)
    stays, connector = stays_of(rows, case, table, notes), Connector(case.feeder)
    outside = _are_outside(stays, case.profiles.periods * case.profiles.step_hours)
    placed = []
    for row, (arrive, depart), is_outside in zip(rows, stays, outside, strict=True):
        if (stop := row.entry) and not row.problems:
            with row.checking():
                connection = connector.row(stop) | {"name": _name(stop)}
                _check_stay(stop, depart - arrive)
                if is_outside:
                    notes.add("These stops lie outside the horizon, and are left out", _name(stop))
                else:
                    placed.append((connection, stop, float(arrive), float(depart)))
        if row.problems and not table:
            raise InputError(f"evs: {row.problems[0]}")
    if table:
        refuse_faulty(table.file, [row for row, out in zip(rows, outside, strict=True) if not out])
        if skipped := [row.number for row in rows if row.problems]:
            notes.say(skipped_note(Path(table.file), skipped))
    for connection, *_ in placed:
        if connection["assumed_delta"]:
            notes.add(IN_DELTA, connection["name"])
    yield from placed


def _name(stop: Stop) -> str:
    return stop.name or f"ev_{stop.load or stop.bus}"


def _are_outside(stays: Array, end: float) -> Array:
    """Whether each stop is wholly before or wholly after the horizon. Its times may be NaN."""
    first, last = np.fmin.reduce(stays, axis=1), np.fmax.reduce(stays, axis=1)
    first = first - _LONGEST_OPEN_HOURS * np.isnan(stays[:, 0])
    last = last + _LONGEST_OPEN_HOURS * np.isnan(stays[:, 1])
    return (last <= 0) | (first >= end)


def _check_stay(stop: Stop, hours: float) -> None:
    if hours <= 0:
        counted = "; hours count from the start, so 7 on the next day is 31"
        raise InputError(
            f"{_name(stop)} departs at {stop.depart}, which is not after its arrival at "
            f"{stop.arrive}{'' if isinstance(stop.depart, str) else counted}"
        )
    if stop.kwh > stop.kw * hours * (1 + 1e-9):
        raise InputError(
            f"{_name(stop)} cannot get {stop.kwh:g} kWh: {stop.kw:g} kW give "
            f"{stop.kw * hours:g} kWh in its {hours:g} hours"
        )
