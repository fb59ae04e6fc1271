"""The candidates' sizes in the interior-point method.

The kernels see a size only as the bounds of a battery. A change of size reaches them as a change of
those limits' values, and its gradient is read from their multipliers. They hold a candidate's state
of charge less its first one, so that both ends stay fixed.
"""

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.ddp.battery import BATTERY_LIMITS
from mpopf.methods.ddp.bordered import Border, Bordered
from mpopf.methods.ddp.bounds import Bounds
from mpopf.methods.periods.blocks import from_blocks, to_blocks
from mpopf.methods.periods.network import Network
from mpopf.models.sizing import Sizing

C_HIGH, C_LOW, D_HIGH, D_LOW, E_HIGH, E_LOW = range(BATTERY_LIMITS)
BOUND_WEIGHT = 0.5  # of a size's bound, over that of one of its battery's bounds in all periods


class Sizes:
    """The variables are [2, devices]. Without `free_energy`, the first sets both shares."""

    def __init__(self, network: Network, sizing: Sizing) -> None:
        self._network, self.sizing = network, sizing
        self._storage = storage = network.problem.storage
        self._periods = storage.low.shape[1]
        self.stored = stored = sizing.candidate & ~sizing.follows
        chooses, free = stored[:, None], storage.low < storage.high
        first = storage.initial[:, None]
        # By how much each limit's slack grows with its share: that of the power, then the energy.
        self._gains = (
            {C_HIGH: chooses * storage.charge_max, D_HIGH: chooses * storage.discharge_max},
            {
                E_HIGH: chooses * free * (storage.high - first),
                E_LOW: chooses * free * (first - storage.low),
            },
        )
        self._x_per_share = (
            sizing.follows[:, None] * (storage.discharge_max - storage.charge_max),
            np.broadcast_to(chooses * (storage.retention[:, None] - 1) * first, free.shape),
        )
        self.used = np.array([sizing.candidate, sizing.candidate & sizing.free_energy])
        self.values = np.where(self.used, sizing.first, 0.5)
        weight = BOUND_WEIGHT * self._periods * storage.rating * self.used
        self.bounds = Bounds(np.array([weight, weight]))
        self.moved = 0 * self.values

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
        return self._x_per_share[0] * self.shares[0, :, None]

    def bounds_for_kernels(self) -> dict[str, Array]:
        at, follows = self.sizing.storage_at(self._storage, self.shares), self.sizing.follows
        first, caps = (at.initial * self.stored)[:, None], self._storage
        return {
            "c_max": np.where(follows[:, None], 2 * caps.charge_max, at.charge_max),
            "d_max": np.where(follows[:, None], 2 * caps.discharge_max, at.discharge_max),
            "e_low": (at.low - first) * ~follows[:, None],
            "e_high": (at.high - first) * ~follows[:, None],
        }

    def _field(self, name: str, which: int) -> Array:
        """Of one limit of every battery, as a view."""
        first = self._network.battery_limits[0] + which
        return self._network.records.limits[name][:, first::BATTERY_LIMITS]

    def _read(self, name: str, which: int) -> Array:
        return from_blocks(self._field(name, which), self._periods)

    def borders(self, coupling: Bordered, works: Array, count: int) -> list[Border]:
        """The first two of `count` borders, from what the kernels have condensed."""
        storage, (power, energy), wide = self._storage, self._gains, coupling.padded
        pull = {
            which: -self._read("curvature", which) * gain / storage.rating[:, None] ** 2
            for which, gain in (power | energy).items()
        }
        c_per_x, d_per_x, compliance = (
            from_blocks(works[name], self._periods)
            for name in ("c_per_x", "d_per_x", "joint_compliance")
        )
        into, out = storage.charge_efficiency[:, None], 1 / storage.discharge_efficiency[:, None]
        joint = out * pull[C_HIGH] + into * pull[D_HIGH]
        both = (out - into) * compliance * joint / np.maximum(c_per_x + d_per_x, 1e-100)
        own = [-sum(pull[one] * gain for one, gain in gains.items()) for gains in self._gains]
        own[0] -= compliance * joint**2
        curvature = self.by_variable(np.sum(own, axis=2)) + self.bounds.curvature.sum(axis=0)
        with_x, with_e = d_per_x * pull[D_HIGH] - c_per_x * pull[C_HIGH], pull[E_HIGH] - pull[E_LOW]
        free, zero = self.sizing.free_energy[:, None], np.zeros(with_x.shape)
        x = self._x_per_share[0] + self._x_per_share[1] * ~free, self._x_per_share[1] * free
        tables = (
            (x[0], zero, x[0] + both, with_x, with_e * ~free),
            (x[1], zero, x[1], zero, with_e * free),
        )
        return [
            Border._make(
                [*map(wide, table), np.outer(np.arange(count) == number, wide(curvature[number]))]
            )
            for number, table in enumerate(tables)
        ]

    def gradient(self) -> Array:
        """At fixed x and e, and at the end of the step so far."""
        worth = [
            sum(
                np.einsum("jt,jt->j", gain, self._read(name, which))
                for which, gain in gains.items()
                for name in ("multiplier", "multiplier_step")
            )
            for gains in self._gains
        ]
        lower, upper = self.bounds.force
        return self.by_variable(self.sizing.cost - worth / self._storage.rating) - lower + upper

    def restart(self) -> None:
        self.moved[:] = 0
        self.bounds.restart()

    def move(self, change: Array) -> None:
        """Add to the step so far. The kernels take it up in their next solve."""
        change = change * self.used
        self.moved += change
        self.bounds.moved += [change, -change]
        for gains, share in zip(
            self._gains, self._both(change) / self._storage.rating, strict=True
        ):
            for which, gain in gains.items():
                loosened = to_blocks(gain * share[:, None])
                self._field("gradient", which)[...] -= self._field("curvature", which) * loosened

    def advance(self, primal: float, dual: float, least_barrier: float) -> None:
        self.values += primal * self.moved
        self.bounds.advance(self.slack, dual, least_barrier)
