"""What a solve tells the next one on the same feeder, to shorten it."""

from dataclasses import dataclass, fields

import numpy as np

from mpopf.case.table import Array


@dataclass(frozen=True, eq=False)
class Start:
    """Scaled and per unit. Arrays are [rows, periods]."""

    power: Array  # of the inverters, complex
    premium: Array  # of each store's nodal price over the tariff, which changes far more
    # Only `ddp` leaves these: each store's charging, discharging and state of charge, and the
    # multiplier of each limit.
    charging: Array | None = None
    discharging: Array | None = None
    soc: Array | None = None
    multipliers: Array | None = None

    def moved_on(self, by: int, periods: int, day: int) -> "Start":
        """For a window of `periods` that begins `by` periods later.

        A new period starts as the one a `day` of periods before it, if there is one.
        """
        known, wanted = self.power.shape[1], by + np.arange(periods)
        earlier = wanted - day * (1 + (wanted - known) // day)
        columns = np.where(wanted < known, wanted, np.where(earlier >= 0, earlier, known - 1))
        arrays = (getattr(self, spec.name) for spec in fields(self))
        return Start(*(None if one is None else one[:, columns] for one in arrays))
