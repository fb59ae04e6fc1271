"""Higher ratings, each bought whole or not at all: branch and bound."""

import heapq
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from mpopf.methods.solution import Solution
from mpopf.methods.status import Status
from mpopf.models.problem import Problem
from mpopf.planning.candidates import years_of
from mpopf.planning.planner import Plan
from mpopf.readers.upgrades import Bought, upgraded

MOST_SOLVES = 200  # after which the best plan so far is returned, with its gap


def best_upgrades(
    problem: Problem, budget: float, best_plan: Callable[[Bought, float], Plan]
) -> tuple[Bought, Plan]:
    """The plan's cost leaves the upgrades out, and its bound takes them in.

    While an upgrade is undecided it is there and costs nothing, which bounds both choices.
    """
    invest = problem.case.study.invest
    offered = tuple(sorted(invest.upgrades if invest else (), key=lambda one: -one.per_year))
    upgraded(problem.case, offered)  # which checks them
    scaled = years_of(problem.case) / problem.tariff.scale

    plan_with = cache(best_plan)

    def node(bought: Bought, decided: int) -> tuple[float, float, int, int, Bought, Plan]:
        spent = sum(one.per_year for one in bought)
        plan = plan_with(bought + offered[decided:], budget - spent)
        missed, cost = plan.rank
        return missed, cost + spent * scaled, -decided, hash(bought), bought, plan

    open_nodes = [node((), 0)]
    while True:
        missed, _, deeper, _, bought, plan = heapq.heappop(open_nodes)
        decided = -deeper
        if decided == len(offered) or (missed and problem.case.study.limits == "hard"):
            break
        children = [node(bought, decided + 1)]
        if sum(one.per_year for one in (*bought, offered[decided])) <= budget:
            children.append(node((*bought, offered[decided]), decided + 1))
        if plan_with.cache_info().misses > MOST_SOLVES:  # dive, and leave the others to the bound
            children.sort(key=lambda one: one[:3])
            children[0] = (children[0][0], -np.inf, *children[0][2:])
        for child in children:
            heapq.heappush(open_nodes, child)
    bounds = [
        _bound(other.solution) + scaled * sum(one.per_year for one in own)
        for own, other in [*(one[-2:] for one in open_nodes), (bought, plan)]
    ]
    bound = min(bounds) if np.isfinite(min(bounds)) else None
    return bought, replace(plan, solution=replace(plan.solution, bound=bound))


def _bound(solution: Solution) -> float:
    if solution.status == Status.INFEASIBLE:
        return np.inf
    return -np.inf if solution.bound is None else solution.bound
