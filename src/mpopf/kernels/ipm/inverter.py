"""An inverter in a period's network, and how it responds to the prices at its bus.

Its cost is curvature·p²/2 + slope·p, inside a box and perhaps a circle. While the network's limits
are left out, a step that would cross a bound is cut to end on it, and no multipliers are needed.
`inverter_barrier.py` treats its bounds as limits of the interior-point method.
"""

import math
from typing import Any, NamedTuple

from mpopf.kernels.runtime.allocation import nothing
from mpopf.kernels.runtime.jit import In, Out, Part, inline, kernel
from mpopf.kernels.runtime.lanes import LANES, Lanes, maximum, minimum, spread, sqrt, where
from mpopf.kernels.runtime.records import Record, load, record, rows, store

# `row` is its place in the callers' arrays. `damping` is a curvature that outweighs the concavity
# of a price of −1. It gives the var q + var_per_p·p, so a load keeps its power factor. The last
# three are the places of its limits, or −1 where it needs none.
INVERTER = record(
    row=int,
    **dict.fromkeys(("rating", "circle", "damping", "var_per_p"), float),
    **dict.fromkeys(("p_bounds", "q_bounds", "circle_bound"), int),
)
# A solve moves it by (step_p, step_q) + [[pp, pq], [pq, qq]] × the change of prices.
SETTING = record("p q p_low p_high q_low q_high curvature slope step_p step_q pp pq qq")
FLATTEST = 1e-6  # curvature times rating, below which a direction counts as flat


class Box(NamedTuple):
    """The inverters' bounds, [inverters, periods]."""

    p_low: In
    p_high: In
    q_low: In
    q_high: In


class ProximalTerm(NamedTuple):
    """Each battery's power p costs curvature·p²/2 + slope·p within bounds, [batteries, periods]."""

    curvature: In
    slope: In
    low: In
    high: In

    @classmethod
    def within(cls, low: In, high: In) -> "ProximalTerm":
        return cls(nothing(low.shape), nothing(low.shape), low, high)

    def during(self, periods: Any) -> "ProximalTerm":
        return ProximalTerm(*(values[:, periods] for values in self))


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
def take_proximal_term(
    inverter: Record, setting: Record, first: int, proximal: ProximalTerm
) -> Lanes:
    """Returns roughly the cost of the change from the last term."""
    row, p = inverter.row, setting.p
    marginal = setting.slope + setting.curvature * p
    if row < len(proximal.slope):
        setting.curvature = load(proximal.curvature, row, first)
        setting.slope = load(proximal.slope, row, first)
        setting.p_low, setting.p_high = (
            load(proximal.low, row, first),
            load(proximal.high, row, first),
        )
    confine(inverter, setting, p, setting.q)
    change = abs(setting.slope + setting.curvature * p - marginal)
    move = change * _response(setting.p_high - setting.p_low, change, setting.curvature)
    return change * move + abs(setting.p - p)


@inline
def _var_range(inverter: Record, setting: Record, p: Lanes) -> tuple[Lanes, Lanes]:
    """At this p. Where there is a circle, the box holds q = 0."""
    if not math.isfinite(inverter.circle):
        return setting.q_low, setting.q_high
    room = sqrt(maximum(inverter.circle**2 - p * p, 0.0))
    return maximum(setting.q_low, -room), minimum(setting.q_high, room)


@inline
def confine(inverter: Record, setting: Record, p: Lanes, q: Lanes) -> None:
    """Move to the nearest allowed point, or near it."""
    if math.isfinite(inverter.circle):
        q = minimum(maximum(q, setting.q_low), setting.q_high)
        shrink = inverter.circle / maximum(sqrt(p * p + q * q), inverter.circle)
        p = minimum(maximum(p * shrink, setting.p_low), setting.p_high)
    low, high = _var_range(inverter, setting, p)
    setting.p = minimum(maximum(p, setting.p_low), setting.p_high)
    setting.q = minimum(maximum(q, low), high)


@inline
def _room(value: Lanes, low: Lanes, high: Lanes, descent: Lanes) -> Lanes:
    return maximum(where(descent > 0.0, high - value, value - low), 0.0)


@inline
def _response(room: Lanes, descent: Lanes, curvature: Lanes) -> Lanes:
    return room / maximum(maximum(abs(descent), room * curvature), 1e-300)


@inline
def respond_freely(inverter: Record, setting: Record, price_p: Lanes, price_q: Lanes) -> None:
    p, q = setting.p, setting.q
    descent_p, descent_q = price_p - setting.slope - setting.curvature * p, price_q
    least = FLATTEST / inverter.rating + inverter.damping * maximum(-price_p, 0.0)
    curvature = maximum(setting.curvature, least)
    low, high = _var_range(inverter, setting, p)
    pp = _response(_room(p, setting.p_low, setting.p_high, descent_p), descent_p, curvature)
    qq = _response(_room(q, low, high, descent_q), descent_q, least)
    pq = spread(0.0)
    if math.isfinite(inverter.circle):  # on the circle, it moves along the tangent
        along_p, along_q = -q / inverter.circle, p / inverter.circle
        outward = (descent_p * p + descent_q * q) / inverter.circle**2
        descent = descent_p * along_p + descent_q * along_q
        room = _room(p, setting.p_low, setting.p_high, descent * along_p)
        room = (room + 1e-14 * inverter.circle) / maximum(abs(along_p), 1e-14)
        edge = where(descent * along_q > 0.0, setting.q_high, setting.q_low)
        to_edge = abs(edge - q) / maximum(abs(along_q), 1e-14)
        cornered = (
            edge * edge + setting.p_low * setting.p_low < (1 - 1e-9) * inverter.circle**2
        ) | ((setting.p_low < 0.0) & (abs(edge) < (1 - 1e-9) * inverter.circle))
        room = where(cornered, minimum(room, to_edge), room)
        on_circle = (p * p + q * q > (1 - 1e-9) * inverter.circle**2) & (outward > 0.0)
        pp = where(on_circle & cornered & (descent_p * p > 0.0), 0.0, pp)
        slides = on_circle & (room > 1e-9 * inverter.circle) & (setting.p_low < setting.p_high)
        curved = curvature * along_p * along_p + maximum(outward, least)
        along = _response(minimum(room, inverter.circle), descent, curved)
        pp = where(slides, along * along_p * along_p, pp)
        pq = where(slides, along * along_p * along_q, 0.0)
        qq = where(slides, along * along_q * along_q, qq)
    setting.pp, setting.pq, setting.qq = pp, pq, qq
    setting.step_p, setting.step_q = (
        pp * descent_p + pq * descent_q,
        pq * descent_p + qq * descent_q,
    )


@inline
def _circle_gain(
    inverter: Record, setting: Record, prices: tuple[Lanes, Lanes], p_low: Lanes, p_high: Lanes
) -> Lanes:
    """`_best_gain` inside a circle. If the box cuts off its best point, that is at their corner."""
    (price_p, price_q), circle = prices, inverter.circle
    edge = where(price_q > 0.0, setting.q_high, -setting.q_low)
    best = circle * abs(price_p) / maximum(sqrt(price_p * price_p + price_q * price_q), 1e-300)
    best = maximum(best, sqrt(maximum(circle**2 - edge * edge, 0.0)))
    best = minimum(maximum(where(price_p < 0.0, -best, best), p_low), p_high)
    var = minimum(sqrt(maximum(circle**2 - best * best, 0.0)), edge)
    return price_p * (best - setting.p) + abs(price_q) * var - price_q * setting.q


@inline
def _best_gain(inverter: Record, setting: Record, price_p: Lanes, price_q: Lanes) -> Lanes:
    """The most that a move within the bounds would earn at these marginal prices."""
    gain_p = abs(price_p) * _room(setting.p, setting.p_low, setting.p_high, price_p)
    if not math.isfinite(inverter.circle):
        return gain_p + abs(price_q) * _room(setting.q, setting.q_low, setting.q_high, price_q)
    return _circle_gain(inverter, setting, (price_p, price_q), setting.p_low, setting.p_high)


@inline
def step_freely(
    inverter: Record, setting: Record, change: tuple[Lanes, Lanes], price: tuple[Lanes, Lanes]
) -> Lanes:
    """Take the whole step, given the prices' change and their new value. Returns the error left."""
    p = setting.p + setting.step_p + setting.pp * change[0] + setting.pq * change[1]
    q = setting.q + setting.step_q + setting.pq * change[0] + setting.qq * change[1]
    confine(inverter, setting, p, q)
    cut = abs(p - setting.p) + abs(q - setting.q)
    net_price = price[0] - setting.slope - setting.curvature * setting.p
    gain = _best_gain(inverter, setting, net_price, price[1])
    return (
        maximum(1e-2 * cut, 1e-4 * gain / (1.0 + abs(price[0]) + abs(price[1]))) / inverter.rating
    )


@inline
def rest_inverter(inverter: Record, setting: Record) -> None:
    """A battery idles, and a plant gives all it has."""
    confine(inverter, setting, where(setting.p_low < 0.0, 0.0, setting.p_high), spread(0.0))


@inline
def evaluate_inverter(
    net: Any, k: int, prices: tuple[Lanes, Lanes], interior: bool, first: int, output: Any
) -> Lanes:
    """Returns its part of the Lagrangian, and reports a battery's p and its marginal value."""
    inverter, setting, (price_p, price_q) = net.inverters[k], net.settings[k], prices
    if inverter.row >= len(output.power):
        return -_best_gain(inverter, setting, price_p, price_q)
    p, value = setting.p, price_p
    if math.isfinite(inverter.circle):  # more p leaves less room for q
        if interior:
            value -= net.limits[inverter.circle_bound].multiplier * p / inverter.circle**2
        else:
            edge = where(price_q > 0.0, setting.q_high, setting.q_low)
            lost = abs(price_q) * p / maximum(abs(setting.q), 1e-3 * inverter.circle)
            # Where the box holds q, nothing is lost. At its corner, anything up to that may be.
            beyond = (p * p + edge * edge) / inverter.circle**2 - 1.0
            own = price_p - setting.slope - setting.curvature * p
            at_corner = minimum(maximum(own, minimum(lost, 0.0)), maximum(lost, 0.0))
            value -= where(beyond < -1e-7, 0.0, where(beyond < 1e-7, at_corner, lost))
            inside = minimum(p - setting.p_low, setting.p_high - p) > 1e-7 * inverter.rating
            value = where(inside, setting.slope + setting.curvature * p, value)
        radius = spread(inverter.circle)
        gain = _circle_gain(inverter, setting, (price_p - value, price_q), -radius, radius)
    else:
        gain = _best_gain(inverter, setting, spread(0.0), price_q)
    store(output.power, inverter.row, first, p)
    store(output.price, inverter.row, first, value)
    return value * p - gain
