"""`ddp`: step until a schedule is within the gap, or until it is shown that there is none.

The network's limits are elastic, so there always is an optimum. If its penalty exceeds what any
schedule can cost, the limits cannot be met, and that optimum is the schedule of least violation.
"""

import time
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.table import Array, Row
from mpopf.kernels.ipm.newton import JAM_STEPS, SHORT
from mpopf.methods.certificate import FEASIBLE, cost_ceiling
from mpopf.methods.checkpoint import Checkpoint
from mpopf.methods.ddp.iterate import Iterate, Schedule, Step
from mpopf.methods.ddp.spanning import SpanningIterate
from mpopf.methods.finding import Finding
from mpopf.methods.periods.limit_places import VIOLATION_PRICE
from mpopf.methods.solution import Run, Solution
from mpopf.models.operating_point import in_branch_flow
from mpopf.models.period_names import name_periods
from mpopf.models.problem import Problem

MAX_ITERATIONS = 300
ATTEMPT_ITERATIONS = 70  # after which a start that has found no schedule is given up
HIGHEST_PRICE = 1e10
# The share of its penalty to which an elastic solve is converged: for the verdict, and for soft
# limits, where the far smaller cost must be right too. The second is given up after so many steps.
VERDICT_GAP, SOFT_GAP, SOFT_STEPS = 5e-2, 1e-8, 40
# The goal is the complementarity at which a schedule is tried. Steps aim no lower than a share of
# it, and an iterate is far from the optimum at a multiple of it.
LOWEST_AIM, FAR = 0.03, 30
SLOPE_STEPS = 30  # after which the loads' slopes are held, however far the optimum is
STALLED_CHECKS, STALLED_SHARE = 8, 0.9  # so many schedules leave this much of the earlier gap
FULL_STEP = 0.99
# After an attempt without a schedule, the price of violations rises by the first factor. It rises
# by at least the second after a converged one, whose slight violation cost less than its remedy.
AFTER_FAILURE, AFTER_SLIGHT_VIOLATION = 100.0, 30.0
# A warm start's complementarity, over the cost level, and the steps after which it is given up.
WARM_COMPLEMENTARITY, WARM_STEPS = 2e-2, 25
USELESS_GAP = 0.5  # beyond which a bound is not reported


@dataclass
class _Log:
    """What a checkpoint holds beside the iterate."""

    history: list[Row] = field(default_factory=list)
    violation_price: float = 0.0  # zero in the first attempt
    warm: bool = False  # this attempt started from an earlier solve
    steps: int = 0  # of this attempt
    short_steps: int = 0
    complementarity: float = np.inf
    cost: float = 0.0  # as last seen, which the gap is relative to
    tightening: float = 1.0  # of the complementarity at which a schedule is tried
    bound: float = -np.inf
    verdict_at: int = 0  # the step of this attempt that showed the limits to be out of reach


def ddp(problem: Problem, run: Run, doubtful: bool = False) -> Solution:
    """Infeasibility comes with the schedule that misses the limits least.

    If the limits are `doubtful`, it leaves out the first attempt, which jams where they are missed.
    """
    if problem.semidefinite:
        raise InputError(
            f"ddp does not solve model sdp on an unbalanced feeder such as {problem.feeder.name}; "
            "use model ac or lindistflow, or another method"
        )
    return _Loop(problem, run, doubtful).solve()


class _Loop:
    def __init__(self, problem: Problem, run: Run, doubtful: bool) -> None:
        self._start = time.perf_counter()
        self.problem, self.run, self.settings = problem, run, problem.settings
        self.iterate = (SpanningIterate if problem.spans else Iterate)(problem, run.threads)
        self.log = _Log(violation_price=VIOLATION_PRICE * doubtful, cost=0.3 * problem.cost_level)
        # Only the single-phase kernel measures how far the exact equations are from convex.
        self._proves = problem.approximate or in_branch_flow(problem)
        self._best: Schedule | None = None  # within the limits
        self._least: Schedule | None = None  # beyond them, once it is shown that none is within
        self._last: Schedule | None = None
        self._gaps: list[float] = []  # of each schedule within the limits, as its multipliers say

    @cached_property
    def _ceiling(self) -> float:
        return cost_ceiling(self.problem)

    def solve(self) -> Solution:
        log, limit = self.log, self.settings.max_iterations or MAX_ITERATIONS
        with Checkpoint(self.problem, self.run, "ddp", self.iterate, log=log) as checkpoint:
            if resumed := len(log.history):
                self._start -= log.history[-1]["seconds"]
            elif not self._start_warm():
                log.complementarity = self.iterate.start(log.violation_price, self._known_power)
            while not (finding := self._step(final=len(log.history) + 1 >= limit)):
                checkpoint.keep()
        details = {
            "conjugate_gradient_steps": self.iterate.coupling.steps,
            "resumed_from": resumed or None,
        }
        solution = self._solution(finding)
        return replace(
            solution,
            iterations=len(log.history),
            history=log.history,
            details=details,
            method="ddp",
        )

    @property
    def _known_power(self) -> Array | None:
        """Of the stores, in an earlier schedule that left no multipliers to start from."""
        start, problem = self.run.start, self.problem
        if not start or self.log.violation_price or problem.spans:
            return None
        return start.power.real[: len(problem.storage.rating)]

    def _start_warm(self) -> bool:
        log, start = self.log, self.run.start
        log.complementarity = WARM_COMPLEMENTARITY * self.problem.cost_level
        log.warm = bool(
            start and not log.violation_price and self.iterate.resume(start, log.complementarity)
        )
        return log.warm

    @property
    def _allowed(self) -> float:
        """The study's gap as a cost."""
        return self.settings.gap / self.problem.relative(1.0, self.log.cost)

    @property
    def _penalty_gap(self) -> float:
        return SOFT_GAP if self.log.verdict_at else VERDICT_GAP

    def _step(self, final: bool) -> Finding | None:
        """Returns what it has found, if the solve ends here."""
        log, goal, finding = self.log, self.log.tightening * self._allowed, None
        # Newton's method cycles at a kink in a load's law, so near the end the slopes are held.
        update_load_slopes = log.complementarity > FAR * goal and log.steps < SLOPE_STEPS
        step = self.iterate.step(log.complementarity, LOWEST_AIM * goal, update_load_slopes)
        log.steps, schedule = log.steps + 1, None
        final = final or 0 < log.verdict_at <= log.steps - SOFT_STEPS
        if step:
            log.complementarity = step.complementarity
            log.short_steps = log.short_steps + 1 if step.primal < SHORT else 0
            missed = step.penalty if log.violation_price else 0.0
            if final or step.complementarity < goal + log.tightening * self._penalty_gap * missed:
                gap = self.problem.relative(step.complementarity, abs(log.cost) + missed)
                schedule = self._last = self.iterate.schedule(gap)
                finding = self._judge(schedule, step)
        event = "" if finding or final else self._restart_if_stuck(step, schedule)
        self._record(step, schedule, event)
        if self._least and (final or not step) and not self._best:
            return Finding.INFEASIBILITY
        if event == "given up":
            return Finding.SCHEDULE if self._best else Finding.NOTHING
        return finding or (Finding.NOTHING if final else None)

    def _judge(self, schedule: Schedule, step: Step) -> Finding | None:
        log = self.log
        if not np.isfinite(schedule.violation + schedule.lagrangian):
            return None
        log.cost, concavity = schedule.cost, schedule.concavity.sum()
        if self._proves:
            log.bound = max(log.bound, schedule.lagrangian - concavity)
        within = schedule.violation <= FEASIBLE
        if within:
            tighten = log.complementarity < self._allowed
        else:  # a limit that is missed by Newton's residual needs more steps, not less slack
            unfinished = step.primal < FULL_STEP and step.residual > schedule.violation
            tighten = bool(log.violation_price) or not unfinished
        if tighten:
            log.tightening = max(0.5 * log.tightening, 1e-12 / self.settings.gap)
        if within and not (self._best and self._best.cost < schedule.cost - 0.1 * self._allowed):
            self._best = schedule
        if not self._best:
            return self._judge_violation(schedule)
        if self.problem.relative(self._best.cost - log.bound, self._best.cost) <= self.settings.gap:
            return Finding.SCHEDULE
        if not within:
            return None
        # Where losses cost nothing, the concavity vanishes with the barrier.
        wanted = 0.01 if self._proves and concavity < FAR * self._allowed else 1.0
        self._gaps.append(gap := (schedule.cost - schedule.lagrangian) / self._allowed)
        earlier = min(self._gaps[:-STALLED_CHECKS], default=np.inf)
        stalled = min(self._gaps[-STALLED_CHECKS:]) > STALLED_SHARE * earlier
        return Finding.SCHEDULE if gap <= wanted or stalled else None

    def _judge_violation(self, schedule: Schedule) -> Finding | None:
        log = self.log
        proven = schedule.converged(VERDICT_GAP) and schedule.lagrangian > self._ceiling
        if not (proven or log.verdict_at):
            return None
        log.verdict_at = log.verdict_at or log.steps
        if not self._least or schedule.elastic_cost < self._least.elastic_cost:
            self._least = schedule
        exact = schedule.converged(SOFT_GAP + self._allowed / schedule.penalty)
        return Finding.INFEASIBILITY if exact or not self.settings.soft else None

    def _restart_if_stuck(self, step: Step | None, schedule: Schedule | None) -> str:
        """Returns the event."""
        log, price = self.log, self.log.violation_price
        if self._best or log.verdict_at:
            return "" if step else "given up"
        if log.warm:
            # A warm start that fails gives way to a cold one, at the same price.
            if step and log.steps < WARM_STEPS and log.short_steps < JAM_STEPS:
                return ""
        elif schedule and schedule.converged(VERDICT_GAP):
            more = max(AFTER_SLIGHT_VIOLATION, 3 * self._ceiling / schedule.penalty)
            price = (price or VIOLATION_PRICE) * more
        elif not step or self._too_long(step) or self._jammed:
            price = AFTER_FAILURE * price or VIOLATION_PRICE
        else:
            return ""
        if log.violation_price >= HIGHEST_PRICE:
            return "given up"
        log.violation_price = min(price, HIGHEST_PRICE)
        log.complementarity = self.iterate.start(log.violation_price)
        log.steps, log.short_steps, log.tightening, log.warm = 0, 0, 1.0, False
        return "restart"

    def _too_long(self, step: Step) -> bool:
        """An elastic attempt that is on its way to a verdict may go on."""
        towards_verdict = self.log.violation_price and step.penalty > self._ceiling
        return self.log.steps >= ATTEMPT_ITERATIONS and not towards_verdict

    @property
    def _jammed(self) -> bool:
        """Short steps far from the optimum, from a start that took the limits to be in reach."""
        log = self.log
        far = log.complementarity > FAR * self._allowed
        return log.short_steps >= JAM_STEPS and far and not log.violation_price

    def _record(self, step: Step | None, schedule: Schedule | None, event: str) -> None:
        log, best = self.log, self._best
        row = {
            "iteration": len(log.history) + 1,
            "objective": schedule.cost if schedule else np.nan,
            "lower_bound": log.bound,
            "gap": self.problem.relative(best.cost - log.bound, best.cost) if best else np.inf,
            "primal_residual": step.residual if step else np.nan,
            "dual_residual": step.price_change if step else np.nan,
            "complementarity": self.problem.relative(step.complementarity, log.cost)
            if step
            else np.nan,
            "seconds": time.perf_counter() - self._start,
            "event": event,
        }
        log.history.append(row)
        self.run.report(row)

    def _solution(self, finding: Finding) -> Solution:
        schedule, log = self._best or self._least or self._last, self.log
        if finding is Finding.NOTHING:
            message = self._failure()
            if not (schedule and np.isfinite(schedule.violation)):
                return Solution(finding, message=message)
        assert schedule
        solution = Solution(
            finding,
            self.iterate.operation(schedule),
            schedule.soc_decrease,
            schedule.cost,
            sizes=schedule.sizes,
            limit_prices=schedule.limit_prices,
        )
        if finding is Finding.INFEASIBILITY:
            violation = schedule.penalty / (log.violation_price or VIOLATION_PRICE)
            left = abs(schedule.elastic_cost - schedule.lagrangian) / schedule.penalty
            message = f"The violation may exceed the least by a share of {left:.2g}."
            return replace(
                solution, violation=violation, message=message * (left > self.settings.gap)
            )
        gap = self.problem.relative(schedule.cost - log.bound, schedule.cost)
        solution = replace(
            solution, bound=min(log.bound, schedule.cost) if gap < USELESS_GAP else None
        )
        if finding is Finding.NOTHING:
            return replace(solution, message=message)
        assert solution.operation
        if self.run.repeats and not log.violation_price:
            solution = replace(solution, start=self.iterate.start_for_next(solution.operation))
        if gap <= self.settings.gap:
            return solution
        concave = schedule.concavity > self._allowed / (2 * self.problem.periods)
        if concave.any():
            when = name_periods(concave)
            message = f"Losses have a negative cost in {when}, so this is a local optimum."
            return replace(solution, message=message, concave=True)
        if self._proves or min(self._gaps) > 1:
            left = gap if self._proves else min(self._gaps) * self.settings.gap
            return replace(solution, message=f"The method's accuracy leaves a gap of {left:.2g}.")
        return solution

    def _failure(self) -> str:
        count = len(self.log.history)
        advice = "; raise max_iterations" * (
            count == (self.settings.max_iterations or MAX_ITERATIONS)
        )
        end = "short of the gap" if self._best else "outside the limits"
        return f"Stopped after {count} iterations {end}{advice}."
