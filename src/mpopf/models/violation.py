"""How far a network's state is from its limits, and where."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mpopf.case.table import Array
from mpopf.models.limits import LIMITS, UNBALANCE, Limited, Place

if TYPE_CHECKING:
    from mpopf.models.problem import Problem

TIE = 1e-3  # periods that miss a limit this nearly alike count as equal, and the first is named


@dataclass(frozen=True)
class Violation:
    """In p.u. of voltage, of a line's rating or of the feeder's power."""

    excess: dict[str, Array]  # by kind; the last axis is the period, and NaN is no violation
    by_period: Array
    kind: str = ""  # of the worst
    period: int = 0
    description: str = ""
    place: int = 0  # the bus, or the source

    @property
    def amount(self) -> float:
        return float(self.by_period.max())


def violation(problem: "Problem", state: Limited) -> Violation:
    periods, unbalance = state.v_pu.shape[-1], math.isfinite(problem.limits.unbalance)
    excess = {
        kind: limit.excess(problem, state)
        for kind, limit in LIMITS.items()
        if unbalance or kind != UNBALANCE
    }
    worst = np.array([np.fmax.reduce(x.reshape(-1, periods), initial=0) for x in excess.values()])
    by_period = worst.max(axis=0)
    if not (amount := by_period.max()):
        return Violation(excess, by_period)
    row = worst.argmax() // periods
    kind, period = list(excess)[row], int(np.argmax(worst[row] >= (1 - TIE) * amount))
    values, limit = excess[kind][..., period], LIMITS[kind]
    place: Place = (
        *np.unravel_index(np.argmax(values == worst[row, period]), values.shape),
        period,
    )
    what = limit.described(problem, place, limit.value(problem, state)[place])
    return Violation(excess, by_period, kind, period, what, int(place[0]))
