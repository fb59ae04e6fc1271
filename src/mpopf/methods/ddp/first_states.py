"""Where the batteries start in the interior-point method."""

import numpy as np

from mpopf.case.table import Array
from mpopf.methods.start import Start
from mpopf.models.storage import Storage

FIRST_CHARGING = 0.5  # of the rating; discharging balances it, so both start inside their bounds
COLD_SHARE = 0.15  # of a warm start, as in Skajaa, Andersen and Ye's convex combination
SCHEDULE_SHARE = 0.7  # of a start that has a schedule, but no multipliers


def _first_soc(storage: Storage, is_battery: Array) -> Array:
    """A battery's state of charge goes straight to where it must end."""
    if tree := storage.scenarios:
        e = _first_soc(storage.apart, is_battery.repeat(len(tree)))
        e = e.reshape(len(is_battery), len(tree), tree.length)
        tied = storage.tied
        e[tied, :, : tree.shared] = e[tied, :, : tree.shared].mean(axis=1, keepdims=True)
        return tree.together(e)
    periods, initial = storage.low.shape[1], storage.initial[:, None]
    last = np.clip(initial, storage.low[:, -1:], storage.high[:, -1:])
    e = initial + (last - initial) * np.arange(1, periods + 1) / periods
    e = np.clip(e, storage.low, storage.high)
    if not is_battery.all():  # a straight line would charge a vehicle that is away
        e[~is_battery] = np.mean(storage.take(~is_battery).with_reachable_limits().reachable(), 0)
    return e


def first_states(storage: Storage, is_battery: Array, charging: float) -> dict[str, Array]:
    e = _first_soc(storage, is_battery)
    x, into = storage.decrease_along(e), storage.charge_efficiency[:, None]
    both = np.minimum(storage.charge_max, storage.discharge_max)
    c = np.where(storage.discharge_max > 0, charging * both, -x / into)
    return _states(storage, c, e)


def states_near(storage: Storage, start: Start, cold: dict[str, Array]) -> dict[str, Array]:
    """The earlier states of charge, moved a little towards the `cold` start.

    On their bounds, where the earlier optimum left them, they would cut the first steps short.
    """
    assert start.soc is not None and start.charging is not None and start.discharging is not None
    e = np.clip(start.soc, storage.low, storage.high)
    x, into = storage.decrease_along(e), storage.charge_efficiency[:, None]
    both = np.minimum(start.charging, start.discharging)
    c = np.where(storage.discharge_max > 0, np.maximum(-x / into, 0) + both, -x / into)
    c = c * (storage.charge_max > 0)
    return _states(storage, c + COLD_SHARE * (cold["c"] - c), e + COLD_SHARE * (cold["e"] - e))


def states_towards(storage: Storage, power: Array, cold: dict[str, Array]) -> dict[str, Array]:
    """Most of the way from the `cold` start to a schedule, such as the last one of tADMM."""
    e = np.clip(storage.soc(storage.soc_decrease(power)), storage.low, storage.high)
    e = cold["e"] + SCHEDULE_SHARE * (e - cold["e"])
    x, into = storage.decrease_along(e), storage.charge_efficiency[:, None]
    # Charging and discharging at once keeps both off their bounds, with the room that is left.
    room = np.maximum(1 - abs(x) / storage.rating[:, None], 0)
    c = np.where(storage.discharge_max > 0, np.maximum(-x / into, 0) + room * cold["c"], -x / into)
    return _states(storage, c * (storage.charge_max > 0), e)


def _states(storage: Storage, c: Array, e: Array) -> dict[str, Array]:
    x, into = storage.decrease_along(e), storage.charge_efficiency[:, None]
    terminal_weight = np.zeros(e.shape)
    weights, ends = storage.weights, storage.ends
    terminal_weight[:, ends] = np.outer(storage.terminal_weight, weights[ends])
    lost = 1 / storage.discharge_efficiency - 1
    return {
        "c": c,
        "d": (x + into * c) * storage.discharge_efficiency[:, None] * (storage.discharge_max > 0),
        "e": e,
        "c_max": storage.charge_max,
        "d_max": storage.discharge_max,
        "e_low": storage.low,
        "e_high": storage.high,
        "terminal_weight": terminal_weight,
        "c_cost": weights * storage.cycling * (1 - into),
        "d_cost": np.outer(storage.cycling * lost + storage.throughput, weights),
    }
