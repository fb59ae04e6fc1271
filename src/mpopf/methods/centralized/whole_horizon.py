"""The whole horizon as one CVXPY problem."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from mpopf.case.table import Array
from mpopf.methods.centralized.cvxpy_solvers import run_solver
from mpopf.methods.centralized.stores import Stores, stores
from mpopf.methods.certificate import lower_bound
from mpopf.methods.finding import Finding
from mpopf.methods.periods import period_solver
from mpopf.methods.periods.base import in_order
from mpopf.methods.risk import alike, priced_as_stated, risk_of
from mpopf.methods.solution import Run, Solution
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
    return WholeHorizon(problem, exclusive).solve(run)


class WholeHorizon:
    """Its cost is the scaled one over `unit`."""

    def __init__(self, problem: Problem, exclusive: bool = False) -> None:
        self._stated, self._risk = problem, risk_of(problem)
        self.problem = problem = alike(problem) if self._risk else problem
        self.parts = [_Part.of(Program(variant)) for _, variant in problem.variants()]
        self.unit = unit = self.parts[0].program.unit
        self.constraints = [
            one for part in self.parts for one in (part.balance, *_network_constraints(*part[:2]))
        ]
        self.imported = self.by_period(lambda program, x: program.imported @ x)
        costs = self.by_period(_network_cost)[0]
        if problem.tariff.demand_charge and not problem.tariff.peak_price:
            costs += self._demand_charges()
        self.stores: Stores | None = None
        if len(problem.storage.rating):
            self.power = self.by_period(lambda program, x: x[program.batteries])
            self.stores = stores(problem, self.power, self.constraints, exclusive)
            costs += self.stores.cost / unit
        self.cost = self._with_risk(costs) if self._risk else cp.sum(costs)
        if problem.sizing and self.stores:
            self.cost += cp.sum(cp.multiply(problem.sizing.cost / unit, self.stores.sizes))

    def by_period(self, columns: Callable[[Program, cp.Variable], Any]) -> Any:
        """From the columns of each network's periods."""
        parts = [columns(program, x) for program, x, _ in self.parts]
        order = np.argsort(np.concatenate(self.problem.alike))
        return cp.hstack(parts)[:, order] if parts[1:] else parts[0]

    def _demand_charges(self) -> Any:
        """Each is booked on a period of its bill."""
        tariff, sources = self.problem.tariff, len(self.problem.source)
        billing = tariff.bills
        if not len(billing.bill):
            return 0.0
        above = cp.Variable((sources, len(billing.weight)), nonneg=True)  # not yet paid
        peak = above + billing.paid(tariff.paid_peak, sources) / self.unit
        self.constraints.append(self.imported / self.unit @ billing.mean.T <= peak[:, billing.bill])
        booked = billing.mean[np.unique(billing.bill, return_index=True)[1]]
        return tariff.demand_charge * cp.multiply(cp.sum(above, axis=0), billing.weight) @ booked

    def _with_risk(self, costs: Any) -> Any:
        tree, risk = self._stated.storage.scenarios, self._risk
        assert tree and risk
        each = len(tree) * cp.sum(cp.reshape(costs, (len(tree), -1), "C"), axis=1)
        threshold, excess = cp.Variable(), cp.Variable(len(tree), nonneg=True)
        self._tail = each - threshold <= excess
        self.constraints.append(self._tail)
        tail = threshold + tree.probability @ excess / (1 - risk.cvar)
        return (1 - risk.weight) * tree.probability @ each + risk.weight * tail

    def solve(
        self, run: Run, whole: cp.Problem | None = None, problem: Problem | None = None
    ) -> Solution:
        """`whole` has a user's own terms too, and `problem` may name another solver."""
        problem, parts, unit = problem or self.problem, self.parts, self.unit
        has_own_terms = whole is not None
        whole = whole or cp.Problem(cp.Minimize(self.cost), self.constraints)
        found = run_solver(whole, problem, run.threads)
        if found.finding is not Finding.SCHEDULE:
            return Solution(found.finding, message=found.message, iterations=found.iterations)
        integer = whole.is_mixed_integer()
        duals = [0 * part.program.value if integer else -part.balance.dual_value for part in parts]
        operations = [
            program.operation(np.asarray(x.value), own)
            for (program, x, _), own in zip(parts, duals, strict=True)
        ]
        operation, value = in_order(problem.alike, operations), float(whole.value) * unit
        details = {
            "solver_seconds": whole.solver_stats.solve_time,
            "variables": sum(variable.size for variable in whole.variables()),
        }
        solution = Solution(
            Finding.SCHEDULE,
            operation,
            problem.storage.low,
            value,
            iterations=found.iterations,
            details=details,
        )
        if stored := self.stores:
            sizes = None if stored.sizes is None else np.clip(stored.sizes.value, 0, 1)
            decrease = problem.storage.rating[:, None] * stored.decrease.value
            solution = replace(solution, soc_decrease=decrease, sizes=sizes)
        if (risk := self._risk) and (tree := self._stated.storage.scenarios) and not integer:
            weights = (1 - risk.weight) * tree.probability + self._tail.dual_value
            solution = priced_as_stated(self._stated, solution, weights)
        if found.duality_gap is not None:
            bound = value - found.duality_gap * unit
        else:
            bound = -np.inf
            if not has_own_terms:
                bound = _bound_from_duals(problem, parts, operation, duals, run)
            missed = max(np.max(one.violation(), initial=0) for one in whole.constraints)
            settings = problem.settings
            if (
                missed > settings.ac_tolerance
                or problem.relative(bound - value, value) > settings.gap
            ):
                message = (
                    f"The solver {settings.solver} misses its constraints by up to {missed:.2g}."
                )
                return replace(solution, finding=Finding.NOTHING, message=message)
        stopped = replace(solution, message="The solver stopped at a gap above the study's.")
        return stopped.against(bound if np.isfinite(bound) else None, problem)


def _network_cost(program: Program, x: cp.Variable) -> Any:
    """[1, periods]"""
    cost = cp.sum(cp.multiply(program.cost, x), axis=0, keepdims=True)
    if (weight := program.problem.tariff.deviation).any():
        deviation = cp.square((program.limited_voltage[program.problem.limits.nodes] @ x - 1) / 2)
        cost += cp.multiply(weight[None] / program.unit, cp.sum(deviation, axis=0, keepdims=True))
    return cost


def _bound_from_duals(
    problem: Problem, parts: list[_Part], operation: Operation, duals: list[Array], run: Run
) -> float:
    """The dual function near the solver's nodal prices, which holds however inaccurate they are."""
    if problem.spans:  # which the periods' own solver leaves out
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
