"""An inverter in the interior-point method: its bounds are limits, condensed into its response.

Its q is eliminated first, and then follows p. The p itself is elastic to a `compliance`: without
limit for an inverter that chooses p, not at all for a fixed one, and slightly for a lossy battery
whose state of charge is given.
"""

from typing import Any

from mpopf.kernels.ipm.inverter import FLATTEST
from mpopf.kernels.ipm.limit import recover
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import Lanes, spread, where
from mpopf.kernels.runtime.records import record, skip

# The network writes the prices at its bus, and their change in a solve. `gradient_p` and
# `gradient_q` are what no solve has yet taken up. `p_curvature` holds with q following p.
RESPONSE = record(
    "price_p price_q change_p change_q gradient_p gradient_q p_step q_step price_step "
    "q_per_p p_curvature"
)
FREE = 1e30  # as a compliance


@inline
def measure_range(limits: Any, value: Lanes, low: Lanes, high: Lanes, unit: float) -> None:
    """A quantity that is fixed has idle bounds."""
    limits[0].value = where(low < high, (value - high) * unit, -1.0)
    limits[1].value = where(low < high, (low - value) * unit, -1.0)


@inline
def measure_inverter(net: Any, k: int, prices: tuple[Lanes, Lanes]) -> None:
    inverter, setting, unit = net.inverters[k], net.settings[k], 1.0 / net.inverters[k].rating
    net.responses[k].price_p, net.responses[k].price_q = prices
    p, q = setting.p, setting.q
    if inverter.p_bounds >= 0:
        measure_range(skip(net.limits, inverter.p_bounds), p, setting.p_low, setting.p_high, unit)
    if inverter.q_bounds >= 0:
        measure_range(skip(net.limits, inverter.q_bounds), q, setting.q_low, setting.q_high, unit)
    if inverter.circle_bound >= 0:
        net.limits[inverter.circle_bound].value = 0.5 * ((p * p + q * q) / inverter.circle**2 - 1.0)


@inline
def range_curvature(limits: Any, rating: float) -> Lanes:
    """Of an upper and a lower bound, whose values are in units of the rating."""
    return (limits[0].curvature + limits[1].curvature) * (1.0 / rating**2)


@inline
def range_gradient(limits: Any, rating: float) -> Lanes:
    return (limits[0].gradient - limits[1].gradient) * (1.0 / rating)


@inline
def recover_range(limits: Any, rating: float, change: Lanes) -> Lanes:
    """Returns what the gradient of the two bounds gains."""
    change = change * (1.0 / rating)
    return (recover(limits[0], change) - recover(limits[1], -change)) * (1.0 / rating)


@inline
def condense_inverter(net: Any, k: int, compliance: Lanes, regularisation: Lanes) -> None:
    """A `regularisation` of 1 outweighs the concavity of the losses at a price of −1."""
    inverter, setting, response = net.inverters[k], net.settings[k], net.responses[k]
    in_q = FLATTEST / inverter.rating + inverter.damping * regularisation
    in_p, by_p, by_q, rank_one = setting.curvature + in_q, spread(0.0), spread(0.0), spread(0.0)
    if inverter.p_bounds >= 0:
        in_p += range_curvature(skip(net.limits, inverter.p_bounds), inverter.rating)
    if inverter.q_bounds >= 0:
        in_q += range_curvature(skip(net.limits, inverter.q_bounds), inverter.rating)
    if inverter.circle_bound >= 0:
        circle, unit = net.limits[inverter.circle_bound], 1.0 / inverter.circle**2
        by_p, by_q, rank_one = unit * setting.p, unit * setting.q, circle.curvature
        in_p, in_q = in_p + unit * circle.multiplier, in_q + unit * circle.multiplier
    free_q = setting.q_low < setting.q_high
    qq = where(free_q, 1.0 / (in_q + rank_one * by_q * by_q), 0.0)
    response.q_per_p = q_per_p = -rank_one * by_p * by_q * qq
    response.p_curvature = in_p + rank_one * by_p * by_p * where(free_q, in_q * qq, 1.0)
    setting.pp = pp = compliance / (1.0 + compliance * response.p_curvature)
    setting.pq, setting.qq = q_per_p * pp, qq + q_per_p * q_per_p * pp
    response.gradient_p = setting.slope + setting.curvature * setting.p - response.price_p
    response.gradient_q = -response.price_q
    response.p_step = response.q_step = response.price_step = 0.0


@inline
def own_compliance(net: Any, k: int) -> Lanes:
    """Of an inverter that chooses p within its bounds."""
    return where(net.settings[k].p_low < net.settings[k].p_high, FREE, 0.0)


@inline
def propose_step(net: Any, k: int, imposed: Lanes) -> None:
    """The step at unchanged prices, of which a battery's storage has `imposed` this much p."""
    inverter, setting, response = net.inverters[k], net.settings[k], net.responses[k]
    in_p, in_q = response.gradient_p, response.gradient_q
    if inverter.p_bounds >= 0:
        in_p += range_gradient(skip(net.limits, inverter.p_bounds), inverter.rating)
    if inverter.q_bounds >= 0:
        in_q += range_gradient(skip(net.limits, inverter.q_bounds), inverter.rating)
    if inverter.circle_bound >= 0:
        outward = net.limits[inverter.circle_bound].gradient * (1.0 / inverter.circle**2)
        in_p, in_q = in_p + outward * setting.p, in_q + outward * setting.q
    response.gradient_p, response.gradient_q = in_p, in_q
    setting.step_p = imposed - setting.pp * in_p - setting.pq * in_q
    setting.step_q = response.q_per_p * imposed - setting.pq * in_p - setting.qq * in_q


@inline
def recover_inverter(net: Any, k: int) -> Lanes:
    """Take up a solve. Returns what it added to the marginal value of p, at unchanged p."""
    inverter, setting, response = net.inverters[k], net.settings[k], net.responses[k]
    dp = setting.step_p + setting.pp * response.change_p + setting.pq * response.change_q
    dq = setting.step_q + setting.pq * response.change_p + setting.qq * response.change_q
    response.p_step += dp
    response.q_step += dq
    response.price_step += response.change_p
    if inverter.p_bounds >= 0:
        recover_range(skip(net.limits, inverter.p_bounds), inverter.rating, dp)
    if inverter.q_bounds >= 0:
        recover_range(skip(net.limits, inverter.q_bounds), inverter.rating, dq)
    if inverter.circle_bound >= 0:
        change = (setting.p * dp + setting.q * dq) * (1.0 / inverter.circle**2)
        recover(net.limits[inverter.circle_bound], change)
    value = response.change_p - response.gradient_p
    value += response.q_per_p * (response.change_q - response.gradient_q)
    response.gradient_p = response.gradient_q = 0.0
    return value


@routine
def correct_circles(net: Any, second_order: Lanes) -> None:
    """Let the corrector see by how much the step so far leaves each circle's tangent."""
    for k in range(net.inverters_count):
        inverter, response = net.inverters[k], net.responses[k]
        if inverter.circle_bound >= 0:
            circle = net.limits[inverter.circle_bound]
            square = response.p_step * response.p_step + response.q_step * response.q_step
            circle.gradient += second_order * circle.curvature * square * (0.5 / inverter.circle**2)


@routine
def advance_inverters(net: Any, length: Lanes) -> None:
    for k in range(net.inverters_count):
        net.settings[k].p += length * net.responses[k].p_step
        net.settings[k].q += length * net.responses[k].q_step
