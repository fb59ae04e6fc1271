"""Close the loops of a network that is solved as a tree.

Each loop is cut at a bus, which the tree then holds twice. A *tie* joins the two again: their
voltages and their prices must be equal, Eᵀw = 0. Its unknowns u are the multiplier of that voltage
equation and the current through the tie, and they add E·u to the buses' g. If the tree responds
with dw = W·g, a Newton step needs only the small dense system

    EᵀW E · du = −Eᵀ(w + dw)

where dw is the tree's step with u unchanged. Only the buses above the ties take part.
"""

from typing import Any

from mpopf.kernels.ddp.hessian import low_rank_term
from mpopf.kernels.multiphase.branch import (
    M0,
    TRIAL,
    from_parent,
    invert,
    pass_down,
    pass_up,
    rating_work,
    to_parent,
)
from mpopf.kernels.multiphase.net import (
    Net,
    column_times,
    dot,
    row_times,
    state_of,
    work_of,
)
from mpopf.kernels.multiphase.root import root_response, solve_root
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import Lanes
from mpopf.kernels.runtime.records import Record, Rows, cells, skip


def trial_cells(nodes: int, unknowns: int) -> int:
    """A worker's room: two vectors and the matrix of the ties, then g and dw by bus."""
    return unknowns * (unknowns + 2) + 8 * nodes if unknowns else 0


@inline
def _trial(net: Net, bus: Record) -> tuple[Rows, Rows]:
    """The bus's g and dw in a pass that only tries out a vector."""
    g = skip(net.trials, net.tie_unknowns * (net.tie_unknowns + 2) + 8 * bus.first_node)
    return g, skip(g, 2 * bus.n)


@inline
def add_ties(net: Net, bus: Record, u: Rows, g: Rows) -> None:
    """Add the bus's part of E·u."""
    for place in range(bus.first_tie, bus.end_tie):
        tie = net.ties[place]
        for half in range(2):
            for i in range(bus.n):
                own = skip(u, tie.first + half * tie.n)
                g[half * bus.n + i] += column_times(tie.map, i, own, tie.n)


@inline
def _add_mismatch(net: Net, bus: Record, w: Rows, mismatch: Rows) -> None:
    """Add the bus's part of Eᵀw. Prices come first, which puts impedances on the diagonal."""
    for place in range(bus.first_tie, bus.end_tie):
        tie = net.ties[place]
        for half in range(2):
            for i in range(tie.n):
                own = row_times(tie.map, i, skip(w, half * bus.n), bus.n)
                mismatch[tie.first + (1 - half) * tie.n + i] += own


@routine
def _pass_up(net: Net, u: Rows, buses: Rows, count: int, interior: bool, only: int) -> None:
    """Try out E·u with the parents at rest. If `only` is an unknown, all others of u are zero."""
    for place in range(count):
        bus = net.buses[buses[place]]
        for i in range(4 * bus.n):
            _trial(net, bus)[0][i] = 0.0
        for i in range(bus.first_rating, bus.end_rating):
            rating_work(net, i).numbers[TRIAL] = 0.0
    one = other = -1  # the next buses on the two paths from that unknown's tie
    for place in range(count - 1, -1, -1):
        j = buses[place]
        bus = net.buses[j]
        for end in range(bus.first_tie, bus.end_tie):
            if 0 <= only - net.ties[end].first < 2 * net.ties[end].n:
                one, other = (j, other) if one < 0 else (one, j)
        if only >= 0 and j != one and j != other:
            continue
        one, other = bus.parent if j == one else one, bus.parent if j == other else other
        (g, dw), rated = _trial(net, bus), interior and bus.end_rating > bus.first_rating
        add_ties(net, bus, u, g)
        if bus.parent >= 0:
            above = net.buses[bus.parent]
            pass_up(net, bus, g, dw, net.scratch, rated, False, TRIAL)
            to_parent(net, bus, above, net.scratch, 1, _trial(net, above)[0], 1)


@inline
def _pass_down(net: Net, bus: Record, interior: bool, slot: int) -> None:
    above, rated = net.buses[bus.parent], interior and bus.end_rating > bus.first_rating
    from_parent(net, bus, above, _trial(net, above)[1], net.scratch)
    pass_down(net, bus, net.scratch, _trial(net, bus)[1], rated, False, slot)


@routine
def _column(net: Net, unknown: int, buses: Rows, count: int, interior: bool) -> None:
    """Leave W·E times a unit of this unknown in the trial dw of these buses."""
    unit = net.trials
    for i in range(net.tie_unknowns):
        unit[i] = 1.0 if i == unknown else 0.0
    _pass_up(net, unit, buses, count, interior, unknown)
    for place in range(count):
        bus = net.buses[buses[place]]
        if bus.parent < 0:
            g, dw = _trial(net, bus)
            root_response(net, bus, g, dw, interior)
        else:
            _pass_down(net, bus, interior, TRIAL)


@inline
def _inverse(net: Net) -> Rows:
    """Of EᵀW E, transposed. The unknowns' step lies before it."""
    return skip(net.tie_works, net.tie_unknowns)


@routine
def factor_loops(net: Net, interior: bool) -> None:
    size = net.tie_unknowns
    matrix = skip(net.trials, 2 * size)
    for unknown in range(size):
        _column(net, unknown, net.on_loops, net.on_loops_count, interior)
        column = skip(matrix, size * unknown)
        for i in range(size):
            column[i] = 0.0
        for place in range(net.on_loops_count):
            bus = net.buses[net.on_loops[place]]
            _add_mismatch(net, bus, _trial(net, bus)[1], column)
    invert(size, matrix, _inverse(net))


@inline
def _solve(net: Net, mismatch: Rows, du: Rows) -> None:
    size = net.tie_unknowns
    for i in range(size):
        du[i] = 0.0
    for k in range(size):
        for i in range(size):
            du[i] -= _inverse(net)[size * k + i] * mismatch[k]


@routine
def solve_loops(net: Net, interior: bool, first: bool) -> None:
    """Between the sweep to the roots and the sweep back: find du, and add its effect."""
    size = net.tie_unknowns
    du, mismatch = net.trials, skip(net.trials, size)
    for i in range(size):
        mismatch[i] = 0.0
    for place in range(net.on_loops_count):
        bus = net.buses[net.on_loops[place]]
        dw = _trial(net, bus)[1]
        if bus.parent < 0:
            solve_root(net, bus, dw, interior, first, False)
        else:
            for i in range(2 * bus.n):
                dw[i] = work_of(net, bus).dw[i]
            _pass_down(net, bus, interior, M0)
        _add_mismatch(net, bus, dw, mismatch)
        if first:
            _add_mismatch(net, bus, state_of(net, bus), mismatch)
    _solve(net, mismatch, du)
    for i in range(size):
        net.tie_works[i] = du[i] if first else net.tie_works[i] + du[i]
    _pass_up(net, du, net.on_loops, net.on_loops_count, interior, -1)
    for place in range(net.on_loops_count):
        bus = net.buses[net.on_loops[place]]
        (g, dw), work = _trial(net, bus), work_of(net, bus)
        for i in range(2 * bus.n):
            work.g[i], work.dw[i] = work.g[i] + g[i], work.dw[i] + dw[i]
        for i in range(bus.first_rating, bus.end_rating if interior else 0):
            rating_work(net, i).numbers[M0] += rating_work(net, i).numbers[TRIAL]


@routine
def advance_loops(net: Net, primal: Lanes, dual: Lanes) -> None:
    for place in range(net.on_loops_count):
        bus = net.buses[net.on_loops[place]]
        for end in range(bus.first_tie, bus.end_tie):
            tie = net.ties[end]
            for i in range(2 * tie.n if tie.moves else 0):
                length = dual if i < tie.n else primal
                net.tie_states[tie.first + i] += length * net.tie_works[tie.first + i]


@routine
def close_loops(net: Net, hessian: Any, batteries: int, block: int) -> None:
    """Write the term −C·(EᵀW E)⁻¹·Cᵀ of DDP's Hessian, where C is the batteries' part of W·E."""
    size, forms = net.tie_unknowns, cells(hessian.forms, block)
    for unknown in range(size if batteries else 0):
        _column(net, unknown, net.to_batteries, net.to_batteries_count, True)
        left = low_rank_term(hessian, block, unknown)[0]
        for place in range(net.to_batteries_count):
            bus = net.buses[net.to_batteries[place]]
            for k in range(bus.first_inverter, bus.end_inverter):
                j = net.inverters[k].row
                if j < batteries:
                    left[j] = dot(skip(forms, hessian.stride * j), _trial(net, bus)[1], 2 * bus.n)
    du, mismatch = net.trials, skip(net.trials, size)
    for j in range(batteries if size else 0):
        for place in range(net.on_loops_count):  # W is symmetric, so this is EᵀW of the battery
            bus = net.buses[net.on_loops[place]]
            for end in range(bus.first_tie, bus.end_tie):
                first, n = net.ties[end].first, net.ties[end].n
                for i in range(2 * n if net.ties[end].moves else 0):
                    mismatch[first + (i + n) % (2 * n)] = low_rank_term(hessian, block, first + i)[
                        0
                    ][j]
        _solve(net, mismatch, du)
        for unknown in range(size):
            low_rank_term(hessian, block, unknown)[1][j] = du[unknown]
