"""Move a stepwise curve to another step, keeping its energy."""

import numpy as np

from mpopf.case.table import Array


def resample(values: Array, edges: Array, new_edges: Array) -> Array:
    """The mean between each two new edges of a curve that repeats after its last edge."""
    span = edges[-1] - edges[0]
    area = np.r_[0.0, np.cumsum(values * np.diff(edges))]
    laps, within = np.divmod(new_edges - edges[0], span)
    mean = np.diff(laps * area[-1] + np.interp(within + edges[0], edges, area)) / np.diff(new_edges)
    # A period inside one step takes that step's value, free of the running sum's rounding.
    margin = 1e-9 * np.diff(new_edges)
    starts, ends = new_edges[:-1] + margin, new_edges[1:] - margin
    first, last = (
        np.searchsorted(edges[1:-1], (hour - edges[0]) % span + edges[0], side="right")
        for hour in (starts, ends)
    )
    return np.where((first == last) & (ends - starts <= np.diff(edges)[first]), values[first], mean)


def even_edges(steps: int, step_hours: float) -> Array:
    return np.arange(steps + 1) * step_hours
