"""What the AC check means for a solution's status."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.case.feeder import BASE_KVA
from mpopf.methods.finding import Finding
from mpopf.methods.risk import with_risk_cost
from mpopf.methods.solution import Solution
from mpopf.models.operating_point import power_flow
from mpopf.models.power_flow import flow_of
from mpopf.models.problem import Problem
from mpopf.results.ac_check import AcCheck, ac_check
from mpopf.results.replay import Replay
from mpopf.results.status import AS_ASKED, BEYOND_LIMITS, Status, status_of


def checked(
    problem: Problem, solution: Solution, dispatch: Dispatch, found: Replay
) -> tuple[Solution, dict[str, Any]]:
    """The solution as it may be reported, and the summary's `ac_check`."""
    assert solution.operation
    check = ac_check(problem, solution.operation.flow, solution.cost, found)
    no_dearer = problem.relative(check.cost - solution.cost, solution.cost) <= check.tolerance
    exchangeable = not (problem.approximate or solution.has_own_terms)
    if exchangeable and not check.passed and check.within_limits and no_dearer:
        # Losses that cost nothing leave the cones slack. The exact flow is then just as optimal.
        exact = _with_exact_flow(problem, solution, dispatch)
        assert exact.operation
        if (again := ac_check(problem, exact.operation.flow, exact.cost, found)).passed:
            solution, check = exact, again
    judged = _judged(problem, solution, check)
    if judged.finding is Finding.INEXACT is not solution.finding:
        judged = replace(judged, message=judged.message + _advice(problem, dispatch, found))
    return judged, _figures(problem, solution, dispatch, found, check)


def _advice(problem: Problem, dispatch: Dispatch, found: Replay) -> str:
    """Model `ac` helps only where our own exact power flow is the tool's."""
    phasors = power_flow(problem, dispatch)
    solved = phasors.converged & np.isfinite(found.loss_kw)
    flow = flow_of(problem.feeder, phasors)
    if (ac_check(problem, flow, 0.0, found).rejected & solved).any():
        return (
            f" Our exact power flow differs from {found.tool}'s too, so no other model helps; see "
            "the notes and `mpopf inspect`."
        )
    return "" if not problem.model.convex else " Model `ac` solves the exact equations."


def _with_exact_flow(problem: Problem, solution: Solution, dispatch: Dispatch) -> Solution:
    assert solution.operation
    flow, model = flow_of(problem.feeder, power_flow(problem, dispatch)), solution.operation
    cost = solution.cost + (problem.network_cost(flow) - problem.network_cost(model.flow)).sum()
    operation = replace(model, flow=flow, slack=0 * model.slack)
    exact = with_risk_cost(problem, replace(solution, operation=operation, cost=cost))
    return replace(exact, bound=None if exact.bound is None else min(exact.bound, exact.cost))


def _judged(problem: Problem, solution: Solution, check: AcCheck) -> Solution:
    status = status_of(problem, solution)
    confirmed = check.agrees if status in BEYOND_LIMITS else check.passed
    if status in AS_ASKED and not (confirmed or problem.approximate):
        return replace(solution, finding=Finding.INEXACT, message=check.reason)
    if problem.approximate and not (check.within_limits or solution.message):
        missed = check.violation.description
        outcome = f"misses {missed}" if np.isfinite(check.cost) else "does not converge"
        message = f"Model {problem.model} is an approximation: the AC power flow {outcome}."
        return replace(solution, message=message)
    if status == Status.FEASIBLE and not solution.message:
        return replace(solution, message=_why_unproven(problem, solution.gap(problem)))
    return solution


def _why_unproven(problem: Problem, gap: float | None) -> str:
    if gap is not None:
        return f"The best lower bound leaves a gap of {gap:.2g}, so optimality is not proven."
    if problem.model.convex:
        return "The method gave no lower bound, so optimality is not proven."
    return (
        "The exact equations are not convex and no relaxation bounds them here, so this is a local "
        "optimum. Another method may find another."
    )


def _figures(
    problem: Problem, solution: Solution, dispatch: Dispatch, found: Replay, check: AcCheck
) -> dict[str, Any]:
    assert solution.operation and solution.soc_decrease is not None
    both = problem.storage.simultaneous(dispatch.batteries.real / BASE_KVA, solution.soc_decrease)
    return {
        "tool": found.tool,
        "passed": check.passed,
        "max_voltage_error_pu": check.voltage_error.max(),
        "max_violation_pu": check.violation.amount + 0 * check.cost,
        "objective": check.cost * problem.tariff.scale,
        "worst_violation": check.violation.description,
        "cone_gap": solution.operation.slack.max(),
        "simultaneous_kw": BASE_KVA * both.max(initial=0),
    }
