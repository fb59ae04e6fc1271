"""The step along time when each battery's chain has a border.

A border holds what touches one battery in many periods: its two sizes, and its state of charge at
the fork of the scenarios. It is eliminated within that battery, so that a thousand candidates cost
about as much as a thousand batteries. Conjugate gradients take up the networks, as without it.

A vector is [steps + borders, padded batteries].
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.blas import dsyrk

from mpopf.case.table import Array
from mpopf.kernels.ddp import preconditioner
from mpopf.kernels.ddp.battery import FIXED
from mpopf.kernels.ddp.chains import Chains, solve_alone
from mpopf.kernels.ddp.conjugate_gradients import networks_times
from mpopf.kernels.runtime.allocation import allocate
from mpopf.methods.ddp.coupling import MOST_STEPS, ConjugateGradients
from mpopf.methods.ddp.steps import Steps
from mpopf.methods.periods.network import Network

ROUNDING = 1e-14  # of a border's own curvature, which its Schur complement cannot resolve


class Border(NamedTuple):
    """One variable of each battery. Arrays are [periods, padded batteries].

    A change of it moves x and e by the first two. `felt` is the change of x that would move the
    inverter as much. The next three are its second derivatives with x, with e and with itself,
    at fixed x and e, and the last of them is summed over the periods.
    """

    x: Array
    e: Array
    felt: Array
    with_x: Array
    with_e: Array
    own: Array  # with each border, [borders, padded batteries]


class Bordered(ConjugateGradients):
    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.tree = Steps(network.problem.storage, self._padded)
        self._rows = rows = self.tree.count
        tables = allocate((8, rows, self._padded), float)
        self._chains = Chains(self.retention, *tables[:5])
        self._in_x, self._in_e, self._right = tables[5:]
        self._solved = allocate((rows + 1, self._padded), float)
        self._x, self._product = self._arrays(2)

    def padded(self, values: Array) -> Array:
        """From [batteries, periods], or any other last axis."""
        wide = np.zeros((*values.shape[1:], self._padded))
        wide[..., : self._count] = values.T
        return wide

    def fork(self, borders: int) -> Border:
        """The last of so many borders."""
        tree, zero = self.tree, np.zeros((self._periods, self._padded))
        e = 1.0 * tree.at_fork
        x = tree.after_fork * self.retention - e
        return Border(x, e, x, zero, zero, np.zeros((borders, self._padded)))

    def factor_with(self, borders: list[Border], in_x: Array, in_felt: Array) -> bool:
        """The curvature in x is split: `in_felt` is that of the inverter."""
        self._borders, self._own_x, self._own_felt = borders, in_x, in_felt
        shape = len(borders), self._periods, self._padded
        self._x_of, self._e_of, self._felt_of = (
            np.reshape([one[field] for one in borders], shape) for field in range(3)
        )
        tree = self.tree
        self._sum_curvatures(in_felt)
        preconditioner.factor_alone(1, 1, self._chains, self._in_x, self._in_e)
        modes = self._eliminate(in_felt)
        self._x[:] = tree.to_periods(self._chains.diagonal) + (modes**2).sum(axis=0)
        periods, columns, rest = self._stiff_directions(self._x)
        rest = rest + in_felt
        self._sum_curvatures(rest)
        capacitance = np.eye(len(periods), order="F")
        for devices, row in tree.groups:
            order, kept = np.argsort(row[periods], kind="stable"), allocate(columns.shape, float)
            kept[:] = columns[order] * devices
            self._factor_chains(self._in_x, self._in_e, row[periods][order], kept)
            own = self._low_rank.capacitance
            if (np.diff(order) < 0).any():
                back = np.argsort(order)
                own = (own + np.tril(own, -1).T)[back][:, back]
            capacitance += own - np.eye(len(periods))
        self._low_rank = preconditioner.LowRank(periods, columns, capacitance)
        modes = self._eliminate(rest)
        if len(periods) and borders:
            felt = np.hstack(list(columns * modes[:, periods]))
            dsyrk(1.0, felt.T, 1.0, capacitance, trans=1, lower=1, overwrite_c=1)
        return bool(np.isfinite(modes).all()) and self._factor_capacitance()

    def _sum_curvatures(self, in_felt: Array) -> None:
        tree = self.tree
        self._in_x[:] = tree.summed(self._own_x + in_felt)
        self._in_e[:] = tree.summed(self.own.e_curvature)
        self._in_x[tree.breaks], self._in_e[tree.breaks] = 1 / FIXED, FIXED
        self._in_e[tree.summed(1.0 * tree.at_fork) > 0] = FIXED

    def _chain_solve(self, right: Array) -> Array:
        self._right[:] = right
        solve_alone(1, 1, self._chains, self._right, self._solved)
        return self._solved[1:]

    def _eliminate(self, in_felt: Array) -> Array:
        """Find the modes: moves of the borders with their chains following, of curvature 1 each
        and none between them. Returns what the networks feel of each."""
        rows, count = self._rows, len(self._borders)
        self._modes, products = np.zeros((2, count, rows + count, self._padded))
        for number, mode in enumerate(self._modes):
            mode[rows + number] = 1
            pull = self._own_times(mode, in_felt)
            mode[:rows] = -self._chain_solve(pull[:rows])
            for earlier, product in zip(self._modes[:number], products, strict=False):
                mode -= (product * mode).sum(axis=0) * earlier
            products[number] = self._own_times(mode, in_felt)
            alone = pull[rows + number]
            curvature = np.maximum((products[number] * mode).sum(axis=0), ROUNDING * alone)
            unit = np.where(alone > 0, 1 / np.sqrt(np.maximum(curvature, 1e-300)), 0)
            mode *= unit
            products[number] *= unit
        return np.reshape([self.changes(mode)[2] for mode in self._modes], self._felt_of.shape)

    def changes(self, vector: Array) -> tuple[Array, Array, Array]:
        """Of x, of e and of what the networks feel, by period."""
        e, border = vector[: self._rows], vector[self._rows :]
        x = -e
        x[1:] += self.retention * e[:-1]
        x, e = self.tree.to_periods(x), self.tree.to_periods(e)
        if not len(border):
            return x, e, x
        moved = (np.einsum("mtj,mj->tj", one, border) for one in (self._x_of, self._e_of))
        felt = x + np.einsum("mtj,mj->tj", self._felt_of, border)
        return x + next(moved), e + next(moved), felt

    def gradient(self, by_x: Array, by_e: Array | None, by_felt: Array | None = None) -> Array:
        """The transpose of `changes`."""
        rows, vector = self._rows, np.zeros((self._rows + len(self._borders), self._padded))
        along = self.tree.summed(by_x if by_felt is None else by_x + by_felt)
        vector[:rows] = -along if by_e is None else self.tree.summed(by_e) - along
        vector[: rows - 1] += self.retention * along[1:]
        for table, by in ((self._x_of, by_x), (self._e_of, by_e), (self._felt_of, by_felt)):
            if by is not None and len(table):
                vector[rows:] += np.einsum("mtj,tj->mj", table, by)
        return vector

    def networks_times(self, felt: Array) -> Array:
        network, view = self._network, self.by_battery
        self._x[:] = felt
        arrays = self._scratch, view(self._x), view(self._product)
        networks_times(network.threads, network.blocks, self.hessian, *arrays)
        return self._product

    def _own_times(self, vector: Array, in_felt: Array, networks: bool = False) -> Array:
        x, e, felt = self.changes(vector)
        by_x, by_e, by_felt = self._own_x * x, self.own.e_curvature * e, in_felt * felt
        if networks:
            by_felt += self.networks_times(felt)
        own = np.zeros((len(self._borders), self._padded))
        for number, border in enumerate(self._borders):
            moved = vector[self._rows + number]
            by_x += border.with_x * moved
            by_e += border.with_e * moved
            own[number] = np.einsum("tj,tj->j", border.with_x, x)
            own[number] += np.einsum("tj,tj->j", border.with_e, e)
            own[number] += np.einsum("mj,mj->j", border.own, vector[self._rows :])
        product = self.gradient(by_x, by_e, by_felt)
        product[self._rows :] += own
        return product

    def _alone(self, right: Array) -> Array:
        """The inverse of each battery's own system."""
        found = np.einsum("mrj,mj->rj", self._modes, np.einsum("mrj,rj->mj", self._modes, right))
        found[: self._rows] += self._chain_solve(right[: self._rows])
        return found

    def _precondition(self, right: Array, alone: Array) -> Array:
        periods, columns, factor = self._low_rank
        if not len(periods):
            return alone
        felt = np.einsum("aj,aj->a", columns, self.changes(alone)[2][periods])
        weights = cho_solve((factor, True), felt, check_finite=False)
        pull, zero = np.zeros((2, self._periods, self._padded))
        np.add.at(pull, periods, weights[:, None] * columns)
        return self._alone(right - self.gradient(zero, None, pull))

    def inverse_times(self, right: Array, tolerance: float) -> Array | None:
        """Nothing, if the Hessian shows itself not to be positive definite."""
        found, direction, residual, before = 0 * right, 0 * right, right.copy(), 1.0
        for step in range(MOST_STEPS):
            alone = self._alone(residual)
            if not np.vdot(residual, alone) > (tolerance if step else 0.0):
                break
            preconditioned = self._precondition(residual, alone)
            left = np.vdot(residual, preconditioned)
            if not left > 0:  # rounding is all that remains
                break
            direction = left / before * direction + preconditioned
            product = self._own_times(direction, self._own_felt, networks=True)
            curvature, before = np.vdot(product, direction), left
            if not curvature > 0:
                return None
            found += left / curvature * direction
            residual -= left / curvature * product
        self._count_steps(step)
        return found
