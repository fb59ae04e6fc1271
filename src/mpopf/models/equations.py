"""The form in which every convex network model states one period."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import numpy as np
import scipy.sparse as sp

from mpopf.case.table import Array, Values


@dataclass(frozen=True, eq=False)
class Equations:
    """Sparse linear maps of the model's variables x, which are scaled to be near 1.

    Maps without a remark have a row per node and give per-unit values.
    """

    bus: Array  # that each variable belongs to
    link: sp.csr_array  # link @ x = link_value ties each branch to its parent's voltage
    link_value: Array  # [rows, periods]
    link_bus: Array
    supply: sp.csr_array  # complex power that branches and shunts leave to a node
    voltage: sp.csr_array  # squared magnitude
    sent: sp.csr_array  # complex power into the branch above, at its parent's end
    loss: sp.csr_array
    # A row per rated conductor end: current over rating if complex, its square if real.
    loading: sp.csr_array
    loading_node: Array
    limited: sp.csr_array | None = None  # in place of `voltage` in the limits, if it differs
    # Hermitian matrices that are positive semidefinite: [matrices, d²] variables for each size d.
    blocks: dict[int, Array] = field(default_factory=dict)

    @property
    def limited_voltage(self) -> sp.csr_array:
        return self.voltage if self.limited is None else self.limited


def hermitian_basis(size: int) -> Array:
    """[size², size, size], orthonormal: the diagonal, then real and imaginary parts above it."""
    rows, columns = np.triu_indices(size, 1)
    basis = np.zeros((size**2, size, size), complex)
    basis[np.arange(size), np.arange(size), np.arange(size)] = 1
    for offset, value in enumerate(np.array([1, 1j]) / np.sqrt(2)):
        place = size + 2 * np.arange(len(rows)) + offset
        basis[place, rows, columns], basis[place, columns, rows] = value, np.conj(value)
    return basis


def selector(
    rows: Array, columns: Array, shape: tuple[int, int], values: Values = 1.0
) -> sp.csr_array:
    return sp.csr_array((np.broadcast_to(values, len(rows)), (rows, columns)), shape)


def block_matrix(blocks: Array, rows: Array, columns: Array, buses: int) -> sp.csr_array:
    """Sum K×K blocks into a matrix over nodes, at the given pairs of buses."""
    phase_count = blocks.shape[1]
    which, row, column = np.nonzero(blocks)
    places = (rows[which] * phase_count + row, columns[which] * phase_count + column)
    return sp.csr_array((blocks[which, row, column], places), shape=(buses * phase_count,) * 2)


def scaled(factors: Array, matrix: sp.csr_array) -> sp.csr_array:
    """Each row times its factor."""
    return sp.csr_array(sp.diags_array(factors) @ matrix)


def spans(lengths: Iterable[int]) -> list[Array]:
    """The indices of parts that are laid end to end."""
    return [np.arange(*ends) for ends in pairwise(accumulate(lengths, initial=0))]
