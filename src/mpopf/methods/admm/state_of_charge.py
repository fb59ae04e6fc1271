"""`tadmm-full` and `tadmm-local`: the periods agree on the batteries' states of charge.

Subproblem t holds period t's network and a copy of the state of charge over its window.
"""

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.table import Array
from mpopf.kernels.storage.soc_window import (
    Windows,
    choose_pieces,
    most_rows,
    shape_windows,
    trace_copies,
)
from mpopf.methods.admm.splitting import Residuals, Splitting, rms
from mpopf.methods.periods import ProximalTerm
from mpopf.methods.solution import Run
from mpopf.methods.storage_step import for_kernels, nearest_schedule
from mpopf.models.equations import selector
from mpopf.models.problem import Problem

COPY_PROXIMAL_WEIGHT = (
    0.15  # the share of the mean price that moves a copy by a period at full power
)
MOST_COPIES = 10_000_000
BOLD_ROUNDS, ROUNDS = 2, 8  # of handing pieces of the windows' costs to the period solver


class SocConsensus(Splitting):
    """ρ is the papers': for cost in currency and stored energy in 1000 kWh.

    The papers' rules use one ρ for all batteries. `adaptive` divides it by each one's rating.
    """

    holds_self_discharge = False
    steps_per_check = 4
    max_iterations = 20_000
    saved = (*Splitting.saved, "price", "power")

    def __init__(self, problem: Problem, run: Run, half_width: int) -> None:
        storage, settings, periods = problem.storage, problem.settings, problem.periods
        count, width = len(storage.rating), min(2 * half_width + 1, periods)
        if max(count, 1) * periods * width > MOST_COPIES:
            raise InputError(
                f"{count} batteries over {periods} periods need more than {MOST_COPIES:,} copies "
                "of their state of charge; use tadmm-power"
            )
        super().__init__(problem, run)
        self._hours = problem.case.profiles.step_hours
        self._lay_out_windows(half_width, width)
        mean = storage.rating.mean() if count else 1.0
        self._weight = np.ones(count)
        if settings.penalty == "adaptive":
            self._weight, self.relaxation = mean / storage.rating, 1.6
        self._per_rho = self._weight * self._hours**2 / problem.tariff.scale
        self.rho = (
            settings.rho or COPY_PROXIMAL_WEIGHT * problem.tariff.scale / self._hours**2 / mean
        )
        self.consensus = np.clip(storage.initial[:, None], storage.low, storage.high)
        self.duals = np.zeros((count, periods, width))
        self.power = np.zeros(storage.low.shape)
        self.price = self.power + problem.tariff.buy

    def _lay_out_windows(self, half_width: int, width: int) -> None:
        """Subproblem t's k-th copy is of `_period[t, k]`, if `_held[t, k]`."""
        storage, periods = self.problem.storage, self.problem.periods
        own = np.arange(periods)[:, None]
        period = np.maximum(own - half_width, 0) + np.arange(width)
        self._held = held = period <= np.minimum(own + half_width, periods - 1)
        self._own, self._period = period == own, period * held
        self._sum = selector(period[held], np.flatnonzero(held), (periods, held.size))
        self._copies = self._sum.sum(axis=1)
        self._windows = Windows(
            half_width,
            limits=np.stack([storage.low, storage.high, storage.rise, storage.fall], axis=2),
            rating=storage.rating,
            curves=np.empty((*storage.low.shape, most_rows(width), 4)),
            counts=np.zeros(storage.low.shape, int),
        )

    def spread(self, consensus: Array) -> Array:
        return consensus[:, self._period] * self._held

    def local(self, targets: Array) -> Array:
        storage, copies = self.problem.storage, np.zeros(targets.shape)
        proximal, suboptimal = np.empty((4, *self.power.shape)), np.zeros(len(targets), int)
        windows = self.threads, len(targets), self._windows
        shape_windows(*windows, for_kernels(storage), self.rho * self._per_rho, targets, copies)
        wear, price = 2 * storage.wear[:, None], storage.price[:, None]
        for turn in range(ROUNDS):
            cautious = turn > BOLD_ROUNDS
            choose_pieces(
                *windows, storage.cycling, self.price, self.power, cautious, proximal, suboptimal
            )
            if turn and not suboptimal.any():
                break
            self.solved = self.networks.solve(
                ProximalTerm(proximal[0] + wear, proximal[1] + price, *proximal[2:])
            )
            self.power = self.solved.power
            self.price = self.solved.price - wear * self.power - price
        trace_copies(*windows, self.power, copies)
        return copies

    def agree(self, copies: Array) -> Array:
        storage = self.problem.storage
        mean = (self._sum @ copies.reshape(len(copies), self._held.size).T).T / self._copies
        terminal = 2 * storage.terminal_weight / (self.rho * self._per_rho * self._copies[-1])
        mean[:, -1] = (mean[:, -1] + terminal * storage.target) / (1 + terminal)
        return np.clip(mean, storage.low, storage.high)

    def schedule(self) -> Array:
        storage = self.problem.storage
        decrease = storage.decrease_along(self.consensus)
        # At a negative price a lossy battery does both at once, so x does not tell its p.
        simultaneous = storage.lossy[:, None] & (self.price + storage.cycling < 1e-4)
        power = np.where(simultaneous, self.power, storage.power(decrease))
        return nearest_schedule(storage, power, self.threads)

    @property
    def dual_count(self) -> int:
        return len(self.duals) * int(self._held.sum())

    def _imbalance(self, mismatch: Array, movement: Array) -> float:
        weight = np.sqrt(self._weight)[:, None]
        return rms(mismatch * weight[..., None]) / max(rms(movement * weight), 1e-300)


class LocalWindows(SocConsensus):
    def __init__(self, problem: Problem, run: Run) -> None:
        super().__init__(problem, run, half_width=1)

    def residuals(self, mismatch: Array, movement: Array) -> Residuals:
        dual = self.rho * np.linalg.norm(movement) / max(len(movement), 1)
        primal, imbalance = rms(mismatch[:, self._own]), self._imbalance(mismatch, movement)
        return Residuals(self._hours * primal, self._hours * float(dual), imbalance)


class FullHorizon(SocConsensus):
    tolerances = (1e-3, 1e-3)

    def __init__(self, problem: Problem, run: Run) -> None:
        super().__init__(problem, run, half_width=problem.periods)

    def spread(self, consensus: Array) -> Array:
        return consensus[:, None]

    def residuals(self, mismatch: Array, movement: Array) -> Residuals:
        unit = self._hours / self.problem.periods
        primal, dual = np.linalg.norm(mismatch), self.rho * np.linalg.norm(movement)
        return Residuals(
            unit * float(primal), unit * float(dual), self._imbalance(mismatch, movement)
        )
