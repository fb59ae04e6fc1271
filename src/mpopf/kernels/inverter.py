"""An inverter inside a period solver: how it responds to the prices at its bus.

Its cost is curvature·p²/2 + slope·p, inside a box and perhaps a circle. While the network's limits
are left out, a step that would cross a bound is cut to end on it, and no multipliers are needed.
Along the central path its bounds are limits like the network's.
"""

import math
from typing import Any, NamedTuple

from mpopf.kernels.jit import In, Out, Part, inline, kernel
from mpopf.kernels.lanes import LANES, Lanes, maximum, minimum, spread, sqrt, where
from mpopf.kernels.limit import FIRM, LIMIT, aim, drift, open_limit, press, step_limit
from mpopf.kernels.memory import nothing
from mpopf.kernels.records import Record, Rows, load, record, rows, store

# `row` is its place in the callers' arrays. `damping` outweighs the concavity of negative prices.
INVERTER = record(row=int, rating=float, circle=float, damping=float)
# The step is (step_p, step_q) + [[pp, pq], [pq, qq]] × the change of prices.
SETTING = record("p q p_low p_high q_low q_high curvature slope step_p step_q pp pq qq")
BOUNDS = record(limits=(LIMIT, 5))
FLATTEST = 1e-6  # curvature times rating, below which a direction counts as flat


class Box(NamedTuple):
    """The inverters' bounds, [inverters, periods]."""

    p_low: In
    p_high: In
    q_low: In
    q_high: In


class Pull(NamedTuple):
    """Each battery's power p costs curvature·p²/2 + slope·p within bounds, [batteries, periods]."""

    curvature: In
    slope: In
    low: In
    high: In

    @classmethod
    def within(cls, low: In, high: In) -> "Pull":
        return cls(nothing(low.shape), nothing(low.shape), low, high)

    def during(self, periods: Any) -> "Pull":
        return Pull(*(values[:, periods] for values in self))


@kernel
def write_bounds(part: Part, inverters: In, settings: In, box: Box) -> None:
    for block in range(part.start, part.stop):
        for k in range(len(inverters)):
            setting, row, first = rows(settings, block)[k], rows(inverters, 0)[k].row, LANES * block
            setting.p = setting.q = setting.curvature = setting.slope = 0.0
            setting.p_low, setting.p_high = (
                load(box.p_low, row, first),
                load(box.p_high, row, first),
            )
            setting.q_low, setting.q_high = (
                load(box.q_low, row, first),
                load(box.q_high, row, first),
            )


@kernel
def read_power(part: Part, inverters: In, settings: In, p: Out, q: Out) -> None:
    for block in range(part.start, part.stop):
        for k in range(len(inverters)):
            setting, row = rows(settings, block)[k], rows(inverters, 0)[k].row
            store(p, row, LANES * block, setting.p)
            store(q, row, LANES * block, setting.q)


@inline
def take_pull(inverter: Record, setting: Record, first: int, pull: Pull) -> None:
    row = inverter.row
    if row < len(pull.slope):
        setting.curvature = load(pull.curvature, row, first)
        setting.slope = load(pull.slope, row, first)
        setting.p_low, setting.p_high = load(pull.low, row, first), load(pull.high, row, first)
    confine(inverter, setting, setting.p, setting.q)


@inline
def confine(inverter: Record, setting: Record, p: Lanes, q: Lanes) -> None:
    """Move to the nearest allowed point."""
    low, high = setting.q_low, setting.q_high
    if math.isfinite(inverter.circle):
        shrink = inverter.circle / maximum(sqrt(p * p + q * q), inverter.circle)
        p = minimum(maximum(p * shrink, setting.p_low), setting.p_high)
        high = sqrt(maximum(inverter.circle**2 - p * p, 0.0))
        low = -high
    setting.p = minimum(maximum(p, setting.p_low), setting.p_high)
    setting.q = minimum(maximum(q, low), high)


@inline
def _room(value: Lanes, low: Lanes, high: Lanes, push: Lanes) -> Lanes:
    return maximum(where(push > 0.0, high - value, value - low), 0.0)


@inline
def _response(room: Lanes, push: Lanes, curvature: Lanes) -> Lanes:
    return room / maximum(maximum(abs(push), room * curvature), 1e-300)


@inline
def _respond_freely(inverter: Record, setting: Record, price_p: Lanes, price_q: Lanes) -> None:
    p, q = setting.p, setting.q
    push_p, push_q = price_p - setting.slope - setting.curvature * p, price_q
    least = FLATTEST / inverter.rating + inverter.damping * maximum(-price_p, 0.0)
    curvature = maximum(setting.curvature, least)
    low, high = setting.q_low, setting.q_high
    if math.isfinite(inverter.circle):
        high = sqrt(maximum(inverter.circle**2 - p * p, 0.0))
        low = -high
    pp = _response(_room(p, setting.p_low, setting.p_high, push_p), push_p, curvature)
    qq = _response(_room(q, low, high, push_q), push_q, least)
    pq = spread(0.0)
    if math.isfinite(inverter.circle):  # pushed against the circle, it slides along it
        along_p, along_q = -q / inverter.circle, p / inverter.circle
        outward = (push_p * p + push_q * q) / inverter.circle**2
        push = push_p * along_p + push_q * along_q
        room = _room(p, setting.p_low, setting.p_high, push * along_p)
        room = (room + 1e-14 * inverter.circle) / maximum(abs(along_p), 1e-14)
        slides = (p * p + q * q > (1 - 1e-9) * inverter.circle**2) & (outward > 0.0)
        slides = slides & (room > 1e-9 * inverter.circle) & (setting.p_low < setting.p_high)
        bend = curvature * along_p * along_p + maximum(outward, least)
        along = _response(minimum(room, inverter.circle), push, bend)
        pp = where(slides, along * along_p * along_p, pp)
        pq = where(slides, along * along_p * along_q, 0.0)
        qq = where(slides, along * along_q * along_q, qq)
    setting.pp, setting.pq, setting.qq = pp, pq, qq
    setting.step_p, setting.step_q = pp * push_p + pq * push_q, pq * push_p + qq * push_q


@inline
def bound_count(inverter: Record) -> int:
    return 5 if math.isfinite(inverter.circle) else 4


@inline
def _bound(inverter: Record, setting: Record, which: int) -> tuple[Lanes, Lanes, Lanes]:
    """Its value and the derivatives by p and q. A quantity that is fixed has idle bounds."""
    p, q, unit, zero = setting.p, setting.q, 1.0 / inverter.rating, spread(0.0)
    if which == 4:
        unit = 1.0 / inverter.circle**2
        return 0.5 * (unit * (p * p + q * q) - 1.0), unit * p, unit * q
    value, low, high = (p, setting.p_low, setting.p_high)
    if which >= 2:
        value, low, high = q, setting.q_low, setting.q_high
    value, unit = ((low - value) * unit, -unit) if which % 2 else ((value - high) * unit, unit)
    value, slope = where(low < high, value, -1.0), where(low < high, unit, 0.0)
    return (value, slope, zero) if which < 2 else (value, zero, slope)


@inline
def open_inverter(inverter: Record, setting: Record, limits: Rows) -> None:
    for which in range(bound_count(inverter)):
        value, give = _bound(inverter, setting, which)[0], 1e-4 * FIRM / inverter.rating
        open_limit(limits[which], value, 0.3, inverter.rating, give)


@inline
def respond(
    inverter: Record,
    setting: Record,
    limits: Rows,
    price_p: Lanes,
    price_q: Lanes,
    barrier: Lanes,
    interior: bool,
) -> None:
    if not interior:
        _respond_freely(inverter, setting, price_p, price_q)
        return
    push_p, push_q = price_p - setting.slope - setting.curvature * setting.p, price_q
    least = 10 * FLATTEST / inverter.rating + inverter.damping * maximum(-price_p, 0.0)
    if math.isfinite(inverter.circle):
        least += limits[4].force / inverter.circle**2
    bend_p, bend_q, rank, cross = setting.curvature + least, least, spread(0.0), spread(0.0)
    by_p = by_q = stiffness = spread(0.0)
    for which in range(bound_count(inverter)):
        value, by_p, by_q = _bound(inverter, setting, which)
        force, stiffness = press(limits[which], value, barrier)
        push_p, push_q = push_p - force * by_p, push_q - force * by_q
        if which < 4:
            bend_p, bend_q = bend_p + stiffness * by_p * by_p, bend_q + stiffness * by_q * by_q
    pp = where(setting.p_low < setting.p_high, 1.0 / bend_p, 0.0)
    qq = where(setting.q_low < setting.q_high, 1.0 / bend_q, 0.0)
    if math.isfinite(inverter.circle):  # the inverse after adding the circle's rank-one term
        rank = 1.0 / (1.0 + stiffness * (pp * by_p * by_p + qq * by_q * by_q))
        cross = stiffness * pp * qq * rank
        pp, qq = pp * rank + cross * by_q * by_q, qq * rank + cross * by_p * by_p
    pq = -cross * by_p * by_q
    setting.pp, setting.pq, setting.qq = pp, pq, qq
    setting.step_p, setting.step_q = pp * push_p + pq * push_q, pq * push_p + qq * push_q


@inline
def aim_inverter(
    inverter: Record,
    setting: Record,
    limits: Rows,
    change_p: Lanes,
    change_q: Lanes,
    barrier: Lanes,
    interior: bool,
) -> Lanes:
    """Complete the step, given the change of prices. Returns the worst result of `aim`."""
    setting.step_p += setting.pp * change_p + setting.pq * change_q
    setting.step_q += setting.pq * change_p + setting.qq * change_q
    worst = spread(0.0)
    for which in range(bound_count(inverter) if interior else 0):
        value, by_p, by_q = _bound(inverter, setting, which)
        change = by_p * setting.step_p + by_q * setting.step_q
        worst = maximum(worst, aim(limits[which], value, change, barrier))
    return worst


@inline
def _best_gain(inverter: Record, setting: Record, push_p: Lanes, push_q: Lanes) -> Lanes:
    """The most that a move within the bounds would earn at these marginal prices."""
    gain_p = abs(push_p) * _room(setting.p, setting.p_low, setting.p_high, push_p)
    if not math.isfinite(inverter.circle):
        return gain_p + abs(push_q) * _room(setting.q, setting.q_low, setting.q_high, push_q)
    best = inverter.circle * push_p / maximum(sqrt(push_p * push_p + push_q * push_q), 1e-300)
    best = minimum(maximum(best, setting.p_low), setting.p_high)
    var = sqrt(maximum(inverter.circle**2 - best * best, 0.0))
    return push_p * (best - setting.p) + abs(push_q) * var - push_q * setting.q


@inline
def step_inverter(
    inverter: Record,
    setting: Record,
    limits: Rows,
    price_p: Lanes,
    price_q: Lanes,
    share: Lanes,
    interior: bool,
) -> tuple[Lanes, Lanes]:
    """At the new prices. Returns the error that is left, and the sum of its limits' barriers."""
    p, q = setting.p + share * setting.step_p, setting.q + share * setting.step_q
    total = spread(0.0)
    if interior:
        setting.p, setting.q = p, q
        for which in range(bound_count(inverter)):
            total += step_limit(limits[which], share)
        last = bound_count(inverter) - 1
        return drift(limits[last], _bound(inverter, setting, last)[0]), total
    confine(inverter, setting, p, q)
    cut = abs(p - setting.p) + abs(q - setting.q)
    push_p = price_p - setting.slope - setting.curvature * setting.p
    gain = _best_gain(inverter, setting, push_p, price_q) / (1.0 + abs(price_p) + abs(price_q))
    return maximum(1e-2 * cut, 1e-4 * gain) / inverter.rating, total


@inline
def rest_inverter(inverter: Record, setting: Record) -> None:
    """A battery idles, and a plant gives all it has."""
    confine(inverter, setting, where(setting.p_low < 0.0, 0.0, setting.p_high), spread(0.0))


@inline
def settle_inverter(
    inverter: Record,
    setting: Record,
    price_p: Lanes,
    price_q: Lanes,
    first: int,
    power: Out,
    price: Out,
) -> Lanes:
    """Returns its part of the Lagrangian, and reports a battery's p and worth to the network."""
    if inverter.row >= len(power):
        return -_best_gain(inverter, setting, price_p, price_q)
    p, worth = setting.p, price_p
    if math.isfinite(inverter.circle):
        worth -= abs(price_q) * p / maximum(abs(setting.q), 1e-3 * inverter.circle)
        inside = minimum(p - setting.p_low, setting.p_high - p) > 1e-7 * inverter.rating
        worth = where(inside, setting.slope + setting.curvature * p, worth)
        push = price_p - worth
        gain = inverter.circle * sqrt(push * push + price_q * price_q) - push * p
        gain -= price_q * setting.q
    else:
        gain = _best_gain(inverter, setting, spread(0.0), price_q)
    store(power, inverter.row, first, p)
    store(price, inverter.row, first, worth)
    return worth * p - gain
