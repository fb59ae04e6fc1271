"""A subproblem's copy of a state of charge, reduced to a cost of its own period's power.

With a proximal term in every period of the window, that cost is convex and piecewise
quadratic. The period solver is given one piece of it at a time.
"""

from typing import NamedTuple

import numpy as np

from mpopf.kernels.runtime.jit import In, Out, Part, inline, kernel, routine
from mpopf.kernels.storage.marginal_cost import (
    AFTER,
    AMOUNT,
    COST,
    amount_at,
    clip,
    put,
    response,
    split,
    widen,
)
from mpopf.kernels.storage.proximal_step import Batteries

FAR = 1e9
NEAR = 1e-5  # of the price, and of the battery's rating: the period solvers' accuracy
DECREASE = 3  # a curve's AFTER is the state of charge at the period's end, and this its x
LOW, HIGH, RISE, FALL = range(4)  # the columns of a battery's limits, by period


@inline
def _add_proximal_term(
    curve: Out, count: int, low: float, high: float, rho: float, target: float
) -> int:
    count = clip(curve, count, low, high)
    for row in range(count):
        curve[row, COST] += rho * (curve[row, AMOUNT] - target)
    return count


@routine
def _join(past: In, pasts: int, future: In, futures: int, cycling: float, curve: Out) -> int:
    """The cost of the own period's x: the state of charge before it less that after it."""
    before, after = 0, futures - 1
    for row in range(pasts + futures):
        if after < 0 or (before < pasts and past[before, COST] <= -future[after, COST]):
            cost, start = past[before, COST], past[before, AMOUNT]
            end, before = amount_at(future, futures, after + 1, -cost), before + 1
        else:
            cost, end = -future[after, COST], future[after, AMOUNT]
            start, after = amount_at(past, pasts, before, cost), after - 1
        put(curve, row, cost + cycling, start - end, end)
    return pasts + futures


@inline
def _piece(
    curve: In, row: int, into: float, out: float, most_in: float, most_out: float
) -> tuple[float, float, float, float]:
    """From `row` to the next: the power and its marginal cost at both ends."""
    start, end = curve[row, AMOUNT], curve[row + 1, AMOUNT]
    simultaneous = curve[row, COST] + curve[row + 1, COST] < 0  # as in `proximal_step`
    kink, base = (
        (most_out - most_in, out * most_out - into * most_in) if simultaneous else (0.0, 0.0)
    )
    rate = out if (start + end > 2 * base) != simultaneous else into
    power = kink + (start - base) / rate, kink + (end - base) / rate
    return power[0], power[1], rate * curve[row, COST], rate * curve[row + 1, COST]


@routine
def _in_power(
    curve: Out, count: int, into: float, out: float, most_in: float, most_out: float, result: Out
) -> int:
    """Rewrite the curve by power."""
    count = clip(curve, count, -into * most_in, out * most_out)
    for row in range(count, 0, -1):
        put(curve, row, curve[row - 1, COST], curve[row - 1, AMOUNT], curve[row - 1, AFTER])
    put(curve, count + 1, FAR, curve[count, AMOUNT], curve[count, AFTER])
    curve[0, COST], count = -FAR, count + 2
    if into != out:
        count = split(curve, split(curve, count, COST, 0.0), AMOUNT, 0.0)
        count = split(curve, count, AMOUNT, out * most_out - into * most_in)
    for row in range(count - 1):
        start, end, cheap, dear = _piece(curve, row, into, out, most_in, most_out)
        put(result, 2 * row, cheap, start, curve[row, AFTER])
        put(result, 2 * row + 1, dear, end, curve[row + 1, AFTER])
        result[2 * row, DECREASE] = curve[row, AMOUNT]
        result[2 * row + 1, DECREASE] = curve[row + 1, AMOUNT]
    return 2 * count - 2


@routine
def _find(curve: In, count: int, power: float, price: float, near: float) -> int:
    """The row that starts the piece with this power; of two, the one nearer to the price."""
    best, least = -1, np.inf
    for row in range(count - 1):
        if curve[row + 1, AMOUNT] - curve[row, AMOUNT] > 1e-4 * near:
            off = max(curve[row, AMOUNT] - power, power - curve[row + 1, AMOUNT], near) - near
            dear = max(curve[row, COST] - price, price - curve[row + 1, COST], 0.0)
            distance = off / near * FAR + dear
            if distance < least:
                best, least = row, distance
    return best


@inline
def _past(
    curve: Out, limits: In, first: int, t: int, initial: float, rho: float, targets: In, best: Out
) -> int:
    """The cost of the state of charge before period t. `best` gets each one's cheapest."""
    put(curve, 0, 0.0, initial, 0.0)
    count = 1
    for s in range(first, t):
        low, high = limits[s, LOW], limits[s, HIGH]
        if s == first > 0:  # the window does not know where the battery came from
            count = widen(curve, count, initial - low, high - initial)[0]
        else:
            count, best[s - first] = widen(curve, count, limits[s, FALL], limits[s, RISE])
        count = _add_proximal_term(curve, count, low, high, rho, targets[s - first])
    return count


@inline
def _future(
    curve: Out, limits: In, first: int, t: int, last: int, rho: float, targets: In, best: Out
) -> int:
    """The same for the state of charge after period t."""
    put(curve, 0, 0.0, limits[last, LOW], 0.0)
    put(curve, 1, 0.0, limits[last, HIGH], 0.0)
    count = 2
    for s in range(last, t - 1, -1):
        count = _add_proximal_term(
            curve, count, limits[s, LOW], limits[s, HIGH], rho, targets[s - first]
        )
        if s > t:
            count, best[s - first] = widen(curve, count, limits[s, RISE], limits[s, FALL])
    return count


@inline
def _quadratic(curve: In, row: int) -> tuple[float, float, float, float]:
    """Curvature, slope, low and high of the piece that starts at `row`, if there is one."""
    if row < 0:
        return 0.0, 0.0, curve[0, AMOUNT], curve[0, AMOUNT]
    low, high = curve[row, AMOUNT], curve[row + 1, AMOUNT]
    curvature = (curve[row + 1, COST] - curve[row, COST]) / (high - low)
    return curvature, curve[row, COST] - curvature * low, low, high


def most_rows(width: int) -> int:
    """Of a curve by power, for a window of this width."""
    return 4 * width + 24


class Windows(NamedTuple):
    """A window holds the periods within `half_width`. Arrays start with [batteries]."""

    half_width: int
    limits: In
    rating: In
    curves: Out  # each window's cost, by power
    counts: Out  # of a curve's rows


@kernel
def shape_windows(
    part: Part, windows: Windows, batteries: Batteries, rho: In, targets: In, copies: Out
) -> None:
    """Write each window's curve, and leave in `copies` what `trace_copies` needs.

    `targets` and `copies` are [batteries, periods, window], from each window's first period.
    """
    periods, size = targets.shape[1], windows.curves.shape[2]
    past, future, joined = np.empty((size, 3)), np.empty((size, 3)), np.empty((size, 3))
    for j in range(part.start, part.stop):
        own, initial = windows.limits[j], batteries.initial[j]
        into, out = batteries.charge_efficiency[j], 1 / batteries.discharge_efficiency[j]
        for t in range(periods):
            first, last = max(t - windows.half_width, 0), min(t + windows.half_width, periods - 1)
            pasts = _past(past, own, first, t, initial, rho[j], targets[j, t], copies[j, t])
            futures = _future(future, own, first, t, last, rho[j], targets[j, t], copies[j, t])
            count = _join(past, pasts, future, futures, batteries.cycling, joined)
            most = batteries.charge_max[j, t], batteries.discharge_max[j, t]
            windows.counts[j, t] = _in_power(joined, count, into, out, *most, windows.curves[j, t])


@kernel
def choose_pieces(
    part: Part,
    windows: Windows,
    cycling: float,
    price: In,
    power: In,
    cautious: bool,
    proximal: Out,
    suboptimal: Out,
) -> None:
    """Write the piece to try next, given each period's last price and power.

    It is the one that the price calls for or, if `cautious`, the next on the way to it.
    `suboptimal` counts the periods whose power is not their best at that price.
    """
    for j in range(part.start, part.stop):
        suboptimal[j], near = 0, NEAR * windows.rating[j]
        for t in range(power.shape[1]):
            curve, count = windows.curves[j, t], windows.counts[j, t]
            p, marginal_value = power[j, t], price[j, t] + cycling
            slack = NEAR * (1 + abs(marginal_value))
            wanted = max(p, response(curve, count, marginal_value - slack))
            wanted = min(wanted, response(curve, count, marginal_value + slack))
            suboptimal[j] += abs(wanted - p) > near
            if cautious:
                wanted = min(max(wanted, p - 3 * near), p + 3 * near)
            piece = _quadratic(curve, _find(curve, count, wanted, marginal_value, near))
            proximal[0, j, t], proximal[1, j, t] = piece[0], piece[1] - cycling
            proximal[2, j, t], proximal[3, j, t] = piece[2], piece[3]


@inline
def _own_period(curve: In, count: int, power: float, near: float) -> tuple[float, float]:
    """The state of charge before and after the period that gives this power."""
    row, fraction = _find(curve, count, power, 0.0, near), 0.0
    if row >= 0:
        fraction = (power - curve[row, AMOUNT]) / (curve[row + 1, AMOUNT] - curve[row, AMOUNT])
    row, fraction = max(row, 0), min(max(fraction, 0.0), 1.0)
    after = curve[row, AFTER] + fraction * (curve[row + 1, AFTER] - curve[row, AFTER])
    return after + curve[row, DECREASE] + fraction * (
        curve[row + 1, DECREASE] - curve[row, DECREASE]
    ), after


@kernel
def trace_copies(part: Part, windows: Windows, power: In, copies: Out) -> None:
    """Write the cheapest copies that give this power."""
    periods = power.shape[1]
    for j in range(part.start, part.stop):
        own, near = windows.limits[j], 1e-3 * NEAR * windows.rating[j]
        for t in range(periods):
            first, copy = max(t - windows.half_width, 0), copies[j, t]
            earlier, soc = _own_period(
                windows.curves[j, t], windows.counts[j, t], power[j, t], near
            )
            copy[t - first] = soc
            for s in range(t + 1, min(t + windows.half_width, periods - 1) + 1):
                soc = min(max(copy[s - first], soc - own[s, FALL]), soc + own[s, RISE])
                copy[s - first] = soc
            for s in range(t - 1, first - 1, -1):
                best, copy[s - first] = copy[s - first], earlier
                earlier = min(max(best, earlier - own[s, RISE]), earlier + own[s, FALL])
