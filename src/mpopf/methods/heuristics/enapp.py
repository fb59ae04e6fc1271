"""`enapp`: areas solve their whole horizon in parallel, until their boundaries settle.

An area takes the voltage at its cut as its source, and the areas below it as loads.
"""

import time
from dataclasses import replace

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.case.errors import InputError
from mpopf.case.feeder import PHASES
from mpopf.case.neutrals import REDUCED, reduced
from mpopf.case.table import Row
from mpopf.cores import map_in_threads
from mpopf.methods.finding import Finding
from mpopf.methods.heuristics.areas import Area, cut, heads_of
from mpopf.methods.heuristics.boundaries import Boundaries
from mpopf.methods.heuristics.fixed_schedule import judge
from mpopf.methods.infeasibility import least_violation
from mpopf.methods.names import ADMM, Holds, holds
from mpopf.methods.registry import method_named
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem

SETTLED = 1e-5  # p.u. of voltage, and of the feeder's power
MACRO_ITERATIONS = 50
UNDAMPED = 8  # macro-iterations, after which the boundaries take ever smaller steps


def enapp(problem: Problem, run: Run) -> Solution:
    whole, notes = problem, list[str]()
    if np.isfinite(problem.limits.unbalance) or problem.curves:
        key = "the plants' curves" if problem.curves else "unbalance_limit"
        raise InputError(f"enapp cannot hold {key}; use auto, ddp or tadmm-power")
    if problem.feeder.four_wire:
        problem, notes = _without_neutrals(problem), [REDUCED.format("An area of enapp")]
    start, areas = time.perf_counter(), _areas(problem)
    boundaries = Boundaries(problem, areas)
    history: list[Row] = []
    rows: list[Row] = []
    for iteration in range(1, (problem.settings.max_iterations or MACRO_ITERATIONS) + 1):
        parts = [boundaries.applied_to(area) for area in areas]
        found = _solve_all(problem, parts, run.threads)
        for area, one in zip(areas, found, strict=True):
            if not one.operation or one.infeasible:
                return _failure(whole, area, one, iteration)
        dispatch = _joined(problem, areas, parts, found)
        power, voltage = boundaries.update(found, dispatch, 1 / max(iteration - UNDAMPED + 1, 1))
        rows += boundaries.rows(iteration)
        row = {"iteration": iteration, "primal_residual": power, "dual_residual": voltage}
        history.append(row | {"seconds": time.perf_counter() - start})
        run.report(history[-1])
        if (moved := max(power, voltage)) < SETTLED:
            break
    solution = judge(whole, dispatch, run)
    solution = replace(solution, notes=(*solution.notes, *notes))
    history[-1]["objective"] = solution.cost
    if moved >= SETTLED:
        message = f"The boundaries still moved by {moved:.2g} p.u. at the last try."
        solution = replace(solution, finding=Finding.NOTHING, message=message)
    details = {"areas": len(areas)}
    return replace(
        solution, iterations=iteration, history=history, boundaries=rows, details=details
    )


def _without_neutrals(problem: Problem) -> Problem:
    """A boundary is a power and a voltage, which says nothing about a neutral near 0 V."""
    return replace(
        problem,
        case=replace(problem.case, feeder=reduced(problem.feeder)),
        limits=replace(problem.limits, row=problem.limits.row[:, :PHASES]),
        source=problem.source[:, :PHASES],
    )


def _areas(problem: Problem) -> list[Area]:
    """The study's `max_iterations` counts macro-iterations, and does not hold inside an area."""
    return cut(problem.with_settings(max_iterations=None), heads_of(problem))


def _solve_all(problem: Problem, parts: list[Problem], threads: int) -> list[Solution]:
    name = problem.settings.areas.method or ADMM
    if not (problem.model.convex or holds(name, Holds.EXACT)):
        name = ADMM
    method = method_named(name)
    threads = 1 if name == "centralized" else threads  # CVXPY is not thread-safe
    return map_in_threads(threads, lambda part: method(part, Run()), parts)


def _failure(problem: Problem, area: Area, solution: Solution, iteration: int) -> Solution:
    """One area's failure proves nothing about the whole."""
    if whole := least_violation(problem, Run()):
        return whole
    where = problem.feeder.buses.name[max(area.head, 0)]
    message = f"The area at bus {where} has no schedule in macro-iteration {iteration}."
    return Solution(message=f"{message} {solution.message}".strip(), iterations=iteration)


def _joined(
    problem: Problem, areas: list[Area], parts: list[Problem], found: list[Solution]
) -> Dispatch:
    whole = Dispatch.idle(problem.case)
    for area, part, solution in zip(areas, parts, found, strict=True):
        assert solution.operation
        own = part.inverters.dispatch(part.case, solution.operation.power)
        whole.pv[area.pv], whole.batteries[area.batteries] = own.pv, own.batteries
    return whole
