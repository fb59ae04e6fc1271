"""The step along time with dense blocks: a Riccati recursion in the batteries' states of charge.

With A_t the Hessian of period t in x_t = a·e_{t−1} − e_t, and W_t that of the bounds on e_t, the
cost from period t on has the Hessian V_t in e_t:

    V_T = W_T        V_{t−1} = W_{t−1} + a·A_t (A_t + V_t)⁻¹ V_t·a

That product cancels nothing, although bounds make entries of A and V huge. With A_t + V_t = L·D·Lᵀ,
period t keeps the rows of [D·Lᵀ, L⁻¹·A_t, L⁻¹·V_t]. Arrays are contiguous, and their last axis is
the batteries, padded to whole vectors.
"""

from typing import NamedTuple

from mpopf.kernels.runtime.jit import In, Out, Part, inline, kernel
from mpopf.kernels.runtime.lanes import LANES, lane_sum, spread
from mpopf.kernels.runtime.records import Rows, cells, rows, skip


class Factors(NamedTuple):
    retention: In  # a, in one row
    rows: Out  # [periods, batteries, 3·padded batteries]
    per_pivot: Out  # D⁻¹ of each period
    scratch: Out  # V, and two more rows


class _Matrix(NamedTuple):
    """The same memory as numbers and as vectors, without the cost of indexing an array."""

    numbers: Rows
    vectors: Rows


@inline
def _matrix(array: In, first: int) -> _Matrix:
    return _Matrix(rows(array, first), cells(array, first))


@inline
def _write_period(
    own: _Matrix, value: _Matrix, lower: Rows, in_x: Rows, count: int, size: int
) -> None:
    """Write [A + V, A, V]. `lower` is the triangle of the networks' part of A, in one lane."""
    vectors, entry = size // LANES, 0
    for a in range(count):
        own.vectors[(3 * a + 2) * vectors - 1] = spread(0.0)  # the padding
        for b in range(a + 1):
            own.numbers[(3 * a + 1) * size + b] = own.numbers[(3 * b + 1) * size + a] = lower[entry]
            entry += LANES
        own.numbers[(3 * a + 1) * size + a] += in_x[a]
    for a in range(count):
        row, of_v = skip(own.vectors, 3 * a * vectors), skip(value.vectors, a * vectors)
        for i in range(vectors):
            row[i], row[2 * vectors + i] = row[vectors + i] + of_v[i], of_v[i]


@inline
def _eliminate(own: _Matrix, per_pivot: Rows, weights: Rows, count: int, size: int) -> bool:
    """Returns whether all pivots are positive. Sums run in registers, three at a time."""
    vectors = size // LANES
    for b in range(count):
        for a in range(b):
            weights[a] = own.numbers[3 * a * size + b] * per_pivot[a]
        for i in range(vectors):
            row = skip(own.vectors, 3 * b * vectors + i)
            upper, of_a, of_v = row[0], row[vectors], row[2 * vectors]
            for a in range(b):
                earlier = skip(own.vectors, 3 * a * vectors + i)
                upper -= weights[a] * earlier[0]
                of_a -= weights[a] * earlier[vectors]
                of_v -= weights[a] * earlier[2 * vectors]
            row[0], row[vectors], row[2 * vectors] = upper, of_a, of_v
        pivot = own.numbers[3 * b * size + b]
        if not pivot > 0:
            return False
        per_pivot[b] = 1.0 / pivot
    return True


@inline
def _write_value(own: _Matrix, value: _Matrix, per_pivot: Rows, count: int, size: int) -> None:
    """The lower triangle of A (A + V)⁻¹ V, four rows at once."""
    vectors = size // LANES
    for a in range(0, count, 4):
        for i in range(a // LANES + 1):
            first = second = third = fourth = spread(0.0)
            for k in range(count):
                of_a = skip(own.numbers, (3 * k + 1) * size + a)
                of_v = per_pivot[k] * own.vectors[(3 * k + 2) * vectors + i]
                first, second = first + of_a[0] * of_v, second + of_a[1] * of_v
                third, fourth = third + of_a[2] * of_v, fourth + of_a[3] * of_v
            row = skip(value.vectors, a * vectors + i)
            row[0], row[vectors], row[2 * vectors], row[3 * vectors] = first, second, third, fourth


@kernel
def factor_horizon(
    part: Part, factors: Factors, matrices: In, x_curvature: In, e_curvature: In, definite: Out
) -> None:
    (periods, count, _), size = factors.rows.shape, factors.scratch.shape[1]
    value, retention = _matrix(factors.scratch, 0), rows(factors.retention, 0)
    for i in range(size * size // LANES):
        value.vectors[i] = spread(0.0)
    definite[0] = 1
    for t in range(periods - 1, -1, -1):
        own, per_pivot = _matrix(factors.rows, t), rows(factors.per_pivot, t)
        for a in range(count):
            for b in range(a + 1):
                entry = retention[a] * retention[b] * value.numbers[a * size + b]
                value.numbers[a * size + b] = value.numbers[b * size + a] = entry
            value.numbers[a * size + a] += rows(e_curvature, t)[a]
        lower = skip(rows(matrices, t // LANES), t % LANES)
        _write_period(own, value, lower, rows(x_curvature, t), count, size)
        if not _eliminate(own, per_pivot, rows(factors.scratch, size), count, size):
            definite[0] = 0
            return
        _write_value(own, value, per_pivot, count, size)


@kernel
def solve_horizon(
    part: Part, factors: Factors, x_gradient: In, e_gradient: In, x_change: Out, e: Out
) -> None:
    """Write the changes that take the gradients to zero. `e` has a first row of zeros.

    Sums run over whole vectors. What a row holds left of its pivot meets only zeros, or entries
    that are no longer needed.
    """
    (periods, count, _), size = factors.rows.shape, factors.scratch.shape[1]
    vectors, retention = size // LANES, cells(factors.retention, 0)
    (entries, right), earlier = _matrix(factors.scratch, size), cells(factors.scratch, size + 1)
    for i in range(vectors):
        earlier[i] = spread(0.0)
    for t in range(periods - 1, -1, -1):
        for i in range(vectors):
            own = cells(x_gradient, t)[i]
            right[i], earlier[i] = retention[i] * earlier[i] + own - cells(e_gradient, t)[i], -own
        for a in range(count):
            row, scaled = skip(cells(factors.rows, t), 3 * a * vectors), entries[a]
            rows(e, t + 1)[a], scaled = scaled, scaled * rows(factors.per_pivot, t)[a]
            for i in range(vectors):
                right[i] -= scaled * row[i]
                earlier[i] += scaled * row[vectors + i]
    for t in range(periods):
        for i in range(vectors):
            right[i], earlier[i] = spread(0.0), retention[i] * cells(e, t)[i]
        for a in range(count - 1, -1, -1):
            row, total = skip(cells(factors.rows, t), 3 * a * vectors), spread(0.0)
            for i in range(vectors):
                total += row[vectors + i] * earlier[i]
            for i in range(vectors - 1, a // LANES - 1, -1):
                total -= row[i] * right[i]
            entries[a] = (rows(e, t + 1)[a] + lane_sum(total)) * rows(factors.per_pivot, t)[a]
        for i in range(vectors):
            cells(e, t + 1)[i], cells(x_change, t)[i] = right[i], earlier[i] - right[i]
