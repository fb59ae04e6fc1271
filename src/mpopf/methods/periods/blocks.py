"""Lay a problem out for the compiled solvers: records that hold eight periods each."""

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.inverter import BOUNDS, INVERTER, SETTING, write_bounds
from mpopf.kernels.lanes import LANES
from mpopf.kernels.limit import BAND
from mpopf.kernels.records import allocate
from mpopf.kernels.source import SOURCE
from mpopf.models.problem import Problem
from mpopf.models.topology import sum_above, sum_below

NO_LIMIT = 100.0  # times a source's size


def block_count(problem: Problem) -> int:
    return -(-problem.periods // LANES)


def to_blocks(values: Array) -> Array:
    """[rows, periods] to [blocks, rows, lanes]. Spare lanes repeat the last period."""
    periods = values.shape[1]
    columns = np.minimum(np.arange(-(-periods // LANES) * LANES), periods - 1)
    padded = values[:, columns] if periods % LANES else values
    return padded.reshape(len(values), len(columns) // LANES, LANES).transpose(1, 0, 2)


def from_blocks(values: Array, periods: int) -> Array:
    blocks, rows, _ = values.shape
    return values.transpose(1, 0, 2).reshape(rows, blocks * LANES)[:, :periods]


def band_records(problem: Problem) -> Array:
    bands = allocate((block_count(problem), len(problem.limits.low)), BAND)
    bands["low"], bands["high"] = (
        to_blocks(problem.limits.low**2),
        to_blocks(problem.limits.high**2),
    )
    return bands


def source_records(problem: Problem) -> Array:
    tariff = problem.tariff
    sources = allocate((block_count(problem), len(problem.source)), SOURCE)
    sources["buy"], sources["sell"] = to_blocks(tariff.buy[None]), to_blocks(tariff.sell[None])
    far = NO_LIMIT * problem.source_size[:, None]
    sources["import_limit"] = np.minimum(tariff.import_limit, far)
    sources["export_limit"] = np.minimum(tariff.export_limit, far)
    sources["limit_count"] = np.where((sources["sell"] < sources["buy"]).any(axis=2), 4, 2)
    sources["size"] = problem.source_size
    return sources


class InverterRecords:
    """In the order of their buses."""

    def __init__(self, problem: Problem) -> None:
        inverters, buses = problem.inverters, problem.feeder.buses
        bus, self._periods = inverters.connection.bus, problem.periods
        self.order = order = np.argsort(bus, kind="stable")
        self.edges = np.r_[0, np.cumsum(np.bincount(bus, minlength=len(buses)))]
        self.fixed = allocate((len(order),), INVERTER)
        self.fixed["row"], self.fixed["rating"] = order, inverters.rating[order]
        self.fixed["circle"] = inverters.circle[order]
        if (problem.tariff.sell + problem.tariff.loss).min() < 0:
            self.fixed["damping"] = 2 * loss_curvature(problem)[order]
        self.settings = allocate((block_count(problem), len(order)), SETTING, zeros=False)
        self._bounds = inverters.p_low, inverters.p_high, inverters.q_low, inverters.q_high

    def fill(self, start: int, stop: int) -> None:
        """Write these blocks' bounds. Threads can share this."""
        write_bounds(start, stop, self.fixed, self.settings, *self._bounds)

    def scratch(self) -> Array:
        return allocate(self.order.shape, BOUNDS, zeros=False)

    def power(self) -> Array:
        """In the problem's order."""
        power = np.empty((len(self.order), self._periods), complex)
        power.real[self.order] = from_blocks(self.settings["p"], self._periods)
        power.imag[self.order] = from_blocks(self.settings["q"], self._periods)
        return power


def loss_curvature(problem: Problem) -> Array:
    """Of the losses in each inverter's power, when all move together by their ratings."""
    feeder, inverters = problem.feeder, problem.inverters
    parent, bus = feeder.buses.parent, inverters.connection.bus
    below = sum_below(parent, np.bincount(bus, inverters.rating, len(parent)))
    resistance = np.diagonal(feeder.branches.z.real, axis1=1, axis2=2).max(axis=1)
    resistance = np.where(feeder.buses.ungrounded, 0, np.maximum(resistance, 0))
    return 2 * sum_above(parent, resistance * below)[bus] / inverters.rating
