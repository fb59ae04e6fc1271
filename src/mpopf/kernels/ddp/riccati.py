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
from mpopf.kernels.runtime.records import cells, skip


class Factors(NamedTuple):
    retention: In  # a, in one row
    rows: Out  # [periods, batteries, 3·padded batteries]
    per_pivot: Out  # D⁻¹ of each period
    scratch: Out  # V, and two more rows


@inline
def _write_period(rows: Out, value: Out, matrices: In, x_curvature: In, t: int) -> None:
    """Write [A + V, A, V]."""
    count, size = len(rows), value.shape[1]
    vectors, entries = size // LANES, matrices[t // LANES, :, t % LANES]
    for a in range(count):
        cells(rows, a)[2 * vectors - 1] = spread(0.0)  # the padding
        for b in range(a + 1):
            rows[a, size + b] = rows[b, size + a] = entries[a * (a + 1) // 2 + b]
        rows[a, size + a] += x_curvature[t, a]
    for a in range(count):
        row, own = cells(rows, a), cells(value, a)
        for i in range(vectors):
            row[i], row[2 * vectors + i] = row[vectors + i] + own[i], own[i]


@inline
def _eliminate(rows: Out, per_pivot: Out, weights: Out) -> bool:
    """Returns whether all pivots are positive. Sums run in registers, three at a time."""
    vectors = len(weights) // LANES
    for b in range(len(rows)):
        for a in range(b):
            weights[a] = rows[a, b] * per_pivot[a]
        row = cells(rows, b)
        for i in range(vectors):
            upper, of_a, of_v = row[i], row[vectors + i], row[2 * vectors + i]
            for a in range(b):
                earlier, weight = skip(cells(rows, a), i), spread(weights[a])
                upper -= weight * earlier[0]
                of_a -= weight * earlier[vectors]
                of_v -= weight * earlier[2 * vectors]
            row[i], row[vectors + i], row[2 * vectors + i] = upper, of_a, of_v
        if not rows[b, b] > 0:
            return False
        per_pivot[b] = 1.0 / rows[b, b]
    return True


@inline
def _write_value(rows: In, per_pivot: In, retention: In, value: Out) -> None:
    """V of the period before, without its W. Four rows of its lower triangle are summed at once."""
    count, size = len(rows), value.shape[1]
    for a in range(0, size, 4):
        for i in range(-(-(a + 4) // LANES)):
            first = second = third = fourth = spread(0.0)
            for k in range(count):
                of_v = per_pivot[k] * cells(rows, k)[2 * size // LANES + i]
                first += rows[k, size + a] * of_v
                second += rows[k, size + a + 1] * of_v
                third += rows[k, size + a + 2] * of_v
                fourth += rows[k, size + a + 3] * of_v
            cells(value, a)[i], cells(value, a + 1)[i] = first, second
            cells(value, a + 2)[i], cells(value, a + 3)[i] = third, fourth
    for a in range(count):
        for b in range(a + 1):
            value[b, a] = value[a, b] = retention[0, a] * retention[0, b] * value[a, b]


@kernel
def factor_horizon(
    part: Part, factors: Factors, matrices: In, x_curvature: In, e_curvature: In, definite: Out
) -> None:
    value, size = factors.scratch, factors.scratch.shape[1]
    for i in range(value.size // LANES):
        cells(value, 0)[i] = spread(0.0)
    definite[0] = 1
    for t in range(len(factors.rows) - 1, -1, -1):
        rows, per_pivot = factors.rows[t], factors.per_pivot[t]
        for a in range(len(rows)):
            value[a, a] += e_curvature[t, a]
        _write_period(rows, value, matrices, x_curvature, t)
        if not _eliminate(rows, per_pivot, value[size]):
            definite[0] = 0
            return
        _write_value(rows, per_pivot, factors.retention, value)


@kernel
def solve_horizon(
    part: Part, factors: Factors, x_gradient: In, e_gradient: In, x_change: Out, e: Out
) -> None:
    """Write the changes that take the gradients to zero. `e` has a first row of zeros.

    Sums run over whole vectors. What a row holds left of its pivot meets only zeros or entries
    that are no longer needed.
    """
    (periods, count, _), size = factors.rows.shape, factors.scratch.shape[1]
    vectors, retention = size // LANES, cells(factors.retention, 0)
    right, earlier = cells(factors.scratch, size), cells(factors.scratch, size + 1)
    for i in range(vectors):
        earlier[i] = spread(0.0)
    for t in range(periods - 1, -1, -1):
        for i in range(vectors):
            own = cells(x_gradient, t)[i]
            right[i], earlier[i] = retention[i] * earlier[i] + own - cells(e_gradient, t)[i], -own
        for a in range(count):
            e[t + 1, a] = pivot = factors.scratch[size, a]
            row, scaled = cells(factors.rows[t], a), spread(pivot * factors.per_pivot[t, a])
            for i in range(vectors):
                right[i] -= scaled * row[i]
                earlier[i] += scaled * row[vectors + i]
    for t in range(periods):
        for i in range(vectors):
            right[i], earlier[i] = spread(0.0), retention[i] * cells(e, t)[i]
        for a in range(count - 1, -1, -1):
            row, total = cells(factors.rows[t], a), spread(0.0)
            for i in range(vectors):
                total += row[vectors + i] * earlier[i]
            for i in range(vectors - 1, a // LANES - 1, -1):
                total -= row[i] * right[i]
            factors.scratch[size, a] = (e[t + 1, a] + lane_sum(total)) * factors.per_pivot[t, a]
        for i in range(vectors):
            cells(e, t + 1)[i], cells(x_change, t)[i] = right[i], earlier[i] - right[i]
