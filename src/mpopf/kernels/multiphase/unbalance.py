"""The limit on a bus's unbalance: (|V₋| / |V₊| / limit)² − 1 ≤ 0, with V₋ and V₊ its sequences."""

from mpopf.kernels.ipm.limit import recover
from mpopf.kernels.multiphase.net import THREE_WIRE, Net, dot, state_of, work_of
from mpopf.kernels.pairs import Pair, conj, get, minus, put, scale, square, times
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import Lanes, maximum, minimum, spread, sqrt, where
from mpopf.kernels.runtime.records import Record, Rows
from mpopf.kernels.sequences import SINE, sequences


@inline
def _sequences(net: Net, bus: Record) -> tuple[Pair, Pair]:
    state = state_of(net, bus)
    return sequences(get(state, 0), get(state, 1), get(state, 2))


@routine
def unbalance(net: Net, bus: Record) -> Lanes:
    one, other = _sequences(net, bus)
    return sqrt(minimum(square(one), square(other)) / maximum(square(one), square(other)))


@inline
def _weight(phase: int, order: Lanes) -> Pair:
    """Of a phase in the negative sequence. Its conjugate is that in the positive one."""
    if phase == 0:
        return spread(1.0), spread(0.0)
    return spread(-0.5), order * (-SINE if phase == 1 else SINE)


@routine
def _write_gradient(net: Net, bus: Record) -> tuple[Lanes, Lanes]:
    """To the scratch. Returns the phases' order as ±1, and the factor on |V₋|² in the limit."""
    one, other = _sequences(net, bus)
    usual = square(one) > square(other)
    positive = where(usual, one[0], other[0]), where(usual, one[1], other[1])
    negative = where(usual, other[0], one[0]), where(usual, other[1], one[1])
    order, factor = where(usual, 1.0, -1.0), 1.0 / (net.unbalance_limit**2 * square(positive))
    opposed = scale(square(negative) / square(positive), positive)
    for phase in range(THREE_WIRE // 2):
        weight = _weight(phase, order)
        change = minus(times(conj(weight), negative), times(weight, opposed))
        put(net.scratch, phase, scale(2.0 * factor, change))
    return order, factor


@routine
def add_unbalance(net: Net, bus: Record, first: bool) -> None:
    """The slight curvature that V₊ brings is left out, which keeps the term convex."""
    (order, factor), limit = _write_gradient(net, bus), net.limits[bus.unbalance]
    (sums, gradient), a, m = work_of(net, bus)[:2], net.scratch, 2 * bus.n
    for i in range(THREE_WIRE):
        gradient[i] += limit.gradient * a[i]
        for j in range(THREE_WIRE if first else 0):
            sums[m * i + j] += limit.curvature * a[i] * a[j]
    for one in range(THREE_WIRE // 2 if first else 0):
        row = scale(2.0 * factor * limit.multiplier, conj(_weight(one, order)))
        for other in range(THREE_WIRE // 2):
            (real, imag), at = times(row, _weight(other, order)), 2 * m * one + 2 * other
            sums[at] += real
            sums[at + 1] -= imag
            sums[at + m] += imag
            sums[at + m + 1] += real


@routine
def recover_unbalance(net: Net, bus: Record, dw: Rows) -> None:
    _write_gradient(net, bus)
    recover(net.limits[bus.unbalance], dot(net.scratch, dw, THREE_WIRE))
