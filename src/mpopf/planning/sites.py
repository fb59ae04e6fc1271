"""Size the candidates in one solve, and choose among their buses if only some may be used."""

from dataclasses import dataclass, replace
from itertools import combinations
from math import comb

import numpy as np

from mpopf.case.feeder import BATTERY
from mpopf.methods.solution import Run, Solution
from mpopf.methods.status import SUCCESS, Status
from mpopf.models.problem import Problem
from mpopf.operating.controls import with_controls
from mpopf.planning.candidates import sized_problem
from mpopf.readers.candidates import Candidate, built

GAP_SHARE = 0.1  # of the study's gap, for each solve: the plan's own schedule needs the rest
# A size is dropped below the first share of the largest, or the second of where it started.
NEGLIGIBLE, NOTHING = 1e-2, 1e-7
MOST_SITE_SOLVES, LARGEST_TRIED = 60, 6


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem  # that was solved
    solution: Solution
    candidates: list[Candidate]  # at their caps

    @property
    def met(self) -> bool:
        return self.solution.status in SUCCESS

    @property
    def devices(self) -> list[Candidate]:
        if self.solution.sizes is None:
            return []
        shares = self.solution.sizes[:, -len(self.candidates) :].T
        return [one.at(share) for one, share in zip(self.candidates, shares, strict=True)]

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better."""
        if self.met:
            return 0.0, self.solution.cost
        return self.solution.violation or np.inf, np.nan_to_num(self.solution.cost, nan=np.inf)


class Planner:
    """`budget` is per year."""

    def __init__(self, problem: Problem, method: str, run: Run, budget: float) -> None:
        self._problem, self._method, self._run, self._budget = problem, method, run, budget
        self._gap = problem.case.study.gap

    def solve(self, candidates: list[Candidate]) -> Plan:
        problem = self._problem
        if candidates:
            problem = sized_problem(problem, candidates, self._budget)
        else:
            problem = Problem.of(built(problem.case, []))
        problem = problem.with_study(gap=max(GAP_SHARE * self._gap, 1e-9))
        return Plan(*with_controls(problem, self._method, self._run), candidates)

    def best(self, candidates: list[Candidate]) -> Plan:
        """Its bound holds for every choice among the candidates."""
        if not self._budget:
            candidates = [one for one in candidates if not one.per_year]
        whole = plan = self.solve(candidates)
        study = self._problem.case.study
        if study.hosting or whole.solution.sizes is None:
            return whole
        if not (whole.met or study.limits == "soft"):
            return whole
        plan = self._without_negligible(whole)
        sites = study.invest and study.invest.batteries and study.invest.batteries.max_sites
        if sites and sum(one.kind == BATTERY for one in plan.candidates) > sites:
            plan = self._among_sites(plan, candidates, sites)
        return replace(plan, solution=replace(plan.solution, bound=whole.solution.bound))

    def _without_negligible(self, plan: Plan) -> Plan:
        """An interior point builds a little everywhere. The others take that over."""
        kw = np.array([one.kw for one in plan.devices])
        kinds = np.array([one.kind for one in plan.candidates])
        largest = np.array([kw[kinds == kind].max() for kind in kinds])
        assert plan.problem.sizing
        first_kw = plan.problem.sizing.first[-len(kw) :] * [one.kw for one in plan.candidates]
        allowed = GAP_SHARE * self._gap / plan.problem.relative(1.0, plan.solution.cost)
        tried = len(kw)
        for least in (
            np.maximum(NEGLIGIBLE * largest, 1e-3 * first_kw.sum()),
            NEGLIGIBLE**2 * largest,
            NOTHING * first_kw,
        ):
            kept = [one for one, wanted in zip(plan.candidates, kw > least, strict=True) if wanted]
            if len(kept) in (len(kw), tried):
                continue
            fewer, tried = self.solve(kept), len(kept)
            if fewer.met == plan.met and fewer.solution.cost <= plan.solution.cost + 3 * allowed:
                return fewer
        return plan

    def _among_sites(self, free: Plan, candidates: list[Candidate], count: int) -> Plan:
        """Every choice if they are few. Else each site moves to a better bus while there is one."""
        others = [one for one in free.candidates if one.kind != BATTERY]
        at = {one.place["bus"]: one for one in candidates if one.kind == BATTERY}
        by_size = sorted((one for one in free.devices if one.kind == BATTERY), key=lambda d: -d.kw)
        largest, plans = [one.place["bus"] for one in by_size], dict[frozenset[int], Plan]()

        def rank(sites: frozenset[int]) -> tuple[float, float]:
            if sites not in plans:
                plans[sites] = self.solve([*(at[bus] for bus in sorted(sites)), *others])
            return plans[sites].rank

        if complete := comb(len(at), count) <= MOST_SITE_SOLVES:
            best = min(map(frozenset, combinations(at, count)), key=rank)
        else:
            best, before, parent = (
                frozenset(largest[:count]),
                None,
                self._problem.feeder.buses.parent,
            )
            while best != before and len(plans) < count * MOST_SITE_SOLVES:
                before = best
                for site in before:
                    near = {parent[site], parent[parent[site]], *np.flatnonzero(parent == site)}
                    moves = (near | {*largest[: count + LARGEST_TRIED]}) & at.keys() - best
                    best = min([best, *(best - {site} | {bus} for bus in sorted(moves))], key=rank)
        plan = plans[best]
        if plan.solution.status == Status.INFEASIBLE and not complete:
            message = (
                f"None of the {len(plans)} choices of sites that were tried meets the limits, "
                "though more sites do. Raise invest.batteries.max_sites, or list fewer buses."
            )
            return replace(plan, solution=Solution(Status.NOT_CONVERGED, message=message))
        return self._without_negligible(plan) if plan.met else plan
