"""The step along time when each battery's chain has a border.

A border holds what touches one battery in many periods: its two sizes, and its state of charge at
the fork of the scenarios. It is eliminated within that battery, so that a thousand candidates cost
about as much as a thousand batteries. Conjugate gradients take up the networks, as without it.

Vectors and tables are laid out as in `kernels/ddp/borders.py`.
"""

import numpy as np
from scipy.linalg.blas import daxpy

from mpopf.case.table import Array
from mpopf.kernels.ddp import borders as kernels
from mpopf.kernels.ddp.battery import FIXED
from mpopf.kernels.ddp.borders import Blocks, Borders, Curvatures, Layout
from mpopf.kernels.ddp.chains import Chains
from mpopf.kernels.ddp.conjugate_gradients import networks_times
from mpopf.kernels.ddp.preconditioner import factor_alone
from mpopf.kernels.runtime.allocation import allocate
from mpopf.kernels.runtime.lanes import LANES
from mpopf.methods.ddp.capacitance import Capacitance, block_edges
from mpopf.methods.ddp.coupling import (
    COLUMNS_PER_PERIOD,
    MOST_COLUMNS,
    MOST_STEPS,
    ConjugateGradients,
)
from mpopf.methods.ddp.steps import Steps
from mpopf.methods.periods.network import Network

ROUNDING = 1e-14  # of a border's own curvature, which its Schur complement cannot resolve
STIFFEST = 1e11  # in place of the kernels' FIXED, which would swamp a border in rounding
MOST_FACTOR_WORK = 2e9  # columns times the square of the states that they share
# Where many batteries differ only by their losses, the last digits take many steps and gain little.
QUICK_STEPS, LOOSENING, LOOSEST = 6, 1.4, 30.0
CLOSE = 0.3  # of the tolerance: what the preconditioner may still promise to gain
STRIPE_CELLS = 4096  # below which a thread of its own does not pay
SIZES = 2  # borders of a candidate, which come first


class Bordered(ConjugateGradients):
    """Its user writes the sizes' `borders` before each `factor_with`."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        storage, sizing, width = network.problem.storage, network.problem.sizing, self._padded
        self.tree = tree = Steps(storage, width)
        count = SIZES * bool(sizing and not sizing.together) + tree.forks
        self._layout = self._laid_out(count)
        tables = allocate((5, count, self._periods, width), float)
        self.borders = Borders._make([*tables, allocate((count, width), float)])
        if tree.forks:
            self.borders.e[-1] = tree.at_fork
            self.borders.x[-1] = self.borders.felt[-1] = (
                tree.after_fork * self.retention - tree.at_fork
            )
        self._chains = Chains(self.retention, *allocate((5, tree.count, width), float))
        self._pinned = tree.breaks | (tree.summed(1.0 * tree.at_fork) > 0)
        self.idle = (storage.charge_max <= 0) & (storage.discharge_max <= 0)
        self._stiffest = self.idle * STIFFEST / storage.rating[:, None]
        in_store, in_inverter, self._felt, self._pull, self._nothing = self._arrays(5)
        in_store[:] = 1  # for the padding
        self._own = Curvatures(in_store, self.own.e_curvature, in_inverter)
        self._modes = allocate((count, tree.count + count, width), float)
        self._felt_modes = self._arrays(count)
        self._spare = allocate((5, tree.count + count, width), float)
        self._lanes = allocate((max(count + 1, network.workers), width), float)
        # With a fork, the columns' order along time is not that of their periods.
        self._in_blocks = (self._layout.steps[0] == self._layout.steps[1]).all()
        states = width * (1 + count)
        affordable = int(self._in_blocks * MOST_FACTOR_WORK / states**2)
        self.most_columns = max(MOST_COLUMNS, min(affordable, COLUMNS_PER_PERIOD * self._periods))

    def _laid_out(self, borders: int) -> Layout:
        tied, cells = allocate((1, self._padded), float), self._padded // LANES
        tied[0] = self.tree.tied
        stripes = min(self._network.threads, max(cells * self._periods // STRIPE_CELLS, 1), cells)
        edges = np.arange(stripes + 1) * cells // stripes
        self._stripes = stripes, stripes  # as a kernel's threads and items
        return Layout(self.tree.rows, tied, self.retention, edges, borders)

    def vector(self) -> Array:
        return allocate(self._spare.shape[1:], float)

    def _table(self, moves: Array, vector: Array, table: Array, of_e: bool = False) -> Array:
        kernels.to_table(*self._stripes, self._layout, int(of_e), moves, vector, table)
        return table

    def _add(self, moves: Array, table: Array, vector: Array, of_e: bool = False) -> None:
        table = np.ascontiguousarray(table)
        kernels.add_table(*self._stripes, self._layout, int(of_e), moves, table, vector)

    def write(self, vector: Array) -> None:
        """As the changes of x and e that the periods take up."""
        self._table(self.borders.x, vector, self.x_change)
        self._table(self.borders.e, vector, self.e_change, of_e=True)

    def gradient(self, by_x: Array | None, by_e: Array | None, by_felt: Array | None) -> Array:
        """From the tables of a gradient by period."""
        vector, borders = self.vector(), self.borders
        for moves, table in (borders.x, by_x), (borders.e, by_e), (borders.felt, by_felt):
            if table is not None:
                self._add(moves, table, vector, of_e=moves is borders.e)
        return vector

    def networks_times(self, felt: Array) -> Array:
        network, view = self._network, self.by_battery
        arrays = self._scratch, view(felt), view(self._pull)
        networks_times(network.threads, network.blocks, self.hessian, *arrays)
        return self._pull

    def factor_with(self, works: Array) -> bool:
        """`works` is what the periods have condensed of the batteries."""
        network, own, view = self._network, self._own, self.by_battery
        arrays = view(self.own.x_curvature), self._stiffest, view(own.x), view(own.felt)
        kernels.split_curvature(network.threads, network.blocks, works, *arrays)
        self._eliminate(own)
        compliance = np.einsum("mtj,mtj->tj", self._felt_modes, self._felt_modes, out=self._felt)
        compliance += self.tree.to_periods(self._chains.diagonal)
        self._column_periods, stiff, rest = self._stiff_directions(compliance)
        self._stiff = np.ascontiguousarray(stiff)
        self._starts = np.searchsorted(self._column_periods, np.arange(self._periods + 1))
        if not self._eliminate(own._replace(felt=np.add(rest, own.felt, out=rest))):
            return False
        self._capacitance = self._factor_columns() if len(stiff) else None
        return not self._capacitance or self._capacitance.definite

    def _eliminate(self, own: Curvatures) -> bool:
        """Factor each battery's own system, as its chain and its modes. A mode is a move of a
        border with the chain following. Each has curvature 1, and there is none between two."""
        tree, modes = self.tree, self._modes
        in_x, in_e = (one[: tree.count] for one in self._spare[:2])
        in_x[:], in_e[:] = tree.summed(own.x + own.felt), tree.summed(own.e)
        if not tree.plain:
            in_x[tree.breaks], in_e[self._pinned] = 1 / FIXED, FIXED
        factor_alone(1, 1, self._chains, in_x, in_e)
        moved, pull, *products = self._spare
        for number, (mode, product) in enumerate(zip(modes, products, strict=False)):
            row = tree.count + number
            moved[:], moved[row] = 0, -1
            self._times(own, self._nothing, moved, pull)
            self._alone(pull, mode, modes[:0])
            mode[row] = 1
            for earlier, its_product in zip(modes[:number], products, strict=False):
                mode -= _by_battery(its_product, mode) * earlier
            self._times(own, self._nothing, mode, product)
            alone = -pull[row]
            curvature = np.maximum(_by_battery(product, mode), ROUNDING * alone)
            unit = np.where(alone > 0, 1 / np.sqrt(np.maximum(curvature, 1e-300)), 0)
            if not np.isfinite(curvature).all():
                return False
            mode *= unit
            product *= unit
            self._table(self.borders.felt, mode, self._felt_modes[number])
        return True

    def _factor_columns(self) -> Capacitance:
        periods, columns, width = self._column_periods, self._stiff, self._padded
        rank, borders = len(periods), len(self._modes) * width
        edges = np.array([0, rank])
        if self._in_blocks:
            edges = block_edges(self.tree.rows[0, periods], width + borders)
        left, right = allocate((2, rank, width + borders), float)
        for number, felt in enumerate(self._felt_modes, 1):
            own = slice(number * width, (number + 1) * width)
            right[:, own] = np.multiply(columns, felt[periods], out=left[:, own])
        diagonal, through = np.zeros((rank, np.diff(edges).max())), np.ones((len(edges) - 1, 1))
        blocks = Blocks(edges, diagonal, left, right, through.repeat(width + borders, axis=1))
        if self._in_blocks:
            self._write_blocks(self.tree.rows[0, periods], columns, blocks)
            return Capacitance(blocks, borders)
        for devices, row in self.tree.groups:  # each has its own order along time
            order, own_block = np.argsort(row[periods], kind="stable"), np.zeros((rank, rank))
            own_blocks = blocks._replace(diagonal=own_block)
            self._write_blocks(row[periods][order], columns[order] * devices, own_blocks)
            back = np.argsort(order)
            diagonal += (own_block + np.tril(own_block, -1).T)[back][:, back]
        return Capacitance(blocks, borders)

    def _write_blocks(self, steps: Array, columns: Array, blocks: Blocks) -> None:
        arrays = self._chains, steps, columns, self._lanes, blocks
        kernels.capacitance_blocks(self._network.workers, len(blocks.through), *arrays)

    def _times(self, own: Curvatures, networks: Array, vector: Array, product: Array) -> None:
        arrays = self._layout, self.borders, own, networks, vector, product
        kernels.hessian_times(*self._stripes, *arrays)

    def _alone(self, right: Array, found: Array, modes: Array) -> None:
        """The inverse of each battery's own system."""
        arrays = self._layout, self._chains, modes, right, self._lanes, found
        kernels.solve_bordered(*self._stripes, *arrays)

    def _precondition(self, right: Array, found: Array, spare: Array) -> None:
        """By Woodbury's identity, turn what the batteries have `found` alone into the whole."""
        if not self._capacitance:
            return
        threads, columns, felt = self._stripes[0], self._stiff, self.borders.felt
        weights, table = np.empty(len(columns)), self._table(felt, found, self._felt)
        kernels.columns_dot(threads, len(columns), self._column_periods, columns, table, weights)
        weights = -self._capacitance.solve(weights)
        kernels.columns_times(threads, self._periods, self._starts, columns, weights, table)
        spare[:] = right
        self._add(felt, table, spare)
        self._alone(spare, found, self._modes)

    def inverse_times(self, right: Array, tolerance: float) -> Array | None:
        """Nothing, if the Hessian shows itself not to be positive definite."""
        residual, direction, preconditioned, product, _ = self._spare
        found, residual[:], direction[:], before = self.vector(), right, 0, 1.0
        for step in range(MOST_STEPS):
            # What the batteries could gain alone is what a lower bound loses.
            self._alone(residual, preconditioned, self._modes)
            looser = min(LOOSENING ** max(step - QUICK_STEPS, 0), LOOSEST)
            if not np.vdot(residual, preconditioned) > (looser * tolerance if step else 0.0):
                break
            self._precondition(residual, preconditioned, product)
            left = np.vdot(residual, preconditioned)
            if not left > 0:  # rounding is all that remains
                break
            if step and left < CLOSE * tolerance:
                # Whole, this step removes the stiff part of the residual, which a bound would lose.
                _add_times(found, 1.0, preconditioned)
                break
            _add_times(preconditioned, left / before, direction)
            direction, preconditioned = preconditioned, direction
            felt = self._table(self.borders.felt, direction, self._felt)
            self._times(self._own, self.networks_times(felt), direction, product)
            curvature, before = np.vdot(product, direction), left
            if not curvature > 0:
                return None
            _add_times(found, left / curvature, direction)
            _add_times(residual, -left / curvature, product)
        self._count_steps(step)
        return found


def _by_battery(one: Array, other: Array) -> Array:
    """The inner products of two vectors."""
    return np.einsum("rj,rj->j", one, other)


def _add_times(target: Array, factor: float, other: Array) -> None:
    daxpy(other.ravel(), target.ravel(), a=factor)
