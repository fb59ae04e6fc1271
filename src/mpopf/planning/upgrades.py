"""Higher ratings, each bought whole or not at all: branch and bound."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from mpopf.methods.solution import Solution
from mpopf.models.problem import Problem
from mpopf.planning.candidates import years_of
from mpopf.planning.planner import Plan
from mpopf.readers.upgrades import Bought, upgraded

MOST_SOLVES = 200  # after which the best plan so far is returned, with its gap


@dataclass(frozen=True, order=True)
class _Node:
    """Some upgrades are decided. The others are there and cost nothing, which bounds both choices.

    The node of least violation comes first, then the cheapest, then the deepest.
    """

    missed: float
    cost: float
    undecided: int
    bought: Bought = field(compare=False)
    plan: Plan = field(compare=False)


def best_upgrades(
    problem: Problem, budget: float, best_plan: Callable[[Bought, float], Plan]
) -> tuple[Bought, Plan]:
    """The plan's cost leaves the upgrades out, and its bound takes them in.

    `best_plan` is given the upgrades that are there, and what is left of the budget.
    """
    invest, hard = problem.case.study.invest, not problem.settings.soft
    offered = tuple(sorted(invest.upgrades if invest else (), key=lambda one: one.per_year))
    upgraded(problem.case, offered)  # which checks them
    scaled, plan_with = years_of(problem.case) / problem.tariff.scale, cache(best_plan)

    def node(bought: Bought, undecided: int) -> _Node:
        plan = plan_with(offered[:undecided] + bought, budget - _per_year(bought))
        missed, cost = plan.rank
        return _Node(missed, cost + scaled * _per_year(bought), undecided, bought, plan)

    best, waiting = node((), len(offered)), list[_Node]()
    while best.undecided and not (best.missed and hard):
        choices = best.bought, (offered[best.undecided - 1], *best.bought)  # the dearest first
        first, *others = sorted(
            node(bought, best.undecided - 1) for bought in choices if _per_year(bought) <= budget
        )
        for other in others:
            heapq.heappush(waiting, other)
        diving = plan_with.cache_info().misses > MOST_SOLVES and not (first.missed and hard)
        best = first if diving else heapq.heappushpop(waiting, first)
    bound = min(
        _bound(one.plan.solution) + scaled * _per_year(one.bought) for one in (best, *waiting)
    )
    solution = best.plan.solution.among((one.plan.solution for one in waiting), problem)
    solution = replace(solution, bound=bound if np.isfinite(bound) else None)
    return best.bought, replace(best.plan, solution=solution)


def _per_year(bought: Bought) -> float:
    return sum(one.per_year for one in bought)


def _bound(solution: Solution) -> float:
    if solution.infeasible:
        return np.inf
    return -np.inf if solution.bound is None else solution.bound
