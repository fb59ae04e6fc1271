"""What a method is given beside its problem, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mpopf.case.table import Array, Row
from mpopf.models.problem import Operation, Problem

SUCCESS = ("optimal", "feasible")
AS_ASKED = (*SUCCESS, "least_violation")  # the statuses with a schedule to use


@dataclass(frozen=True)
class Run:
    """How to compute. Nothing here changes the answer."""

    threads: int = 1
    report: Callable[[Row], None] = lambda row: None  # is given each iteration's row
    checkpoint: Path | None = None  # a folder
    checkpoint_seconds: float = 30.0
    ranks: Any = None  # an MPI communicator


@dataclass(frozen=True, eq=False)
class Solution:
    """Costs are scaled. No AC check has seen it yet."""

    status: str
    operation: Operation | None = None
    drawn: Array | None = None  # from each battery's store, [batteries, periods]
    cost: float = float("nan")
    bound: float | None = None
    message: str = ""
    iterations: int = 0
    history: list[Row] = field(default_factory=list)
    details: Row = field(default_factory=dict)  # figures for the summary
    boundaries: list[Row] = field(default_factory=list)  # between areas, by macro-iteration
    method: str = ""  # that made it, if not the one that was asked for
    model: str = ""  # likewise
    violation: float = 0.0  # of an infeasible one: the sum over limits and periods, times the size
    concave: bool = False  # a local optimum of the exact equations, where the relaxation is lower

    def after(self, earlier: "Solution") -> "Solution":
        """With the work of a solve that came before it."""
        count, seconds = (
            earlier.iterations,
            earlier.history[-1]["seconds"] if earlier.history else 0,
        )
        later = [
            row | {"iteration": row["iteration"] + count, "seconds": row["seconds"] + seconds}
            for row in self.history
        ]
        return replace(self, iterations=count + self.iterations, history=earlier.history + later)

    def against(self, bound: float | None, problem: Problem) -> "Solution":
        """A feasible schedule, judged by a bound that was found elsewhere."""
        if bound is None:
            return replace(self, status="feasible", bound=None)
        proven = problem.relative(self.cost - bound, self.cost) <= problem.case.study.gap
        status, message = ("optimal", "") if proven else ("feasible", self.message)
        return replace(self, status=status, bound=min(bound, self.cost), message=message)
