"""Eliminate one branch of a single-phase feeder from Newton's equations, and substitute back.

docs/period-solver.md derives this, and names its quantities as they are named here. At the sending
end the flow changes by s0 + su·du − A·t, where u is the squared voltage and t the change of prices.
Each cost of the flow updates that response in turn: the losses, the voltage below, the ratings.
"""

from typing import NamedTuple

from mpopf.kernels.ipm.limit import take_up
from mpopf.kernels.runtime.jit import inline
from mpopf.kernels.runtime.lanes import Lanes, maximum
from mpopf.kernels.runtime.records import Record
from mpopf.kernels.single_phase.net import LineEnd, Net, end_of, line_of

Triple = tuple[Lanes, Lanes, Lanes]  # for P, Q and a squared voltage


class Branch(NamedTuple):
    """A branch's equations, linearised."""

    ell: Lanes
    l: Triple  # derivatives of ℓ  # noqa: E741
    e: Triple  # and of v
    kappa: Lanes  # the price of ℓ in the balances
    beta: Lanes  # the curvature of ℓ's cost in P and in Q
    Npp: Lanes  # N turns what the subtree draws into flow at the sending end
    Npq: Lanes
    Nqp: Lanes
    Nqq: Lanes


@inline
def marginal_cost_of_current(net: Net, j: int, interior: bool) -> Lanes:
    """Of ℓ. The relaxation is exact where this is not negative."""
    bus, state = net.buses[j], net.states[j]
    line = line_of(net, j)
    cost = (
        line.r * (state.lam + net.loss)
        + line.x * state.mu
        + (line.r * line.r + line.x * line.x) * state.nu
    )
    for i in range(bus.first_rating, bus.end_rating if interior else 0):
        cost += end_of(net, i).ell * net.limits[net.ratings[i].limit].multiplier
    return cost


@inline
def linearise(net: Net, j: int, interior: bool) -> Branch:
    state, work = net.states[j], net.works[j]
    line = line_of(net, j)
    P, Q, per_u, zz = state.P, state.Q, work.per_u, line.r * line.r + line.x * line.x
    ell = (P * P + Q * Q) * per_u
    lp, lq, lu = 2 * P * per_u, 2 * Q * per_u, -ell * per_u
    ep, eq, eu = zz * lp - 2 * line.R, zz * lq - 2 * line.X, 1.0 + zz * lu
    kappa = line.r * (state.lam + net.loss) + line.x * state.mu
    beta = 2 * maximum(marginal_cost_of_current(net, j, interior), 0.0) * per_u
    Epp, Epq = 1.0 - line.r * lp - work.bp * ep, -line.r * lq - work.bp * eq
    Eqp, Eqq = -line.x * lp - work.bq * ep, 1.0 - line.x * lq - work.bq * eq
    det = 1.0 / (Epp * Eqq - Epq * Eqp)
    N = Eqq * det, -Epq * det, -Eqp * det, Epp * det
    return Branch(ell, (lp, lq, lu), (ep, eq, eu), kappa, beta, *N)


@inline
def _times_n(branch: Branch, p: Lanes, q: Lanes) -> tuple[Lanes, Lanes]:
    return branch.Npp * p + branch.Npq * q, branch.Nqp * p + branch.Nqq * q


@inline
def _loading_gradient(end: LineEnd, branch: Branch) -> Triple:
    lp, lq, lu = branch.l
    return end.P + end.ell * lp, end.Q + end.ell * lq, end.u + end.ell * lu


@inline
def _along(a: Triple, A: Triple, su: tuple[Lanes, Lanes]) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """For a quantity with the gradient a: w = A·a, its derivative r by u, and aᵀ·w."""
    wp, wq = A[0] * a[0] + A[1] * a[1], A[1] * a[0] + A[2] * a[1]
    return wp, wq, a[2] + a[0] * su[0] + a[1] * su[1], a[0] * wp + a[1] * wq


@inline
def _voltage_terms(work: Record, branch: Branch) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return _along(branch.e, (work.App, work.Apq, work.Aqq), (work.sup, work.suq))


@inline
def eliminate(net: Net, j: int, branch: Branch, interior: bool) -> None:
    """Fold the matrices of a subtree and its branch into the parent's."""
    bus, work, beta = net.buses[j], net.works[j], branch.beta
    line = line_of(net, j)
    (lp, lq, lu), eu = branch.l, branch.e[2]
    fup, fuq = _times_n(branch, line.r * lu + work.bp * eu, line.x * lu + work.bq * eu)
    NApp, NAqp = _times_n(branch, work.App, work.Apq)
    NApq, NAqq = _times_n(branch, work.Apq, work.Aqq)
    Afpp, Afpq = _times_n(branch, NApp, NApq)
    Afqq = branch.Nqp * NAqp + branch.Nqq * NAqq

    # The losses: M = (1 + β·Af)⁻¹ shares a change between the subtree and the branch.
    det = 1.0 / ((1.0 + beta * Afpp) * (1.0 + beta * Afqq) - beta * Afpq * beta * Afpq)
    Mpp, Mpq, Mqq = (1.0 + beta * Afqq) * det, -beta * Afpq * det, (1.0 + beta * Afpp) * det
    App, Apq, Aqq = Mpp * Afpp + Mpq * Afpq, Afpq * det, Mpq * Afpq + Mqq * Afqq
    off_p, off_q = fup - 0.5 * lp, fuq - 0.5 * lq  # ℓ is linear along S ∝ u
    kept_p, kept_q = Mpp * off_p + Mpq * off_q, Mpq * off_p + Mqq * off_q
    sup, suq, c = 0.5 * lp + kept_p, 0.5 * lq + kept_q, beta * (off_p * kept_p + off_q * kept_q)
    work.App, work.Apq, work.Aqq, work.sup, work.suq = App, Apq, Aqq, sup, suq

    # The others are of rank one. Updating by them one at a time keeps their huge curvature from
    # cancelling.
    for i in range(bus.first_rating - 1, bus.end_rating if interior else bus.first_rating):
        if i < bus.first_rating:
            wp, wq, r, flexibility = _along(branch.e, (App, Apq, Aqq), (sup, suq))
            work.k = k = work.c / (1.0 + work.c * flexibility)
        else:
            a, kept = _loading_gradient(end_of(net, i), branch), net.rating_works[i]
            wp, wq, r, flexibility = _along(a, (App, Apq, Aqq), (sup, suq))
            k = net.limits[net.ratings[i].limit].curvature
            k = k / (1.0 + k * flexibility)
            kept.wp, kept.wq, kept.r, kept.k = wp, wq, r, k
        App, Apq, Aqq = App - k * wp * wp, Apq - k * wp * wq, Aqq - k * wq * wq
        sup, suq, c = sup - k * r * wp, suq - k * r * wq, c + k * r * r

    above = net.works[bus.parent]
    above.App += App
    above.Apq += Apq
    above.Aqq += Aqq
    above.bp += line.ratio2 * sup
    above.bq += line.ratio2 * suq
    above.c += line.ratio2 * line.ratio2 * c


@inline
def pass_up(net: Net, j: int, branch: Branch, g: Triple, h: Triple, interior: bool) -> Triple:
    """What the parent's (D, G) gain by g in the bus's own, and by a gradient h in (P, Q, u)."""
    bus, work, beta, e = net.buses[j], net.works[j], branch.beta, branch.e
    line = line_of(net, j)
    f0p, f0q = _times_n(branch, g[0], g[1])
    tp, tq = h[0] + beta * f0p, h[1] + beta * f0q
    s0p, s0q = f0p - work.App * tp - work.Apq * tq, f0q - work.Apq * tp - work.Aqq * tq
    G = h[2] + work.sup * tp + work.suq * tq - 0.5 * beta * (branch.l[0] * f0p + branch.l[1] * f0q)
    wp, wq, r, flexibility = _voltage_terms(work, branch)
    m0 = g[2] + work.k * (e[0] * s0p + e[1] * s0q - flexibility * g[2])
    work.s0p, work.s0q, work.m0 = s0p, s0q, m0
    s0p, s0q, G = s0p - wp * m0, s0q - wq * m0, G + r * m0
    for i in range(bus.first_rating, bus.end_rating if interior else 0):
        a, kept = _loading_gradient(end_of(net, i), branch), net.rating_works[i]
        m0 = net.limits[net.ratings[i].limit].gradient
        m0 += kept.k * (a[0] * (s0p - kept.wp * m0) + a[1] * (s0q - kept.wq * m0))
        kept.m0, s0p, s0q, G = m0, s0p - kept.wp * m0, s0q - kept.wq * m0, G + kept.r * m0
    return s0p, s0q, line.ratio2 * G


@inline
def pass_down(
    net: Net, j: int, branch: Branch, above: Triple, h: Triple, interior: bool, final: bool
) -> tuple[Triple, Triple]:
    """From the parent's change of (lam, mu, v): the bus's own, then that of (P, Q, nu).

    A pass that is not `final` leaves the ratings' multipliers alone.
    """
    bus, work, e = net.buses[j], net.works[j], branch.e
    line = line_of(net, j)
    tp, tq, du = above[0], above[1], line.ratio2 * above[2]
    for i in range(bus.end_rating - 1 if interior else -1, bus.first_rating - 1, -1):
        a, kept = _loading_gradient(end_of(net, i), branch), net.rating_works[i]
        m = kept.m0 + kept.k * (kept.r * du - kept.wp * tp - kept.wq * tq)
        tp, tq = tp + m * a[0], tq + m * a[1]
        if final:
            take_up(net.limits[net.ratings[i].limit], m)
    wp, wq, r, _ = _voltage_terms(work, branch)
    m = work.m0 + work.k * (r * du - wp * tp - wq * tq)
    tp, tq = tp + m * e[0], tq + m * e[1]
    dP = work.s0p + work.sup * du - work.App * tp - work.Apq * tq
    dQ = work.s0q + work.suq * du - work.Apq * tp - work.Aqq * tq
    tp += h[0] + branch.beta * (dP - 0.5 * branch.l[0] * du)
    tq += h[1] + branch.beta * (dQ - 0.5 * branch.l[1] * du)
    dlam, dmu = branch.Npp * tp + branch.Nqp * tq, branch.Npq * tp + branch.Nqq * tq
    dv = e[0] * dP + e[1] * dQ + e[2] * du
    return (dlam, dmu, dv), (dP, dQ, m + work.bp * dlam + work.bq * dmu)
