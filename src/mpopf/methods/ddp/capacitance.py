"""The Cholesky factor of Woodbury's matrix 1 + Uᵀ·K⁻¹·U, in work that is linear in its columns.

K holds the batteries' own systems, and each column of U belongs to a period. Earlier periods reach
later ones only through each battery's state of charge and its borders. So with the columns in
blocks along time, block (i, k) below the diagonal is

    left_i · diag(through_{i−1} ⋯ through_{k+1}) · right_kᵀ

and the factor has that form too. This is a Kalman filter's recursion.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from mpopf.case.table import Array
from mpopf.kernels.ddp.borders import Blocks

SMALLEST_BLOCK = 128


def block_edges(steps: Array, states: int) -> Array:
    """For columns at these steps, in rising order. The columns of a step stay together."""
    count, size = len(steps), max(states // 2, SMALLEST_BLOCK)
    wanted = steps[:: size if count > 4 * size else count]
    return np.r_[np.unique(np.searchsorted(steps, wanted)), count]


class Capacitance:
    """It overwrites the blocks. Their last `borders` states are those of the borders."""

    def __init__(self, blocks: Blocks, borders: int) -> None:
        self._states = states = blocks.left.shape[1]
        self._factors: list[tuple[slice, Array, Array, Array, Array]] = []
        self.definite, known = True, np.zeros((states, states) if len(blocks.edges) > 2 else 0)
        for through, (start, stop) in zip(blocks.through, pairwise(blocks.edges), strict=True):
            own = slice(start, stop)
            left, right = blocks.left[own], blocks.right[own]
            # LAPACK sees the transposes, so the lower triangle is its upper one.
            block = np.asfortranarray(blocks.diagonal[own, : stop - start].T)
            block.flat[:: len(block) + 1] += 1
            if borders:
                block = dsyrk(1.0, left[:, -borders:].T, 1.0, block, trans=1, overwrite_c=1)
            if start:
                explained = left @ known
                block -= (explained @ left.T).T
                right -= explained * through
            block, failed = dpotrf(block, overwrite_a=1, clean=0)
            if failed:
                self.definite = False
                return
            if stop < len(blocks.left):
                right[:] = dtrsm(1.0, block, right.T, side=1).T
                known *= np.outer(through, through)
                known += right.T @ right
            self._factors.append((own, block, left, right, through))

    def solve(self, values: Array) -> Array:
        found = values.copy()
        if len(self._factors) == 1:
            block = self._factors[0][1]
            return dtrsv(block, dtrsv(block, found, trans=1))
        state = np.zeros(self._states)
        for own, block, left, right, through in self._factors:
            found[own] = dtrsv(block, found[own] - left @ state, trans=1)
            state = through * state + found[own] @ right
        state[:] = 0
        for own, block, left, right, through in reversed(self._factors):
            found[own] = dtrsv(block, found[own] - right @ state)
            state = through * state + found[own] @ left
        return found
