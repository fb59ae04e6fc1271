"""A lower bound on the stores' cost, for any value of stored energy.

With the equation of the state of charge priced, each of c, d and e goes to one of its bounds. That
holds on a tree of scenarios too, and is proportional to a candidate's size.
"""

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.ddp.battery import BATTERY_LIMITS
from mpopf.methods.ddp.steps import Steps
from mpopf.methods.periods.blocks import from_blocks
from mpopf.methods.periods.network import Network
from mpopf.models.sizing import Sizing
from mpopf.models.storage import Storage

MIXES = np.r_[0, 0.5 ** np.arange(20, 0, -1), 1 - 0.5 ** np.arange(2, 21), 1]


def stores_bound(network: Network, states: Array, price: Array) -> tuple[float, Array]:
    """Their part of the Lagrangian at these nodal prices, near an iterate with these `states`.

    It leaves out the candidates, and returns what each share of theirs would add at its cap.
    """
    problem, storage, sizing = network.problem, network.problem.storage, network.problem.sizing
    c, d, e, c_cost, d_cost, terminal = (
        from_blocks(states[name], problem.periods)
        for name in ("c", "d", "e", "c_cost", "d_cost", "terminal_weight")
    )
    # The quadratic costs are no lower than their tangents.
    wear, missed = storage.weights * storage.wear[:, None], e - storage.target[:, None]
    least = storage.base_cost + (terminal * missed * (missed - 2 * e) - wear * (d - c) ** 2).sum()
    by_p = storage.weights * storage.price[:, None] + 2 * wear * (d - c) - price
    slopes = np.array([c_cost - by_p, d_cost + by_p, 2 * terminal * missed])
    multipliers = network.records.limits["multiplier"][:, network.battery_limits[0] :]
    multipliers = from_blocks(multipliers, problem.periods).reshape(len(c), BATTERY_LIMITS, -1)
    value = _stored_value(storage, slopes, multipliers.swapaxes(0, 1) / storage.rating[:, None])
    # A device without a store has bounds on e far out of reach, which would magnify any value.
    costs = _least_costs(storage, slopes, value * storage.tied[:, None])
    if not sizing:
        return float(least + costs.sum()), 0 * costs
    forced = (slopes[0] * storage.charge_max + slopes[1] * storage.discharge_max).sum(axis=1)
    costs = np.where(sizing.follows, [forced, 0 * forced], costs)
    return float(least + costs.sum(axis=0) @ ~sizing.candidate), costs * sizing.candidate


class SizingBound:
    """The Lagrangian with the candidates, at the best multipliers so far.

    A candidate that pays at all counts at its cap, which magnifies the multipliers' rounding. The
    Lagrangian is concave in them, so each new set is mixed with the best so far, and errors cancel.
    """

    def __init__(self, sizing: Sizing) -> None:
        self._sizing = sizing
        self._best: tuple[float, Array] | None = None

    def raised(self, others: float, at_caps: Array) -> float:
        """From the Lagrangian without the candidates, and their operating costs at their caps."""
        if not np.isfinite(others + at_caps.sum()):
            return -np.inf
        before, earlier = self._best or (others, at_caps)
        mixes = [
            (before + share * (others - before), earlier + share * (at_caps - earlier))
            for share in MIXES
        ]
        self._best = max(mixes, key=lambda mix: mix[0] + self._sizing.least(mix[1]))
        return self._best[0] + self._sizing.least(self._best[1])


def _least_costs(storage: Storage, slopes: Array, value: Array) -> Array:
    """Σ slopes·(c, d, e), at least. By device: the part from its power, and from its energy.

    `value` is that of energy in the store, [devices, periods].
    """
    tree = Steps(storage, len(value))
    into, out = storage.charge_efficiency[:, None], 1 / storage.discharge_efficiency[:, None]
    power = np.minimum(slopes[0] - into * value, 0) * storage.charge_max
    power += np.minimum(slopes[1] + out * value, 0) * storage.discharge_max
    carried = storage.retention[:, None] * value
    slope = slopes[2] + value
    slope[:, :-1] -= (carried * ~tree.first)[:, 1:]
    low, high = tree.highest(storage.low.T).T, -tree.highest(-storage.high.T).T
    rising = tree.to_periods(tree.summed(slope.T)).T > 0
    energy = (slope * np.where(rising, low, high)).sum(axis=1)
    return np.array([power.sum(axis=1), energy - storage.initial * (carried @ tree.first)])


def _stored_value(storage: Storage, slopes: Array, multipliers: Array) -> Array:
    """From the stationarity of an iterate, with the multipliers of its six bounds."""
    in_c, in_d, in_e = slopes + multipliers[::2] - multipliers[1::2]
    value = np.where(
        storage.discharge_max > 0,
        -in_d * storage.discharge_efficiency[:, None],
        in_c / storage.charge_efficiency[:, None],
    )
    idle = (storage.discharge_max <= 0) & (storage.charge_max <= 0)
    last = np.zeros(idle.shape[1], bool)
    last[storage.ends] = True
    for t in np.flatnonzero(idle.any(axis=0))[::-1]:
        later = 0.0 if last[t] else storage.retention * value[:, t + 1]
        value[:, t] = np.where(idle[:, t], later - in_e[:, t], value[:, t])
    return value
