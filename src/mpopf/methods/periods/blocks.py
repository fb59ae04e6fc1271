"""Lay a problem out for the compiled solvers: records that hold eight periods each."""

from typing import Any

import numpy as np

from mpopf.case.feeder import PHASES
from mpopf.case.table import Array
from mpopf.kernels.ipm.inverter import INVERTER, SETTING, Box, read_power, write_bounds
from mpopf.kernels.ipm.limit import BAND
from mpopf.kernels.ipm.source import SOURCE
from mpopf.kernels.runtime.allocation import allocate, allocate_unset
from mpopf.kernels.runtime.lanes import LANES
from mpopf.kernels.runtime.records import LANE
from mpopf.methods.periods.limit_places import LimitPlaces
from mpopf.models.limits import SOURCE_KINDS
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
    blocks = -(-periods // LANES)
    if periods % LANES:
        values = values[:, np.minimum(np.arange(blocks * LANES), periods - 1)]
    return values.reshape(len(values), blocks, LANES).transpose(1, 0, 2)


def from_blocks(values: Array, periods: int) -> Array:
    """A copy, as [rows, periods]."""
    blocks, rows, _ = values.shape
    return values.transpose(1, 0, 2).copy().reshape(rows, blocks * LANES)[:, :periods]


def lane_records(values: Array, dtype: Any) -> Array:
    """From [periods, rows, cells], for records that hold only lanes, or for plain cells."""
    periods, rows, cells = values.shape
    blocks = to_blocks(values.reshape(periods, rows * cells).T)
    records = allocate((len(blocks), rows * cells * LANE.itemsize // dtype.itemsize), dtype)
    if records.size:
        records.view(float).reshape(blocks.shape)[:] = blocks
    return records


def varying_buses(problem: Problem) -> Array:
    """Whether a control changes each. A parent holds the shunt at the top of its child's branch."""
    varying, parent = np.zeros(len(problem.feeder.buses), bool), problem.feeder.buses.parent
    if varied := problem.varied:
        varying[varied.buses] = varying[np.maximum(parent[varied.buses], 0)] = True
    return varying


def places_among(chosen: Array) -> Array:
    """−1 for those that are not."""
    return np.where(chosen, chosen.cumsum() - 1, -1)


def band_records(problem: Problem) -> Array:
    bands = allocate((block_count(problem), len(problem.limits.low)), BAND)
    bands["low"] = to_blocks(problem.limits.low**2)
    bands["high"] = to_blocks(problem.limits.high**2)
    return bands


def source_records(problem: Problem) -> Array:
    tariff = problem.tariff
    sources = allocate((block_count(problem), len(problem.source)), SOURCE)
    sources["buy"], sources["sell"] = map(to_blocks, tariff.prices)
    far = NO_LIMIT * problem.source_scale[:, None]
    for kind, limit in zip(SOURCE_KINDS, tariff.source_limits, strict=True):
        sources[f"{kind}_limit"] = to_blocks(np.minimum(limit, far))
    sources["peak"], sources["peak_price"] = np.minimum(tariff.peak, far), tariff.peak_price
    sources["size"], sources["bus"] = problem.source_scale, problem.feeder.sources.bus
    return sources


def set_ranges(buses: Array, kind: str, owners: Array) -> None:
    """Of records that are in the order of the buses that own them."""
    edges = np.bincount(owners + 1, minlength=len(buses) + 1).cumsum()
    buses[f"first_{kind}"], buses[f"end_{kind}"] = edges[:-1], edges[1:]


def set_tree(buses: Array, problem: Problem) -> None:
    parent = problem.feeder.buses.parent
    last_child, child = np.full(len(parent), -1), np.flatnonzero(parent >= 0)
    np.maximum.at(last_child, parent[child], child)
    buses["parent"], buses["last_child"], buses["island"] = (
        parent,
        last_child,
        problem.structure.island,
    )


def inverter_records(
    problem: Problem, buses: Array, places: LimitPlaces, stored: bool, damped: bool
) -> Array:
    """In the order of their buses. The power of `stored` batteries is bounded by their storage."""
    inverters, batteries = problem.inverters, len(problem.storage.rating)
    order = np.argsort(inverters.connection.bus, kind="stable")
    set_ranges(buses, "inverter", inverters.connection.bus)
    records, rating = allocate(order.shape, INVERTER), inverters.rating[order]
    records["row"], records["rating"], records["circle"] = order, rating, inverters.circle[order]
    records["var_per_p"] = inverters.var_per_p[order]
    if damped:
        records["damping"] = 2 * loss_curvature(problem)[order]
    free_p = np.any(inverters.p_low < inverters.p_high, axis=1)
    free_p[:batteries] = not stored
    free_q = np.any(inverters.q_low < inverters.q_high, axis=1)
    records["p_bounds"] = places.bounds(rating, free_p[order], 2)
    records["q_bounds"] = places.bounds(rating, free_q[order], 2)
    records["circle_bound"] = places.bounds(rating, np.isfinite(records["circle"]), 1)
    return records


def setting_records(problem: Problem, inverters: Array, threads: int) -> Array:
    settings, own = (
        allocate_unset((block_count(problem), len(inverters)), SETTING),
        problem.inverters,
    )
    box = Box(own.p_low, own.p_high, own.q_low, own.q_high)
    write_bounds(threads, len(settings), inverters, settings, box)
    return settings


def inverter_power(inverters: Array, settings: Array, periods: int, threads: int) -> Array:
    """In the problem's order."""
    power = allocate_unset((len(inverters), periods), complex)
    read_power(threads, len(settings), inverters, settings, power.real, power.imag)
    return power


def loss_curvature(problem: Problem) -> Array:
    """Of the losses in each inverter's power, when all move together by their ratings."""
    feeder, inverters = problem.feeder, problem.inverters
    parent, bus = feeder.buses.parent, inverters.connection.bus
    below = sum_below(parent, np.bincount(bus, inverters.rating, len(parent)))
    resistance = np.diagonal(feeder.branches.z.real, axis1=1, axis2=2)[:, :PHASES].max(axis=1)
    resistance = np.where(feeder.buses.ungrounded, 0, np.maximum(resistance, 0))
    return 2 * sum_above(parent, resistance * below)[bus] / inverters.rating
