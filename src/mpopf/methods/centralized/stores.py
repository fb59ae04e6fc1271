"""The storage model in CVXPY, with its scenarios and sizes."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from mpopf.models.problem import Problem
from mpopf.models.sizing import Sizing


class Stores(NamedTuple):
    """Like `power`, the first two are over the rating."""

    decrease: Any
    soc: Any
    sizes: Any
    cost: Any  # by period


def stores(
    problem: Problem, power: Any, constraints: list[cp.Constraint], exclusive: bool
) -> Stores:
    storage, sizing = problem.storage, problem.sizing
    conic: Any = storage.conic()  # whose bounds become expressions, where they are sized
    decrease, most_in, most_out = power, conic.charging.high, conic.discharging.high
    first: Any = (storage.initial / storage.rating)[:, None]
    low, high, initial = conic.soc.low, conic.soc.high, first
    sizes, cost = None, cp.multiply(conic.power.slope, power)
    if sizing:
        sizes = _sizes(sizing, constraints)
        most_in, most_out = (cp.multiply(one, sizes[:1].T) for one in (most_in, most_out))
        low, high, initial = (cp.multiply(one, sizes[1:].T) for one in (low, high, initial))
        if sizing.follows.any():
            constraints.append((power - most_out + most_in)[np.flatnonzero(sizing.follows)] == 0)
    if storage.lossy.any() or storage.throughput.any():
        charging = cp.Variable(power.shape, nonneg=True)
        discharging = power + charging
        decrease = cp.multiply(1 / storage.discharge_efficiency[:, None], discharging)
        decrease -= cp.multiply(storage.charge_efficiency[:, None], charging)
        constraints += [charging <= most_in, discharging >= 0, discharging <= most_out]
        if exclusive:
            charges = cp.Variable(power.shape, boolean=True)
            constraints += [
                charging <= cp.multiply(conic.charging.high, charges),
                discharging <= cp.multiply(conic.discharging.high, 1 - charges),
            ]
        cost += cp.multiply(conic.discharging.slope, discharging)
    elif problem.case.flexibility or sizing:  # the network's program has only constant limits
        constraints += [power >= -most_in, power <= most_out]
    soc, tree = cp.Variable(power.shape), storage.scenarios
    first = np.arange(problem.periods) % (tree.length if tree else problem.periods) == 0
    earlier = sp.diags_array(1.0 * ~first[1:], offsets=1, shape=(problem.periods,) * 2)
    kept = cp.multiply(storage.retention[:, None], soc @ earlier + initial @ (1.0 * first[None]))
    constraints += [soc == kept - decrease, soc >= low, soc <= high]
    if tree and tree.shared and len(tree) > 1 and storage.tied.any():
        periods = np.arange(tree.length, problem.periods)
        periods = periods[periods % tree.length < tree.shared]
        tied = soc[np.flatnonzero(storage.tied)]
        constraints.append(tied[:, periods] == tied[:, periods % tree.length])
    cost += cp.multiply(conic.soc_decrease.slope, decrease)
    if storage.wear.any():
        cost += cp.multiply(conic.power.curvature / 2, cp.square(power))
    cost = cp.sum(cost, axis=0) + storage.weights * storage.base_cost / problem.periods
    if storage.terminal_weight.any():  # as a square, since its expanded terms would cancel
        residual = soc[:, storage.ends] - (storage.target / storage.rating)[:, None]
        missed = cp.multiply(conic.soc.curvature[:, storage.ends] / 2, cp.square(residual))
        cost += cp.sum(missed, axis=0) @ sp.eye_array(problem.periods, format="csr")[storage.ends]
    return Stores(decrease, soc, sizes, cost)


def _sizes(sizing: Sizing, constraints: list[cp.Constraint]) -> cp.Expression:
    """The variables are near 1 at the first sizes, which are far below the caps."""
    power = cp.Variable(1 if sizing.together else len(sizing.first), nonneg=True)
    energy = cp.Variable(len(sizing.first), nonneg=True)
    free = 1.0 * sizing.free_energy
    own = cp.vstack(
        [
            cp.multiply(np.ones(len(free)), power),
            cp.multiply(1 - free, power) + cp.multiply(free, energy),
        ]
    )
    sizes = cp.multiply((sizing.first * sizing.candidate)[None], own) + ~sizing.candidate[None]
    constraints += [cp.multiply(sizing.first, power) <= 1, cp.multiply(sizing.first, energy) <= 1]
    if np.isfinite(sizing.budget):
        constraints.append(cp.sum(cp.multiply(sizing.cost / sizing.budget, sizes)) <= 1)
    return sizes
