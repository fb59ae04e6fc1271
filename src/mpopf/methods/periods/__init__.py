"""Solvers of every period's network, given a cost on each battery's power."""

from mpopf.methods.periods.base import Effort, PeriodSolver, ProximalTerm, SubproblemSolution
from mpopf.methods.periods.compiled import CompiledPeriods
from mpopf.methods.periods.conic import conic_periods
from mpopf.methods.periods.distributed import DistributedPeriods
from mpopf.methods.periods.multiphase import MultiphaseNetwork
from mpopf.methods.periods.network import Network
from mpopf.methods.periods.single_phase import SinglePhaseNetwork, SinglePhasePeriods
from mpopf.methods.solution import Run
from mpopf.models.operating_point import in_branch_flow
from mpopf.models.problem import Problem

__all__ = [
    "Effort",
    "PeriodSolver",
    "ProximalTerm",
    "SubproblemSolution",
    "network_of",
    "period_solver",
]


def network_of(problem: Problem, threads: int, coupled: bool = False) -> Network:
    assert not problem.semidefinite
    kind = SinglePhaseNetwork if in_branch_flow(problem) else MultiphaseNetwork
    return kind(problem, threads, coupled)


def period_solver(problem: Problem, run: Run) -> PeriodSolver:
    if run.ranks is not None:
        return DistributedPeriods(problem, run.ranks, lambda part: _local(part, run.threads))
    return _local(problem, run.threads)


def _local(problem: Problem, threads: int) -> PeriodSolver:
    if problem.model.convex:
        if problem.semidefinite or problem.settings.subproblem_solver == "clarabel":
            return conic_periods(problem, threads)
        if problem.feeder.phase_count == 1:
            return SinglePhasePeriods(problem, threads)
    return CompiledPeriods(network_of(problem, threads))
