"""What the windows of a receding horizon expect, in place of the true values."""

from dataclasses import dataclass

import numpy as np

from mpopf.case.profiles import Profiles
from mpopf.case.table import Array


@dataclass(frozen=True, eq=False)
class Forecast:
    """Of tables: `values` holds versions of the horizon, one after the other. Of persistence: it
    holds the day before the horizon."""

    values: Profiles
    known: int  # the first periods of a window, which have the true values
    # [versions, periods], the latest first: the first period whose window may use that value.
    issued: Array | None = None

    def columns(self, window: slice, periods: int) -> Array:
        """Where a window finds its periods, among the horizon's `periods` and then `values`."""
        wanted, unknown = np.arange(window.start, window.stop), window.start + self.known
        if self.issued is None:
            day = self.values.periods
            earlier = wanted - day * (1 + (wanted - unknown) // day)
            expected = np.where(earlier < 0, periods + day + earlier, earlier)
        else:
            version = (self.issued[:, window] <= window.start).argmax(axis=0)
            expected = periods * (1 + version) + wanted
        return np.where(wanted < unknown, wanted, expected)
