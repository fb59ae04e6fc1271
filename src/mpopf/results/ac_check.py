"""Compare a model's state with what pandapower or OpenDSS finds for its schedule."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpopf.case.feeder import BASE_KVA, Feeder
from mpopf.case.table import Array
from mpopf.models.period_names import name_periods
from mpopf.models.power_flow import Flow
from mpopf.models.problem import Problem
from mpopf.models.violation import Violation, violation
from mpopf.readers.notes import listed
from mpopf.results.replay import Replay


@dataclass(frozen=True)
class AcCheck:
    """Arrays are by period, and NaN where the power flow did not converge."""

    voltage_error: Array
    import_error: Array  # of the feeder's size
    violation: Violation
    cost: float  # scaled
    cost_error: float  # relative
    rejected: Array  # the periods in which the model is not the power flow
    tolerance: float
    culprit: Callable[[], str]  # names the element across which the voltages part most

    @property
    def within_limits(self) -> bool:
        return self.violation.amount <= self.tolerance and bool(np.isfinite(self.cost))

    @property
    def agrees(self) -> bool:
        """The model's state is the power flow's, within the limits or not."""
        return self.cost_error <= self.tolerance and not self.rejected.any()

    @property
    def passed(self) -> bool:
        return self.within_limits and self.agrees

    @property
    def reason(self) -> str:
        if np.isnan(self.import_error).any():
            when = name_periods(np.isnan(self.import_error))
            return f"The AC power flow does not converge in {when}."
        missed = self.violation.by_period > self.tolerance
        at_fault = self.rejected | missed
        when = name_periods(
            at_fault if at_fault.any() else self.import_error >= self.import_error.max()
        )
        reason = (
            f"The AC power flow rejects the solution in {when}: voltages differ by up to "
            f"{self.voltage_error.max():.2g} p.u. and the objective by {self.cost_error:.2g}."
            f" They differ most at {self.culprit()}."
        )
        return (
            f"{reason} The schedule misses {self.violation.description}."
            if missed.any()
            else reason
        )


def ac_check(problem: Problem, flow: Flow, cost: float, found: Replay) -> AcCheck:
    """`flow` and `cost` are the model's."""
    tolerance = problem.settings.ac_tolerance
    import_kw = found.import_kva.real.sum(axis=1)
    # On an ungrounded bus, OpenDSS itself finds the voltages to ground only roughly.
    difference = np.fmax.reduce(abs(found.v_limited - flow.v_limited), axis=1, initial=0)
    import_error = (
        abs(import_kw - problem.import_kw(flow)) / BASE_KVA / problem.source_scale[:, None]
    ).max(axis=0)
    change = problem.cost_at(import_kw, found.loss_kw, found.v_limited) - problem.network_cost(flow)
    return AcCheck(
        difference.max(axis=0) + 0 * import_error,
        import_error,
        violation(problem, found.limited),
        cost + float(change.sum()),
        problem.relative(abs(float(change.sum())), cost),
        (difference > tolerance).any(axis=0) | ~(import_error <= tolerance),
        tolerance,
        lambda: _culprit(problem.feeder, difference.max(axis=1)),
    )


def _culprit(feeder: Feeder, difference: Array) -> str:
    """An error spreads to all buses below and, less, above. So take the nearest of the worst."""
    shown = np.where(feeder.buses.internal, -1, difference)
    bus = int(np.argmax(shown >= 0.99 * shown.max()))
    tables = {"load": feeder.loads, "PV": feeder.pv, "battery": feeder.batteries}
    here = [f"{kind} {name}" for kind, one in tables.items() for name in one.name[one.bus == bus]]
    behind = f", behind {feeder.branches.name[bus]}" * bool(feeder.branches.name[bus])
    return (
        f"bus {feeder.buses.name[bus]}{behind}"
        + f", with {listed({}.fromkeys(here), 3)}" * bool(here)
    )
