"""Higher ratings, each bought whole or not at all: branch and bound."""

import heapq
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from mpopf.case.case import Case
from mpopf.case.errors import InputError, nearest
from mpopf.case.feeder import BASE_KVA, Feeder
from mpopf.case.keys.planning import Upgrade
from mpopf.methods.solution import Solution
from mpopf.methods.status import Status
from mpopf.models.problem import Problem
from mpopf.planning.candidates import years_of
from mpopf.planning.sites import Plan

MOST_SOLVES = 200  # after which the best plan so far is returned, with its gap
Bought = tuple[Upgrade, ...]


def branch_of(feeder: Feeder, upgrade: Upgrade) -> np.ndarray:
    """The buses below it. OpenDSS's names may be given without their class."""
    names, wanted = feeder.branches.name, upgrade.branch.lower()
    for spelt in (
        names,
        [name.lower() for name in names],
        [n.lower().partition(".")[2] for n in names],
    ):
        if len(found := np.flatnonzero(np.isin(np.array(spelt, object), [upgrade.branch, wanted]))):
            return found
    hint = nearest(upgrade.branch, [name for name in names if name])
    raise InputError(f"invest.upgrades: the feeder has no branch '{upgrade.branch}'{hint}")


def upgraded(case: Case, bought: Bought) -> Case:
    feeder, branches = case.feeder, case.feeder.branches
    if not bought:
        return case
    rating, nameplate = branches.rating.copy(), branches.nameplate.copy()
    for upgrade in bought:
        buses = branch_of(feeder, upgrade)
        phases = feeder.buses.phases[buses].sum()
        current, own = upgrade.kva / BASE_KVA / phases, branches.rating[buses]
        if not np.isfinite(own).any():
            raise InputError(
                f"invest.upgrades: the study holds no rating of '{upgrade.branch}' that could be "
                "raised; see line_ratings and transformer_ratings"
            )
        if current <= own.min():
            raise InputError(
                f"invest.upgrades: '{upgrade.branch}' is rated {own.min() * BASE_KVA * phases:.6g} "
                f"kVA already, which is no less than {upgrade.kva:g}"
            )
        for table in (rating, nameplate):
            table[buses] = np.maximum(table[buses], current)
    branches = branches.update(rating=rating, nameplate=nameplate)
    return replace(case, feeder=replace(feeder, branches=branches))


def best_upgrades(
    problem: Problem, budget: float, best_plan: Callable[[Problem, float], Plan]
) -> tuple[Bought, Plan]:
    """The plan's cost leaves the upgrades out, and its bound takes them in.

    While an upgrade is undecided it is there and costs nothing, which bounds both choices.
    """
    invest = problem.case.study.invest
    offered = tuple(sorted(invest.upgrades if invest else (), key=lambda one: -one.per_year))
    upgraded(problem.case, offered)  # which checks them
    scaled = years_of(problem.case) / problem.tariff.scale

    @cache
    def plan_with(there: Bought, left: float) -> Plan:
        return best_plan(replace(problem, case=upgraded(problem.case, there)), left)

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
