"""Rules that choose ρ. A rule's attributes are numbers, and a checkpoint holds them."""

import math
from dataclasses import dataclass

import numpy as np

from mpopf.case.study import Study
from mpopf.methods.admm.splitting import Residuals

# Section 2.6 of the localized tADMM paper.
MU, TAU, INTERVAL = 5.0, 2.0, 5
RHO_MIN, RHO_MAX = 1.0, 1e6
WATCHDOG_ITERATIONS = 20
STALL_ITERATIONS = 5


@dataclass(frozen=True)
class Progress:
    step: int  # counted from 1
    rho: float
    residuals: Residuals
    primal_tolerance: float


class PenaltyRule:
    """Keeps ρ. A subclass may name what it just did in `event`, which the result records."""

    event = ""

    def __init__(self, study: Study) -> None:
        pass

    def __call__(self, progress: Progress) -> float:
        return progress.rho


class Balanced(PenaltyRule):
    """Boyd's residual balancing."""

    def __call__(self, progress: Progress) -> float:
        if progress.step % INTERVAL:
            return progress.rho
        return _bounded(progress.rho, _balancing_factor(progress.residuals))


class TwoPhase(PenaltyRule):
    """ρ only rises until the primal residual is met. Then it may fall, under a watchdog."""

    def __init__(self, study: Study) -> None:
        self.nudge = study.stall_nudge
        self.second_phase, self.above, self.unchanged = False, 0, 0

    def __call__(self, progress: Progress) -> float:
        primal, tolerance = progress.residuals.primal, progress.primal_tolerance
        self.event, factor = "", 1.0
        if not self.second_phase and primal <= tolerance:
            self.second_phase, self.event = True, "phase 2"
        self.unchanged += 1
        if progress.step % INTERVAL == 0:
            factor = _balancing_factor(progress.residuals)
            if factor < 1 and not (self.second_phase and primal <= tolerance):
                factor = 1.0
            stalled = self.nudge and not self.second_phase and self.unchanged >= STALL_ITERATIONS
            if factor == 1 and stalled:
                factor, self.event = TAU, "nudge"
        if self.second_phase:
            self.above = 0 if primal < tolerance / 2 else self.above + (primal > 2 * tolerance)
            if self.above >= WATCHDOG_ITERATIONS:
                factor, self.above, self.event = TAU, 0, "watchdog"
        if factor != 1:
            self.unchanged = 0
        return _bounded(progress.rho, factor)


class Adaptive(PenaltyRule):
    """Balances residuals that are free of units. It changes ever more rarely, and so converges."""

    FIRST_INTERVAL, BAND, LARGEST_FACTOR, GROWTH = 3, 2.0, 4.0, 1.2

    def __init__(self, study: Study) -> None:
        self.interval, self.steps, self.total = float(self.FIRST_INTERVAL), 0, 0.0

    def __call__(self, progress: Progress) -> float:
        self.steps += 1
        self.total += math.log(min(max(progress.residuals.imbalance, 1e-3), 1e3))
        if self.steps < self.interval:
            return progress.rho
        imbalance = float(np.exp(self.total / self.steps))
        self.steps, self.total = 0, 0.0
        if 1 / self.BAND < imbalance < self.BAND:
            return progress.rho
        self.interval *= self.GROWTH
        factor = np.clip(np.sqrt(imbalance), 1 / self.LARGEST_FACTOR, self.LARGEST_FACTOR)
        return progress.rho * float(factor)


def _balancing_factor(residuals: Residuals) -> float:
    if residuals.primal > MU * residuals.dual:
        return TAU
    return 1 / TAU if residuals.dual > MU * residuals.primal else 1.0


def _bounded(rho: float, factor: float) -> float:
    return float(np.clip(rho * factor, min(rho, RHO_MIN), max(rho, RHO_MAX)))


PENALTY_RULES: dict[str, type[PenaltyRule]] = {
    "adaptive": Adaptive,
    "fixed": PenaltyRule,
    "balanced": Balanced,
    "two-phase": TwoPhase,
}
