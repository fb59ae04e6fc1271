"""The one ADMM loop: step, certify, adapt ρ, checkpoint."""

import time
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter

import numpy as np

from mpopf.case.table import Array, Row
from mpopf.methods.admm.penalty import PENALTY_RULES, Progress
from mpopf.methods.admm.splitting import Residuals, Splitting
from mpopf.methods.certificate import FEASIBLE, Certificate, cost_ceiling
from mpopf.methods.checkpoint import Checkpoint
from mpopf.methods.finding import Finding
from mpopf.methods.infeasibility import least_violation
from mpopf.methods.periods import Effort, SubproblemSolution
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem

MARGIN_SHARE, WIDEST_MARGIN = 0.6, 1e-3  # of the gap; in p.u.
BARRIER_SHARE = 1e-3  # of the gap that is left, to which subproblems are solved
DEGENERATE = 5e-3  # a fixed schedule's prices are this far from the duals only where limits bind
FIRST_CHECKS = 8  # after which every second step is checked, as that costs nearly as much as one
REST_CHECKS = 10
REST_RESIDUAL = 1e-3  # of the paper's tolerances
REST_GAP = 0.99  # of the gap, REST_CHECKS earlier
SUSPECT_PRICE = 1e3  # times the mean: from here on, or after so many checks without a schedule,
SUSPECT_CHECKS = 500  # the elastic solve is asked whether there is one
_CERTIFICATE = ("power", "cost", "bound", "violation")


@dataclass
class Log:
    history: list[Row] = field(default_factory=list)
    paper_test_met_at: int | None = None
    asked: bool = False  # the elastic solve has not shown the study to be infeasible
    failed_offers: int = 0
    next_offer: int = 0  # the check
    barrier: float = Effort.barrier
    margin: float = 0.0


def admm(kind: type[Splitting], problem: Problem, run: Run) -> Solution:
    return Loop(kind, problem, run).solve()


class Loop:
    """A step is one iteration, unless the splitting's iterations are too short to look at each."""

    def __init__(self, kind: type[Splitting], problem: Problem, run: Run) -> None:
        self._start = time.perf_counter()
        self.problem, self.run, self.settings = problem, run, problem.settings
        self.splitting = splitting = kind(problem, run)
        self.certificate = Certificate(problem, splitting.networks, run.threads)
        # Released rules are promised the study itself.
        self.rule, self.log = PENALTY_RULES[self.settings.penalty](problem.case.study), Log()
        limit = self.settings.max_iterations or splitting.max_iterations
        splitting.iterations_per_step = min(splitting.iterations_per_step, limit)
        self._last_step = limit // splitting.iterations_per_step
        self._infeasible: Solution | None = None
        self._estimated_gap = np.inf
        if self.settings.stop == "gap":
            self.log.barrier = min(BARRIER_SHARE * self.settings.gap, 1e-7)

    @property
    def _iterations(self) -> int:
        return len(self.log.history) * self.splitting.iterations_per_step

    @cached_property
    def _ceiling(self) -> float:
        return cost_ceiling(self.problem)

    def _saved(self) -> list[str]:
        own = [f"splitting.{name}" for name in ("rho", *self.splitting.saved)]
        return own + [f"certificate.{name}" for name in _CERTIFICATE]

    def arrays(self) -> dict[str, Array]:
        return {path: attrgetter(path)(self) for path in self._saved()}

    def restore(self, arrays: dict[str, Array]) -> None:
        for path in self._saved():
            owner, _, name = path.rpartition(".")
            setattr(attrgetter(owner)(self), name, arrays[path][()])

    def solve(self) -> Solution:
        name = f"{type(self).__name__} {type(self.splitting).__qualname__}"
        with Checkpoint(
            self.problem, self.run, name, self, rule=self.rule, log=self.log
        ) as checkpoint:
            resumed = self._iterations
            self._start -= self.log.history[-1]["seconds"] if resumed else 0
            while not (finding := self._step()):
                checkpoint.keep()
        solution = self._infeasible or self._solution(finding)
        details = {
            "paper_test_met_at": self.log.paper_test_met_at,
            "duals": self.splitting.dual_count,
            "clarabel_fallbacks": self.splitting.networks.fallbacks,
            "resumed_from": resumed or None,
        }
        history = self.log.history
        return replace(
            solution,
            iterations=self._iterations,
            history=history,
            details=details,
            unlimited=not self.splitting.solved.margin_price.any(),
        )

    def _effort(self) -> Effort:
        return Effort(self.log.barrier, self.log.margin)

    def _step(self) -> Finding | None:
        """Returns what it has found, if the solve ends here."""
        splitting, step = self.splitting, len(self.log.history) + 1
        splitting.networks.effort = self._effort()
        iteration, residuals = step * splitting.iterations_per_step, splitting.step()
        primal_tolerance, dual_tolerance = splitting.tolerances
        paper_test = residuals.primal <= primal_tolerance and residuals.dual <= dual_tolerance
        if paper_test and self.log.paper_test_met_at is None:
            self.log.paper_test_met_at = iteration
        by_paper, last = paper_test and self.settings.stop == "paper", step >= self._last_step
        checks, since = divmod(step, splitting.steps_per_check)
        skipped = since or (splitting.steps_per_check == 1 and step > FIRST_CHECKS and step % 2)
        due = by_paper or last or not skipped
        objective = self._check(checks, by_paper, last) if due else np.nan
        rho = self.rule(Progress(step, splitting.rho, residuals, primal_tolerance))
        self._record(iteration, objective, residuals)
        if rho != splitting.rho:
            splitting.set_rho(rho)
        return self._finding(by_paper, last)

    def _check(self, checks: int, by_paper: bool, last: bool) -> float:
        """Raise the bound and, if it is worth the time, try the consensus as a schedule.

        Returns the schedule's cost.
        """
        certificate, log, cost = self.certificate, self.log, np.nan
        solved, schedule = self.splitting.priced(), self.splitting.schedule()
        certificate.raise_bound(solved)
        estimate = certificate.estimate(schedule, solved)
        self._estimated_gap = self.problem.relative(abs(estimate - certificate.bound), estimate)
        if self.settings.stop == "gap":
            self._adapt_effort(solved, estimate)
        if by_paper or last or self._worth_offering(solved, checks):
            barrier = min(log.barrier, BARRIER_SHARE * self.settings.gap)
            self.splitting.networks.effort = replace(self._effort(), barrier=barrier)
            # A trial can give up on a schedule that is only just within the limits.
            in_full = last or by_paper or log.failed_offers % 4 == 3
            cost = certificate.offer(schedule, trial=not in_full)
        if not (certificate.feasible or log.asked) and self._suspect(solved, checks):
            log.asked, self._infeasible = True, least_violation(self.problem, self.run)
        if self.problem.model.convex and certificate.bound > self._ceiling:
            self._infeasible = self._infeasible or Solution(Finding.INFEASIBILITY)
        return cost

    def _worth_offering(self, solved: SubproblemSolution, checks: int) -> bool:
        log, close = self.log, self._estimated_gap <= self.settings.gap
        if close and checks >= log.next_offer:
            log.failed_offers += 1  # or else there is no next one
            log.next_offer = checks + 1 + log.failed_offers
            return True
        if solved.margin_price.any():
            return checks % 64 == 0
        # Without limits a trial is cheap, and draws the figure of convergence.
        return checks.bit_count() == 1 or self.splitting.steps_per_check > 1

    def _adapt_effort(self, solved: SubproblemSolution, cost: float) -> None:
        """Spend a share of the gap on drawing the limits in.

        The consensus meets a limit that binds only in the limit. It meets one that lies a margin
        further out as soon as it is that close.
        """
        if not np.isfinite(cost):
            return
        problem, log = self.problem, self.log
        allowed = self.settings.gap / problem.relative(1.0, cost)
        price = solved.margin_price.sum()
        log.margin = min(MARGIN_SHARE * allowed / price, WIDEST_MARGIN) if price else log.margin
        gap = BARRIER_SHARE * max(self.settings.gap, min(self._estimated_gap, 1e-2))
        log.barrier = max(gap / problem.relative(0.3 * problem.cost_level, cost), 1e-11)

    def _suspect(self, solved: SubproblemSolution, checks: int) -> bool:
        """Signs that no schedule meets the limits. They prove nothing."""
        return (
            solved.violation.max() > FEASIBLE
            or abs(solved.price).max(initial=0) > SUSPECT_PRICE
            or self.certificate.bound > self._ceiling
            or checks >= SUSPECT_CHECKS
        )

    def _finding(self, by_paper: bool, last: bool) -> Finding | None:
        certificate = self.certificate
        if self._infeasible:
            return Finding.INFEASIBILITY
        if certificate.gap <= self.settings.gap and (by_paper or self.settings.stop == "gap"):
            return Finding.SCHEDULE
        # The papers' test can be met by a schedule that the AC check would reject.
        if (by_paper and certificate.violation <= self.settings.ac_tolerance / 2) or self._at_rest:
            return Finding.SCHEDULE
        return Finding.NOTHING if last else None

    @property
    def _at_rest(self) -> bool:
        """Nothing moves, so the gap that is left is the period solver's own error."""
        steps = REST_CHECKS * self.splitting.steps_per_check
        rows = self.log.history[-steps:]
        if len(rows) < steps or not REST_GAP * rows[0]["gap"] <= rows[-1]["gap"] < np.inf:
            return False
        primal, dual = (REST_RESIDUAL * tolerance for tolerance in self.splitting.tolerances)
        return all(r["primal_residual"] <= primal and r["dual_residual"] <= dual for r in rows)

    def _record(self, iteration: int, objective: float, residuals: Residuals) -> None:
        row = {
            "iteration": iteration,
            "objective": objective,
            "lower_bound": self.certificate.bound,
            "gap": self.certificate.gap,
            "primal_residual": residuals.primal,
            "dual_residual": residuals.dual,
            "rho": self.splitting.rho,
            "seconds": time.perf_counter() - self._start,
            "event": self.rule.event,
        }
        self.log.history.append(row)
        self.run.report(row)

    def _solution(self, finding: Finding) -> Solution:
        certificate = self.certificate
        solution = self._with_dual_prices(certificate.solution(finding))
        if solution.met and self._at_rest and certificate.gap > self.settings.gap:
            message = f"The period solver's accuracy leaves a gap of {certificate.gap:.2g}."
            return replace(solution, message=message)
        if finding is not Finding.NOTHING:
            return solution
        end = f"at a gap of {certificate.gap:.2g}" if certificate.feasible else "outside the limits"
        message = f"Stopped after {self._iterations} iterations {end}; raise max_iterations."
        return replace(solution, message=message)

    def _with_dual_prices(self, solution: Solution) -> Solution:
        """Where a limit binds, a fixed schedule leaves nodal prices open. The duals set them."""
        fixed, splitting = self.certificate.solved, self.splitting
        if solution.operation is None or fixed is None:
            return solution
        agree = abs(fixed.price - splitting.solved.price).max(initial=0) < DEGENERATE
        if agree and not splitting.solved.margin_price.any():
            return solution
        splitting.networks.effort = self._effort()
        splitting.solve_near(splitting.solved.power, splitting.solved.price)
        price = splitting.networks.operation().price
        return replace(solution, operation=replace(solution.operation, price=price))
