"""Curves from a user's table, on the study's periods."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import Feeder
from mpopf.case.limits import check_size
from mpopf.case.study import ProfileTable, Study
from mpopf.case.table import Array
from mpopf.readers.notes import listed
from mpopf.readers.profiles.curves import Curves, times_of
from mpopf.readers.profiles.headers import Roles, find_roles
from mpopf.readers.profiles.horizon import periods_and_step
from mpopf.readers.profiles.named import FLAT_PRICE
from mpopf.readers.profiles.resample import even_edges, resample
from mpopf.readers.profiles.timeline import timeline
from mpopf.readers.profiles.units import as_power_or_factor, per_kwh
from mpopf.readers.tables.dates import NO_DAY
from mpopf.readers.tables.grid import read_grid
from mpopf.readers.tables.numbers import decimal_mark, numbers

STANDBY = 0.05  # of its peak: a PV plant that seems to draw more has the wrong sign


def table_curves(study: Study, feeder: Feeder) -> Curves:
    table = ProfileTable(file=study.profiles) if isinstance(study.profiles, str) else study.profiles
    assert table
    grid = read_grid(Path(table.file), table.sheet, table.encoding)
    roles = find_roles(grid, table, feeder)
    if "price" not in roles.values and study.objective != "losses":
        raise InputError(f"{grid.file} has no price column; name it with profiles.columns")
    rows = len(next(iter(roles.values.values())).cells)
    time = timeline(roles.time, rows, table, study.horizon.hours)
    wanted = study.horizon.start
    offset = _hours_until(wanted, time.start, grid.file) if isinstance(wanted, datetime) else 0.0
    span = rows * time.step_hours - offset
    if offset < 0 or span < 1e-9:
        raise InputError(f"{grid.file} does not hold horizon.start; it begins at {time.start}")
    if (study.horizon.hours or 0) > span * (1 + 1e-9):
        raise InputError(
            f"{grid.file} covers {span:g} hours, less than horizon.hours; nothing is filled in"
        )
    periods, step_hours = periods_and_step(study.horizon, span, time.step_hours)
    check_size(len(feeder.buses), periods)
    decimal = table.decimal or decimal_mark(roles.values.values(), grid.delimiter)
    edges = even_edges(rows, time.step_hours), offset + even_edges(periods, step_hours)
    sizes: dict[str, float] = {}
    values = {"price": np.full(periods, FLAT_PRICE)}
    for key in roles.values:
        column = _values(roles, key, decimal, feeder, time.step_hours, sizes)
        values[key] = resample(column[time.order], *edges)
    notes = list(time.notes)
    if roles.unused:
        notes.append(
            f"These columns of {grid.file.name} are not used: {listed(map(repr, roles.unused))}."
        )
    if not np.isclose(step_hours, time.step_hours):
        notes.append(
            f"Steps of {time.step_hours:g} h are resampled to {step_hours:g} h, keeping energy."
        )
    if periods * step_hours < span * (1 - 1e-9) and not offset:
        notes.append(
            f"Only the first {periods * step_hours:g} of the table's {span:g} hours are used."
        )
    times = times_of(time.start, edges[1][:-1])
    start = datetime.fromisoformat(times[0]) if offset else time.start
    first_hour = None if isinstance(wanted, datetime) else wanted
    return Curves(step_hours, values, times, tuple(notes), start, first_hour, sizes)


def _hours_until(wanted: datetime, first: datetime | None, file: Path) -> float:
    """A time without a zone is in the table's."""
    if first is None or first.year <= NO_DAY.year:
        raise InputError(f"horizon.start is a date, but {file} has none")
    if first.tzinfo is None:
        if wanted.tzinfo:
            raise InputError(f"horizon.start has a zone but {file} has none; set profiles.timezone")
        return (wanted - first).total_seconds() / 3600
    wanted = wanted.replace(tzinfo=wanted.tzinfo or first.tzinfo)
    return (wanted.astimezone(UTC) - first.astimezone(UTC)).total_seconds() / 3600


def _values(
    roles: Roles, key: str, decimal: str, feeder: Feeder, step_hours: float, sizes: dict[str, float]
) -> Array:
    """Adds to `sizes` if the column gives its power to a device that was saved with none."""
    column, unit = roles.values[key], roles.units[key]
    values = numbers(column, decimal)
    if key.endswith("price") and ":" not in key:
        return per_kwh(values, unit, column, key)
    kind, _, name = key.partition(":")
    if kind == "pv" and values.min() < -STANDBY * max(values.max(), 0):
        raise column.error(int(values.argmin()), "PV output cannot be negative, beyond its standby")
    values, absolute = as_power_or_factor(values, unit, column, key, step_hours)
    if not absolute:
        return values
    # A system-wide power is that of the devices which follow it.
    devices = feeder.pv if kind == "pv" else feeder.loads
    kinds = ("load_q", "load") if kind == "load_q" else (kind,)
    own = np.array([any(f"{k}:{one}" in roles.values for k in kinds) for one in devices.name], bool)
    follows = devices.name == name if name else ~own & ~getattr(devices, "fixed", own)
    nominal = (devices.q_kvar if kind == "load_q" else devices.p_kw)[follows].sum()
    if not nominal and name and follows.sum() == 1:
        nominal = sizes[key] = float(abs(values).max()) or 1.0
    if not nominal:
        raise column.error(0, "the feeder has nothing of this kind with a power to scale")
    return values / nominal
