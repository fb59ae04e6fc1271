"""Any radial feeder for the compiled solvers, in phasors: model `ac`, and the linear models."""

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.multiphase import ddp, solver
from mpopf.kernels.multiphase.net import RATING_CELLS, SCRATCH_CELLS, Records, work_cells
from mpopf.kernels.runtime.allocation import allocate, allocate_unset
from mpopf.kernels.runtime.records import LANE
from mpopf.methods.periods import blocks, phase_records
from mpopf.methods.periods.network import Network
from mpopf.models.linear_phases import linear_flow, linear_wires
from mpopf.models.power_flow import Phasors, flow_of
from mpopf.models.problem import Operation


class MultiphaseNetwork(Network):
    solve_blocks, run_stage = staticmethod(solver.solve_blocks), staticmethod(ddp.run_stage)
    changing = (*Network.changing, "powers")

    def _lay_out(self) -> None:
        problem, phases = self.problem, self.problem.feeder.buses.phases
        feeder = linear_wires(problem) if problem.approximate else problem.feeder
        buses = phase_records.bus_records(problem, feeder, self._places)
        loads, powers = phase_records.load_records(problem, buses)
        ratings = phase_records.rating_records(feeder, buses, self._places)
        shared = self._shared_records(buses, not problem.approximate)
        bus, self.widths = np.nonzero(phases)[0], 2 * buses["n"]
        # Of each node: where its voltage lies among the states, and how far on its y and I do.
        self._cell = 6 * buses["first_node"][bus] + 2 * phase_records.slots(phases)[phases]
        self._stride, cells = buses["n"][bus], 6 * len(bus)
        states, no_load = allocate((self.blocks, cells), LANE), allocate((1, cells), LANE)
        source = problem.source[phases[feeder.sources.bus]]
        _write_phasors(states, self._cell[feeder.buses.parent[bus] < 0], source)
        if problem.approximate:
            _write_phasors(no_load, self._cell, problem.no_load_voltage[phases][:, None])
        self.records = Records(
            **shared,
            loads=loads,
            ratings=ratings,
            wirings=phase_records.wiring_records(problem, shared["inverters"]["row"]),
            no_load=no_load,
            states=states,
            powers=powers,
            works=allocate_unset((self._factors, work_cells(buses["n"]).sum()), LANE),
            rating_works=allocate_unset((self._factors, RATING_CELLS * len(ratings)), LANE),
            steps=allocate_unset((self._factors, cells), LANE),
            scratch=allocate((self.workers, SCRATCH_CELLS), LANE),
            linear=problem.approximate,
        )

    def operation(self, records: Records, converged: Array) -> Operation:
        problem, phases = self.problem, self.problem.feeder.buses.phases
        voltage, y, current = values = np.zeros((3, *phases.shape, problem.periods), complex)
        for part in range(3):
            cells = self._cell + part * self._stride
            phasors = records.states[:, cells] + 1j * records.states[:, cells + 1]
            values[part, phases] = blocks.from_blocks(phasors, problem.periods)
        found = Phasors(voltage, current, converged)
        if problem.approximate:
            flow, voltage = linear_flow(problem, found), problem.no_load_voltage[:, :, None]
        else:
            flow = flow_of(problem.feeder, found)
        with np.errstate(invalid="ignore"):
            price = np.nan_to_num((y / voltage).real - problem.tariff.loss)
        return Operation(flow, self._inverter_power(records), price, np.zeros(problem.periods))


def _write_phasors(states: Array, cells: Array, phasors: Array) -> None:
    states[:, cells] = blocks.to_blocks(phasors.real)
    states[:, cells + 1] = blocks.to_blocks(phasors.imag)
