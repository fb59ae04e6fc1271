"""Iterations of node-level ADMM, with eight periods to a vector.

An agent's copies differ from their running mean only by a combination of its own equations' rows,
and so do its duals. One number per equation therefore stands for each: its miss and its dual.
"""

from mpopf.kernels.eigen_clip import clip_2x2, clip_eigenvalues
from mpopf.kernels.jit import In, Out, inline, kernel
from mpopf.kernels.lanes import LANES, maximum, minimum, spread, sqrt
from mpopf.kernels.records import Rows, cells, skip

# Arrays are [blocks of periods, kind, variables or equations, lanes]. The kinds:
OWN, MEAN = range(2)  # of `values`
MISS, DUAL = range(2)  # of `equations` and `history`
COST, CURVATURE, LOW, HIGH = range(4)  # of `data`


@inline
def _target(
    own: Rows,
    mean: Rows,
    misses: Rows,
    duals: Rows,
    cost: Rows,
    rho: float,
    weight: In,
    by_variable: In,
) -> None:
    """The mean of a variable's copies and duals, less its cost. `own` holds its temporal part."""
    starts, rows, entries = by_variable
    for i in range(len(weight)):
        total = own[i] + cost[i] * (1 / rho)
        for place in range(starts[i], starts[i + 1]):
            total += entries[place] * (misses[rows[place]] + duals[rows[place]])
        own[i] = mean[i] - total * (1 / weight[i])


@inline
def _project(
    own: Rows, data: Rows, rho: float, weight: In, network: int, circles: In, radii: In
) -> None:
    """Put the inverters, the batteries and the limited quantities within their bounds."""
    count = len(weight)
    curvature, low, high = (
        skip(data, CURVATURE * count),
        skip(data, LOW * count),
        skip(data, HIGH * count),
    )
    for k in range(len(radii)):
        p, q = circles[k, 0], circles[k, 1]
        shrink = radii[k] / maximum(sqrt(own[p] * own[p] + own[q] * own[q]), radii[k])
        own[p] = minimum(maximum(own[p] * shrink, low[p]), high[p])
        room = sqrt(maximum(radii[k] ** 2 - own[p] * own[p], 0.0))
        own[q] = minimum(maximum(own[q], -room), room)
    for i in range(network, count):
        free = own[i] / (1.0 + curvature[i] * (1 / (rho * weight[i])))
        own[i] = minimum(maximum(free, low[i]), high[i])


@inline
def _meet(
    mean: Rows, misses: Rows, duals: Rows, value: Rows, relaxation: float, by_equation: In
) -> None:
    """Each agent's equations are orthonormal, so projecting on them is one product."""
    starts, columns, entries = by_equation
    for row in range(len(starts) - 1):
        miss = -value[row]
        for place in range(starts[row], starts[row + 1]):
            miss += entries[place] * mean[columns[place]]
        duals[row] += miss - (1 - relaxation) * misses[row]
        misses[row] = miss


@inline
def _meet_earlier(values: Out, history: Out, batteries: In, initial: In, relaxation: float) -> None:
    """Period t holds a copy of all that its battery drew until then, and of its own charge.

    Afterwards `values[:, OWN]` holds what these copies add to each variable's next target.
    """
    periods = history.shape[2]
    for j in range(len(batteries)):
        drawn, charge, total = batteries[j, 0], batteries[j, 1], -initial[j]
        for t in range(periods):
            total += values[t // LANES, MEAN, drawn, t % LANES]
            miss = (total + values[t // LANES, MEAN, charge, t % LANES]) / (periods * (t + 2))
            history[DUAL, j, t] += miss - (1 - relaxation) * history[MISS, j, t]
            history[MISS, j, t] = miss
        total = 0.0
        for t in range(periods - 1, -1, -1):
            pull = history[MISS, j, t] + history[DUAL, j, t]
            total += pull
            values[t // LANES, OWN, drawn, t % LANES] = total
            values[t // LANES, OWN, charge, t % LANES] = pull


@kernel
def iterate(
    count: int,
    rho: float,
    relaxation: float,
    weight: In,
    variable_starts: In,
    variable_rows: In,
    variable_entries: In,
    equation_starts: In,
    equation_columns: In,
    equation_entries: In,
    value: In,
    data: In,
    network: int,
    cones: In,
    circles: In,
    radii: In,
    batteries: In,
    initial: In,
    values: Out,
    equations: Out,
    history: Out,
    vectors: Out,
    scratch: Out,
) -> None:
    """`cones` has each block's first variable, its size and where its eigenvectors start."""
    by_variable = variable_starts, variable_rows, variable_entries
    by_equation = equation_starts, equation_columns, equation_entries
    for _ in range(count):
        for block in range(len(values)):
            own, misses = cells(values, block), cells(equations, block)
            mean, duals = skip(own, len(weight)), skip(misses, equations.shape[2])
            _target(own, mean, misses, duals, cells(data, block), rho, weight, by_variable)
            _project(own, cells(data, block), rho, weight, network, circles, radii)
            for k in range(len(cones)):
                if cones[k, 1] == 2:
                    clip_2x2(skip(own, cones[k, 0]))
                else:
                    basis = skip(cells(vectors, block), cones[k, 2])
                    clip_eigenvalues(cones[k, 1], skip(own, cones[k, 0]), basis, cells(scratch, 0))
            for i in range(len(weight)):
                mean[i] += relaxation * (own[i] - mean[i])
                own[i] = spread(0.0)
            _meet(mean, misses, duals, cells(value, block), relaxation, by_equation)
        _meet_earlier(values, history, batteries, initial, relaxation)
