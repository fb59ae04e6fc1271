"""What every solver of the periods' networks takes and gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.inverter import Pull
from mpopf.models.problem import Operation, Problem


@dataclass(frozen=True, eq=False)
class Answer:
    """Scaled and per unit. The last axis of every array is the period."""

    power: Array  # of each battery
    price: Array  # what a unit more of it would save the network
    cost: Array  # of the network alone
    bound: Array  # the least that cost + price·power can be, at any power
    violation: Array  # of the network's limits; infinite where no solution was found

    def failed(self, periods: Array, pull: Pull, price: Array) -> "Answer":
        """Mark these periods, and give them values from which an iteration can go on."""
        return Answer(
            np.where(periods, np.clip(0, pull.low, pull.high), self.power),
            np.where(periods, price, self.price),
            np.where(periods, np.inf, self.cost),
            np.where(periods, -np.inf, self.bound),
            np.where(periods, np.inf, self.violation),
        )


class PeriodSolver(ABC):
    fallbacks = 0  # how many single periods went to Clarabel instead of a compiled solver
    last: Answer | None = None

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def solve(self, pull: Pull) -> Answer:
        self.last = self._solve(Pull(*map(self._problem.storage.by_period, pull)))
        return self.last

    @abstractmethod
    def _solve(self, pull: Pull) -> Answer: ...

    @abstractmethod
    def operation(self) -> Operation:
        """Of the last answer."""


def map_arrays(function: Any, *parts: Any) -> Any:
    """Apply `function` to the matching arrays of like dataclasses, and build one more."""
    if isinstance(parts[0], np.ndarray):
        return function(*parts)
    fields = zip(*(vars(part).values() for part in parts), strict=True)
    return type(parts[0])(*(map_arrays(function, *values) for values in fields))
