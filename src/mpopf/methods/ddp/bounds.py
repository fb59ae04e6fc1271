"""The limits of variables that span the horizon, as in `kernels/ipm/limit.py` but never missed."""

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.ipm.limit import StepBounds

LEAST_LEFT = 1e-3  # of a slack. No step leaves as little, but rounding could leave nothing.


class Bounds:
    """A slack is measured, never stepped, since these limits are linear and start as met."""

    def __init__(self, weight: Array) -> None:
        self.weight, self._used = weight, weight > 0
        self.slack, self.multiplier = np.ones((2, *weight.shape))
        self.restart()

    def start(self, slack: Array, barrier: float) -> None:
        self.slack[...], self.multiplier[...] = slack, barrier * self.weight / slack

    def restart(self) -> None:
        """For Mehrotra's predictor."""
        self.moved, self._product = np.zeros((2, *self.weight.shape))
        self.taken = self.moved  # less, once some batteries are to take shorter steps

    @property
    def curvature(self) -> Array:
        return self.multiplier / self.slack

    @property
    def force(self) -> Array:
        """The multiplier at the end of the step so far, in which the slack has `moved`."""
        return (self._product - self.multiplier * self.moved) / self.slack

    def aim(self, barrier: float, second_order: float) -> None:
        crossed = self.moved * (self.force - self.multiplier)
        self._product = barrier * self.weight - second_order * crossed

    def joined(self, others: StepBounds) -> StepBounds:
        step = self.force - self.multiplier
        s, z, ds, dz = (one[self._used] for one in (self.slack, self.multiplier, self.taken, step))
        return StepBounds(
            -float((ds / s).min(initial=-others.primal)),
            -float((dz / z).min(initial=-others.dual)),
            others.now + float(s @ z),
            others.by_primal + float(ds @ z),
            others.by_dual + float(s @ dz),
            others.by_both + float(ds @ dz),
        )

    def advance(self, slack: Array, dual: float, least_barrier: float) -> None:
        z, slack = self.multiplier, np.maximum(slack, LEAST_LEFT * self.slack)
        least = least_barrier * self.weight / np.maximum(self.slack, slack)
        z[...] = np.maximum(z + dual * (self.force - z), np.minimum(z, least))
        self.slack[...] = slack
