"""The whole horizon as one CVXPY problem."""

from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from mpopf.case.table import Array
from mpopf.methods.centralized.cvxpy_solvers import run_solver
from mpopf.methods.certificate import lower_bound
from mpopf.methods.periods import period_solver
from mpopf.methods.periods.base import in_order
from mpopf.methods.solution import Run, Solution
from mpopf.methods.status import Status
from mpopf.models.problem import Operation, Problem
from mpopf.models.program import Program


class _Part(NamedTuple):
    """The periods that share a network."""

    program: Program
    x: cp.Variable
    balance: Any

    @classmethod
    def of(cls, program: Program) -> "_Part":
        x = cp.Variable(program.cost.shape)
        return cls(program, x, program.equal @ x == program.value)


def centralized(problem: Problem, run: Run, exclusive: bool = False) -> Solution:
    """`exclusive` adds the binaries that forbid charging while discharging."""
    storage, tariff = problem.storage, problem.tariff
    parts = [_Part.of(Program(variant)) for _, variant in problem.variants()]
    unit = parts[0].program.unit
    constraints = [
        one for part in parts for one in (part.balance, *_network_constraints(*part[:2]))
    ]
    cost = sum(cp.vec(x, "F") @ program.cost.ravel("F") for program, x, _ in parts)
    if tariff.demand_charge and not tariff.peak_price:
        above = cp.Variable((len(problem.source), 1), nonneg=True)  # the peak that is not yet paid
        constraints += [
            (program.imported @ x - np.reshape(tariff.paid_peak, (-1, 1))) / unit <= above
            for program, x, _ in parts
        ]
        cost += tariff.demand_charge * cp.sum(above)
    soc_decrease = cp.Constant(storage.low)
    if len(storage.rating):
        power: cp.Expression = cp.hstack([x[program.batteries] for program, x, _ in parts])
        power = power[:, np.argsort(np.concatenate(problem.alike))] if parts[1:] else power
        soc_decrease, battery_cost = _batteries(problem, power, constraints, exclusive)
        cost += (battery_cost + storage.base_cost) / unit
    whole = cp.Problem(cp.Minimize(cost), constraints)
    found = run_solver(whole, problem, run.threads)
    if found.status != Status.OPTIMAL:
        return Solution(found.status, message=found.message, iterations=found.iterations)
    duals = [0 * part.program.value if exclusive else -part.balance.dual_value for part in parts]
    operations = [
        program.operation(x.value, own) for (program, x, _), own in zip(parts, duals, strict=True)
    ]
    operation = in_order(problem.alike, operations)
    value = float(whole.value) * unit
    details = {
        "solver_seconds": whole.solver_stats.solve_time,
        "variables": sum(variable.size for variable in whole.variables()),
    }
    soc_decrease = storage.rating[:, None] * soc_decrease.value
    solution = Solution(
        Status.OPTIMAL, operation, soc_decrease, value, iterations=found.iterations, details=details
    )
    if found.duality_gap is not None:
        bound = value - found.duality_gap * unit
    else:
        bound = _bound_from_duals(problem, parts, operation, duals, run)
        missed = max(np.max(one.violation(), initial=0) for one in constraints)
        study = problem.case.study
        if missed > study.ac_tolerance or problem.relative(bound - value, value) > study.gap:
            message = f"The solver {study.solver} misses its constraints by up to {missed:.2g}."
            return replace(solution, status=Status.NOT_CONVERGED, message=message)
    stopped = replace(solution, message="The solver stopped at a gap above the study's.")
    return stopped.against(bound if np.isfinite(bound) else None, problem)


def _bound_from_duals(
    problem: Problem, parts: list[_Part], operation: Operation, duals: list[Array], run: Run
) -> float:
    """The dual function near the solver's nodal prices, which holds however inaccurate they are."""
    if problem.tariff.demand_charge:  # which the periods' own solver leaves out
        return -np.inf
    rating = problem.storage.rating[:, None]
    prices = [
        (program.equal.T @ own)[program.batteries] * program.unit / rating
        for (program, _, _), own in zip(parts, duals, strict=True)
    ]
    price = in_order(problem.alike, prices)
    networks = period_solver(problem, Run(run.threads))
    solved = networks.solve_near(operation.power[: len(rating)].real, price)
    return lower_bound(problem, solved, run.threads)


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
    """The decrease of the state of charge, and the cost. Like `power`, it is over the rating."""
    storage, conic = problem.storage, problem.storage.conic()
    decrease, most_in, most_out = power, conic.charging.high, conic.discharging.high
    if storage.lossy.any():
        charging = cp.Variable(power.shape, nonneg=True)
        discharging = power + charging
        decrease = cp.multiply(1 / storage.discharge_efficiency[:, None], discharging)
        decrease -= cp.multiply(storage.charge_efficiency[:, None], charging)
        if exclusive:
            charges = cp.Variable(power.shape, boolean=True)
            most_in, most_out = cp.multiply(most_in, charges), cp.multiply(most_out, 1 - charges)
        constraints += [charging <= most_in, discharging >= 0, discharging <= most_out]
    elif problem.case.flexibility:  # the network's program has only limits that do not change
        constraints += [power >= -most_in, power <= most_out]
    soc = cp.Variable(power.shape)
    before = (storage.initial / storage.rating)[:, None]
    if problem.periods > 1:
        before = cp.hstack([before, soc[:, :-1]])
    kept = cp.multiply(storage.retention[:, None], before)
    constraints += [soc == kept - decrease, soc >= conic.soc.low, soc <= conic.soc.high]
    cost = cp.sum(cp.multiply(conic.power.slope, power))
    cost += cp.sum(cp.multiply(conic.soc_decrease.slope, decrease))
    if storage.wear.any():
        cost += cp.sum(cp.multiply(conic.power.curvature / 2, cp.square(power)))
    if storage.terminal_weight.any():  # as a square, since its expanded terms would cancel
        residual = soc[:, -1] - storage.target / storage.rating
        cost += conic.soc.curvature[:, -1] / 2 @ cp.square(residual)
    return decrease, cost
