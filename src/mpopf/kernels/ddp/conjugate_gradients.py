"""The step along time for many batteries: conjugate gradients in their states of charge.

The networks and every limit's equation stay exact however early it stops. What is left is a
gradient, which the next step takes up. Arrays are contiguous, [periods, padded batteries].
"""

from typing import NamedTuple

from mpopf.kernels.ddp.chains import Chains, solve_chains
from mpopf.kernels.ddp.hessian import Hessian, hessian_times
from mpopf.kernels.ddp.preconditioner import LowRank, precondition
from mpopf.kernels.runtime.jit import In, Out, Part, inline, kernel, routine
from mpopf.kernels.runtime.lanes import LANES, lane_sum, spread
from mpopf.kernels.runtime.records import Rows, cells, load, skip, store

STEPS, DEFINITE = range(2)  # of the outcome


class Quadratic(NamedTuple):
    """The batteries' own terms."""

    x_gradient: In
    e_gradient: In
    x_curvature: In
    e_curvature: In


class Vectors(NamedTuple):
    residual: Out
    product: Out
    spare: Out
    direction: Out  # these two have a first row of zeros
    preconditioned: Out
    weights: Out  # one for each column of the preconditioner
    ports: In  # two cells for each


@inline
def _inner(a: In, b: In) -> float:
    total = spread(0.0)
    for i in range(a.size // LANES):
        total += cells(a, 0)[i] * cells(b, 0)[i]
    return lane_sum(total)


@inline
def _combine(target: Out, kept: float, other: In, factor: float) -> None:
    for i in range(target.size // LANES):
        cells(target, 0)[i] = kept * cells(target, 0)[i] + factor * cells(other, 0)[i]


@routine
def _times(
    hessian: Hessian, own: Quadratic, retention: Rows, batteries: int, vectors: Vectors
) -> None:
    """The whole horizon's Hessian times the direction."""
    e, in_x, product = vectors.direction, vectors.spare, vectors.product
    periods, width = len(in_x), in_x.shape[1] // LANES
    x, by_ports = cells(vectors.ports, 0), skip(cells(vectors.ports, 0), len(hessian.ports))
    for t in range(periods):
        for j in range(width):
            cells(in_x, t)[j] = retention[j] * cells(e, t)[j] - cells(e, t + 1)[j]
    for block in range(len(hessian.matrices)):
        for j in range(batteries):
            x[j] = load(in_x.T, j, LANES * block)
        hessian_times(hessian, block, x, by_ports)
        for j in range(batteries):
            store(in_x.T, j, LANES * block, by_ports[j])
    for t in range(periods):
        for j in range(width):
            before, after = retention[j] * cells(e, t)[j], cells(e, t + 1)[j]
            gradient = cells(in_x, t)[j] + cells(own.x_curvature, t)[j] * (before - after)
            cells(product, t)[j] = cells(own.e_curvature, t)[j] * after - gradient
            if t:
                cells(product, t - 1)[j] += retention[j] * gradient


@kernel
def conjugate_gradients(
    part: Part,
    hessian: Hessian,
    own: Quadratic,
    chains: Chains,
    low_rank: LowRank,
    vectors: Vectors,
    limits: In,
    e_change: Out,
    outcome: Out,
) -> None:
    """`limits` holds the number of batteries, the most steps, and the tolerance as a cost."""
    residual, product, spare, direction, preconditioned, weights, _ = vectors
    batteries, most_steps, tolerance = int(limits[0]), int(limits[1]), limits[2]
    e_change[:] = direction[:] = 0.0
    residual[:] = 0.0
    _combine(residual, 0.0, own.x_gradient, 1.0)
    _combine(residual, 1.0, own.e_gradient, -1.0)
    retention = cells(chains.retention, 0)
    for t in range(1, len(residual)):
        for j in range(residual.shape[1] // LANES):
            cells(residual, t - 1)[j] -= retention[j] * cells(own.x_gradient, t)[j]
    outcome[DEFINITE], before = 1, 1.0
    for step in range(most_steps):
        outcome[STEPS] = step
        # What the batteries could gain alone, at the prices so far, is what a lower bound loses.
        solve_chains(chains, residual, preconditioned)
        if not _inner(residual, preconditioned[1:]) > (tolerance if step else 0.0):
            return
        precondition(chains, low_rank, residual, spare, weights, preconditioned)
        left = _inner(residual, preconditioned[1:])
        _combine(direction, left / before, preconditioned, 1.0)
        _times(hessian, own, retention, batteries, vectors)
        curvature, before = _inner(product, direction[1:]), left
        if not curvature > 0:
            outcome[DEFINITE] = 0
            return
        _combine(e_change, 1.0, direction, left / curvature)
        _combine(residual, 1.0, product, -left / curvature)


@kernel
def networks_times(part: Part, hessian: Hessian, scratch: In, x: In, product: Out) -> None:
    """The periods' Hessians times x, [batteries, periods]."""
    own = cells(scratch, part.worker)
    by_ports = skip(own, len(hessian.ports))
    for block in range(part.start, part.stop):
        for j in range(len(x)):
            own[j] = load(x, j, LANES * block)
        hessian_times(hessian, block, own, by_ports)
        for j in range(len(x)):
            store(product, j, LANES * block, by_ports[j])
