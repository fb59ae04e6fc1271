"""The step along time with dense blocks: a Riccati recursion in the batteries' states of charge.

With A_t the Hessian of period t in x_t = a·e_{t−1} − e_t, and W_t that of the bounds on e_t, the
cost from period t on has the Hessian V_t in e_t:

    V_T = W_T        V_{t−1} = W_{t−1} + a·A_t (A_t + V_t)⁻¹ V_t·a

That product cancels nothing, although bounds make entries of A and V huge. With A_t + V_t = L·D·Lᵀ,
period t keeps the rows of [D·Lᵀ, L⁻¹·A_t].
"""

import numpy as np

from mpopf.kernels.runtime.jit import In, Out, Part, inline, kernel
from mpopf.kernels.runtime.lanes import LANES, spread
from mpopf.kernels.runtime.records import cells


def padded(batteries: int) -> int:
    """Rows are whole vectors long."""
    return -(-batteries // LANES) * LANES


@inline
def _subtract(target: Out, factor: float, source: In, start: int, stop: int) -> None:
    for i in range(start, stop):
        target[i] -= factor * source[i]


@kernel
def factor_horizon(
    part: Part,
    matrices: In,
    retention: In,
    x_curvature: In,
    e_curvature: In,
    factors: Out,
    definite: Out,
) -> None:
    """`factors` is contiguous, [periods, batteries, 3·padded batteries]."""
    periods, count, size = factors.shape[0], factors.shape[1], factors.shape[2] // 3
    value, vectors = np.zeros((count, size)), size // LANES
    definite[0] = 1
    for t in range(periods - 1, -1, -1):
        rows = factors[t]
        for a in range(count):
            for b in range(a + 1):
                entry = matrices[t // LANES, a * (a + 1) // 2 + b, t % LANES]
                rows[a, size + b] = rows[b, size + a] = entry
            rows[a, size + a] += x_curvature[a, t]
            value[a, a] += e_curvature[a, t]
        for a in range(count):
            row, own = cells(rows, a), cells(value, a)
            for i in range(vectors):
                row[i], row[2 * vectors + i] = row[vectors + i] + own[i], own[i]
        for a in range(count):
            row = cells(rows, a)
            if not rows[a, a] > 0:
                definite[0] = 0
                return
            per_pivot = 1.0 / rows[a, a]
            for b in range(a + 1, count):
                _subtract(cells(rows, b), rows[a, b] * per_pivot, row, b // LANES, 3 * vectors)
        for a in range(count):
            own = cells(value, a)
            for i in range(vectors):
                own[i] = spread(0.0)
        for k in range(count):
            per_pivot, row = 1.0 / rows[k, k], cells(rows[:, 2 * size :], k)
            for a in range(count):
                _subtract(cells(value, a), -rows[k, size + a] * per_pivot, row, 0, a // LANES + 1)
        for a in range(count):
            for b in range(a + 1):
                value[b, a] = value[a, b] = retention[a] * retention[b] * value[a, b]


@kernel
def solve_horizon(
    part: Part, factors: In, retention: In, x_gradient: In, e_gradient: In, e_change: Out
) -> None:
    """Write the change of e that takes the gradients to zero, after a first column of zeros."""
    periods, count, size = factors.shape[0], factors.shape[1], factors.shape[2] // 3
    right, earlier = np.zeros(count), np.zeros(count)
    for t in range(periods - 1, -1, -1):
        rows = factors[t]
        for a in range(count):
            right[a] = retention[a] * earlier[a] + x_gradient[a, t] - e_gradient[a, t]
            earlier[a] = -x_gradient[a, t]
        for a in range(count):
            e_change[a, t + 1], scaled = right[a], right[a] / rows[a, a]
            for b in range(a + 1, count):
                right[b] -= scaled * rows[a, b]
            for b in range(count):
                earlier[b] += scaled * rows[a, size + b]
    for t in range(periods):
        rows = factors[t]
        for a in range(count):
            earlier[a] = retention[a] * e_change[a, t]
        for a in range(count - 1, -1, -1):
            total = e_change[a, t + 1]
            for b in range(count):
                total += rows[a, size + b] * earlier[b]
            for b in range(a + 1, count):
                total -= rows[a, b] * right[b]
            right[a] = e_change[a, t + 1] = total / rows[a, a]
