"""The peak of each bill in the interior-point method.

The kernels limit each period's import to a peak, elastically. Moving a peak changes the values of
those limits, and their multipliers add up to the demand charge.
"""

from dataclasses import replace

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.ipm.source import PEAK, SOURCE_LIMITS
from mpopf.kernels.runtime.lanes import LANES
from mpopf.methods.ddp.bounds import Bounds
from mpopf.methods.periods.blocks import NO_LIMIT, from_blocks
from mpopf.methods.periods.network import Network
from mpopf.models.problem import Problem

ABOVE_PEAK = 2.0  # times the charge: import above a peak is dearer than raising that
FIRST_ROOM = 0.1  # of a source's size, above the first schedule's peak


def with_peak_limits(problem: Problem) -> Problem:
    """What the kernels are laid out for."""
    tariff = problem.tariff.at_peak(NO_LIMIT * problem.source_scale)
    price = ABOVE_PEAK * tariff.demand_charge * tariff.bills.weight.max(initial=1)
    return replace(problem, tariff=replace(tariff, demand_charge=price))


class Peaks:
    """Arrays are [sources, bills]."""

    def __init__(self, network: Network, problem: Problem) -> None:
        self._network, self._periods, self._tariff = network, problem.periods, problem.tariff
        billing, self.size = problem.tariff.bills, problem.source_scale[:, None]
        self._counted, self._bill = billing.counted, billing.bill[billing.interval[billing.counted]]
        bills, sources = len(billing.weight), len(self.size)
        self.bill_of = np.full(network.blocks * LANES, bills)  # one beyond the last, for none
        self.bill_of[self._counted] = self._bill
        # Of each source in each lane: its place in [sources, bills + 1], if that is flat.
        lanes = self.bill_of.reshape(-1, 1, LANES)
        self._places = np.arange(sources)[:, None] * (bills + 1) + lanes
        self._moves = self._places.copy()  # spare lanes repeat the last period, but count in no sum
        if spare := -self._periods % LANES:
            self._moves[-1, :, -spare:] = self._moves[-1, :, -spare - 1, None]
        self._limits = network.records.limits[:, PEAK : SOURCE_LIMITS * sources : SOURCE_LIMITS]
        self._paid = billing.paid(problem.tariff.paid_peak, len(self.size))
        self._charge = problem.tariff.demand_charge * billing.weight + 0 * self._paid
        self.values, self.moved = self._paid + self.size, 0 * self._paid
        # A bill that costs nothing needs the upper bound to stay finite.
        self._cap = self._paid + 0.1 * NO_LIMIT * self.size
        self.bounds = Bounds(np.array([self.size + 0 * self._paid] * 2))

    @property
    def slack(self) -> Array:
        return np.array([self.values - self._paid, self._cap - self.values])

    def _summed(self, by_lane: Array) -> Array:
        """Over each bill's periods, and per unit of power."""
        sources, bills = self.values.shape
        sums = np.bincount(self._places.ravel(), by_lane.ravel(), sources * (bills + 1))
        return sums.reshape(sources, -1)[:, :bills] / self.size

    def _by_lane(self, values: Array, outside: Array) -> Array:
        """`outside` is for the periods that no bill counts."""
        return np.concatenate([values, outside], axis=1).take(self._moves)

    def place(self) -> None:
        """Above the imports that the kernels hold."""
        imported = from_blocks(self._network.records.sources["imported"], self._periods)
        self.values[:] = self._paid
        np.maximum.at(self.values.T, self._bill, imported.T[self._counted])
        self.values += FIRST_ROOM * self.size
        self.write()

    def write(self) -> None:
        self._network.records.sources["peak"] = self._by_lane(self.values, NO_LIMIT * self.size)

    def gradient(self) -> Array:
        """At the end of the step so far."""
        lower, upper = self.bounds.force
        paid = self._summed(self._limits["multiplier"] + self._limits["multiplier_step"])
        return self._charge - paid - lower + upper

    def restart(self) -> None:
        self.moved[:] = 0
        self.bounds.restart()

    def move(self, change: Array) -> None:
        """Add to the step so far. The kernels take it up in their next solve."""
        self.moved += change
        self.bounds.moved += [change, -change]
        loosened = self._by_lane(change / self.size, 0 * self.size)
        self._limits["gradient"] -= self._limits["curvature"] * loosened

    def advance(self, primal: float, dual: float, least_barrier: float) -> None:
        self.values += primal * self.moved
        self.bounds.advance(self.slack, dual, least_barrier)
        self.write()

    def cost(self, sources: Array) -> float:
        """The demand charge on these records, in place of what the kernels charge."""
        imported, peak, price = (
            from_blocks(sources[name], self._periods) for name in ("imported", "peak", "peak_price")
        )
        tariff = self._tariff
        owed = tariff.demand_charge * tariff.bills.unpaid_peaks(imported, tariff.paid_peak)
        return float((owed - price * np.maximum(imported - peak, 0)).sum())

    def least(self) -> float:
        """What the peaks add to the Lagrangian, at their best."""
        surcharge = self._summed(self._limits["multiplier"])
        beyond = np.minimum(self._charge - surcharge, 0) * (self._cap - self._paid)
        return float((surcharge * (self.values - self._paid) + beyond).sum())
