"""How a load's power depends on its voltage, as in OpenDSS."""

from typing import Any

from mpopf.kernels.lanes import maximum, minimum, where

# Below this voltage OpenDSS gives every load its nominal impedance.
COLLAPSE = 0.5


def load_factor(u: Any, exponent: Any, low: Any, high: Any) -> Any:
    """Power at voltage u over power at u = 1. Works on arrays and, compiled, on lanes."""
    held = minimum(maximum(u, low), high)
    inside = held**exponent
    # Between COLLAPSE and `low` the current, not the power, is linear in the voltage.
    share = maximum(u - COLLAPSE, 0.0) / maximum(low - COLLAPSE, 1e-9)
    below = u * (minimum(u, COLLAPSE) + share * (inside / held - COLLAPSE))
    return where(u < low, below, inside * (u / held) * (u / held))
