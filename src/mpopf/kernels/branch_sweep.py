"""The Newton direction on a single-phase feeder, for four periods: leaves to root, then back.

docs/period-solver.md derives the elimination and names its quantities as they are named here.
"""

from typing import NamedTuple

from mpopf.kernels.inverter import aim_inverter, respond
from mpopf.kernels.jit import inline, routine
from mpopf.kernels.lanes import Lanes, maximum, spread
from mpopf.kernels.limit import LIMIT, aim, press
from mpopf.kernels.records import Record, Rows, record
from mpopf.kernels.source import aim_source, clear_market

# A bus and the branch above it. R + jX drops the voltage; r + jx loses power; g + jb is the shunt.
BUS = record(
    last_child=int,  # -1 at a leaf
    **dict.fromkeys(("parent", "island", "band", "rated", "first_inverter", "end_inverter"), int),
    **dict.fromkeys(("ratio2", "R", "X", "r", "x", "g", "b", "lost_g", "size", "weight"), float),
)
RATING = record(ends=(record(u=float, ell=float, P=float, Q=float), 2))
# lam and mu price P and Q at the bus; `worth` is the marginal cost of its squared voltage v.
STATE = record("P Q v lam mu worth demand_p demand_q")
# The limits of a bus: upper and lower voltage, then the rating at both ends of its branch.
BUS_LIMITS = record(limits=(LIMIT, 4))
# A subtree draws D - A·d(lam, mu) + b·dv, and v is worth G + b·d(lam, mu) + c·dv to it.
# Its branch then moves by s0 + su·du - As·dy, given the change du of the voltage and dy of the
# prices above. The way back finds the step. On a large feeder the time goes into fetching these,
# so each stage overwrites the last, and what is quick to compute is not kept.
WORK = record(
    "Dp/s0p/dP Dq/s0q/dQ sup/dlam suq/dmu App/Aspp/dv Apq/Aspq/worth Aqq/Asqq G bp bq c per_u"
)


class Net(NamedTuple):
    """One block of periods."""

    buses_count: int
    inverters_count: int
    buses: Rows
    ratings: Rows
    inverters: Rows
    states: Rows
    bands: Rows
    settings: Rows
    sources: Rows
    works: Rows
    bus_limits: Rows
    bounds: Rows
    loss: Lanes


@inline
def limit_count(bus: Record) -> int:
    return 2 if bus.rated < 0 else 4


@inline
def voltage_excess(net: Net, j: int, which: int) -> Lanes:
    v, band = net.states[j].v, net.bands[net.buses[j].band]
    return band.low - v if which else v - band.high


@inline
def loading(end: Record, state: Record, u: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The squared loading at one end, and its derivatives by P, Q and u."""
    ell = (state.P * state.P + state.Q * state.Q) / u
    value = end.u * u + end.ell * ell + end.P * state.P + end.Q * state.Q
    slope = 2 * end.ell / u
    return value, end.P + slope * state.P, end.Q + slope * state.Q, end.u - end.ell * ell / u


@inline
def _clear_sums(work: Record) -> None:
    work.Dp = work.Dq = work.G = work.App = work.Apq = work.Aqq = 0.0
    work.bp = work.bq = work.c = 0.0


@inline
def _add_bus(net: Net, j: int, barrier: Lanes, interior: bool) -> None:
    bus, state, work = net.buses[j], net.states[j], net.works[j]
    work.Dp += state.demand_p + bus.g * state.v
    work.Dq += state.demand_q - bus.b * state.v
    work.G += bus.g * state.lam - bus.b * state.mu + bus.lost_g * net.loss
    work.bp += bus.g
    work.bq -= bus.b
    for which in range(2 if interior and bus.parent >= 0 else 0):
        force, k = press(net.bus_limits[j].limits[which], voltage_excess(net, j, which), barrier)
        work.G += -force if which else force
        work.c += k
    for k in range(bus.first_inverter, bus.end_inverter):
        setting = net.settings[k]
        respond(
            net.inverters[k], setting, net.bounds[k].limits, state.lam, state.mu, barrier, interior
        )
        work.Dp -= setting.p + setting.step_p
        work.Dq -= setting.q + setting.step_q
        work.App += setting.pp
        work.Apq += setting.pq
        work.Aqq += setting.qq


class _Branch(NamedTuple):
    """A branch's equations, linearised."""

    ell: Lanes
    lp: Lanes  # derivatives of ℓ
    lq: Lanes
    lu: Lanes
    ep: Lanes  # and of v
    eq: Lanes
    eu: Lanes
    kappa: Lanes
    bend: Lanes  # the weight of ℓ's curvature, over u
    Npp: Lanes  # N turns what the subtree draws into flow at the sending end
    Npq: Lanes
    Nqp: Lanes
    Nqq: Lanes


@inline
def _linearise(net: Net, j: int, interior: bool) -> _Branch:
    bus, state, work = net.buses[j], net.states[j], net.works[j]
    P, Q, per_u, zz = state.P, state.Q, work.per_u, bus.r**2 + bus.x**2
    ell = (P * P + Q * Q) * per_u
    lp, lq, lu = 2 * P * per_u, 2 * Q * per_u, -ell * per_u
    ep, eq, eu = zz * lp - 2 * bus.R, zz * lq - 2 * bus.X, 1.0 + zz * lu
    kappa = bus.r * (state.lam + net.loss) + bus.x * state.mu
    bend = kappa + zz * state.worth
    for which in range(2, limit_count(bus) if interior else 0):
        bend += net.ratings[bus.rated].ends[which - 2].ell * net.bus_limits[j].limits[which].force
    Epp, Epq = 1.0 - bus.r * lp - work.bp * ep, -bus.r * lq - work.bp * eq
    Eqp, Eqq = -bus.x * lp - work.bq * ep, 1.0 - bus.x * lq - work.bq * eq
    det = 1.0 / (Epp * Eqq - Epq * Eqp)
    N = Eqq * det, -Epq * det, -Eqp * det, Epp * det
    return _Branch(ell, lp, lq, lu, ep, eq, eu, kappa, maximum(bend, 0.0) * per_u, *N)


@inline
def _eliminate(net: Net, j: int, barrier: Lanes, interior: bool) -> None:
    """Fold a subtree and its branch into the parent's sums."""
    bus, state, work = net.buses[j], net.states[j], net.works[j]
    above, above_work = net.states[bus.parent], net.works[bus.parent]
    work.per_u = 1.0 / (bus.ratio2 * above.v)
    P, Q = state.P, state.Q
    ell, lp, lq, lu, ep, eq, eu, kappa, bend, Npp, Npq, Nqp, Nqq = _linearise(net, j, interior)

    # Gradient h and Hessian H of the Lagrangian in (P, Q, u).
    hp = above.lam - state.lam + kappa * lp + work.G * ep
    hq = above.mu - state.mu + kappa * lq + work.G * eq
    hu = kappa * lu + work.G * eu
    cp, cq = work.c * ep, work.c * eq
    Hpp, Hpq, Hqq, Hpu, Hqu, Huu = cp * ep, cp * eq, cq * eq, cp * eu, cq * eu, work.c * eu * eu
    for which in range(2, limit_count(bus) if interior else 0):
        end, limit = net.ratings[bus.rated].ends[which - 2], net.bus_limits[j].limits[which]
        value, ap, aq, au = loading(end, state, bus.ratio2 * above.v)
        force, k = press(limit, value - 1.0, barrier)
        hp, hq, hu = hp + force * ap, hq + force * aq, hu + force * au
        Hpp, Hpq, Hqq = Hpp + k * ap * ap, Hpq + k * ap * aq, Hqq + k * aq * aq
        Hpu, Hqu, Huu = Hpu + k * ap * au, Hqu + k * aq * au, Huu + k * au * au
    Hpp, Hqq = Hpp + 2 * bend, Hqq + 2 * bend
    Hpu, Hqu, Huu = Hpu - bend * lp, Hqu - bend * lq, Huu - 2 * bend * lu

    # The flow at the sending end changes by f0 + fu·du - Af·(price there).
    short_p, short_q = work.Dp + bus.r * ell - P, work.Dq + bus.x * ell - Q
    by_u_p, by_u_q = bus.r * lu + work.bp * eu, bus.x * lu + work.bq * eu
    f0p, f0q = Npp * short_p + Npq * short_q, Nqp * short_p + Nqq * short_q
    fup, fuq = Npp * by_u_p + Npq * by_u_q, Nqp * by_u_p + Nqq * by_u_q
    NApp, NApq = Npp * work.App + Npq * work.Apq, Npp * work.Apq + Npq * work.Aqq
    NAqp, NAqq = Nqp * work.App + Nqq * work.Apq, Nqp * work.Apq + Nqq * work.Aqq
    Afpp, Afpq, Afqq = NApp * Npp + NApq * Npq, NApp * Nqp + NApq * Nqq, NAqp * Nqp + NAqq * Nqq

    # M = (1 + Af·H)⁻¹ shares a change between the subtree's response and the branch's curvature.
    Kpp, Kpq = 1.0 + Afpp * Hpp + Afpq * Hpq, Afpp * Hpq + Afpq * Hqq
    Kqp, Kqq = Afpq * Hpp + Afqq * Hpq, 1.0 + Afpq * Hpq + Afqq * Hqq
    det = 1.0 / (Kpp * Kqq - Kpq * Kqp)
    Mpp, Mpq, Mqp, Mqq = Kqq * det, -Kpq * det, -Kqp * det, Kpp * det
    Aspp, Aspq, Asqq = Mpp * Afpp + Mpq * Afpq, Mpp * Afpq + Mpq * Afqq, Mqp * Afpq + Mqq * Afqq
    s0p = Mpp * f0p + Mpq * f0q - Aspp * hp - Aspq * hq
    s0q = Mqp * f0p + Mqq * f0q - Aspq * hp - Asqq * hq
    sup = Mpp * fup + Mpq * fuq - Aspp * Hpu - Aspq * Hqu
    suq = Mqp * fup + Mqq * fuq - Aspq * Hpu - Asqq * Hqu
    t0p, t0q = hp + Hpp * s0p + Hpq * s0q, hq + Hpq * s0p + Hqq * s0q  # the price after the branch
    tup, tuq = Hpu + Hpp * sup + Hpq * suq, Hqu + Hpq * sup + Hqq * suq

    work.s0p, work.s0q, work.sup, work.suq = s0p, s0q, sup, suq
    work.Aspp, work.Aspq, work.Asqq = Aspp, Aspq, Asqq

    above_work.Dp += P + s0p
    above_work.Dq += Q + s0q
    above_work.App += Aspp
    above_work.Apq += Aspq
    above_work.Aqq += Asqq
    above_work.bp += bus.ratio2 * sup
    above_work.bq += bus.ratio2 * suq
    above_work.G += bus.ratio2 * (hu + Hpu * s0p + Hqu * s0q + fup * t0p + fuq * t0q)
    above_work.c += bus.ratio2**2 * (Huu + Hpu * sup + Hqu * suq + fup * tup + fuq * tuq)


@inline
def _substitute(net: Net, j: int, barrier: Lanes, interior: bool) -> Lanes:
    """Find a branch's step from its parent's. Returns the worst result of `aim`."""
    bus, state, work = net.buses[j], net.states[j], net.works[j]
    above, worst = net.works[bus.parent], spread(0.0)
    _, lp, lq, _, ep, eq, eu, kappa, bend, Npp, Npq, Nqp, Nqq = _linearise(net, j, interior)
    du = bus.ratio2 * above.dv
    dP = work.s0p + work.sup * du - work.Aspp * above.dlam - work.Aspq * above.dmu
    dQ = work.s0q + work.suq * du - work.Aspq * above.dlam - work.Asqq * above.dmu
    dv = ep * dP + eq * dQ + eu * du
    worth = work.G + work.c * dv
    # t is the price after the branch. Ratings add their new forces to it.
    lam, mu = net.states[bus.parent].lam, net.states[bus.parent].mu
    if interior:  # or else the parent has taken its step
        lam, mu = lam + above.dlam, mu + above.dmu
    tp = lam - state.lam + kappa * lp + worth * ep + bend * (2 * dP - lp * du)
    tq = mu - state.mu + kappa * lq + worth * eq + bend * (2 * dQ - lq * du)
    for which in range(limit_count(bus) if interior else 0):
        limit, ap, aq = net.bus_limits[j].limits[which], spread(0.0), spread(0.0)
        if which < 2:
            value, change = voltage_excess(net, j, which), -dv if which else dv
        else:
            u = bus.ratio2 * net.states[bus.parent].v
            value, ap, aq, au = loading(net.ratings[bus.rated].ends[which - 2], state, u)
            value, change = value - 1.0, ap * dP + aq * dQ + au * du
        worst = maximum(worst, aim(limit, value, change, barrier))
        force = limit.force + limit.force_step
        tp, tq = tp + force * ap, tq + force * aq
    dlam, dmu = Npp * tp + Nqp * tq, Npq * tp + Nqq * tq
    work.dP, work.dQ, work.dlam, work.dmu, work.dv = dP, dQ, dlam, dmu, dv
    work.worth = worth + work.bp * dlam + work.bq * dmu
    return worst


@inline
def _price_root(net: Net, j: int, barrier: Lanes, interior: bool) -> Lanes:
    state, work, source = net.states[j], net.works[j], net.sources[net.buses[j].island]
    if interior:
        dlam, worst = aim_source(source, work.Dp, work.App, state.lam, barrier)
    else:
        dlam, worst = clear_market(source, work.Dp, work.App, state.lam), spread(0.0)
    work.dP, work.dQ = source.imported_step, work.Dq - work.Apq * dlam - state.Q
    work.dlam, work.dmu, work.dv, work.worth = dlam, 0.0, 0.0, 0.0
    return worst


@routine
def sweep_to_root(net: Net, barrier: Lanes, interior: bool) -> None:
    for j in range(net.buses_count - 1, -1, -1):
        bus = net.buses[j]
        if bus.last_child < 0:
            _clear_sums(net.works[j])
        _add_bus(net, j, barrier, interior)
        if bus.parent >= 0:
            if net.buses[bus.parent].last_child == j:
                _clear_sums(net.works[bus.parent])
            _eliminate(net, j, barrier, interior)


@inline
def find_step(net: Net, j: int, barrier: Lanes, interior: bool) -> Lanes:
    """Of a bus and its inverters. Without limits, the parent has taken its step already."""
    bus, work = net.buses[j], net.works[j]
    if bus.parent >= 0:
        worst = _substitute(net, j, barrier, interior)
    else:
        worst = _price_root(net, j, barrier, interior)
    for k in range(bus.first_inverter, bus.end_inverter):
        device = net.inverters[k], net.settings[k], net.bounds[k].limits
        worst = maximum(worst, aim_inverter(*device, work.dlam, work.dmu, barrier, interior))
    return worst


@routine
def direction(net: Net, barrier: Lanes, following: float) -> Lanes:
    """Along the central path."""
    sweep_to_root(net, barrier, True)
    worst = spread(0.0)
    for j in range(net.buses_count):
        worst = maximum(worst, find_step(net, j, barrier, True))
    return worst
