"""General solvers at our accuracy: the loosest tolerance that keeps their cost within 1e-4."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from mpopf.case.case import Case
from mpopf.methods.solution import Run
from mpopf.methods.solve import solve_problem
from mpopf.models.problem import Problem

SAME_COST = 1e-4  # relative
TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
TOLERANCE_KEYS = {
    "clarabel": ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
    "qoco": ("abstol", "reltol"),
}


class Timed(NamedTuple):
    seconds: float  # the solver's own, without building the model
    objective: float  # NaN if it gave up
    name: str


def loosest(solve: Callable[[float], Timed], optimum: float, rival: float = math.inf) -> Timed:
    """Its objective is NaN if no tolerance is accurate enough within the `rival` seconds."""
    for tolerance in TOLERANCES:
        run = solve(tolerance)
        if abs(run.objective - optimum) <= SAME_COST * abs(optimum):
            return run
        if rival < run.seconds < math.inf:
            break
    return run._replace(objective=math.nan)


def loosest_ipopt(solve: Callable[[float], Any], optimum: float) -> Timed:
    """`solve` takes a tolerance, and returns an `Optimum` of ipopt_peer.py."""

    def timed(tolerance: float) -> Timed:
        found = solve(tolerance)
        objective = found.objective if found.solved else math.nan
        return Timed(found.seconds, objective, f"ipopt at {tolerance:.0e}")

    return loosest(timed, optimum)


def precise_optimum(problem: Problem) -> float:
    """What the peers are judged by: ours, to a hundredth of their allowance."""
    precise = solve_problem(problem.with_settings(gap=SAME_COST / 100), "ddp", Run(2))
    return precise.cost * problem.tariff.scale


def conic_solver(problem: Problem, solver: str) -> Callable[[float], Timed]:
    """It solves the relaxation of the whole horizon to a tolerance."""
    import cvxpy as cp

    from mpopf.methods.centralized.whole_horizon import WholeHorizon

    horizon = WholeHorizon(problem)
    whole = cp.Problem(cp.Minimize(horizon.cost), horizon.constraints)
    threads = {"max_threads": 2} if solver == "clarabel" else {}

    def solve(tolerance: float) -> Timed:
        options = dict.fromkeys(TOLERANCE_KEYS[solver], tolerance) | threads
        name = f"{solver} at {tolerance:.0e}"
        try:
            cost = whole.solve(solver.upper(), warm_start=False, **options)
        except cp.SolverError:
            return Timed(math.inf, math.nan, name)
        seconds = whole.solver_stats.solve_time + (whole.solver_stats.setup_time or 0)
        return Timed(seconds, float(cost) * horizon.unit * problem.tariff.scale, name)

    return solve


def fastest_conic(
    case: Case,
    problem: Problem | None = None,
    optimum: float | None = None,
    solvers: Iterable[str] = ("clarabel",),
) -> Timed:
    """`problem` replaces that of the case, as a plan's does. Name the likely winner first."""
    problem = problem or Problem.of(case)
    optimum = precise_optimum(problem) if optimum is None else optimum
    best = Timed(math.inf, math.nan, "none")
    for solver in solvers:
        run = loosest(conic_solver(problem, solver), optimum, best.seconds)
        best = best if math.isnan(run.objective) else min(best, run)
    return best
