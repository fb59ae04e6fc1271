"""Each battery's best schedule on its own."""

from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter

import numpy as np

from mpopf.case.table import Array, Values
from mpopf.kernels.storage.proximal_step import Batteries, schedule
from mpopf.models.storage import Storage

OVERWHELMING = 1e6  # a curvature, times the rating, beside which no price counts
GOLDEN, GOLDEN_STEPS = (5**0.5 - 1) / 2, 45  # which leave 4e-10 of the range
_KERNEL_FIELDS = attrgetter(*Batteries._fields)


def for_kernels(storage: Storage) -> Batteries:
    return Batteries(*_KERNEL_FIELDS(storage))


def best_schedule(
    storage: Storage, curvature: Values, slope: Array, threads: int
) -> tuple[Array, float]:
    """Minimise the batteries' own cost + curvature·p²/2 + slope·p. Returns p and the minimum."""
    curvature, slope = storage.by_period(curvature), storage.by_period(slope)
    solve = _on_tree if storage.scenarios else _on_chain
    power, least = solve(storage, curvature, slope, threads)
    return power, float(least.sum()) + storage.base_cost


def _on_chain(
    storage: Storage, curvature: Array, slope: Array, threads: int
) -> tuple[Array, Array]:
    power, least = np.empty(slope.shape), np.empty(len(slope))
    schedule(threads, len(slope), for_kernels(storage), curvature, slope, power, least)
    return power, least


def _on_tree(storage: Storage, curvature: Array, slope: Array, threads: int) -> tuple[Array, Array]:
    """At a given state of charge at the fork, the shared periods and each scenario are chains."""
    tree, each = storage.scenarios, storage.apart
    assert tree
    count, shared = len(tree), tree.shared
    # The kernel's own costs have no weights, so the terms that have them are divided by theirs.
    weight = np.tile(np.maximum(count * tree.probability, 1e-9), len(storage.rating))
    terms = [tree.apart(one) / weight[:, None] for one in (curvature, slope)]
    power, least = _on_chain(each, terms[0], terms[1], threads)
    least = (weight * least).reshape(-1, count).sum(axis=1)
    if not (shared and count > 1 and (tied := storage.tied).any()):
        return tree.together(power), least
    rows, early, late = tied.repeat(count), slice(shared), slice(shared, None)
    whole = shared == tree.length

    def over_scenarios(values: Array) -> Array:
        return values[:, early].reshape(-1, count, shared)

    own = each.take(rows)
    trunk = replace(
        own.take(slice(None, None, count), early),
        low=over_scenarios(own.low).max(axis=1),
        high=over_scenarios(own.high).min(axis=1),
        terminal_weight=storage.terminal_weight[tied] * whole,
    )
    means = [over_scenarios(tree.apart(one)[rows]).mean(axis=1) for one in (curvature, slope)]
    branches, later = own.take(slice(None), late), [one[rows, late] for one in terms]

    def from_fork(soc: Array | None) -> tuple[Array, Array]:
        if soc is not None:
            trunk.low[:, -1] = trunk.high[:, -1] = soc
        first, cost = _on_chain(trunk, means[0], means[1], threads)
        first, cost = first.repeat(count, axis=0), count * cost
        if soc is None:
            return first, cost
        rest, more = _on_chain(
            replace(branches, initial=soc.repeat(count)), later[0], later[1], threads
        )
        return np.hstack([first, rest]), cost + (weight[rows] * more).reshape(-1, count).sum(axis=1)

    fork = None
    if not whole:
        hard = replace(own, terminal_weight=0 * own.terminal_weight).with_reachable_limits()
        low, high = (one[:, -1] for one in trunk.reachable())
        low = np.maximum(low, over_scenarios(hard.low)[..., -1].max(axis=1))
        high = np.minimum(high, over_scenarios(hard.high)[..., -1].min(axis=1))
        fork = _golden_section(lambda soc: from_fork(soc)[1], low, np.maximum(high, low))
    power[rows], least[tied] = from_fork(fork)
    return tree.together(power), least


def _golden_section(cost: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where each of several convex functions is least."""
    best = low + GOLDEN * (high - low)
    lowest = cost(best)
    for _ in range(GOLDEN_STEPS):  # `high` is the nearer end, on either side of `low`
        trial = high + GOLDEN * (low - high)
        found = cost(trial)
        better = found < lowest
        low, high = np.where(better, low, high), np.where(better, best, trial)
        best, lowest = np.where(better, trial, best), np.minimum(found, lowest)
    return best


def nearest_schedule(storage: Storage, power: Array, threads: int) -> Array:
    """The schedule within the batteries' limits that is nearest to `power`."""
    curvature = OVERWHELMING / storage.rating[:, None]
    return best_schedule(storage, curvature, -curvature * power, threads)[0]
