"""Lay a problem out for the compiled solvers: records that hold four periods each."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.inverter import BOUNDS, INVERTER, SETTING, Box, read_power, write_bounds
from mpopf.kernels.lanes import LANES
from mpopf.kernels.limit import BAND
from mpopf.kernels.memory import allocate, allocate_unset
from mpopf.kernels.newton import BOUND, COST, VIOLATION, Found
from mpopf.kernels.source import SOURCE
from mpopf.methods.periods.base import Answer, Pull
from mpopf.models.problem import Problem
from mpopf.models.topology import sum_above, sum_below

NO_LIMIT = 100.0  # times a source's size


def block_count(problem: Problem) -> int:
    return -(-problem.periods // LANES)


def worker_count(problem: Problem, threads: int) -> int:
    return min(threads, block_count(problem))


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
    bands["low"] = to_blocks(problem.limits.low**2)
    bands["high"] = to_blocks(problem.limits.high**2)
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


def solve_all(
    kernel: Callable[..., None], threads: int, records: Any, pull: Pull, report: Array
) -> Answer:
    """Run a solver's `solve_blocks`. `report` is kept from its last run."""
    found = Found(np.empty(pull.slope.shape), np.empty(pull.slope.shape), report)
    kernel(threads, len(records.states), records, pull, found)
    kept = report.copy()
    return Answer(found.power, found.price, kept[COST], kept[BOUND], kept[VIOLATION])


class InverterRecords:
    """In the order of their buses."""

    def __init__(self, problem: Problem, threads: int) -> None:
        inverters, buses = problem.inverters, problem.feeder.buses
        bus, self._periods, self._threads = inverters.connection.bus, problem.periods, threads
        self.order = order = np.argsort(bus, kind="stable")
        self.edges = np.bincount(bus + 1, minlength=len(buses) + 1).cumsum()
        self.fixed = allocate((len(order),), INVERTER)
        self.fixed["row"], self.fixed["rating"] = order, inverters.rating[order]
        self.fixed["circle"] = inverters.circle[order]
        if (problem.tariff.sell + problem.tariff.loss).min() < 0:
            self.fixed["damping"] = 2 * loss_curvature(problem)[order]
        self.settings = allocate_unset((block_count(problem), len(order)), SETTING)
        box = Box(inverters.p_low, inverters.p_high, inverters.q_low, inverters.q_high)
        write_bounds(threads, len(self.settings), self.fixed, self.settings, box)
        self.bounds = allocate((worker_count(problem, threads), len(order)), BOUNDS)

    def power(self) -> Array:
        """In the problem's order."""
        power = allocate_unset((len(self.order), self._periods), complex)
        records = self.fixed, self.settings
        read_power(self._threads, len(self.settings), *records, power.real, power.imag)
        return power


def loss_curvature(problem: Problem) -> Array:
    """Of the losses in each inverter's power, when all move together by their ratings."""
    feeder, inverters = problem.feeder, problem.inverters
    parent, bus = feeder.buses.parent, inverters.connection.bus
    below = sum_below(parent, np.bincount(bus, inverters.rating, len(parent)))
    resistance = np.diagonal(feeder.branches.z.real, axis1=1, axis2=2).max(axis=1)
    resistance = np.where(feeder.buses.ungrounded, 0, np.maximum(resistance, 0))
    return 2 * sum_above(parent, resistance * below)[bus] / inverters.rating
