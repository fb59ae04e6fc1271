"""Eliminate one branch of an unbalanced feeder from Newton's equations, and substitute back.

A branch ties a bus to its parent by w = T·w_parent − K·(g + S·dw), so its step is
R·(T·dw_parent + residual), with R = (1 + K·S)⁻¹. Each rating then updates the subtree's response
by a term of rank one. docs/period-solver.md derives it.
"""

from typing import NamedTuple

from mpopf.kernels.ipm.limit import take_up
from mpopf.kernels.multiphase.dense import invert
from mpopf.kernels.multiphase.net import (
    RATING_CELLS,
    THREE_WIRE,
    WIDE,
    Net,
    column_times,
    conductor_of,
    dot,
    matrices_of,
    row_times,
    state_of,
    work_of,
)
from mpopf.kernels.pairs import Pair, conj, get, plus, put, times
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import Lanes, spread
from mpopf.kernels.runtime.records import Record, Rows, skip

# A rating's multiplier gains M0 in the solve, and TRIAL in a pass that only tries out a vector.
K, FLEXIBILITY, M0, TRIAL = range(4)


class _RatingWork(NamedTuple):
    a: Rows  # the limit's gradient in the branch's current
    u: Rows  # its change by the unknowns that enter the branch
    numbers: Rows


@inline
def rating_work(net: Net, i: int) -> _RatingWork:
    a = skip(net.rating_works, RATING_CELLS * i)
    return _RatingWork(a, skip(a, WIDE), skip(a, 3 * WIDE))


@inline
def is_rated(bus: Record, interior: bool) -> bool:
    return interior and bus.end_rating > bus.first_rating


@routine
def loading(net: Net, bus: Record, i: int) -> Pair:
    """A conductor's current over its rating."""
    rating, value = net.ratings[i], (spread(0.0), spread(0.0))
    current, other = skip(state_of(net, bus), 2 * bus.n), net.buses[rating.bus]
    for phase in range(bus.n // 2):
        value = plus(value, times(conductor_of(net, rating, phase)[0], get(current, phase)))
    for phase in range(other.n // 2):
        value = plus(
            value, times(conductor_of(net, rating, phase)[1], get(state_of(net, other), phase))
        )
    return value


@routine
def linearise_ratings(net: Net, bus: Record) -> None:
    """Write B and each gradient a. The slight part of the voltages enters at the multiplier."""
    n, B = bus.n, work_of(net, bus).B
    for i in range(n * n):
        B[i] = 0.0
    for i in range(bus.first_rating, bus.end_rating):
        rating, value = net.ratings[i], loading(net, bus, i)
        twice, multiplier = plus(value, value), net.limits[rating.limit].multiplier
        for one in range(n // 2):
            row = conj(conductor_of(net, rating, one)[0])
            put(rating_work(net, i).a, one, times(row, twice))
            for other in range(n // 2):
                real, imag = times(row, conductor_of(net, rating, other)[0])
                at = 2 * n * one + 2 * other
                B[at] += 2.0 * real * multiplier
                B[at + 1] -= 2.0 * imag * multiplier
                B[at + n] += 2.0 * imag * multiplier
                B[at + n + 1] += 2.0 * real * multiplier
        end = net.buses[rating.bus]
        for one in range(end.n // 2):
            real, imag = times(conj(conductor_of(net, rating, one)[1]), twice)
            work_of(net, end).g[2 * one] += multiplier * real
            work_of(net, end).g[2 * one + 1] += multiplier * imag


@inline
def from_parent(net: Net, bus: Record, above: Record, values: Rows, out: Rows) -> None:
    """T times the parent's (V, y)."""
    if bus.plain:
        for i in range(2 * bus.n):
            out[i] = values[i]
        return
    own = matrices_of(net, bus)
    for i in range(bus.n):
        out[i] = row_times(own.ratio, net.wide, i, values, above.n)
        out[bus.n + i] = column_times(own.back, net.wide, i, skip(values, above.n), above.n)


@inline
def to_parent(
    net: Net, bus: Record, above: Record, values: Rows, step: int, out: Rows, out_step: int
) -> None:
    """Add Tᵀ times a vector. Most of T is zero."""
    if bus.plain:
        for i in range(2 * bus.n):
            out[out_step * i] += values[step * i]
        return
    own = matrices_of(net, bus)
    for i in range(bus.n):
        for j in range(above.n):
            if bus.joined[i] >> j & 1:
                out[out_step * j] += own.ratio[net.wide * i + j] * values[step * i]
                out[out_step * (above.n + j)] += (
                    own.back[net.wide * j + i] * values[step * (bus.n + i)]
                )


@inline
def _through_subtree(net: Net, bus: Record, n: int, rated: bool, through: Rows) -> Lanes:
    """Write R, and S·R to `through`. Returns the sign of R's determinant."""
    m, (S, _, _, R, B), z = 2 * n, work_of(net, bus), matrices_of(net, bus).z
    for i in range(n):
        for j in range(m):
            drop, rise = spread(1.0 if i == j else 0.0), spread(1.0 if n + i == j else 0.0)
            for k in range(n):
                drop += z[net.wide * i + k] * S[m * (n + k) + j]
                rise += z[net.wide * k + i] * S[m * k + j]
            for k in range(n if rated else 0):
                rise -= B[n * i + k] * S[m * (n + k) + j]
            R[m * i + j], R[m * (n + i) + j] = drop, rise
    sign = invert(m, R, through)
    for i in range(m):
        for j in range(i + 1):
            total = S[m * i] * R[j]
            for k in range(1, m):
                total += S[m * i + k] * R[m * k + j]
            through[m * i + j] = through[m * j + i] = total
    return sign


@routine
def eliminate(net: Net, bus: Record, rated: bool) -> Lanes:
    """Fold the matrix of a subtree and its branch into the parent's. Returns the pivot's sign."""
    above, n, m = net.buses[bus.parent], bus.n, 2 * bus.n
    through, wide = net.scratch, 2 * above.n
    if n == THREE_WIRE:  # a constant size lets the compiler unroll the dearest cases
        sign = _through_subtree(net, bus, THREE_WIRE, rated, through)
    elif n == WIDE:
        sign = _through_subtree(net, bus, WIDE, rated, through)
    else:
        sign = _through_subtree(net, bus, n, rated, through)
    for i in range(bus.first_rating, bus.end_rating if rated else 0):
        a, u, numbers = rating_work(net, i)
        for row in range(m):
            u[row] = dot(skip(through, m * row + n), a, n)
        numbers[FLEXIBILITY], k = -dot(a, skip(u, n), n), net.limits[net.ratings[i].limit].curvature
        numbers[K] = k = k / (1.0 + k * numbers[FLEXIBILITY])
        for row in range(m):
            for column in range(m):
                through[m * row + column] += k * u[row] * u[column]
    if bus.plain:
        for i in range(m * m):
            work_of(net, above).S[i] += through[i]
        return sign
    half = skip(through, m * m)
    for i in range(m * wide):
        half[i] = 0.0
    for i in range(m):
        to_parent(net, bus, above, skip(through, m * i), 1, skip(half, wide * i), 1)
    for j in range(wide):
        to_parent(net, bus, above, skip(half, j), wide, skip(work_of(net, above).S, j), wide)
    return sign


@inline
def _pass_up(
    net: Net, bus: Record, n: int, g: Rows, dw: Rows, out: Rows, rated: bool, first: bool
) -> None:
    m, (S, _, _, R, B), state = 2 * n, work_of(net, bus), state_of(net, bus)
    residual, z = out, matrices_of(net, bus).z
    if first:
        above = net.buses[bus.parent]
        from_parent(net, bus, above, state_of(net, above), residual)
    for i in range(m):
        residual[i] = residual[i] - state[i] if first else spread(0.0)
    for i in range(n):
        residual[i] -= row_times(z, net.wide, i, skip(g, n), n)
        residual[n + i] -= column_times(z, net.wide, i, g, n)
        if rated:
            residual[n + i] += dot(skip(B, n * i), skip(g, n), n)
            if first:
                residual[n + i] -= dot(skip(B, n * i), skip(state, m), n)
    for i in range(m):
        dw[i] = dot(skip(R, m * i), residual, m)
    for i in range(m):
        out[i] = g[i] + dot(skip(S, m * i), dw, m)


@routine
def pass_up(
    net: Net, bus: Record, g: Rows, dw: Rows, out: Rows, rated: bool, first: bool, slot: int
) -> None:
    """With the parent at rest: write the bus's `dw`, and to `out` what enters the branch's top.

    The `first` solve at a point takes in the residuals. `slot` is M0 or TRIAL.
    """
    n = bus.n
    if n == THREE_WIRE:
        _pass_up(net, bus, THREE_WIRE, g, dw, out, rated, first)
    elif n == WIDE:
        _pass_up(net, bus, WIDE, g, dw, out, rated, first)
    else:
        _pass_up(net, bus, n, g, dw, out, rated, first)
    for i in range(bus.first_rating, bus.end_rating if rated else 0):
        a, u, numbers = rating_work(net, i)
        change, m0 = dot(a, skip(out, n), n), net.limits[net.ratings[i].limit].gradient
        if slot == TRIAL:
            m0 = spread(0.0)
        if first:
            change -= dot(a, skip(state_of(net, bus), 2 * n), n)
        numbers[slot] = m0 = m0 + numbers[K] * (change - numbers[FLEXIBILITY] * m0)
        for row in range(2 * n):
            out[row] += u[row] * m0


@routine
def pass_down(
    net: Net, bus: Record, entering: Rows, dw: Rows, rated: bool, final: bool, slot: int
) -> None:
    """Add to `dw` what follows from `entering`, which is T·dw_parent and is used up.

    A pass that is not `final` leaves the ratings' multipliers alone.
    """
    n, m, R = bus.n, 2 * bus.n, work_of(net, bus).R
    for i in range(bus.end_rating - 1 if rated else -1, bus.first_rating - 1, -1):
        a, u, numbers = rating_work(net, i)
        gain = numbers[slot] + numbers[K] * dot(u, entering, m)
        for row in range(n):
            entering[n + row] += gain * a[row]
        if final:
            take_up(net.limits[net.ratings[i].limit], gain)
    if n == THREE_WIRE:
        _add_times(R, entering, 2 * THREE_WIRE, dw)
    elif n == WIDE:
        _add_times(R, entering, 2 * WIDE, dw)
    else:
        _add_times(R, entering, m, dw)


@inline
def _add_times(matrix: Rows, vector: Rows, size: int, out: Rows) -> None:
    for i in range(size):
        out[i] += dot(skip(matrix, size * i), vector, size)
