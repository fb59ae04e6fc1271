"""Each battery on its own along time: a tridiagonal system in its states of charge.

With a curvature A_t in x_t = a·e_{t−1} − e_t and W_t in e_t, this is the Riccati recursion of
`riccati.py` in scalars. Arrays are contiguous, [periods, padded batteries], and lanes hold
batteries.
"""

from typing import NamedTuple

from mpopf.kernels.runtime.jit import In, Out, routine
from mpopf.kernels.runtime.lanes import LANES, spread
from mpopf.kernels.runtime.records import cells


class Chains(NamedTuple):
    """The factors, and the inverse between the x of two periods s > t.

    That is `coupling[t]`, times `kept` of each period between, times `released[s]`.
    """

    retention: In  # a, in one row
    kept: Out  # the share of a change of e_{t−1} that is left in e_t
    released: Out  # and that which goes into x_t
    compliance: Out  # of e_t, at a fixed e_{t−1}
    diagonal: Out  # of the inverse in x
    coupling: Out


@routine
def factor_chains(chains: Chains, x_curvature: In, e_curvature: In) -> None:
    periods, vectors = x_curvature.shape[0], x_curvature.shape[1] // LANES
    for j in range(vectors):
        retention = cells(chains.retention, 0)[j]
        value = spread(0.0)  # the curvature of all that follows, then of all that went before
        for t in range(periods - 1, -1, -1):
            own, value = cells(x_curvature, t)[j], value + cells(e_curvature, t)[j]
            cells(chains.compliance, t)[j] = compliance = 1.0 / (own + value)
            cells(chains.kept, t)[j] = retention * own * compliance
            cells(chains.released, t)[j] = retention * value * compliance
            cells(chains.diagonal, t)[j] = 1.0 / value
            value *= retention * retention * own * compliance
        earlier = spread(0.0)  # as a compliance
        for t in range(periods):
            own, later = 1.0 / cells(x_curvature, t)[j], cells(chains.diagonal, t)[j]
            share = own / (earlier + own + later)
            cells(chains.diagonal, t)[j] = share * (earlier + later)
            cells(chains.coupling, t)[j] = -share * later
            earlier = (earlier + own) / (1.0 + (earlier + own) * cells(e_curvature, t)[j])
            earlier *= retention * retention


@routine
def solve_chains(chains: Chains, right: In, e: Out) -> None:
    """`e` has a first row of zeros, for the initial state of charge."""
    periods, vectors = right.shape[0], right.shape[1] // LANES
    for t in range(periods - 1, -1, -1):
        own, given = cells(e, t + 1), cells(right, t)
        if t == periods - 1:
            for j in range(vectors):
                own[j] = given[j]
        else:
            kept, later = cells(chains.kept, t + 1), cells(e, t + 2)
            for j in range(vectors):
                own[j] = given[j] + kept[j] * later[j]
    for t in range(periods):
        own, before = cells(e, t + 1), cells(e, t)
        kept, compliance = cells(chains.kept, t), cells(chains.compliance, t)
        for j in range(vectors):
            own[j] = kept[j] * before[j] + compliance[j] * own[j]
