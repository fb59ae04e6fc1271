"""The period solver of single-phase feeders: every period's network at its optimum."""

from typing import NamedTuple

from mpopf.kernels.branch_sweep import (
    Net,
    direction,
    find_step,
    limit_count,
    loading,
    sweep_to_root,
    voltage_excess,
)
from mpopf.kernels.inverter import (
    Pull,
    bound_count,
    open_inverter,
    rest_inverter,
    settle_inverter,
    step_inverter,
)
from mpopf.kernels.jit import In, Part, inline, kernel, routine
from mpopf.kernels.lanes import LANES, Lanes, maximum, minimum, spread, where
from mpopf.kernels.limit import FIRM, drift, open_limit, step_limit
from mpopf.kernels.newton import CONVEX, Found, block_solver, worse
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


@inline
def _take_step(net: Net, j: int, share: Lanes, interior: bool) -> tuple[Lanes, Lanes]:
    """Move a bus by a share of its step. Returns its error and the sum of its barriers."""
    bus, state, work = net.buses[j], net.states[j], net.works[j]
    whole, total = where(share > 0.0, 1.0, 0.0), spread(0.0)  # prices move with the forces
    P, Q = state.P + share * work.dP, state.Q + share * work.dQ
    state.P, state.Q, state.worth = P, Q, state.worth + whole * (work.worth - state.worth)
    state.lam, state.mu = state.lam + whole * work.dlam, state.mu + whole * work.dmu
    left = bus.weight * (work.dP * work.dP + work.dQ * work.dQ) + work.dv * work.dv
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
    return left, total


@routine
def _advance(net: Net, share: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Take a share of the step. Returns the error, the sum of all barriers and the top price."""
    error, total, dearest = spread(0.0), spread(0.0), spread(0.0)
    for j in range(net.buses_count):
        left, barriers = _take_step(net, j, share, True)
        error, total = worse(error, left), total + barriers
        dearest = maximum(dearest, abs(net.states[j].lam) + abs(net.states[j].mu))
    return error, total, dearest


@routine
def _free_step(net: Net, following: float) -> Lanes:
    """Nothing shortens a step without limits, so each bus takes it while it is in the cache."""
    error = spread(0.0)
    sweep_to_root(net, spread(0.0), False)
    for j in range(net.buses_count):
        find_step(net, j, spread(0.0), False)
        error = worse(error, _take_step(net, j, spread(1.0), False)[0])
    return error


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


@routine
def _settle(net: Net, interior: bool, first: int, found: Found) -> tuple[Lanes, Lanes]:
    """Returns the cost and the Lagrangian."""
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
            rest += settle_inverter(*device, state.lam, state.mu, first, found.power, found.price)
    store(found.report, CONVEX, first, convex)
    return cost, cost + rest


_solve = block_solver(_start, _free_step, _open_limits, direction, _advance, _excess, _settle)


class Records(NamedTuple):
    """The arrays behind `Net`."""

    buses: In
    ratings: In
    inverters: In
    states: In  # these have a row for each block of periods
    bands: In
    settings: In
    sources: In
    works: In  # and these for each worker
    bus_limits: In
    bounds: In
    loss: In


@kernel
def solve_blocks(part: Part, records: Records, pull: Pull, found: Found) -> None:
    for block in range(part.start, part.stop):
        net = Net(
            len(records.buses),
            len(records.inverters),
            rows(records.buses, 0),
            rows(records.ratings, 0),
            rows(records.inverters, 0),
            rows(records.states, block),
            rows(records.bands, block),
            rows(records.settings, block),
            rows(records.sources, block),
            rows(records.works, part.worker),
            rows(records.bus_limits, part.worker),
            rows(records.bounds, part.worker),
            load(records.loss, 0, LANES * block),
        )
        _solve(net, LANES * block, pull, found)
