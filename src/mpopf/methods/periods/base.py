"""What every solver of the periods' networks takes and gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.ipm.inverter import ProximalTerm
from mpopf.models.problem import Operation, Problem

FIRST_PROXIMAL_WEIGHT = 0.03  # the share of the mean price that moves a battery by its rating
POWER_BOUND = 3.0  # times its rating: how far a period may ask a battery to go


@dataclass(frozen=True, eq=False)
class SubproblemSolution:
    """Scaled and per unit. The last axis of every array is the period."""

    power: Array  # of each battery
    price: Array  # what a unit more of it would save the network
    cost: Array  # of the network alone
    bound: Array  # the least that cost + price·power can be, at any power
    violation: Array  # of the network's limits; infinite where no solution was found
    margin_price: Array  # what it would cost to draw those limits in by 1 p.u.; zero if none binds

    def failed(self, periods: Array, proximal: ProximalTerm, price: Array) -> "SubproblemSolution":
        """Mark these periods, and give them values from which an iteration can go on."""
        return SubproblemSolution(
            np.where(periods, np.clip(0, proximal.low, proximal.high), self.power),
            np.where(periods, price, self.price),
            np.where(periods, np.inf, self.cost),
            np.where(periods, -np.inf, self.bound),
            np.where(periods, np.inf, self.violation),
            np.where(periods, 0.0, self.margin_price),
        )


@dataclass(frozen=True)
class Effort:
    """What a compiled solver may save. Clarabel always solves in full, at the true limits."""

    barrier: float = 1e-10  # at which the interior-point method stops
    margin: float = 0.0  # p.u. by which the network's limits are drawn in
    limits: bool = True  # False leaves them out, and only reports by how much they are missed


class PeriodSolver(ABC):
    fallbacks = 0  # how many single periods went to Clarabel instead of a compiled solver
    last: SubproblemSolution | None = None
    effort = Effort()

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def solve(self, proximal: ProximalTerm, trial: bool = False) -> SubproblemSolution:
        """A `trial` may give up where the limits seem out of reach. The next solve forgets it."""
        self.last = self._solve(
            ProximalTerm(*map(self._problem.storage.by_period, proximal)), trial
        )
        return self.last

    def solve_near(self, power: Array, price: Array) -> SubproblemSolution:
        """With a proximal term that costs `price` at the margin of `power`."""
        rating = self._problem.storage.rating[:, None]
        curvature, bound = FIRST_PROXIMAL_WEIGHT / rating, POWER_BOUND * rating
        return self.solve(ProximalTerm(curvature, price - curvature * power, -bound, bound))

    @abstractmethod
    def _solve(self, proximal: ProximalTerm, trial: bool) -> SubproblemSolution: ...

    @abstractmethod
    def operation(self) -> Operation:
        """Of the last solution."""


def map_arrays(function: Any, *parts: Any) -> Any:
    """Apply `function` to the matching arrays of like dataclasses, and build one more."""
    if parts[0] is None:
        return None
    if isinstance(parts[0], np.ndarray):
        return function(*parts)
    fields = zip(*(vars(part).values() for part in parts), strict=True)
    return type(parts[0])(*(map_arrays(function, *values) for values in fields))


def in_order(periods: list[Array], parts: list[Any]) -> Any:
    """Join like dataclasses that each hold some of the periods."""
    order = np.argsort(np.concatenate(periods))
    return map_arrays(lambda *pieces: np.concatenate(pieces, axis=-1)[..., order], *parts)
