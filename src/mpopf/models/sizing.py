"""Devices whose size is a variable.

`Storage` holds each candidate at its cap. Its size is two shares of that, from 0 to 1: one of the
power, which scales the bounds on c and d, and one of the energy, which scales those on e and the
first charge. Sizes are [2, devices], and 1 for a device that exists.
"""

from dataclasses import dataclass, replace

import numpy as np

from mpopf.case.table import Array
from mpopf.models.storage import Storage


@dataclass(frozen=True, eq=False)
class Sizing:
    candidate: Array  # [devices]
    cost: Array  # scaled, of each share at 1, [2, devices]
    free_energy: Array  # the share of the energy is a variable of its own, not that of the power
    follows: Array  # it has no choice: c and d are at their bounds
    first: Array  # where a solver starts, well inside all bounds, [devices]
    budget: float = np.inf  # of the whole cost
    together: bool = False  # all candidates have one share, as in hosting capacity

    def capital(self, sizes: Array) -> float:
        return float(np.vdot(self.cost, sizes))

    def storage_at(self, storage: Storage, sizes: Array) -> Storage:
        power, energy = sizes[:, :, None]
        return replace(
            storage,
            charge_max=power * storage.charge_max,
            discharge_max=power * storage.discharge_max,
            low=energy * storage.low,
            high=energy * storage.high,
            initial=sizes[1] * storage.initial,
            target=sizes[1] * storage.target,
        )

    def least(self, operating: Array) -> float:
        """Of (operating + cost) · sizes, over all sizes within the caps and the budget."""
        net, cost = (self._by_variable(one) for one in (operating + self.cost, self.cost))
        pays = net < 0
        if not np.isfinite(self.budget):
            return float(net[pays].sum())
        free, bought = pays & (cost <= 0), pays & (cost > 0)
        order = np.argsort(net[bought] / cost[bought])  # the best return first
        net_of, cost_of = net[bought][order], cost[bought][order]
        shares = np.clip((self.budget - cost_of.cumsum()) / cost_of + 1, 0, 1)
        return float(net[free].sum() + net_of @ shares)

    def _by_variable(self, by_share: Array) -> Array:
        power, energy = by_share * self.candidate
        power = power + energy * ~self.free_energy
        return power.sum(keepdims=True) if self.together else np.r_[power, energy[self.free_energy]]
