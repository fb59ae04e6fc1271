"""The proximal step of the storage model, solved exactly by dynamic programming.

For each device it minimises its own cost plus Σ curvature·p²/2 + slope·p, within its limits. The
costate y is the multiplier of the state-of-charge equation, plus the cycling cost. The best state
of charge after t periods is a rising, piecewise linear function of y. A period adds its own
response to that function, and the limits on the state of charge cut off both ends.
"""

from typing import NamedTuple

import numpy as np

from mpopf.kernels.runtime.jit import In, Out, Part, inline, kernel, routine

FAR = 1e30
OUTERMOST = 1e15  # a knot that self-discharge has moved this far out has next to no effect left
NARROWEST = 1e-9  # a ramp narrower than this, relative to where it lies, is taken as a jump
# A knot: where it lies, by how much the function's slope changes there, and its jump.
AT, SLOPE_CHANGE, JUMP = range(3)
KNOTS_PER_PERIOD = 9  # at most


@inline
def _insert(
    knots: Out, first: int, end: int, at: float, slope_change: float, jump: float
) -> tuple[int, int]:
    """Keep knots[first:end] in order, moving the shorter side. Returns the new (first, end)."""
    if end > first and at < knots[(first + end) // 2, AT]:
        place = first - 1
        while knots[place + 1, AT] < at:
            knots[place, AT], knots[place, SLOPE_CHANGE] = (
                knots[place + 1, AT],
                knots[place + 1, SLOPE_CHANGE],
            )
            knots[place, JUMP] = knots[place + 1, JUMP]
            place += 1
        first -= 1
    else:
        place = end
        while place > first and knots[place - 1, AT] > at:
            knots[place, AT], knots[place, SLOPE_CHANGE] = (
                knots[place - 1, AT],
                knots[place - 1, SLOPE_CHANGE],
            )
            knots[place, JUMP] = knots[place - 1, JUMP]
            place -= 1
        end += 1
    knots[place, AT], knots[place, SLOPE_CHANGE], knots[place, JUMP] = at, slope_change, jump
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
    knots: Out, outer: int, inner: int, sign: int, shortfall: float, compliance: float
) -> tuple[int, float]:
    """Flatten one end, from knot `outer` inwards, until it has moved by `shortfall`.

    `sign` is 1 at the low end and -1 at the high end. With `compliance`, y itself counts that much.
    Returns the new outermost knot and the y at which the function now starts to move.
    """
    slope, at = compliance, 0.0
    if compliance and (inner - outer) * sign >= 0:
        at = sign * min(sign * knots[outer, AT], 0.0)
        shortfall -= compliance * sign * at
    while (inner - outer) * sign >= 0:
        gain = slope * sign * (knots[outer, AT] - at)
        if gain >= shortfall and slope > 0:
            break
        at, shortfall = knots[outer, AT], shortfall - gain
        slope += sign * knots[outer, SLOPE_CHANGE]
        if knots[outer, JUMP] >= shortfall:
            knots[outer, SLOPE_CHANGE], knots[outer, JUMP] = (
                sign * slope,
                knots[outer, JUMP] - shortfall,
            )
            return outer, at
        shortfall -= knots[outer, JUMP]
        outer += sign
    else:
        return outer, at + sign * shortfall / compliance if compliance else at
    outer -= sign
    at += sign * shortfall / slope
    knots[outer, AT], knots[outer, SLOPE_CHANGE], knots[outer, JUMP] = at, sign * slope, 0.0
    return outer, at


@inline
def _best_power(
    costate: float,
    curvature: float,
    slope: float,
    into: float,
    out: float,
    most_in: float,
    most_out: float,
    throughput: float,
) -> tuple[float, float]:
    """The best p at this costate, and what it costs.

    A unit discharged draws `out` and a unit charged stores `into`. At a costate low enough it
    gains by charging and discharging at once, so its kink lies where it does both in full.
    """
    by_d, by_c = slope + costate * out + throughput, slope + costate * into
    kink, upper, lower = (0.0, by_d, by_c) if by_d >= by_c else (most_out - most_in, by_c, by_d)
    base = 0.0 if by_d >= by_c else by_d * most_out - by_c * most_in
    above = min(max(-upper / curvature, kink), most_out) - kink
    below = min(max(-lower / curvature, -most_in), kink) - kink
    p = kink + above + below
    return p, base + upper * above + lower * below + 0.5 * curvature * p * p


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
    throughput: float,
) -> tuple[int, int]:
    """Add the response of `_best_power`: ramps as p falls from `most_out` to -`most_in`."""
    if into == out and not throughput:
        start, stop = -(slope + curvature * most_out), -(slope - curvature * most_in)
        return _add_ramp(knots, first, end, start, stop, most_out + most_in)
    # Below this costate it does both at once. `free` is its power there.
    turn = -throughput / (out - into) if into < out else -FAR
    free = min(max(-(slope + turn * into) / curvature, -most_in), most_out)
    free, kink = free if into < out else most_out, most_out - most_in
    for high, low, rate, own in (
        (most_out, max(kink, free), into, slope),
        (kink, free, out, slope + throughput),
        (free, 0.0, out, slope + throughput),
        (min(free, 0.0), -most_in, into, slope),
    ):
        if high > low:
            start, stop = -(own + curvature * high) / rate, -(own + curvature * low) / rate
            first, end = _add_ramp(knots, first, end, start, stop, rate * (high - low))
    simultaneous = (out - into) * (min(most_in, most_out - free) - max(-free, 0.0))
    return _add_ramp(knots, first, end, turn, turn, simultaneous)


@inline
def _discount(knots: Out, first: int, end: int, retention: float, cycling: float) -> None:
    """Carry the function over one period of self-discharge: e(y) becomes a·e(a·y)."""
    for knot in range(first, end):
        at = cycling + (knots[knot, AT] - cycling) / retention
        knots[knot, AT] = min(max(at, -OUTERMOST), OUTERMOST)
        knots[knot, SLOPE_CHANGE] *= retention * retention
        knots[knot, JUMP] *= retention


class Batteries(NamedTuple):
    """As in `models.storage.Storage`."""

    initial: In
    target: In
    charge_efficiency: In
    discharge_efficiency: In
    retention: In
    charge_max: In
    discharge_max: In
    low: In
    high: In
    price: In
    wear: In
    terminal_weight: In
    throughput: In
    cycling: float


@inline
def _period(
    batteries: Batteries, curvature: In, slope: In, j: int, t: int
) -> tuple[float, float, float, float, float, float, float]:
    """What `_add_period` and `_best_power` take."""
    return (
        max(curvature[j, t] + 2 * batteries.wear[j], 1 / FAR),
        slope[j, t] + batteries.price[j] - batteries.cycling,
        batteries.charge_efficiency[j],
        1 / batteries.discharge_efficiency[j],
        batteries.charge_max[j, t],
        batteries.discharge_max[j, t],
        batteries.throughput[j],
    )


@inline
def _forward(
    batteries: Batteries, curvature: In, slope: In, j: int, knots: Out, costates: Out
) -> float:
    """Write the costates between which each period's limits are inactive, and return the last."""
    first = end = len(knots) // 2
    lowest = highest = batteries.initial[j]
    retention = batteries.retention[j]
    for t in range(len(costates)):
        if retention < 1:
            _discount(knots, first, end, retention, batteries.cycling)
            lowest, highest = retention * lowest, retention * highest
        period = _period(batteries, curvature, slope, j, t)
        first, end = _add_period(knots, first, end, *period)
        into, out, most_in, most_out = period[2:6]
        lowest, highest = lowest - out * most_out, highest + into * most_in
        low, high = batteries.low[j, t], batteries.high[j, t]
        costates[t, 0], costates[t, 1] = -FAR, FAR
        if lowest < low and end > first:
            first, costates[t, 0] = _cut(knots, first, end - 1, 1, low - lowest, 0.0)
            lowest = low
        if highest > high:
            if end > first:
                end, costates[t, 1] = _cut(knots, end - 1, first, -1, highest - high, 0.0)
                end += 1
            else:
                costates[t, 1] = costates[t, 0] if costates[t, 0] > -FAR else FAR
            highest = high
    if not batteries.terminal_weight[j]:
        return batteries.cycling
    compliance = 0.5 / batteries.terminal_weight[j]
    shortfall = batteries.target[j] - lowest + compliance * batteries.cycling
    return _cut(knots, first, end - 1, 1, shortfall, compliance)[1]


@kernel
def schedule(
    part: Part, batteries: Batteries, curvature: In, slope: In, power: Out, least: Out
) -> None:
    """Write each battery's best `power`, and in `least` a lower bound on its cost.

    The bound is the dual function at the costates that were found, so rounding cannot spoil it.
    """
    periods = power.shape[1]
    knots, costates = np.empty((2 * (KNOTS_PER_PERIOD * periods + 4), 3)), np.empty((periods, 2))
    for j in range(part.start, part.stop):
        costate, value = _forward(batteries, curvature, slope, j, knots, costates), 0.0
        initial = batteries.initial[j]
        if batteries.terminal_weight[j]:
            terminal_costate = costate - batteries.cycling
            value = terminal_costate * (
                batteries.target[j]
                - initial
                - terminal_costate / (4 * batteries.terminal_weight[j])
            )
        for t in range(periods - 1, -1, -1):
            later, costate = costate, min(max(costate, costates[t, 0]), costates[t, 1])
            limit = batteries.low[j, t] if costate > later else batteries.high[j, t]
            value += (costate - later) * (limit - initial)
            period = _period(batteries, curvature, slope, j, t)
            power[j, t], cost = _best_power(costate, *period)
            lost = (1 - batteries.retention[j]) * (costate - batteries.cycling)
            value += lost * initial + cost
            costate -= lost
        least[j] = value
