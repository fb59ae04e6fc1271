"""The Newton direction on an unbalanced feeder: leaves to root, then back.

A branch ties a bus to its parent by w = T·w_parent - K·(g + S·dw), so its step is
R·(T·dw_parent + what is unmet), with R = (1 + K·S)⁻¹. docs/period-solver.md derives it.
"""

from mpopf.kernels.inverter import aim_inverter
from mpopf.kernels.jit import inline, routine
from mpopf.kernels.lanes import Lanes, every, maximum, spread, where
from mpopf.kernels.limit import aim, press
from mpopf.kernels.pairs import conj, get, plus, put, square, times
from mpopf.kernels.phase_bus import add_bus, inverter_prices, voltage_excess
from mpopf.kernels.phase_net import WIDE, Net, column_times, dot, row_times, state_of, work_of
from mpopf.kernels.records import Record, Rows, skip
from mpopf.kernels.source import aim_source, clear_market


@inline
def _pivot(m: int, p: int, matrix: Rows, result: Rows) -> None:
    """Each lane swaps rows for itself, and rarely needs to."""
    for i in range(p + 1, m):
        larger = abs(matrix[m * i + p]) > 16.0 * abs(matrix[m * p + p])
        if not every(~larger):
            for values in (matrix, result):
                for j in range(m):
                    one, other = values[m * p + j], values[m * i + j]
                    values[m * p + j] = where(larger, other, one)
                    values[m * i + j] = where(larger, one, other)


@routine
def _invert(m: int, matrix: Rows, result: Rows) -> None:
    """Gauss-Jordan."""
    for i in range(m * m):
        result[i] = 1.0 if i % (m + 1) == 0 else 0.0
    for p in range(m):
        _pivot(m, p, matrix, result)
        per_pivot = 1.0 / matrix[m * p + p]
        for j in range(m):
            matrix[m * p + j] *= per_pivot
            result[m * p + j] *= per_pivot
        for i in range(m):
            if i != p:
                factor = matrix[m * i + p]
                for j in range(p + 1, m):
                    matrix[m * i + j] -= factor * matrix[m * p + j]
                for j in range(m):
                    result[m * i + j] -= factor * result[m * p + j]


@routine
def rating_excess(net: Net, bus: Record, k: int) -> Lanes:
    """The squared loading less 1. Its derivatives by the current go to the scratch."""
    rating, value = net.ratings[k], (spread(0.0), spread(0.0))
    current, other = skip(state_of(net, bus), 2 * bus.n), net.buses[rating.bus]
    for phase in range(bus.n // 2):
        value = plus(value, times(get(rating.by_current, phase), get(current, phase)))
    for phase in range(other.n // 2):
        value = plus(value, times(get(rating.by_voltage, phase), get(state_of(net, other), phase)))
    for phase in range(bus.n // 2):
        put(net.scratch, phase, times(conj(get(rating.by_current, phase)), plus(value, value)))
    return square(value) - 1.0


@inline
def _from_parent(bus: Record, above: Record, values: Rows, out: Rows) -> None:
    """T times the parent's (V, y)."""
    for i in range(bus.n):
        out[i] = row_times(bus.ratio, i, values, above.n)
        out[bus.n + i] = column_times(bus.back, i, skip(values, above.n), above.n)


@inline
def _to_parent(
    bus: Record, above: Record, values: Rows, step: int, out: Rows, out_step: int
) -> None:
    """Add Tᵀ times a vector. Most of T is zero."""
    for i in range(bus.n):
        for j in range(above.n):
            if bus.ratio[WIDE * i + j]:
                out[out_step * j] += bus.ratio[WIDE * i + j] * values[step * i]
            if bus.back[WIDE * j + i]:
                out[out_step * (above.n + j)] += bus.back[WIDE * j + i] * values[step * (bus.n + i)]


@inline
def _add_ratings(net: Net, bus: Record, matrix: Rows, unmet: Rows, barrier: Lanes) -> None:
    """A cost of the branch's current raises the price below it by its gradient."""
    n, m, current = bus.n, 2 * bus.n, skip(state_of(net, bus), 2 * bus.n)
    sums, gradient = work_of(net, bus)[:2]
    for k in range(bus.first_rating, bus.end_rating):
        limit, row, slope = net.rating_limits[k], net.ratings[k].by_current, net.scratch
        force, stiffness = press(limit, rating_excess(net, bus, k), barrier)
        for i in range(n):
            unmet[n + i] += force * slope[i]
            for j in range(n):
                pair = times(conj(get(row, i // 2)), get(row, j // 2))
                curved = pair[0] if i % 2 == j % 2 else pair[1] if i % 2 else -pair[1]
                bend = stiffness * slope[i] * slope[j] + 2.0 * curved * limit.force
                unmet[n + i] += bend * (gradient[n + j] - current[j])
                for column in range(m):
                    matrix[m * (n + i) + column] -= bend * sums[m * (n + j) + column]


@inline
def _linearise(net: Net, bus: Record, matrix: Rows, unmet: Rows) -> None:
    """1 + K·S, and what the branch's equations lack."""
    above, n, m, state = net.buses[bus.parent], bus.n, 2 * bus.n, state_of(net, bus)
    sums, gradient = work_of(net, bus)[:2]
    _from_parent(bus, above, state_of(net, above), unmet)
    for i in range(n):
        unmet[i] -= state[i] + row_times(bus.z, i, skip(gradient, n), n)
        unmet[n + i] -= state[n + i] + column_times(bus.z, i, gradient, n)
        for j in range(m):
            drop, rise = spread(1.0 if i == j else 0.0), spread(1.0 if n + i == j else 0.0)
            for k in range(n):
                drop += bus.z[WIDE * i + k] * sums[m * (n + k) + j]
                rise += bus.z[WIDE * k + i] * sums[m * k + j]
            matrix[m * i + j], matrix[m * (n + i) + j] = drop, rise
    if bus.metered:  # what the source's own impedance loses is not imported
        current, price = skip(state, m), root_price(net, above) + net.loss
        for i in range(n):
            unmet[n + i] -= price * (
                row_times(bus.z, i, current, n) + column_times(bus.z, i, current, n)
            )


@routine
def _eliminate(net: Net, bus: Record, barrier: Lanes, interior: bool) -> None:
    """Fold a subtree and its branch into the parent's sums."""
    above, m = net.buses[bus.parent], 2 * bus.n
    sums, gradient, step, response = work_of(net, bus)
    unmet = skip(net.scratch, 2 * WIDE)
    matrix = skip(unmet, 2 * WIDE)
    _linearise(net, bus, matrix, unmet)
    if interior:
        _add_ratings(net, bus, matrix, unmet, barrier)
    _invert(m, matrix, response)
    for i in range(m):
        step[i] = dot(skip(response, m * i), unmet, m)
    above_sums, above_gradient = work_of(net, above)[:2]
    wide = 2 * above.n
    for i in range(m):
        for j in range(m):
            total = sums[m * i] * response[j]
            for k in range(1, m):
                total += sums[m * i + k] * response[m * k + j]
            unmet[j] = total
        for j in range(wide):
            matrix[wide * i + j] = 0.0
        _to_parent(bus, above, unmet, 1, skip(matrix, wide * i), 1)  # a row of S·R·T
    for j in range(wide):
        _to_parent(bus, above, skip(matrix, j), wide, skip(above_sums, j), wide)
    for i in range(m):
        unmet[i] = gradient[i] + dot(skip(sums, m * i), step, m)
    _to_parent(bus, above, unmet, 1, above_gradient, 1)


@inline
def root_price(net: Net, root: Record) -> Lanes:
    state = state_of(net, root)
    return dot(skip(state, root.n), state, root.n) / dot(state, state, root.n) - net.loss


@inline
def _price_root(net: Net, j: int, barrier: Lanes, interior: bool) -> Lanes:
    root, source = net.buses[j], net.sources[net.buses[j].island]
    n, voltage = root.n, state_of(net, root)
    sums, gradient, step, _ = work_of(net, root)
    demand, response = dot(voltage, skip(gradient, n), n), spread(0.0)
    for i in range(n):
        response -= voltage[i] * dot(skip(sums, 2 * n * (n + i) + n), voltage, n)
    if j + 1 < net.buses_count and net.buses[j + 1].metered:
        current = skip(state_of(net, net.buses[j + 1]), 2 * n)
        for i in range(n):
            demand -= current[i] * row_times(net.buses[j + 1].z, i, current, n)
    if interior:
        change, worst = aim_source(source, demand, response, root_price(net, root), barrier)
    else:
        change, worst = clear_market(source, demand, response, root_price(net, root)), spread(0.0)
    for i in range(n):
        step[i], step[n + i] = 0.0, change * voltage[i]
    return worst


@routine
def _substitute(net: Net, j: int, barrier: Lanes, interior: bool) -> Lanes:
    """Find a bus's step from its parent's. Returns the worst result of `aim`."""
    bus, worst = net.buses[j], spread(0.0)
    n, m, state = bus.n, 2 * bus.n, state_of(net, bus)
    sums, gradient, step, response = work_of(net, bus)
    if bus.parent < 0:
        worst = _price_root(net, j, barrier, interior)
    else:
        above = net.buses[bus.parent]
        _from_parent(bus, above, work_of(net, above)[2], net.scratch)
        for i in range(m):
            step[i] += dot(skip(response, m * i), net.scratch, m)
    for i in range(n):
        step[m + i] = gradient[n + i] + dot(skip(sums, m * (n + i)), step, m) - state[m + i]
    for i in range(m * m + m):
        sums[i] = 0.0
    for k in range(bus.first_inverter, bus.end_inverter):
        inverter_prices(net, bus, k)
        change = dot(net.scratch, step, m), dot(skip(net.scratch, m), step, m)
        device = net.inverters[k], net.settings[k], net.bounds[k].limits
        worst = maximum(worst, aim_inverter(*device, change[0], change[1], barrier, interior))
    for which in range(n if interior and bus.parent >= 0 else 0):
        first, limit = which - which % 2, net.voltage_limits[2 * bus.first_node + which]
        rise = (-2.0 if which % 2 else 2.0) * dot(skip(state, first), skip(step, first), 2)
        worst = maximum(worst, aim(limit, voltage_excess(net, bus, which), rise, barrier))
    for k in range(bus.first_rating, bus.end_rating if interior else 0):
        value = rating_excess(net, bus, k)
        worst = maximum(
            worst, aim(net.rating_limits[k], value, dot(net.scratch, skip(step, m), n), barrier)
        )
    return worst


@routine
def direction(net: Net, barrier: Lanes, following: float, interior: bool = True) -> Lanes:
    for j in range(net.buses_count - 1, -1, -1):
        add_bus(net, net.buses[j], barrier, interior, following)
        if net.buses[j].parent >= 0:
            _eliminate(net, net.buses[j], barrier, interior)
    worst = spread(0.0)
    for j in range(net.buses_count):
        worst = maximum(worst, _substitute(net, j, barrier, interior))
    return worst
