"""Judge a schedule that a heuristic made: its cost in the whole model, and its gap."""

from dataclasses import replace

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.case.table import Array
from mpopf.methods.auto import auto
from mpopf.methods.periods import ProximalTerm, period_solver
from mpopf.methods.solution import Run, Solution
from mpopf.methods.status import Status
from mpopf.models.problem import Problem


def judge(problem: Problem, dispatch: Dispatch, run: Run) -> Solution:
    """The bound is the default method's, which the heuristic has not seen."""
    storage = problem.storage
    power: Array = problem.inverters.power(dispatch)[: len(storage.rating)].real
    networks = period_solver(replace(problem, pinned=dispatch), run)
    solved = networks.solve(ProximalTerm.within(power, power))
    if not np.isfinite(solved.violation).all():
        return Solution(Status.NOT_CONVERGED, message="The schedule has no power flow.")
    operation, soc_decrease = networks.operation(), problem.soc_decrease(power)
    cost = float(solved.cost.sum()) + storage.cost(power, soc_decrease)
    if solved.violation.max() > problem.settings.ac_tolerance:
        message = f"The schedule misses {problem.violation_of(operation.flow).description}."
        return Solution(Status.NOT_CONVERGED, operation, soc_decrease, cost, message=message)
    plain = problem.with_settings(
        max_iterations=None, rho=None, penalty="adaptive", stop="gap", tunes_admm=False
    )
    bound = None if not problem.model.convex else auto(plain, quiet(run)).bound
    return Solution(Status.FEASIBLE, operation, soc_decrease, cost).against(bound, problem)


def quiet(run: Run) -> Run:
    """For a solve inside another."""
    return Run(run.threads)
