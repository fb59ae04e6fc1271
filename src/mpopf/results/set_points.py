"""A schedule that a caller hands in, as the set points of a case's devices."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from mpopf.case.case import Case, Dispatch
from mpopf.case.errors import InputError, nearest
from mpopf.case.table import Array
from mpopf.results.result import Result
from mpopf.results.stays import by_plug

Schedule: TypeAlias = Result | pd.DataFrame | None
_KINDS = ("batteries", "flexible", "pv")


def dispatch_of(case: Case, schedule: Schedule) -> Dispatch:
    """Signs are those of a result's tables. What a schedule leaves out is idle."""
    dispatch, tables = Dispatch.idle(case), _tables(case, schedule)
    tables = {kind: _through_scenarios(table, case) for kind, table in tables.items()}
    stores, plants, available = case.feeder.batteries, case.feeder.pv, case.pv_output()
    for kind, sign, own in (
        ("batteries", 1, stores.are_batteries),
        ("flexible", -1, ~stores.are_batteries),
    ):
        p, q = sign * _summed(tables[kind], stores.name[own], case.profiles.periods)
        q = np.where(np.isnan(q), stores.var_per_kw[own, None] * p, q)
        dispatch.batteries[own] = np.where(np.isnan(p), dispatch.batteries[own], p + 1j * q)
    p, q = _summed(tables["pv"], plants.name, case.profiles.periods)
    if isinstance(schedule, Result):  # its table also holds what was no set point, but the sun's
        p[:] = p if case.study.pv.curtail else np.nan
        q[~plants.reactive] = np.nan
    dispatch.pv.real = np.fmin(p, available.real)
    dispatch.pv.imag = np.where(np.isnan(q), available.imag, q)
    return dispatch


def positions_of(case: Case, schedule: Schedule) -> Array | None:
    """Those that a result scheduled. Under `follow`, the controllers choose again."""
    if not (isinstance(schedule, Result) and case.control_mode == "schedule"):
        return None
    table = _through_scenarios(schedule.controls.rename(columns={"position": "p_kw"}), case)
    positions = _summed(table, case.feeder.controls.name, case.profiles.periods)[0]
    return np.where(np.isnan(positions), case.feeder.controls.held[:, None], positions)


def _tables(case: Case, schedule: Schedule) -> dict[str, pd.DataFrame | None]:
    if schedule is None:
        return dict.fromkeys(_KINDS)
    if isinstance(schedule, Result):
        if schedule.objective is None:
            raise InputError(f"evaluate: the result is {schedule.status}, and has no schedule")
        tree = case.profiles.scenarios
        length = tree.length if tree else case.profiles.periods
        if (periods := schedule.summary["periods"]) != length:
            raise InputError(f"evaluate: the result has {periods} periods, and the study {length}")
        tables = {kind: getattr(schedule, kind) for kind in _KINDS}
        return tables | {"flexible": by_plug(schedule.flexible, case)}
    if not isinstance(schedule, pd.DataFrame):
        raise InputError(
            f"evaluate takes a Result, a DataFrame or None, not a {type(schedule).__name__}"
        )
    if lacking := [one for one in ("period", "name", "p_kw") if one not in schedule]:
        raise InputError(f"evaluate: the schedule has no column {', '.join(lacking)}")
    if schedule.duplicated(
        [one for one in ("scenario", "period", "name", "phase") if one in schedule]
    ).any():
        twice = schedule[schedule.duplicated(["period", "name"])].iloc[0]
        raise InputError(f"evaluate: '{twice['name']}' has two rows for period {twice['period']}")
    rows = by_plug(schedule, case)
    stores, names = case.feeder.batteries, rows["name"].astype(str)
    known = stores.name[stores.are_batteries], stores.name[~stores.are_batteries]
    among = np.array([names.isin(one) for one in (*known, case.feeder.pv.name)])
    if not (found := among.any(axis=0)).all():
        name, every = names[~found].iloc[0], [*stores.name, *case.feeder.pv.name]
        raise InputError(f"evaluate: no device is named '{name}'{nearest(name, every)}")
    # A name that a battery shares with a plant means the battery, which is what schedules set.
    return {kind: rows[among.argmax(axis=0) == at] for at, kind in enumerate(_KINDS)}


def _through_scenarios(table: pd.DataFrame | None, case: Case) -> pd.DataFrame | None:
    """With periods that count through all of them. Without that column, it holds in each."""
    tree = case.profiles.scenarios
    if table is None or table.empty:
        return table
    if not tree:
        if "scenario" in table and table["scenario"].nunique() > 1:
            raise InputError("evaluate: the schedule has scenarios, and the study none; pick one")
        return table
    if "scenario" not in table:
        table = pd.concat([table.assign(scenario=name) for name in tree.names])
    given = table["scenario"].astype(str)
    if len(unknown := given[~given.isin(tree.names)]):
        raise InputError(f"evaluate: the study has no scenario '{unknown.iloc[0]}'")
    period = pd.to_numeric(table["period"], errors="coerce")
    if len(wrong := table["period"][~period.between(1, tree.length)]):
        raise InputError(
            f"evaluate: periods count from 1 to {tree.length}, so {wrong.iloc[0]} is none"
        )
    return table.assign(
        period=period + tree.length * pd.Index(tree.names).get_indexer(pd.Index(given))
    )


def _summed(table: pd.DataFrame | None, names: Array, periods: int) -> Array:
    """kW and kvar over each device's phases, [2, devices, periods]; NaN where none is given."""
    total = np.full((2, len(names), periods), np.nan)
    if table is None or table.empty:
        return total
    given = table["name"].astype(str)
    row = given.map({name: row for row, name in enumerate(names)}).to_numpy(float)
    if np.isnan(row).any():
        name = given[np.isnan(row)].iloc[0]
        raise InputError(f"evaluate: no device is named '{name}'{nearest(name, names)}")
    period = pd.to_numeric(table["period"], errors="coerce").to_numpy(float)
    if not (sound := np.isin(period, np.arange(1, periods + 1))).all():
        wrong = table["period"][~sound].iloc[0]
        raise InputError(f"evaluate: periods count from 1 to {periods}, so {wrong} is none")
    place = row.astype(int), period.astype(int) - 1
    for values, column in zip(total, ("p_kw", "q_kvar"), strict=True):
        if column in table:
            numbers = pd.to_numeric(table[column], errors="coerce").to_numpy(float)
            if len(bad := np.flatnonzero(~np.isfinite(numbers))):
                raise InputError(
                    f"evaluate: {column} of '{given.iloc[bad[0]]}' in period "
                    f"{period[bad[0]]:g} is not a finite number"
                )
            values[place] = 0
            np.add.at(values, place, numbers)
    return total
