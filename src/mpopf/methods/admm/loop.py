"""The one ADMM loop: step, certify, adapt ρ, checkpoint."""

import time
from dataclasses import dataclass, field, replace

import numpy as np

from mpopf.case.table import Row
from mpopf.methods.admm.checkpoint import Checkpoint
from mpopf.methods.admm.penalty import PENALTY_RULES, Progress
from mpopf.methods.admm.splitting import Residuals, Splitting
from mpopf.methods.certificate import Certificate
from mpopf.methods.infeasibility import hopeless_limit
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem

DEGENERATE = 5e-3  # a fixed schedule's prices are this far from the duals only where limits bind
REST_CHECKS = 10
REST_RESIDUAL = 1e-3  # of the paper's tolerances
REST_GAP = 0.99  # of the gap, REST_CHECKS earlier


@dataclass
class Log:
    history: list[Row] = field(default_factory=list)
    paper_test_met_at: int | None = None
    hopeful: bool = False  # each period alone is known to be feasible


def admm(kind: type[Splitting], problem: Problem, run: Run) -> Solution:
    return _Loop(kind, problem, run).solve()


class _Loop:
    """A step is one iteration, unless the splitting's iterations are too short to look at each."""

    def __init__(self, kind: type[Splitting], problem: Problem, run: Run) -> None:
        self._start = time.perf_counter()
        self.problem, self.run, self.study = problem, run, problem.case.study
        self.splitting = splitting = kind(problem, run)
        self.certificate = Certificate(problem, splitting.networks, run.threads)
        self.rule, self.log = PENALTY_RULES[self.study.penalty](self.study), Log()
        limit = self.study.max_iterations or splitting.max_iterations
        splitting.iterations_per_step = min(splitting.iterations_per_step, limit)
        self._last_step = limit // splitting.iterations_per_step
        self._hopeless = ""  # names a limit that no schedule can meet

    @property
    def _iterations(self) -> int:
        return len(self.log.history) * self.splitting.iterations_per_step

    def solve(self) -> Solution:
        state = self.splitting, self.certificate, self.rule, self.log
        with Checkpoint(self.problem, self.run, *state) as checkpoint:
            resumed = self._iterations
            self._start -= self.log.history[-1]["seconds"] if resumed else 0
            while not (status := self._step()):
                checkpoint.keep()
        solution = self._solution(status)
        details = {
            "paper_test_met_at": self.log.paper_test_met_at,
            "duals": self.splitting.dual_count,
            "clarabel_fallbacks": self.splitting.networks.fallbacks,
            "resumed_from": resumed or None,
        }
        history = self.log.history
        return replace(solution, iterations=self._iterations, history=history, details=details)

    def _step(self) -> str:
        """Returns the status, if the solve ends here."""
        splitting, step = self.splitting, len(self.log.history) + 1
        iteration, residuals = step * splitting.iterations_per_step, splitting.step()
        primal_tolerance, dual_tolerance = splitting.tolerances
        paper_test = residuals.primal <= primal_tolerance and residuals.dual <= dual_tolerance
        if paper_test and self.log.paper_test_met_at is None:
            self.log.paper_test_met_at = iteration
        by_paper, last = paper_test and self.study.stop == "paper", step >= self._last_step
        objective = self._check(step, final=by_paper or last)
        rho = self.rule(Progress(step, splitting.rho, residuals, primal_tolerance))
        self._record(iteration, objective, residuals)
        if rho != splitting.rho:
            splitting.set_rho(rho)
        return self._status(by_paper, last)

    def _check(self, step: int, final: bool) -> float:
        """If it is due, try the consensus as a schedule and return its cost."""
        checks, since = divmod(step, self.splitting.steps_per_check)
        if since and not final:
            return np.nan
        certificate = self.certificate
        cost = certificate.offer(self.splitting.schedule())
        # Until a schedule is feasible a bound can only prove that none is.
        if certificate.feasible or final or checks % 4 == 0:
            certificate.raise_bound(self.splitting.priced())
        if not (certificate.feasible or self.log.hopeful):
            self._hopeless = hopeless_limit(self.problem, self.splitting.networks)
            self.log.hopeful = not self._hopeless
        return cost

    def _status(self, by_paper: bool, last: bool) -> str:
        if self._hopeless or self.certificate.impossible:
            return "infeasible"
        if self.certificate.gap <= self.study.gap and (by_paper or self.study.stop == "gap"):
            return "optimal"
        if by_paper or self._at_rest:
            return "feasible"
        return "not_converged" if last else ""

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

    def _solution(self, status: str) -> Solution:
        if status == "infeasible":
            return Solution(status, message=self._hopeless)
        certificate = self.certificate
        solution = self._with_dual_prices(certificate.solution(status))
        if status == "feasible" and self._at_rest:
            message = f"The period solver's accuracy leaves a gap of {certificate.gap:.2g}."
            return replace(solution, message=message)
        if status != "not_converged":
            return solution
        end = f"at a gap of {certificate.gap:.2g}" if certificate.feasible else "outside the limits"
        message = f"Stopped after {self._iterations} iterations {end}; raise max_iterations."
        return replace(solution, message=message)

    def _with_dual_prices(self, solution: Solution) -> Solution:
        """Where a limit binds, a fixed schedule leaves nodal prices open. The duals set them."""
        fixed, splitting = self.certificate.answer, self.splitting
        if solution.operation is None or fixed is None:
            return solution
        if abs(fixed.price - splitting.answer.price).max(initial=0) < DEGENERATE:
            return solution
        splitting.solve_near(splitting.answer.power, splitting.answer.price)
        price = splitting.networks.operation().price
        return replace(solution, operation=replace(solution.operation, price=price))
