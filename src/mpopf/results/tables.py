"""A solution as long tables, in the users' names and units."""

from typing import Any

import numpy as np
import pandas as pd

from mpopf.case.case import Dispatch
from mpopf.case.feeder import BASE_KVA, PHASE_NAMES, Connected
from mpopf.case.table import Array
from mpopf.methods.solution import Solution
from mpopf.models.legs import Legs
from mpopf.models.power_flow import Flow
from mpopf.models.problem import Operation, Problem

_PHASES = np.array(PHASE_NAMES, object)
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
) -> dict[str, pd.DataFrame]:
    """Without a schedule, its tables have their columns and no rows.

    `nameplate` is the loading of the transformers, if there are any.
    """
    operation, soc_decrease = solution.operation, solution.soc_decrease
    if operation is None or dispatch is None or soc_decrease is None:
        nodes = np.zeros((*problem.feeder.buses.phases.shape, 0))
        operation = Operation(Flow(*5 * [nodes]), nodes, nodes, nodes)
        soc_decrease = problem.storage.low[:, :0]
        dispatch = Dispatch(np.zeros((len(problem.feeder.pv), 0)), soc_decrease)
    return {
        "substation": _substation(problem, operation.flow),
        "batteries": _batteries(problem, dispatch, soc_decrease),
        "pv": _devices(problem, problem.feeder.pv, dispatch.pv),
        "buses": _buses(problem, operation),
        "lines": _lines(problem, operation.flow, nameplate),
        "iterations": _iterations(problem, solution),
        "boundaries": pd.DataFrame(solution.boundaries, columns=_BOUNDARIES),
        "profiles": _profiles(problem),
        "layout": _layout(problem),
    }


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
    price = np.broadcast_to(problem.case.profiles.price[: power.shape[1]], power.shape)
    labels = {"bus": feeder.buses.name[feeder.meters[source]], "phase": _PHASES[phase]}
    return _long(labels, p_kw=power.real, q_kvar=power.imag, price=price)


def _devices(problem: Problem, devices: Connected, power: Array, **more: Array) -> pd.DataFrame:
    """A row for each leg, with its share. A delta leg goes by its first phase."""
    legs = Legs.of(devices, len(problem.feeder.buses))
    labels = {
        "name": devices.name[legs.owner],
        "bus": problem.feeder.buses.name[devices.bus[legs.owner]],
        "phase": _PHASES[legs.node % problem.feeder.phase_count],
    }
    values = {"p_kw": power.real, "q_kvar": power.imag, **more}
    return _long(labels, **{name: legs.split(value) for name, value in values.items()})


def _batteries(problem: Problem, dispatch: Dispatch, soc_decrease: Array) -> pd.DataFrame:
    storage, power = problem.storage, dispatch.batteries
    both = BASE_KVA * storage.simultaneous(power.real / BASE_KVA, soc_decrease)
    periods = soc_decrease.shape[1]
    soc = np.clip(storage.soc(soc_decrease), storage.low[:, :periods], storage.high[:, :periods])
    unit_kwh = BASE_KVA * problem.case.profiles.step_hours
    soc_kwh = unit_kwh * (soc - storage.withdrawn[:, :periods])
    return _devices(
        problem,
        problem.feeder.batteries,
        power,
        soc_kwh=soc_kwh,
        charge_kw=np.maximum(-power.real, 0) + both,
        discharge_kw=np.maximum(power.real, 0) + both,
        soc_start_kwh=np.column_stack([unit_kwh * storage.initial, soc_kwh])[:, :-1],
    )


def _buses(problem: Problem, operation: Operation) -> pd.DataFrame:
    buses = problem.feeder.buses
    bus, phase = np.nonzero(buses.phases & ~buses.internal[:, None])
    price = problem.tariff.per_kwh * operation.price[bus, phase]
    labels = {"bus": buses.name[bus], "phase": _PHASES[phase]}
    v_pu, limited = operation.flow.v_pu[bus, phase], operation.flow.v_limited[bus, phase]
    between = np.where(buses.ungrounded[bus, None], limited, np.nan)
    return _long(labels, v_pu=v_pu, price=price, v_ll_pu=between)


def _lines(problem: Problem, flow: Flow, nameplate: Array | None) -> pd.DataFrame:
    buses, branches = problem.feeder.buses, problem.feeder.branches
    listed = (buses.parent >= 0) & ~branches.source_impedance
    bus, phase = np.nonzero((buses.phases | branches.ratio.any(axis=1)) & listed[:, None])
    labels = {
        "name": branches.name[bus],
        "from_bus": buses.name[buses.parent[bus]],
        "to_bus": buses.name[bus],
        "phase": _PHASES[phase],
    }
    power, rated = flow.sent[bus, phase], np.isfinite(branches.rating[bus]).any(axis=1)
    of_nameplate = np.full(power.shape, np.nan) if nameplate is None else nameplate[bus, phase]
    loading = np.where(rated[:, None], flow.loading[bus, phase], of_nameplate)
    return _long(
        labels,
        p_kw=power.real,
        q_kvar=power.imag,
        loss_kw=flow.loss_kw[bus, phase],
        loading=loading,
        nameplate_loading=of_nameplate,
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
    return pd.DataFrame(
        {
            "period": np.arange(1, problem.periods + 1),
            "hour": np.arange(problem.periods) * profiles.step_hours,
            "time": list(profiles.times) or "",
            "price": profiles.price,
            "load_kw": case.load_power().real.sum(axis=0),
            "pv_kw": case.pv_output().real.sum(axis=0),
        }
    )


def _layout(problem: Problem) -> pd.DataFrame:
    feeder, buses = problem.feeder, problem.feeder.buses
    shown = ~buses.internal
    fed = (buses.parent >= 0) & shown[buses.parent]
    columns = {"bus": buses.name, "parent": np.where(fed, buses.name[buses.parent], "")}
    columns |= {"x": buses.x, "y": buses.y, "v_min": buses.v_min, "v_max": buses.v_max}
    for name, table in (
        ("load_kw", feeder.loads),
        ("pv_kw", feeder.pv),
        ("battery_kw", feeder.batteries),
    ):
        columns[name] = np.bincount(table.bus, table.p_kw, len(buses)).astype(float)
    columns["battery_kwh"] = np.bincount(
        feeder.batteries.bus, feeder.batteries.kwh, len(buses)
    ).astype(float)
    return pd.DataFrame({name: values[shown] for name, values in columns.items()})
