"""Give each MPI rank a block of periods. Every rank runs the same loop on the same solutions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpopf.case.errors import InputError
from mpopf.kernels.runtime.lanes import LANES
from mpopf.methods.periods.base import PeriodSolver, ProximalTerm, SubproblemSolution, map_arrays
from mpopf.models.problem import Operation, Problem


def block_of(periods: int, rank: int, ranks: int) -> slice:
    """Whole vectors of periods where there are enough, so that no lane is wasted."""
    unit = LANES if periods >= LANES * ranks else 1
    count = -(-periods // unit)
    return slice(unit * (count * rank // ranks), min(unit * (count * (rank + 1) // ranks), periods))


class DistributedPeriods(PeriodSolver):
    def __init__(
        self, problem: Problem, ranks: Any, solver: Callable[[Problem], PeriodSolver]
    ) -> None:
        if ranks.size > problem.periods:
            raise InputError(f"{ranks.size} ranks are more than the {problem.periods} periods")
        super().__init__(problem)
        self._ranks, self.block = ranks, block_of(problem.periods, ranks.rank, ranks.size)
        self._own = solver(problem.during(self.block))

    def _solve(self, proximal: ProximalTerm, trial: bool) -> SubproblemSolution:
        self._own.effort = self.effort
        own = self._own.solve(proximal.during(self.block), trial)
        solutions, fallbacks = zip(*self._ranks.allgather((own, self._own.fallbacks)), strict=True)
        self.fallbacks = sum(fallbacks)
        return map_arrays(_side_by_side, *solutions)

    def operation(self) -> Operation:
        """Once, for the result."""
        return map_arrays(_side_by_side, *self._ranks.allgather(self._own.operation()))


def _side_by_side(*parts: np.ndarray) -> np.ndarray:
    return np.concatenate(parts, axis=-1)
