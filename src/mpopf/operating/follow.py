"""`controls: follow`: solve, let the tool's controllers act on the schedule, and repeat.

Dead bands can keep the positions from settling. So every schedule is also judged at the positions
that it causes, and the best of those is kept. If none is within the limits, they are tightened,
and then the devices are restrained.
"""

from dataclasses import replace

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.methods.evaluation import evaluated
from mpopf.methods.finding import Finding
from mpopf.methods.solution import Run, Solution
from mpopf.methods.solve import run_stages
from mpopf.models.limits import LIMITS
from mpopf.models.problem import Problem
from mpopf.operating.candidate import Candidate
from mpopf.operating.controllers import followed
from mpopf.results.tools import tool_of

ROUNDS, MOST_ROUNDS = 3, 10  # the second while no schedule is within the limits
SAME = 1e-3  # of a step, for a continuous tap
EXTRA_MARGIN = 2e-4  # p.u., beyond what was missed
RESTRAINT = 0.8  # of a battery's power, in each round
BISECTIONS = 5
CLEARLY_CHEAPER = 1e-2


def follow(problem: Problem, method: str, run: Run) -> Candidate:
    tool, idle = tool_of(problem.feeder), Dispatch.idle(problem.case)
    positions, hunting = uncontrolled, _ = followed(problem, idle)
    caused: list[Candidate] = []  # schedules at the positions that they cause
    solved: list[Candidate] = []  # the optima for some positions, within the study's own limits
    margins: dict[str, float] = {}  # by kind of limit
    for count in range(1, MOST_ROUNDS + 1):
        fixed = problem.with_positions(positions)
        found = Candidate(fixed, run_stages(_tightened(fixed, margins), method, run))
        solved += [found] * (not margins)
        if found.solution.operation:
            positions, hunters = tool.follow(problem.case, found.dispatch)
            hunting += hunters
            if _same(positions, found.positions) and not margins:
                caused.append(found)
                break
        if count == 2:  # only now, since a second schedule that settles is the better one there
            caused.append(_judged(fixed, solved[0].dispatch, solved[0].solution))
        if not found.solution.operation:
            break
        if count == 1:
            continue
        caused.append(_judged(problem.with_positions(positions), found.dispatch, found.solution))
        if any(one.usable for one in caused):
            if count >= ROUNDS or any(_same(positions, one.positions) for one in solved):
                break
        elif count >= ROUNDS and not found.usable:
            break
        else:
            for kind, more in _missed(caused[-1]).items():
                margins[kind] = margins.get(kind, 0.0) + more
    if solved[0].usable and _limits_cost_much(problem, caused):
        caused += _restrained(solved[0], method, run)
    if caused and not problem.sizing and _keeps_storage_limits(problem, idle):
        alone = _judged(problem.with_positions(uncontrolled), idle, solved[0].solution)
        if alone.usable and solved[0].usable and not any(one.usable for one in caused):
            caused += _part_way(alone, solved[0])
        caused.append(alone)
    best, names = _best(caused, solved), ", ".join(dict.fromkeys(hunting))
    note = f"These controls hunt, and are left where their tool gives up: {names}."
    notes = (note,) if names else ()
    return Candidate(
        best.problem, replace(best.solution, uncontrolled_positions=uncontrolled, notes=notes)
    )


def _limits_cost_much(problem: Problem, caused: list[Candidate]) -> bool:
    """Whether no schedule meets them, or one that misses them is clearly cheaper."""
    within = min((one.solution.cost for one in caused if one.usable), default=None)
    return within is None or any(
        problem.relative(within - one.solution.cost, within) > CLEARLY_CHEAPER for one in caused
    )


def _answered(problem: Problem, dispatch: Dispatch, like: Solution) -> Candidate:
    """At the positions that it causes."""
    positions, _ = followed(problem, dispatch)
    return _judged(problem.with_positions(positions), dispatch, like)


def _restrained(first: Candidate, method: str, run: Run) -> list[Candidate]:
    """Tighter limits cannot keep a line-drop compensator from raising its own bus too far. So the
    batteries get less power in the periods in which the controllers' answer misses a limit."""
    problem, storage, found = first.problem, first.problem.storage, first
    batteries, tried = problem.feeder.batteries.are_batteries[:, None], []
    for _ in range(MOST_ROUNDS if batteries.any() else 0):
        tried.append(last := _answered(problem, found.dispatch, found.solution))
        if last.usable or not (operation := last.solution.operation):
            break
        missed = last.problem.violation_of(operation.flow).by_period
        missed = missed > problem.settings.ac_tolerance / 2
        power = RESTRAINT * operation.power[: len(storage.rating)].real
        storage = replace(
            storage,
            charge_max=np.where(batteries & missed & (power < 0), -power, storage.charge_max),
            discharge_max=np.where(batteries & missed & (power > 0), power, storage.discharge_max),
        )
        fixed = problem.with_positions(np.where(missed, found.positions, last.positions))
        found = Candidate(fixed, run_stages(replace(fixed, storage=storage), method, run))
        if not found.solution.operation:
            break
    return tried


def _part_way(alone: Candidate, wanted: Candidate) -> list[Candidate]:
    """Bisect between idle devices, which meet the limits, and a schedule that does not."""
    tried, share, ends = [], 0.5, (alone.dispatch, wanted.dispatch)
    for halvings in range(2, BISECTIONS + 2):
        dispatch = Dispatch(
            (1 - share) * ends[0].pv + share * ends[1].pv,
            (1 - share) * ends[0].batteries + share * ends[1].batteries,
        )
        if not _keeps_storage_limits(alone.problem, dispatch):
            break
        tried.append(_answered(alone.problem, dispatch, wanted.solution))
        share += (1 if tried[-1].usable else -1) / 2**halvings
    return tried


def _missed(found: Candidate) -> dict[str, float]:
    """By how much to tighten each kind of limit."""
    if not found.solution.operation:
        return {}
    excess = found.problem.violation_of(found.solution.operation.flow).excess
    missed = {kind: np.nanmax(one, initial=0) for kind, one in excess.items()}
    return {kind: amount + EXTRA_MARGIN for kind, amount in missed.items() if amount > 0}


def _same(positions: np.ndarray, others: np.ndarray) -> bool:
    return bool((abs(positions - others) < SAME).all())


def _tightened(problem: Problem, margins: dict[str, float]) -> Problem:
    for kind, margin in margins.items():
        problem = LIMITS[kind].tightened(problem, margin)
    return problem


def _judged(problem: Problem, dispatch: Dispatch, like: Solution) -> Candidate:
    """It borrows its nodal prices and its method's name from a solve at positions nearby."""
    found = evaluated(problem, dispatch)
    found = replace(found, sizes=like.sizes, cost=found.cost + problem.capital(like.sizes))
    if found.operation and like.operation:
        found = replace(found, operation=replace(found.operation, price=like.operation.price))
    return Candidate(
        problem, replace(found, method=like.method, model=like.model, details=like.details)
    )


def _keeps_storage_limits(problem: Problem, dispatch: Dispatch) -> bool:
    storage = problem.storage
    power = problem.inverters.power(dispatch)[: len(storage.rating)].real
    soc, slack = storage.soc(storage.soc_decrease(power)), 1e-9 * storage.rating[:, None]
    beyond = (
        storage.low - soc,
        soc - storage.high,
        power - storage.discharge_max,
        -power - storage.charge_max,
    )
    return all((one <= slack).all() for one in beyond)


def _best(caused: list[Candidate], solved: list[Candidate]) -> Candidate:
    if not caused:
        return solved[0]
    best = min(caused, key=lambda one: one.rank)
    if any(best is one for one in solved):
        return best
    problem, solution = best
    if best.usable:
        bounds = [
            one.solution.bound
            for one in solved
            if one.usable and _same(one.positions, best.positions)
        ]
        message = (
            "The controllers did not settle, so this is the best schedule that they were tried on."
        )
        return Candidate(
            problem, replace(solution, message=message).against([*bounds, None][0], problem)
        )
    if not solution.operation:
        return solved[-1]
    if all(one.solution.infeasible for one in solved):  # at every position that was tried
        return Candidate(problem, replace(solution, finding=Finding.INFEASIBILITY))
    if not any(one.usable for one in solved):
        return next(one for one in solved if not one.solution.infeasible)
    advice = " Try `controls: schedule`." * (problem.case.control_mode == "follow")
    message = (
        "The controllers answer every schedule that was tried by missing a limit, at best "
        f"{problem.violation_of(solution.operation.flow).description}.{advice}"
    )
    return Candidate(problem, replace(solution, finding=Finding.NOTHING, message=message))
