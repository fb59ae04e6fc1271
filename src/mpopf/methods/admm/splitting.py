"""What a splitting must say: its subproblems, how they agree, and the schedule that results."""

from dataclasses import dataclass

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.table import Array
from mpopf.methods.periods import PeriodSolver, SubproblemSolution, period_solver
from mpopf.methods.solution import Run
from mpopf.models.problem import Problem


@dataclass(frozen=True)
class Residuals:
    primal: float  # in the units of the splitting's paper
    dual: float
    imbalance: float = 1.0  # primal over dual, free of units: above 1 calls for a larger ρ


class Splitting:
    """Subproblems hold copies of a consensus, which starts as `consensus` with scaled `duals`.

    A subclass sets those two and `rho`, and writes `local`, `agree` and `schedule`. `local` keeps
    the period solver's last solution in `solved`, whose prices give the lower bound.
    """

    relaxation = 1.0
    tolerances = (1e-5, 1e-4)  # of the paper's test, on the primal and the dual residual
    max_iterations = 5000
    iterations_per_step = 1
    steps_per_check = 1  # of the gap
    holds_self_discharge = True
    saved: tuple[str, ...] = ("consensus", "duals")  # the arrays that a checkpoint holds

    rho: float
    consensus: Array
    duals: Array
    solved: SubproblemSolution

    def __init__(self, problem: Problem, run: Run) -> None:
        if not self.holds_self_discharge and (problem.storage.retention < 1).any():
            raise InputError(
                "this method's splitting cannot hold self_discharge; use tadmm-power, ddp or "
                "centralized"
            )
        self.problem, self.threads = problem, run.threads
        self.networks: PeriodSolver = period_solver(problem, run)

    @property
    def answer(self) -> SubproblemSolution:
        """The first name of `solved`."""
        return self.solved

    @answer.setter
    def answer(self, solved: SubproblemSolution) -> None:
        self.solved = solved

    def local(self, targets: Array) -> Array:
        """Solve the subproblems with a proximal term at `targets`, and return the copies."""
        raise NotImplementedError

    def agree(self, copies: Array) -> Array:
        """The consensus that is nearest to `copies`."""
        raise NotImplementedError

    def schedule(self) -> Array:
        """Battery power from the consensus, within the batteries' limits."""
        raise NotImplementedError

    def spread(self, consensus: Array) -> Array:
        """The consensus in the shape of the copies."""
        return consensus

    def residuals(self, mismatch: Array, movement: Array) -> Residuals:
        """From the copies less the consensus, and the change of the consensus."""
        primal, dual = rms(mismatch), rms(movement)
        return Residuals(primal, self.rho * dual, primal / max(dual, 1e-300))

    def step(self) -> Residuals:
        before, agreed = self.consensus, self.spread(self.consensus)
        copies = self.local(agreed - self.duals)
        self.duals += agreed + self.relaxation * (copies - agreed)
        self.consensus = self.agree(self.duals)
        agreed = self.spread(self.consensus)
        self.duals -= agreed
        return self.residuals(copies - agreed, self.consensus - before)

    def set_rho(self, rho: float) -> None:
        self.duals *= self.rho / rho  # so that the multipliers stay as they are
        self.rho = rho

    def priced(self) -> SubproblemSolution:
        """A solution of `networks` whose prices are the method's own."""
        return self.solved

    def solve_near(self, power: Array, price: Array) -> SubproblemSolution:
        """Solve the networks with a proximal term that costs `price` at the margin of `power`."""
        return self.networks.solve_near(power, price)

    @property
    def dual_count(self) -> int:
        return self.duals.size


def rms(values: Array) -> float:
    return float(np.sqrt(np.vdot(values, values) / max(values.size, 1)))
