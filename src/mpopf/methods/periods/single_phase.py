"""A single-phase feeder for the compiled solvers, with Clarabel for periods they cannot certify."""

from functools import cached_property
from typing import Any

import numpy as np

from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array
from mpopf.kernels.ipm.net import CONVERGED, CONVEX
from mpopf.kernels.runtime.allocation import allocate, allocate_unset
from mpopf.kernels.runtime.records import LANE
from mpopf.kernels.single_phase import ddp, solver
from mpopf.kernels.single_phase.net import (
    BUS,
    LINE,
    LINE_END,
    RATING,
    RATING_WORK,
    STATE,
    STEP,
    WORK,
    Records,
)
from mpopf.kernels.single_phase.state import State, read_state, write_demand
from mpopf.methods.periods import blocks
from mpopf.methods.periods.base import ProximalTerm, SubproblemSolution, map_arrays
from mpopf.methods.periods.compiled import CompiledPeriods
from mpopf.methods.periods.conic import ConicPeriods, VariedConicPeriods, conic_periods
from mpopf.methods.periods.network import Network
from mpopf.models.branch_flow import Lines, lines_of
from mpopf.models.power_flow import Flow
from mpopf.models.problem import Operation, Problem


class SinglePhaseNetwork(Network):
    solve_freely = solver.solve_freely
    solve_within_limits = solver.solve_within_limits
    run_stage = ddp.run_stage

    def _lay_out(self) -> None:
        self._lines = lines_of(self.problem)
        self._varying = blocks.varying_buses(self.problem)
        buses = self._bus_records()
        ratings, kept = self._rating_records(buses), (self._factors, len(buses))
        self.widths = np.full(len(buses), 3)
        damped = not self._coupled and self.problem.tariff.pays_for_losses(importing=False)
        self.records = Records(
            **self._shared_records(buses, damped),
            ratings=ratings,
            **self._varying_records(),
            states=self._state_records(),
            works=allocate_unset(kept, WORK),
            rating_works=allocate_unset((self._factors, len(ratings)), RATING_WORK),
            steps=allocate_unset(kept, STEP),
        )

    def _bus_records(self) -> Array:
        problem, lines, (upper, lower) = self.problem, self._lines, self._places.voltages()
        columns = {
            "band": problem.limits.row[:, 0],
            "upper": upper[:, 0],
            "lower": lower[:, 0],
            "varying": blocks.places_among(self._varying),
            "lossy": lines.z != 0,
            **_coefficients(lines),
            "weight": abs(lines.z) / problem.power_scale,
        }
        buses = allocate(lines.z.shape, BUS)
        blocks.set_tree(buses, problem)
        for name, values in columns.items():
            buses[name] = values
        return buses

    def _rating_records(self, buses: Array) -> Array:
        """One for each rated end, but only one where both carry the same current."""
        self._varying_ends = np.zeros((len(buses), 2), bool)
        if not self._lines.rated.any():
            return allocate((0,), RATING)
        loading = self._lines.loading
        own = np.any(loading, axis=2)
        own[:, 1] &= (loading[:, 0] != loading[:, 1]).any(axis=1) | self._varying
        bus, self._varying_ends = own.nonzero()[0], own & self._varying[:, None]
        ratings = allocate(bus.shape, RATING)
        ratings["u"], ratings["ell"], ratings["P"], ratings["Q"] = loading[own].T
        ratings["varying"] = blocks.places_among(self._varying[bus])
        ratings["limit"] = self._places.ratings(bus)
        blocks.set_ranges(buses, "rating", bus)
        return ratings

    def _varying_records(self) -> dict[str, Any]:
        problem, rows, ends = self.problem, self._varying, self._varying_ends
        lines = np.empty((problem.periods, rows.sum(), LINE.itemsize // LANE.itemsize))
        line_ends = np.empty((problem.periods, ends.sum(), LINE_END.itemsize // LANE.itemsize))
        for periods in problem.alike if rows.any() else ():
            own = lines_of(problem.as_in(periods[0]))
            lines[periods] = np.array([*_coefficients(own).values()])[:, rows].T
            line_ends[periods] = own.loading[ends]
        return {
            "lines": blocks.lane_records(lines, LINE),
            "line_ends": blocks.lane_records(line_ends, LINE_END),
        }

    def _state_records(self) -> Array:
        problem = self.problem
        states = allocate_unset((self.blocks, len(problem.feeder.buses)), STATE)
        write_demand(self.threads, self.blocks, states, *problem.demand())
        source = blocks.to_blocks(abs(problem.source[:, 0]) ** 2)
        states["v"][:, problem.feeder.sources.bus] = source
        return states

    def operation(self, records: Records, converged: Array) -> Operation:
        lines, periods = self._lines, self.problem.periods
        shape = len(records.buses), 1, periods
        v_pu, loss_kw, loading, price = allocate_unset((4, *shape), float)
        sent = allocate_unset(shape, complex)
        out = State(*(part[:, 0] for part in (v_pu, sent.real, sent.imag, loss_kw, loading, price)))
        read_state(self.threads, self.blocks, records, lines.y_parent, lines.y_child, BASE_KVA, out)
        if varied := self.problem.varied:  # the kernel has the branches' shunts as they are held
            own, above = varied.buses, v_pu[self.problem.feeder.buses.parent[varied.buses], 0] ** 2
            at_parent = (varied.y_parent[:, :, 0, 0] - lines.y_parent[own]).T * BASE_KVA * above
            at_child = (
                (varied.y_child[:, :, 0, 0] - lines.y_child[own]).T * BASE_KVA * v_pu[own, 0] ** 2
            )
            sent[own, 0] += at_parent.conj()
            loss_kw[own, 0] += (at_parent + at_child).real
        flow = Flow(v_pu, v_pu, sent, loss_kw, loading)
        return Operation(flow, self._inverter_power(records), price, np.zeros(periods))


def _coefficients(lines: Lines) -> dict[str, Array]:
    """In the order of `LINE`."""
    return {
        "ratio2": lines.ratio2,
        "R": lines.drop.real,
        "X": lines.drop.imag,
        "r": lines.z.real,
        "x": lines.z.imag,
        "g": lines.shunt.real,
        "b": lines.shunt.imag,
        "lost_g": lines.conductance,
    }


class SinglePhasePeriods(CompiledPeriods):
    """For the convex models."""

    def __init__(self, problem: Problem, threads: int) -> None:
        super().__init__(SinglePhaseNetwork(problem, threads))
        self._handed_over, self._relaxed = np.zeros(0, int), np.zeros(problem.periods, bool)

    @cached_property
    def _fallback(self) -> ConicPeriods | VariedConicPeriods:
        return conic_periods(self._problem, self._network.threads)

    def _solve(self, proximal: ProximalTerm, trial: bool) -> SubproblemSolution:
        solved, converged = self._run(proximal, trial), self._report[CONVERGED] > 0
        # A mere power flow needs no proof of optimality. Nor does a trial, unless the solves around
        # it need the relaxation too: Clarabel would meet a limit with losses that no line has.
        doubtful = ~converged | (self._report[CONVEX] == 0) & (not self._problem.pinned)
        if trial:
            doubtful &= self._relaxed
        elif self.effort.limits:
            self._relaxed = doubtful
        else:
            converged, doubtful = ~doubtful, np.zeros_like(doubtful)
        if not converged.all():
            solved = solved.failed(~converged, proximal, self._problem.tariff.buy)
        (self._handed_over,) = doubtful.nonzero()
        if len(self._handed_over):
            self.fallbacks += len(self._handed_over)
            map_arrays(
                self._fill_in, solved, self._fallback.solve_only(self._handed_over, proximal)
            )
        return solved

    def _fill_in(self, whole: Array, part: Array) -> Array:
        whole[..., self._handed_over] = part
        return whole

    def operation(self) -> Operation:
        found = super().operation()
        if len(self._handed_over):
            map_arrays(self._fill_in, found, self._fallback.operation(self._handed_over))
        return found
