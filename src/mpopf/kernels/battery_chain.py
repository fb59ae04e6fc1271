"""Each battery's best schedule over the whole horizon, exactly, by dynamic programming.

It minimises Σ curvature·p²/2 + slope·p + cycling·(drawn - p) within its limits. If a unit of
stored energy is worth y, the best charge after t periods is a rising, piecewise linear function of
y. A period adds its own response to that function, and the charge limits cut off both ends.
"""

from typing import NamedTuple

import numpy as np

from mpopf.kernels.jit import In, Out, Part, inline, kernel, routine

FAR = 1e30
NARROWEST = 1e-9  # a ramp narrower than this, relative to where it lies, is taken as a jump
# A knot: where it lies, by how much the function's slope changes there, and its jump.
AT, BEND, JUMP = range(3)
KNOTS_PER_PERIOD = 9  # at most


@inline
def _insert(
    knots: Out, first: int, end: int, at: float, bend: float, jump: float
) -> tuple[int, int]:
    """Keep knots[first:end] in order, moving the shorter side. Returns the new (first, end)."""
    if end > first and at < knots[(first + end) // 2, AT]:
        place = first - 1
        while knots[place + 1, AT] < at:
            knots[place, AT], knots[place, BEND] = knots[place + 1, AT], knots[place + 1, BEND]
            knots[place, JUMP] = knots[place + 1, JUMP]
            place += 1
        first -= 1
    else:
        place = end
        while place > first and knots[place - 1, AT] > at:
            knots[place, AT], knots[place, BEND] = knots[place - 1, AT], knots[place - 1, BEND]
            knots[place, JUMP] = knots[place - 1, JUMP]
            place -= 1
        end += 1
    knots[place, AT], knots[place, BEND], knots[place, JUMP] = at, bend, jump
    return first, end


@routine
def _add_ramp(
    knots: Out, first: int, end: int, start: float, stop: float, rise: float
) -> tuple[int, int]:
    if not rise > 0:
        return first, end
    if stop - start <= NARROWEST * (1 + abs(start)):
        return _insert(knots, first, end, 0.5 * (start + stop), 0.0, rise)
    first, end = _insert(knots, first, end, start, rise / (stop - start), 0.0)
    return _insert(knots, first, end, stop, -rise / (stop - start), 0.0)


@inline
def _cut(
    knots: Out, outer: int, inner: int, sign: int, shortfall: float, spring: float
) -> tuple[int, float]:
    """Flatten one end, from knot `outer` inwards, until it has moved by `shortfall`.

    `sign` is 1 at the low end and -1 at the high end. With `spring`, y itself counts that much.
    Returns the new outermost knot and the y at which the function now starts to move.
    """
    slope, at = spring, 0.0
    if spring and (inner - outer) * sign >= 0:
        at = sign * min(sign * knots[outer, AT], 0.0)
        shortfall -= spring * sign * at
    while (inner - outer) * sign >= 0:
        gain = slope * sign * (knots[outer, AT] - at)
        if gain >= shortfall and slope > 0:
            break
        at, shortfall = knots[outer, AT], shortfall - gain
        slope += sign * knots[outer, BEND]
        if knots[outer, JUMP] >= shortfall:
            knots[outer, BEND], knots[outer, JUMP] = sign * slope, knots[outer, JUMP] - shortfall
            return outer, at
        shortfall -= knots[outer, JUMP]
        outer += sign
    else:
        return outer, at + sign * shortfall / spring if spring else at
    outer -= sign
    at += sign * shortfall / slope
    knots[outer, AT], knots[outer, BEND], knots[outer, JUMP] = at, sign * slope, 0.0
    return outer, at


@inline
def _best_power(
    worth: float,
    curvature: float,
    slope: float,
    into: float,
    out: float,
    most_in: float,
    most_out: float,
) -> tuple[float, float]:
    """The best p and what it draws, if stored energy is worth `worth`.

    A unit discharged draws `out` and a unit charged stores `into`. At a negative worth the battery
    wastes all it can, so its kink lies where it charges and discharges at full power.
    """
    kink, upper, lower = (0.0, out, into) if worth >= 0 else (most_out - most_in, into, out)
    base = 0.0 if worth >= 0 else out * most_out - into * most_in
    above = min(max(-(slope + worth * upper) / curvature, kink), most_out) - kink
    below = min(max(-(slope + worth * lower) / curvature, -most_in), kink) - kink
    return kink + above + below, base + upper * above + lower * below


@inline
def _add_period(
    knots: Out,
    first: int,
    end: int,
    curvature: float,
    slope: float,
    into: float,
    out: float,
    most_in: float,
    most_out: float,
) -> tuple[int, int]:
    """Add the response of `_best_power`: ramps as p falls from `most_out` to -`most_in`."""
    if into == out:
        start, stop = -(slope + curvature * most_out), -(slope - curvature * most_in)
        return _add_ramp(knots, first, end, start, stop, most_out + most_in)
    free, kink = min(max(-slope / curvature, -most_in), most_out), most_out - most_in
    for high, low, rate in (
        (most_out, max(kink, free), into),
        (kink, free, out),
        (free, 0.0, out),
        (min(free, 0.0), -most_in, into),
    ):
        if high > low:
            start, stop = -(slope + curvature * high) / rate, -(slope + curvature * low) / rate
            first, end = _add_ramp(knots, first, end, start, stop, rate * (high - low))
    waste = (out - into) * (min(most_in, most_out - free) - max(-free, 0.0))
    return _add_ramp(knots, first, end, 0.0, 0.0, waste)


class Batteries(NamedTuple):
    """As in `models.storage.Storage`."""

    initial: In
    target: In
    charge_efficiency: In
    discharge_efficiency: In
    charge_max: In
    discharge_max: In
    low: In
    high: In
    wear: float
    cycling: float
    terminal_weight: float


@inline
def _period(
    batteries: Batteries, curvature: In, slope: In, j: int, t: int
) -> tuple[float, float, float, float, float, float]:
    """What `_add_period` and `_best_power` take. A worth includes the cycling cost."""
    return (
        max(curvature[j, t] + 2 * batteries.wear, 1 / FAR),
        slope[j, t] - batteries.cycling,
        batteries.charge_efficiency[j],
        1 / batteries.discharge_efficiency[j],
        batteries.charge_max[j, t],
        batteries.discharge_max[j, t],
    )


@inline
def _forward(
    batteries: Batteries, curvature: In, slope: In, j: int, knots: Out, worths: Out
) -> float:
    """Write the worths between which each period's limits are idle, and return the last worth."""
    first = end = len(knots) // 2
    lowest = highest = batteries.initial[j]
    for t in range(len(worths)):
        period = _period(batteries, curvature, slope, j, t)
        first, end = _add_period(knots, first, end, *period)
        into, out, most_in, most_out = period[2:]
        lowest, highest = lowest - out * most_out, highest + into * most_in
        low, high = batteries.low[j, t], batteries.high[j, t]
        worths[t, 0], worths[t, 1] = -FAR, FAR
        if lowest < low and end > first:
            first, worths[t, 0] = _cut(knots, first, end - 1, 1, low - lowest, 0.0)
            lowest = low
        if highest > high:
            if end > first:
                end, worths[t, 1] = _cut(knots, end - 1, first, -1, highest - high, 0.0)
                end += 1
            else:
                worths[t, 1] = worths[t, 0] if worths[t, 0] > -FAR else FAR
            highest = high
    if not batteries.terminal_weight:
        return batteries.cycling
    spring = 0.5 / batteries.terminal_weight
    shortfall = batteries.target[j] - lowest + spring * batteries.cycling
    return _cut(knots, first, end - 1, 1, shortfall, spring)[1]


@kernel
def schedule(
    part: Part, batteries: Batteries, curvature: In, slope: In, power: Out, least: Out
) -> None:
    """Write each battery's best `power`, and in `least` a lower bound on its cost.

    The bound is the dual function at the worths that were found, so rounding cannot spoil it.
    """
    periods = power.shape[1]
    knots, worths = np.empty((2 * (KNOTS_PER_PERIOD * periods + 4), 3)), np.empty((periods, 2))
    for j in range(part.start, part.stop):
        worth, value = _forward(batteries, curvature, slope, j, knots, worths), 0.0
        initial = batteries.initial[j]
        if batteries.terminal_weight:
            pull = worth - batteries.cycling
            value = pull * (batteries.target[j] - initial - pull / (4 * batteries.terminal_weight))
        for t in range(periods - 1, -1, -1):
            later, worth = worth, min(max(worth, worths[t, 0]), worths[t, 1])
            limit = batteries.low[j, t] if worth > later else batteries.high[j, t]
            value += (worth - later) * (limit - initial)
            period = _period(batteries, curvature, slope, j, t)
            p, drawn = _best_power(worth, *period)
            power[j, t] = p
            value += (0.5 * period[0] * p + period[1]) * p + worth * drawn
        least[j] = value
