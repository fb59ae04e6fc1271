"""The problems of a receding horizon's windows."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array
from mpopf.models.objective import Tariff
from mpopf.models.problem import Problem
from mpopf.models.storage import Storage
from mpopf.operating.outcome import Outlook

FAIR_SHARES = (1.0, 0.75, 0.5, 0.25)  # of what charging evenly over the stop would have given


class Windows:
    """Makes each window's problem from where the last one left off."""

    def __init__(self, problem: Problem) -> None:
        self._whole, storage = problem, problem.storage
        # Limits beyond a window, such as a vehicle's departure, must stay within reach.
        self._reachable = replace(
            storage, terminal_weight=0 * storage.terminal_weight
        ).with_reachable_limits()
        self.outlook = Outlook(problem) if problem.case.forecast else None
        if self.outlook:  # what keeps these within reach is not known
            rows = self.outlook.uncertain
            self._reachable.low[rows] = storage.low[rows]
            self._reachable.high[rows] = storage.high[rows]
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
            if self.outlook:  # such a store may really have run out
                self._soc = np.where(self.outlook.uncertain, soc, self._soc)
            self._imported[:, new], self._done = kept["imported"][:, new] / BASE_KVA, window.start
        storage = replace(
            storage, initial=self._soc, low=storage.low.copy(), high=storage.high.copy()
        )
        # Each window ends as the horizon does, as far as it can, and so keeps no empty stores.
        target = self._end + storage.withdrawn[:, -1]
        nearest = np.clip(target, *(one[:, -1] for one in storage.reachable()))[self._returns]
        storage.low[self._returns, -1] = storage.high[self._returns, -1] = nearest
        storage = replace(storage, target=target, terminal_weight=whole.storage.terminal_weight)
        if not self.outlook:
            return self._part(window, kept, storage)
        return self.outlook.problem(self._part(window, kept, storage, self.outlook), window)

    def outcome(self, periods: slice, kept: dict[str, Array]) -> Problem:
        """The first periods of the latest window, as they really are."""
        storage = replace(self._reachable.take(slice(None), periods), initial=self._soc)
        return self._part(periods, kept, storage)

    def _part(
        self,
        window: slice,
        kept: dict[str, Array],
        storage: Storage,
        outlook: Outlook | None = None,
    ) -> Problem:
        whole, part = self._whole, self._whole.during(window)
        earlier = (
            kept["positions"][:, : window.start] if window.start and "positions" in kept else None
        )
        committed = (
            partial(_committed, whole, window, kept["power"], outlook) if window.start else None
        )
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


def _committed(
    whole: Problem, window: slice, power: Array, outlook: Outlook | None
) -> tuple[Case, Dispatch]:
    before = whole.during(slice(window.start))
    dispatch = before.inverters.dispatch(before.case, power[:, : window.start])
    case = whole.case.during(slice(window.stop))
    return outlook.case(case, window) if outlook else case, dispatch


def _even_charge(storage: Storage, row: int, end: int) -> float:
    """A vehicle's state of charge after `end` periods, if it charges evenly over its stop. That
    lies between two periods at whose ends the state is fixed."""
    low = np.r_[storage.initial[row], storage.low[row]]
    fixed = np.flatnonzero(np.r_[True, storage.low[row] == storage.high[row]])
    plugged = np.r_[0, storage.charge_max[row].cumsum()]
    before, after = fixed[fixed <= end][-1], fixed[fixed >= end][0]
    return float(np.interp(plugged[end], plugged[[before, after]], low[[before, after]]))
