"""The multiphase semidefinite relaxation.

A branch's block is X = w wᴴ without the rank condition, where w stacks the parent's voltages and
the series currents. Any product of two linear functions of w is linear in X.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mpopf.case.table import Array
from mpopf.models.equations import Equations, hermitian_basis
from mpopf.models.legs import limited_voltages
from mpopf.models.problem import Problem
from mpopf.models.topology import grounded_impedance, sum_above

LEAST_SPREAD = 0.03  # p.u.


@dataclass(frozen=True)
class _Block:
    first: int  # its first variable
    basis: Array
    voltage: Array  # [K, d]: w to the bus's voltages
    fixed: bool = False  # w is the number 1

    @property
    def columns(self) -> Array:
        return self.first + np.arange(len(self.basis))

    def product(self, left: Array, right: Array) -> Array:
        """Coefficients of (left w) times conj(right w), row by row."""
        return np.einsum("ia,kab,ib->ik", left, self.basis, right.conj())

    def coordinates(self, part: Array) -> Array:
        """Coefficients of the variables of the smaller block (part w)(part w)ᴴ."""
        outer = part @ self.basis @ part.conj().T
        return np.einsum("mab,kab->mk", hermitian_basis(len(part)).conj(), outer).real


class _Entries:
    def __init__(self) -> None:
        self._found: list[tuple[Array, ...]] = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]

    def add(self, first_row: int, block: _Block, values: Array) -> None:
        rows, columns = np.nonzero(abs(values) > 1e-15 * abs(values).max(initial=0))
        self._found.append((values[rows, columns], first_row + rows, block.columns[columns]))

    def matrix(self, *shape: int) -> sp.csr_array:
        values, rows, columns = map(np.concatenate, zip(*self._found, strict=True))
        return sp.csr_array((values, (rows, columns)), shape)


def sdp(problem: Problem) -> Equations:
    """The source's impedance is left to the operating point: here its losses would be free."""
    buses, branches = problem.feeder.buses, problem.feeder.branches
    z = grounded_impedance(problem.feeder) * ~branches.source_impedance[:, None, None]
    drop = abs(z).max(axis=(1, 2)) * problem.power_scale
    spread = np.clip(sum_above(buses.parent, drop), LEAST_SPREAD, 1)
    model = _Model(problem)
    for bus, parent in enumerate(buses.parent):
        if parent < 0:
            model.add_source(bus)
        else:
            model.add_branch(bus, z[bus], spread[parent])
    return model.equations()


class _Model:
    """The equations so far. Buses are added in their order."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.phase_count = problem, problem.feeder.phase_count
        self.link, self.supply, self.voltage = _Entries(), _Entries(), _Entries()
        self.sent, self.loss, self.loading = _Entries(), _Entries(), _Entries()
        self.limited, self._to_limited = _Entries(), limited_voltages(problem.feeder.buses)
        self.blocks: list[_Block] = []
        self.cones: dict[int, list[Array]] = {}
        self.link_values: list[Array] = []
        self.owners: list[int] = []  # the bus of each variable
        self.link_bus: list[int] = []
        self.loading_node: list[int] = []

    def add_source(self, bus: int) -> None:
        problem = self.problem
        source, phases = (
            problem.source[problem.structure.island[bus]],
            problem.feeder.buses.phases[bus],
        )
        block, value = _source_block(len(self.owners), source, phases)
        self.link.add(len(self.link_bus), block, np.eye(len(value)))
        self._add_bus(bus, block, value)

    def add_branch(self, bus: int, z: Array, spread: float) -> None:
        problem, node, row = self.problem, self.phase_count * bus, len(self.link_bus)
        branches, up = problem.feeder.branches, problem.feeder.buses.parent[bus]
        block, above, current, held = _branch_block(
            problem, bus, z, self.blocks[up], len(self.owners), spread
        )
        self.link.add(row, block, block.coordinates(np.eye(len(held), block.basis.shape[1])))
        self.link.add(row, self.blocks[up], -self.blocks[up].coordinates(held))
        entering = branches.ratio[bus].T @ current + branches.y_parent[bus] @ above
        leaving = current - branches.y_child[bus] @ block.voltage
        taken, given = block.product(above, entering), block.product(block.voltage, leaving)
        self.supply.add(self.phase_count * up, block, -taken)
        self.supply.add(node, block, given)
        self.sent.add(node, block, taken)
        self.loss.add(node, block, (taken - given).real)
        for end, rating in zip((entering, leaving), branches.rating[bus], strict=True):
            if np.isfinite(rating):
                self._add_rating(node, block, end / rating)
        self.cones.setdefault(block.basis.shape[1], []).append(block.columns)
        self._add_bus(bus, block, np.zeros((len(held) ** 2, problem.periods)))

    def _add_rating(self, node: int, block: _Block, share: Array) -> None:
        for phase in np.flatnonzero(share.any(axis=1)):
            squared = block.product(share[[phase]], share[[phase]]).real
            self.loading.add(len(self.loading_node), block, squared)
            self.loading_node.append(node + int(phase))

    def _add_bus(self, bus: int, block: _Block, link_value: Array) -> None:
        node, shunt = self.phase_count * bus, self.problem.feeder.buses.shunt[bus]
        self.supply.add(node, block, -block.product(block.voltage, shunt @ block.voltage))
        self.voltage.add(node, block, block.product(block.voltage, block.voltage).real)
        limited = self._to_limited[bus] @ block.voltage
        self.limited.add(node, block, block.product(limited, limited).real)
        self.blocks.append(block)
        self.link_values.append(link_value)
        self.owners += [bus] * len(block.basis)
        self.link_bus += [bus] * len(link_value)

    def equations(self) -> Equations:
        nodes, variables = self.phase_count * len(self.blocks), len(self.owners)
        return Equations(
            bus=np.array(self.owners),
            link=self.link.matrix(len(self.link_bus), variables),
            link_value=np.vstack(self.link_values),
            link_bus=np.array(self.link_bus),
            supply=self.supply.matrix(nodes, variables),
            voltage=self.voltage.matrix(nodes, variables),
            limited=self.limited.matrix(nodes, variables),
            sent=self.sent.matrix(nodes, variables),
            loss=self.loss.matrix(nodes, variables),
            loading=self.loading.matrix(len(self.loading_node), variables),
            loading_node=np.array(self.loading_node, int),
            blocks={size: np.array(columns) for size, columns in self.cones.items()},
        )


def _source_block(first: int, source: Array, phases: Array) -> tuple[_Block, Array]:
    """Steady phasors are one number times a vector, which leaves the cones below an interior."""
    if (source == source[:, :1]).all():
        return _Block(first, hermitian_basis(1), source[:, :1], True), np.ones((1, source.shape[1]))
    basis, live = hermitian_basis(phases.sum()), source[phases]
    value = np.einsum("kab,at,bt->kt", basis.conj(), live, live.conj()).real
    return _Block(first, basis, np.eye(len(phases))[:, phases]), value


def _branch_block(
    problem: Problem, bus: int, z: Array, parent: _Block, first: int, spread: float
) -> tuple[_Block, Array, Array, Array]:
    """The block; w to the parent's voltages and to the currents; the parent's w to w's head."""
    branches, phases = problem.feeder.branches, problem.feeder.buses.phases[bus]
    identity = np.eye(len(phases))
    if parent.fixed:
        head, held = parent.voltage, np.ones((1, 1))
    else:
        used = branches.ratio[bus].any(axis=0) | branches.y_parent[bus].any(axis=0)
        frame = _frame(
            problem.structure.no_load_voltage[problem.feeder.buses.parent[bus], used], spread
        )
        head, held = identity[:, used] @ frame, np.linalg.solve(frame, parent.voltage[used])
    tail = identity[:, phases] * problem.power_scale[bus] / phases.sum()
    above, current = np.hstack([head, 0 * tail]), np.hstack([0 * head, tail])
    voltage = branches.ratio[bus] @ above - z @ current
    return _Block(first, hermitian_basis(above.shape[1]), voltage), above, current, held


def _frame(rest: Array, spread: float) -> Array:
    """Voltages as a multiple of their no-load phasors, plus deviations in units of `spread`.

    In plain coordinates the deviations' part of a block is so small that solvers stall on it.
    """
    across = np.linalg.svd(rest.conj()[None])[2][1:].conj().T
    return np.column_stack([rest, spread * across])
