"""The compiled solver of single-phase periods, with Clarabel for those it cannot certify."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array
from mpopf.kernels import newton
from mpopf.kernels.branch_solver import read_state, solve_blocks, write_demand
from mpopf.kernels.branch_sweep import BUS, BUS_LIMITS, RATING, STATE, WORK
from mpopf.kernels.records import allocate
from mpopf.kernels.workers import share
from mpopf.methods.periods import blocks
from mpopf.methods.periods.base import Answer, Pull, map_arrays
from mpopf.methods.periods.conic import ConicPeriods
from mpopf.models.branch_flow import Lines, lines_of
from mpopf.models.power_flow import Flow
from mpopf.models.problem import Operation, Problem

SECONDS_PER_BUS = 1e-7  # roughly, for a block; it only decides whether threads are worth waking


class SinglePhasePeriods:
    def __init__(self, problem: Problem, threads: int) -> None:
        self._problem, self._threads = problem, threads
        self._lines, self._inverters = lines_of(problem), blocks.InverterRecords(problem)
        self._buses = _bus_records(problem, self._lines, self._inverters.edges)
        count, rated = blocks.block_count(problem), self._lines.loading[self._lines.rated]
        self._ratings = rated.reshape(-1, 8).view(RATING)[:, 0]
        self._bands = blocks.band_records(problem)
        self._sources = blocks.source_records(problem)
        self._states = allocate((count, len(self._buses)), STATE, zeros=False)
        self._scratch: dict[int, tuple[Array, ...]] = {}
        demand = problem.demand[:, 0]

        def fill(_: int, start: int, stop: int) -> None:
            write_demand(start, stop, self._states, demand.real, demand.imag)
            self._inverters.fill(start, stop)

        self._share(fill)
        source = blocks.to_blocks(abs(problem.source[:, 0]) ** 2)
        self._states["v"][:, problem.feeder.sources.bus] = source
        self._report = np.zeros((newton.REPORT_ROWS, problem.periods))
        self._handed_over = np.zeros(0, int)
        self.fallbacks = 0

    def _share(self, task: Callable[[int, int, int], object]) -> None:
        each = SECONDS_PER_BUS * len(self._buses)
        share(task, len(self._states), self._threads, each)

    def _scratch_of(self, worker: int) -> tuple[Array, ...]:
        if worker not in self._scratch:
            work, limits = (
                allocate(self._buses.shape, WORK),
                allocate(self._buses.shape, BUS_LIMITS, zeros=False),
            )
            self._scratch[worker] = work, limits, self._inverters.scratch()
        return self._scratch[worker]

    @cached_property
    def _fallback(self) -> ConicPeriods:
        return ConicPeriods(self._problem, self._threads)

    def solve(self, pull: Pull) -> Answer:
        power, price, report = np.empty(pull.slope.shape), np.empty(pull.slope.shape), self._report
        inverters = self._inverters
        network = self._buses, self._ratings, inverters.fixed, self._states, self._bands
        given = self._problem.tariff.loss[None], pull.curvature, pull.slope, pull.low, pull.high
        self._share(
            lambda worker, *span: solve_blocks(
                *span,
                *network,
                *(inverters.settings, self._sources, *self._scratch_of(worker)),
                *given,
                *(power, price, report),
            )
        )
        answer = Answer(power, price, *report[[newton.COST, newton.BOUND, newton.VIOLATION]])
        certain = report[newton.CONVERGED] * report[newton.CONVEX]
        if self._problem.pinned:  # a power flow, which needs no proof of optimality
            certain = report[newton.CONVERGED]
        self._handed_over = np.flatnonzero(certain == 0)
        if len(self._handed_over):
            self.fallbacks += len(self._handed_over)
            map_arrays(self._fill_in, answer, self._fallback.solve(pull, self._handed_over))
        return answer

    def _fill_in(self, whole: Array, part: Array) -> Array:
        whole[..., self._handed_over] = part
        return whole

    def operation(self) -> Operation:
        shape = len(self._buses), 1, self._problem.periods
        out, sent = np.empty((4, *shape)), np.empty(shape, complex)
        given = self._buses, self._ratings, self._states, self._lines.y_parent
        written = out[:, :, 0], sent.real[:, 0], sent.imag[:, 0]
        g_child = self._lines.y_child.real
        self._share(lambda _, *span: read_state(*span, *given, g_child, BASE_KVA, *written))
        v_pu, loss_kw, loading, price = out
        flow = Flow(v_pu, sent, loss_kw, loading)
        found = Operation(flow, self._inverters.power(), price, np.zeros(shape[2]))
        if len(self._handed_over):
            map_arrays(self._fill_in, found, self._fallback.operation(self._handed_over))
        return found


def _bus_records(problem: Problem, lines: Lines, edges: Array) -> Array:
    parent, size = problem.feeder.buses.parent, problem.source_size[problem.island]
    columns = {
        "parent": parent,
        "island": problem.island,
        "band": problem.limits.row[:, 0],
        "rated": np.where(lines.rated, np.cumsum(lines.rated) - 1, -1),
        "first_inverter": edges[:-1],
        "end_inverter": edges[1:],
        "ratio2": lines.ratio2,
        "R": lines.drop.real,
        "X": lines.drop.imag,
        "r": lines.z.real,
        "x": lines.z.imag,
        "g": lines.shunt.real,
        "b": lines.shunt.imag,
        "lost_g": lines.conductance,
        "size": size,
        "weight": abs(lines.z) / problem.size,
    }
    buses = allocate(parent.shape, BUS)
    for name, values in columns.items():
        buses[name] = values
    return buses
