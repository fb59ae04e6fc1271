"""Batteries that start outside their band of charge return to it as soon as the network allows.

The storage model has them return at full power. Here that is put off, where it misses a limit.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array
from mpopf.models.problem import Problem
from mpopf.operating.candidate import Candidate
from mpopf.readers.notes import listed

ROUNDING = 1e-9  # of a battery's capacity


def with_return_to_band(problem: Problem, solve: Callable[[Problem], Candidate]) -> Candidate:
    found, outside, delay = solve(problem), _outside(problem), 0
    if not outside.any():
        return found
    if found.solution.infeasible:
        # A longer delay only eases the limits, so bisection finds the shortest.
        too_short, delay = 0, problem.periods
        found = solve(_delayed(problem, outside, delay))
        while found.usable and delay - too_short > 1:
            middle = (too_short + delay) // 2
            if (sooner := solve(_delayed(problem, outside, middle))).usable:
                found, delay = sooner, middle
            else:
                too_short = middle
    how = "return to it at full power"
    if delay == problem.periods:
        how = "only stay no further from it, since the limits leave no room to return"
    elif delay:
        hours = delay * problem.case.profiles.step_hours
        how = f"return to it as the limits allow, up to {hours:g} h later than at full power"
    names = listed(problem.feeder.batteries.name[outside])
    notes = (
        *found.solution.notes,
        f"These batteries start outside their band of charge, and {how}: {names}.",
    )
    return Candidate(found.problem, replace(found.solution, notes=notes))


def _outside(problem: Problem) -> Array:
    devices = problem.feeder.batteries
    kwh = problem.storage.initial * BASE_KVA * problem.case.profiles.step_hours
    below = kwh < (devices.soc_min - ROUNDING) * devices.kwh
    return devices.are_batteries & (below | (kwh > (devices.soc_max + ROUNDING) * devices.kwh))


def _delayed(problem: Problem, outside: Array, periods: int) -> Problem:
    """Meanwhile they may stay idle. A terminal charge that the study names still holds."""
    storage, settings = problem.storage, problem.case.study.batteries
    idle = storage.soc(np.zeros(storage.low.shape))[outside, :periods]
    low, high = storage.low.copy(), storage.high.copy()
    for bound, eased in ((low, np.minimum), (high, np.maximum)):
        later = np.hstack([idle, bound[outside, :-periods]])
        if not isinstance(settings.terminal, str) and settings.terminal_weight is None:
            later[:, -1] = bound[outside, -1]
        bound[outside] = eased(bound[outside], later)
    return replace(problem, storage=replace(storage, low=low, high=high))
