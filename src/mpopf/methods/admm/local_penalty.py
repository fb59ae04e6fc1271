"""A factor on ρ for each copy, by residual balancing.

One ρ is too small in the periods in which a limit binds, and too large in the others.
"""

import numpy as np

from mpopf.case.table import Array

FIRST_INTERVAL, GROWTH = 3.0, 1.15  # changes become ever rarer, so the iteration converges
LARGEST_CHANGE, LARGEST_FACTOR = 2.0, 10.0
QUIET = 0.05  # of the mean squared residual; a copy far below that keeps its factor


class LocalPenalty:
    """Its state is two arrays, which a checkpoint holds."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.state = np.zeros((3, *shape))  # the factors; both residuals, squared and summed
        self.state[0] = 1
        self.clock = np.array([0, FIRST_INTERVAL])  # steps since the last change, and to the next

    @property
    def factors(self) -> Array:
        return self.state[0]

    def counts_step(self) -> bool:
        """The first is left out, since an easy study ends with it."""
        self.clock[0] += 1
        return bool(self.clock[0] > 1 or self.clock[1] > FIRST_INTERVAL)

    def update(self, squares: Array) -> Array | None:
        """Takes both residuals of a step that counts. Returns the factors' change, if it is due."""
        factors, primal_sum, dual_sum = self.state
        self.state[1:] += squares
        if self.clock[0] < self.clock[1] or not self.state[1:].sum() > 0:
            return None
        floor = QUIET * self.state[1:].mean()
        wanted = np.sqrt(np.sqrt((primal_sum + floor) / (dual_sum + floor)))
        change = np.clip(wanted, 1 / LARGEST_CHANGE, LARGEST_CHANGE)
        change = np.clip(factors * change, 1 / LARGEST_FACTOR, LARGEST_FACTOR) / factors
        factors *= change
        self.state[1:], self.clock[:] = 0, (0, GROWTH * self.clock[1])
        return change
