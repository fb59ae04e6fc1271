"""The compiled solver of single-phase periods, with Clarabel for those it cannot certify."""

from functools import cached_property

import numpy as np

from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array
from mpopf.kernels import newton
from mpopf.kernels.branch_solver import Records, solve_blocks
from mpopf.kernels.branch_state import State, read_state, write_demand
from mpopf.kernels.branch_sweep import BUS, BUS_LIMITS, RATING, STATE, WORK
from mpopf.kernels.memory import allocate, allocate_unset
from mpopf.methods.periods import blocks
from mpopf.methods.periods.base import Answer, PeriodSolver, Pull, map_arrays
from mpopf.methods.periods.conic import ConicPeriods
from mpopf.models.branch_flow import Lines, lines_of
from mpopf.models.power_flow import Flow
from mpopf.models.problem import Operation, Problem


class SinglePhasePeriods(PeriodSolver):
    def __init__(self, problem: Problem, threads: int) -> None:
        super().__init__(problem)
        self._threads = threads
        self._lines = lines = lines_of(problem)
        self._inverters = inverters = blocks.InverterRecords(problem, threads)
        scratch = blocks.worker_count(problem, threads), len(problem.feeder.buses)
        self._records = Records(
            buses=_bus_records(problem, lines, inverters.edges),
            ratings=lines.loading[lines.rated].reshape(-1, 8).view(RATING)[:, 0],
            inverters=inverters.fixed,
            states=_state_records(problem, threads),
            bands=blocks.band_records(problem),
            settings=inverters.settings,
            sources=blocks.source_records(problem),
            works=allocate_unset(scratch, WORK),
            bus_limits=allocate(scratch, BUS_LIMITS),
            bounds=inverters.bounds,
            loss=problem.tariff.loss[None],
        )
        self._report = np.zeros((newton.REPORT_ROWS, problem.periods))
        self._handed_over = np.zeros(0, int)

    @cached_property
    def _fallback(self) -> ConicPeriods:
        return ConicPeriods(self._problem, self._threads)

    def _solve(self, pull: Pull) -> Answer:
        answer = blocks.solve_all(solve_blocks, self._threads, self._records, pull, self._report)
        certain = self._report[newton.CONVERGED]
        if not self._problem.pinned:  # a mere power flow needs no proof of optimality
            certain = certain * self._report[newton.CONVEX]
        (self._handed_over,) = (certain == 0).nonzero()
        if len(self._handed_over):
            self.fallbacks += len(self._handed_over)
            map_arrays(self._fill_in, answer, self._fallback.solve_only(self._handed_over, pull))
        return answer

    def _fill_in(self, whole: Array, part: Array) -> Array:
        whole[..., self._handed_over] = part
        return whole

    def operation(self) -> Operation:
        records, lines, periods = self._records, self._lines, self._problem.periods
        shape = len(records.buses), 1, periods
        v_pu, loss_kw, loading, price = allocate_unset((4, *shape), float)
        sent = allocate_unset(shape, complex)
        out = State(*(part[:, 0] for part in (v_pu, sent.real, sent.imag, loss_kw, loading, price)))
        count = len(records.states)
        read_state(self._threads, count, records, lines.y_parent, lines.y_child, BASE_KVA, out)
        flow = Flow(v_pu, sent, loss_kw, loading)
        found = Operation(flow, self._inverters.power(), price, np.zeros(periods))
        if len(self._handed_over):
            map_arrays(self._fill_in, found, self._fallback.operation(self._handed_over))
        return found


def _state_records(problem: Problem, threads: int) -> Array:
    states = allocate_unset((blocks.block_count(problem), len(problem.feeder.buses)), STATE)
    write_demand(threads, len(states), states, *problem.demand())
    states["v"][:, problem.feeder.sources.bus] = blocks.to_blocks(abs(problem.source[:, 0]) ** 2)
    return states


def _bus_records(problem: Problem, lines: Lines, edges: Array) -> Array:
    parent, size = problem.feeder.buses.parent, problem.source_size[problem.island]
    last_child, child = np.full(len(parent), -1), np.flatnonzero(parent >= 0)
    np.maximum.at(last_child, parent[child], child)
    columns = {
        "last_child": last_child,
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
