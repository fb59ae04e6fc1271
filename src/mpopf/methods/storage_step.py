"""Each battery's best schedule on its own."""

from operator import attrgetter

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.storage.proximal_step import Batteries, schedule
from mpopf.models.storage import Storage

OVERWHELMING = 1e6  # a curvature, times the rating, beside which no price counts
_KERNEL_FIELDS = attrgetter(*Batteries._fields)


def for_kernels(storage: Storage) -> Batteries:
    return Batteries(*_KERNEL_FIELDS(storage))


def best_schedule(
    storage: Storage, curvature: Array, slope: Array, threads: int
) -> tuple[Array, float]:
    """Minimise the batteries' own cost + curvature·p²/2 + slope·p. Returns p and the minimum."""
    curvature, slope = storage.by_period(curvature), storage.by_period(slope)
    power, least = np.empty(slope.shape), np.empty(len(slope))
    schedule(threads, len(slope), for_kernels(storage), curvature, slope, power, least)
    return power, float(least.sum()) + storage.base_cost


def nearest_schedule(storage: Storage, power: Array, threads: int) -> Array:
    """The schedule within the batteries' limits that is nearest to `power`."""
    curvature = OVERWHELMING / storage.rating[:, None]
    return best_schedule(storage, curvature, -curvature * power, threads)[0]
