"""The preconditioner of the step along time: the batteries' chains, and the networks at low rank.

A period's Hessian is large in few directions: those of its binding limits, and the broadest
patterns of its losses. A partial Cholesky factorisation U·Uᵀ finds them, and what is left of its
diagonal joins the chains K. Woodbury's identity then needs only the small matrix 1 + Uᵀ·K⁻¹·U.
"""

from typing import NamedTuple

from mpopf.kernels.ddp.chains import Chains, factor_chains, solve_chains
from mpopf.kernels.ddp.hessian import Hessian, hessian_diagonal, hessian_times
from mpopf.kernels.runtime.jit import In, Out, Part, inline, kernel, routine
from mpopf.kernels.runtime.lanes import LANES, every, lane_sum, maximum, spread, sqrt, where
from mpopf.kernels.runtime.records import Rows, cells, load, rows, skip, store


class LowRank(NamedTuple):
    """The columns of U that are used, in the order of their periods."""

    periods: In
    columns: In  # contiguous, [rank, padded batteries]
    capacitance: Out  # 1 + Uᵀ·K⁻¹·U, then its Cholesky factor, as a lower triangle


@kernel
def factor_alone(part: Part, chains: Chains, x_curvature: In, e_curvature: In) -> None:
    factor_chains(chains, x_curvature, e_curvature)


@kernel
def partial_cholesky(
    part: Part,
    hessian: Hessian,
    compliance: In,
    least_gain: float,
    scratch: In,
    diagonal: Out,
    columns: Out,
    gains: Out,
) -> None:
    """Pivot on the battery in which the Hessian most outweighs its chain's own `compliance`.

    The last axis is the periods. A column's gain is the trace of that ratio before it is taken out.
    """
    batteries, ports = len(compliance), len(hessian.ports)
    x = cells(scratch, part.worker)
    product, rest, weight, found = (
        skip(x, ports),
        skip(x, 2 * ports),
        skip(x, 3 * ports),
        skip(x, 4 * ports),
    )
    for block in range(part.start, part.stop):
        first = LANES * block
        hessian_diagonal(hessian, block, found, rest)
        for j in range(batteries):
            weight[j] = load(compliance, j, first)
            store(diagonal, j, first, rest[j])
        for rank in range(len(gains)):
            gain = best = pivot = spread(0.0)
            for j in range(batteries):
                ratio = maximum(rest[j] * weight[j], 0.0)
                gain, best, pivot = (
                    gain + ratio,
                    maximum(best, ratio),
                    where(ratio > best, j, pivot),
                )
            if every(~(gain > least_gain)):
                break
            for j in range(batteries):
                x[j] = where(abs(pivot - j) < 0.5, 1.0, 0.0)
            hessian_times(hessian, block, x, product)
            for earlier in range(rank):
                column = skip(found, batteries * earlier)
                at_pivot = _dot(column, x, batteries)
                for j in range(batteries):
                    product[j] -= at_pivot * column[j]
            at_pivot = _dot(product, x, batteries)
            # A pivot that is mere rounding, beside a binding limit's curvature, ends the period.
            sound = abs(at_pivot - _dot(rest, x, batteries)) < 0.1 * at_pivot
            unit, column = where(sound, 1.0 / sqrt(at_pivot), 0.0), skip(found, batteries * rank)
            store(gains, rank, first, where(sound, gain, 0.0))
            for j in range(batteries):
                column[j] = unit * product[j]
                rest[j] = where(sound, rest[j] - column[j] * column[j], 0.0)
                store(columns[rank], j, first, column[j])


@inline
def _dot(a: Rows, b: Rows, count: int) -> float:
    total = spread(0.0)
    for j in range(count):
        total += a[j] * b[j]
    return total


@kernel
def factor_together(
    part: Part, chains: Chains, x_curvature: In, e_curvature: In, low_rank: LowRank, scratch: In
) -> None:
    """Factor the chains, and write the capacitance matrix."""
    factor_chains(chains, x_curvature, e_curvature)
    periods, columns, vectors = low_rank.periods, low_rank.columns, x_curvature.shape[1] // LANES
    carried, felt = cells(scratch, 0), skip(cells(scratch, 0), vectors)
    for a in range(len(periods)):
        t, own = periods[a], cells(columns, a)
        for j in range(vectors):
            felt[j] = own[j] * cells(chains.diagonal, t)[j]
            carried[j] = own[j] * cells(chains.coupling, t)[j]
        for b in range(a, len(periods)):
            while t < periods[b]:
                t += 1
                released, kept = cells(chains.released, t), cells(chains.kept, t)
                for j in range(vectors):
                    felt[j] = carried[j] * released[j]
                    carried[j] = where(abs(carried[j]) > 1e-100, carried[j] * kept[j], 0.0)
            low_rank.capacitance[b, a] = lane_sum(_dot(felt, cells(columns, b), vectors)) + (a == b)


@inline
def _solve_factored(factor: In, right: Out) -> None:
    """In place. `factor` is stored by columns, and has zeros above its diagonal."""
    rank, x, in_vectors = len(factor), rows(right, 0), cells(right, 0)
    whole = rank // LANES
    for a in range(rank):
        column, vectors = rows(factor.T, a), cells(factor.T, a)
        solved = x[a] / column[a]
        for i in range(a // LANES, whole):
            in_vectors[i] -= solved * vectors[i]
        for b in range(LANES * whole, rank):
            x[b] -= solved * column[b]
        x[a] = solved
    for a in range(rank - 1, -1, -1):
        column, vectors, total, left = rows(factor.T, a), cells(factor.T, a), spread(0.0), x[a]
        x[a] = 0.0
        for i in range(whole - 1, a // LANES - 1, -1):
            total += vectors[i] * in_vectors[i]
        for b in range(LANES * whole, rank):
            left -= column[b] * x[b]
        x[a] = (left - lane_sum(total)) / column[a]


@routine
def precondition(
    chains: Chains, low_rank: LowRank, right: In, spare: Out, weights: Out, e: Out
) -> None:
    """Turn `e` from the chains' solution into the whole one. `spare` and `weights` are scratch."""
    periods, columns, factor = low_rank
    rank, vectors = len(periods), right.shape[1] // LANES
    retention = cells(chains.retention, 0)
    if not rank:
        return
    for a in range(rank):
        before, after, column = cells(e, periods[a]), cells(e, periods[a] + 1), cells(columns, a)
        total = spread(0.0)
        for j in range(vectors):
            total += column[j] * (retention[j] * before[j] - after[j])
        weights[a] = lane_sum(total)
    _solve_factored(factor, weights)
    for t in range(len(right)):
        for j in range(vectors):
            cells(spare, t)[j] = cells(right, t)[j]
    for a in range(rank):
        t, column = periods[a], cells(columns, a)
        for j in range(vectors):
            cells(spare, t)[j] += weights[a] * column[j]
            if t:
                cells(spare, t - 1)[j] -= retention[j] * weights[a] * column[j]
    solve_chains(chains, spare, e)
