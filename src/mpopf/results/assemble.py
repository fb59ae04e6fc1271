"""Check a solution and put it in the users' terms."""

import platform
from dataclasses import replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.case.feeder import BASE_KVA
from mpopf.methods.solution import SUCCESS, Solution
from mpopf.methods.solve import dispatch_of
from mpopf.models.operating_point import power_flow
from mpopf.models.power_flow import flow_of
from mpopf.models.problem import Problem
from mpopf.results.ac_check import ac_check, replay
from mpopf.results.result import Result
from mpopf.results.storage import FORMAT_VERSION
from mpopf.results.tables import tables_of

_PACKAGES = (
    *("mpopf", "numpy", "scipy", "numba", "pandas", "cvxpy", "clarabel", "scs"),
    *("pandapower", "OpenDSSDirect.py"),
)


def assemble(problem: Problem, solution: Solution, method: str, timing: dict[str, Any]) -> Result:
    case, scale = problem.case, problem.tariff.scale
    dispatch = dispatch_of(problem, solution) if solution.operation else None
    figures = dict.fromkeys(
        ("tool", "passed", "max_voltage_error_pu", "max_violation_pu", "objective")
    )
    if dispatch:
        solution, figures = _checked(problem, solution, dispatch)
    cost, bound = solution.cost, solution.bound
    summary = {
        "format_version": FORMAT_VERSION,
        "status": solution.status,
        "message": solution.message,
        "method": method,
        "objective": cost * scale,
        "lower_bound": None if bound is None else bound * scale,
        "gap": None if bound is None else problem.relative(cost - bound, cost),
        "iterations": solution.iterations,
        **timing,
        "ac_check": figures,
        "details": solution.details,
        "feeder": case.feeder.name,
        "periods": problem.periods,
        "step_hours": case.profiles.step_hours,
        "notes": [*case.feeder.notes, *case.profiles.notes],
        "study": case.study.model_dump(mode="json"),
        "input_hashes": dict(case.hashes),
        "versions": _versions(),
    }
    return Result(_plain(summary), tables_of(problem, solution, dispatch), case)


def _checked(
    problem: Problem, solution: Solution, dispatch: Dispatch
) -> tuple[Solution, dict[str, Any]]:
    assert solution.operation and solution.drawn is not None
    found, operation = replay(problem.case, dispatch), solution.operation
    check = ac_check(problem, operation.flow, solution.cost, found)
    no_dearer = problem.relative(check.cost - solution.cost, solution.cost) <= check.tolerance
    if not (check.passed or problem.approximate) and check.within_limits and no_dearer:
        # Losses that cost nothing leave the cones slack. The exact flow is then just as optimal.
        flow = flow_of(problem.feeder, power_flow(problem, dispatch))
        cost = (
            solution.cost
            + (problem.network_cost(flow) - problem.network_cost(operation.flow)).sum()
        )
        restored = ac_check(problem, flow, cost, found)
        if restored.passed:
            bound = solution.bound if solution.bound is None else min(solution.bound, cost)
            operation, check = replace(operation, flow=flow, slack=0 * operation.slack), restored
            solution = replace(solution, operation=operation, cost=cost, bound=bound)
    if solution.status in SUCCESS and not (check.passed or problem.approximate):
        advice = "" if problem.model == "ac" else " Model `ac` solves the exact equations."
        solution = replace(solution, status="inexact", message=check.reason + advice)
    elif problem.approximate and not (check.within_limits or solution.message):
        missed = check.violation.description
        outcome = f"misses {missed}" if np.isfinite(check.cost) else "does not converge"
        message = f"Model {problem.model} is an approximation: the AC power flow {outcome}."
        solution = replace(solution, message=message)
    assert solution.drawn is not None
    both = problem.storage.simultaneous(dispatch.batteries.real / BASE_KVA, solution.drawn)
    return solution, {
        "tool": found.tool,
        "passed": check.passed,
        "max_voltage_error_pu": check.voltage_error.max(),
        "max_violation_pu": check.violation.amount + 0 * check.cost,
        "objective": check.cost * problem.tariff.scale,
        "worst_violation": check.violation.description,
        "cone_gap": operation.slack.max(),
        "simultaneous_kw": BASE_KVA * both.max(initial=0),
    }


@cache
def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found


def _plain(value: Any) -> Any:
    """As JSON holds it: no NumPy types, and null for what is not a finite number."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not np.isfinite(value) else value
