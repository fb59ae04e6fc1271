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

    def least(self, net_cost: Array) -> float:
        """Of net_cost · sizes, over all sizes within the caps. The budget is left out."""
        power, energy = net_cost * self.candidate
        power = power + energy * ~self.free_energy
        if self.together:
            return min(float(power.sum()), 0.0)
        return float(np.minimum(power, 0).sum() + np.minimum(energy, 0) @ self.free_energy)
