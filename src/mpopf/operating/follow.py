"""`controls: follow`: solve, let the tool's controllers act on the schedule, and repeat.

Dead bands can keep the positions from settling. So every schedule is also judged at the positions
that it causes, and the best of those is kept. If none is within the limits, they are tightened,
and then the devices are restrained.
"""

from dataclasses import replace

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.methods.evaluation import evaluated
from mpopf.methods.solution import Run, Solution
from mpopf.methods.solve import run_stages
from mpopf.methods.status import Status
from mpopf.models.problem import Problem
from mpopf.models.violation import KINDS, UNBALANCE
from mpopf.models.voltage_limits import NO_CEILING
from mpopf.operating.candidate import Candidate
from mpopf.operating.controllers import followed
from mpopf.results.tools import tool_of

ROUNDS, MOST_ROUNDS = 3, 10  # the second while no schedule is within the limits
SAME = 1e-3  # of a step, for a continuous tap
EXTRA_MARGIN = 2e-4  # p.u., beyond what was missed
RESTRAINT = 0.8  # of a battery's power, in each round
BISECTIONS = 5
CLEARLY_CHEAPER = 1e-2
TIGHTENED = (*KINDS, UNBALANCE)


def follow(problem: Problem, method: str, run: Run) -> Candidate:
    tool, idle = tool_of(problem.feeder), Dispatch.idle(problem.case)
    positions, hunting = uncontrolled, _ = followed(problem, idle)
    caused: list[Candidate] = []  # schedules at the positions that they cause
    solved: list[Candidate] = []  # the optima for some positions, within the study's own limits
    margins = np.zeros(len(TIGHTENED))
    for count in range(1, MOST_ROUNDS + 1):
        fixed = problem.with_positions(positions)
        found = Candidate(fixed, run_stages(_tightened(fixed, margins), method, run))
        solved += [found] * (not margins.any())
        if found.solution.operation:
            positions, hunters = tool.follow(problem.case, found.dispatch)
            hunting += hunters
            if _same(positions, found.positions) and not margins.any():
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
            margins += _missed(caused[-1])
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


def _missed(found: Candidate) -> np.ndarray:
    """By how much to tighten each kind of limit."""
    if not found.solution.operation:
        return np.zeros(len(TIGHTENED))
    excess = found.problem.violation_of(found.solution.operation.flow).excess
    missed = np.array([np.nanmax(excess.get(kind, 0), initial=0) for kind in TIGHTENED])
    return np.where(missed > 0, missed + EXTRA_MARGIN, 0)


def _same(positions: np.ndarray, others: np.ndarray) -> bool:
    return bool((abs(positions - others) < SAME).all())


def _tightened(problem: Problem, margins: np.ndarray) -> Problem:
    """`margins` are by kind of violation."""
    if not margins.any():
        return problem
    limits, tariff, scale = problem.limits, problem.tariff, problem.source_scale[:, None]
    low = np.where(limits.low > 0, limits.low + margins[0], 0)
    # The solvers set up a limit for every ceiling, but visit only those of nodes that can have one.
    high = np.where(limits.high < NO_CEILING, np.maximum(limits.high - margins[1], low), NO_CEILING)
    unbalance = max(limits.unbalance - margins[7], limits.unbalance / 2)
    branches = problem.feeder.branches
    feeder = replace(
        problem.feeder, branches=branches.update(rating=branches.rating / (1 + margins[2]))
    )
    return replace(
        problem,
        case=replace(problem.case, feeder=feeder),
        limits=replace(limits, low=low, high=high, unbalance=unbalance),
        tariff=replace(
            tariff,
            import_limit=tariff.import_limit - margins[3] * scale,
            export_limit=tariff.export_limit - margins[4] * scale,
            var_limits=tariff.var_limits - margins[5:7, None, None] * scale,
        ),
    )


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
    if not any(one.usable for one in solved) or not solution.operation:
        return best if solution.operation else solved[-1]
    advice = " Try `controls: schedule`." * (problem.case.control_mode == "follow")
    message = (
        "The controllers answer every schedule that was tried by missing a limit, at best "
        f"{problem.violation_of(solution.operation.flow).description}.{advice}"
    )
    return Candidate(problem, replace(solution, status=Status.NOT_CONVERGED, message=message))
