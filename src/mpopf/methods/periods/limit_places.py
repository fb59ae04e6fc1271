"""Give each limit of a period its place among the limits, and its units."""

from typing import Any

import numpy as np

from mpopf.case.table import Array, Values
from mpopf.kernels.ipm.limit import SCALE
from mpopf.kernels.ipm.source import (
    EXPORT,
    IMPORT,
    KINK,
    PEAK,
    SOURCE_LIMITS,
    VAR_EXPORT,
    VAR_IMPORT,
)
from mpopf.models.limits import SOURCE_KINDS, UNBALANCE
from mpopf.models.problem import Problem
from mpopf.models.voltage_limits import NO_CEILING, with_unbalance_limit

VIOLATION_PRICE = 1e4  # of 1 p.u. in a period, over what the feeder's whole power costs in it
HARD = 1e100  # as a price
# How far a limit yields within one step: the network's if its multiplier rises by its whole price,
# a device's if by its rating.
NETWORK_REGULARISATION, DEVICE_REGULARISATION = 1e-5, 1e-10


class LimitPlaces:
    """The sources' limits come first. The network's, which are elastic, precede the devices'."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._groups: list[tuple[int, tuple[Any, ...]]] = []
        self._ratings: list[tuple[Array, Array]] = []  # their buses and places
        self._unbalances = np.zeros(0, int)
        self.count = self.elastic_count = 0
        size = problem.source_scale.repeat(SOURCE_LIMITS)
        # Those that few studies have weigh next to nothing in the barrier, unless they are there.
        used = np.ones((len(problem.source), SOURCE_LIMITS), bool)
        used[:, PEAK] = problem.tariff.peak_price > 0
        used[:, VAR_IMPORT:] = np.isfinite(problem.tariff.source_limits[2:, :, 0].T)
        self._elastic(
            size, size * np.where(used.ravel(), 1, 1e-6), room=0.1, per_pu=1.0, margin=1.0
        )

    def _add(self, count: int, *columns: Any) -> Array:
        """The columns are those of `SCALE`."""
        self._groups.append((count, columns))
        self.count += count
        return np.arange(self.count - count, self.count)

    def _elastic(
        self, size: Array, weight: Array, room: float, per_pu: float, margin: Values
    ) -> Array:
        assert self.count == self.elastic_count
        self.elastic_count += len(size)
        price = VIOLATION_PRICE * size / per_pu
        return self._add(
            len(size), weight, room, price, per_pu * margin, NETWORK_REGULARISATION / price
        )

    def voltages(self) -> tuple[Array, Array]:
        """The places of each node's upper and lower limit, [buses, K]; −1 where it has none."""
        problem, limits = self._problem, self._problem.limits
        stated = np.array([limits.high.min(axis=1) < NO_CEILING, limits.low.max(axis=1) > 0])
        stated = stated[:, limits.row]  # each side's are neighbours, as they are screened together
        size = problem.source_scale[problem.structure.island[stated.nonzero()[1]]]
        self.voltage_places = slice(self.count, self.count + len(size))
        places = np.full(stated.shape, -1)
        weight = size / problem.feeder.buses.phases.sum()
        places[stated] = self._elastic(size, weight, room=0.01, per_pu=2.0, margin=0.3)
        self._voltages = places
        return places[0], places[1]

    def unbalances(self) -> Array:
        """The place of each bus's limit; −1 where it has none."""
        problem, limit = self._problem, self._problem.limits.unbalance
        places = np.full(len(problem.feeder.buses), -1)
        if np.isfinite(limit):
            (bus,) = with_unbalance_limit(problem.feeder).nonzero()
            size = problem.source_scale[problem.structure.island[bus]]
            weight = size / problem.feeder.buses.phases.sum()
            places[bus] = self._elastic(size, weight, room=0.1, per_pu=2 / limit, margin=0.1)
            self._unbalances = places
        return places

    def ratings(self, bus: Array) -> Array:
        """Of conductors of the branches above these buses."""
        problem = self._problem
        size = problem.source_scale[problem.structure.island[bus]]
        margin = np.sqrt(
            np.minimum(size / problem.power_scale[bus], 100)
        )  # a small line fills sooner
        places = self._elastic(
            size, 0.1 * problem.power_scale[bus], room=0.1, per_pu=2.0, margin=margin
        )
        self._ratings.append((bus, places))
        return places

    def prices(self, multipliers: Array) -> dict[str, Array]:
        """From [limits, periods] to the scaled cost per p.u., laid out like `Violation.excess`."""
        problem, limits = self._problem, self._problem.limits
        own = np.vstack([multipliers[: self.elastic_count], np.zeros(problem.periods)])  # for −1
        prices = {
            "upper_voltage": own[self._voltages[0]] * 2 * limits.high[limits.row],
            "lower_voltage": own[self._voltages[1]] * 2 * limits.low[limits.row],
            "rating": np.zeros((len(problem.feeder.buses), problem.periods)),
        }
        if len(self._unbalances):
            prices[UNBALANCE] = own[self._unbalances] * 2 / limits.unbalance
        for bus, places in self._ratings:
            np.add.at(prices["rating"], bus, 2 * own[places])
        sources = own[: SOURCE_LIMITS * len(problem.source)]
        for kind, which in zip(SOURCE_KINDS, (IMPORT, EXPORT, VAR_IMPORT, VAR_EXPORT), strict=True):
            prices[kind] = sources[which::SOURCE_LIMITS]
        return prices

    def bounds(self, rating: Array, chosen: Array, each: int) -> Array:
        """The first place of `each` bounds for every chosen device, and −1 for the others."""
        rating, places = rating[chosen].repeat(each), np.full(len(rating), -1)
        columns = rating, 0.3, HARD, 0.0, DEVICE_REGULARISATION / rating
        places[chosen] = self._add(len(rating), *columns)[::each]
        return places

    def scales(self) -> Array:
        table, start = np.empty((self.count, len(SCALE.names or ()))), 0
        for count, columns in self._groups:
            for place, values in enumerate(columns):
                table[start : start + count, place] = values
            start += count
        scales = table.view(SCALE)[:, 0]
        for kink in (KINK, PEAK):
            scales["margin"][kink : SOURCE_LIMITS * len(self._problem.source) : SOURCE_LIMITS] = 0
        return scales


def set_violation_price(elastic: Array, price: float) -> None:
    """In the scales of the elastic limits. The first is a source's, whose weight is its size."""
    elastic["price"] *= price * elastic["weight"][0] / elastic["price"][0]
    elastic["regularisation"] = NETWORK_REGULARISATION / elastic["price"]
