"""What a method is given beside its problem, and what it returns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any

from mpopf.case.case import Dispatch
from mpopf.case.model import Model
from mpopf.case.table import Array, Row
from mpopf.methods.finding import Finding
from mpopf.methods.start import Start
from mpopf.models.problem import Operation, Problem

SAME_PRICE = 1e-3  # scaled


@dataclass(frozen=True)
class Run:
    """How to compute. Nothing here changes the optimum."""

    threads: int = 1
    report: Callable[[Row], None] = lambda row: None  # is given each iteration's row
    checkpoint: Path | None = None  # a folder
    checkpoint_seconds: float = 30.0
    ranks: Any = None  # an MPI communicator
    start: Start | None = None  # of an earlier solve on the same feeder
    repeats: bool = False  # a like solve follows, for which the solution should keep a start
    work: list["Solution"] = field(default_factory=list)  # of every method that has run

    def counted(self, solution: "Solution") -> "Solution":
        self.work.append(Solution(iterations=solution.iterations, history=solution.history))
        return solution


@dataclass(frozen=True, eq=False)
class Solution:
    """Costs are scaled. No AC check has seen it yet."""

    finding: Finding = Finding.NOTHING
    operation: Operation | None = None
    soc_decrease: Array | None = None  # from each battery's store, [batteries, periods]
    cost: float = float("nan")
    bound: float | None = None
    message: str = ""
    iterations: int = 0
    history: list[Row] = field(default_factory=list)
    details: Row = field(default_factory=dict)  # figures for the summary
    boundaries: list[Row] = field(default_factory=list)  # between areas, by macro-iteration
    method: str = ""  # that made it, if not the one that was asked for
    model: Model | None = None  # likewise
    violation: float = 0.0  # the sum over limits and periods, times the size
    uncontrolled_positions: Array | None = None  # that the controllers reach without a schedule
    notes: tuple[str, ...] = ()
    concave: bool = False  # a local optimum of the exact equations, where the relaxation is lower
    start: Start | None = None  # for the next solve
    unlimited: bool = False  # it is known that none of the network's limits binds
    given: Dispatch | None = None  # the set points, if they were played and not solved for
    sizes: Array | None = None  # of the candidates, as in `Sizing`
    has_own_terms: bool = False  # a user's, which no other flow is known to hold
    limit_prices: Callable[[], dict[str, Array]] | None = None  # as in `LimitPlaces.prices`
    capital: float = 0.0  # the part of a plan's cost that pays for what is built
    without_investment: "Solution | None" = None  # its status and cost
    tables: dict[str, list[Row]] = field(default_factory=dict)  # of the result, if it has more

    @property
    def met(self) -> bool:
        """Whether it has a schedule within the limits."""
        return self.finding is Finding.SCHEDULE

    @property
    def infeasible(self) -> bool:
        return self.finding is Finding.INFEASIBILITY

    @property
    def stopped(self) -> bool:
        return self.finding is Finding.NOTHING

    def gap(self, problem: Problem) -> float | None:
        return None if self.bound is None else problem.relative(self.cost - self.bound, self.cost)

    def is_optimal(self, problem: Problem) -> bool:
        return self.met and (gap := self.gap(problem)) is not None and gap <= problem.settings.gap

    def dispatch(self, problem: Problem) -> Dispatch:
        assert self.operation
        own = self.given or problem.inverters.dispatch(problem.case, self.operation.power)
        return own.answered(problem.case, self.operation.flow.on_curves)

    def start_for(self, problem: Problem) -> Start | None:
        """What the next solve of a problem like this one can start from."""
        if self.start or not (self.operation and self.met):
            return self.start
        buy, at_source = problem.tariff.buy, self.operation.price[problem.feeder.sources.bus, 0]
        tariff = buy[None] if self.unlimited and abs(at_source - buy).max() < SAME_PRICE else None
        return Start(self.operation.power, problem.device_prices(self.operation), tariff=tariff)

    def with_work(self, work: list["Solution"]) -> "Solution":
        """With the iterations and the history of these solves in place of its own."""
        total = reduce(lambda earlier, later: later.after(earlier), work, Solution())
        return replace(self, iterations=total.iterations, history=total.history)

    def after(self, earlier: "Solution") -> "Solution":
        """With the work of a solve that came before it."""
        if not (earlier.iterations or earlier.history):
            return self
        count, seconds = (
            earlier.iterations,
            earlier.history[-1]["seconds"] if earlier.history else 0,
        )
        later = [
            row | {"iteration": row["iteration"] + count, "seconds": row["seconds"] + seconds}
            for row in self.history
        ]
        return replace(self, iterations=count + self.iterations, history=earlier.history + later)

    def among(self, choices: Iterable["Solution"], problem: Problem) -> "Solution":
        """As the best of these. They are infeasible only if each is shown to be."""
        unproven = next((one for one in choices if not one.infeasible), None)
        if not (self.infeasible and unproven) or problem.settings.soft:
            return self
        message = f"No schedule was found, and one choice is left undecided. {unproven.message}"
        return replace(self, finding=Finding.NOTHING, message=message.strip())

    def against(self, bound: float | None, problem: Problem) -> "Solution":
        """A feasible schedule, judged by a bound that was found elsewhere."""
        bound = None if bound is None else min(bound, self.cost)
        judged = replace(self, finding=Finding.SCHEDULE, bound=bound)
        return replace(judged, message="") if judged.is_optimal(problem) else judged
