"""What one bus of an unbalanced feeder adds to its sums: shunts, loads, inverters and limits."""

from mpopf.kernels.ipm.inverter import respond_freely
from mpopf.kernels.ipm.limit import is_held
from mpopf.kernels.load_law import load_factor
from mpopf.kernels.multiphase.net import (
    Net,
    column_times,
    limited_slots,
    matrices_of,
    point_of,
    row_times,
    state_of,
    work_of,
)
from mpopf.kernels.pairs import Pair, conj, get, inverse, plus, scale, square, times
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import Lanes, every, spread, sqrt, where
from mpopf.kernels.runtime.records import Record, Rows, skip

NUDGE = 1e-6  # p.u., for the slope of a load's law
_load_factor = inline(load_factor)


@inline
def across(values: Rows, leg: Record) -> Pair:
    own = get(values, leg.phase)
    return own if leg.back < 0 else plus(own, scale(-1.0, get(values, leg.back)))


@inline
def add_pair(vector: Rows, leg: Record, value: Pair) -> None:
    for part in range(2):
        vector[2 * leg.phase + part] += value[part]
        if leg.back >= 0:
            vector[2 * leg.back + part] -= value[part]


@inline
def add_block(matrix: Rows, m: int, leg: Record, first: Pair, second: Pair) -> None:
    """Add a 2×2 block, given by its rows, between the two ends of a leg."""
    for part in range(2):
        row = first if part == 0 else second
        add_pair(skip(matrix, m * (2 * leg.phase + part)), leg, row)
        if leg.back >= 0:
            add_pair(skip(matrix, m * (2 * leg.back + part)), leg, scale(-1.0, row))


@inline
def _load_factors(load: Record, u: Lanes) -> Pair:
    return (
        _load_factor(u, load.exponent_p, load.outer_p, load.floor, load.low, load.high),
        _load_factor(u, load.exponent_q, load.outer_q, load.floor, load.low, load.high),
    )


@routine
def load_power(load: Record, nominal: Record, voltage: Pair) -> tuple[Pair, Pair]:
    """What a leg draws, and its derivative by the voltage's magnitude, over that magnitude."""
    magnitude = sqrt(square(voltage))
    u = magnitude / load.nominal
    if load.exponent_p == load.exponent_q == 0 and every((u > load.low) & (u < load.high)):
        return (nominal.p, nominal.q), (spread(0.0), spread(0.0))
    # The slope is taken away from the nearest edge of the band, at which the law may jump.
    nudge = where((u < load.low) | (u <= load.high) & (u + NUDGE > load.high), -NUDGE, NUDGE)
    p, q = _load_factors(load, u)
    near_p, near_q = _load_factors(load, u + nudge)
    more_p, more_q = near_p - p, near_q - q
    slope = scale(
        1.0 / (nudge * load.nominal * magnitude), (nominal.p * more_p, nominal.q * more_q)
    )
    return (nominal.p * p, nominal.q * q), slope


@routine
def add_leg(net: Net, bus: Record, leg: Record, power: Pair, slope: Pair, constant: float) -> None:
    """A leg at voltage U draws the current conj(s/U). `constant` of it is constant power."""
    n, state = bus.n, state_of(net, bus)
    sums, gradient = work_of(net, bus)[:2]
    voltage = across(point_of(net, bus), leg)
    per_voltage = inverse(voltage)
    price, current = times(across(skip(state, n), leg), per_voltage), times(power, per_voltage)
    add_pair(skip(gradient, n), leg, conj(current))
    if net.linear:
        return
    by_magnitude = times(price, slope)[0] - net.loss * slope[0]
    add_pair(
        gradient, leg, plus(scale(-1.0, conj(times(price, current))), scale(by_magnitude, voltage))
    )
    turn, grow = times(current, per_voltage), conj(times(slope, per_voltage))
    real = plus((-turn[0], turn[1]), scale(grow[0], voltage))  # the current's derivatives by U
    imag = plus((turn[1], turn[0]), scale(grow[1], voltage))
    add_block(skip(sums, 2 * n * n), 2 * n, leg, real, imag)
    add_block(skip(sums, n), 2 * n, leg, (real[0], imag[0]), (real[1], imag[1]))
    second = scale(2.0 * constant, times(price, turn))
    add_block(sums, 2 * n, leg, conj(second), (-second[1], -second[0]))


@inline
def wiring_prices(net: Net, bus: Record, wiring: Record) -> Pair:
    """Of p and q. Their derivatives by w go to the scratch, 2n cells each."""
    n, state = bus.n, state_of(net, bus)
    by_p, by_q, total = net.scratch, skip(net.scratch, 2 * n), (-net.loss, spread(0.0))
    for i in range(4 * n):
        net.scratch[i] = 0.0
    for which in range(wiring.count):
        leg = wiring.legs[which]
        per_voltage = inverse(across(point_of(net, bus), leg))
        price = scale(leg.share, times(across(skip(state, n), leg), per_voltage))
        by_voltage = scale(0.0 if net.linear else -1.0, times(price, per_voltage))
        by_price = scale(leg.share, per_voltage)
        add_pair(by_p, leg, conj(by_voltage))
        add_pair(skip(by_p, n), leg, conj(by_price))
        add_pair(by_q, leg, (-by_voltage[1], -by_voltage[0]))
        add_pair(skip(by_q, n), leg, (-by_price[1], -by_price[0]))
        total = plus(total, conj(price))
    return total


@routine
def inverter_prices(net: Net, bus: Record, k: int) -> Pair:
    """As `wiring_prices`, with the var that goes with its p."""
    total, tied = wiring_prices(net, bus, net.wirings[k]), net.inverters[k].var_per_p
    n, by_p, by_q = bus.n, net.scratch, skip(net.scratch, 2 * bus.n)
    if tied:
        for i in range(2 * n):
            by_p[i] += tied * by_q[i]
    return total[0] + tied * total[1], total[1]


@inline
def _add_inverter(net: Net, bus: Record, k: int, interior: bool, first: bool) -> None:
    m, setting, wiring, zero = 2 * bus.n, net.settings[k], net.wirings[k], spread(0.0)
    sums, gradient = work_of(net, bus)[:2]
    power = setting.p, setting.q + net.inverters[k].var_per_p * setting.p
    for which in range(wiring.count if first else 0):
        leg = wiring.legs[which]
        add_leg(net, bus, leg, scale(-leg.share, power), (zero, zero), 1.0)
    price_p, price_q = inverter_prices(net, bus, k)
    if not interior:
        respond_freely(net.inverters[k], setting, price_p, price_q)
    by_p, by_q = net.scratch, skip(net.scratch, m)
    for i in range(m):
        gradient[i] -= by_p[i] * setting.step_p + by_q[i] * setting.step_q
        p = by_p[i] * setting.pp + by_q[i] * setting.pq
        q = by_p[i] * setting.pq + by_q[i] * setting.qq
        for j in range(m if first else 0):
            sums[m * i + j] -= p * by_p[j] + q * by_q[j]


@inline
def squared_voltage(net: Net, bus: Record, phase: int) -> Lanes:
    leg = bus.limited[phase]
    point, own = across(point_of(net, bus), leg), across(state_of(net, bus), leg)
    return leg.share * (2.0 * (point[0] * own[0] + point[1] * own[1]) - square(point))


@inline
def _add_voltage_cost(
    net: Net, bus: Record, phase: int, slope: Lanes, price: Lanes, k: Lanes, first: bool
) -> None:
    """In the squared voltage: a slope and a curvature k. `price` weighs its own curvature."""
    leg, (sums, gradient) = bus.limited[phase], work_of(net, bus)[:2]
    real, imag = scale(2.0 * leg.share, across(point_of(net, bus), leg))  # its gradient
    add_pair(gradient, leg, scale(slope, (real, imag)))
    if first:
        own, mixed = (0.0 if net.linear else 2.0 * leg.share) * price, k * real * imag
        add_block(
            sums, 2 * bus.n, leg, (own + k * real * real, mixed), (mixed, own + k * imag * imag)
        )


@routine
def add_controls(net: Net, bus: Record, interior: bool, first: bool) -> None:
    """The inverters and voltage limits. Only the `first` solve at a point adds to S."""
    for k in range(bus.first_inverter, bus.end_inverter):
        _add_inverter(net, bus, k, interior, first)
    for phase in range(limited_slots(bus) if interior else 0):
        for place, sign in ((bus.upper[phase], 1.0), (bus.lower[phase], -1.0)):
            if is_held(net, place):
                limit = net.limits[place]
                slope, price = sign * limit.gradient, sign * limit.multiplier
                _add_voltage_cost(net, bus, phase, slope, price, limit.curvature, first)
    for phase in range(limited_slots(bus) if first and net.deviates else 0):
        if max(bus.upper[phase], bus.lower[phase]) >= 0:
            slope = 0.5 * net.deviation * (squared_voltage(net, bus, phase) - 1.0)
            _add_voltage_cost(net, bus, phase, slope, slope, 0.5 * net.deviation, True)


@routine
def add_demand(net: Net, bus: Record, following: float) -> None:
    """The shunts and loads. `following` is how far the loads' slopes follow the voltage."""
    n, m, state, point = bus.n, 2 * bus.n, state_of(net, bus), point_of(net, bus)
    sums, gradient = work_of(net, bus)[:2]
    own = matrices_of(net, bus)
    for i in range(n):
        gradient[i] += column_times(own.shunt, net.wide, i, skip(state, n), n)
        gradient[n + i] += row_times(own.shunt, net.wide, i, state, n)
        if net.linear:
            gradient[n + i] += own.offset[i]
        if bus.has_load_shunt:
            consumed = row_times(own.load_shunt, net.wide, i, point, n)
            gradient[i] -= net.loss * (
                consumed + column_times(own.load_shunt, net.wide, i, point, n)
            )
        for j in range(n):
            sums[m * (n + i) + j] += own.shunt[net.wide * i + j]
            sums[m * j + n + i] += own.shunt[net.wide * i + j]
    for k in range(bus.first_load, bus.end_load):
        load, held = net.loads[k], net.powers[k]
        power, slope = load_power(load, held, across(point, load.leg))
        if following >= 1:  # and not even a NaN is kept
            held.slope_p, held.slope_q = slope
        elif following > 0:
            held.slope_p += following * (slope[0] - held.slope_p)
            held.slope_q += following * (slope[1] - held.slope_q)
        add_leg(net, bus, load.leg, power, (held.slope_p, held.slope_q), 1 - load.exponent_p / 2)
