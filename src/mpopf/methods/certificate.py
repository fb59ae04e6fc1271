"""The best feasible schedule found so far, and a lower bound on the optimum."""

from dataclasses import replace

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.runtime.allocation import nothing
from mpopf.methods.finding import Finding
from mpopf.methods.periods import PeriodSolver, ProximalTerm, SubproblemSolution
from mpopf.methods.solution import Solution
from mpopf.methods.storage_step import best_schedule
from mpopf.models.problem import Problem

FEASIBLE = 1e-6  # p.u. beyond a network's limit


def lower_bound(problem: Problem, solved: SubproblemSolution, threads: int) -> float:
    """The dual function at the subproblems' prices, for which the networks are already optimal."""
    batteries = best_schedule(problem.storage, nothing(solved.price.shape), -solved.price, threads)[
        1
    ]
    bound = float(solved.bound.sum() + batteries)
    return -np.inf if np.isnan(bound) else bound


def cost_ceiling(problem: Problem) -> float:
    """No schedule costs as much: twice the feeder's whole power, plus the batteries' most."""
    storage = problem.storage
    farthest = np.maximum(storage.high[:, -1] - storage.target, storage.target - storage.low[:, -1])
    terminal = storage.terminal_weight @ farthest**2
    most = np.maximum(storage.charge_max, storage.discharge_max)
    own = storage.wear @ (most**2).sum(axis=1) + storage.cycling * (storage.fall + most).sum()
    own += abs(storage.price) @ most.sum(axis=1) + abs(storage.base_cost)
    own += storage.throughput @ storage.discharge_max.sum(axis=1)
    tariff, sizing = problem.tariff, problem.sizing
    charged = problem.periods if tariff.peak_price else tariff.bills.weight.sum()
    own = (own + terminal) * storage.weights.max()
    own += 2 * tariff.demand_charge * problem.source_scale.sum() * charged
    own += min(abs(sizing.cost).sum(), sizing.budget) if sizing else 0.0
    return float(2 * problem.cost_level + own)


class Certificate:
    """With model `ac` the bound holds only near the last iterate, and serves only to stop."""

    def __init__(self, problem: Problem, networks: PeriodSolver, threads: int) -> None:
        self.problem, self._networks, self._threads = problem, networks, threads
        self.power = np.zeros(problem.storage.low.shape)
        self.cost, self.bound, self.violation = np.inf, -np.inf, np.inf
        self.solved: SubproblemSolution | None = None  # at `power`

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE

    @property
    def gap(self) -> float:
        return self.problem.relative(self.cost - self.bound, self.cost) if self.feasible else np.inf

    def raise_bound(self, solved: SubproblemSolution) -> None:
        bound = lower_bound(self.problem, solved, self._threads)
        self.bound = bound if not self.problem.model.convex else max(self.bound, bound)

    def estimate(self, power: Array, solved: SubproblemSolution) -> float:
        """Roughly the cost of `power`, from the tangent at `solved`; no more, if convex."""
        network = solved.cost.sum() + np.vdot(solved.price, solved.power - power)
        return float(network) + self.problem.storage.cost(power, self.problem.soc_decrease(power))

    def offer(self, power: Array, trial: bool = True) -> float:
        """`power` meets the batteries' limits. Returns its cost, with each network at its best."""
        storage = self.problem.storage
        solved = self._networks.solve(ProximalTerm.within(power, power), trial=trial)
        cost = float(solved.cost.sum()) + storage.cost(power, self.problem.soc_decrease(power))
        violation = float(solved.violation.max())
        if (max(violation, FEASIBLE), cost) <= (max(self.violation, FEASIBLE), self.cost):
            self.power, self.cost, self.violation, self.solved = power, cost, violation, solved
        return cost

    def solution(self, finding: Finding) -> Solution:
        if not np.isfinite(self.violation):
            return Solution(finding)
        if self.solved is None or self.solved is not self._networks.last:
            self._networks.effort = replace(self._networks.effort, margin=0.0)
            self.solved = self._networks.solve(ProximalTerm.within(self.power, self.power))
        proven = self.problem.model.convex and np.isfinite(self.bound)
        return Solution(
            finding,
            self._networks.operation(),
            self.problem.soc_decrease(self.power),
            self.cost,
            min(self.bound, self.cost) if proven else None,
        )
