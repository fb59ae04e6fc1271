"""Which positions a schedule may choose."""

import numpy as np

from mpopf.case.case import Case
from mpopf.case.table import Array


class Moves:
    """A move is one step of one device. Where the first period of all starts is free."""

    def __init__(self, case: Case) -> None:
        controls, hours = case.feeder.controls, case.profiles.step_hours
        self.low, self.high = controls.low, controls.high
        # On a balanced feeder, a bank's phases and transformers in parallel move together.
        together = np.column_stack(
            [controls.bus, controls.low, controls.high, controls.kind == "regulator"]
        )
        own = np.unique(together, axis=0, return_inverse=True)[1].ravel()
        own = own if case.feeder.phase_count == 1 else np.arange(len(controls))
        self.groups = np.eye(own.max() + 1)[own]  # [controls, groups]
        self.first = self.groups.argmax(axis=0)  # the control that stands for each group
        self.most = getattr(case.study.controls, "max_moves", None)
        earlier = case.earlier_positions
        self.earlier = np.zeros((len(controls), 0)) if earlier is None else earlier
        days = (np.arange(self.earlier.shape[1] + case.profiles.periods) * hours + 1e-9) // 24
        self._days, self.day = days.astype(int), days[self.earlier.shape[1] :].astype(int)

    def by_day(self, positions: Array) -> Array:
        """The moves of each control on each day, with those before the first period."""
        whole = np.hstack([self.earlier, positions])
        steps = abs(np.diff(whole, prepend=whole[:, :1]))
        days = self._days[: whole.shape[1]]
        return np.array([np.bincount(days, own, self._days[-1] + 1) for own in steps])

    def allows(self, positions: Array) -> bool:
        whole = (positions == np.round(positions)).all()
        return bool(whole and (self.most is None or (self.by_day(positions) <= self.most).all()))
