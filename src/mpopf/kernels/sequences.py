"""The positive and the negative sequence of three phasors."""

import math

from mpopf.kernels.pairs import Pair, minus, plus, scale
from mpopf.kernels.runtime.jit import inline

SINE = math.sqrt(3) / 2  # of 120°


@inline
def sequences(a: Pair, b: Pair, c: Pair) -> tuple[Pair, Pair]:
    """Each times 3. Where the phases are wired in the other order, they change places."""
    common, across = minus(a, scale(0.5, plus(b, c))), scale(SINE, minus(b, c))
    turned = -across[1], across[0]
    return plus(common, turned), minus(common, turned)
