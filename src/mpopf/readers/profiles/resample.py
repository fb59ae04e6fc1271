"""Move a stepwise curve to another step, keeping its energy."""

import numpy as np

from mpopf.case.table import Array


def resample(values: Array, edges: Array, new_edges: Array, shifts: Array | float = 0.0) -> Array:
    """The mean between each two new edges of a curve that repeats after its last edge.

    `shifts` move single periods along the curve, as a change of the clocks does.
    """
    span, lengths = edges[-1] - edges[0], np.diff(new_edges)
    starts, ends = new_edges[:-1] + shifts, new_edges[1:] + shifts
    area = np.r_[0.0, np.cumsum(values * np.diff(edges))]
    laps, within = np.divmod(np.array([starts, ends]) - edges[0], span)
    before, after = laps * area[-1] + np.interp(within + edges[0], edges, area)
    # A period inside one step takes that step's value, free of the running sum's rounding.
    starts, ends = starts + 1e-7 * lengths, ends - 1e-7 * lengths
    first, last = (
        np.searchsorted(edges[1:-1], (hour - edges[0]) % span + edges[0], side="right")
        for hour in (starts, ends)
    )
    inside = (first == last) & (ends - starts <= np.diff(edges)[first])
    return np.where(inside, values[first], (after - before) / lengths)


def even_edges(steps: int, step_hours: float) -> Array:
    return np.arange(steps + 1) * step_hours
