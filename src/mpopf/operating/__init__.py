"""Operation over many solves: taps and capacitors that move, and a receding horizon."""

from dataclasses import replace

from mpopf.methods.infeasibility import concluded
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem
from mpopf.operating.controls import with_controls
from mpopf.operating.receding import receding
from mpopf.operating.soc_band import with_return_to_band

__all__ = ["operate"]


def operate(problem: Problem, method: str, run: Run) -> tuple[Problem, Solution]:
    """Returns the problem too, with the positions that the solution belongs to."""
    run = replace(run, work=[])
    solve = receding if problem.case.study.horizon.receding else with_controls
    problem, solution = with_return_to_band(problem, lambda one: solve(one, method, run))
    return problem, concluded(problem, solution, run).with_work(run.work)
