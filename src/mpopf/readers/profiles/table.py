"""Curves from a user's table, on the study's periods."""

from datetime import datetime, timedelta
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
from mpopf.readers.profiles.steps import Timeline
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
    wanted, start, offset = study.horizon.start, time.start, 0.0
    if isinstance(wanted, datetime):
        start, offset = _located(wanted, time, grid.file)
    span = rows * time.step_hours - offset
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
    times = times_of(start, step_hours * np.arange(periods))
    first_hour = None if isinstance(wanted, datetime) else wanted
    return Curves(step_hours, values, times, tuple(notes), start, first_hour, sizes)


def _located(wanted: datetime, time: Timeline, file: Path) -> tuple[datetime, float]:
    """On the table's clock, and in hours from its first row, which a change of clocks sets apart.

    A time without a zone is one that the table's clock shows.
    """
    if time.start is None or time.start.year <= NO_DAY.year:
        raise InputError(f"horizon.start is a date, but {file} has none")
    if wanted.tzinfo and not time.start.tzinfo:
        raise InputError(f"horizon.start has a zone but {file} has none; set profiles.timezone")
    for row, start in enumerate(time.starts):
        since = wanted - (start if wanted.tzinfo else start.replace(tzinfo=None))
        if timedelta(0) <= since < timedelta(hours=time.step_hours):
            return start + since, row * time.step_hours + since.total_seconds() / 3600
    raise InputError(
        f"{file} does not hold horizon.start; its rows begin from {time.start} to {time.starts[-1]}"
    )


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
