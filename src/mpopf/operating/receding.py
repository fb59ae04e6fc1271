"""`horizon.receding`: solve a window, keep its first periods, and move on."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpopf.case.model import Model
from mpopf.case.table import Array
from mpopf.methods.checkpoint import Checkpoint
from mpopf.methods.finding import Finding
from mpopf.methods.infeasibility import unreachable_soc
from mpopf.methods.memory import fits
from mpopf.methods.solution import Run, Solution
from mpopf.models.power_flow import Flow
from mpopf.models.problem import Operation, Problem
from mpopf.models.violation import TIE, Violation
from mpopf.operating.candidate import Candidate
from mpopf.operating.controls import with_controls
from mpopf.operating.outcome import plan_rows, played
from mpopf.operating.play import play_in_model
from mpopf.operating.windows import Windows


@dataclass
class _Log:
    done: int = 0  # periods
    windows: int = 0
    iterations: int = 0
    missed: float = 0.0  # under soft limits
    beyond: int = 0  # windows that had no schedule within the limits
    method: str = ""
    exact: bool = False  # a window needed model `ac`
    notes: tuple[str, ...] = ()

    def count(self, window: Solution) -> None:
        self.windows += 1
        self.beyond += window.infeasible
        self.missed += window.violation
        self.method, self.exact = window.method, self.exact or window.model == Model.AC
        self.notes = tuple(dict.fromkeys((*self.notes, *window.notes)))


class _Kept:
    """The periods that are committed, and the last window's plan for those after them."""

    def __init__(self) -> None:
        self.values: dict[str, Array] = {}

    def arrays(self) -> dict[str, Array]:
        return self.values

    def restore(self, arrays: dict[str, Array]) -> None:
        self.values = arrays

    def write(self, found: Candidate, window: slice, periods: int) -> None:
        operation = found.solution.operation
        assert operation
        parts = vars(operation) | vars(operation.flow) | {"decrease": found.solution.soc_decrease}
        parts |= {
            "imported": found.problem.import_kw(operation.flow),
            "positions": found.positions,
            "uncontrolled": found.solution.uncontrolled_positions,
        }
        self.put(parts, window, periods)

    def put(self, parts: dict[str, Any], window: slice, periods: int) -> None:
        for name, values in parts.items():
            if isinstance(values, np.ndarray):
                if name not in self.values:
                    self.values[name] = np.zeros((*values.shape[:-1], periods), values.dtype)
                self.values[name][..., window] = values

    def operation(self) -> Operation:
        flow = Flow(
            **{name: self.values[name] for name in self.values.keys() & Flow.__dataclass_fields__}
        )
        return Operation(flow, *(self.values[name] for name in ("power", "price", "slack")))


def receding(problem: Problem, method: str, run: Run) -> Candidate:
    keys, forecast = problem.case.study.horizon.receding, problem.case.forecast
    periods = problem.periods
    assert keys
    if message := unreachable_soc(problem):
        return Candidate(problem, Solution(Finding.INFEASIBILITY, message=message))
    ahead, commit, _ = keys.lengths(problem.case.profiles.step_hours, periods)
    windows, kept, log, began = Windows(problem), _Kept(), _Log(), time.perf_counter()
    if ahead >= periods and commit >= periods and not forecast:
        return with_controls(problem, method, run)
    with Checkpoint(problem, run, f"receding {method}", kept, log=log) as checkpoint:
        resumed, start = log.windows, None
        day = max(round(24 / problem.case.profiles.step_hours), 1)
        while log.done < periods:
            window = slice(log.done, min(log.done + ahead, periods))
            start = start and start.moved_on(commit, window.stop - window.start, day)
            inner = Run(run.threads, ranks=run.ranks, start=start, repeats=True)
            for part in windows.problems(window, kept.values):
                if (found := with_controls(part, method, inner)).usable:
                    break
            log.iterations += sum(one.iterations for one in inner.work)
            # A forecast may be wrong, and the hours come anyway: the least violation is played.
            soft = problem.settings.soft or forecast
            beyond = found.solution.infeasible
            if not (found.solution.operation and (found.usable or (soft and beyond))):
                run.counted(Solution(iterations=log.iterations))
                return _failure(problem, found, window, method, run)
            kept.write(found, window, periods)
            start = found.solution.start_for(found.problem)
            # Without a forecast, a window that sees the end has nothing more to learn.
            ends = window.stop == periods and not forecast
            log.done = periods if ends else min(log.done + commit, periods)
            if forecast:
                first = slice(window.start, log.done)
                kept.put(played(windows.outcome(first, kept.values), found), first, periods)
            log.count(found.solution)
            row = {"iteration": log.iterations, "period": log.done, "periods": periods}
            run.report(row | {"seconds": time.perf_counter() - began})
            checkpoint.keep()
    run.counted(Solution(iterations=log.iterations))
    if windows.outlook:
        log.notes = (*windows.outlook.notes, *log.notes)
        return _happened(problem, kept, log, resumed, method, run)
    return _joined(problem, kept, log, resumed, method, run)


def _whole_horizon(problem: Problem, method: str, run: Run) -> Candidate | None:
    if not fits(problem.case, problem.model, method):
        return None
    return with_controls(problem, method, Run(run.threads, ranks=run.ranks, work=[]))


def _failure(problem: Problem, found: Candidate, window: slice, method: str, run: Run) -> Candidate:
    """A window may lack only foresight, so the verdict is the whole horizon's."""
    whole = _whole_horizon(problem, method, run)
    if whole and whole.solution.infeasible:
        return whole
    reason = found.solution.message
    if found.solution.operation and (not reason or found.solution.infeasible):
        missed = found.problem.violation_of(found.solution.operation.flow).description
        reason = f"Counted from its start, it misses {missed}."
    advice = " The whole horizon has one, so raise lookahead_hours." * bool(whole and whole.usable)
    message = (
        f"The window of periods {window.start + 1}-{window.stop} has no schedule. {reason}{advice}"
    )
    return Candidate(problem, Solution(message=message))


def _joined(
    problem: Problem, kept: _Kept, log: _Log, resumed: int, method: str, run: Run
) -> Candidate:
    operation, decrease, storage = kept.operation(), kept.values["decrease"], problem.storage
    cost = float(problem.network_cost(operation.flow).sum())
    cost += storage.cost(operation.power[: len(storage.rating)].real, decrease)
    whole, scale = _whole_horizon(problem, method, run), problem.tariff.scale
    figures: dict[str, Any] = {
        "windows": log.windows,
        "whole_horizon_objective": None,
        "loss": None,
    }
    notes, bound = tuple(log.notes), None
    beyond = (
        log.missed and problem.violation_of(operation.flow).amount > problem.settings.ac_tolerance
    )
    if whole and whole.usable and not beyond:  # else the costs do not compare
        figures |= {
            "whole_horizon_objective": whole.solution.cost * scale,
            "loss": (cost - whole.solution.cost) * scale,
        }
        same = problem.relative(cost - whole.solution.cost, cost) <= problem.settings.gap
        more = "no more" if same else f"{figures['loss']:.6g} more"
        notes += (f"The receding horizon costs {more} than the whole horizon solved at once.",)
        bound = whole.solution.bound if whole.positions is None else None
    problem = problem.with_positions(kept.values.get("positions"))
    solution = Solution(
        Finding.VIOLATION,
        operation,
        decrease,
        cost,
        details={"receding": figures, "resumed_from": resumed or None},
        method=log.method,
        model=Model.AC if log.exact else None,
        violation=log.missed,
        uncontrolled_positions=kept.values.get("uncontrolled"),
        notes=notes,
    )
    if beyond:
        return Candidate(problem, _beyond_limits(problem, solution, whole))
    message = "Each window sees only its own hours, so the schedule need not be optimal."
    return Candidate(problem, replace(solution, message=message).against(bound, problem))


def _happened(
    problem: Problem, kept: _Kept, log: _Log, resumed: int, method: str, run: Run
) -> Candidate:
    """The set points that were played, on the true values, beside perfect foresight."""
    plan, whole = kept.operation(), _whole_horizon(problem, method, run)
    dispatch = problem.inverters.dispatch(problem.case, plan.power)
    fixed = problem.with_positions(kept.values.get("positions"))
    problem, found = play_in_model(fixed, dispatch, run.threads)
    if not found.operation:
        message = "On the true values, the schedule that was played has no power flow."
        return Candidate(problem, replace(found, message=message, method=log.method))
    figures: dict[str, Any] = dict.fromkeys(("whole_horizon_objective", "loss"))
    figures |= {"windows": log.windows, "windows_beyond_limits": log.beyond}
    notes, scale, within = list(log.notes), problem.tariff.scale, found.met
    if log.beyond:
        notes.append(
            f"{log.beyond} of the {log.windows} windows had no schedule within the limits on their "
            "forecast, and played the one of least violation."
        )
    if whole and whole.usable:
        best = figures["whole_horizon_objective"] = whole.solution.cost * scale
        figures["loss"] = loss = found.cost * scale - best
        same = problem.relative(abs(loss) / scale, found.cost) <= problem.settings.gap
        amount = "the same" if same else f"{abs(loss):.6g} {'less' if loss < 0 else 'more'}"
        notes.append(
            f"With perfect foresight the horizon costs {best:.6g} and meets every limit. On the "
            f"forecast it cost {amount}{'' if within else ', and missed some'}."
        )
    elif whole and whole.solution.infeasible:
        notes.append("Even with perfect foresight, no schedule meets the limits.")
    found = replace(
        found,
        operation=replace(found.operation, price=plan.price),
        message="Each window was solved on the forecast, and played on the true values."
        + ("" if within else f" {found.message}"),
        details={"receding": figures, "resumed_from": resumed or None},
        method=log.method,
        notes=tuple(notes),
        tables={"plan": plan_rows(problem, plan.flow, kept.values["expected"])},
    )
    bound = whole.solution.bound if whole and whole.usable and whole.positions is None else None
    return Candidate(problem, found.against(bound, problem) if within else found)


def _beyond_limits(problem: Problem, solution: Solution, whole: Candidate | None) -> Solution:
    """A window may lack only foresight, so the violation is the least only if the whole horizon's
    is no smaller."""
    assert solution.operation
    missed, advice = problem.violation_of(solution.operation.flow), ""
    if whole and whole.usable:
        advice = " The whole horizon has a schedule within the limits, so raise lookahead_hours."
    elif whole and whole.solution.infeasible and whole.solution.operation:
        least = whole.problem.violation_of(whole.solution.operation.flow)
        if _total(missed) <= (1 + TIE) * _total(least):
            return replace(solution, finding=Finding.INFEASIBILITY)
        advice = " The whole horizon misses its limits too, but by less."
    message = f"Each window sees only its own hours, and the schedule misses {missed.description}."
    return replace(solution, message=message + advice)


def _total(missed: Violation) -> float:
    return sum(float(np.nansum(np.maximum(excess, 0))) for excess in missed.excess.values())
