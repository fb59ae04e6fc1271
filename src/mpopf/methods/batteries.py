"""Each battery's best schedule on its own."""

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.battery_chain import schedule
from mpopf.kernels.workers import share
from mpopf.models.storage import Storage

SECONDS_PER_PERIOD = 5e-8
OVERWHELMING = 1e6  # a curvature, times the rating, beside which no price counts


def best_schedule(
    storage: Storage, curvature: Array, slope: Array, threads: int
) -> tuple[Array, float]:
    """Minimise the batteries' own cost + curvature·p²/2 + slope·p. Returns p and the minimum."""
    power, least = np.empty(slope.shape), np.empty(len(slope))
    given = (
        np.broadcast_to(curvature + 2 * storage.wear, slope.shape),
        slope,
        *(storage.charge_max, storage.discharge_max, storage.low, storage.high),
        *(storage.initial, storage.target, storage.charge_efficiency, storage.discharge_efficiency),
        *(float(storage.cycling), float(storage.terminal_weight)),
    )
    each = SECONDS_PER_PERIOD * slope.shape[1]
    share(lambda _, *span: schedule(*span, *given, power, least), len(slope), threads, each)
    return power, float(least.sum())


def nearest_schedule(storage: Storage, power: Array, threads: int) -> Array:
    """The schedule within the batteries' limits that is nearest to `power`."""
    curvature = OVERWHELMING / storage.rating[:, None]
    return best_schedule(storage, curvature, -curvature * power, threads)[0]
