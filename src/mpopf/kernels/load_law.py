"""How a load's power depends on its voltage, as in OpenDSS."""

from typing import Any

from mpopf.kernels.runtime.lanes import maximum, minimum, where

# The fields of a load's leg that state its law: those of `load_factor`, and the voltage at u = 1.
LAW = "exponent_p", "exponent_q", "outer_p", "outer_q", "floor", "low", "high", "nominal"


def load_factor(u: Any, inner: Any, outer: Any, floor: Any, low: Any, high: Any) -> Any:
    """Power at voltage u over power at u = 1. Works on arrays and, compiled, on lanes.

    From `low` to `high` it is u^inner. Outside, it goes on from edge^outer, so it jumps if those
    exponents differ. Above, the load is an impedance. Below, its current falls along a straight
    line to that of its nominal impedance at `floor`.
    """
    held = minimum(maximum(u, low), high)
    edge = held**outer
    share = maximum(u - floor, 0.0) / maximum(low - floor, 1e-9)
    below = u * (minimum(u, floor) + share * (edge / held - floor))
    return where(u < low, below, where(u > high, edge * (u / held) * (u / held), held**inner))
