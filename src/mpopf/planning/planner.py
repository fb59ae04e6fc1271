"""Size a set of candidates in one solve."""

from dataclasses import dataclass

import numpy as np

from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem
from mpopf.operating.controls import with_controls
from mpopf.planning.candidates import sized_problem
from mpopf.readers.candidates import Candidate, built

GAP_SHARE = 0.3  # of the study's gap, for each solve; leaving out the smallest sizes needs the rest


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem  # that was solved; the candidates are its last devices
    solution: Solution
    candidates: list[Candidate]  # at their caps

    @property
    def met(self) -> bool:
        return self.solution.met

    @property
    def devices(self) -> list[Candidate]:
        """The candidates, at the sizes that were found."""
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


@dataclass(frozen=True)
class Planner:
    problem: Problem  # with its upgrades, and without candidates
    method: str
    run: Run
    budget: float  # per year, for the candidates

    def solve(self, candidates: list[Candidate]) -> Plan:
        if candidates:
            problem = sized_problem(self.problem, candidates, self.budget)
        else:
            problem = Problem.of(built(self.problem.case, []))
        problem = problem.with_settings(gap=max(GAP_SHARE * self.problem.settings.gap, 1e-9))
        return Plan(*with_controls(problem, self.method, self.run), candidates)

    def as_cheap(self, cost: float, plan: Plan) -> bool:
        """Whether this cost exceeds the plan's by no more than the study's gap has room for."""
        more = plan.problem.relative(cost - plan.solution.cost, plan.solution.cost)
        return bool(more <= (1 - 2 * GAP_SHARE) * self.problem.settings.gap)
