"""Take a method from a convex model's optimum to a schedule that real equipment can follow."""

from dataclasses import replace

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.methods.exclusive import without_waste
from mpopf.methods.infeasibility import concluded, elastic_solve, unreachable_charge, with_verdict
from mpopf.methods.names import ADMM, AUTO, CONVEX_ONLY
from mpopf.methods.registry import method_named
from mpopf.methods.solution import SUCCESS, Run, Solution
from mpopf.models import operating_point
from mpopf.models.power_flow import flow_of
from mpopf.models.problem import Problem

MOST_OPERATING_POINTS = 8
MOST_CONIC_BUS_PERIODS = 200_000  # that `centralized` is handed unasked


def solve_problem(problem: Problem, name: str, run: Run) -> Solution:
    if message := unreachable_charge(problem):
        return Solution("infeasible", message=message)
    free = name == AUTO and not (problem.case.study.names("model") or problem.approximate)
    if problem.model == "ac" or free:
        solution = _exact(problem, name, run)
    elif (solution := _convex(problem, name, run)).concave:
        # The study asks for the relaxation, which here lies below the equations that `ddp` holds.
        small = len(problem.feeder.buses) * problem.periods <= MOST_CONIC_BUS_PERIODS
        name = "centralized" if small else ADMM
        solution = replace(_convex(problem, name, run), method=name)
    return concluded(problem, solution, run)


def _schedule(problem: Problem, name: str, run: Run) -> Solution:
    method = method_named(name)
    solution = with_verdict(problem, method(problem, run), run)
    if solution.concave and problem.model != "ac":  # another solve follows
        return solution
    return without_waste(problem, solution, method, run, binaries=name == "centralized")


def _convex(problem: Problem, name: str, run: Run) -> Solution:
    """Solve again while what the model holds fixed still moves with the schedule."""
    if not operating_point.depends_on_state(problem):
        return _schedule(problem, name, run)
    held = first = operating_point.held_at(problem, Dispatch.idle(problem.case))
    for _ in range(MOST_OPERATING_POINTS):
        solution = _schedule(held, name, run)
        if solution.operation is None or problem.approximate or solution.concave:
            return solution
        if solution.status == "infeasible":  # perhaps only with the loads as they are held
            return elastic_solve(replace(problem, model="ac"), run)
        before, held = held, operating_point.held_at(problem, dispatch_of(problem, solution))
        if solution.status == "not_converged" or operating_point.settled(before, held):
            break
    if operating_point.is_relaxation(first) and operating_point.is_relaxation(held):
        return solution
    message = solution.message or (
        "Voltage-dependent loads, delta connections or the source's impedance are held at the "
        "schedule's own power flow, so optimality is not proven."
    )
    status = "feasible" if solution.status == "optimal" else solution.status
    return replace(solution, status=status, bound=None, message=message)


def _exact(problem: Problem, name: str, run: Run) -> Solution:
    """The relaxation first, where it is affordable: if it is exact, it proves its own optimum."""
    relaxation, bound = _relaxation(problem, name), None
    if relaxation and not _paid_to_lose(problem):
        relaxed = _convex(relaxation, name, run)
        if relaxed.status == "infeasible" or _is_power_flow(relaxation, relaxed):
            return relaxed
        if relaxed.status == "not_converged" and problem.model != "ac":
            return relaxed
        held = operating_point.depends_on_state(relaxation)
        bound = None if relaxed.concave and held else relaxed.bound
    problem = problem if problem.model == "ac" else replace(problem, model="ac")
    found = replace(_schedule(problem, AUTO if name in CONVEX_ONLY else name, run), model="ac")
    if found.status not in SUCCESS:
        return found
    bounds = [one for one in (bound, found.bound) if one is not None]
    return found.against(max(bounds, default=None), problem)


def _relaxation(problem: Problem, name: str) -> Problem | None:
    if problem.model != "ac":
        return problem
    if problem.feeder.width == 1:
        return replace(problem, model="socp")
    return replace(problem, model="sdp") if name in CONVEX_ONLY else None


def _paid_to_lose(problem: Problem) -> bool:
    """Whether the idle feeder ever meets a negative price. The relaxation would invent all the
    losses that its limits allow, and its bound would say nothing."""
    tariff, case = problem.tariff, problem.case
    if (tariff.sell + tariff.loss).min() >= 0:
        return False
    importing = case.load_power().real.sum(axis=0) > case.pv_output().real.sum(axis=0)
    return bool((np.where(importing, tariff.buy, tariff.sell) + tariff.loss).min() < 0)


def _is_power_flow(problem: Problem, solution: Solution) -> bool:
    """Whether the solution of a relaxation is also one of the exact equations."""
    if solution.operation is None or solution.status == "inexact" or solution.concave:
        return False
    if not (solution.operation.slack.any() or operating_point.depends_on_state(problem)):
        return True  # the compiled solvers hold every cone as an equality
    phasors = operating_point.power_flow(problem, dispatch_of(problem, solution))
    exact, model = flow_of(problem.feeder, phasors), solution.operation.flow
    reported = ~problem.feeder.buses.internal
    cost = problem.network_cost(exact).sum() - problem.network_cost(model).sum()
    errors = (
        abs(exact.v_limited - model.v_limited)[reported].max(),
        problem.relative(abs(cost), solution.cost),
    )
    worst = max(*errors, problem.violation_of(exact).amount)
    return bool(phasors.converged.all() and worst < problem.case.study.ac_tolerance / 2)


def dispatch_of(problem: Problem, solution: Solution) -> Dispatch:
    assert solution.operation
    return problem.inverters.dispatch(problem.case, solution.operation.power)
