"""Share a network's room among customers: the best limits y with `uses` @ y ≤ 1."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from mpopf.case.table import Array

GAP = 1e-7  # of the objective
MOST_STEPS = 80


def shared(fairness: str, uses: Array, caps: Array, most: Array) -> Array:
    """`uses` is [rows, directions, customers] and not negative. `most` is at most `caps`."""
    if fairness == "equal":
        return _equal(uses.sum(axis=2), caps[:, 0], most[:, 0])[:, None] * np.ones_like(most)
    rows = (uses * most).reshape(len(uses), most.size)
    rows = rows[rows.sum(axis=1) > 1]
    if not len(rows):
        return most
    worth = (most / most.max()).ravel() if fairness == "total" else None
    return most * _interior_point(rows, worth).reshape(most.shape)


def _equal(uses: Array, caps: Array, most: Array) -> Array:
    """Export and import rise together, in proportion to their caps. Then each goes on alone."""
    limits = np.minimum(caps / (uses @ caps).max(initial=1), most)
    for direction, own in enumerate(uses.T):
        room = np.maximum(1 - uses @ limits, 0)[own > 0] / own[own > 0]
        limits[direction] = min(limits[direction] + room.min(initial=np.inf), most[direction])
    return limits


def _interior_point(rows: Array, worth: Array | None) -> Array:
    """The most of `worth` @ y, or else of Σ log y, with y in [0, 1].

    The logarithms are the barrier of y ≥ 0 at a weight that stays 1. Among equal totals the central
    path ends in the middle, so customers who are alike get the same.
    """
    count, size = rows.shape
    y = np.full(size, 0.5 / rows.sum(axis=1).max())
    slack = np.r_[y, 1 - y, 1 - rows @ y]
    price = (1.0 if worth is None else y[0]) / slack
    barriers = slice(size if worth is None else 0, None)
    for _ in range(MOST_STEPS):
        products = slack * price
        objective = size if worth is None else worth @ y
        centred = worth is not None or abs(products[:size] - 1).max() < 1e-4
        if centred and products[barriers].sum() < GAP * objective:
            break
        weight, target = price / slack, np.ones(len(slack))
        solve = _newton_solver(weight[:size] + weight[size:-count], rows, weight[-count:])
        # Mehrotra's predictor aims at no barrier. How far it gets sets the corrector's target.
        target[barriers] = 0
        for corrects in (False, True):
            push = target / slack
            right = push[:size] - push[size:-count] - push[-count:] @ rows
            step = solve(right if worth is None else right + worth)
            moved = np.r_[step, -step, -rows @ step]
            repriced = push - price - weight * moved
            length = 0.99 / max((-moved / slack).max(), (-repriced / price).max(), 0.99)
            if not corrects:
                now = products[barriers].mean()
                then = ((slack + length * moved) * (price + length * repriced))[barriers].mean()
                aim = max(now * min(then / now, 1) ** 2, 0.1 * GAP * objective / len(slack))
                target[barriers] = aim - length * (moved * repriced)[barriers]
        y, slack, price = y + length * step, slack + length * moved, price + length * repriced
    return np.where(y > 1 - 1e-5, 1, np.where((y < 1e-5 * y.max()) & (worth is not None), 0, y))


def _factors(matrix: Array) -> tuple[Array, Array]:
    """Customers or limits that are alike would make it singular near the optimum."""
    matrix[np.diag_indices_from(matrix)] *= 1 + 1e-14
    return lu_factor(matrix)


def _newton_solver(diagonal: Array, rows: Array, weight: Array) -> Callable[[Array], Array]:
    """Of (diagonal + rowsᵀ·weight·rows) x = right, factorised on the smaller side."""
    if len(rows) >= len(diagonal) / 2:
        rooted = np.sqrt(weight)[:, None] * rows  # a product with its own transpose costs half
        return partial(lu_solve, _factors(np.diag(diagonal) + rooted.T @ rooted))
    scaled = rows / diagonal
    inner = _factors(np.diag(1 / weight) + scaled @ rows.T)
    return lambda right: right / diagonal - lu_solve(inner, scaled @ right) @ scaled
