"""How a load's power depends on its voltage, as in OpenDSS."""

from typing import Any

import numpy as np

# Below this voltage OpenDSS gives every load its nominal impedance.
COLLAPSE = 0.5


def load_factor(u: Any, exponent: Any, low: Any, high: Any) -> Any:
    """Power at voltage u over power at u = 1. Works on arrays and, compiled, on lanes."""
    held = np.minimum(np.maximum(u, low), high)
    inside = np.power(held, exponent)
    # Between COLLAPSE and `low` the current, not the power, is linear in the voltage.
    share = np.maximum(u - COLLAPSE, 0.0) / np.maximum(low - COLLAPSE, 1e-9)
    below = u * (np.minimum(u, COLLAPSE) + share * (inside / held - COLLAPSE))
    return np.where(u < low, below, inside * (u / held) * (u / held))
