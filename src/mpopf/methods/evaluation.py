"""What a given schedule costs."""

from dataclasses import replace

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.methods.finding import Finding
from mpopf.methods.periods import ProximalTerm, period_solver
from mpopf.methods.risk import with_risk_cost
from mpopf.methods.solution import Run, Solution
from mpopf.models.circuit import TOLERANCE
from mpopf.models.operating_point import power_flow
from mpopf.models.power_flow import flow_of
from mpopf.models.problem import Operation, Problem


def evaluated(
    problem: Problem,
    dispatch: Dispatch,
    tolerance: float = TOLERANCE,
    threads: int = 1,
    in_model: bool = False,
) -> Solution:
    """In the exact power flow, which has no nodal prices, or `in_model`.

    An approximate model always keeps its own flow.
    """
    storage, power = problem.storage, problem.inverters.power(dispatch)
    stored = power[: len(storage.rating)].real
    operation, decrease = None, storage.soc_decrease(stored)
    if in_model or problem.approximate:
        networks = period_solver(replace(problem, pinned=dispatch), Run(threads))
        networks.effort = replace(networks.effort, limits=False)
        if np.isfinite(networks.solve(ProximalTerm.within(stored, stored)).violation).all():
            operation = replace(networks.operation(), power=power)
        if in_model:
            decrease = problem.soc_decrease(stored)
    elif (phasors := power_flow(problem, dispatch, tolerance, threads)).converged.all():
        flow = flow_of(problem.feeder, phasors, threads=threads)
        operation = Operation(flow, power, 0 * flow.v_pu, np.zeros(problem.periods))
    if not operation:
        return Solution(message="The schedule has no power flow.")
    missed = problem.violation_of(operation.flow)
    within = missed.amount <= problem.settings.ac_tolerance / 2
    found = Solution(
        Finding.SCHEDULE if within else Finding.VIOLATION,
        operation,
        decrease,
        float(problem.network_cost(operation.flow).sum()) + storage.cost(stored, decrease),
        violation=0.0 if within else float(missed.by_period.sum()),
    )
    return with_risk_cost(problem, found)
