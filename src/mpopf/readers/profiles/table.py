"""Curves from a user's table, on the study's periods."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import Feeder
from mpopf.case.limits import check_size
from mpopf.case.study import ProfileTable, Study
from mpopf.case.table import Array
from mpopf.readers.notes import listed
from mpopf.readers.profiles.curves import Curves
from mpopf.readers.profiles.headers import Roles, find_roles
from mpopf.readers.profiles.horizon import periods_and_step
from mpopf.readers.profiles.named import FLAT_PRICE
from mpopf.readers.profiles.resample import even_edges, resample
from mpopf.readers.profiles.timeline import timeline
from mpopf.readers.profiles.units import as_factor, per_kwh
from mpopf.readers.tables.dates import NO_DAY
from mpopf.readers.tables.grid import read_grid
from mpopf.readers.tables.numbers import decimal_mark, numbers


def table_curves(study: Study, feeder: Feeder) -> Curves:
    table = ProfileTable(file=study.profiles) if isinstance(study.profiles, str) else study.profiles
    assert table
    grid = read_grid(Path(table.file), table.sheet, table.encoding)
    roles = find_roles(grid, table, feeder)
    if "price" not in roles.values and study.objective != "losses":
        raise InputError(f"{grid.file} has no price column; name it with profiles.columns")
    rows = len(next(iter(roles.values.values())).cells)
    time = timeline(roles.time, rows, table, study.horizon.hours)
    span = rows * time.step_hours
    if (study.horizon.hours or 0) > span * (1 + 1e-9):
        raise InputError(
            f"{grid.file} covers {span:g} hours, less than horizon.hours; nothing is filled in"
        )
    periods, step_hours = periods_and_step(study.horizon, span, time.step_hours)
    check_size(len(feeder.buses), periods)
    decimal = table.decimal or decimal_mark(roles.values.values(), grid.delimiter)
    edges = even_edges(rows, time.step_hours), even_edges(periods, step_hours)
    values = {"price": np.full(periods, FLAT_PRICE)} | {
        key: resample(_values(roles, key, decimal, feeder, time.step_hours)[time.order], *edges)
        for key in roles.values
    }
    notes = list(time.notes)
    if roles.unused:
        notes.append(
            f"These columns of {grid.file.name} are not used: {listed(map(repr, roles.unused))}."
        )
    if not np.isclose(step_hours, time.step_hours):
        notes.append(
            f"Steps of {time.step_hours:g} h are resampled to {step_hours:g} h, keeping energy."
        )
    if periods * step_hours < span * (1 - 1e-9):
        notes.append(
            f"Only the first {periods * step_hours:g} of the table's {span:g} hours are used."
        )
    return Curves(step_hours, values, _times(time.start, edges[1][:-1]), tuple(notes), time.start)


def _values(roles: Roles, key: str, decimal: str, feeder: Feeder, step_hours: float) -> Array:
    column, unit = roles.values[key], roles.units[key]
    values = numbers(column, decimal)
    if key.endswith("price") and ":" not in key:
        return per_kwh(values, unit, column, key)
    kind, _, name = key.partition(":")
    devices = feeder.loads if kind == "load" else feeder.pv
    if kind == "pv" and (values < 0).any():
        raise column.error(int(values.argmin()), "PV output cannot be negative")
    # A system-wide power is that of the devices which follow it.
    own = np.array([f"{kind}:{one}" in roles.values for one in devices.name], bool)
    follows = devices.name == name if name else ~own & ~getattr(devices, "fixed", own)
    return as_factor(values, unit, column, key, devices.p_kw[follows].sum(), step_hours)


def _times(start: datetime | None, hours: Array) -> tuple[str, ...]:
    if start is None or start.year <= NO_DAY.year:
        return ()
    if start.tzinfo is None:  # without a zone, times go on as if the clocks never changed
        return tuple((start + timedelta(hours=hour)).isoformat() for hour in hours)
    first = start.astimezone(UTC)
    return tuple(
        (first + timedelta(hours=hour)).astimezone(start.tzinfo).isoformat() for hour in hours
    )
