"""Inequalities g ≤ 0 in a primal-dual interior-point method.

A limit has a slack s and a multiplier z. An elastic one may also be exceeded by t at a price M, of
which y = M − z is the unused part. With the barrier parameter μ and the limit's weight w:

    g + s − t = 0        s·z = μ·w        t·y = μ·w

Eliminating ds and dt from Newton's equations condenses a limit to

    z + dz = gradient + curvature · dg

which is all that a network sees of it. A block's limits are one array, with the elastic ones first.

A voltage limit that is far away may be *screened* out, with a multiplier of zero. It comes in on
the central path once the voltage is near. A large feeder's time goes into fetching limits.
"""

from typing import Any, NamedTuple

from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import Lanes, every, maximum, minimum, spread, sqrt, where
from mpopf.kernels.runtime.records import Record, record

# `gradient` is what no solve has yet taken up. The targets are the s and t at which the
# complementarity equations would hold if z did not move.
LIMIT = record(
    "value slack multiplier excess unused_price curvature gradient multiplier_step "
    "slack_target excess_target"
)
# `room` is the least first slack, and `margin` its part of a margin of 1; only the tariff's kinks
# and the devices have none. The dual regularisation caps the curvature, and vanishes with the step.
SCALE = record(**dict.fromkeys(("weight", "room", "price", "margin", "regularisation"), float))
BAND = record("low high")  # on a squared voltage
HELD, SCREENED, DUE = range(3)  # in `Net.screens`. One that is due is screened until it comes in.
FAR = 0.08  # in squared voltage, so about 0.04 p.u.


class StepBounds(NamedTuple):
    """What the step of all limits allows, and how it would change their complementarity."""

    primal: Lanes  # one over the step length at which a slack reaches zero
    dual: Lanes  # the same for a multiplier
    now: Lanes  # Σ s·z + t·y
    by_primal: Lanes  # its coefficients of the primal step length, the dual one, and their product
    by_dual: Lanes
    by_both: Lanes


@inline
def is_held(net: Any, place: int) -> bool:
    """A place of −1 has no limit."""
    return place >= 0 and net.screens[place] == HELD


@inline
def measure_voltage(net: Any, place: int, value: Lanes) -> None:
    if place < 0 or (net.screens[place] == SCREENED and every(value < -FAR)):
        return
    if net.screens[place] == SCREENED:
        net.screens[place] = DUE
    net.limits[place].value = value


@routine
def admit_limits(net: Any, barrier: Lanes) -> None:
    """Those that are due."""
    for i in range(net.elastic_count):
        if net.screens[i] == DUE:
            net.screens[i] = HELD
            initialise(net.limits[i], net.scales[i], barrier, spread(net.scales[i].price))


@inline
def take_up(limit: Record, gain: Lanes) -> Lanes:
    """End a solve in which the multiplier gained this much, which is returned."""
    limit.multiplier_step += gain
    limit.gradient = 0.0
    return gain


@inline
def recover(limit: Record, change: Lanes) -> Lanes:
    """The same, from the change of the value."""
    return take_up(limit, limit.gradient + limit.curvature * change)


@inline
def _slack_step(limit: Record) -> Lanes:
    return limit.slack_target - limit.slack * (1.0 + limit.multiplier_step / limit.multiplier)


@inline
def _excess_step(limit: Record) -> Lanes:
    return limit.excess_target - limit.excess * (1.0 - limit.multiplier_step / limit.unused_price)


@inline
def initialise(limit: Record, scale: Record, barrier: Lanes, price: Lanes) -> None:
    """On the central path, with at least `room` of slack whatever the value."""
    limit.slack = maximum(abs(limit.value), scale.room)
    limit.multiplier = minimum(barrier * scale.weight / limit.slack, 0.5 * price)
    limit.unused_price = price - limit.multiplier
    limit.excess = barrier * scale.weight / limit.unused_price


@inline
def _initialise_exceeded(limit: Record, scale: Record, barrier: Lanes) -> None:
    """On the central path and without a residual, so with an excess where the limit is missed."""
    product, g = barrier * scale.weight, limit.value
    least = product / scale.price
    larger = 0.5 * (abs(g) + sqrt(g * g + 4.0 * least * least))
    smaller = least * least / larger
    limit.slack, limit.excess = (
        least + where(g > 0.0, smaller, larger),
        least + where(g > 0.0, larger, smaller),
    )
    limit.multiplier, limit.unused_price = product / limit.slack, product / limit.excess


@inline
def initialise_near(limit: Record, scale: Record, barrier: Lanes, price: Lanes) -> None:
    """At an earlier solve's multiplier, with each product raised to the barrier.

    An elastic limit whose multiplier was near its price is the mirror image of one that was met.
    """
    product, exceeded = barrier * scale.weight, limit.multiplier > 0.5 * price
    dual = maximum(where(exceeded, price - limit.multiplier, limit.multiplier), 1e-300)
    least = minimum(product / dual, sqrt(barrier) * scale.room)
    primal = maximum(abs(limit.value), least)
    dual = minimum(maximum(dual, product / primal), 0.5 * price)
    other = product / (price - dual)
    limit.slack, limit.excess = where(exceeded, other, primal), where(exceeded, primal, other)
    limit.multiplier = where(exceeded, price - dual, dual)
    limit.unused_price = where(exceeded, dual, price - dual)


@routine
def initialise_limits(net: Any, barrier: Lanes, exceeding: bool) -> None:
    """A start without `exceeding` is quicker, but jams if the limits cannot be met."""
    for i in range(net.limits_count):
        if net.screens[i]:
            continue
        if exceeding and i < net.elastic_count:
            _initialise_exceeded(net.limits[i], net.scales[i], barrier)
        else:
            initialise(net.limits[i], net.scales[i], barrier, spread(net.scales[i].price))


@routine
def recentre_limits(net: Any, barrier: Lanes) -> None:
    """For a warm start: raise each product that is below the barrier, by its smaller factor."""
    for i in range(net.limits_count):
        limit, scale = net.limits[i], net.scales[i]
        product = barrier * scale.weight
        balanced = sqrt(barrier) * scale.room
        limit.slack = maximum(limit.slack, minimum(product / limit.multiplier, balanced))
        limit.multiplier = maximum(limit.multiplier, product / limit.slack)
        if i < net.elastic_count:
            limit.excess = maximum(limit.excess, product / limit.unused_price)


@routine
def condense_limits(net: Any, margin: float) -> tuple[Lanes, Lanes]:
    """For Mehrotra's predictor, which aims at μ = 0. Returns the largest residual and the penalty.

    The network's limits are drawn in by `margin`, in p.u.
    """
    residual = penalty = spread(0.0)
    for i in range(net.limits_count):
        if net.screens[i]:
            continue
        limit = net.limits[i]
        value = limit.value + margin * net.scales[i].margin
        mismatch = value + limit.slack
        compliance = limit.slack / limit.multiplier + net.scales[i].regularisation
        if i < net.elastic_count:
            compliance, mismatch = (
                compliance + limit.excess / limit.unused_price,
                mismatch - limit.excess,
            )
            if net.scales[i].margin:
                penalty += limit.multiplier * maximum(value, 0.0)
        limit.curvature = 1.0 / compliance
        limit.gradient = limit.multiplier + limit.curvature * value
        limit.multiplier_step = -limit.multiplier
        limit.slack_target = limit.excess_target = 0.0
        residual = maximum(residual, abs(mismatch))
    return residual, penalty


@routine
def set_corrector_targets(net: Any, barrier: Lanes, second_order: Lanes) -> None:
    """Aim at this barrier, less a share of the products of the steps found so far."""
    for i in range(net.limits_count):
        if net.screens[i]:
            continue
        limit, product = net.limits[i], barrier * net.scales[i].weight
        step = second_order * limit.multiplier_step
        target = (product - _slack_step(limit) * step) / limit.multiplier
        change, limit.slack_target = target - limit.slack_target, target
        if i < net.elastic_count:
            target = (product + _excess_step(limit) * step) / limit.unused_price
            change, limit.excess_target = change - target + limit.excess_target, target
        limit.gradient = limit.curvature * change


@inline
def _with_product(bounds: StepBounds, s: Lanes, z: Lanes, ds: Lanes, dz: Lanes) -> StepBounds:
    return StepBounds(
        maximum(bounds.primal, -(ds / s)),
        maximum(bounds.dual, -(dz / z)),
        bounds.now + s * z,
        bounds.by_primal + ds * z,
        bounds.by_dual + s * dz,
        bounds.by_both + ds * dz,
    )


@inline
def with_slack(bounds: StepBounds, limit: Record) -> StepBounds:
    step = _slack_step(limit), limit.multiplier_step
    return _with_product(bounds, limit.slack, limit.multiplier, *step)


@routine
def step_bounds(net: Any, count: int) -> StepBounds:
    """Of the first so many limits."""
    zero = spread(0.0)
    bounds = StepBounds(zero, zero, zero, zero, zero, zero)
    for i in range(count):
        if net.screens[i]:
            continue
        limit = net.limits[i]
        bounds = with_slack(bounds, limit)
        if i < net.elastic_count:
            step = _excess_step(limit), -limit.multiplier_step
            bounds = _with_product(bounds, limit.excess, limit.unused_price, *step)
    return bounds


@inline
def shorten_slack_step(limit: Record, length: float) -> None:
    limit.slack_target -= (1.0 - length) * _slack_step(limit)


@inline
def _inside(value: Lanes, moved: Lanes, other: Lanes, other_moved: Lanes, least: Lanes) -> Lanes:
    """A factor of a product falls no further than to where that is `least`."""
    return maximum(moved, minimum(value, least / maximum(other, other_moved)))


@routine
def advance_limits(net: Any, primal: Lanes, dual: Lanes, least_barrier: Lanes) -> None:
    """By these step lengths, but each limit only as far as it stays near the central path.

    So one multiplier that would turn negative need not shorten the step of all.
    """
    for i in range(net.limits_count):
        if net.screens[i]:
            continue
        limit, least = net.limits[i], least_barrier * net.scales[i].weight
        s, z, dz = limit.slack, limit.multiplier, dual * limit.multiplier_step
        moved = s + primal * _slack_step(limit)
        limit.slack = _inside(s, moved, z, z + dz, least)
        multiplier = _inside(z, z + dz, s, moved, least)
        if i < net.elastic_count:
            t, y = limit.excess, limit.unused_price
            moved = t + primal * _excess_step(limit)
            limit.excess = _inside(t, moved, y, y - dz, least)
            unused = _inside(y, y - dz, t, moved, least)
            # The smaller of the two is the accurate one, and they add up to the price.
            limit.unused_price = where(multiplier < unused, y + z - multiplier, unused)
            multiplier = where(multiplier < unused, multiplier, y + z - unused)
        limit.multiplier = multiplier


@routine
def overshoot(net: Any, margin: float) -> Lanes:
    """How far a step along the tangent has left a curved limit behind, beyond half its margin."""
    worst = spread(0.0)
    for i in range(net.limits_count):
        limit = net.limits[i]
        worst = maximum(worst, limit.value + 0.5 * margin * net.scales[i].margin - limit.excess)
    return worst


@routine
def hold_multipliers(net: Any) -> None:
    """Let the next solve take each limit as a cost, at its present multiplier."""
    for i in range(net.limits_count):
        if net.screens[i]:
            continue
        limit = net.limits[i]
        limit.gradient, limit.curvature = limit.multiplier, 0.0


@inline
def multipliers_are_held(net: Any) -> bool:
    """In a solve with limits, of which there are always a source's."""
    return every(net.limits[0].curvature <= 0.0)


@routine
def weighted_values(net: Any) -> tuple[Lanes, Lanes, Lanes]:
    """What the network's limits add to the Lagrangian, the price of those that are missed, and
    what it would cost to draw them all in by 1 p.u."""
    total = penalty = margin_price = spread(0.0)
    for i in range(net.elastic_count):
        if net.screens[i]:
            continue
        limit, scale = net.limits[i], net.scales[i]
        total += limit.multiplier * limit.value
        penalty += (scale.price if scale.margin else 0.0) * maximum(limit.value, 0.0)
        margin_price += scale.margin * limit.multiplier
    return total, penalty, margin_price
