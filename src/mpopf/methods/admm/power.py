"""`tadmm-power`: the periods and the batteries agree on battery power."""

import numpy as np

from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array
from mpopf.methods.admm.local_penalty import LocalPenalty
from mpopf.methods.admm.splitting import Residuals, Splitting, rms
from mpopf.methods.certificate import FEASIBLE
from mpopf.methods.periods import Effort, ProximalTerm
from mpopf.methods.periods.base import FIRST_PROXIMAL_WEIGHT, POWER_BOUND
from mpopf.methods.solution import Run
from mpopf.methods.storage_step import best_schedule
from mpopf.models.problem import Problem

DEAREST = 10.0  # times the mean price; Clarabel holds the limits, and a missed one inflates prices
WITH_LIMITS = 2.0  # times the first ρ, if idle batteries miss a limit


class PowerConsensus(Splitting):
    """Battery j's penalty is ρ·Δt·(mean rating / its rating), on power in MW.

    With `penalty: adaptive`, each battery and period has a further factor of its own.
    """

    relaxation = 1.6
    saved = (*Splitting.saved, "local_penalty.state", "local_penalty.clock")

    def __init__(self, problem: Problem, run: Run) -> None:
        super().__init__(problem, run)
        storage, tariff = problem.storage, problem.tariff
        rating = storage.rating[:, None]
        mean = storage.rating.mean() if len(storage.rating) else 1.0
        per_rho = mean / rating / (tariff.per_kwh * BASE_KVA)
        self._by_battery, self.local_penalty = per_rho, LocalPenalty(storage.low.shape)
        self.rho = problem.settings.rho or FIRST_PROXIMAL_WEIGHT * tariff.per_kwh * BASE_KVA / mean
        bounds = np.array([-POWER_BOUND * rating, POWER_BOUND * rating])
        self._bounds = tuple(np.broadcast_to(bounds, (2, *storage.low.shape)))
        self.consensus = np.zeros(storage.low.shape)
        if (start := run.start) and start.tariff is not None:
            price = start.price + (tariff.buy - start.tariff)
        else:
            idle = self._idle_prices()
            price = start.price if start else idle
        if start:
            self.consensus[:] = start.power.real[: len(rating)]
        self.duals = np.fmin(np.fmax(price, -DEAREST), DEAREST) / self._curvature
        self.consensus = self.agree(self.consensus + self.duals)

    def _idle_prices(self) -> Array:
        """The nodal prices of idle batteries, whatever limit those miss. If they do, ρ rises."""
        self.networks.effort = Effort(limits=False)
        idle = self.networks.solve(ProximalTerm.within(self.consensus, self.consensus))
        self.networks.effort = Effort()
        if not self.problem.settings.rho and idle.violation.max() > FEASIBLE:
            self.rho *= WITH_LIMITS
        return idle.price

    @property
    def _per_rho(self) -> Array:
        return self._by_battery * self.local_penalty.factors

    @property
    def _curvature(self) -> Array:
        return self.rho * self._per_rho

    def step(self) -> Residuals:
        before, residuals = self.consensus, super().step()
        if self.problem.settings.penalty == "adaptive" and self.local_penalty.counts_step():
            both = np.array([self.solved.power, before]) - self.consensus
            if (change := self.local_penalty.update(self._per_rho * both**2)) is not None:
                self.duals /= change  # so that the multipliers stay as they are
        return residuals

    def local(self, targets: Array) -> Array:
        curvature = self._curvature
        self.solved = self.networks.solve(
            ProximalTerm(curvature, -curvature * targets, *self._bounds)
        )
        return self.solved.power

    def agree(self, copies: Array) -> Array:
        curvature = self._curvature
        return best_schedule(self.problem.storage, curvature, -curvature * copies, self.threads)[0]

    def schedule(self) -> Array:
        return self.consensus

    def residuals(self, mismatch: Array, movement: Array) -> Residuals:
        per_rho = self._per_rho
        primal, dual = (np.vdot(values * per_rho, values) for values in (mismatch, movement))
        imbalance = float(primal**0.5 / max(dual**0.5, 1e-300))
        return Residuals(rms(mismatch), self.rho * rms(movement), imbalance)
