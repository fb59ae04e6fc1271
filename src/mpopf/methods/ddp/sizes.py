"""The candidates' sizes in the interior-point method.

The periods see a size only as the bounds of a battery. A change of size reaches them as a change of
those limits' values, and its gradient is read from their multipliers. They hold a candidate's state
of charge less its first one, so that both ends stay fixed.
"""

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.ddp import sizes as kernels
from mpopf.kernels.ddp.iteration import Horizon
from mpopf.kernels.runtime.allocation import allocate
from mpopf.kernels.runtime.lanes import LANES
from mpopf.methods.ddp.bordered import SIZES, Bordered
from mpopf.methods.ddp.bounds import Bounds
from mpopf.methods.periods.blocks import to_blocks
from mpopf.methods.periods.network import Network
from mpopf.models.problem import Problem
from mpopf.models.sizing import Sizing

BOUND_WEIGHT = 0.5  # of a size's bound, over that of one of its battery's bounds in all periods
MOST_DISCOUNT = 1e-3
LEAST_BUDGET_LEFT = 0.1  # of its slack


class Sizes:
    """The variables are [2, devices]. Without `free_energy`, the first sets both shares."""

    def __init__(
        self, network: Network, horizon: Horizon, coupling: Bordered, sizing: Sizing
    ) -> None:
        self._network, self._horizon, self._coupling = network, horizon, coupling
        self.sizing, self._storage = sizing, (storage := network.problem.storage)
        self._blocks = network.threads, network.blocks  # as a kernel's threads and items
        self.stored = sizing.candidate & ~sizing.follows  # the others have no choice of power
        self.used = np.array([sizing.candidate, sizing.candidate & sizing.free_energy])
        self.values = np.where(self.used, sizing.first, 0.5)
        self._cost = sizing.cost
        weight = BOUND_WEIGHT * network.problem.periods * storage.rating * self.used
        self.bounds = Bounds(np.array([weight, weight]))
        self._candidates = self._laid_out()
        self._sums = np.zeros((network.blocks, *self.values.shape))
        self.x_per_share = sizing.follows[:, None] * (storage.discharge_max - storage.charge_max)
        if not sizing.together:
            # The first charge, which the periods leave out of e, discharges itself too.
            leak = self.stored * (storage.retention - 1) * storage.initial
            x, free = coupling.by_battery(coupling.borders.x), sizing.free_energy
            if sizing.follows.any() or leak.any():  # else these tables take no memory
                x[0], x[1] = self.x_per_share + (leak * ~free)[:, None], (leak * free)[:, None]
                coupling.borders.felt[:SIZES] = coupling.borders.x[:SIZES]

    def _laid_out(self) -> kernels.Candidates:
        storage, network = self._storage, self._network
        first, free = storage.initial[:, None], storage.low < storage.high
        gains = allocate((network.blocks, len(first)), kernels.GAINS)
        for name, values in {
            "c_high": storage.charge_max,
            "d_high": storage.discharge_max,
            "e_high": free * (storage.high - first),
            "e_low": free * (first - storage.low),
        }.items():
            gains[name] = to_blocks(values / storage.rating[:, None])
        counted = allocate((network.blocks, LANES), float)
        counted.flat[: network.problem.periods] = 1
        rows, limits = np.flatnonzero(self.stored), network.records.limits
        return kernels.Candidates(rows, self._horizon.batteries, gains, limits, counted)

    def _both(self, values: Array) -> Array:
        """From the variables to the shares."""
        energy = np.where(self.sizing.free_energy, values[1], values[0])
        return np.array([values[0], energy]) * self.sizing.candidate

    def by_variable(self, by_share: Array) -> Array:
        """The transpose of `_both`."""
        return self.used * [by_share[0] + by_share[1] * ~self.sizing.free_energy, by_share[1]]

    @property
    def shares(self) -> Array:
        return self._both(self.values) + ~self.sizing.candidate

    @property
    def slack(self) -> Array:
        return np.array([self.values, 1 - self.values])

    @property
    def x(self) -> Array:
        """Of the devices that have no choice."""
        return self.shares[0, :, None] * self.x_per_share

    def as_the_periods_hold(self, states: dict[str, Array]) -> dict[str, Array]:
        """From the first states of ordinary devices of these sizes."""
        follows, caps = self.sizing.follows[:, None], self._storage
        first = (self.shares[1] * caps.initial * self.stored)[:, None]
        held = {name: (states[name] - first) * ~follows for name in ("e", "e_low", "e_high")}
        for name, cap in ("c", caps.charge_max), ("d", caps.discharge_max):
            # The size moves such a device's power, so its own bounds must stay out of the way.
            held[name] = np.where(follows, states[f"{name}_max"], states[name])
            held[f"{name}_max"] = np.where(follows, 2 * cap, states[f"{name}_max"])
        return states | held

    def write_borders(self) -> None:
        """From what the periods have condensed."""
        borders, view = self._coupling.borders, self._coupling.by_battery
        tables = view(borders.x[0]), view(borders.felt[0]), view(borders.with_x[0])
        found = kernels.Derivatives(*tables, view(borders.with_e))
        arrays = self._horizon.works, self.sizing.free_energy.astype(int), found, self._sums
        kernels.second_derivatives(*self._blocks, self._candidates, *arrays)
        own = self.by_variable(self._sums.sum(axis=0)) + self.bounds.curvature.sum(axis=0)
        borders.with_itself[:SIZES, : len(self.stored)] = own

    def discount(self, allowed: float) -> None:
        """Take the sizes as cheaper by about this much in all.

        A candidate that pays at the nodal prices, however little, enters the lower bound at its
        cap. With the discount, no rounding of those prices makes one pay.
        """
        whole = abs(self.sizing.cost)
        share = allowed / max(np.vdot(whole, self.shares), allowed / MOST_DISCOUNT)
        self._cost = self.sizing.cost - share * whole

    def gradient(self) -> Array:
        """At fixed x and e, and at the end of the step so far."""
        kernels.worth(*self._blocks, self._candidates, self._sums)
        lower, upper = self.bounds.force
        return self.by_variable(self._cost - self._sums.sum(axis=0)) - lower + upper

    def restart(self) -> None:
        self.bounds.restart()

    def move(self, change: Array) -> None:
        """Add to the step so far. The periods take it up in their next solve."""
        change = change * self.used
        self.bounds.moved += [change, -change]
        kernels.loosen(*self._blocks, self._candidates, self._both(change))

    def advance(self, primal: float, dual: float, least_barrier: float) -> None:
        self.values += primal * self.bounds.taken[0]
        self.bounds.advance(self.slack, dual, least_barrier)
        kernels.resize(*self._blocks, self._candidates, self.shares, self._horizon.states)


class Budget:
    """A limit on the sizes' cost. Its multiplier is a variable of the step along time."""

    def __init__(self, sizes: Sizes, problem: Problem) -> None:
        self._sizes, self.costs = sizes, sizes.by_variable(sizes.sizing.cost)
        self.bounds = Bounds(np.array([problem.periods * problem.source_scale.sum()]))
        self.values = np.zeros(0)

    @property
    def slack(self) -> Array:
        sizing = self._sizes.sizing
        return np.array([sizing.budget - sizing.capital(self._sizes.shares)])

    @property
    def exceeded(self) -> bool:
        return bool(self.slack[0] < -1e-9 * self._sizes.sizing.budget)

    @property
    def jams(self) -> bool:
        """Whether the candidates that take shorter steps free too little for those that grow."""
        bounds = self.bounds
        left, planned = bounds.slack + bounds.taken, bounds.slack + bounds.moved
        return bool(left[0] < min(planned[0], LEAST_BUDGET_LEFT * bounds.slack[0]))

    @property
    def curvature(self) -> float:
        return float(-1 / self.bounds.curvature[0])

    def gradient(self) -> Array:
        """By the sizes, at the end of the step so far."""
        return self.bounds.force * self.costs

    def restart(self) -> None:
        self.bounds.restart()

    def follow(self) -> None:
        """Take up the sizes' step so far."""
        sizes = self._sizes.bounds
        self.bounds.moved[:] = -np.vdot(self.costs, sizes.moved[0])
        self.bounds.taken = np.array([-np.vdot(self.costs, sizes.taken[0])])

    def advance(self, primal: float, dual: float, least_barrier: float) -> None:
        self.bounds.advance(self.slack, dual, least_barrier)
