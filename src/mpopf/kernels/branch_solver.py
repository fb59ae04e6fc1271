"""The period solver of single-phase feeders: every period's network at its optimum."""

from mpopf.kernels.branch_sweep import Net, direction, limit_count, loading, voltage_excess
from mpopf.kernels.inverter import (
    bound_count,
    open_inverter,
    rest_inverter,
    settle_inverter,
    step_inverter,
    take_pull,
)
from mpopf.kernels.jit import In, Out, inline, kernel, routine
from mpopf.kernels.lanes import LANES, Lanes, every, maximum, minimum, spread, sqrt, where
from mpopf.kernels.limit import FIRM, drift, open_limit, step_limit
from mpopf.kernels.newton import BOUND, CONVERGED, CONVEX, COST, STEPS, VIOLATION, block_solver
from mpopf.kernels.records import load, rows, store
from mpopf.kernels.source import open_source, settle_source, source_excess, step_source

LOWEST_V = 1e-2


@routine
def _start(net: Net) -> None:
    """No flow, and the price of energy everywhere."""
    for j in range(net.buses_count):
        bus, state = net.buses[j], net.states[j]
        state.P = state.Q = state.mu = state.worth = 0.0
        state.lam = net.sources[bus.island].buy
        if bus.parent >= 0:
            state.v = bus.ratio2 * net.states[bus.parent].v
        else:
            net.sources[bus.island].imported = 0.0
        for k in range(bus.first_inverter, bus.end_inverter):
            rest_inverter(net.inverters[k], net.settings[k])


@inline
def _limit_value(net: Net, j: int, which: int) -> Lanes:
    if which < 2:
        return voltage_excess(net, j, which)
    bus = net.buses[j]
    u = bus.ratio2 * net.states[bus.parent].v
    return loading(net.ratings[bus.rated].ends[which - 2], net.states[j], u)[0] - 1.0


@routine
def _open_limits(net: Net) -> int:
    count = 0
    for j in range(net.buses_count):
        bus, source = net.buses[j], net.sources[net.buses[j].island]
        for which in range(limit_count(bus) if bus.parent >= 0 else 0):
            limit, value = net.bus_limits[j].limits[which], _limit_value(net, j, which)
            if which < 2:
                open_limit(limit, value, 0.01, source.size / net.buses_count, FIRM / source.size)
            else:
                open_limit(limit, value, 0.1, 0.1 * bus.size, FIRM / bus.size)
            count += 1
        if bus.parent < 0:
            open_source(source)
            count += source.limit_count
        for k in range(bus.first_inverter, bus.end_inverter):
            open_inverter(net.inverters[k], net.settings[k], net.bounds[k].limits)
            count += bound_count(net.inverters[k])
    return count


@routine
def _advance(net: Net, share: Lanes, interior: bool) -> tuple[Lanes, Lanes, Lanes]:
    """Take a share of the step. Returns the error, the sum of all barriers and the top price."""
    error, total, dearest = spread(0.0), spread(0.0), spread(0.0)
    whole = where(share > 0.0, 1.0, 0.0)  # prices move with the forces
    for j in range(net.buses_count):
        bus, state, work = net.buses[j], net.states[j], net.works[j]
        P, Q = state.P + share * work.s0p, state.Q + share * work.s0q
        state.P, state.Q, state.worth = P, Q, state.worth + whole * (work.suq - state.worth)
        state.lam, state.mu = state.lam + whole * work.y0p, state.mu + whole * work.y0q
        left = bus.weight * (work.s0p * work.s0p + work.s0q * work.s0q) + work.sup * work.sup
        if bus.parent >= 0:
            u = bus.ratio2 * net.states[bus.parent].v
            v = u - 2 * (bus.R * P + bus.X * Q) + (bus.r**2 + bus.x**2) * (P * P + Q * Q) / u
            state.v = minimum(1 / LOWEST_V, maximum(LOWEST_V, v))
            left += abs(v - state.v)
            for which in range(limit_count(bus) if interior else 0):
                limit = net.bus_limits[j].limits[which]
                total += step_limit(limit, share)
                if which >= 2:
                    left += drift(limit, _limit_value(net, j, which))
        else:
            total += step_source(net.sources[bus.island], share, interior)
        for k in range(bus.first_inverter, bus.end_inverter):
            device = net.inverters[k], net.settings[k], net.bounds[k].limits
            own, barriers = step_inverter(*device, state.lam, state.mu, share, interior)
            left, total = left + own, total + barriers
        error = maximum(left, error) + 0.0 * left  # keeps a NaN on either side
        dearest = maximum(dearest, abs(state.lam) + abs(state.mu))
    return error, total, dearest


@routine
def _excess(net: Net) -> Lanes:
    """The worst violation, in p.u. of voltage, rating or the feeder's size."""
    worst = spread(0.0)
    for j in range(net.buses_count):
        bus = net.buses[j]
        if bus.parent < 0:
            worst = maximum(worst, source_excess(net.sources[bus.island]))
        for which in range(limit_count(bus) if bus.parent >= 0 else 0):
            worst = maximum(worst, 0.5 * _limit_value(net, j, which))
    return worst


_solve = block_solver(_start, _open_limits, direction, _advance, _excess)


@routine
def _settle(net: Net, interior: bool, first: int, power: Out, price: Out, report: Out) -> None:
    cost, rest, convex = spread(0.0), spread(0.0), spread(1.0)
    for j in range(net.buses_count):
        bus, state = net.buses[j], net.states[j]
        cost += net.loss * bus.lost_g * state.v
        if bus.parent < 0:
            energy, limits = settle_source(net.sources[bus.island], interior)
            cost, rest = cost + energy, rest + limits
        else:
            u = bus.ratio2 * net.states[bus.parent].v
            cost += net.loss * bus.r * (state.P * state.P + state.Q * state.Q) / u
            # The marginal cost of ℓ: the relaxation is exact where it is not negative.
            kappa = bus.r * (state.lam + net.loss) + bus.x * state.mu
            kappa += (bus.r**2 + bus.x**2) * state.worth
            for which in range(limit_count(bus) if interior else 0):
                force = net.bus_limits[j].limits[which].force
                rest += force * _limit_value(net, j, which)
                if which >= 2:
                    kappa += net.ratings[bus.rated].ends[which - 2].ell * force
            convex = where(kappa < -1e-7 * (abs(bus.r) + abs(bus.x)) - 1e-14, 0.0, convex)
        for k in range(bus.first_inverter, bus.end_inverter):
            device = net.inverters[k], net.settings[k]
            rest += settle_inverter(*device, state.lam, state.mu, first, power, price)
    store(report, COST, first, cost)
    store(report, BOUND, first, cost + rest)
    store(report, VIOLATION, first, _excess(net) if interior else spread(0.0))
    store(report, CONVEX, first, convex)


@kernel
def solve_blocks(
    start: int,
    stop: int,
    buses: In,
    ratings: In,
    inverters: In,
    states: In,
    bands: In,
    settings: In,
    sources: In,
    works: In,
    bus_limits: In,
    bounds: In,
    loss_weight: In,
    curvature: In,
    slope: In,
    low: In,
    high: In,
    power: Out,
    price: Out,
    report: Out,
) -> None:
    """Each block goes on from its last solution, if `report` says that it found one."""
    for block in range(start, stop):
        first = LANES * block
        net = Net(
            len(buses),
            rows(buses, 0),
            rows(ratings, 0),
            rows(inverters, 0),
            rows(states, block),
            rows(bands, block),
            rows(settings, block),
            rows(sources, block),
            rows(works, 0),
            rows(bus_limits, 0),
            rows(bounds, 0),
            load(loss_weight, 0, first),
        )
        for k in range(len(inverters)):
            take_pull(net.inverters[k], net.settings[k], first, curvature, slope, low, high)
        converged, steps, interior = _solve(net, not every(load(report, CONVERGED, first) > 0.0))
        _settle(net, interior, first, power, price, report)
        store(report, CONVERGED, first, converged)
        store(report, STEPS, first, spread(steps))


@kernel
def write_demand(start: int, stop: int, states: In, active: In, reactive: In) -> None:
    for block in range(start, stop):
        state = rows(states, block)
        for j in range(len(active)):
            state[j].demand_p = load(active, j, LANES * block)
            state[j].demand_q = load(reactive, j, LANES * block)


@kernel
def read_state(
    start: int,
    stop: int,
    buses: In,
    ratings: In,
    states: In,
    y_parent: In,
    g_child: In,
    base: float,
    out: Out,
    sent_p: Out,
    sent_q: Out,
) -> None:
    """`out` takes voltage, losses, loading and price. Powers are multiplied by `base`."""
    tree, rated = rows(buses, 0), rows(ratings, 0)
    v_pu, lost, loaded, price = out[0], out[1], out[2], out[3]
    for block in range(start, stop):
        first, states_now = LANES * block, rows(states, block)
        for j in range(len(buses)):
            bus, state = tree[j], states_now[j]
            above = states_now[max(bus.parent, 0)].v
            u, worst = bus.ratio2 * above, spread(0.0)
            for side in range(2 if bus.rated >= 0 else 0):
                worst = maximum(worst, loading(rated[bus.rated].ends[side], state, u)[0])
            series = bus.r * (state.P * state.P + state.Q * state.Q) / u
            store(v_pu, j, first, sqrt(state.v))
            store(sent_p, j, first, base * (state.P + y_parent[j].real * above))
            store(sent_q, j, first, base * (state.Q - y_parent[j].imag * above))
            store(lost, j, first, base * (series + y_parent[j].real * above + g_child[j] * state.v))
            store(loaded, j, first, sqrt(worst))
            store(price, j, first, state.lam)
