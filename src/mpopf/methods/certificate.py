"""The best feasible schedule found so far, and a lower bound on the optimum."""

from dataclasses import replace

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.memory import nothing
from mpopf.methods.batteries import best_schedule
from mpopf.methods.periods import Answer, PeriodSolver, Pull
from mpopf.methods.solution import Solution
from mpopf.models.problem import Problem

FEASIBLE = 1e-6  # p.u. beyond a network's limit


def lower_bound(problem: Problem, answer: Answer, threads: int) -> float:
    """The dual function at the answer's prices, for which its networks are already optimal."""
    batteries = best_schedule(problem.storage, nothing(answer.price.shape), -answer.price, threads)[
        1
    ]
    bound = float(answer.bound.sum() + batteries)
    return -np.inf if np.isnan(bound) else bound


def cost_ceiling(problem: Problem) -> float:
    """No schedule costs as much: twice the feeder's whole power, plus the batteries' most."""
    storage = problem.storage
    terminal = storage.terminal_weight * (storage.high[:, -1] ** 2).sum()
    most = np.maximum(storage.charge_max, storage.discharge_max)
    own = storage.wear * np.vdot(most, most) + storage.cycling * (storage.fall + most).sum()
    return float(2 * problem.cost_level + own + terminal)


class Certificate:
    """With model `ac` the bound holds only near the last iterate, and serves only to stop."""

    def __init__(self, problem: Problem, networks: PeriodSolver, threads: int) -> None:
        self.problem, self._networks, self._threads = problem, networks, threads
        self.power = np.zeros(problem.storage.low.shape)
        self.cost, self.bound, self.violation = np.inf, -np.inf, np.inf
        self.answer: Answer | None = None  # at `power`

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE

    @property
    def gap(self) -> float:
        return self.problem.relative(self.cost - self.bound, self.cost) if self.feasible else np.inf

    def raise_bound(self, answer: Answer) -> None:
        bound = lower_bound(self.problem, answer, self._threads)
        self.bound = bound if self.problem.model == "ac" else max(self.bound, bound)

    def estimate(self, power: Array, answer: Answer) -> float:
        """Roughly the cost of `power`, from the tangent at the answer; no more, if convex."""
        network = answer.cost.sum() + np.vdot(answer.price, answer.power - power)
        return float(network) + self.problem.storage.cost(power, self.problem.drawn(power))

    def offer(self, power: Array, trial: bool = True) -> float:
        """`power` meets the batteries' limits. Returns its cost, with each network at its best."""
        storage = self.problem.storage
        answer = self._networks.solve(Pull.within(power, power), trial=trial)
        cost = float(answer.cost.sum()) + storage.cost(power, self.problem.drawn(power))
        violation = float(answer.violation.max())
        if (max(violation, FEASIBLE), cost) <= (max(self.violation, FEASIBLE), self.cost):
            self.power, self.cost, self.violation, self.answer = power, cost, violation, answer
        return cost

    def solution(self, status: str) -> Solution:
        if not np.isfinite(self.violation):
            return Solution(status)
        if self.answer is None or self.answer is not self._networks.last:
            self._networks.effort = replace(self._networks.effort, margin=0.0)
            self.answer = self._networks.solve(Pull.within(self.power, self.power))
        proven = self.problem.model != "ac" and np.isfinite(self.bound)
        return Solution(
            status,
            self._networks.operation(),
            self.problem.drawn(self.power),
            self.cost,
            min(self.bound, self.cost) if proven else None,
        )
