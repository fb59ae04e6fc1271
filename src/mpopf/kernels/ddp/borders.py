"""Products and solves of the step along time, when each battery's chain has a border.

A *vector* is [steps + borders, padded batteries], and a *table* is [periods, padded batteries].
Both are contiguous. Batteries do not touch each other here, so threads share them in stripes.
"""

from typing import NamedTuple

from mpopf.kernels.ddp.chains import Chains
from mpopf.kernels.runtime.jit import In, Out, Part, inline, kernel
from mpopf.kernels.runtime.lanes import LANES, Lanes, lane_sum, maximum, spread, where
from mpopf.kernels.runtime.records import Rows, cells, load, rows, store

NEGLIGIBLE = 1e-30  # a share that a chain keeps; smaller ones would end as slow subnormal numbers


class Layout(NamedTuple):
    """Where a period finds its step in a vector."""

    steps: In  # of each period: that of the tied batteries, and that of the others
    tied: In  # 1 or 0, in one row
    retention: In  # in one row
    stripes: In  # the first cell of each, and the end of the last
    borders: int


class Borders(NamedTuple):
    """Variables of which each battery has one, as [borders, periods, padded batteries].

    A change of one moves x and e by the first two. `felt` is the change of x that would move the
    inverter as much. The rest are its second derivatives, at fixed x and e.
    """

    x: Out
    e: Out
    felt: Out
    with_x: Out
    with_e: Out
    with_itself: Out  # summed over the periods, [borders, padded batteries]


class Curvatures(NamedTuple):
    """Tables of a battery's own second derivatives."""

    x: In  # of its store
    e: In
    felt: In  # of its inverter


@inline
def _cell(tables: In, border: int, t: int) -> Rows:
    return cells(tables[border], t)


@inline
def _of_step(layout: Layout, vector: In, step: int, j: int) -> tuple[Lanes, Lanes]:
    e = cells(vector, step)[j]
    before = cells(vector, step - 1)[j] if step else spread(0.0)
    return cells(layout.retention, 0)[j] * before - e, e


@inline
def _of_period(layout: Layout, vector: In, t: int, j: int) -> tuple[Lanes, Lanes]:
    """The changes of x and e, while the borders stay."""
    x, e = _of_step(layout, vector, layout.steps[0, t], j)
    if layout.steps[0, t] != layout.steps[1, t]:
        tied = cells(layout.tied, 0)[j] > 0.0
        own_x, own_e = _of_step(layout, vector, layout.steps[1, t], j)
        x, e = where(tied, x, own_x), where(tied, e, own_e)
    return x, e


@inline
def _add_to_step(layout: Layout, vector: Out, step: int, j: int, by_x: Lanes, by_e: Lanes) -> None:
    cells(vector, step)[j] += by_e - by_x
    if step:
        cells(vector, step - 1)[j] += cells(layout.retention, 0)[j] * by_x


@inline
def _add_period(layout: Layout, vector: Out, t: int, j: int, by_x: Lanes, by_e: Lanes) -> None:
    """The transpose of `_of_period`."""
    share = spread(1.0)
    if layout.steps[0, t] != layout.steps[1, t]:
        share = cells(layout.tied, 0)[j]
        _add_to_step(layout, vector, layout.steps[1, t], j, (1 - share) * by_x, (1 - share) * by_e)
    _add_to_step(layout, vector, layout.steps[0, t], j, share * by_x, share * by_e)


@kernel
def to_table(part: Part, layout: Layout, of_e: int, moves: In, vector: In, table: Out) -> None:
    """The change of x, or that of e, where the borders add these `moves` to it."""
    first = len(vector) - layout.borders
    for t in range(len(table)):
        for j in range(layout.stripes[part.start], layout.stripes[part.stop]):
            x, e = _of_period(layout, vector, t, j)
            total = e if of_e else x
            for border in range(layout.borders):
                total += _cell(moves, border, t)[j] * cells(vector, first + border)[j]
            cells(table, t)[j] = total


@kernel
def add_table(part: Part, layout: Layout, of_e: int, moves: In, table: In, vector: Out) -> None:
    """Add the transpose of `to_table`."""
    first, zero = len(vector) - layout.borders, spread(0.0)
    for t in range(len(table)):
        for j in range(layout.stripes[part.start], layout.stripes[part.stop]):
            by = cells(table, t)[j]
            _add_period(layout, vector, t, j, zero if of_e else by, by if of_e else zero)
            for border in range(layout.borders):
                cells(vector, first + border)[j] += _cell(moves, border, t)[j] * by


@kernel
def hessian_times(
    part: Part,
    layout: Layout,
    borders: Borders,
    own: Curvatures,
    networks: In,
    vector: In,
    product: Out,
) -> None:
    """`networks` is the table of their Hessians' products with what they feel of the vector."""
    first, start, stop = (
        len(vector) - layout.borders,
        layout.stripes[part.start],
        layout.stripes[part.stop],
    )
    for row in range(len(product)):
        for j in range(start, stop):
            cells(product, row)[j] = 0.0
    for t in range(len(networks)):
        for j in range(start, stop):
            x, e = _of_period(layout, vector, t, j)
            felt, by_x, by_e = x, spread(0.0), spread(0.0)
            for border in range(layout.borders):
                moved = cells(vector, first + border)[j]
                x += _cell(borders.x, border, t)[j] * moved
                e += _cell(borders.e, border, t)[j] * moved
                felt += _cell(borders.felt, border, t)[j] * moved
                by_x += _cell(borders.with_x, border, t)[j] * moved
                by_e += _cell(borders.with_e, border, t)[j] * moved
            by_x += cells(own.x, t)[j] * x
            by_e += cells(own.e, t)[j] * e
            by_felt = cells(own.felt, t)[j] * felt + cells(networks, t)[j]
            _add_period(layout, product, t, j, by_x + by_felt, by_e)
            for border in range(layout.borders):
                cells(product, first + border)[j] += (
                    _cell(borders.x, border, t)[j] * by_x
                    + _cell(borders.e, border, t)[j] * by_e
                    + _cell(borders.felt, border, t)[j] * by_felt
                    + _cell(borders.with_x, border, t)[j] * x
                    + _cell(borders.with_e, border, t)[j] * e
                )
    for border in range(layout.borders):
        for j in range(start, stop):
            moved = cells(vector, first + border)[j]
            cells(product, first + border)[j] += cells(borders.with_itself, border)[j] * moved


@kernel
def solve_bordered(
    part: Part, layout: Layout, chains: Chains, modes: In, right: In, scratch: Out, found: Out
) -> None:
    """Add each mode, times its product with `right`, to the chains' own solution.

    `scratch` has a row for each mode, and one more.
    """
    steps, count = len(right) - layout.borders, len(modes)
    start, stop = layout.stripes[part.start], layout.stripes[part.stop]
    carried = cells(scratch, count)
    for row in range(count + 1):
        for j in range(start, stop):
            cells(scratch, row)[j] = 0.0
    for row in range(len(right) - 1, -1, -1):
        for j in range(start, stop):
            given = cells(right, row)[j]
            for mode in range(count):
                cells(scratch, mode)[j] += _cell(modes, mode, row)[j] * given
            if row < steps:
                cells(found, row)[j] = total = given + carried[j]
                carried[j] = cells(chains.kept, row)[j] * total
    for j in range(start, stop):
        carried[j] = 0.0
    for row in range(len(right)):
        for j in range(start, stop):
            total = spread(0.0)
            if row < steps:
                total = cells(chains.kept, row)[j] * carried[j]
                carried[j] = total = total + cells(chains.compliance, row)[j] * cells(found, row)[j]
            for mode in range(count):
                total += _cell(modes, mode, row)[j] * cells(scratch, mode)[j]
            cells(found, row)[j] = total


@kernel
def split_curvature(
    part: Part, works: In, whole: In, stiffest: In, in_store: Out, in_inverter: Out
) -> None:
    """Of the `whole` curvature in x. Its items are blocks, and its arrays [batteries, periods]."""
    for block in range(part.start, part.stop):
        first = LANES * block
        for j in range(len(whole)):
            own, most = rows(works, block)[j].x_curvature, load(stiffest, j, first)
            store(in_inverter, j, first, maximum(load(whole, j, first) - own, 0.0))
            store(in_store, j, first, where(most > 0.0, most, own))


@kernel
def columns_dot(part: Part, periods: In, columns: In, table: In, products: Out) -> None:
    """Each column with the row of its period. Its items are the columns."""
    for a in range(part.start, part.stop):
        total = spread(0.0)
        for j in range(table.shape[1] // LANES):
            total += cells(columns, a)[j] * cells(table, periods[a])[j]
        products[a] = lane_sum(total)


@kernel
def columns_times(part: Part, starts: In, columns: In, weights: In, table: Out) -> None:
    """The transpose of `columns_dot`. Its items are the periods, whose columns `starts` finds."""
    for t in range(part.start, part.stop):
        for j in range(table.shape[1] // LANES):
            total = spread(0.0)
            for a in range(starts[t], starts[t + 1]):
                total += weights[a] * cells(columns, a)[j]
            cells(table, t)[j] = total


class Blocks(NamedTuple):
    """Uᵀ·K⁻¹·U, for columns U in the order of their steps, as in `methods/ddp/capacitance.py`."""

    edges: In  # the first column of each block, and the end of the last
    diagonal: Out  # [columns, the widest block]: a block's rows hold its lower triangle
    left: Out  # these two are [columns, padded batteries and more]
    right: Out
    through: Out  # [blocks, padded batteries and more]


@inline
def _kept(share: Lanes, chains: Chains, step: int, j: int) -> Lanes:
    return where(abs(share) > NEGLIGIBLE, share * cells(chains.kept, step)[j], 0.0)


@kernel
def capacitance_blocks(
    part: Part, chains: Chains, steps: In, columns: In, scratch: In, blocks: Blocks
) -> None:
    """Its items are the blocks. `scratch` has a row of the padded batteries for each worker."""
    width, felt = columns.shape[1] // LANES, cells(scratch, part.worker)
    for block in range(part.start, part.stop):
        start, stop = blocks.edges[block], blocks.edges[block + 1]
        end = steps[stop] if stop < len(steps) else steps[stop - 1] + 1  # the next block's step
        for a in range(start, stop):
            step, b, carried = steps[a], a, cells(blocks.right, a)
            for j in range(width):
                felt[j] = cells(columns, a)[j] * cells(chains.diagonal, step)[j]
                carried[j] = cells(columns, a)[j] * cells(chains.coupling, step)[j]
            for step in range(steps[a], end):
                for j in range(width if step > steps[a] else 0):
                    felt[j] = carried[j] * cells(chains.released, step)[j]
                    carried[j] = _kept(carried[j], chains, step, j)
                while b < stop and steps[b] == step:
                    total = spread(0.0)
                    for j in range(width):
                        total += felt[j] * cells(columns, b)[j]
                    blocks.diagonal[b, a - start] = lane_sum(total)
                    b += 1
        through, b = cells(blocks.through, block), start
        for j in range(width):
            through[j] = 1.0
        for step in range(steps[start], end):
            while b < stop and steps[b] == step:
                for j in range(width):
                    released = through[j] * cells(chains.released, step)[j]
                    cells(blocks.left, b)[j] = released * cells(columns, b)[j]
                b += 1
            for j in range(width):
                through[j] = _kept(through[j], chains, step, j)
