"""Newton's method on an unbalanced feeder, for four periods: leaves to root, then back."""

from mpopf.kernels.ipm.inverter import step_freely
from mpopf.kernels.ipm.limit import recover
from mpopf.kernels.ipm.net import worse
from mpopf.kernels.ipm.source import advance_source, clear_market, solve_source, source_curvature
from mpopf.kernels.multiphase.branch import (
    eliminate,
    from_parent,
    linearise_ratings,
    pass_down,
    pass_up,
    to_parent,
)
from mpopf.kernels.multiphase.bus import across, add_controls, add_demand, inverter_prices
from mpopf.kernels.multiphase.net import (
    Net,
    column_times,
    dot,
    point_of,
    row_times,
    state_of,
    step_of,
    work_of,
)
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import Lanes, minimum, spread
from mpopf.kernels.runtime.records import Record, Rows, skip


@routine
def _import_gradient(net: Net, j: int, gradient: Rows) -> Lanes:
    """Write the import's gradient in the root's current. Returns what its own impedance loses."""
    root, lost = net.buses[j], spread(0.0)
    for i in range(root.n):
        gradient[i] = point_of(net, root)[i]
    if j + 1 < net.buses_count and net.buses[j + 1].metered:
        meter = net.buses[j + 1]
        current = skip(state_of(net, meter), 2 * root.n)
        for i in range(root.n):
            drop = row_times(meter.z, i, current, root.n)
            gradient[i] -= drop + column_times(meter.z, i, current, root.n)
            lost += current[i] * drop
    return lost


@routine
def price_roots(net: Net) -> None:
    """Set the price of each root's current from that of its source's power."""
    for island in range(net.sources_count):
        source = net.sources[island]
        root = net.buses[source.bus]
        y = skip(state_of(net, root), root.n)
        _import_gradient(net, source.bus, y)
        for i in range(root.n):
            y[i] *= source.price + net.loss


@inline
def _root_response(net: Net, root: Record, gradient: Rows) -> Lanes:
    """By how much the import falls with its price."""
    n, S, response = root.n, work_of(net, root).S, spread(0.0)
    for i in range(n):
        response -= gradient[i] * dot(skip(S, 2 * n * (n + i) + n), gradient, n)
    return response


@inline
def _solve_root(net: Net, j: int, interior: bool, first: bool) -> None:
    root, gradient = net.buses[j], net.scratch
    n, work, lost = root.n, work_of(net, root), _import_gradient(net, j, gradient)
    demand = dot(gradient, skip(work.g, n), n) + (lost if first else 0.0)
    response = _root_response(net, root, gradient)
    if interior:
        change = solve_source(net, root.island, demand, response, first)
    else:
        change = clear_market(net.sources[root.island], demand, response)
    for i in range(n):
        work.dw[i], work.dw[n + i] = 0.0, change * gradient[i]


@inline
def _is_rated(bus: Record, interior: bool) -> bool:
    return interior and bus.end_rating > bus.first_rating


@inline
def _clear_sums(net: Net, bus: Record, first: bool) -> None:
    m, sums = 2 * bus.n, work_of(net, bus).S  # which g follows
    for i in range(0 if first else m * m, m * m + m):
        sums[i] = 0.0


@inline
def _sweep_to_root(net: Net, following: float, interior: bool, first: bool) -> Lanes:
    """The `first` solve at a point also factors. Returns the least sign of the pivots."""
    sign = spread(1.0)
    for j in range(net.buses_count - 1, -1, -1):
        bus, above = net.buses[j], net.buses[max(net.buses[j].parent, 0)]
        work, rated = work_of(net, bus), _is_rated(bus, interior)
        if bus.last_child < 0:
            _clear_sums(net, bus, first)
        if first:
            add_demand(net, bus, following)
        add_controls(net, bus, interior, first)
        if bus.parent < 0:
            continue
        if above.last_child == j:
            _clear_sums(net, above, first)
        if first:
            if rated:
                linearise_ratings(net, bus)
            sign = minimum(sign, eliminate(net, bus, rated))
        pass_up(net, bus, work.g, work.dw, net.scratch, rated, first)
        to_parent(bus, above, net.scratch, 1, work_of(net, above).g, 1)
    return sign


@inline
def _substitute(net: Net, j: int, interior: bool, first: bool) -> None:
    bus = net.buses[j]
    n, m, state, step = bus.n, 2 * bus.n, state_of(net, bus), step_of(net, bus)
    S, g, dw = work_of(net, bus)[:3]
    if bus.parent < 0:
        _solve_root(net, j, interior, first)
    else:
        above = net.buses[bus.parent]
        from_parent(bus, above, work_of(net, above).dw, net.scratch)
        pass_down(net, bus, net.scratch, dw, _is_rated(bus, interior), True)
    for i in range(m):
        step[i] = dw[i] if first else step[i] + dw[i]
    for i in range(n):
        current = g[n + i] + dot(skip(S, m * (n + i)), dw, m)
        step[m + i] = current - state[m + i] if first else step[m + i] + current
    for k in range(bus.first_inverter, bus.end_inverter):
        inverter_prices(net, bus, k)
        net.responses[k].change_p = dot(net.scratch, dw, m)
        net.responses[k].change_q = dot(skip(net.scratch, m), dw, m)
    for phase in range(n // 2 if interior else 0):
        leg = bus.limited[phase]
        point, change = across(point_of(net, bus), leg), across(dw, leg)
        rise = 2.0 * leg.share * (point[0] * change[0] + point[1] * change[1])
        if bus.upper[phase] >= 0:
            recover(net.limits[bus.upper[phase]], rise)
        if bus.lower[phase] >= 0:
            recover(net.limits[bus.lower[phase]], -rise)


@routine
def _solve(net: Net, following: float, interior: bool, first: bool) -> Lanes:
    sign = _sweep_to_root(net, following, interior, first)
    for j in range(net.buses_count):
        _substitute(net, j, interior, first)
    return sign


@inline
def factor(net: Net, following: float) -> Lanes:
    return _solve(net, following, True, True)


@inline
def resolve(net: Net) -> None:
    _solve(net, 0.0, True, False)


@routine
def _move_buses(net: Net, primal: Lanes, dual: Lanes) -> Lanes:
    error = spread(0.0)
    for j in range(net.buses_count):
        bus = net.buses[j]
        n, state, step = bus.n, state_of(net, bus), step_of(net, bus)
        for i in range(3 * n):
            state[i] += (dual if n <= i < 2 * n else primal) * step[i]
        current, size = skip(step, 2 * n), net.sources[bus.island].size
        error = worse(error, dot(step, step, n) + dot(current, current, n) * (1e-2 / size**2))
    price_roots(net)
    return error * primal * primal


@routine
def advance(net: Net, primal: Lanes, dual: Lanes) -> Lanes:
    for island in range(net.sources_count):
        advance_source(net.sources[island], primal, dual)
    return _move_buses(net, primal, dual)


@routine
def free_step(net: Net, following: float) -> Lanes:
    _solve(net, following, False, True)
    error = _move_buses(net, spread(1.0), spread(1.0))
    for j in range(net.buses_count):
        bus = net.buses[j]
        for k in range(bus.first_inverter, bus.end_inverter):
            change = net.responses[k].change_p, net.responses[k].change_q
            prices = inverter_prices(net, bus, k)
            error = worse(error, step_freely(net.inverters[k], net.settings[k], change, prices))
    return error


@inline
def price_vector(net: Net, j: int, k: int, in_p: Lanes, in_q: Lanes, vector: Rows) -> None:
    m = 2 * net.buses[j].n
    inverter_prices(net, net.buses[j], k)
    for i in range(m):
        vector[i] = in_p * net.scratch[i] + in_q * net.scratch[m + i]


@routine
def carry_up(net: Net, j: int, count: int, stride: int, vectors: Rows, responses: Rows) -> None:
    """Both hold `count` vectors, `stride` cells apart."""
    bus, above = net.buses[j], net.buses[max(net.buses[j].parent, 0)]
    n, rated, top = bus.n, _is_rated(bus, True), net.scratch
    for place in range(0, stride * count, stride):
        g, dw = skip(vectors, place), skip(responses, place)
        if bus.parent < 0:
            _import_gradient(net, j, top)
            k = source_curvature(net, bus.island)
            price = k / (1.0 + k * _root_response(net, bus, top)) * dot(top, skip(g, n), n)
            for i in range(n):
                dw[i], dw[n + i] = 0.0, price * top[i]
            continue
        pass_up(net, bus, g, dw, top, rated, False)
        for i in range(2 * above.n):
            g[i] = 0.0
        to_parent(bus, above, top, 1, g, 1)
        if rated:
            for i in range(2 * n):
                top[i] = 0.0
            pass_down(net, bus, top, dw, rated, False)
