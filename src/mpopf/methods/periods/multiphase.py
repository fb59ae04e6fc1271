"""The compiled solver of model `ac`: the exact equations of any radial feeder."""

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels import newton
from mpopf.kernels.limit import LIMIT
from mpopf.kernels.memory import allocate
from mpopf.kernels.phase_net import SCRATCH_CELLS, work_cells
from mpopf.kernels.phase_solver import Records, solve_blocks
from mpopf.kernels.records import LANE
from mpopf.methods.periods import blocks, phase_records
from mpopf.methods.periods.base import Answer, PeriodSolver, Pull
from mpopf.models.power_flow import Phasors, flow_of
from mpopf.models.problem import Operation, Problem


class MultiphasePeriods(PeriodSolver):
    def __init__(self, problem: Problem, threads: int) -> None:
        super().__init__(problem)
        self._threads = threads
        self._inverters = inverters = blocks.InverterRecords(problem, threads)
        buses = phase_records.bus_records(problem, inverters.edges)
        loads, powers = phase_records.load_records(problem, buses)
        ratings = phase_records.rating_records(problem, buses)
        phases, workers = problem.feeder.buses.phases, blocks.worker_count(problem, threads)
        bus = np.nonzero(phases)[0]
        # Of each node: where its voltage lies among the states, and how far on its y and I do.
        self._cell = 6 * buses["first_node"][bus] + 2 * phase_records.slots(phases)[phases]
        self._stride = buses["n"][bus]
        self._records = Records(
            buses=buses,
            loads=loads,
            ratings=ratings,
            inverters=inverters.fixed,
            wirings=phase_records.wiring_records(problem, inverters.order),
            states=self._states(problem.feeder.buses.parent[bus] < 0),
            powers=powers,
            bands=blocks.band_records(problem),
            settings=inverters.settings,
            sources=blocks.source_records(problem),
            works=allocate((workers, work_cells(buses["n"]).sum()), LANE),
            voltage_limits=allocate((workers, 2 * len(bus)), LIMIT),
            rating_limits=allocate((workers, len(ratings)), LIMIT),
            bounds=inverters.bounds,
            scratch=allocate((workers, SCRATCH_CELLS), LANE),
            loss=problem.tariff.loss[None],
        )
        self._report = np.zeros((newton.REPORT_ROWS, problem.periods))

    def _states(self, at_source: Array) -> Array:
        problem, cells = self._problem, self._cell[at_source]
        source = problem.source[problem.feeder.buses.phases[problem.feeder.sources.bus]]
        states = allocate((blocks.block_count(problem), 6 * len(at_source)), LANE)
        states[:, cells] = blocks.to_blocks(source.real)
        states[:, cells + 1] = blocks.to_blocks(source.imag)
        return states

    def _solve(self, pull: Pull) -> Answer:
        answer = blocks.solve_all(solve_blocks, self._threads, self._records, pull, self._report)
        return answer.failed(self._report[newton.CONVERGED] == 0, pull, self._problem.tariff.buy)

    def operation(self) -> Operation:
        problem, states = self._problem, self._records.states
        phases = problem.feeder.buses.phases
        voltage, worth, current = values = np.zeros((3, *phases.shape, problem.periods), complex)
        for part in range(3):
            cells = self._cell + part * self._stride
            phasors = states[:, cells] + 1j * states[:, cells + 1]
            values[part, phases] = blocks.from_blocks(phasors, problem.periods)
        with np.errstate(invalid="ignore"):
            price = np.nan_to_num((worth / voltage).real - problem.tariff.loss)
        flow = flow_of(
            problem.feeder, Phasors(voltage, current, self._report[newton.CONVERGED] > 0)
        )
        return Operation(flow, self._inverters.power(), price, np.zeros(problem.periods))
