"""`auto`: `tadmm-power` while it promises to end within a few iterations, and then `ddp`.

An iteration of tADMM costs far less, and where no limit binds a few suffice. DDP takes 10 to 30
whatever binds. The choice counts iterations, not seconds, so a study always gets the same one.
"""

import math
from dataclasses import replace
from functools import cached_property

from mpopf.methods.admm.loop import Loop
from mpopf.methods.admm.power import PowerConsensus
from mpopf.methods.certificate import FEASIBLE
from mpopf.methods.ddp.loop import ddp
from mpopf.methods.finding import Finding
from mpopf.methods.memory import fits
from mpopf.methods.names import ADMM
from mpopf.methods.periods import Effort, SubproblemSolution
from mpopf.methods.registry import method_for
from mpopf.methods.solution import Run, Solution
from mpopf.methods.start import Start
from mpopf.models.operating_point import in_branch_flow
from mpopf.models.problem import Problem

FIRST_ITERATIONS = 8
EXPECTED_GAIN = 3.0  # by which an iteration must be able to divide the gap
# From so many on, DDP's factors outgrow the cache, and it costs as much as some 50 iterations of
# tADMM. Those are cheap and enough while limits bind in no more than this share of the periods.
MANY_BATTERIES, LONG_ITERATIONS, FEW_PERIODS = 500, 60, 0.25
LITTLE_STORAGE = 0.1  # of the feeder's power


def auto(problem: Problem, run: Run) -> Solution:
    tariff = problem.tariff
    if problem.sizing or tariff.billing:
        return ddp(problem, run)
    if _needs_admm(problem, run):
        return replace(method_for(ADMM, problem)(problem, run), method=ADMM)
    if _never_easy(problem) or (run.start and run.start.multipliers is not None):
        return ddp(problem, run)
    limit = problem.settings.max_iterations
    loop = _WhilePromising(PowerConsensus, problem, run)
    first, given_up = replace(loop.solve(), method=ADMM), loop.given_up
    doubtful = loop.splitting.solved.violation.max() > FEASIBLE and _few_remedies(problem)
    start = Start(loop.splitting.schedule(), loop.splitting.solved.price)
    del loop  # whose memory `ddp` can use
    if not given_up:
        return first
    rest = problem.with_settings(max_iterations=limit - first.iterations) if limit else problem
    return ddp(rest, replace(run, start=start), doubtful).after(first)


def _needs_admm(problem: Problem, run: Run) -> bool:
    settings = problem.settings
    conic = problem.semidefinite or (
        settings.subproblem_solver == "clarabel" and problem.model.convex
    )
    asked = bool(run.ranks) or conic or settings.tunes_admm
    return asked or not fits(problem.case, problem.model, "ddp")


def _few_remedies(problem: Problem) -> bool:
    """With little storage and no curtailment, a limit that is missed is mostly out of reach."""
    little = problem.storage.rating.sum() < LITTLE_STORAGE * problem.source_scale.sum()
    return bool(little) and not problem.case.study.pv.curtail


def _very_large(problem: Problem) -> bool:
    return len(problem.storage.rating) >= MANY_BATTERIES and in_branch_flow(problem)


def _never_easy(problem: Problem) -> bool:
    """Negative prices are not convex, and tADMM is slow at the kinks of a tariff."""
    tariff = problem.tariff
    if problem.paid_to_lose and not problem.approximate:
        return True
    if problem.curves:  # nor are these, and tADMM ends at poorer local optima
        return True
    if tariff.demand_charge or problem.storage.scenarios:
        return True
    if _very_large(problem) or not (kinked := tariff.sell < tariff.buy).any():
        return False
    return bool((problem.case.net_load_kw()[kinked] < 0).any())


class _WhilePromising(Loop):
    """Gives up as soon as a period misses a limit, or the gap falls too slowly."""

    given_up = False

    @cached_property
    def _patient(self) -> bool:
        return _very_large(self.problem)

    def _effort(self) -> Effort:
        return super()._effort() if self._patient else Effort(limits=False)

    def _suspect(self, solved: SubproblemSolution, checks: int) -> bool:
        return False

    def _check(self, checks: int, by_paper: bool, last: bool) -> float:
        gives_up = self.splitting.solved.violation.max() > FEASIBLE and not last
        return math.nan if gives_up else super()._check(checks, by_paper, last)

    def _worth_offering(self, solved: SubproblemSolution, checks: int) -> bool:
        """Only a schedule that may end the solve."""
        close = self._estimated_gap <= self.settings.gap
        return close and self._promising(solved) and super()._worth_offering(solved, checks)

    def _promising(self, solved: SubproblemSolution) -> bool:
        done = len(self.log.history) + 1
        if solved.violation.max() > FEASIBLE:
            return False
        few = (solved.margin_price > 0).mean() <= FEW_PERIODS
        if self._patient and few and done <= LONG_ITERATIONS:
            return True
        left = FIRST_ITERATIONS - done
        return left >= 0 and self._estimated_gap <= self.settings.gap * EXPECTED_GAIN**left

    def _finding(self, by_paper: bool, last: bool) -> Finding | None:
        finding = super()._finding(by_paper, last)
        self.given_up = not (finding or self._promising(self.splitting.solved))
        return Finding.NOTHING if self.given_up else finding

    def _solution(self, finding: Finding) -> Solution:
        return Solution(finding) if self.given_up else super()._solution(finding)
