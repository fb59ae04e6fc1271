"""The compiled solver of model `ac`: the exact equations of any radial feeder."""

import numpy as np

from mpopf.case.feeder import BASE_KVA, Connected, Loads
from mpopf.case.table import Array
from mpopf.kernels import newton
from mpopf.kernels.limit import LIMIT
from mpopf.kernels.phase_net import (
    BUS,
    LOAD,
    POWER,
    RATING,
    SCRATCH_CELLS,
    WIDE,
    WIRING,
    work_cells,
)
from mpopf.kernels.phase_solver import solve_blocks
from mpopf.kernels.records import LANE, allocate
from mpopf.kernels.workers import share
from mpopf.methods.periods import blocks
from mpopf.methods.periods.base import Answer, Pull
from mpopf.models.legs import Legs
from mpopf.models.power_flow import Phasors, flow_of
from mpopf.models.problem import Operation, Problem

SECONDS_PER_NODE = 2e-6  # roughly, for a block; it only decides whether threads are worth waking


class MultiphasePeriods:
    fallbacks = 0

    def __init__(self, problem: Problem, threads: int) -> None:
        self._problem, self._threads = problem, threads
        phases, count = problem.feeder.buses.phases, blocks.block_count(problem)
        self._slot = np.cumsum(phases, axis=1) - 1  # of each phase among those that its bus has
        self._inverters = blocks.InverterRecords(problem)
        self._inverters.fill(0, count)
        buses = _bus_records(problem)
        loads, powers = self._load_records(buses)
        ratings = _rating_records(problem, buses)
        buses["first_inverter"], buses["end_inverter"] = (
            self._inverters.edges[:-1],
            self._inverters.edges[1:],
        )
        bus, phase = np.nonzero(phases)
        self._cells = 6 * buses["first_node"][bus] + 2 * self._slot[bus, phase], buses["n"][bus]
        self._states = allocate((count, 6 * len(bus)), LANE)
        at_source = problem.feeder.buses.parent[bus] < 0
        source = blocks.to_blocks(problem.source[phases[problem.feeder.sources.bus]])
        self._states[:, self._cells[0][at_source]] = source.real
        self._states[:, self._cells[0][at_source] + 1] = source.imag
        self._network = (
            *(buses, loads, ratings, self._inverters.fixed, self._wirings(), self._states, powers),
            *(
                blocks.band_records(problem),
                self._inverters.settings,
                blocks.source_records(problem),
            ),
        )
        self._scratch = [
            (
                allocate((1, work_cells(buses["n"]).sum()), LANE),
                *(allocate((size,), LIMIT) for size in (2 * len(bus), len(ratings))),
                *(self._inverters.scratch(), allocate((1, SCRATCH_CELLS), LANE)),
            )
            for _ in range(min(threads, count))
        ]
        self._report = np.zeros((newton.REPORT_ROWS, problem.periods))

    def _leg_records(self, records: Array, legs: Legs) -> None:
        slot = self._slot.ravel()
        records["phase"], records["share"] = slot[legs.node], legs.share
        records["back"] = np.where(legs.back < 0, -1, slot[legs.back])

    def _wirings(self) -> Array:
        connection = self._problem.inverters.connection.take(self._inverters.order)
        legs, wirings = Legs.of(connection, len(self._slot)), allocate((len(connection),), WIRING)
        wirings["count"] = np.bincount(legs.owner, minlength=len(connection))
        each = np.zeros(len(legs.owner), wirings["legs"].dtype)
        self._leg_records(each, legs)
        wirings["legs"][
            legs.owner, np.arange(len(each)) - np.searchsorted(legs.owner, legs.owner)
        ] = each
        return wirings

    def _load_records(self, buses: Array) -> tuple[Array, Array]:
        loads, power = _all_loads(self._problem)
        order = np.argsort(loads.bus, kind="stable")
        legs = Legs.of(loads.take(order), len(buses))
        loads, records = loads.take(order[legs.owner]), allocate(legs.owner.shape, LOAD)
        self._leg_records(records["leg"], legs)
        records["exponent_p"], records["exponent_q"] = loads.exponent_p, loads.exponent_q
        records["nominal"], records["low"], records["high"] = (
            loads.v_nominal,
            loads.v_low,
            loads.v_high,
        )
        _set_ranges(buses, "load", loads.bus)
        drawn = blocks.to_blocks(legs.split(power[order]))
        powers = allocate(drawn.shape[:2], POWER)
        powers["p"], powers["q"] = drawn.real, drawn.imag
        return records, powers

    def solve(self, pull: Pull) -> Answer:
        power, price, report = np.empty(pull.slope.shape), np.empty(pull.slope.shape), self._report
        given = self._problem.tariff.loss[None], pull.curvature, pull.slope, pull.low, pull.high
        share(
            lambda worker, *span: solve_blocks(
                *span, *self._network, *self._scratch[worker], *given, power, price, report
            ),
            len(self._states),
            self._threads,
            SECONDS_PER_NODE * len(self._cells[0]),
        )
        found = report[newton.CONVERGED] > 0
        return Answer(power, price, *report[[newton.COST, newton.BOUND, newton.VIOLATION]]).failed(
            ~found, pull, self._problem.tariff.buy
        )

    def operation(self) -> Operation:
        problem, (first, n) = self._problem, self._cells
        phases = problem.feeder.buses.phases
        voltage, worth, current = values = np.zeros((3, *phases.shape, problem.periods), complex)
        for part in range(3):
            real, imag = (self._states[:, first + part * n + offset] for offset in (0, 1))
            values[part, phases] = blocks.from_blocks(real + 1j * imag, problem.periods)
        with np.errstate(invalid="ignore"):
            price = np.nan_to_num((worth / voltage).real - problem.tariff.loss)
        flow = flow_of(
            problem.feeder, Phasors(voltage, current, self._report[newton.CONVERGED] > 0)
        )
        return Operation(flow, self._inverters.power(), price, np.zeros(problem.periods))


def _all_loads(problem: Problem) -> tuple[Loads, Array]:
    """The loads, the PV that is not scheduled and the problem's extra power, per unit."""
    feeder, width = problem.feeder, problem.feeder.width
    left = np.setdiff1d(np.arange(len(feeder.pv)), problem.inverters.plants)
    wiring = {name: getattr(feeder.pv, name)[left] for name in Connected.__dataclass_fields__}
    tables = [feeder.loads, Loads.of(len(left), width, p_kw=0, **wiring)]
    power = [problem.case.load_power() / BASE_KVA, -problem.uncontrolled_pv()[left] / BASE_KVA]
    if problem.extra is not None:
        bus, phase = np.nonzero(problem.extra.any(axis=2) & feeder.buses.phases)
        tables.append(
            Loads.of(len(bus), width, name="", bus=bus, phases=np.eye(width)[phase], p_kw=0)
        )
        power.append(problem.extra[bus, phase])
    return tables[0].concat(*tables[1:]), np.vstack(power)


def _set_ranges(buses: Array, kind: str, owners: Array) -> None:
    edges = np.searchsorted(owners, np.arange(len(buses) + 1))
    buses[f"first_{kind}"], buses[f"end_{kind}"] = edges[:-1], edges[1:]


def _packed(matrices: Array, rows: Array, columns: Array) -> Array:
    """[n, 3, 3], with the rows and columns of the phases in use first and the rest zero."""
    count, width = rows.shape
    packed = np.zeros((count, 3, 3), complex)
    first, second = (np.argsort(~phases, axis=1, kind="stable") for phases in (rows, columns))
    kept = matrices * rows[:, :, None] * columns[:, None, :]
    packed[:, :width, :width] = kept[
        np.arange(count)[:, None, None], first[:, :, None], second[:, None, :]
    ]
    return packed


def _real(matrices: Array) -> Array:
    parts = [[matrices.real, -matrices.imag], [matrices.imag, matrices.real]]
    return np.transpose(parts, (2, 3, 0, 4, 1)).reshape(-1, WIDE * WIDE)


def _bus_records(problem: Problem) -> Array:
    table, branches = problem.feeder.buses, problem.feeder.branches
    own, above, fed = table.phases, table.phases[table.parent], table.parent >= 0
    shunt = table.shunt + branches.y_child
    np.add.at(shunt, table.parent[fed], branches.y_parent[fed])
    buses, count = allocate(fed.shape, BUS), own.sum(axis=1)
    buses["parent"], buses["island"], buses["size"] = table.parent, problem.island, problem.size
    buses["n"], buses["metered"] = 2 * count, branches.source_impedance
    buses["first_node"] = np.cumsum(count) - count
    buses["first_cell"] = np.cumsum(work_cells(2 * count)) - work_cells(2 * count)
    order = np.argsort(~own, axis=1, kind="stable")
    buses["bands"][:, : own.shape[1]] = np.take_along_axis(problem.limits.row, order, axis=1)
    ratio = _packed(branches.ratio, own, above)
    buses["ratio"], buses["back"] = _real(ratio), _real(ratio.transpose(0, 2, 1))
    for name, matrices in (("z", branches.z), ("shunt", shunt), ("load_shunt", table.shunt)):
        buses[name] = _real(_packed(matrices, own, own))
    return buses


def _rating_records(problem: Problem, buses: Array) -> Array:
    """One for each rated conductor at each end of its branch."""
    table, branches = problem.feeder.buses, problem.feeder.branches
    own, above = table.phases, table.phases[table.parent]
    identity = np.broadcast_to(np.eye(own.shape[1]), branches.z.shape)
    by_current = [
        _packed(branches.ratio.transpose(0, 2, 1), above, own),
        _packed(identity, own, own),
    ]
    by_voltage = [_packed(branches.y_parent, above, above), _packed(-branches.y_child, own, own)]
    rows = np.stack([np.stack(by_current, axis=1), np.stack(by_voltage, axis=1)])
    rows = rows / branches.rating[:, :, None, None]
    bus, end, phase = np.nonzero(rows[0].any(axis=3))
    ratings = allocate(bus.shape, RATING)
    ratings["bus"] = np.where(end, bus, table.parent[bus])
    ratings["by_current"], ratings["by_voltage"] = np.ascontiguousarray(
        rows[:, bus, end, phase]
    ).view(float)
    _set_ranges(buses, "rating", bus)
    return ratings
