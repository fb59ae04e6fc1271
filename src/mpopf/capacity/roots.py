"""The largest size that meets all limits, for many searches at once."""

from collections.abc import Callable

import numpy as np

from mpopf.case.table import Array

PRECISION = 5e-4  # relative
GROWTH = 8.0  # from one size to the next, since a flow that diverges takes thirty times as long
MOST_STEPS = 80
AT_CAP, COLLAPSE = -1, -2


def largest(
    excess_at: Callable[[Array, Array], Array], at_zero: Array, first: Array, cap: Array
) -> tuple[Array, Array]:
    """Each size, at which the limits were seen to hold, and the limit that stops it.

    `excess_at(searches, sizes)` and `at_zero` are [limits, searches], and NaN without a power flow.
    Each limit has its own secant. A voltage's rise is concave, so a search from below cannot jump
    over its peak.
    """
    count = len(first)
    low, high, stop = np.zeros(count), np.full(count, np.inf), np.full(count, AT_CAP)
    live, size, last, before = np.arange(count), np.minimum(first, cap), np.zeros(count), at_zero
    for step in range(MOST_STEPS):
        excess = excess_at(live, size)
        worst = excess.max(axis=0, initial=-np.inf)
        safe, failed = worst <= 0, np.isnan(worst)
        low[live[safe]], high[live[~safe]] = size[safe], size[~safe]
        slope = (excess - before) / (size - last)
        with np.errstate(all="ignore"):
            reach = np.where(slope > 0, excess / slope, -np.inf)
        reach = np.vstack([reach, np.full(len(live), -np.inf)])  # a feeder may have no limits
        nearest = reach.argmax(axis=0)
        root = size - reach[nearest, np.arange(len(live))]
        close, capped = safe & (root <= size * (1 + PRECISION)), safe & (size >= cap[live])
        missed = ~safe & ~failed
        stop[live[missed]] = excess[:, missed].argmax(axis=0) if missed.any() else 0
        stop[live[failed]], stop[live[close]], stop[live[capped]] = COLLAPSE, nearest[close], AT_CAP
        below, above = low[live], high[live]
        going = ~(
            close | capped | (below >= above * (1 - PRECISION)) | (above < 1e-9 * first[live])
        )
        aim = root * (1 - PRECISION / 2)
        if step:
            aim = np.minimum(aim, GROWTH * size)
        aim = np.minimum(aim, cap[live])
        # Every other late step halves the bracket, for loads whose power jumps with their voltage.
        halve = (aim <= below) | (aim >= above) | (step > 8 and step % 2 == 0)
        aim = np.where(halve & np.isfinite(above), (below + above) / 2, aim)
        if not going.any():
            break
        if failed.any():
            excess[:, failed], size = before[:, failed], np.where(failed, last, size)
        live, last, size, before = live[going], size[going], aim[going], excess[:, going]
    return low, stop
