"""What a solve tells the next one on the same feeder, to shorten it."""

from dataclasses import dataclass

import numpy as np

from mpopf.case.table import Array


@dataclass(frozen=True, eq=False)
class Start:
    """Scaled and per unit. Arrays are [rows, periods]."""

    power: Array  # of the inverters, complex
    price: Array  # the nodal price at each store
    # Only `ddp` leaves these: each store's simultaneous charge and discharge, its state of charge,
    # and the multiplier of each limit.
    simultaneous: Array | None = None
    soc: Array | None = None
    multipliers: Array | None = None
    tariff: Array | None = None  # if the nodal prices follow it: no limit or kink was binding

    def moved_on(self, by: int, periods: int, day: int) -> "Start":
        """For a window of `periods` that begins `by` periods later.

        A new period starts as the one a `day` of periods before it, if there is one.
        """
        known, wanted = self.power.shape[1], by + np.arange(periods)
        earlier = wanted - day * (1 + (wanted - known) // day)
        columns = np.where(wanted < known, wanted, np.where(earlier >= 0, earlier, known - 1))
        known_parts = {name: one for name, one in vars(self).items() if one is not None}
        return Start(**{name: one[:, columns] for name, one in known_parts.items()})
