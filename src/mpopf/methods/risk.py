"""Risk: a cost that weighs the dearest scenarios more.

CVaR is the highest mean cost under any weights that are at most 1 / (1 − cvar) times the
probabilities. So the optimum under any such weights is a lower bound, and any method finds it. The
next weights are the worst for the best mix of the schedules so far, and the search ends when that
mix meets the bound. The scenarios' order by cost hardly changes, so a few solves are enough.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpopf.case.keys.uncertainty import Risk
from mpopf.case.table import Array
from mpopf.methods.solution import Run, Solution
from mpopf.models.objective import tariff_of
from mpopf.models.problem import Problem

MOST_SOLVES = 60
GAP_SHARE = 0.1  # of the study's gap, for each solve
LEAST_WEIGHT = 1e-6  # of a scenario's probability
ROOM = 1e-6  # of a store's rating, around a state of charge that is held


def weighted(problem: Problem, probability: Array) -> Problem:
    """With these weights on its scenarios' costs."""
    case = problem.case
    assert case.profiles.scenarios
    tree = replace(case.profiles.scenarios, probability=probability)
    case = replace(case, profiles=replace(case.profiles, scenarios=tree))
    own = tariff_of(case)
    prices = {
        name: getattr(own, name)
        for name in ("buy", "sell", "loss", "deviation", "own_prices", "billing")
    }
    tariff, storage = replace(problem.tariff, **prices), replace(problem.storage, scenarios=tree)
    return replace(problem, case=case, tariff=tariff, storage=storage)


def alike(problem: Problem) -> Problem:
    """With every scenario's periods at the weight 1."""
    count = len(problem.storage.scenarios or ())
    return weighted(problem, np.full(count, 1 / count))


def risk_of(problem: Problem) -> Risk | None:
    risk = problem.case.study.risk
    counts = risk and risk.weight and risk.cvar and not problem.case.study.hosting
    return risk if counts and len(problem.storage.scenarios or ()) > 1 else None


def worst_weights(problem: Problem, costs: Array) -> Array:
    tree, risk = problem.storage.scenarios, risk_of(problem)
    assert tree and risk
    order, tail = np.argsort(-costs), np.empty(len(costs))
    reached = np.minimum(tree.probability[order].cumsum() / (1 - risk.cvar), 1)
    tail[order] = np.diff(reached, prepend=0)
    return (1 - risk.weight) * tree.probability + risk.weight * tail


def with_risk_cost(problem: Problem, solution: Solution) -> Solution:
    """From a cost that is the scenarios' mean."""
    if not (risk_of(problem) and solution.operation):
        return solution
    costs = len(problem.storage.scenarios or ()) * scenario_costs(problem, solution)
    tail = float(worst_weights(problem, costs) @ costs)
    return replace(solution, cost=tail + problem.capital(solution.sizes) + solution.capital)


def priced_as_stated(problem: Problem, solution: Solution, weights: Array) -> Solution:
    """Its nodal prices bear these weights in place of the probabilities."""
    tree, operation = problem.storage.scenarios, solution.operation
    assert tree and operation
    factor = np.repeat(tree.probability / np.maximum(weights, 1e-100), tree.length)
    return replace(solution, operation=replace(operation, price=operation.price * factor))


def with_risk(method: Callable[[Problem, Run], Solution], problem: Problem, run: Run) -> Solution:
    """The run counts its solves."""
    tree, gap = problem.storage.scenarios, GAP_SHARE * problem.settings.gap
    assert tree
    neutral = problem.with_study(risk=None).with_settings(gap=max(gap, 1e-9))
    weights, tried, costs = tree.probability, list[Solution](), []
    bound = highest = -np.inf
    for _ in range(MOST_SOLVES):
        # A scenario without any weight would be left with whatever schedule meets its limits.
        weights = (1 - LEAST_WEIGHT) * weights + LEAST_WEIGHT * tree.probability
        found = run.counted(method(weighted(neutral, weights), run))
        if not found.met:
            if tried:
                break  # the weights change no limit, so the earlier schedules stand
            return replace(with_risk_cost(problem, found), iterations=0, history=[], bound=None)
        tried.append(with_risk_cost(problem, priced_as_stated(problem, found, weights)))
        costs.append(len(tree) * scenario_costs(problem, found) + problem.capital(found.sizes))
        # The search goes by the costs, since no further solve would mend a weak bound.
        highest = max(highest, found.cost)
        bound = max(bound, -np.inf if found.bound is None else found.bound)
        mix, cost, weights = _best_mix(problem, np.array(costs))
        if problem.relative(cost - highest, cost) <= 2 * gap:
            break
    best = min(tried, key=lambda one: one.cost)
    if problem.relative(best.cost - cost, cost) > gap:
        if problem.sizing:  # what is built is scheduled anew, if this schedule does not suit it
            sizes = np.tensordot(mix, np.array([one.sizes for one in tried]), 1)
            best = replace(tried[-1], sizes=sizes, cost=cost)
        elif (mixed := _mixed(method, neutral, run, tried, mix)).met:
            best = min(best, with_risk_cost(problem, mixed), key=lambda one: one.cost)
    proven = bool(np.isfinite(bound))
    message = (
        best.message or "The search for the worst weights ended above the study's gap." * proven
    )
    best = replace(best, iterations=0, history=[], message=message)
    return best.against(bound if proven else None, problem)


def _best_mix(problem: Problem, costs: Array) -> tuple[Array, float, Array]:
    """Of schedules with these costs, [schedules, scenarios]: its shares, cost and worst weights."""
    from scipy.optimize import linprog

    tree, risk = problem.storage.scenarios, risk_of(problem)
    assert tree and risk
    level, unit = costs.mean(), 1e-3 * problem.cost_level
    costs, plain = (costs - level) / unit, (1 - risk.weight) * tree.probability
    found = linprog(
        np.r_[0 * plain, -1],
        np.column_stack([-costs, np.ones(len(costs))]),
        np.zeros(len(costs)),
        [np.r_[np.ones(len(plain)), 0]],
        [1],
        [
            *zip(plain, plain + risk.weight * tree.probability / (1 - risk.cvar), strict=True),
            (None, None),
        ],
    )
    return -found.ineqlin.marginals, level - unit * found.fun, found.x[:-1]


def _mixed(
    method: Callable[[Problem, Run], Solution],
    neutral: Problem,
    run: Run,
    tried: list[Solution],
    mix: Array,
) -> Solution:
    """Once the shared decisions are mixed, each scenario's best does not depend on the weights."""
    storage, tree = neutral.storage, neutral.storage.scenarios
    assert tree
    soc = storage.soc(np.tensordot(mix, np.array([one.soc_decrease for one in tried]), 1))
    shared = np.outer(storage.tied, np.arange(neutral.periods) % tree.length < tree.shared)
    room = ROOM * storage.rating[:, None]
    low, high = (
        np.where(shared, np.clip(soc + one, storage.low, storage.high), own)
        for one, own in ((-room, storage.low), (room, storage.high))
    )
    return run.counted(method(replace(neutral, storage=replace(storage, low=low, high=high)), run))


def scenario_costs(problem: Problem, solution: Solution) -> Array:
    """Scaled so that their weighted sum, times their number, is the cost of operation."""
    tree, storage = problem.storage.scenarios, problem.storage
    assert tree and solution.operation and solution.soc_decrease is not None
    power = solution.operation.power[: len(storage.rating)].real
    costs = alike(problem).network_cost(solution.operation.flow)
    return tree.apart(costs + storage.period_costs(power, solution.soc_decrease)).sum(axis=1)
