"""Hand a CVXPY problem to the study's solver, and read what that proved."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from mpopf.case.errors import InputError, nearest
from mpopf.guest import no_library_warnings
from mpopf.methods.finding import Finding
from mpopf.methods.periods.conic import CLARABEL_ATTEMPTS
from mpopf.models.problem import Problem
from mpopf.models.settings import Settings

MIXED_INTEGER_SOLVER = "SCIP"
MIXED_INTEGER_SECONDS = 60


class Outcome(NamedTuple):
    finding: Finding
    iterations: int = 0
    message: str = ""
    duality_gap: float | None = None  # if the solver has proven one


def run_solver(whole: cp.Problem, problem: Problem, threads: int) -> Outcome:
    """If it has found a schedule, `whole` holds it."""
    settings = problem.settings
    solver = MIXED_INTEGER_SOLVER if whole.is_mixed_integer() else settings.solver.upper()
    if solver not in ("CLARABEL", *cp.installed_solvers()):
        known = [name.lower() for name in cp.installed_solvers()]
        raise InputError(
            f"solver '{settings.solver}' is not installed{nearest(settings.solver, known)}"
        )
    options = _options(solver, settings, threads)
    for attempt in CLARABEL_ATTEMPTS if solver == "CLARABEL" else [{}]:
        try:
            raw = _solve(whole, solver, options | attempt)
        except cp.SolverError as error:
            if "cannot solve this problem" in str(error):
                raise InputError(
                    f"solver '{settings.solver}' cannot solve {problem.model}"
                ) from None
        else:
            return _outcome(whole, solver, options, raw)
    return Outcome(Finding.NOTHING, message=f"The solver {solver.lower()} failed.")


def _options(solver: str, settings: Settings, threads: int) -> dict[str, Any]:
    choices: dict[str, dict[str, Any]] = {
        "CLARABEL": {"max_threads": threads, "max_iter": settings.max_iterations or 200},
        "SCS": {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iters": settings.max_iterations or 100_000},
        "SCIP": {
            "scip_params": {"limits/time": MIXED_INTEGER_SECONDS, "limits/gap": settings.gap / 10}
        },
    }
    return choices.get(solver, {})


def _solve(whole: cp.Problem, solver: str, options: dict[str, Any]) -> Any:
    """In steps, because only the solver's own result holds its dual objective."""
    with no_library_warnings:
        data, chain, inverse = whole.get_problem_data(solver, solver_opts=dict(options))
        raw = chain.solve_via_data(whole, data, solver_opts=dict(options))
        whole.unpack_results(raw, chain, inverse)
    return raw


def _outcome(whole: cp.Problem, solver: str, options: dict[str, Any], raw: Any) -> Outcome:
    iterations, status = whole.solver_stats.num_iters or 0, whole.status
    if status == "infeasible":  # and not `infeasible_inaccurate`, which proves nothing
        return Outcome(Finding.INFEASIBILITY, iterations)
    solved = status.startswith("optimal") and whole.value is not None and np.isfinite(whole.value)
    if not solved or iterations >= options.get("max_iter", options.get("max_iters", np.inf)):
        message = f"The solver {solver.lower()} stopped after {iterations} iterations ({status})."
        return Outcome(Finding.NOTHING, iterations, message)
    return Outcome(Finding.SCHEDULE, iterations, duality_gap=_duality_gap(solver, status, raw))


def _duality_gap(solver: str, status: str, raw: Any) -> float | None:
    """A dual objective is a bound only if the duals are feasible, so not at an inaccurate end."""
    if solver == "SCIP":  # whose bound holds whenever it stops
        return abs(raw["model"].getPrimalbound() - raw["model"].getDualbound())
    if status != "optimal":
        return None
    if solver == "CLARABEL":
        return abs(raw.obj_val - raw.obj_val_dual)
    return abs(raw["info"]["pobj"] - raw["info"]["dobj"]) if solver == "SCS" else None
