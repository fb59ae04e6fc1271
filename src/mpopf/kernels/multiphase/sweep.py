"""Newton's method on an unbalanced feeder, for eight periods: leaves to root, then back."""

from mpopf.kernels.ipm.inverter import step_freely
from mpopf.kernels.ipm.limit import is_held, multipliers_are_held, recover
from mpopf.kernels.ipm.net import worse
from mpopf.kernels.ipm.source import advance_source
from mpopf.kernels.multiphase.branch import (
    M0,
    eliminate,
    from_parent,
    is_rated,
    linearise_ratings,
    pass_down,
    pass_up,
    to_parent,
)
from mpopf.kernels.multiphase.bus import across, add_controls, add_demand, inverter_prices
from mpopf.kernels.multiphase.curves import add_curves, advance_curves
from mpopf.kernels.multiphase.loop_matrix import factor_loops
from mpopf.kernels.multiphase.loops import add_ties, advance_loops, solve_loops
from mpopf.kernels.multiphase.net import (
    Net,
    dot,
    limited_slots,
    of_one_phase,
    point_of,
    state_of,
    step_of,
    work_of,
)
from mpopf.kernels.multiphase.root import price_roots, solve_root
from mpopf.kernels.multiphase.unbalance import add_unbalance, recover_unbalance
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import Lanes, minimum, spread
from mpopf.kernels.runtime.records import Record, Rows, prefetch, skip


@inline
def _clear_sums(net: Net, bus: Record, first: bool) -> None:
    m, sums = 2 * bus.n, work_of(net, bus).S  # which g follows
    for i in range(0 if first else m * m, m * m + m):
        sums[i] = 0.0


@inline
def _fetch_ahead(net: Net, j: int) -> None:
    """The processor cannot foresee a sweep's path through the factors, and would wait for them."""
    if 0 <= j < net.buses_count:
        bus = net.buses[j]
        work = work_of(net, bus).S
        for cell in range(0, 8 * bus.n * bus.n + 4 * bus.n, 2):  # up to B, two to a cache line
            prefetch(skip(work, cell))


@inline
def _fold(net: Net, bus: Record, following: float, interior: bool, first: bool) -> Lanes:
    """Add a bus to its subtree, and that to the parent's. Returns the sign of the pivot."""
    work, rated, sign = work_of(net, bus), is_rated(bus, interior), spread(1.0)
    if bus.last_child < 0:
        _clear_sums(net, bus, first)
    if first:
        add_demand(net, bus, following)
        add_ties(net, bus, net.tie_states, work.g)
    add_controls(net, bus, interior, first)
    # These two get the bus as it is stored, so that they are not compiled again for one phase.
    if first and bus.end_curve > bus.first_curve:
        add_curves(net, net.buses[bus.number], interior and multipliers_are_held(net))
    if interior and bus.unbalance >= 0:
        add_unbalance(net, net.buses[bus.number], first)
    if bus.parent < 0:
        return sign
    above = net.buses[bus.parent]
    if above.last_child == bus.number:
        _clear_sums(net, above, first)
    if first:
        if rated:
            linearise_ratings(net, bus)
        sign = eliminate(net, bus, rated)
    pass_up(net, bus, work.g, work.dw, net.scratch, rated, first, M0)
    to_parent(net, bus, above, net.scratch, 1, work_of(net, above).g, 1)
    return sign


@inline
def _substitute(net: Net, bus: Record, interior: bool, first: bool) -> None:
    n, m, state, step = bus.n, 2 * bus.n, state_of(net, bus), step_of(net, bus)
    S, g, dw = work_of(net, bus)[:3]
    if bus.parent < 0:
        solve_root(net, bus, dw, interior, first, True)
    else:
        above = net.buses[bus.parent]
        from_parent(net, bus, above, work_of(net, above).dw, net.scratch)
        pass_down(net, bus, net.scratch, dw, is_rated(bus, interior), True, M0)
    for i in range(m):
        step[i] = dw[i] if first else step[i] + dw[i]
    for i in range(n):
        current = g[n + i] + dot(skip(S, m * (n + i)), dw, m)
        step[m + i] = current - state[m + i] if first else step[m + i] + current
    for k in range(bus.first_inverter, bus.end_inverter):
        inverter_prices(net, bus, k)
        net.responses[k].change_p = dot(net.scratch, dw, m)
        net.responses[k].change_q = dot(skip(net.scratch, m), dw, m)
    for phase in range(limited_slots(bus) if interior else 0):
        leg = bus.limited[phase]
        point, change = across(point_of(net, bus), leg), across(dw, leg)
        rise = 2.0 * leg.share * (point[0] * change[0] + point[1] * change[1])
        if is_held(net, bus.upper[phase]):
            recover(net.limits[bus.upper[phase]], rise)
        if is_held(net, bus.lower[phase]):
            recover(net.limits[bus.lower[phase]], -rise)
    if interior and bus.unbalance >= 0:
        recover_unbalance(net, net.buses[bus.number], dw)


@routine
def _solve(net: Net, following: float, interior: bool, first: bool) -> Lanes:
    """The `first` solve at a point also factors. Returns the least sign of the pivots."""
    sign = spread(1.0)
    for j in range(net.buses_count - 1, -1, -1):
        _fetch_ahead(net, j - 2)
        bus = net.buses[j]
        if bus.n == 2:
            sign = minimum(sign, _fold(net, of_one_phase(bus), following, interior, first))
        else:
            sign = minimum(sign, _fold(net, bus, following, interior, first))
    if net.tie_unknowns:
        if first:
            factor_loops(net, interior)
        solve_loops(net, interior, first)
    for j in range(net.buses_count):
        _fetch_ahead(net, j + 2)
        bus = net.buses[j]
        if bus.n == 2:
            _substitute(net, of_one_phase(bus), interior, first)
        else:
            _substitute(net, bus, interior, first)
    return sign


@inline
def factor(net: Net, following: float) -> Lanes:
    return _solve(net, following, True, True)


@inline
def resolve(net: Net) -> None:
    _solve(net, 0.0, True, False)


@routine
def _move_buses(net: Net, primal: Lanes, dual: Lanes) -> Lanes:
    error = advance_curves(net, primal, dual) if net.curves_count else spread(0.0)
    for j in range(net.buses_count):
        bus = net.buses[j]
        n, state, step = bus.n, state_of(net, bus), step_of(net, bus)
        for i in range(3 * n):
            state[i] += (dual if n <= i < 2 * n else primal) * step[i]
        current, size = skip(step, 2 * n), net.sources[bus.island].size
        error = worse(error, dot(step, step, n) + dot(current, current, n) * (1e-2 / size**2))
    advance_loops(net, primal, dual)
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
