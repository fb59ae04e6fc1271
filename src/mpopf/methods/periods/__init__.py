"""Solvers of every period's network, given a cost on each battery's power."""

from mpopf.methods.periods.base import Answer, PeriodSolver, Pull
from mpopf.methods.solution import Run
from mpopf.models.problem import Problem

__all__ = ["Answer", "PeriodSolver", "Pull", "period_solver"]


def period_solver(problem: Problem, run: Run) -> PeriodSolver:
    if run.ranks is not None:
        from mpopf.methods.periods.distributed import DistributedPeriods

        return DistributedPeriods(problem, run.ranks, lambda part: _local(part, run.threads))
    return _local(problem, run.threads)


def _local(problem: Problem, threads: int) -> PeriodSolver:
    if problem.model == "ac":
        from mpopf.methods.periods.multiphase import MultiphasePeriods

        return MultiphasePeriods(problem, threads)
    if problem.feeder.width == 1 and problem.case.study.subproblem_solver == "compiled":
        from mpopf.methods.periods.single_phase import SinglePhasePeriods

        return SinglePhasePeriods(problem, threads)
    from mpopf.methods.periods.conic import ConicPeriods

    return ConicPeriods(problem, threads)
