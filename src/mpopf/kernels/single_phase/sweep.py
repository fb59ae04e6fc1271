"""Newton's method on a single-phase feeder, for eight periods: leaves to root, then back."""

from mpopf.kernels.ipm.inverter import respond_freely, step_freely
from mpopf.kernels.ipm.limit import is_held, recover
from mpopf.kernels.ipm.net import worse
from mpopf.kernels.ipm.source import advance_source, clear_market, price_response, solve_source
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import Lanes, maximum, minimum, spread
from mpopf.kernels.runtime.records import Record, Rows
from mpopf.kernels.single_phase.branch import (
    Branch,
    Triple,
    eliminate,
    linearise,
    pass_down,
    pass_up,
)
from mpopf.kernels.single_phase.net import Net, inverter_prices, line_of

LOWEST_V = 1e-2


@inline
def _zeros() -> Triple:
    return spread(0.0), spread(0.0), spread(0.0)


@inline
def _clear_sums(work: Record, first: bool) -> None:
    work.Dp = work.Dq = work.G = 0.0
    if first:
        work.App = work.Apq = work.Aqq = work.bp = work.bq = work.c = 0.0


@inline
def _add_bus(net: Net, j: int, interior: bool, first: bool) -> None:
    bus, state, work = net.buses[j], net.states[j], net.works[j]
    line = line_of(net, j)
    if first:
        work.Dp += state.demand_p + line.g * state.v
        work.Dq += state.demand_q - line.b * state.v
        work.G += line.g * state.lam - line.b * state.mu + line.lost_g * net.loss
        work.bp += line.g
        work.bq -= line.b
    if first and net.deviates and max(bus.upper, bus.lower) >= 0:
        work.G += 0.5 * net.deviation * (state.v - 1.0)
        work.c += 0.5 * net.deviation
    for place, sign in ((bus.upper, 1.0), (bus.lower, -1.0)):
        if interior and is_held(net, place):
            work.G += sign * net.limits[place].gradient
            if first:
                work.c += net.limits[place].curvature
    for k in range(bus.first_inverter, bus.end_inverter):
        setting, tied = net.settings[k], net.inverters[k].var_per_p
        if not interior:
            respond_freely(net.inverters[k], setting, state.lam + tied * state.mu, state.mu)
        p = setting.p + setting.step_p if first else setting.step_p
        work.Dp -= p
        work.Dq -= tied * p + (setting.q + setting.step_q if first else setting.step_q)
        if first:
            work.App += setting.pp
            work.Apq += setting.pq + tied * setting.pp
            work.Aqq += setting.qq + tied * (2.0 * setting.pq + tied * setting.pp)


@inline
def _stationarity(net: Net, j: int, branch: Branch) -> Triple:
    """The Lagrangian's gradient in (P, Q, u), without the voltage below and the ratings."""
    state, above, (lp, lq, lu) = net.states[j], net.states[net.buses[j].parent], branch.l
    kappa = branch.kappa
    return above.lam - state.lam + kappa * lp, above.mu - state.mu + kappa * lq, kappa * lu


@inline
def _sweep_to_root(net: Net, interior: bool, first: bool) -> None:
    """The `first` solve at a point also factors, and takes in the residuals."""
    for j in range(net.buses_count - 1, -1, -1):
        bus, state, work = net.buses[j], net.states[j], net.works[j]
        line = line_of(net, j)
        if bus.last_child < 0:
            _clear_sums(work, first)
        _add_bus(net, j, interior, first)
        if bus.parent < 0:
            continue
        above = net.works[bus.parent]
        if net.buses[bus.parent].last_child == j:
            _clear_sums(above, first)
        if first:
            work.per_u = 1.0 / (line.ratio2 * net.states[bus.parent].v)
        branch, g, h = linearise(net, j, interior), (work.Dp, work.Dq, work.G), _zeros()
        if first:
            eliminate(net, j, branch, interior)
            g = g[0] + line.r * branch.ell - state.P, g[1] + line.x * branch.ell - state.Q, g[2]
            h = _stationarity(net, j, branch)
        Dp, Dq, G = pass_up(net, j, branch, g, h, interior)
        above.Dp += Dp + state.P if first else Dp
        above.Dq += Dq + state.Q if first else Dq
        above.G += G


@inline
def _response(work: Record) -> Triple:
    return work.App, work.Apq, work.Aqq


@inline
def _root_flow(work: Record, dlam: Lanes, dmu: Lanes) -> tuple[Lanes, Lanes]:
    return work.Dp - work.App * dlam - work.Apq * dmu, work.Dq - work.Apq * dlam - work.Aqq * dmu


@inline
def _sweep_to_leaves(net: Net, first: bool) -> None:
    for j in range(net.buses_count):
        bus, state, work, step = net.buses[j], net.states[j], net.works[j], net.steps[j]
        if bus.parent >= 0:
            above, branch = net.works[bus.parent], linearise(net, j, True)
            h = _stationarity(net, j, branch) if first else _zeros()
            (dlam, dmu, dv), (dP, dQ, nu) = pass_down(
                net, j, branch, (above.dlam, above.dmu, above.dv), h, True, True
            )
        else:
            dlam, dmu = solve_source(net, bus.island, (work.Dp, work.Dq), _response(work), first)
            (dP, dQ), (dv, nu, _) = _root_flow(work, dlam, dmu), _zeros()
            if first:
                dP, dQ = dP - state.P, dQ - state.Q
        work.dlam, work.dmu, work.dv = dlam, dmu, dv
        if first:
            step.P, step.Q, step.lam, step.mu, step.nu = dP, dQ, dlam, dmu, nu - state.nu
        else:
            step.P, step.Q, step.nu = step.P + dP, step.Q + dQ, step.nu + nu
            step.lam, step.mu = step.lam + dlam, step.mu + dmu
        if is_held(net, bus.upper):
            recover(net.limits[bus.upper], dv)
        if is_held(net, bus.lower):
            recover(net.limits[bus.lower], -dv)
        for k in range(bus.first_inverter, bus.end_inverter):
            response = net.responses[k]
            response.change_p, response.change_q = inverter_prices(net, k, dlam, dmu)


@routine
def factor(net: Net, following: float) -> Lanes:
    """A negative curvature of the losses is left out, so the pivots always have the right signs."""
    _sweep_to_root(net, True, True)
    _sweep_to_leaves(net, True)
    return spread(1.0)


@routine
def resolve(net: Net) -> None:
    _sweep_to_root(net, True, False)
    _sweep_to_leaves(net, False)


@inline
def _move_flow(net: Net, j: int, dP: Lanes, dQ: Lanes) -> Lanes:
    """The voltage follows exactly, from a parent that has moved. Returns the error left."""
    bus, state = net.buses[j], net.states[j]
    line = line_of(net, j)
    P, Q, error = state.P + dP, state.Q + dQ, bus.weight * (dP * dP + dQ * dQ)
    state.P, state.Q = P, Q
    if bus.parent >= 0:
        u, before = line.ratio2 * net.states[bus.parent].v, state.v
        v = (
            u
            - 2 * (line.R * P + line.X * Q)
            + (line.r * line.r + line.x * line.x) * (P * P + Q * Q) / u
        )
        # Without losses there is no collapse, and the verdict on one rests on that.
        state.v = minimum(1 / LOWEST_V, maximum(LOWEST_V, v)) if bus.lossy else v
        error += abs(v - state.v) + (v - before) * (v - before)
    return error


@routine
def advance(net: Net, primal: Lanes, dual: Lanes) -> Lanes:
    error = spread(0.0)
    for j in range(net.buses_count):
        state, step = net.states[j], net.steps[j]
        state.lam, state.mu = state.lam + dual * step.lam, state.mu + dual * step.mu
        state.nu += dual * step.nu
        error = worse(error, _move_flow(net, j, primal * step.P, primal * step.Q))
    for island in range(net.sources_count):
        advance_source(net.sources[island], primal, dual)
    return error


@routine
def free_step(net: Net, following: float) -> Lanes:
    """Nothing shortens a step without limits, so each bus takes it while it is in the cache."""
    error = spread(0.0)
    _sweep_to_root(net, False, True)
    for j in range(net.buses_count):
        bus, state, work = net.buses[j], net.states[j], net.works[j]
        if bus.parent >= 0:
            above, branch = net.works[bus.parent], linearise(net, j, False)
            hp, hq, hu = _stationarity(net, j, branch)  # in which the parent has moved already
            h = hp - above.dlam, hq - above.dmu, hu
            (dlam, dmu, dv), (dP, dQ, state.nu) = pass_down(
                net, j, branch, (above.dlam, above.dmu, above.dv), h, False, False
            )
        else:
            dlam, dmu = clear_market(net.sources[bus.island], (work.Dp, work.Dq), _response(work))
            (P, Q), dv = _root_flow(work, dlam, dmu), spread(0.0)
            dP, dQ = P - state.P, Q - state.Q
        work.dlam, work.dmu, work.dv = dlam, dmu, dv
        state.lam, state.mu = state.lam + dlam, state.mu + dmu
        left = _move_flow(net, j, dP, dQ)
        for k in range(bus.first_inverter, bus.end_inverter):
            change = inverter_prices(net, k, dlam, dmu)
            prices = inverter_prices(net, k, state.lam, state.mu)
            left += step_freely(net.inverters[k], net.settings[k], change, prices)
        error = worse(error, left)
    return error


@inline
def price_vector(net: Net, j: int, k: int, in_p: Lanes, in_q: Lanes, vector: Rows) -> None:
    vector[0], vector[1], vector[2] = in_p, in_q + net.inverters[k].var_per_p * in_p, 0.0


@inline
def carry_up(net: Net, j: int, count: int, stride: int, vectors: Rows, responses: Rows) -> None:
    """Both hold `count` triples, so the stride is 3."""
    work, zero = net.works[j], spread(0.0)
    if net.buses[j].parent < 0:
        for i in range(0, 3 * count, 3):
            demand = vectors[i], vectors[i + 1]
            change = price_response(net, net.buses[j].island, demand, _response(work))
            responses[i], responses[i + 1], responses[i + 2] = change[0], change[1], zero
        return
    branch = linearise(net, j, True)
    for i in range(0, 3 * count, 3):
        g = vectors[i], vectors[i + 1], vectors[i + 2]
        vectors[i], vectors[i + 1], vectors[i + 2] = pass_up(net, j, branch, g, _zeros(), True)
        own = pass_down(net, j, branch, _zeros(), _zeros(), True, False)[0]
        responses[i], responses[i + 1], responses[i + 2] = own
