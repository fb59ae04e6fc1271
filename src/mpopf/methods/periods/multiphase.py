"""Any feeder for the compiled solvers, in phasors: model `ac`, and the linear models."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpopf.case.feeder import BASE_KVA, NEUTRAL, Feeder
from mpopf.case.table import Array
from mpopf.kernels.multiphase import ddp, solver
from mpopf.kernels.multiphase.loops import trial_cells
from mpopf.kernels.multiphase.net import (
    CURVE_STATE,
    RATING_CELLS,
    SCRATCH_CELLS,
    WIDE,
    Records,
    matrix_cells,
    work_cells,
)
from mpopf.kernels.runtime.allocation import allocate, allocate_unset
from mpopf.kernels.runtime.records import LANE
from mpopf.methods.periods import blocks, phase_records, ties
from mpopf.methods.periods.base import in_order
from mpopf.methods.periods.network import Network
from mpopf.models.curves import NO_POINTS
from mpopf.models.linear_phases import linear_flow, linear_wires
from mpopf.models.power_flow import Phasors, flow_of
from mpopf.models.problem import Operation, Problem


class MultiphaseNetwork(Network):
    solve_freely = solver.solve_freely
    solve_within_limits = solver.solve_within_limits
    run_stage = ddp.run_stage
    changing = (*Network.changing, "powers", "tie_states", "curve_states")

    def _lay_out(self) -> None:
        problem, phases = self.problem, self.problem.feeder.buses.phases
        feeder, varying = _wires(problem), blocks.varying_buses(problem)
        if problem.approximate and varying.any():  # shunts are linearised at voltages that vary
            varying[:] = True
        buses = phase_records.bus_records(problem, feeder, self._places, varying)
        tie_ends, self.tie_unknowns = ties.tie_records(problem, buses)
        loop_buses, transfer_cells = ties.loop_bus_records(problem, buses)
        loads, powers = phase_records.load_records(problem, buses)
        ratings, rated = phase_records.rating_records(feeder, buses, self._places)
        curves = self._curve_records(buses)
        shared = self._shared_records(buses, not problem.approximate)
        inverters = problem.inverters.connection.take(shared["inverters"]["row"])
        bus, self.widths = np.nonzero(phases)[0], 2 * buses["n"]
        # Of each node: where its voltage lies among the states, and how far on its y and I do.
        self._cell = 6 * buses["first_node"][bus] + 2 * phase_records.slots(phases)[phases]
        self._stride, cells = buses["n"][bus], 6 * len(bus)
        states, unknowns = allocate((self.blocks, cells), LANE), self.tie_unknowns
        matrices = phase_records.matrix_cells(problem, feeder, slice(None))
        source = problem.source[phases[feeder.sources.bus]]
        _write_phasors(states, self._cell[feeder.buses.parent[bus] < 0], source)
        self.records = Records(
            **shared,
            loads=loads,
            ratings=ratings,
            wirings=phase_records.wiring_records(problem, inverters),
            **curves,
            matrices=blocks.lane_records(matrices[None], LANE),
            ties=tie_ends,
            loop_buses=loop_buses,
            on_loops_count=int(problem.structure.on_loops.sum()),
            **self._by_period(varying, rated[varying], cells),
            tie_states=allocate((self.blocks, unknowns), LANE),
            tie_works=allocate_unset((self._factors, unknowns * (unknowns + 2)), LANE),
            trials=allocate((self.workers, trial_cells(len(bus), unknowns)), LANE),
            transfers=allocate_unset((self.workers, transfer_cells), LANE),
            states=states,
            powers=powers,
            works=allocate_unset((self._factors, work_cells(buses["n"]).sum()), LANE),
            rating_works=allocate_unset((self._factors, RATING_CELLS * len(ratings)), LANE),
            steps=allocate_unset((self._factors, cells), LANE),
            scratch=allocate((self.workers, SCRATCH_CELLS), LANE),
            linear=problem.approximate,
            wide=2 * phase_records.matrix_size(feeder),
            unbalance_limit=float(problem.limits.unbalance),
        )

    def _curve_records(self, buses: Array) -> dict[str, Any]:
        problem, curves = self.problem, self.problem.curves
        records, self._curve_order = phase_records.curve_records(problem, curves, buses)
        offers = curves.offers[self._curve_order] if curves else np.zeros((0, 1, problem.periods))
        return {
            "curves": records,
            "curve_points": curves.points if curves else NO_POINTS,
            "offers": blocks.lane_records(offers.transpose(2, 0, 1) / BASE_KVA, LANE),
            "curve_states": allocate((self.blocks, len(records)), CURVE_STATE),
        }

    def _by_period(self, varying: Array, rated: Array, cells: int) -> dict[str, Any]:
        """What the positions of taps and capacitors change."""
        problem, periods, phases = (
            self.problem,
            self.problem.periods,
            self.problem.feeder.buses.phases,
        )
        wide = 2 * phase_records.matrix_size(problem.feeder)
        matrices = np.empty((periods, varying.sum(), matrix_cells(wide)))
        conductors = np.empty((periods, rated.sum(), 2 * WIDE))
        voltage = np.empty((phases.sum() * problem.approximate, periods), complex)
        for group in problem.alike:
            own = problem.as_in(group[0])
            if varying.any():
                feeder = _wires(own)
                matrices[group] = phase_records.matrix_cells(own, feeder, varying)
                rows = phase_records.conductor_rows(feeder, varying)[:, rated]
                conductors[group] = np.ascontiguousarray(np.hstack([*rows])).view(float)
            if problem.approximate:
                voltage[:, group] = own.structure.no_load_voltage[phases][:, None]
        no_load = allocate((self.blocks, cells * problem.approximate), LANE)
        if problem.approximate:
            _write_phasors(no_load, self._cell, voltage)
        return {
            "no_load": no_load,
            "varying": blocks.lane_records(matrices, LANE),
            "varying_ratings": blocks.lane_records(conductors, LANE),
        }

    def operation(self, records: Records, converged: Array) -> Operation:
        problem, phases = self.problem, self.problem.feeder.buses.phases
        voltage, y, current = values = np.zeros((3, *phases.shape, problem.periods), complex)
        for part in range(3):
            cells = self._cell + part * self._stride
            phasors = records.states[:, cells] + 1j * records.states[:, cells + 1]
            values[part, phases] = blocks.from_blocks(phasors, problem.periods)
        if problem.approximate:
            flows = []
            for group, own in problem.variants():
                flows.append(
                    linear_flow(
                        own, Phasors(voltage[..., group], current[..., group], converged[group])
                    )
                )
                voltage[..., group] = own.structure.no_load_voltage[
                    :, :, None
                ]  # which the prices refer to
            flow = in_order(problem.alike, flows)
        else:
            flow = flow_of(problem.feeder, Phasors(voltage, current, converged, problem.varied))
        if problem.curves:
            given = records.curve_states[:, np.argsort(self._curve_order)]
            power = blocks.from_blocks(given["p"] + 1j * given["q"], problem.periods)
            flow = replace(flow, on_curves=BASE_KVA * power)
        with np.errstate(invalid="ignore", divide="ignore"):
            price = np.nan_to_num((y / voltage).real - problem.tariff.loss)
        price[:, NEUTRAL:] = 0
        return Operation(flow, self._inverter_power(records), price, np.zeros(problem.periods))


def _wires(problem: Problem) -> Feeder:
    return linear_wires(problem) if problem.approximate else problem.feeder


def _write_phasors(states: Array, cells: Array, phasors: Array) -> None:
    states[:, cells] = blocks.to_blocks(phasors.real)
    states[:, cells + 1] = blocks.to_blocks(phasors.imag)
