"""Judge a schedule that a heuristic made: its cost in the whole model, and its gap."""

from dataclasses import replace

from mpopf.case.case import Dispatch
from mpopf.methods.auto import auto
from mpopf.methods.evaluation import evaluated
from mpopf.methods.finding import Finding
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem


def judge(problem: Problem, dispatch: Dispatch, run: Run) -> Solution:
    """The bound is the default method's, which the heuristic has not seen."""
    found = evaluated(problem, dispatch, threads=run.threads, in_model=True)
    if not found.operation:
        return found
    missed = problem.violation_of(found.operation.flow)
    if missed.amount > problem.settings.ac_tolerance:
        message = f"The schedule misses {missed.description}."
        return replace(found, finding=Finding.NOTHING, violation=0.0, message=message)
    plain = problem.with_settings(
        max_iterations=None, rho=None, penalty="adaptive", stop="gap", tunes_admm=False
    )
    bound = None if not problem.model.convex else auto(plain, quiet(run)).bound
    return replace(found, violation=0.0).against(bound, problem)


def quiet(run: Run) -> Run:
    """For a solve inside another."""
    return Run(run.threads)
