"""`horizon.receding`: solve a window, keep its first periods, and move on."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mpopf.case.case import Case, Dispatch
from mpopf.case.errors import InputError
from mpopf.case.feeder import BASE_KVA
from mpopf.case.model import Model
from mpopf.case.table import Array
from mpopf.methods.checkpoint import Checkpoint
from mpopf.methods.infeasibility import unreachable_soc
from mpopf.methods.memory import fits_in_memory
from mpopf.methods.solution import Run, Solution
from mpopf.methods.status import Status
from mpopf.models.objective import Tariff
from mpopf.models.power_flow import Flow
from mpopf.models.problem import Operation, Problem
from mpopf.models.storage import Storage
from mpopf.models.violation import TIE, Violation
from mpopf.operating.candidate import Candidate
from mpopf.operating.controls import with_controls

FAIR_SHARES = (1.0, 0.75, 0.5, 0.25)  # of what charging evenly over the stop would have given


@dataclass
class _Log:
    done: int = 0  # periods
    windows: int = 0
    iterations: int = 0
    missed: float = 0.0  # under soft limits
    method: str = ""
    exact: bool = False  # a window needed model `ac`
    notes: tuple[str, ...] = ()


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
            "positions": found.positions,
            "uncontrolled": found.solution.uncontrolled_positions,
        }
        for name, values in parts.items():
            if isinstance(values, np.ndarray):
                if name not in self.values:
                    self.values[name] = np.zeros((*values.shape[:-1], periods), values.dtype)
                self.values[name][..., window] = values

    def operation(self) -> Operation:
        flow = Flow(*(self.values[name] for name in Flow.__dataclass_fields__))
        return Operation(flow, *(self.values[name] for name in ("power", "price", "slack")))


def receding(problem: Problem, method: str, run: Run) -> Candidate:
    if message := unreachable_soc(problem):
        return Candidate(problem, Solution(Status.INFEASIBLE, message=message))
    (ahead, commit), periods = _lengths(problem), problem.periods
    windows, kept, log, began = _Windows(problem), _Kept(), _Log(), time.perf_counter()
    if ahead >= periods and commit >= periods:
        return with_controls(problem, method, run)
    with Checkpoint(problem, run, f"receding {method}", kept, log=log) as checkpoint:
        resumed, start = log.windows, None
        day = max(round(24 / problem.case.profiles.step_hours), 1)
        while log.done < periods:
            window = slice(log.done, min(log.done + ahead, periods))
            start = start and start.moved_on(commit, window.stop - window.start, day)
            inner = Run(run.threads, ranks=run.ranks, start=start)
            for part in windows.problems(window, kept.values):
                if (found := with_controls(part, method, inner)).usable:
                    break
            log.iterations += sum(one.iterations for one in inner.work)
            soft = (
                problem.case.study.limits == "soft" and found.solution.status == Status.INFEASIBLE
            )
            if not (found.solution.operation and (found.usable or soft)):
                run.counted(Solution(Status.NOT_CONVERGED, iterations=log.iterations))
                return _failure(problem, found, window, method, run)
            kept.write(found, window, periods)
            start = found.solution.start_for(found.problem)
            # A window that sees the end has nothing more to learn.
            log.done = periods if window.stop == periods else log.done + commit
            log.windows, log.missed = log.windows + 1, log.missed + found.solution.violation
            log.method, log.exact = (
                found.solution.method,
                log.exact or found.solution.model == Model.AC,
            )
            log.notes = tuple(dict.fromkeys((*log.notes, *found.solution.notes)))
            run.report(
                {
                    "iteration": log.iterations,
                    "period": log.done,
                    "periods": periods,
                    "seconds": time.perf_counter() - began,
                }
            )
            checkpoint.keep()
    run.counted(Solution(Status.FEASIBLE, iterations=log.iterations))
    return _joined(problem, kept, log, resumed, method, run)


def _lengths(problem: Problem) -> tuple[int, int]:
    """Of a window and of what it commits, in periods."""
    keys, hours = problem.case.study.horizon.receding, problem.case.profiles.step_hours
    assert keys
    ahead, commit = (
        min(one / hours, problem.periods) for one in (keys.lookahead_hours, keys.commit_hours)
    )
    if not all(math.isclose(count, round(count), rel_tol=1e-7) for count in (ahead, commit)):
        raise InputError(f"horizon.receding: both lengths must be whole periods of {hours:g} hours")
    return round(ahead), round(commit)


class _Windows:
    """Makes each window's problem from where the last one left off."""

    def __init__(self, problem: Problem) -> None:
        self._whole, storage = problem, problem.storage
        # Limits beyond a window, such as a vehicle's departure, must stay within reach.
        self._reachable = replace(
            storage, terminal_weight=0 * storage.terminal_weight
        ).with_reachable_limits()
        pinned = storage.low[:, -1] == storage.high[:, -1]
        self._returns = pinned & (problem.feeder.batteries.kind != "vehicle")
        self._end = np.where(pinned, storage.low[:, -1], storage.target) - storage.withdrawn[:, -1]
        self._soc, self._done = storage.initial, 0
        self._imported = np.zeros((len(problem.source), problem.periods))

    def problems(self, window: slice, kept: dict[str, Array]) -> Iterator[Problem]:
        """Vehicles that leave after the window get their fair share of energy by its end, or else
        they would all wait. Each further problem asks for less, in case the limits forbid that."""
        part = self._problem(window, kept)
        storage, whole = part.storage, self._whole.storage
        staying = np.flatnonzero(
            (part.feeder.batteries.kind == "vehicle") & (storage.charge_max[:, -1] > 0)
        )
        fair = np.array([_even_charge(whole, row, window.stop) for row in staying.tolist()])
        fair = np.minimum(fair, storage.reachable()[1][staying, -1])
        for share in FAIR_SHARES:
            if (share * fair > storage.low[staying, -1]).any():
                low = storage.low.copy()
                low[staying, -1] = np.maximum(low[staying, -1], share * fair)
                yield replace(part, storage=replace(storage, low=low))
        yield part

    def _problem(self, window: slice, kept: dict[str, Array]) -> Problem:
        whole, storage = self._whole, self._reachable.take(slice(None), window)
        if window.start:
            new = slice(self._done, window.start)
            soc = replace(storage, initial=self._soc).soc(kept["decrease"][:, new])[:, -1]
            self._soc = np.clip(
                soc,
                *(one[:, window.start - 1] for one in (self._reachable.low, self._reachable.high)),
            )
            imported = kept["sent"][whole.feeder.sources.bus, :, new].real.sum(axis=1) / BASE_KVA
            self._imported[:, new], self._done = imported, window.start
        storage = replace(
            storage, initial=self._soc, low=storage.low.copy(), high=storage.high.copy()
        )
        # Each window ends as the horizon does, as far as it can, and so keeps no empty stores.
        target = self._end + storage.withdrawn[:, -1]
        nearest = np.clip(target, *(one[:, -1] for one in storage.reachable()))[self._returns]
        storage.low[self._returns, -1] = storage.high[self._returns, -1] = nearest
        storage = replace(storage, target=target, terminal_weight=whole.storage.terminal_weight)
        part = whole.during(window)
        earlier = kept["positions"][:, : window.start] if "positions" in kept else None
        committed = partial(_committed, whole, window, kept["power"]) if window.start else None
        return replace(
            part,
            case=replace(part.case, earlier_positions=earlier, committed=committed),
            storage=storage,
            tariff=self._tariff(part.tariff, window),
        )

    def _tariff(self, own: Tariff, window: slice) -> Tariff:
        """The first bill of a window has paid for its peak so far."""
        whole = self._whole.tariff
        if not whole.demand_charge:
            return own
        billing, counted = whole.bills, whole.bills.interval[window]
        if not (counted >= 0).any():
            return replace(own, demand_charge=0.0, billing=None)
        first = counted[counted >= 0][0]
        past = np.flatnonzero(billing.bill[:first] == billing.bill[first])
        paid = billing.paid(whole.paid_peak, len(self._imported))[:, billing.bill[first]]
        means = billing.mean[past] @ self._imported.T
        opening = np.arange(len(own.bills.weight)) == 0
        paid = np.maximum(paid, means.max(axis=0, initial=0))
        return replace(
            own, paid_peak=paid, billing=own.billing and replace(own.billing, opening=opening)
        )


def _committed(whole: Problem, window: slice, power: Array) -> tuple[Case, Dispatch]:
    before = whole.during(slice(window.start))
    dispatch = before.inverters.dispatch(before.case, power[:, : window.start])
    return whole.case.during(slice(window.stop)), dispatch


def _even_charge(storage: Storage, row: int, end: int) -> float:
    """A vehicle's state of charge after `end` periods, if it charges evenly over its stop. That
    lies between two periods at whose ends the state is fixed."""
    low = np.r_[storage.initial[row], storage.low[row]]
    fixed = np.flatnonzero(np.r_[True, storage.low[row] == storage.high[row]])
    plugged = np.r_[0, storage.charge_max[row].cumsum()]
    before, after = fixed[fixed <= end][-1], fixed[fixed >= end][0]
    return float(np.interp(plugged[end], plugged[[before, after]], low[[before, after]]))


def _whole_horizon(problem: Problem, method: str, run: Run) -> Candidate | None:
    if not fits_in_memory(problem.case, method):
        return None
    return with_controls(problem, method, Run(run.threads, ranks=run.ranks, work=[]))


def _failure(problem: Problem, found: Candidate, window: slice, method: str, run: Run) -> Candidate:
    """A window may lack only foresight, so the verdict is the whole horizon's."""
    whole = _whole_horizon(problem, method, run)
    if whole and whole.solution.status == Status.INFEASIBLE:
        return whole
    reason = found.solution.message
    if found.solution.operation and (not reason or found.solution.status == Status.INFEASIBLE):
        missed = found.problem.violation_of(found.solution.operation.flow).description
        reason = f"Counted from its start, it misses {missed}."
    advice = " The whole horizon has one, so raise lookahead_hours." * bool(whole and whole.usable)
    message = (
        f"The window of periods {window.start + 1}-{window.stop} has no schedule. {reason}{advice}"
    )
    return Candidate(problem, Solution(Status.NOT_CONVERGED, message=message))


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
        log.missed and problem.violation_of(operation.flow).amount > problem.case.study.ac_tolerance
    )
    if whole and whole.usable and not beyond:  # else the costs do not compare
        figures |= {
            "whole_horizon_objective": whole.solution.cost * scale,
            "loss": (cost - whole.solution.cost) * scale,
        }
        notes += (
            f"The receding horizon costs {figures['loss']:.6g} more than the whole horizon "
            "solved at once.",
        )
        bound = whole.solution.bound if whole.positions is None else None
    problem = problem.with_positions(kept.values.get("positions"))
    solution = Solution(
        Status.INFEASIBLE,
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


def _beyond_limits(problem: Problem, solution: Solution, whole: Candidate | None) -> Solution:
    """A window may lack only foresight, so the violation is the least only if the whole horizon's
    is no smaller."""
    assert solution.operation
    missed, advice = problem.violation_of(solution.operation.flow), ""
    if whole and whole.usable:
        advice = " The whole horizon has a schedule within the limits, so raise lookahead_hours."
    elif whole and whole.solution.status == Status.INFEASIBLE and whole.solution.operation:
        least = whole.problem.violation_of(whole.solution.operation.flow)
        if _total(missed) <= (1 + TIE) * _total(least):
            return solution
        advice = " The whole horizon misses its limits too, but by less."
    message = f"Each window sees only its own hours, and the schedule misses {missed.description}."
    return replace(solution, status=Status.VIOLATED, message=message + advice)


def _total(missed: Violation) -> float:
    return sum(float(np.nansum(np.maximum(excess, 0))) for excess in missed.excess.values())
