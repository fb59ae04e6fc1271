"""The verdict on whether any schedule meets the limits.

It comes from the elastic solve of `ddp`. No other sign, such as a large multiplier, proves
anything. Until `concluded`, an `infeasible` solution holds the schedule of least violation.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.case.feeder import BATTERY
from mpopf.case.model import Model
from mpopf.methods.certificate import FEASIBLE
from mpopf.methods.complementarity import repair_complementarity
from mpopf.methods.ddp.loop import ddp
from mpopf.methods.finding import Finding
from mpopf.methods.memory import fits
from mpopf.methods.remedies import explanation
from mpopf.methods.solution import Run, Solution
from mpopf.models.operating_point import in_branch_flow, power_flow
from mpopf.models.period_names import name_periods
from mpopf.models.problem import Problem

SOFT_HINT = "`limits: soft` returns the schedule of least violation."


def unreachable_soc(problem: Problem) -> str:
    """Names a device that cannot keep to its own limits, whatever the network does."""
    storage, initial = problem.storage, problem.storage.initial[:, None]
    if (storage.retention == 1).all() and (
        (storage.low <= initial) & (initial <= storage.high)
    ).all():
        return ""  # all may stay idle
    lowest, highest = storage.reachable()
    stuck = lowest > highest + 1e-9 * storage.rating[:, None]
    if not len(devices := np.flatnonzero(stuck.any(axis=1))):
        return ""
    name, period = problem.feeder.batteries.name[devices[0]], stuck[devices[0]].argmax() + 1
    more = f" (and {len(devices) - 1} more)" if len(devices) > 1 else ""
    if problem.feeder.batteries.kind[devices[0]] != BATTERY:
        return f"The store of '{name}'{more} runs out by period {period}; raise its kw or kwh."
    goal = "reach its terminal charge" if period == problem.periods else "keep its lowest charge"
    return (
        f"Battery '{name}'{more} cannot {goal} by the end of period {period} within its power and "
        "charge limits."
    )


def _elastic(problem: Problem, run: Run) -> Solution:
    """Whatever the study's limit on iterations. Of several MPI ranks, the first does it alone."""
    if not fits(problem.case, problem.model, "ddp"):
        return Solution(message="The study is too large for an elastic solve.")
    found: Any = None
    if not (run.ranks and run.ranks.rank):
        model = Model.AC if problem.semidefinite else problem.model
        own = replace(problem, model=model).with_settings(max_iterations=None)
        found = ddp(own, Run(run.threads))
    return run.ranks.bcast(found) if run.ranks else found


def elastic_solve(problem: Problem, run: Run) -> Solution:
    """A schedule within the limits, or the one of least violation."""
    found = _unless_collapsed(problem, run.counted(_elastic(problem, run)), run)
    return replace(
        repair_complementarity(problem, found, _elastic, run, binaries=False), model=problem.model
    )


def least_violation(problem: Problem, run: Run) -> Solution | None:
    """If it is shown that no schedule meets the limits."""
    found = _unless_collapsed(problem, run.counted(_elastic(problem, run)), run)
    return found if found.infeasible else None


def _unless_collapsed(problem: Problem, found: Solution, run: Run) -> Solution:
    """Without a power flow the elastic form has no solution either. The lossless model has one,
    and overstates what the feeder can carry."""
    if not found.stopped or problem.approximate:
        return found
    collapsed = ~power_flow(problem, Dispatch.idle(problem.case)).converged
    if not collapsed.any():
        return found
    message = f"No power flow carries the load in {name_periods(collapsed)}"
    if problem.feeder.meshed:  # which that model cannot hold
        return replace(found, message=f"{message} with idle batteries. {found.message}")
    lossless = replace(problem, model=Model.LINDISTFLOW)
    if (linear := run.counted(_elastic(lossless, run))).infeasible and linear.operation:
        missed = lossless.violation_of(linear.operation.flow)
        if missed.kind not in (
            "upper_voltage",
            "export",
            "var_export",
        ):  # which losses would relieve
            message += f". Even without losses, no schedule meets {missed.description}."
            return Solution(Finding.INFEASIBILITY, message=message, method=found.method)
    return replace(found, message=f"{message} with idle batteries. {found.message}")


def with_verdict(problem: Problem, solution: Solution, run: Run) -> Solution:
    """For a method that ended without a schedule within the limits."""
    if solution.infeasible and not (solution.operation or solution.message):
        found = _unless_collapsed(problem, run.counted(_elastic(problem, run)), run)
        if not (found.infeasible or found.met):  # the method's own certificate stands
            return replace(solution, message=f"No schedule meets the limits. {found.message}")
        return found
    if not solution.stopped or problem.settings.max_iterations:
        return solution
    if solution.method == "ddp":
        return _unless_collapsed(problem, solution, run)
    if solution.operation and problem.violation_of(solution.operation.flow).amount <= FEASIBLE:
        return solution
    verdict = least_violation(problem, run)
    return verdict or solution


def concluded(problem: Problem, solution: Solution, run: Run) -> Solution:
    """Explain an infeasible study, and keep its schedule only if its limits are soft."""
    if not solution.infeasible or solution.operation is None:
        return solution
    if not problem.settings.soft:
        message = f"{explanation(problem, solution.operation)} {SOFT_HINT}"
        return replace(
            solution, operation=None, soc_decrease=None, cost=np.nan, message=message, method=""
        )
    exact = replace(problem, model=Model.AC, exceeding=True)
    if not problem.approximate and in_branch_flow(problem) and not in_branch_flow(exact):
        # Beyond the voltage limits, loads may leave the band in which their power is constant.
        solution = elastic_solve(exact, run)
    if not solution.infeasible or solution.operation is None:
        return solution
    message = f"{solution.message} {explanation(problem, solution.operation)}".strip()
    return replace(solution, message=message)
