"""Iterations of node-level ADMM, with eight periods to a vector.

An agent's copies differ from their running mean only by a combination of its own equations' rows,
and so do its duals. One number per equation therefore stands for each: its residual and its dual.
"""

from typing import NamedTuple

from mpopf.kernels.node_admm.eigen_clip import clip_2x2, clip_eigenvalues
from mpopf.kernels.runtime.jit import In, Out, Part, inline, kernel
from mpopf.kernels.runtime.lanes import LANES, maximum, minimum, spread, sqrt
from mpopf.kernels.runtime.records import Rows, cells, skip

# Arrays are [blocks of periods, kind, variables or equations, lanes]. The kinds:
OWN, MEAN = range(2)  # of `values`
RESIDUAL, DUAL = range(2)  # of `equations` and `history`
COST, CURVATURE, LOW, HIGH = range(4)  # of `data`


class Sparse(NamedTuple):
    """A matrix in compressed rows."""

    starts: In
    columns: In
    entries: In  # lanes, in one row for all blocks of periods or in a row for each


@inline
def _entries(matrix: Sparse, block: int) -> Rows:
    return cells(matrix.entries, min(block, len(matrix.entries) - 1))


class Sets(NamedTuple):
    """What the variables cost, and what they lie in."""

    data: In
    weight: In  # how many copies each has
    network: int  # the variables before this one have no bounds
    cones: In  # each block's first variable, its size and where its eigenvectors start
    circles: In  # pairs of variables
    radii: In


@inline
def _target(
    own: Rows,
    residuals: Rows,
    duals: Rows,
    cost: Rows,
    rho: float,
    weight: In,
    transposed: Sparse,
    entries: Rows,
) -> None:
    """The mean of a variable's copies and duals, less its cost. `own` holds its temporal part."""
    mean, (starts, rows, _) = skip(own, MEAN * len(weight)), transposed
    for i in range(len(weight)):
        total = own[i] + cost[i] * (1 / rho)
        for place in range(starts[i], starts[i + 1]):
            total += entries[place] * (residuals[rows[place]] + duals[rows[place]])
        own[i] = mean[i] - total * (1 / weight[i])


@inline
def _project(own: Rows, data: Rows, rho: float, sets: Sets) -> None:
    """Put the inverters, the batteries and the limited quantities within their bounds."""
    count, radii = len(sets.weight), sets.radii
    curvature = skip(data, CURVATURE * count)
    low, high = skip(data, LOW * count), skip(data, HIGH * count)
    for k in range(len(radii)):
        p, q = sets.circles[k, 0], sets.circles[k, 1]
        shrink = radii[k] / maximum(sqrt(own[p] * own[p] + own[q] * own[q]), radii[k])
        own[p] = minimum(maximum(own[p] * shrink, low[p]), high[p])
        room = sqrt(maximum(radii[k] ** 2 - own[p] * own[p], 0.0))
        own[q] = minimum(maximum(own[q], -room), room)
    for i in range(sets.network, count):
        free = own[i] / (1.0 + curvature[i] * (1 / (rho * sets.weight[i])))
        own[i] = minimum(maximum(free, low[i]), high[i])


@inline
def _clip(own: Rows, cones: In, vectors: Rows, scratch: Rows) -> None:
    for k in range(len(cones)):
        first, size, basis = cones[k, 0], cones[k, 1], cones[k, 2]
        if size == 2:
            clip_2x2(skip(own, first))
        else:
            clip_eigenvalues(size, skip(own, first), skip(vectors, basis), scratch)


@inline
def _update_equations(
    mean: Rows,
    residuals: Rows,
    duals: Rows,
    value: Rows,
    relaxation: float,
    matrix: Sparse,
    entries: Rows,
) -> None:
    """Each agent's equations are orthonormal, so projecting on them is one product."""
    starts, columns, _ = matrix
    for row in range(len(starts) - 1):
        residual = -value[row]
        for place in range(starts[row], starts[row + 1]):
            residual += entries[place] * mean[columns[place]]
        duals[row] += residual - (1 - relaxation) * residuals[row]
        residuals[row] = residual


@kernel
def update_in_space(
    part: Part,
    rho: float,
    relaxation: float,
    sets: Sets,
    matrix: Sparse,
    transposed: Sparse,
    value: In,
    values: Out,
    equations: Out,
    vectors: Out,
    scratch: Out,
) -> None:
    """For blocks of periods: the x-update, and the y-update on matrix @ x = value."""
    for block in range(part.start, part.stop):
        own, residuals, data = (
            cells(values, block),
            cells(equations, block),
            cells(sets.data, block),
        )
        mean, duals = skip(own, len(sets.weight)), skip(residuals, equations.shape[2])
        _target(
            own, residuals, duals, data, rho, sets.weight, transposed, _entries(transposed, block)
        )
        _project(own, data, rho, sets)
        _clip(own, sets.cones, cells(vectors, block), cells(scratch, part.worker))
        for i in range(len(sets.weight)):
            mean[i] += relaxation * (own[i] - mean[i])
            own[i] = spread(0.0)
        _update_equations(
            mean, residuals, duals, cells(value, block), relaxation, matrix, _entries(matrix, block)
        )


@kernel
def update_in_time(
    part: Part, relaxation: float, decrease: In, soc: In, initial: In, values: Out, history: Out
) -> None:
    """For batteries: period t holds a copy of every decrease so far, and of its state of charge.

    Afterwards `values[:, OWN]` holds what these copies add to each variable's next target.
    """
    periods = history.shape[2]
    for j in range(part.start, part.stop):
        total = -initial[j]
        for t in range(periods):
            total += values[t // LANES, MEAN, decrease[j], t % LANES]
            residual = (total + values[t // LANES, MEAN, soc[j], t % LANES]) / (periods * (t + 2))
            history[DUAL, j, t] += residual - (1 - relaxation) * history[RESIDUAL, j, t]
            history[RESIDUAL, j, t] = residual
        total = 0.0
        for t in range(periods - 1, -1, -1):
            gradient = history[RESIDUAL, j, t] + history[DUAL, j, t]
            total += gradient
            values[t // LANES, OWN, decrease[j], t % LANES] = total
            values[t // LANES, OWN, soc[j], t % LANES] = gradient
