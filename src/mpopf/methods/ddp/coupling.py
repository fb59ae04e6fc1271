"""The step along time, which couples the periods through the batteries' states of charge."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg.lapack import dpotrf

from mpopf.case.table import Array
from mpopf.kernels.ddp import conjugate_gradients as cg
from mpopf.kernels.ddp import preconditioner, riccati
from mpopf.kernels.ddp.chains import Chains
from mpopf.kernels.ddp.hessian import Hessian
from mpopf.kernels.runtime.allocation import allocate, allocate_unset
from mpopf.kernels.runtime.lanes import LANES
from mpopf.kernels.runtime.records import LANE
from mpopf.methods.ddp.clusters import plan_hessian
from mpopf.methods.periods.network import Network

# Conjugate gradients: the ports of a cluster, and the columns of the preconditioner. A column's
# gain is by how much the network outweighs the batteries' own curvature without it.
CLUSTER_PORTS, LEAST_GAIN, SLOW_STEPS, MOST_STEPS = 8, 4.0, 30, 300
COLUMNS_IN_A_PERIOD, COLUMNS_PER_PERIOD, MOST_COLUMNS = 24, 2, 2000
# Dense blocks cost batteries³ a period. Beyond this many, conjugate gradients were faster.
MOST_DENSE_BATTERIES = 30


class Coupling(ABC):
    """The periods write `own` and `hessian`. Arrays are [periods, padded batteries]."""

    hessian: Hessian
    steps = 0  # of conjugate gradients, in all

    def __init__(self, network: Network) -> None:
        self._network = network
        self._count, self._periods = network.problem.storage.low.shape
        self._padded = -(-self._count // LANES) * LANES
        self.retention = allocate((1, self._padded), float)
        self.retention[0, : self._count] = network.problem.storage.retention
        self.own = cg.Quadratic(*self._arrays(4))
        self.own.x_curvature[:] = self.own.e_curvature[:] = 1  # for the padding
        (self._e,) = self._arrays(1, 1)  # the first row is the initial state of charge
        (self.x_change,), self.e_change = self._arrays(1), self._e[1:]
        self.memory = np.zeros(2)  # what one iteration tells the next: see ConjugateGradients

    def _arrays(self, count: int, more_periods: int = 0) -> Array:
        return allocate((count, self._periods + more_periods, self._padded), float)

    def by_battery(self, values: Array) -> Array:
        return values[..., : self._count].swapaxes(-1, -2)

    def write(self, e_change: Array) -> None:
        self.e_change[:] = e_change
        self._write_x()

    def _write_x(self) -> None:
        np.subtract(self.retention * self._e[:-1], self.e_change, out=self.x_change)

    @abstractmethod
    def factor(self) -> bool:
        """Returns False if the Hessian shows itself not to be positive definite."""

    @abstractmethod
    def solve(self, tolerance: float) -> bool:
        """Write both changes, leaving at most this much cost to gain. Returns like `factor`."""


class Riccati(Coupling):
    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.hessian = plan_hessian(network, max(self._count, 1))
        self._definite, own, size = np.zeros(1, int), self.own, self._padded
        factors = riccati.Factors(
            self.retention,
            allocate_unset((self._periods, self._count, 3 * size), float),
            allocate((self._periods, size), float),
            allocate((size + 2, size), float),
        )
        self._factor = riccati.factor_horizon.bind(
            factors, self.hessian.matrices, own.x_curvature, own.e_curvature, self._definite
        )
        self._solve = riccati.solve_horizon.bind(
            factors, own.x_gradient, own.e_gradient, self.x_change, self._e
        )

    def factor(self) -> bool:
        self._factor(1, 1)
        return bool(self._definite[0])

    def solve(self, tolerance: float) -> bool:
        self._solve(1, 1)
        return True


class ConjugateGradients(Coupling):
    """It remembers the least gain of its last columns, and how often their number has doubled."""

    most_columns = MOST_COLUMNS

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        stride = int(network.widths.max())
        self.hessian = plan_hessian(network, max(2 * stride, CLUSTER_PORTS))
        ports, most = len(self.hessian.ports), min(COLUMNS_IN_A_PERIOD, self._count)
        self._chains, (self._x_curvature,) = (
            Chains(self.retention, *self._arrays(5)),
            self._arrays(1),
        )
        self._columns, self._gains = self._arrays(most), np.zeros((most, self._periods))
        self._scratch = allocate(
            (network.workers, (4 + max(stride, most)) * ports + 2 * LANES), LANE
        )
        vectors = *self._arrays(3), *self._arrays(2, 1), np.zeros(self._gains.size), self._scratch
        self._vectors = cg.Vectors._make(vectors)

    def factor(self) -> bool:
        own = self.own
        preconditioner.factor_alone(1, 1, self._chains, own.x_curvature, own.e_curvature)
        periods, columns, rest = self._stiff_directions(self._chains.diagonal)
        rest += own.x_curvature
        self._factor_chains(rest, own.e_curvature, periods, columns)
        return self._factor_capacitance()

    def _stiff_directions(self, compliance: Array) -> tuple[Array, Array, Array]:
        """The networks' Hessians as columns, with their periods, and the diagonal that is left."""
        network, rest, view = self._network, self._x_curvature, self.by_battery
        self._gains[:], least_gain = 0, max(self.memory[0] / 2, LEAST_GAIN)
        preconditioner.partial_cholesky(
            network.threads,
            network.blocks,
            self.hessian,
            view(compliance),
            least_gain,
            self._scratch,
            view(rest),
            view(self._columns),
            self._gains,
        )
        gains = self._gains.ravel()
        rank = min(_rank(self._periods, int(self.memory[1])), self.most_columns)
        cut = np.partition(gains, -rank)[-rank] if gains.size > rank else 0
        periods, ranks = np.nonzero(max(cut, least_gain) < self._gains.T)
        self.memory[0] = cut
        columns = self._columns[ranks, periods]
        if len(periods):
            used, starts = np.unique(periods, return_index=True)
            rest[used] -= np.add.reduceat(columns**2, starts)
        return periods, columns, np.maximum(rest, 0, out=rest)

    def _factor_chains(self, in_x: Array, in_e: Array, rows: Array, columns: Array) -> None:
        capacitance = np.zeros((len(rows),) * 2, order="F")
        self._low_rank = low_rank = preconditioner.LowRank(rows, columns, capacitance)
        preconditioner.factor_together(1, 1, self._chains, in_x, in_e, low_rank, self._scratch)

    def _factor_capacitance(self) -> bool:
        capacitance = self._low_rank.capacitance
        return not len(capacitance) or dpotrf(capacitance, lower=1, overwrite_a=1)[1] == 0

    def _count_steps(self, steps: int) -> None:
        self.steps += steps
        if steps > SLOW_STEPS and self.memory[0]:  # more limits bind than it has columns
            self.memory[:] = 0, self.memory[1] + 1

    def solve(self, tolerance: float) -> bool:
        limits, outcome = np.array([self._count, MOST_STEPS, tolerance]), np.zeros(2, int)
        parts = self.hessian, self.own, self._chains, self._low_rank, self._vectors
        cg.conjugate_gradients(1, 1, *parts, limits, self._e, outcome)
        self._write_x()
        self._count_steps(int(outcome[cg.STEPS]))
        return bool(outcome[cg.DEFINITE])


def _rank(periods: int, doublings: int) -> int:
    return max(COLUMNS_PER_PERIOD * periods, 100) << doublings


def coupling_of(network: Network) -> Coupling:
    dense = len(network.problem.storage.rating) <= MOST_DENSE_BATTERIES
    return Riccati(network) if dense else ConjugateGradients(network)
