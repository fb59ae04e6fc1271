"""A schedule together with the positions that it belongs to."""

from typing import Any, NamedTuple

from mpopf.case.case import Dispatch
from mpopf.methods.solution import Solution
from mpopf.models.problem import Problem


class Candidate(NamedTuple):
    problem: Problem
    solution: Solution

    @property
    def usable(self) -> bool:
        return self.solution.met

    @property
    def positions(self) -> Any:
        """[controls, periods], or nothing where they are held."""
        return self.problem.case.positions

    @property
    def dispatch(self) -> Dispatch:
        return self.solution.dispatch(self.problem)

    @property
    def rank(self) -> tuple[int, float]:
        """The lowest is the best: the cheapest within the limits, or else the nearest to them."""
        if self.usable:
            return 0, self.solution.cost
        if not self.solution.operation:
            return 2, 0.0
        return 1, float(self.problem.violation_of(self.solution.operation.flow).by_period.sum())
