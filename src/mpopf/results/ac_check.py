"""Compare a model's state with what pandapower or OpenDSS finds for its schedule."""

from dataclasses import dataclass

import numpy as np

from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array
from mpopf.models.periods import name_periods
from mpopf.models.power_flow import Flow
from mpopf.models.problem import Problem
from mpopf.models.violation import Violation
from mpopf.results.replay import Replay

UNGROUNDED_ALLOWANCE = 10  # OpenDSS itself finds a floating voltage only to about 1e-4 p.u.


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
        )
        return (
            f"{reason} The schedule misses {self.violation.description}."
            if missed.any()
            else reason
        )


def ac_check(problem: Problem, flow: Flow, cost: float, found: Replay) -> AcCheck:
    """`flow` and `cost` are the model's."""
    tolerance, buses = problem.case.study.ac_tolerance, problem.feeder.buses
    import_kw = found.import_kva.real.sum(axis=1)
    difference = np.nan_to_num(abs(found.v_pu - flow.v_pu)).max(axis=1)
    allowed = tolerance * np.where(buses.ungrounded, UNGROUNDED_ALLOWANCE, 1)[:, None]
    import_error = (
        abs(import_kw - problem.import_kw(flow)) / BASE_KVA / problem.source_size[:, None]
    ).max(axis=0)
    change = problem.tariff.cost(
        import_kw / BASE_KVA, found.loss_kw / BASE_KVA
    ) - problem.network_cost(flow)
    return AcCheck(
        difference.max(axis=0) + 0 * import_error,
        import_error,
        problem.violation(found.v_pu, found.loading, import_kw),
        cost + float(change.sum()),
        problem.relative(abs(float(change.sum())), cost),
        (difference > allowed).any(axis=0) | ~(import_error <= tolerance),
        tolerance,
    )
