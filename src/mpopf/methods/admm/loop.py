"""The one ADMM loop: step, certify, adapt ρ, checkpoint."""

import time
from dataclasses import dataclass, field, replace

import numpy as np

from mpopf.methods.admm.checkpoint import Checkpoint
from mpopf.methods.admm.penalty import PENALTY_RULES, Progress
from mpopf.methods.admm.splitting import Splitting
from mpopf.methods.certificate import Certificate
from mpopf.methods.infeasibility import hopeless_limit
from mpopf.methods.solution import Row, Run, Solution
from mpopf.models.problem import Problem

DEGENERATE = 5e-3  # a fixed schedule's prices are this far from the duals only where limits bind


@dataclass
class Log:
    history: list[Row] = field(default_factory=list)
    paper_test_met_at: int | None = None
    hopeful: bool = False  # each period alone is known to be feasible


def admm(kind: type[Splitting], problem: Problem, run: Run) -> Solution:
    study, start = problem.case.study, time.perf_counter()
    splitting, certificate, log = kind(problem, run), Certificate(problem, run), Log()
    rule = PENALTY_RULES[study.penalty](study)
    limit = study.max_iterations or splitting.max_iterations
    splitting.iterations_per_step = each = min(splitting.iterations_per_step, limit)
    status, message = "", ""
    with Checkpoint(problem, run, splitting, certificate, rule, log) as checkpoint:
        resumed = len(log.history)
        start -= log.history[-1]["seconds"] if resumed else 0
        while not status:
            step, residuals = len(log.history) + 1, splitting.step()
            last = (step + 1) * each > limit
            paper_test = np.less_equal(
                (residuals.primal, residuals.dual), splitting.tolerances
            ).all()
            if paper_test and log.paper_test_met_at is None:
                log.paper_test_met_at = step * each
            by_paper, objective = paper_test and study.stop == "paper", np.nan
            if by_paper or last or step % splitting.steps_per_check == 0:
                objective = certificate.offer(splitting.schedule())
                # Until a schedule is feasible a bound can only prove that none is.
                if (
                    certificate.feasible
                    or by_paper
                    or last
                    or step // splitting.steps_per_check % 4 == 0
                ):
                    certificate.raise_bound(splitting.priced())
                if not (certificate.feasible or log.hopeful):
                    message = hopeless_limit(problem, certificate.networks)
                    log.hopeful, certificate.answer = True, None
            if message or certificate.impossible:
                status = "infeasible"
            elif certificate.gap <= study.gap and (by_paper or study.stop == "gap"):
                status = "optimal"
            elif by_paper or last:
                status = "feasible" if by_paper else "not_converged"
            rho = rule(Progress(step, splitting.rho, residuals, splitting.tolerances[0]))
            log.history.append(
                {
                    "iteration": step * each,
                    "objective": objective,
                    "lower_bound": certificate.bound,
                    "gap": certificate.gap,
                    "primal_residual": residuals.primal,
                    "dual_residual": residuals.dual,
                    "rho": splitting.rho,
                    "seconds": time.perf_counter() - start,
                    "event": rule.event,
                }
            )
            run.report(log.history[-1])
            if rho != splitting.rho:
                splitting.set_rho(rho)
            if not status:
                checkpoint.keep()
    solution = (
        Solution(status) if status == "infeasible" else _priced(certificate, splitting, status)
    )
    details = {
        "paper_test_met_at": log.paper_test_met_at,
        "duals": splitting.dual_count,
        "clarabel_fallbacks": splitting.networks.fallbacks + certificate.networks.fallbacks,
        "resumed_from": resumed * each or None,
    }
    iterations = len(log.history) * each
    if status == "not_converged":
        reached = (
            f"at a gap of {certificate.gap:.2g}" if certificate.feasible else "outside the limits"
        )
        message = f"Stopped after {iterations} iterations {reached}; raise max_iterations."
    return replace(
        solution, message=message, iterations=iterations, history=log.history, details=details
    )


def _priced(certificate: Certificate, splitting: Splitting, status: str) -> Solution:
    """Where a limit binds, a fixed schedule leaves nodal prices open, and the duals set them."""
    solution = certificate.solution(status)
    if solution.operation is None or certificate.answer is None:
        return solution
    if abs(certificate.answer.price - splitting.answer.price).max(initial=0) < DEGENERATE:
        return solution
    price = splitting.networks.operation().price
    return replace(solution, operation=replace(solution.operation, price=price))
