"""Choose among the candidates' buses, if only some may get a battery."""

from dataclasses import replace
from itertools import combinations, islice
from math import comb

import numpy as np

from mpopf.case.feeder import BATTERY
from mpopf.methods.solution import Solution
from mpopf.planning.planner import Plan, Planner
from mpopf.readers.candidates import Candidate

MOST_SITE_SOLVES = 60  # for each site
MOST_FAR_SOLVES = 200  # more, before it gives up on the limits
LARGEST_TRIED = 6  # of the batteries that are built if any bus may have one
Sites = frozenset[int]


def best_plan(planner: Planner, candidates: list[Candidate]) -> Plan:
    """Its bound holds for every choice among the candidates."""
    if not planner.budget:
        candidates = [one for one in candidates if not one.per_year]
    free, study = planner.solve(candidates), planner.problem.case.study
    count = study.invest and study.invest.batteries and study.invest.batteries.max_sites
    if not (count and sum(one.kind == BATTERY for one in free.devices) > count):
        return free
    if not (free.met or study.limits == "soft"):
        return free
    plan = (search := _Search(planner, free, count)).best()
    solution = plan.solution.among((one.solution for one in search.plans.values()), plan.problem)
    return replace(plan, solution=replace(solution, bound=free.solution.bound))


class _Search:
    def __init__(self, planner: Planner, free: Plan, count: int) -> None:
        self._planner, self._free, self._count = planner, free, count
        self._others = [one for one in free.candidates if one.kind != BATTERY]
        self._at = {one.place["bus"]: one for one in free.candidates if one.kind == BATTERY}
        batteries = (one for one in free.devices if one.kind == BATTERY)
        self._largest = [one.place["bus"] for one in sorted(batteries, key=lambda one: -one.kw)]
        self.plans: dict[Sites, Plan] = {}

    def _plan(self, sites: Sites) -> Plan:
        if sites not in self.plans:
            batteries = [self._at[bus] for bus in sorted(sites)]
            self.plans[sites] = self._planner.solve(batteries + self._others)
        return self.plans[sites]

    def _rank(self, sites: Sites) -> tuple[float, float]:
        return self._plan(sites).rank

    def best(self) -> Plan:
        """The largest of the free plan, if they do as well. Else every choice, if they are few."""
        first = self._plan(largest := frozenset(self._largest[: self._count]))
        if first.met and self._planner.as_cheap(first.solution.cost, self._free):
            return first
        if comb(len(self._at), self._count) <= MOST_SITE_SOLVES:
            every = map(frozenset, combinations(self._at, self._count))
            return self._plan(min(every, key=self._rank))
        sites = self._moved(largest)
        if not self._plan(sites).met:
            sites = self._moved(self._moved_far(sites))
        plan, complete = self._plan(sites), len(self.plans) == comb(len(self._at), self._count)
        if complete or not plan.solution.infeasible:
            return plan
        message = (
            f"None of the {len(self.plans)} choices of sites that were tried meets the limits, "
            "though more sites do. Raise invest.batteries.max_sites, or list fewer buses."
        )
        if self._planner.problem.settings.soft:
            return replace(plan, solution=replace(plan.solution, notes=(message,)))
        return replace(plan, solution=Solution(message=message))

    def _moved_far(self, best: Sites) -> Sites:
        """One site moves to any bus, until the limits are met. The violation is no good guide."""
        moves = (best - {site} | {bus} for bus in self._largest if bus not in best for site in best)
        for sites in islice(moves, MOST_FAR_SOLVES):
            if self._plan(sites).met:
                return sites
        return min(self.plans, key=self._rank)

    def _moved(self, best: Sites) -> Sites:
        """Each site moves to a better bus while there is one: nearby, or among the largest."""
        parent, before = self._planner.problem.feeder.buses.parent, None
        most = len(self.plans) + self._count * MOST_SITE_SOLVES
        promising = {*self._largest[: self._count + LARGEST_TRIED]}
        while best != before and len(self.plans) < most:
            before = best
            for site in before:
                near = {parent[site], parent[parent[site]], *np.flatnonzero(parent == site)}
                moves = sorted((near | promising) & self._at.keys() - best)
                best = min([best, *(best - {site} | {bus} for bus in moves)], key=self._rank)
        return best
