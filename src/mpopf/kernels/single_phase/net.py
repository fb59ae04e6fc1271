"""A single-phase feeder as the solvers hold it, for eight periods."""

from typing import NamedTuple

from mpopf.kernels.runtime.jit import In, Out, inline
from mpopf.kernels.runtime.lanes import LANES, Lanes, every, spread
from mpopf.kernels.runtime.records import Record, Rows, load, record, rows

_RANGES = (f"{end}_{kind}" for kind in ("inverter", "rating") for end in ("first", "end"))
# A bus and the branch above it. R + jX drops the voltage; r + jx loses power; g + jb is the shunt.
# `upper` and `lower` are the places of its voltage limits, or −1. If a tap or a capacitor changes
# its coefficients from period to period, `varying` is their place among the `lines`, and else −1.
BUS = record(
    last_child=int,  # −1 at a leaf
    **dict.fromkeys(
        ("parent", "island", "band", "upper", "lower", "varying", "lossy", *_RANGES), int
    ),
    **dict.fromkeys(("ratio2", "R", "X", "r", "x", "g", "b", "lost_g", "weight"), float),
)
# The squared loading at one end of a branch, as coefficients, and the place of its limit.
RATING = record(u=float, ell=float, P=float, Q=float, limit=int, varying=int)
LINE, LINE_END = record("ratio2 R X r x g b lost_g"), record("u ell P Q")
# lam and mu price P and Q at the bus; `nu` is the marginal cost of its squared voltage v.
STATE = record("P Q v lam mu nu demand_p demand_q")
STEP = record("P Q lam mu nu")
# A subtree draws D − A·d(lam, mu) + b·dv, and its nu is G + b·d(lam, mu) + c·dv. Elimination puts
# the branch's own s0, su, A, m0 and k in their place, and the way back the changes that it finds.
# On a large feeder the time goes into fetching these, so what is quick to compute is not kept.
# Once solved, `concavity.py` uses the room for ranges.
WORK = record(
    "Dp/s0p/dlam Dq/s0q/dmu G/m0/dv sup/p_low suq/p_high App/q_low Apq/q_high Aqq/ell_high "
    "bp/v_low bq/v_high c/k per_u"
)
RATING_WORK = record("wp wq r k m0")


class Records(NamedTuple):
    """The arrays behind `Net`."""

    buses: In
    ratings: In
    inverters: In
    scales: In
    states: In  # these have a row for each block of periods
    lines: In
    line_ends: In
    bands: In
    settings: In
    sources: In
    limits: In
    screens: Out
    works: In  # and these for each set of factors that is kept
    rating_works: In
    steps: In
    responses: In
    loss: In  # the weight of the losses, then that of the voltage deviation
    elastic_count: int


class Net(NamedTuple):
    """One block of periods."""

    buses_count: int
    inverters_count: int
    sources_count: int
    limits_count: int
    elastic_count: int
    buses: Rows
    ratings: Rows
    inverters: Rows
    scales: Rows
    states: Rows
    lines: Rows
    line_ends: Rows
    bands: Rows
    settings: Rows
    sources: Rows
    limits: Rows
    screens: Rows
    works: Rows
    rating_works: Rows
    steps: Rows
    responses: Rows
    loss: Lanes
    deviation: Lanes
    deviates: bool


@inline
def net_of(records: Records, block: int, factors: int, worker: int) -> Net:
    return Net(
        len(records.buses),
        len(records.inverters),
        records.sources.shape[1],
        len(records.scales),
        records.elastic_count,
        rows(records.buses, 0),
        rows(records.ratings, 0),
        rows(records.inverters, 0),
        rows(records.scales, 0),
        rows(records.states, block),
        rows(records.lines, block),
        rows(records.line_ends, block),
        rows(records.bands, block),
        rows(records.settings, block),
        rows(records.sources, block),
        rows(records.limits, block),
        rows(records.screens, block),
        rows(records.works, factors),
        rows(records.rating_works, factors),
        rows(records.steps, factors),
        rows(records.responses, factors),
        load(records.loss, 0, LANES * block),
        load(records.loss, 1, LANES * block),
        not every(load(records.loss, 1, LANES * block) <= 0.0),
    )


class Line(NamedTuple):
    ratio2: Lanes
    R: Lanes
    X: Lanes
    r: Lanes
    x: Lanes
    g: Lanes
    b: Lanes
    lost_g: Lanes


class LineEnd(NamedTuple):
    u: Lanes
    ell: Lanes
    P: Lanes
    Q: Lanes


@inline
def line_of(net: Net, j: int) -> Line:
    """The coefficients of bus j and its branch, in this block's periods."""
    bus, one = net.buses[j], spread(1.0)
    if bus.varying >= 0:
        own = net.lines[bus.varying]
        return Line(own.ratio2, own.R, own.X, own.r, own.x, own.g, own.b, own.lost_g)
    impedances = one * bus.R, one * bus.X, one * bus.r, one * bus.x
    return Line(one * bus.ratio2, *impedances, one * bus.g, one * bus.b, one * bus.lost_g)


@inline
def end_of(net: Net, i: int) -> LineEnd:
    rating = net.ratings[i]
    if rating.varying >= 0:
        own = net.line_ends[rating.varying]
        return LineEnd(own.u, own.ell, own.P, own.Q)
    return LineEnd(spread(rating.u), spread(rating.ell), spread(rating.P), spread(rating.Q))


@inline
def inverter_prices(net: Net, k: int, lam: Lanes, mu: Lanes) -> tuple[Lanes, Lanes]:
    """Of its p and q, from those of the bus."""
    return lam + net.inverters[k].var_per_p * mu, mu


@inline
def loading(end: LineEnd, state: Record, u: Lanes) -> Lanes:
    """Squared, at one end of a branch."""
    ell = (state.P * state.P + state.Q * state.Q) / u
    return end.u * u + end.ell * ell + end.P * state.P + end.Q * state.Q
