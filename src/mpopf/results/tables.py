"""A solution as long tables, in the users' names and units."""

import json
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from mpopf.case.case import Dispatch
from mpopf.case.feeder import (
    BASE_KVA,
    CONDUCTOR_NAMES,
    NEUTRAL,
    SHED,
    SHED_PREFIX,
    Batteries,
    Connected,
)
from mpopf.case.table import Array, Row
from mpopf.methods.solution import Solution
from mpopf.models.legs import Legs
from mpopf.models.power_flow import Flow
from mpopf.models.problem import Operation, Problem
from mpopf.results.stays import by_stop
from mpopf.results.table_names import LATER_TABLES

_PHASES = np.array(CONDUCTOR_NAMES, object)
_ITERATIONS = (
    "objective",
    "lower_bound",
    "gap",
    "primal_residual",
    "dual_residual",
    "rho",
    "seconds",
    "complementarity",
)
_BOUNDARIES = ("iteration", "period", "from_bus", "to_bus", "p_kw", "q_kvar", "v_pu")


def tables_of(
    problem: Problem, solution: Solution, dispatch: Dispatch | None, nameplate: Array | None
) -> dict[str, Callable[[], pd.DataFrame]]:
    """What builds each table. Without a schedule, its tables have their columns and no rows.

    `nameplate` is the loading of the transformers, if there are any.
    """
    operation, soc_decrease = solution.operation, solution.soc_decrease
    if operation is None or dispatch is None or soc_decrease is None:
        nodes = np.zeros((*problem.feeder.buses.phases.shape, 0))
        operation = Operation(Flow(*5 * [nodes]), nodes, nodes, nodes)
        soc_decrease = problem.storage.low[:, :0]
        dispatch = Dispatch(np.zeros((len(problem.feeder.pv), 0)), soc_decrease)
    stores = cache(partial(_storage, problem, dispatch, soc_decrease))
    return {
        "substation": partial(_substation, problem, operation.flow),
        "batteries": lambda: stores()["batteries"],
        "flexible": lambda: stores()["flexible"],
        "shed": partial(_shed, problem, dispatch),
        "controls": partial(_controls, problem, soc_decrease.shape[1]),
        "pv": partial(_devices, problem, problem.feeder.pv, dispatch.pv),
        "buses": partial(_buses, problem, operation),
        "lines": partial(_lines, problem, operation.flow, nameplate),
        "iterations": partial(_iterations, problem, solution),
        "boundaries": partial(pd.DataFrame, solution.boundaries, columns=_BOUNDARIES),
        "profiles": partial(_profiles, problem),
        "layout": partial(_layout, problem),
        **{name: partial(_from_rows, name, rows) for name, rows in solution.tables.items()},
    }


def _from_rows(name: str, rows: list[Row]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(LATER_TABLES[name])).astype(LATER_TABLES[name])


def _long(labels: dict[str, Array], **values: Array) -> pd.DataFrame:
    """Labels are by row, and values [rows, periods]."""
    rows, periods = next(iter(values.values())).shape
    columns: dict[str, Any] = {"period": np.repeat(np.arange(1, periods + 1), rows)}
    columns |= {name: np.tile(label, periods) for name, label in labels.items()}
    columns |= {name: value.T.ravel() for name, value in values.items()}
    return pd.DataFrame(columns, copy=False)


def _substation(problem: Problem, flow: Flow) -> pd.DataFrame:
    feeder = problem.feeder
    source, phase = np.nonzero(feeder.buses.phases[feeder.sources.bus])
    power = flow.sent[feeder.sources.bus[source], phase]
    profiles = problem.case.profiles
    prices = [profiles.source_prices.get(name, profiles.price) for name in feeder.sources.name]
    price = np.array(prices)[source, : power.shape[1]]
    labels = {"bus": feeder.shown_names[feeder.meters[source]], "phase": _PHASES[phase]}
    earned: Array | float | None = problem.case.study.substation.export_price
    if earned is None and profiles.export_price is not None:
        earned = profiles.export_price[: power.shape[1]]
    earned = price if earned is None else np.full(price.shape, earned)
    return _long(labels, p_kw=power.real, q_kvar=power.imag, price=price, export_price=earned)


def _devices(problem: Problem, devices: Connected, power: Array, **more: Array) -> pd.DataFrame:
    """A row for each leg, with its share. A delta leg goes by its first phase."""
    legs = Legs.of(devices, len(problem.feeder.buses))
    labels = {
        "name": devices.name[legs.owner],
        "bus": problem.feeder.buses.name[devices.bus[legs.owner]],
        "phase": _PHASES[legs.node % problem.feeder.phase_count],
    }
    if isinstance(devices, Batteries) and "energy_kwh" in more:
        labels = {"name": labels["name"], "kind": devices.kind[legs.owner]} | labels
    values = {"p_kw": power.real, "q_kvar": power.imag, **more}
    return _long(labels, **{name: legs.split(value) for name, value in values.items()})


def _storage(problem: Problem, dispatch: Dispatch, decrease: Array) -> dict[str, pd.DataFrame]:
    """The batteries, and the other devices of the storage model, which count what they draw."""
    storage, devices, power = problem.storage, problem.feeder.batteries, dispatch.batteries
    own, periods = devices.are_batteries, decrease.shape[1]
    both = BASE_KVA * storage.simultaneous(power.real / BASE_KVA, decrease)[own]
    soc = np.clip(storage.soc(decrease), storage.low[:, :periods], storage.high[:, :periods])
    unit_kwh = BASE_KVA * problem.case.profiles.step_hours
    soc_kwh = unit_kwh * (soc - storage.withdrawn[:, :periods])
    length = storage.scenarios.length if storage.scenarios else problem.periods
    first, initial_kwh = np.arange(periods) % length == 0, unit_kwh * storage.initial[:, None]
    start_kwh = np.where(first, initial_kwh, np.roll(soc_kwh, 1, axis=1))
    batteries = _devices(
        problem,
        devices.take(own),
        power[own],
        soc_kwh=soc_kwh[own],
        charge_kw=np.maximum(-power[own].real, 0) + both,
        discharge_kw=np.maximum(power[own].real, 0) + both,
        soc_start_kwh=start_kwh[own],
    )
    # A device without a store shows the energy that it has drawn so far.
    drawn_kwh = -problem.case.profiles.step_hours * power.real.reshape(-1, length).cumsum(
        axis=1
    ).reshape(power.shape)
    flexible = _devices(
        problem,
        devices.take(~own),
        0 - power[~own],
        energy_kwh=np.where(devices.kwh[:, None] > 0, soc_kwh, drawn_kwh)[~own],
        uncontrolled_kw=0 - Dispatch.idle(problem.case).batteries[~own, :periods].real,
    )
    return {"batteries": batteries, "flexible": by_stop(flexible, problem.case)}


def _shed(problem: Problem, dispatch: Dispatch) -> pd.DataFrame:
    devices = problem.feeder.batteries
    cut = devices.kind == SHED
    names = np.array([name.removeprefix(SHED_PREFIX) for name in devices.name[cut]], object)
    return _long({"name": names}, p_kw=dispatch.batteries[cut].real)


def _controls(problem: Problem, periods: int) -> pd.DataFrame:
    """Positions are whole numbers, unless a tap is continuous."""
    controls, positions = problem.feeder.controls, problem.case.positions
    if positions is None:
        positions = controls.held[:, None].repeat(periods, axis=1)
    whole = (positions == np.round(positions)).all()
    labels = {"name": controls.name, "kind": controls.kind}
    return _long(labels, position=positions[:, :periods].astype(int if whole else float))


def _buses(problem: Problem, operation: Operation) -> pd.DataFrame:
    buses = problem.feeder.buses
    bus, phase = np.nonzero(buses.live & ~buses.internal[:, None])
    weights = problem.storage.weights[: operation.price.shape[-1]]
    price = (
        problem.tariff.per_kwh * operation.price[bus, phase] / np.where(weights, weights, np.nan)
    )
    labels = {"bus": buses.name[bus], "phase": _PHASES[phase]}
    v_pu, limited = operation.flow.v_pu[bus, phase], operation.flow.v_limited[bus, phase]
    between = np.where(buses.ungrounded[bus, None], limited, np.nan)
    more, flow = {}, operation.flow
    if problem.feeder.phase_count > 1:
        more["unbalance"] = np.nan * v_pu if flow.unbalance is None else flow.unbalance[bus]
    if problem.feeder.four_wire:
        more["v_neutral_pu"] = np.where(
            buses.has_neutral[bus, None], flow.v_pu[bus, NEUTRAL], np.nan
        )
    return _long(labels, v_pu=v_pu, price=price, v_ll_pu=between, **more)


def _lines(problem: Problem, flow: Flow, nameplate: Array | None) -> pd.DataFrame:
    buses, branches = problem.feeder.buses, problem.feeder.branches
    carried = buses.phases | branches.ratio.any(axis=1)
    carried[:, NEUTRAL:] |= branches.y_parent[:, NEUTRAL:].any(axis=2)
    bus, phase = np.nonzero(carried & ~problem.feeder.at_sources[:, None])
    labels = {
        "name": branches.name[bus],
        "from_bus": buses.name[buses.parent[bus]],
        "to_bus": problem.feeder.shown_names[bus],
        "phase": _PHASES[phase],
    }
    power, rated = flow.sent[bus, phase], np.isfinite(branches.rating[bus]).any(axis=1)
    of_nameplate = np.full(power.shape, np.nan) if nameplate is None else nameplate[bus, phase]
    loading = np.where(rated[:, None], flow.loading[bus, phase], of_nameplate)
    more = {}
    if problem.feeder.four_wire:
        neutral = (phase == NEUTRAL)[:, None]
        loading[(phase == NEUTRAL) & np.isinf(branches.neutral_share[bus])] = np.nan
        of_nameplate = np.where(neutral, np.nan, of_nameplate)
        current = np.nan * loading if flow.neutral is None else flow.neutral[bus]
        amps = BASE_KVA / buses.base_kv[np.where(buses.has_neutral[bus], bus, buses.parent[bus])]
        more["neutral_amps"] = np.where(neutral, amps[:, None] * current, np.nan)
    return _long(
        labels,
        p_kw=power.real,
        q_kvar=power.imag,
        loss_kw=flow.loss_kw[bus, phase],
        loading=loading,
        nameplate_loading=of_nameplate,
        **more,
    )


def _iterations(problem: Problem, solution: Solution) -> pd.DataFrame:
    table = pd.DataFrame(solution.history, columns=["iteration", *_ITERATIONS, "event"])
    table = table.astype({"iteration": int} | dict.fromkeys(_ITERATIONS, float))
    numbers = list(_ITERATIONS)
    table[numbers] = table[numbers].where(np.isfinite(table[numbers]))
    table[["objective", "lower_bound"]] *= problem.tariff.scale
    if not problem.model.convex and solution.bound is None:
        table["lower_bound"] = np.nan
    return table.assign(event=[event if isinstance(event, str) else "" for event in table.event])


def _profiles(problem: Problem) -> pd.DataFrame:
    case, profiles = problem.case, problem.case.profiles
    length = profiles.scenarios.length if profiles.scenarios else problem.periods
    return pd.DataFrame(
        {
            "period": np.arange(1, problem.periods + 1),
            "hour": np.arange(problem.periods) % length * profiles.step_hours,
            "time": list(profiles.times) or "",
            "price": profiles.price,
            "load_kw": case.load_power().real.sum(axis=0),
            "pv_kw": case.pv_output().real.sum(axis=0),
        }
    )


def _layout(problem: Problem) -> pd.DataFrame:
    feeder, buses = problem.feeder, problem.feeder.buses
    shown, batteries = ~buses.internal, feeder.batteries.take(feeder.batteries.are_batteries)
    fed = (buses.parent >= 0) & shown[buses.parent]
    columns = {"bus": buses.name, "parent": np.where(fed, buses.name[buses.parent], "")}
    columns |= {"x": buses.x, "y": buses.y, "v_min": buses.v_min, "v_max": buses.v_max}
    for name, table in (
        ("load_kw", feeder.loads),
        ("pv_kw", feeder.pv),
        ("battery_kw", batteries),
    ):
        columns[name] = np.bincount(table.bus, table.p_kw, len(buses)).astype(float)
    columns["battery_kwh"] = np.bincount(batteries.bus, batteries.kwh, len(buses)).astype(float)
    closing = np.flatnonzero((buses.twin >= 0) & ~feeder.branches.source_impedance)
    columns["tied_to"] = np.full(len(buses), "[]", object)
    for bus in np.unique(buses.parent[closing]):
        columns["tied_to"][bus] = json.dumps(
            list(feeder.shown_names[closing[buses.parent[closing] == bus]])
        )
    columns["source"] = np.isin(buses.name, feeder.shown_names[feeder.meters])
    return pd.DataFrame({name: values[shown] for name, values in columns.items()})
