"""The verdict on whether any schedule meets the limits.

It comes from the elastic solve of `ddp`. No other sign, such as a large multiplier, proves
anything. Until `concluded`, an `infeasible` solution holds the schedule of least violation.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.methods.certificate import FEASIBLE
from mpopf.methods.ddp.loop import ddp
from mpopf.methods.ddp.size import fits
from mpopf.methods.exclusive import without_waste
from mpopf.methods.remedies import explanation
from mpopf.methods.solution import SUCCESS, Run, Solution
from mpopf.models.operating_point import in_branch_flow, power_flow
from mpopf.models.periods import name_periods
from mpopf.models.problem import Problem

SOFT_HINT = "`limits: soft` returns the schedule of least violation."


def unreachable_charge(problem: Problem) -> str:
    names = problem.feeder.batteries.name[problem.storage.unreachable()]
    if not len(names):
        return ""
    more = f" (and {len(names) - 1} more)" if len(names) > 1 else ""
    return (
        f"Battery '{names[0]}'{more} cannot reach its terminal charge by the end of period "
        f"{problem.periods} within its power and charge limits."
    )


def _elastic(problem: Problem, run: Run) -> Solution:
    """Whatever the study's limit on iterations. Of several MPI ranks, the first does it alone."""
    if not fits(problem):
        return Solution("not_converged", message="The study is too large for an elastic solve.")
    found: Any = None
    if not (run.ranks and run.ranks.rank):
        model = "ac" if problem.semidefinite else problem.model
        found = ddp(replace(problem, model=model).with_study(max_iterations=None), Run(run.threads))
    return run.ranks.bcast(found) if run.ranks else found


def elastic_solve(problem: Problem, run: Run) -> Solution:
    """A schedule within the limits, or the one of least violation."""
    found = _unless_collapsed(problem, _elastic(problem, run), run)
    return replace(
        without_waste(problem, found, _elastic, run, binaries=False), model=problem.model
    )


def least_violation(problem: Problem, run: Run) -> Solution | None:
    """If it is shown that no schedule meets the limits."""
    found = _unless_collapsed(problem, _elastic(problem, run), run)
    return found if found.status == "infeasible" else None


def _unless_collapsed(problem: Problem, found: Solution, run: Run) -> Solution:
    """Without a power flow the elastic form has no solution either. The lossless model has one,
    and overstates what the feeder can carry."""
    if found.status != "not_converged" or problem.approximate:
        return found
    collapsed = ~power_flow(problem, Dispatch.idle(problem.case)).converged
    if not collapsed.any():
        return found
    message = f"No power flow carries the load in {name_periods(collapsed)}"
    lossless = replace(problem, model="lindistflow")
    if (linear := _elastic(lossless, run)).status == "infeasible" and linear.operation:
        missed = lossless.violation_of(linear.operation.flow)
        if missed.kind != "upper_voltage" and missed.kind != "export":  # which losses would relieve
            message += f". Even without losses, no schedule meets {missed.description}."
            return Solution("infeasible", message=message, method=found.method)
    return replace(found, message=f"{message} with idle batteries. {found.message}")


def with_verdict(problem: Problem, solution: Solution, run: Run) -> Solution:
    """For a method that ended without a schedule within the limits."""
    if solution.status == "infeasible" and not (solution.operation or solution.message):
        found = _unless_collapsed(problem, _elastic(problem, run), run)
        if found.status not in ("infeasible", *SUCCESS):  # the method's own certificate stands
            return replace(solution, message=f"No schedule meets the limits. {found.message}")
        return found.after(solution)
    if solution.status != "not_converged" or problem.case.study.max_iterations:
        return solution
    if solution.method == "ddp":
        return _unless_collapsed(problem, solution, run)
    if solution.operation and problem.violation_of(solution.operation.flow).amount <= FEASIBLE:
        return solution
    verdict = least_violation(problem, run)
    return verdict.after(solution) if verdict else solution


def concluded(problem: Problem, solution: Solution, run: Run) -> Solution:
    """Explain an infeasible study, and keep its schedule only if its limits are soft."""
    if solution.status != "infeasible" or solution.operation is None:
        return solution
    if problem.case.study.limits == "hard":
        message = f"{explanation(problem, solution.operation)} {SOFT_HINT}"
        return replace(
            solution, operation=None, drawn=None, cost=np.nan, message=message, method=""
        )
    exact = replace(problem, model="ac", exceeding=True)
    if not problem.approximate and in_branch_flow(problem) and not in_branch_flow(exact):
        # Beyond the voltage limits, loads may leave the band in which their power is constant.
        solution = elastic_solve(exact, run).after(solution)
    if solution.status != "infeasible" or solution.operation is None:
        return solution
    message = f"{solution.message} {explanation(problem, solution.operation)}".strip()
    return replace(solution, status="least_violation", message=message)
