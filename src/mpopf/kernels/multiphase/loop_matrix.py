"""The dense matrices of the loops: EᵀW E of `loops.py`, and their term in DDP's Hessian.

Each needs W·E, which is one solve of the tree for every unknown of the ties. So the branches
that take part are first written out as small matrices. If g enters at a bus or below it,

    dw = own·g + transfer·dw_parent          and the parent's g gains transferᵀ·g

The unknowns are then taken in groups of four, which is how many a tie has for each phase.
"""

from typing import Any

from mpopf.kernels.ddp.hessian import low_rank_term
from mpopf.kernels.multiphase.dense import GROUP, add_product, clear, factor_lu, solve_lu
from mpopf.kernels.multiphase.net import WIDE, Net
from mpopf.kernels.multiphase.response import respond_to
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import spread
from mpopf.kernels.runtime.records import Record, Rows, cells, skip


@inline
def _room_of(net: Net, place: Record) -> tuple[Rows, Rows, Rows]:
    """Of a loop bus: its columns of W·E, its `own` transposed, and its `transfer`."""
    own = skip(net.transfers, place.first_cell)
    return skip(net.trials, GROUP * place.first_row), own, skip(own, place.stride * place.width)


@inline
def factors_of(net: Net) -> tuple[Rows, Rows]:
    """Of EᵀW E: the matrix and its pivots. The unknowns' step lies before them."""
    return skip(net.tie_works, 2 * net.tie_unknowns), skip(net.tie_works, net.tie_unknowns)


@routine
def _write_branches(net: Net, first: int, end: int, interior: bool) -> None:
    for number in range(first, end):
        place = net.loop_buses[number]
        _, own, transfer = _room_of(net, place)
        clear(transfer, place.stride * place.width)
        for i in range(place.width):
            transfer[place.stride * i + i] = 1.0
        respond_to(net, place.bus, place.width, place.stride, transfer, own, interior)


@inline
def _rise_from(net: Net, tie: Record, unknown: int) -> None:
    """Add the response to this end's part of E, with the parents at rest."""
    g, carried, number = net.scratch, skip(net.scratch, 2 * WIDE * GROUP), tie.place
    n = net.loop_buses[number].width // 2
    clear(g, 2 * n * GROUP)
    for column in range(GROUP):
        half, row = divmod(unknown + column - tie.first, tie.n)
        for i in range(n):
            g[GROUP * (half * n + i) + column] = tie.map[WIDE * row + i]
    while number >= 0:
        place = net.loop_buses[number]
        (columns, own, transfer), steps = _room_of(net, place), (1, place.stride)
        add_product(own, (place.width, place.width), steps, g, columns)
        clear(carried, GROUP * place.width_above)
        add_product(transfer, (place.width_above, place.width), steps, g, carried)
        g, carried, number = carried, g, place.parent


@routine
def _write_columns(net: Net, unknown: int, count: int) -> None:
    """Of W·E, for the group from this unknown on, at the first so many loop buses."""
    last = net.loop_buses[count - 1]
    clear(net.trials, GROUP * (last.first_row + last.width))
    for end in range(net.ties_count):
        if 0 <= unknown - net.ties[end].first < 2 * net.ties[end].n:
            _rise_from(net, net.ties[end], unknown)
    for number in range(count):
        place = net.loop_buses[number]
        if place.parent >= 0:
            columns, _, transfer = _room_of(net, place)
            above, shape = net.loop_buses[place.parent], (place.width, place.width_above)
            add_product(transfer, shape, (place.stride, 1), _room_of(net, above)[0], columns)


@inline
def _add_mismatches(net: Net, matrix: Rows) -> None:
    """Add Eᵀ times the columns to a matrix's first ones, in the order of `loops.py`."""
    for end in range(net.ties_count):
        tie = net.ties[end]
        place = net.loop_buses[tie.place]
        columns, n = _room_of(net, place)[0], place.width // 2
        for half in range(2):
            for i in range(tie.n):
                out = skip(matrix, net.tie_unknowns * (tie.first + (1 - half) * tie.n + i))
                for k in range(n):
                    entry, given = tie.map[WIDE * i + k], skip(columns, GROUP * (half * n + k))
                    for column in range(GROUP if entry else 0):
                        out[column] += entry * given[column]


@routine
def factor_loops(net: Net, interior: bool) -> None:
    size, (matrix, pivots) = net.tie_unknowns, factors_of(net)
    _write_branches(net, 0, net.on_loops_count, interior)
    clear(matrix, size * size)
    for unknown in range(0, size, GROUP):
        _write_columns(net, unknown, net.on_loops_count)
        _add_mismatches(net, skip(matrix, unknown))
    factor_lu(size, matrix, pivots)


@routine
def close_loops(net: Net, hessian: Any, batteries: int, block: int) -> None:
    """Write the term −C·(EᵀW E)⁻¹·Cᵀ of DDP's Hessian, where C is the batteries' part of W·E.

    It follows `factor_loops` on the same worker.
    """
    if not (net.tie_unknowns and batteries):
        return
    _write_branches(net, net.on_loops_count, net.loop_buses_count, True)
    forms, row = cells(hessian.forms, block), net.scratch
    for unknown in range(0, net.tie_unknowns, GROUP):
        _write_columns(net, unknown, net.loop_buses_count)
        for number in range(net.loop_buses_count):
            place = net.loop_buses[number]
            bus, columns = net.buses[place.bus], _room_of(net, place)[0]
            for k in range(bus.first_inverter, bus.end_inverter):
                j = net.inverters[k].row
                if j < batteries:
                    clear(row, GROUP)
                    form = skip(forms, hessian.stride * j)
                    add_product(form, (1, place.width), (0, 1), columns, row)
                    for column in range(GROUP):
                        low_rank_term(hessian, block, unknown + column)[0][j] = row[column]
    for j in range(0, batteries, GROUP):
        _solve_for_batteries(net, hessian, block, j, min(GROUP, batteries - j))


@inline
def _solve_for_batteries(net: Net, hessian: Any, block: int, first: int, count: int) -> None:
    """W is symmetric, so a battery's row of C is also its mismatch at the ties."""
    size, du, (matrix, pivots) = net.tie_unknowns, net.trials, factors_of(net)
    for end in range(net.ties_count):
        tie = net.ties[end]
        for i in range(2 * tie.n if tie.moves else 0):
            left = skip(low_rank_term(hessian, block, tie.first + i)[0], first)
            own = skip(du, GROUP * (tie.first + (i + tie.n) % (2 * tie.n)))
            for column in range(GROUP):
                own[column] = -left[column] if column < count else spread(0.0)
    solve_lu(size, matrix, pivots, du)
    for unknown in range(size):
        right = skip(low_rank_term(hessian, block, unknown)[1], first)
        for column in range(count):
            right[column] = du[GROUP * unknown + column]
