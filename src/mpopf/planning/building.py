"""From a plan to ordinary equipment and its schedule.

An interior point builds a little everywhere. Each such crumb joins the nearest device that is
built, with its size and its power, and a power flow confirms the sum. If that costs too much or
misses a limit, the devices that are left are sized again.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from mpopf.case.case import Dispatch
from mpopf.case.feeder import BASE_KVA, BATTERY
from mpopf.case.table import Array
from mpopf.methods.certificate import FEASIBLE
from mpopf.methods.evaluation import evaluated
from mpopf.methods.infeasibility import concluded
from mpopf.methods.solution import Solution
from mpopf.models.device_limits import device_violations
from mpopf.models.limits import SOURCE_KINDS
from mpopf.models.problem import Problem
from mpopf.operating.controls import with_controls
from mpopf.planning.candidates import capital_of
from mpopf.planning.planner import Plan, Planner
from mpopf.readers.candidates import Candidate, built

# Tried in turn. A crumb is below a share of the largest of its kind, or of the feeder's power.
CRUMBS = (1e-2, 1e-4), (1e-4, 1e-6), (0.0, 1e-9)


class Built(NamedTuple):
    devices: list[Candidate]
    problem: Problem  # which has them as equipment
    solution: Solution  # its cost leaves the capital out


def build(planner: Planner, plan: Plan) -> Built:
    if planner.problem.case.study.hosting:  # whose plan knows no cost
        return _scheduled_anew(planner, plan)
    for kept in _without_crumbs(planner, plan):
        if found := _with_own_schedule(planner, plan, kept):
            return found
        fewer = planner.solve([plan.candidates[one] for one in np.flatnonzero(kept)])
        if fewer.met == plan.met and _as_good(planner, fewer, plan):
            # It is judged by the first plan's cost, so that small losses cannot add up.
            cost = min(fewer.solution.cost, plan.solution.cost)
            return build(planner, replace(fewer, solution=replace(fewer.solution, cost=cost)))
    every = np.ones(len(plan.devices), bool)
    return _with_own_schedule(planner, plan, every) or _scheduled_anew(planner, plan)


def _as_good(planner: Planner, fewer: Plan, plan: Plan) -> bool:
    if plan.met:
        return planner.as_cheap(fewer.solution.cost, plan)
    return fewer.rank[0] <= plan.rank[0] * (1 + planner.problem.settings.gap)


def _without_crumbs(planner: Planner, plan: Plan) -> Iterator[Array]:
    """Which candidates to keep, in ever larger sets."""
    kw, before = np.array([one.kw for one in plan.devices]), -1
    kinds = np.array([one.kind for one in plan.candidates])
    largest = np.array([kw[kinds == kind].max() for kind in kinds[: len(kw)]])
    for of_largest, of_feeder in CRUMBS:
        least_kw = of_feeder * BASE_KVA * planner.problem.source_scale.sum()
        kept = kw > np.maximum(of_largest * largest, least_kw)
        if before < kept.sum() < len(kw):
            before = kept.sum()
            yield kept


def _with_own_schedule(planner: Planner, plan: Plan, kept: Array) -> Built | None:
    """Nothing, if the equipment can do better, or if the plan's schedule does not suit it."""
    case, solution = planner.problem.case, plan.solution
    if not plan.met or case.control_mode == "follow" or sized_without_var(planner.problem):
        return None
    if not (found := _played(planner, plan, kept)):
        return None
    assert found.solution.operation and solution.operation
    operation = replace(found.solution.operation, price=solution.operation.price)
    cost = found.solution.cost + capital_of(found.devices, found.problem)
    missed = found.problem.violation_of(operation.flow).amount
    if missed > FEASIBLE or not planner.as_cheap(cost, plan):
        return None
    solution = replace(
        solution,
        operation=operation,
        soc_decrease=found.solution.soc_decrease,
        cost=found.solution.cost,
        sizes=None,
        limit_prices=solution.limit_prices and partial(_limit_prices, plan, found.problem),
    )
    return found._replace(solution=solution)


def _limit_prices(plan: Plan, fixed: Problem) -> dict[str, Array]:
    """They include what the sizes could save. A source's limits count in shares of its size."""
    assert plan.solution.limit_prices
    prices, ratio = plan.solution.limit_prices(), fixed.source_scale / plan.problem.source_scale
    return prices | {kind: ratio[:, None] * prices[kind] for kind in SOURCE_KINDS}


def sized_without_var(problem: Problem) -> bool:
    study = problem.case.study
    return bool(study.batteries.reactive and study.invest and study.invest.batteries)


def _scheduled_anew(planner: Planner, plan: Plan) -> Built:
    """The sizes leave no room to spare, so the plan's own schedule stands by."""
    fixed, gap = _equipped(planner, plan.devices), planner.problem.settings.gap
    fixed, solution = with_controls(fixed.with_settings(gap=gap / 4), planner.method, planner.run)
    fixed, every = fixed.with_settings(gap=gap), np.ones(len(plan.devices), bool)
    if plan.met and not solution.met and (found := _played(planner, plan, every)):
        message = "The schedule is the one with which the sizes were found."
        return found._replace(solution=replace(found.solution, message=message))
    return Built(plan.devices, fixed, concluded(fixed, solution, planner.run))


def _equipped(planner: Planner, devices: list[Candidate]) -> Problem:
    return Problem.of(built(planner.problem.case, devices))


def _played(planner: Planner, plan: Plan, kept: Array) -> Built | None:
    """Nothing, if a limit is missed."""
    joins = _joins(plan, kept)
    sizes = joins @ np.reshape([(one.kw, one.kwh) for one in plan.devices], (-1, 2))
    caps = [plan.candidates[one] for one in np.flatnonzero(kept)]
    devices = [replace(one, kw=kw, kwh=kwh) for one, (kw, kwh) in zip(caps, sizes, strict=True)]
    if any(one.kw > cap.kw or one.kwh > cap.kwh for one, cap in zip(devices, caps, strict=True)):
        return None
    fixed = _equipped(planner, devices).with_positions(plan.problem.case.positions)
    dispatch = _dispatch(plan, joins, devices, fixed)
    found = evaluated(fixed, dispatch, threads=planner.run.threads)
    if not found.met or device_violations(fixed, dispatch):
        return None
    return Built(devices, fixed, found)


def _joins(plan: Plan, kept: Array) -> sp.csr_array:
    """[kept, all]: 1 where a candidate joins the nearest of its kind and on its phases."""
    from scipy.sparse.csgraph import dijkstra

    parent, devices = plan.problem.feeder.buses.parent, plan.devices
    child = np.flatnonzero(parent >= 0)
    ends = np.array([child, parent[child]], np.int32)  # older SciPy's graphs take no other indices
    lines = sp.csr_array((np.ones(len(child)), tuple(ends)), (len(parent),) * 2)
    bus = np.array([one.place["bus"] for one in devices], int)
    sorts = np.array([f"{one.kind} {one.place['phases']} {one.place['delta']}" for one in devices])
    joins = sp.lil_array((len(devices), len(devices)))
    for sort in set(sorts[kept]):
        hosts, alike = np.flatnonzero(kept & (sorts == sort)), np.flatnonzero(sorts == sort)
        host_at = dict(zip(bus[hosts], hosts, strict=True))
        nearest = dijkstra(lines, False, bus[hosts], return_predecessors=True, min_only=True)[2]
        for one in alike[nearest[bus[alike]] >= 0]:  # else it is on another island
            joins[host_at[nearest[bus[one]]], one] = 1
    return joins.tocsr()[np.flatnonzero(kept)]


def _dispatch(
    plan: Plan, joins: sp.csr_array, devices: list[Candidate], fixed: Problem
) -> Dispatch:
    """Batteries add up in their stores, so that the sum never charges and discharges at once."""
    found, sized = plan.solution.dispatch(plan.problem), plan.problem
    assert plan.solution.soc_decrease is not None
    count = len(sized.storage.rating) - joins.shape[1]  # of the devices that were there
    stores = dict(zip(sized.feeder.batteries.name[:count], found.batteries, strict=False))
    plants = dict(zip(sized.feeder.pv.name, found.pv, strict=True))
    powers, decreases = joins @ found.batteries[count:], joins @ plan.solution.soc_decrease[count:]
    for one, power, decrease in zip(devices, powers, BASE_KVA * decreases, strict=True):
        if one.kind == BATTERY:  # they all have the efficiencies of the first
            into, out = sized.storage.charge_efficiency, sized.storage.discharge_efficiency
            stores[one.place["name"]] = np.minimum(decrease * out[count], decrease / into[count])
        else:
            plants[one.place["name"]] = power

    def rows(named: dict[str, Array], names: Array) -> Array:
        return np.array([named[name] for name in names], complex).reshape(-1, fixed.periods)

    return Dispatch(rows(plants, fixed.feeder.pv.name), rows(stores, fixed.feeder.batteries.name))
