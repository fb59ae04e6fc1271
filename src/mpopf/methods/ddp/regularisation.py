"""The curvature that DDP adds to the inverters where the exact equations are not convex.

A negative nodal price makes the losses concave, and a regularisation as large as that price
outweighs them. As in the Levenberg-Marquardt method, it rises after a short step, which a nearly
singular Hessian causes, and falls after a long one.
"""

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.ddp.iteration import LOWEST_PRICE, REGULARISATION
from mpopf.kernels.ipm.newton import FIRST_REGULARISATION, stronger

SHARE_OF_PRICE = 0.2  # the least, once some is needed
SHORT_STEP, LONG_STEP = 0.2, 0.5
AFTER_SHORT, AFTER_MIDDLE, AFTER_LONG = 3.0, 0.8, 0.5
CENTRING = 0.1


def centring(regularisation: float) -> float:
    """The least share of the complementarity to aim at, so that the barrier keeps its lead."""
    return CENTRING * (regularisation > 0.05 * FIRST_REGULARISATION)


class Regularisation:
    """By period, in a row of the horizon's `figures`."""

    def __init__(self, figures: Array, concave: bool) -> None:
        self._values, self._lowest_price = figures[REGULARISATION], figures[LOWEST_PRICE]
        self._concave = concave

    def strengthen(self) -> None:
        """The Hessian is not positive definite."""
        self._values[:] = np.maximum(stronger(self._values), -SHARE_OF_PRICE * self._lowest_price)

    def after_step(self, length: float) -> None:
        if length >= SHORT_STEP:
            self._values *= AFTER_LONG if length > LONG_STEP else AFTER_MIDDLE
        elif self._concave:
            least = -SHARE_OF_PRICE * self._lowest_price
            self._values[:] = np.maximum(AFTER_SHORT * self._values, least)
