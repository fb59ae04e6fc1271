"""Load shedding, as data for the storage model: beside each load, a generator that undoes it."""

from dataclasses import replace

import numpy as np

from mpopf.case.case import Case, Flexibility
from mpopf.case.feeder import SHED, SHED_PREFIX, Feeder
from mpopf.case.table import Array, Row
from mpopf.readers.connections import Connector


def shed_rows(case: Case, fixed: Array) -> list[Row]:
    """Only the `fixed` loads can be cut. The others are scheduled anyway."""
    shedding, loads, profiles = case.study.shedding, case.feeder.loads, case.profiles
    if not shedding:
        return []
    prices = np.full(len(loads), shedding.per_kwh or np.nan)
    connector = Connector(case.feeder)
    for name, price in shedding.loads.items():
        prices[connector.parts_of(name)] = price
    parts: dict[str, list[int]] = {}
    for row in np.flatnonzero(fixed & np.isfinite(prices)).tolist():
        parts.setdefault(loads.name[row], []).append(row)
    power, rows = case.load_power(), []
    for name, own in parts.items():
        drawn = power[own].sum(axis=0)
        drawn = np.where(drawn.real > 0, drawn, 0)
        usual = drawn.sum() or loads.p_kw[own].sum() + 1j * loads.q_kvar[own].sum()
        if not usual.real > 0:
            continue
        first = own[0]
        rows.append(
            {
                **{"name": SHED_PREFIX + name, "kind": SHED, "cost": prices[first]},
                **{"bus": loads.bus[first], "delta": loads.delta[first]},
                "to_earth": loads.to_earth[first],
                **{"phases": loads.phases[own].any(axis=0), "p_kw": drawn.real.max() or usual.real},
                **{"kwh": 0.0, "soc_initial": 0.0, "charge_kw": 0.0},
                "var_per_kw": usual.imag / usual.real,
                **{"q_min_kvar": 0.0, "q_max_kvar": 0.0},
                "over_time": shed_limits(drawn.real, profiles.step_hours),
            }
        )
    return rows


def shed_limits(load_kw: Array, step_hours: float) -> dict[str, Array]:
    """It has no store, so the bounds on its energy are out of reach."""
    far = 2 * step_hours * len(load_kw) * load_kw.max()
    return {"discharge_kw": np.maximum(load_kw, 0), "low_kwh": -far, "high_kwh": far}


def with_nominal_shedding(feeder: Feeder) -> Feeder:
    """At the loads' own power and power factor, which tell nothing of their profiles."""
    devices, loads = feeder.batteries, feeder.loads
    if not len(rows := np.flatnonzero(devices.kind == SHED)):
        return feeder
    p_kw, var_per_kw = devices.p_kw.copy(), devices.var_per_kw.copy()
    for row in rows:
        own = loads.name == devices.name[row].removeprefix(SHED_PREFIX)
        p_kw[row] = abs(loads.p_kw[own]).sum()
        var_per_kw[row] = loads.q_kvar[own].sum() / (loads.p_kw[own].sum() or np.inf)
    return replace(feeder, batteries=devices.update(p_kw=p_kw, var_per_kw=var_per_kw))


def with_shed_limits(case: Case) -> Case:
    """After the loads' profiles have changed."""
    devices, loads = case.feeder.batteries, case.feeder.loads
    if not (case.flexibility and case.study.shedding):
        return case
    tables = {name: one.copy() for name, one in case.flexibility._asdict().items()}
    power, p_kw = case.load_power().real, devices.p_kw.copy()
    for row, device in enumerate(np.flatnonzero(~devices.are_batteries)):
        if devices.kind[device] == SHED:
            own = loads.name == devices.name[device].removeprefix(SHED_PREFIX)
            load_kw = power[own].sum(axis=0)
            p_kw[device] = max(p_kw[device], load_kw.max())
            for name, values in shed_limits(load_kw, case.profiles.step_hours).items():
                tables[name][row] = values
    feeder = replace(case.feeder, batteries=devices.update(p_kw=p_kw))
    return replace(case, feeder=feeder, flexibility=Flexibility(**tables))
