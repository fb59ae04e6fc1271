"""The stores' steps on a tree of scenarios, laid out as one chain.

The scenarios follow each other, with a break between two: a row in which the state of charge is
fixed. A device with one set point in the shared periods takes the first scenario's rows for them,
and its other rows for those periods are breaks too. Its state of charge at the fork is no part of
the chain, but a border of it.
"""

import numpy as np
import scipy.sparse as sp

from mpopf.case.table import Array
from mpopf.models.storage import Storage


class Steps:
    """Arrays have a row for each period, or for each step and break, and `width` devices."""

    def __init__(self, storage: Storage, width: int) -> None:
        scenarios, periods = storage.scenarios, storage.low.shape[1]
        length, shared = (scenarios.length, scenarios.shared) if scenarios else (periods, 0)
        scenario, t = np.divmod(np.arange(periods), length)
        own = np.arange(periods) + scenario
        self.count, self.plain = int(own[-1]) + 1, not scenarios
        self.first = t == 0  # the periods that begin at the first charge
        tied = np.zeros(width, bool)
        tied[: len(storage.tied)] = storage.tied & (shared > 0)
        used = np.arange(width) < len(storage.tied)
        groups = (tied, np.where(t < shared, t, own)), (used & ~tied, own)
        self.tied, self.rows = tied.copy(), np.array([groups[0][1] if tied.any() else own, own])
        # Devices whose periods have the same rows. The first group takes in the padding.
        self.groups = [(devices, row) for devices, row in groups if devices.any()]
        self.groups[0][0][~used] = True
        ones, shape = np.ones(periods), (self.count, periods)
        self._sums = [sp.csr_array((ones, (row, range(periods))), shape) for _, row in self.groups]
        self.forks = bool(shared < length and (tied & used).any())
        self.at_fork, self.after_fork = (
            np.outer(t == one, tied & used & self.forks) for one in (shared - 1, shared)
        )
        self.breaks = self.summed(np.ones((periods, width))) == 0

    def to_periods(self, values: Array) -> Array:
        if self.plain:
            return values
        found = values[self.groups[0][1]]
        for devices, row in self.groups[1:]:
            np.copyto(found, values[row], where=devices)
        return found

    def summed(self, values: Array) -> Array:
        """Over the periods of each step."""
        if self.plain:
            return values
        found = self._sums[0] @ values
        for (devices, _), total in zip(self.groups[1:], self._sums[1:], strict=True):
            np.copyto(found, total @ values, where=devices)
        return found

    def highest(self, values: Array) -> Array:
        """For each period, over those of its step."""
        if (self.rows[0] == self.rows[1]).all():
            return values
        found = np.full((self.count, values.shape[1]), -np.inf)
        for devices, row in self.groups:
            np.maximum.at(found, row, np.where(devices, values, -np.inf))
        return self.to_periods(found)
