"""Even steps through a table's rows. Gaps and repeats are refused."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from mpopf.case.table import Array
from mpopf.readers.tables.grid import Column


@dataclass(frozen=True)
class Timeline:
    step_hours: float
    order: Array  # the rows, earliest first
    starts: Sequence[datetime] = ()  # of the periods, as the table's clock shows them
    notes: tuple[str, ...] = ()

    @property
    def start(self) -> datetime | None:
        return self.starts[0] if self.starts else None


def regular(column: Column, times: Array, unit: str) -> tuple[float, Array]:
    """The step, and the rows in the order of time."""
    order = np.argsort(times, kind="stable")
    steps = np.diff(times[order])
    if not len(steps):
        return 1.0, order
    usual = float(np.quantile(steps[steps > 0], 0.5, method="lower")) if steps.any() else 1.0
    if len(odd := np.flatnonzero(abs(steps - usual) > 0.01 * usual)):
        before, place, step = order[odd[0]], order[odd[0] + 1], steps[odd[0]]
        cell, earlier = column.cells[place], f"row {column.rows[before]}"
        if step == 0:
            raise column.error(place, f"'{cell}' repeats the time of {earlier}")
        kind = "leaves a gap: it comes" if step > usual else "comes"
        raise column.error(
            place, f"'{cell}' {kind} {step:g} {unit} after {earlier}, but the step is {usual:g}"
        )
    step = float(steps.mean())
    whole_seconds = round(step * 3600) / 3600
    return (whole_seconds if abs(whole_seconds - step) < 1e-3 * step else step), order
