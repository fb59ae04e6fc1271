"""Plants that follow their curves, in Newton's equations. The curves are exact, with their kinks.

A plant's law is linearised `at` a voltage, which follows the true one across at most one kink in a
step. That keeps Newton's method from jumping between two level pieces.

An optimum often lies on a kink, say where a battery holds the voltage just below the start of a
volt-watt curve. The steps then cross that `kink` back and forth. At the second crossing the voltage
is held there, by the method of multipliers. The law's slope lies between those of both pieces, at a
`side` from −1 to 1, and each `width` by which the voltage is off moves it by 1. The plant is let go
when its slope would leave that range. A width of 0 says that it is free, and `pinned` is 1 if the
last step held it.
"""

from mpopf.kernels.curve_law import OFFER_CELLS, Answer, answer
from mpopf.kernels.ipm.net import worse
from mpopf.kernels.multiphase.bus import across, add_block, add_leg, add_pair, wiring_prices
from mpopf.kernels.multiphase.net import Net, state_of, step_of, work_of
from mpopf.kernels.pairs import Pair, minus, plus, scale, square
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import Lanes, every, maximum, minimum, spread, sqrt, where
from mpopf.kernels.runtime.records import Record, Rows, skip

BISECTIONS = 32
# These are p.u. of voltage.
BESIDE = 1e-9  # a kink, and so beyond the error of its bisection
NUDGE = 1e-6  # for the curvature of a piece
NEAR = 1e-4  # within which a power flow leaves a plant the slope that it has on its kink
ON = 2e-6  # and within which it takes the power along that slope too, or it might not converge
LEAST_WIDTH, NARROWING = 1e-7, 0.1


@inline
def _answer(net: Net, k: int, u: Lanes) -> Answer:
    return answer(net.curves[k].law, net.curve_points, skip(net.offers, OFFER_CELLS * k), u)


@inline
def _worth(prices: Pair, power: Pair) -> Lanes:
    return prices[0] * power[0] + prices[1] * power[1]


@routine
def _sensed(sensors: Record, state: Rows, step: Rows, length: Lanes) -> Lanes:
    """The voltage after this much of a step."""
    total = spread(0.0)
    for which in range(sensors.count):
        leg = sensors.legs[which]
        voltage = plus(across(state, leg), scale(length, across(step, leg)))
        total += leg.share * sqrt(square(voltage))
    return total


@inline
def _voltage(net: Net, bus: Record, k: int) -> Lanes:
    return _sensed(net.curves[k].sensors, state_of(net, bus), state_of(net, bus), spread(0.0))


@routine
def _first_kink(net: Net, k: int, near: Lanes, far: Lanes) -> tuple[Lanes, Lanes]:
    """Just beyond the first kink on the way, or else `far`. Also 1 where there is a kink."""
    piece = _answer(net, k, near).piece
    crosses = abs(_answer(net, k, far).piece - piece) > 0.0
    for _ in range(0 if every(~crosses) else BISECTIONS):
        middle = 0.5 * (near + far)
        beyond = abs(_answer(net, k, middle).piece - piece) > 0.0
        near, far = where(beyond, near, middle), where(beyond & crosses, middle, far)
    return far, where(crosses, 1.0, 0.0)


@routine
def _slopes_beside(net: Net, k: int, kink: Lanes) -> tuple[Pair, Pair]:
    """The mean of both pieces' slopes, and half their difference."""
    below, above = _answer(net, k, kink - BESIDE).slope, _answer(net, k, kink + BESIDE).slope
    return scale(0.5, plus(above, below)), scale(0.5, minus(above, below))


@routine
def _move_along(net: Net, k: int, u: Lanes, prices: Pair, held: bool) -> None:
    """Choose where the law is linearised. In a power flow the multipliers are `held`."""
    own = net.curve_states[k]
    off, on_kink = u - own.kink, own.width > 0.0
    leaves = (abs(own.side) > 1.0) & (own.side * off > 0.0)
    if held:
        leaves = abs(off) > NEAR
    stays = on_kink & ~leaves
    start = where(on_kink, own.kink + where(off > 0.0, BESIDE, -BESIDE), own.at)
    own.at, crosses = _first_kink(net, k, where(stays | ~(start > 0.0), u, start), u)
    again = (crosses > 0.0) & (abs(own.at - own.kink) < 10 * BESIDE) & ~on_kink
    own.kink = where(crosses > 0.0, own.at, own.kink)
    own.side = where(stays, minimum(maximum(own.side, -1.0), 1.0), 0.0)
    own.width = where(stays, own.width, 0.0)
    if not (held or every(~(stays | again))):  # no optimum lies on a kink at which cost is concave
        convex = _worth(prices, _slopes_beside(net, k, own.kink)[1]) < 0.0
        width = maximum(maximum(NARROWING * own.width, abs(off)), LEAST_WIDTH)
        own.width = where((stays | again) & convex, width, 0.0)
        own.at = where(own.width > 0.0, own.kink, own.at)
    own.pinned = where(own.width > 0.0, 0.0 if held else 1.0, 0.0)


@inline
def _linearised(net: Net, k: int, u: Lanes, prices: Pair) -> tuple[Pair, Pair, Lanes]:
    """The power and its slope, and the curvature of the cost in the voltage."""
    own = net.curve_states[k]
    on_kink = own.width > 0.0
    at = where(on_kink & (abs(u - own.kink) < ON), own.kink, own.at)
    here, near = _answer(net, k, at), _answer(net, k, at + NUDGE)
    curvature = -_worth(prices, minus(near.slope, here.slope)) / NUDGE
    curvature, slope = where(abs(near.piece - here.piece) > 0.0, 0.0, curvature), here.slope
    if not every(~on_kink):
        mean, half = _slopes_beside(net, k, own.kink)
        mixed = plus(mean, scale(own.side, half))
        slope = where(on_kink, mixed[0], slope[0]), where(on_kink, mixed[1], slope[1])
        curvature = where(on_kink, -own.pinned * _worth(prices, half) / own.width, curvature)
    return plus(here.power, scale(u - at, slope)), slope, maximum(curvature, 0.0)


@routine
def add_curves(net: Net, bus: Record, held: bool) -> None:
    """A plant adds −prices(w)·power(u(w)) to the Lagrangian."""
    n, m, state, zero = bus.n, 2 * bus.n, state_of(net, bus), spread(0.0)
    sums, gradient = work_of(net, bus)[:2]
    by_p, by_q, rise = net.scratch, skip(net.scratch, m), skip(net.scratch, 2 * m)
    for k in range(bus.first_curve, bus.end_curve):
        curve, u = net.curves[k], _voltage(net, bus, k)
        prices = wiring_prices(net, bus, curve.wiring)
        _move_along(net, k, u, prices, held)
        power, slope, curvature = _linearised(net, k, u, prices)
        for which in range(curve.wiring.count):
            leg = curve.wiring.legs[which]
            add_leg(net, bus, leg, scale(-leg.share, power), (zero, zero), 1.0)
        marginal = curvature * (u - net.curve_states[k].at) - _worth(prices, slope)
        for i in range(n):
            rise[i] = 0.0
        for which in range(curve.sensors.count):
            leg = curve.sensors.legs[which]
            size = sqrt(square(across(state, leg)))
            real, imag = scale(1.0 / size, across(state, leg))
            add_pair(rise, leg, scale(leg.share, (real, imag)))
            turning = -_worth(prices, slope) * leg.share / size
            mixed = -turning * real * imag
            add_block(sums, m, leg, (turning * imag * imag, mixed), (mixed, turning * real * real))
        for i in range(n):
            gradient[i] += marginal * rise[i]
            for j in range(m):
                mixed = rise[i] * (by_p[j] * slope[0] + by_q[j] * slope[1])
                sums[m * i + j] -= mixed
                sums[m * j + i] -= mixed
            for j in range(n):
                sums[m * i + j] += curvature * rise[i] * rise[j]


@routine
def advance_curves(net: Net, primal: Lanes, dual: Lanes) -> Lanes:
    """Before the buses move. Returns how far the voltages will be from `at`, squared."""
    error = spread(0.0)
    for j in range(net.buses_count):
        bus = net.buses[j]
        state, step = state_of(net, bus), step_of(net, bus)
        for k in range(bus.first_curve, bus.end_curve):
            own, sensors = net.curve_states[k], net.curves[k].sensors
            off = _sensed(sensors, state, step, spread(1.0)) - own.at
            own.side += where(own.pinned > 0.0, dual * off / own.width, 0.0)
            off = _sensed(sensors, state, step, primal) - own.at
            error = worse(error, off * off)
    return error


@inline
def start_curves(net: Net) -> None:
    for k in range(net.curves_count):
        own = net.curve_states[k]
        own.at = own.kink = own.side = own.width = own.pinned = 0.0


@inline
def curves_output(net: Net, bus: Record) -> Lanes:
    """Writes what each of the bus's plants gives, and returns the sum of their p."""
    total = spread(0.0)
    for k in range(bus.first_curve, bus.end_curve):
        own = net.curve_states[k]
        own.p, own.q = _answer(net, k, _voltage(net, bus, k)).power
        total += own.p
    return total
