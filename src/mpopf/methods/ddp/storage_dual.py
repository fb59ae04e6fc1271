"""A lower bound on the stores' cost, for any value of stored energy.

With the equation of the state of charge priced, each of c, d and e goes to one of its bounds. That
holds on a tree of scenarios too, and is proportional to a candidate's size.
"""

import numpy as np

from mpopf.case.table import Array
from mpopf.methods.ddp.steps import Steps
from mpopf.models.storage import Storage


def least_costs(storage: Storage, slopes: Array, value: Array) -> Array:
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


def stored_value(storage: Storage, slopes: Array, multipliers: Array) -> Array:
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
