"""The whole horizon as one CVXPY problem."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from mpopf.case.errors import InputError, nearest
from mpopf.case.table import Array
from mpopf.methods.periods.conic import CLARABEL_ATTEMPTS
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem
from mpopf.models.program import Program

MIXED_INTEGER_SOLVER = "SCIP"
MIXED_INTEGER_SECONDS = 60


def centralized(problem: Problem, run: Run, exclusive: bool = False) -> Solution:
    """`exclusive` adds the binaries that forbid charging while discharging."""
    program, storage = Program(problem), problem.storage
    x = cp.Variable(program.cost.shape)
    balance = program.equal @ x == program.value
    constraints = [balance, *_network_constraints(program, x)]
    cost = cp.vec(x, "F") @ program.cost.ravel("F")
    drawn = cp.Constant(storage.low)
    if len(storage.rating):
        drawn, battery_cost = _batteries(problem, x[program.batteries], constraints, exclusive)
        cost += battery_cost / program.unit
    whole = cp.Problem(cp.Minimize(cost), constraints)
    duality_gap = _solve(whole, problem, run, exclusive)
    if isinstance(duality_gap, Solution):
        return duality_gap
    duals = 0 * program.value if exclusive else -balance.dual_value
    operation = program.operation(x.value, duals)
    stats = whole.solver_stats
    value = float(whole.value) * program.unit
    details = {
        "solver_seconds": stats.solve_time,
        "variables": sum(variable.size for variable in whole.variables()),
    }
    return Solution(
        "optimal",
        operation,
        storage.rating[:, None] * drawn.value,
        value,
        value - duality_gap * program.unit,
        iterations=stats.num_iters or 0,
        details=details,
    )


def _network_constraints(program: Program, x: cp.Variable) -> list[cp.Constraint]:
    matrix, bound, _ = program.inequalities()
    constraints = [matrix @ x <= bound] if len(bound) else []
    if program.discs.shape[0]:
        parts = [cp.vec(part @ x, "F") for part in (program.discs.real, program.discs.imag)]
        constraints.append(cp.SOC(np.ones(parts[0].size), cp.vstack(parts)))
    for size in program.equations.blocks:
        rows = program.cones(size)
        if size == 2:
            head, *tail = (cp.vec(rows[place::4] @ x, "F") for place in range(4))
            constraints.append(cp.SOC(head, cp.vstack(tail)))
        else:
            constraints.append(cp.PSD(cp.reshape((rows @ x).T, (-1, 2 * size, 2 * size), "C")))
    return constraints


def _batteries(
    problem: Problem, power: Any, constraints: list[cp.Constraint], exclusive: bool
) -> tuple[Any, Any]:
    """What leaves the store, and the cost. Like `power`, all here is over the rating."""
    storage = problem.storage
    rating = storage.rating[:, None]
    most_in, most_out = storage.charge_max / rating, storage.discharge_max / rating
    drawn = power
    if storage.lossy.any():
        charging = cp.Variable(power.shape, nonneg=True)
        discharging = power + charging
        drawn = cp.multiply(1 / storage.discharge_efficiency[:, None], discharging)
        drawn -= cp.multiply(storage.charge_efficiency[:, None], charging)
        if exclusive:
            charges = cp.Variable(power.shape, boolean=True)
            most_in, most_out = cp.multiply(most_in, charges), cp.multiply(most_out, 1 - charges)
        constraints += [charging <= most_in, discharging >= 0, discharging <= most_out]
    charge = cp.Variable(power.shape)
    before = storage.initial[:, None] / rating
    if problem.periods > 1:
        before = cp.hstack([before, charge[:, :-1]])
    constraints += [
        charge == before - drawn,
        charge >= storage.low / rating,
        charge <= storage.high / rating,
    ]
    cost = storage.cycling * cp.sum(cp.multiply(rating, drawn - power))
    if storage.wear:
        cost += storage.wear * cp.sum(cp.multiply(rating**2, cp.square(power)))
    if storage.terminal_weight:
        miss = charge[:, -1] - storage.target / storage.rating
        cost += storage.terminal_weight * storage.rating**2 @ cp.square(miss)
    return drawn, cost


def _solve(whole: cp.Problem, problem: Problem, run: Run, exclusive: bool) -> Solution | float:
    """The solver's duality gap, or why there is no solution."""
    study = problem.case.study
    solver = MIXED_INTEGER_SOLVER if exclusive else study.solver.upper()
    if solver not in ("CLARABEL", *cp.installed_solvers()):
        known = [name.lower() for name in cp.installed_solvers()]
        raise InputError(f"solver '{study.solver}' is not installed{nearest(study.solver, known)}")
    choices: dict[str, dict[str, Any]] = {
        "CLARABEL": {"max_threads": run.threads, "max_iter": study.max_iterations or 200},
        "SCS": {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iters": study.max_iterations or 100_000},
        "SCIP": {
            "scip_params": {"limits/time": MIXED_INTEGER_SECONDS, "limits/gap": study.gap / 10}
        },
    }
    options = choices.get(solver, {})
    for attempt in CLARABEL_ATTEMPTS if solver == "CLARABEL" else [{}]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the status and the AC check say what these would
                data, chain, inverse = whole.get_problem_data(solver, solver_opts=options | attempt)
                raw = chain.solve_via_data(whole, data, solver_opts=options | attempt)
                whole.unpack_results(raw, chain, inverse)
            break
        except cp.SolverError as error:
            if "cannot solve this problem" in str(error):
                raise InputError(f"solver '{study.solver}' cannot solve {problem.model}") from None
    else:
        return Solution("not_converged", message=f"The solver {solver.lower()} failed.")
    iterations = whole.solver_stats.num_iters or 0
    limit = options.get("max_iter") or options.get("max_iters") or np.inf
    if whole.status.startswith("infeasible"):
        return Solution("infeasible", iterations=iterations)
    if not _has_solution(whole.status, whole.value) or iterations >= limit:
        message = (
            f"The solver {solver.lower()} stopped after {iterations} iterations ({whole.status})."
        )
        return Solution("not_converged", message=message, iterations=iterations)
    return abs(_duality_gap(solver, raw))


def _duality_gap(solver: str, raw: Any) -> float:
    if solver == "CLARABEL":
        return raw.obj_val - raw.obj_val_dual
    if solver == "SCS":
        return raw["info"]["pobj"] - raw["info"]["dobj"]
    return raw["model"].getPrimalbound() - raw["model"].getDualbound() if solver == "SCIP" else 0.0


def _has_solution(status: str, value: Array | float | None) -> bool:
    return status.startswith("optimal") and value is not None and bool(np.isfinite(value))
