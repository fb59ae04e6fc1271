"""The multiphase semidefinite relaxation.

A branch's block is X = w wᴴ without the rank condition, where w stacks the parent's voltages and
the series currents. Any product of two linear functions of w is linear in X.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mpopf.case.table import Array
from mpopf.models.equations import Equations, hermitian_basis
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
    buses, branches, width = problem.feeder.buses, problem.feeder.branches, problem.feeder.width
    link, supply, voltage, sent, loss, loading = (_Entries() for _ in range(6))
    z = grounded_impedance(problem.feeder) * ~branches.source_impedance[:, None, None]
    drop = abs(z).max(axis=(1, 2)) * problem.size
    spread = np.clip(sum_above(buses.parent, drop), LEAST_SPREAD, 1)
    blocks: list[_Block] = []
    cones: dict[int, list[Array]] = {}
    values: list[Array] = []
    owners: list[int] = []
    link_bus: list[int] = []
    loading_node: list[int] = []
    for bus, parent in enumerate(buses.parent):
        node, row = width * bus, len(link_bus)
        if parent < 0:
            source = problem.source[problem.island[bus]]
            block, value = _source_block(len(owners), source, buses.phases[bus])
            link.add(row, block, np.eye(len(value)))
        else:
            block, above, current, held = _branch_block(
                problem, bus, z[bus], blocks[parent], len(owners), spread[parent]
            )
            link.add(row, block, block.coordinates(np.eye(len(held), block.basis.shape[1])))
            link.add(row, blocks[parent], -blocks[parent].coordinates(held))
            value = np.zeros((len(held) ** 2, problem.periods))
            entering = branches.ratio[bus].T @ current + branches.y_parent[bus] @ above
            leaving = current - branches.y_child[bus] @ block.voltage
            taken, given = block.product(above, entering), block.product(block.voltage, leaving)
            supply.add(width * parent, block, -taken)
            supply.add(node, block, given)
            sent.add(node, block, taken)
            loss.add(node, block, (taken - given).real)
            for end, rating in zip((entering, leaving), branches.rating[bus], strict=True):
                for phase in np.flatnonzero(end.any(axis=1)) if np.isfinite(rating) else ():
                    share = end[[phase]] / rating
                    loading.add(len(loading_node), block, block.product(share, share).real)
                    loading_node.append(node + int(phase))
            cones.setdefault(block.basis.shape[1], []).append(block.columns)
        supply.add(node, block, -block.product(block.voltage, buses.shunt[bus] @ block.voltage))
        voltage.add(node, block, block.product(block.voltage, block.voltage).real)
        blocks.append(block)
        values.append(value)
        owners += [bus] * len(block.basis)
        link_bus += [bus] * len(value)
    by_node = width * len(buses), len(owners)
    return Equations(
        bus=np.array(owners),
        link=link.matrix(len(link_bus), len(owners)),
        link_value=np.vstack(values),
        link_bus=np.array(link_bus),
        supply=supply.matrix(*by_node),
        voltage=voltage.matrix(*by_node),
        sent=sent.matrix(*by_node),
        loss=loss.matrix(*by_node),
        loading=loading.matrix(len(loading_node), len(owners)),
        loading_node=np.array(loading_node, int),
        blocks={size: np.array(columns) for size, columns in cones.items()},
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
        frame = _frame(problem.no_load_voltage[problem.feeder.buses.parent[bus], used], spread)
        head, held = identity[:, used] @ frame, np.linalg.solve(frame, parent.voltage[used])
    tail = identity[:, phases] * problem.size[bus] / phases.sum()
    above, current = np.hstack([head, 0 * tail]), np.hstack([0 * head, tail])
    voltage = branches.ratio[bus] @ above - z @ current
    return _Block(first, hermitian_basis(above.shape[1]), voltage), above, current, held


def _frame(rest: Array, spread: float) -> Array:
    """Voltages as a multiple of their no-load phasors, plus deviations in units of `spread`.

    In plain coordinates the deviations' part of a block is so small that solvers stall on it.
    """
    across = np.linalg.svd(rest.conj()[None])[2][1:].conj().T
    return np.column_stack([rest, spread * across])
