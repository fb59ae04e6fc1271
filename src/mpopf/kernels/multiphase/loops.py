"""Close the loops of a network that is solved as a tree.

Each loop is cut at a bus, which the tree then holds twice. A *tie* joins the two again: their
voltages and their prices must be equal, Eᵀw = 0. Its unknowns u are the multiplier of that voltage
equation and the current through the tie, and they add E·u to the buses' g. If the tree responds
with dw = W·g, a Newton step needs only the small dense system

    EᵀW E · du = −Eᵀ(w + dw)

where dw is the tree's step with u unchanged. Only the buses above the ties take part.
"""

from mpopf.kernels.multiphase.branch import (
    M0,
    TRIAL,
    from_parent,
    is_rated,
    pass_down,
    pass_up,
    rating_work,
    to_parent,
)
from mpopf.kernels.multiphase.dense import GROUP, clear, solve_lu
from mpopf.kernels.multiphase.loop_matrix import factors_of
from mpopf.kernels.multiphase.net import (
    WIDE,
    Net,
    column_times,
    of_one_phase,
    row_times,
    state_of,
    work_of,
)
from mpopf.kernels.multiphase.root import solve_root
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import Lanes
from mpopf.kernels.runtime.records import Record, Rows, skip


def trial_cells(nodes: int, unknowns: int) -> int:
    """A worker's room: a group of the ties' vectors, and a group of vectors by bus."""
    return GROUP * (unknowns + 4 * nodes) if unknowns else 0


@inline
def _trial(net: Net, bus: Record) -> tuple[Rows, Rows]:
    """The bus's g and dw in a pass that only tries out a vector."""
    g = skip(net.trials, GROUP * net.tie_unknowns + 8 * bus.first_node)
    return g, skip(g, 2 * bus.n)


@inline
def add_ties(net: Net, bus: Record, u: Rows, g: Rows) -> None:
    """Add the bus's part of E·u."""
    for place in range(bus.first_tie, bus.end_tie):
        tie = net.ties[place]
        for half in range(2):
            for i in range(bus.n):
                own = skip(u, tie.first + half * tie.n)
                g[half * bus.n + i] += column_times(tie.map, WIDE, i, own, tie.n)


@inline
def _add_mismatch(net: Net, bus: Record, w: Rows, mismatch: Rows) -> None:
    """Add the bus's part of Eᵀw to the first vector of a group.

    Prices come first, which puts impedances on the diagonal.
    """
    for place in range(bus.first_tie, bus.end_tie):
        tie = net.ties[place]
        for half in range(2):
            for i in range(tie.n):
                own = row_times(tie.map, WIDE, i, skip(w, half * bus.n), bus.n)
                mismatch[GROUP * (tie.first + (1 - half) * tie.n + i)] += own


@inline
def _try_step(net: Net, bus: Record, interior: bool, first: bool) -> None:
    """Write the tree's dw as a trial, without a change of u."""
    dw = _trial(net, bus)[1]
    if bus.parent < 0:
        solve_root(net, bus, dw, interior, first, False)
        return
    for i in range(2 * bus.n):
        dw[i] = work_of(net, bus).dw[i]
    above = net.buses[bus.parent]
    from_parent(net, bus, above, _trial(net, above)[1], net.scratch)
    pass_down(net, bus, net.scratch, dw, is_rated(bus, interior), False, M0)


@inline
def _add_to_sweep(net: Net, bus: Record, du: Rows, interior: bool) -> None:
    """Add what E·du would have left at this bus in the sweep to the roots."""
    (g, dw), work, rated = _trial(net, bus), work_of(net, bus), is_rated(bus, interior)
    add_ties(net, bus, du, g)
    if bus.parent >= 0:
        above = net.buses[bus.parent]
        pass_up(net, bus, g, dw, net.scratch, rated, False, TRIAL)
        to_parent(net, bus, above, net.scratch, 1, _trial(net, above)[0], 1)
        for i in range(bus.first_rating, bus.end_rating if rated else 0):
            rating_work(net, i).numbers[M0] += rating_work(net, i).numbers[TRIAL]
    for i in range(2 * bus.n):
        work.g[i], work.dw[i] = work.g[i] + g[i], work.dw[i] + dw[i]


@routine
def solve_loops(net: Net, interior: bool, first: bool) -> None:
    """Between the sweep to the roots and the sweep back: find du, and add its effect."""
    size, du, (matrix, pivots) = net.tie_unknowns, net.trials, factors_of(net)
    clear(du, GROUP * size)
    for number in range(net.on_loops_count):
        bus = net.buses[net.loop_buses[number].bus]
        if bus.n == 2:
            _try_step(net, of_one_phase(bus), interior, first)
        else:
            _try_step(net, bus, interior, first)
        _add_mismatch(net, bus, _trial(net, bus)[1], du)
        if first:
            _add_mismatch(net, bus, state_of(net, bus), du)
    solve_lu(size, matrix, pivots, du)
    for i in range(size):
        du[i] = -du[GROUP * i]
        net.tie_works[i] = du[i] if first else net.tie_works[i] + du[i]
    for number in range(net.on_loops_count):
        bus = net.buses[net.loop_buses[number].bus]
        clear(_trial(net, bus)[0], 4 * bus.n)
    for number in range(net.on_loops_count - 1, -1, -1):
        bus = net.buses[net.loop_buses[number].bus]
        if bus.n == 2:
            _add_to_sweep(net, of_one_phase(bus), du, interior)
        else:
            _add_to_sweep(net, bus, du, interior)


@routine
def advance_loops(net: Net, primal: Lanes, dual: Lanes) -> None:
    for end in range(net.ties_count):
        tie = net.ties[end]
        for i in range(2 * tie.n if tie.moves else 0):
            length = dual if i < tie.n else primal
            net.tie_states[tie.first + i] += length * net.tie_works[tie.first + i]
