"""A lower bound on the Lagrangian of the exact equations, where losses have a negative cost.

A branch's squared current ℓ = |S|²/u lies above its tangent at (S₀, u₀) by |S − S₀·u/u₀|²/u. Where
its marginal cost κ is negative, the Lagrangian can fall below a stationary point's by |κ| times
that. The range of flow that the subtree can draw, within its voltage limits, caps it.
"""

import math

from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import Lanes, maximum, minimum, spread, where
from mpopf.kernels.runtime.records import Record
from mpopf.kernels.single_phase.branch import marginal_cost_of_current
from mpopf.kernels.single_phase.net import Net, line_of

Range = tuple[Lanes, Lanes]


@inline
def _scaled(factor: Lanes, low: Lanes, high: Lanes) -> Range:
    return minimum(factor * low, factor * high), maximum(factor * low, factor * high)


@inline
def _add(ranges: Record, p: Range, q: Range) -> None:
    ranges.p_low, ranges.p_high = ranges.p_low + p[0], ranges.p_high + p[1]
    ranges.q_low, ranges.q_high = ranges.q_low + q[0], ranges.q_high + q[1]


@inline
def _farthest(low: Lanes, high: Lanes, centre: Lanes) -> Lanes:
    """Squared."""
    distance = maximum(high - centre, centre - low)
    return distance * distance


@inline
def _flow_ranges(net: Net) -> None:
    for j in range(net.buses_count):
        own, state = net.works[j], net.states[j]
        own.p_low = own.p_high = state.demand_p
        own.q_low = own.q_high = state.demand_q
    for j in range(net.buses_count - 1, -1, -1):
        bus, own, band = net.buses[j], net.works[j], net.bands[net.buses[j].band]
        line = line_of(net, j)
        if bus.parent < 0:
            continue
        _add(own, _scaled(line.g, band.low, band.high), _scaled(-line.b, band.low, band.high))
        for k in range(bus.first_inverter, bus.end_inverter):
            box = net.settings[k]
            _add(own, (-box.p_high, -box.p_low), (-box.q_high, -box.q_low))
            var = _scaled(spread(-net.inverters[k].var_per_p), box.p_low, box.p_high)
            own.q_low, own.q_high = own.q_low + var[0], own.q_high + var[1]
        zero = spread(0.0)
        most = _farthest(own.p_low, own.p_high, zero) + _farthest(own.q_low, own.q_high, zero)
        own.ell_high = most = minimum(most / band.low, 1e100) if bus.lossy else zero
        _add(own, _scaled(line.r, zero, most), _scaled(line.x, zero, most))
        _add(net.works[bus.parent], (own.p_low, own.p_high), (own.q_low, own.q_high))


@routine
def concavity(net: Net) -> Lanes:
    """By how much the Lagrangian can be below its value at this stationary point."""
    total = spread(0.0)
    _flow_ranges(net)
    for j in range(net.buses_count):
        bus, state, own = net.buses[j], net.states[j], net.works[j]
        line = line_of(net, j)
        if bus.parent < 0:
            own.v_low = own.v_high = state.v
            continue
        above, band = net.works[bus.parent], net.bands[bus.band]
        u_low, u_high = line.ratio2 * above.v_low, line.ratio2 * above.v_high
        by_p, by_q = _scaled(line.R, own.p_low, own.p_high), _scaled(line.X, own.q_low, own.q_high)
        own.v_low = maximum(band.low, u_low - 2 * (by_p[1] + by_q[1]))
        rise = (line.r * line.r + line.x * line.x) * own.ell_high - 2 * (by_p[0] + by_q[0])
        own.v_high = minimum(band.high, u_high + rise)
        per_u, excess = 1.0 / (line.ratio2 * net.states[bus.parent].v), spread(0.0)
        for u in (u_low, u_high):  # it is convex, so it is largest at a corner
            off = _farthest(own.p_low, own.p_high, state.P * per_u * u)
            off += _farthest(own.q_low, own.q_high, state.Q * per_u * u)
            excess = maximum(excess, where(u > 0.0, off / u, math.inf))
        cost = marginal_cost_of_current(net, j, True)
        total += where(cost < 0.0, -cost * excess, 0.0)
    return total
