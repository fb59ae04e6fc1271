"""Keep batteries from charging and discharging at once, which the convex models allow."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mpopf.case.table import Array
from mpopf.methods.finding import Finding
from mpopf.methods.solution import Run, Solution
from mpopf.models.period_names import name_periods
from mpopf.models.problem import Problem

NOTICEABLE = 1e-5  # of a battery's rating
MOST_BINARIES, MOST_BUS_PERIODS = 100, 400  # of a case that goes to the mixed-integer solver


def repair_complementarity(
    problem: Problem,
    relaxed: Solution,
    method: Callable[[Problem, Run], Solution],
    run: Run,
    binaries: bool,
) -> Solution:
    soft = problem.settings.soft
    kept = relaxed.met or (soft and relaxed.infeasible)
    if not (kept and relaxed.operation and problem.storage.lossy.any()):
        return relaxed
    if not (simultaneous := simultaneous_periods(problem, relaxed)).any():
        return relaxed
    when = name_periods(simultaneous)
    bound, found, how = relaxed.bound, [], "fixed directions"
    if binaries and _is_small(problem):
        from mpopf.methods.centralized.whole_horizon import centralized

        exact = run.counted(centralized(problem, run, exclusive=True))
        if exact.infeasible and not soft:
            message = "Only charging and discharging at once could meet the limits in "
            return replace(exact, message=f"{message}{when}.")
        if exact.operation and exact.bound is not None and bound is not None:
            bound, how = max(bound, exact.bound), "binaries"
            found.append(run.counted(method(_directed(problem, _power(problem, exact) > 0), run)))
    if not any(one.is_optimal(problem) for one in found):
        found = [
            run.counted(method(_directed(problem, way), run))
            for way in _directions(problem, relaxed)
        ]
    usable = [one for one in found if one.met]
    if not usable and soft and (missing := [one for one in found if one.violation]):
        best = min(missing, key=lambda one: one.violation + 1e-6 * one.cost)
        message = (
            f"Simultaneous charge and discharge was removed by {how}, "
            "which may add to the violation."
        )
        return replace(best, message=message, details=best.details | {"repair": how})
    if not usable:
        curtail = len(problem.feeder.pv) and not problem.case.study.pv.curtail
        message = (
            f"Batteries charge and discharge at once in {when}, and no schedule without that was "
            f"found; {'allow pv.curtail or ' * curtail}ease the limits."
        )
        return replace(relaxed, finding=Finding.INEXACT, message=message)
    return _repaired(problem, min(usable, key=lambda one: one.cost), bound, how)


def _repaired(problem: Problem, best: Solution, bound: float | None, how: str) -> Solution:
    best, message = best.against(bound, problem), ""
    if not best.is_optimal(problem):
        gap = best.gap(problem)
        reached = "so optimality is not proven" if gap is None else f"at a gap of {gap:.2g}"
        message = f"Simultaneous charge and discharge was removed by {how}, {reached}."
    return replace(best, message=message, details=best.details | {"repair": how})


def _is_small(problem: Problem) -> bool:
    nodes = len(problem.feeder.buses) * problem.periods
    conic = problem.feeder.phase_count == 1 or problem.approximate
    return conic and problem.storage.low.size <= MOST_BINARIES and nodes <= MOST_BUS_PERIODS


def _power(problem: Problem, solution: Solution) -> Array:
    assert solution.operation
    return solution.operation.power[: len(problem.storage.rating)].real


def simultaneous_periods(problem: Problem, solution: Solution) -> Array:
    """The periods in which some battery charges and discharges at once."""
    assert solution.soc_decrease is not None
    both = problem.storage.simultaneous(_power(problem, solution), solution.soc_decrease)
    return (both > NOTICEABLE * problem.storage.rating[:, None]).any(axis=0)


def _directed(problem: Problem, discharges: Array) -> Problem:
    """Each lossy battery may go only one way in each period."""
    storage, lossless = problem.storage, ~problem.storage.lossy[:, None]
    return replace(
        problem,
        storage=replace(
            storage,
            charge_max=storage.charge_max * (lossless | ~discharges),
            discharge_max=storage.discharge_max * (lossless | discharges),
        ),
    )


def _directions(problem: Problem, relaxed: Solution) -> Iterator[Array]:
    """The sign of the relaxed power; then the same, with full batteries taking turns to empty."""
    assert relaxed.operation
    storage, power = problem.storage, _power(problem, relaxed)
    rating = storage.rating
    by_sign = power > NOTICEABLE * rating[:, None]
    yield by_sign
    paid = (
        relaxed.operation.price[problem.feeder.batteries.bus].sum(axis=1) + storage.cycling < 1e-4
    )
    discharges, soc = by_sign.copy(), storage.initial.copy()
    stagger = 0.25 + 0.5 * (np.arange(len(rating)) % 2)  # so that they do not all turn together
    for t in range(problem.periods):
        soc = storage.retention * soc
        room = storage.high[:, t] - soc
        full = room < stagger * rating * storage.charge_efficiency
        turns = paid[:, t] & paid[:, min(t + 1, problem.periods - 1)] & (t + 1 < problem.periods)
        discharges[:, t] |= turns & full
        step = np.where(paid[:, t], np.where(discharges[:, t], rating, -rating), power[:, t])
        soc = np.clip(
            soc - storage.soc_decrease(step[:, None])[:, 0], storage.low[:, t], storage.high[:, t]
        )
    if (discharges != by_sign).any():
        yield discharges
