"""The root of an island, where its source's prices meet the island's response."""

from mpopf.kernels.ipm.source import (
    Response,
    clear_market,
    market_prices,
    price_response,
    solve_source,
    source_step,
)
from mpopf.kernels.multiphase.net import (
    Net,
    column_times,
    dot,
    matrices_of,
    point_of,
    row_times,
    state_of,
    work_of,
)
from mpopf.kernels.pairs import Pair
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import spread
from mpopf.kernels.runtime.records import Record, Rows, skip


@routine
def _import_gradients(net: Net, root: Record) -> Pair:
    """Write to the scratch the gradients of the import's P, then Q, in the root's current.

    Returns what the source's own impedance loses of each.
    """
    n, j, by_p, by_q = root.n, root.number, net.scratch, skip(net.scratch, root.n)
    lost_p = lost_q = spread(0.0)
    for i in range(n):
        by_p[i] = point_of(net, root)[i]
    metered = j + 1 < net.buses_count and net.buses[j + 1].metered
    current = skip(state_of(net, net.buses[j + metered]), 2 * n)
    z, turned = matrices_of(net, net.buses[j + metered]).z, skip(net.scratch, 2 * n)
    for i in range(n if metered else 0):
        by_p[i] -= row_times(z, net.wide, i, current, n)
    for i in range(0, n, 2):  # Q = (−j·V)·I
        by_q[i], by_q[i + 1] = by_p[i + 1], -by_p[i]
        turned[i], turned[i + 1] = -current[i + 1], current[i]
    for i in range(n if metered else 0):
        by_p[i] -= column_times(z, net.wide, i, current, n)
        by_q[i] -= column_times(z, net.wide, i, turned, n)
        lost_p += current[i] * row_times(z, net.wide, i, current, n)
        lost_q += turned[i] * row_times(z, net.wide, i, current, n)
    return lost_p, lost_q


@routine
def price_roots(net: Net) -> None:
    """Set the price of each root's current from those of its source's power."""
    for island in range(net.sources_count):
        source = net.sources[island]
        root = net.buses[source.bus]
        n, y = root.n, skip(state_of(net, root), root.n)
        _import_gradients(net, root)
        for i in range(n):
            y[i] = (source.price + net.loss) * net.scratch[i] + source.var_price * net.scratch[
                n + i
            ]


@routine
def _demand(net: Net, root: Record, g: Rows, first: bool) -> tuple[Pair, Response]:
    """The import that the currents in `g` stand for, and how it falls with the prices."""
    lost_p, lost_q = _import_gradients(net, root)
    n, S, by_p, by_q = root.n, work_of(net, root).S, net.scratch, skip(net.scratch, root.n)
    pp = pq = qq = spread(0.0)
    for i in range(n):
        row = skip(S, 2 * n * (n + i) + n)
        pp, pq = pp - by_p[i] * dot(row, by_p, n), pq - by_p[i] * dot(row, by_q, n)
        qq -= by_q[i] * dot(row, by_q, n)
    p, q = dot(by_p, skip(g, n), n), dot(by_q, skip(g, n), n)
    return (p + lost_p, q + lost_q) if first else (p, q), (pp, pq, qq)


@inline
def _write_step(net: Net, root: Record, change: Pair, dw: Rows) -> None:
    n = root.n
    for i in range(n):
        dw[i], dw[n + i] = 0.0, change[0] * net.scratch[i] + change[1] * net.scratch[n + i]


@routine
def solve_root(net: Net, root: Record, dw: Rows, interior: bool, first: bool, final: bool) -> None:
    """Write the root's step. Unless it is `final`, the source is left as it is."""
    (demand, response), island = _demand(net, root, work_of(net, root).g, first), root.island
    if interior and final:
        change = solve_source(net, island, demand, response, first)
    elif interior:
        change = source_step(net, island, demand, response, first)[0]
    elif final:
        change = clear_market(net.sources[island], demand, response)
    else:
        change = market_prices(net.sources[island], demand, response)
    _write_step(net, root, change, dw)


@routine
def root_response(net: Net, root: Record, g: Rows, dw: Rows, interior: bool) -> None:
    """Write what a further `g` adds to the root's step. Without limits, the prices stay."""
    demand, response = _demand(net, root, g, False)
    change = spread(0.0), spread(0.0)
    if interior:
        change = price_response(net, root.island, demand, response)
    _write_step(net, root, change, dw)
