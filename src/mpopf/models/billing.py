"""Which imports a demand charge is paid on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mpopf.case.case import Case
from mpopf.case.errors import InputError
from mpopf.case.table import Array, Selection, Values


@dataclass(frozen=True, eq=False)
class Billing:
    """Each bill pays for the highest mean import among its intervals."""

    interval: Array  # of each period; −1 if it does not count
    bill: Array  # of each interval, in rising order
    weight: Array  # of each bill
    opening: Array  # whether each bill began before the horizon, so that a peak is already paid

    @classmethod
    def whole(cls, periods: int) -> "Billing":
        return cls(np.arange(periods), np.zeros(periods, int), np.ones(1), np.ones(1, bool))

    @cached_property
    def counted(self) -> Array:
        return np.flatnonzero(self.interval >= 0)

    @cached_property
    def averaged(self) -> bool:
        return len(self.bill) < len(self.counted)

    @cached_property
    def mean(self) -> sp.csr_array:
        """[intervals, periods]"""
        counted = self.counted
        interval = self.interval[counted]
        shape = len(self.bill), len(self.interval)
        return sp.csr_array((1 / np.bincount(interval)[interval], (interval, counted)), shape)

    def paid(self, paid_peak: Values, sources: int) -> Array:
        """[sources, bills]"""
        return np.broadcast_to(paid_peak, sources)[:, None] * self.opening

    def unpaid_peaks(self, imported: Array, paid_peak: Values) -> Array:
        """Each bill's weighted peak above what is paid, booked on its period, like `imported`."""
        means = (self.mean @ imported.T).T if self.averaged else imported[:, self.counted]
        booked = np.zeros(imported.shape)
        sources, paid = np.arange(len(means)), self.paid(paid_peak, len(means))
        first = self.counted[np.unique(self.interval[self.counted], return_index=True)[1]]
        for bill, weight in enumerate(self.weight):
            own = np.flatnonzero(self.bill == bill)
            highest = own[means[:, own].argmax(axis=1)]
            above = means[sources, highest] - paid[:, bill]
            booked[sources, first[highest]] = weight * np.maximum(above, 0)
        return booked

    def during(self, periods: Selection) -> "Billing":
        interval = self.interval[periods].copy()
        kept, interval[interval >= 0] = np.unique(interval[interval >= 0], return_inverse=True)
        bills, bill = np.unique(self.bill[kept], return_inverse=True)
        return Billing(interval, bill, self.weight[bills], self.opening[bills])


def billing_of(case: Case) -> Billing | None:
    """Nothing, if one bill counts every period."""
    rules, profiles = case.study.substation.billing, case.profiles
    scenarios, periods = profiles.scenarios, np.arange(profiles.periods)
    if not case.study.substation.demand_charge or not (scenarios or rules.stated):
        return None
    length = scenarios.length if scenarios else profiles.periods
    scenario, clock = periods // length, profiles.clock_hours
    month = _months(case) if rules.period == "month" else 0 * periods
    starts = np.r_[True, (np.diff(scenario) != 0) | (np.diff(month) != 0)]
    bill, counts = starts.cumsum() - 1, np.ones(len(periods), bool)
    if rules.hours:
        begin, end = rules.hours
        # By its middle, a period counts if most of it lies in those hours.
        counts = (clock + profiles.step_hours / 2 - begin) % 24 < ((end - begin) % 24 or 24)
    new = np.ones(len(periods), bool)
    if rules.minutes and (steps := rules.minutes / 60 / profiles.step_hours) > 1 + 1e-9:
        if abs(steps - round(steps)) > 1e-6:
            raise InputError(
                f"substation.billing.minutes must be a whole number of periods of "
                f"{60 * profiles.step_hours:g} minutes, not {rules.minutes:g}"
            )
        slot = np.floor(clock * 60 / rules.minutes + 1e-6)
        new = starts | np.r_[True, (np.diff(slot) != 0) | ~counts[:-1]]
    weight = scenarios.weights[starts] if scenarios else np.ones(starts.sum())
    whole = Billing(new.cumsum() - 1, bill[new], weight, (periods % length == 0)[starts])
    interval = np.where(counts, whole.interval, -1)
    return Billing(interval, whole.bill, weight, whole.opening).during(slice(None))


def _months(case: Case) -> Array:
    if not (times := case.profiles.times):
        raise InputError(
            "substation.billing.period month needs dates: give a table with times, or a date in "
            "horizon.start"
        )
    return np.array([12 * int(time[:4]) + int(time[5:7]) for time in times])
