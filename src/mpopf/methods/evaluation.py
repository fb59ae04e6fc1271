"""What a given schedule costs."""

from dataclasses import replace

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.methods.periods import ProximalTerm, period_solver
from mpopf.methods.risk import with_risk_cost
from mpopf.methods.solution import Run, Solution
from mpopf.methods.status import Status
from mpopf.models.circuit import TOLERANCE
from mpopf.models.operating_point import power_flow
from mpopf.models.power_flow import flow_of
from mpopf.models.problem import Operation, Problem


def evaluated(
    problem: Problem, dispatch: Dispatch, tolerance: float = TOLERANCE, threads: int = 1
) -> Solution:
    """In the exact power flow, or in an approximate model's own. It has no nodal prices.

    Its status says whether it is within the network's limits.
    """
    storage, power = problem.storage, problem.inverters.power(dispatch)
    stored = power[: len(storage.rating)].real
    if problem.approximate:
        networks = period_solver(replace(problem, pinned=dispatch), Run(threads))
        networks.effort = replace(networks.effort, limits=False)
        networks.solve(ProximalTerm.within(stored, stored))
        flow = networks.operation().flow
    elif (phasors := power_flow(problem, dispatch, tolerance, threads)).converged.all():
        flow = flow_of(problem.feeder, phasors, threads=threads)
    else:
        return Solution(Status.NOT_CONVERGED, message="The schedule has no power flow.")
    decrease, missed = storage.soc_decrease(stored), problem.violation_of(flow)
    within = missed.amount <= problem.settings.ac_tolerance / 2
    found = Solution(
        Status.FEASIBLE if within else Status.INFEASIBLE,
        Operation(flow, power, 0 * flow.v_pu, np.zeros(problem.periods)),
        decrease,
        float(problem.network_cost(flow).sum()) + storage.cost(stored, decrease),
        violation=0.0 if within else float(missed.by_period.sum()),
    )
    return with_risk_cost(problem, found)
