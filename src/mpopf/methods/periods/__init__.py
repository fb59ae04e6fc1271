"""Solvers of every period's network, given a cost on each battery's power."""

from mpopf.methods.periods.base import Answer, PeriodSolver, Pull
from mpopf.methods.periods.conic import ConicPeriods
from mpopf.methods.periods.distributed import DistributedPeriods
from mpopf.methods.periods.multiphase import MultiphasePeriods
from mpopf.methods.periods.single_phase import SinglePhasePeriods
from mpopf.methods.solution import Run
from mpopf.models.problem import Problem

__all__ = ["Answer", "PeriodSolver", "Pull", "period_solver"]


def period_solver(problem: Problem, run: Run) -> PeriodSolver:
    if run.ranks is not None:
        return DistributedPeriods(problem, run.ranks, lambda part: _local(part, run.threads))
    return _local(problem, run.threads)


def _local(problem: Problem, threads: int) -> PeriodSolver:
    if problem.model == "ac":
        return MultiphasePeriods(problem, threads)
    if problem.feeder.width == 1 and problem.case.study.subproblem_solver == "compiled":
        return SinglePhasePeriods(problem, threads)
    return ConicPeriods(problem, threads)
