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


def _cold(storage: Storage, is_battery: Array, charging: float) -> tuple[Array, Array]:
    """The charging, and the state of charge."""
    e = _first_soc(storage, is_battery)
    both = charging * np.minimum(storage.charge_max, storage.discharge_max)
    return np.where(storage.discharge_max > 0, both, _net_charging(storage, e)), e


def _net_charging(storage: Storage, e: Array) -> Array:
    return storage.decrease_along(e) / -storage.charge_efficiency[:, None]


def _charging(storage: Storage, net: Array, both: Array) -> Array:
    """With this much simultaneous charge and discharge, where a device can do both."""
    c = np.where(storage.discharge_max > 0, np.maximum(net, 0) + both, net)
    return c * (storage.charge_max > 0)


def first_states(storage: Storage, is_battery: Array, charging: float) -> dict[str, Array]:
    return _states(storage, *_cold(storage, is_battery, charging))


def states_near(storage: Storage, is_battery: Array, start: Start) -> dict[str, Array]:
    """The earlier states of charge, moved a little towards the cold start.

    On their bounds, where the earlier optimum left them, they would cut the first steps short.
    """
    assert start.soc is not None and start.simultaneous is not None
    cold_c, cold_e = _cold(storage, is_battery, FIRST_CHARGING)
    e = start.soc.clip(storage.low, storage.high)
    c = _charging(storage, _net_charging(storage, e), start.simultaneous)
    return _states(storage, c + COLD_SHARE * (cold_c - c), e + COLD_SHARE * (cold_e - e))


def states_towards(storage: Storage, is_battery: Array, power: Array) -> dict[str, Array]:
    """Most of the way from the cold start to a schedule, such as the last one of tADMM."""
    cold_c, cold_e = _cold(storage, is_battery, FIRST_CHARGING)
    e = storage.soc(storage.soc_decrease(power)).clip(storage.low, storage.high)
    e = cold_e + SCHEDULE_SHARE * (e - cold_e)
    net = _net_charging(storage, e)
    # Charging and discharging at once keeps both off their bounds, with the room that is left.
    room = np.maximum(1 - abs(net) * (storage.charge_efficiency / storage.rating)[:, None], 0)
    return _states(storage, _charging(storage, net, room * cold_c), e)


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
