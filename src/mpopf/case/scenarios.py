"""Scenarios as one long horizon: each is a run of periods, one after the other."""

from dataclasses import dataclass

import numpy as np

from mpopf.case.table import Array


@dataclass(frozen=True, eq=False)
class Scenarios:
    names: tuple[str, ...]
    probability: Array
    length: int  # the periods of each
    shared: int = 0  # the first periods, in which the stores have one set point for all

    def __len__(self) -> int:
        return len(self.names)

    @property
    def weights(self) -> Array:
        """Of each period's cost. Their mean is 1, so that scaled prices stay near 1."""
        return np.repeat(len(self) * self.probability, self.length)

    def periods_of(self, scenario: int) -> slice:
        return slice(scenario * self.length, (scenario + 1) * self.length)

    def apart(self, values: Array) -> Array:
        """[rows, all periods] to [rows · scenarios, periods of one]."""
        return values.reshape(-1, self.length)

    def together(self, values: Array) -> Array:
        """The inverse of `apart`."""
        return values.reshape(-1, len(self) * self.length)
