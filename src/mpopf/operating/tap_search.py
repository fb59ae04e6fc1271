"""`controls: schedule`: choose the positions together with the batteries and inverters.

It alternates between the best positions for a dispatch and the best dispatch for those positions,
from the schedule of `follow`. This is a local search, so there is no bound.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from mpopf.case.model import Model
from mpopf.case.table import Array
from mpopf.methods.periods import period_solver
from mpopf.methods.periods.limit_places import VIOLATION_PRICE
from mpopf.methods.solution import Run
from mpopf.methods.solve import run_stages
from mpopf.models.voltage_limits import NO_CEILING
from mpopf.operating.candidate import Candidate
from mpopf.operating.moves import Moves
from mpopf.operating.positions import best_positions

ROUNDS, MOST_ROUNDS = 2, 6  # the second while no schedule is within the limits
BINDING = 2e-4  # p.u. from a voltage limit
# On so small a circuit, each combination of single steps is tried too, with the inverters' answer.
SMALL_GROUPS, SMALL_NODES, SMALL_ROUNDS = 3, 60, 12


def schedule(followed: Candidate, method: str, run: Run) -> Candidate:
    problem, moves = followed.problem, Moves(followed.problem.case)
    tried = [followed] if followed.solution.operation and moves.allows(followed.positions) else []

    def solve(positions: Array) -> Candidate | None:
        if any(np.array_equal(positions, one.positions) for one in tried if one is not followed):
            return None
        fixed = problem.with_positions(positions)
        tried.append(Candidate(fixed, run_stages(fixed, method, run)))
        return tried[-1]

    # Where batteries hold the voltage, taps should make room for what they would rather do.
    last = _without_voltage_limits(followed, method, run) if followed.solution.operation else None
    for count in range(1, MOST_ROUNDS + 1):
        if not (last and last.solution.operation):
            break
        last = solve(best_positions(problem.with_positions(last.positions), last.dispatch, moves))
        if count >= ROUNDS and any(one.usable for one in tried):
            break
    # The search is local, so it can end above the cost of never moving at all.
    held = np.repeat(problem.feeder.controls.held[:, None], problem.periods, axis=1).astype(float)
    still = solve(held) if moves.allows(held) else None
    if still and still.solution.operation and still is min(tried, key=lambda one: one.rank):
        solve(best_positions(still.problem, still.dispatch, moves))
    if not any(one.solution.operation for one in tried):
        return followed if not followed.solution.operation else tried[0]
    best = min(tried, key=lambda one: one.rank)
    small = len(moves.groups.T) <= SMALL_GROUPS and problem.feeder.buses.phases.sum() <= SMALL_NODES
    for _ in range(SMALL_ROUNDS if small and best.solution.operation else 0):
        if not (near := solve(_best_neighbours(best, moves, run))) or near.rank >= best.rank:
            break
        best = near
    if not best.usable:
        return best._replace(solution=best.solution.among((one.solution for one in tried), problem))
    message = "The positions are the best that a local search found, so optimality is not proven."
    return Candidate(best.problem, replace(best.solution, message=message).against(None, problem))


def _without_voltage_limits(found: Candidate, method: str, run: Run) -> Candidate:
    problem, limits = found.problem, found.problem.limits
    assert found.solution.operation
    excess = problem.violation_of(found.solution.operation.flow).excess
    if max(np.nanmax(excess[kind]) for kind in ("lower_voltage", "upper_voltage")) < -BINDING:
        return found
    free = replace(limits, low=0 * limits.low, high=np.full_like(limits.high, NO_CEILING))
    solution = run_stages(replace(problem, limits=free), method, run)
    return Candidate(problem, solution) if solution.operation else found


def _best_neighbours(found: Candidate, moves: Moves, run: Run) -> Array:
    """Each period takes the steps that pay most at the batteries' present prices."""
    problem, (operation, count) = (
        found.problem,
        (found.solution.operation, len(found.problem.storage.rating)),
    )
    assert operation
    power, price = operation.power[:count].real, problem.device_prices(operation)
    exact = problem if problem.approximate else replace(problem, model=Model.AC)
    options, values = list(_neighbours(found.positions, moves)), []
    for positions in options:
        solved = period_solver(exact.with_positions(positions), Run(run.threads)).solve_near(
            power, price
        )
        missed = VIOLATION_PRICE * problem.source_scale.sum() * solved.violation
        values.append(solved.cost + (price * solved.power).sum(axis=0) + missed)
    gains, chosen = values[0] - np.nan_to_num(values, nan=np.inf), found.positions.copy()
    for period in np.argsort(-gains.max(axis=0)):
        chosen[:, period] = options[gains[:, period].argmax()][:, period]
        if not moves.allows(chosen):
            chosen[:, period] = found.positions[:, period]
    return chosen


def _neighbours(positions: Array, moves: Moves) -> Iterator[Array]:
    """The positions themselves come first."""
    for steps in product((0, -1, 1), repeat=len(moves.groups.T)):
        yield np.clip(
            np.round(positions) + (moves.groups @ steps)[:, None],
            moves.low[:, None],
            moves.high[:, None],
        )
