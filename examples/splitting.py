"""A splitting from outside the package: tadmm-power with its two steps exchanged.

The batteries move first, and the periods' networks then set the consensus. The loop brings the
penalty rules, the certified gap, checkpoints and the AC check.
"""

from typing import Any

import numpy as np

import mpopf
from mpopf.extend import ProximalTerm, Splitting, best_schedule, register


class BatteriesFirst(Splitting):
    def __init__(self, problem: Any, run: Any) -> None:
        super().__init__(problem, run)
        self.rating = problem.storage.charge_max  # per unit, [batteries, periods]
        self.rho = 0.1  # the share of the mean price that moves a battery by its rating
        self.consensus = np.zeros_like(self.rating)
        self.duals = -problem.tariff.buy * self.rating / self.rho

    def local(self, targets: np.ndarray) -> np.ndarray:
        curvature, storage = self.rho / self.rating, self.problem.storage
        self.power, _ = best_schedule(storage, curvature, -curvature * targets, self.threads)
        return self.power

    def agree(self, copies: np.ndarray) -> np.ndarray:
        curvature, bound = self.rho / self.rating, 3 * self.rating
        self.solved = self.networks.solve(
            ProximalTerm(curvature, -curvature * copies, -bound, bound)
        )
        return self.solved.power

    def schedule(self) -> np.ndarray:
        return self.power


register("batteries-first", BatteriesFirst)
result = mpopf.solve({"feeder": "ieee123"}, method="batteries-first")
print(result.status, result.objective, result.summary["iterations"])
