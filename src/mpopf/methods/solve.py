"""Take a method from a convex model's optimum to a schedule that real equipment can follow."""

from dataclasses import replace

from mpopf.case.case import Dispatch
from mpopf.methods.exclusive import without_waste
from mpopf.methods.infeasibility import hopeless_limit, lacking_energy, unreachable_charge
from mpopf.methods.names import CONVEX_ONLY, DEFAULT
from mpopf.methods.periods import period_solver
from mpopf.methods.registry import Method, method_named
from mpopf.methods.solution import SUCCESS, Run, Solution
from mpopf.models import operating_point
from mpopf.models.power_flow import flow_of
from mpopf.models.problem import Problem

MOST_OPERATING_POINTS = 8


def solve_problem(problem: Problem, name: str, run: Run) -> Solution:
    if message := unreachable_charge(problem):
        return Solution("infeasible", message=message)
    return (_exact if problem.model == "ac" else _convex)(problem, name, run)


def _schedule(problem: Problem, name: str, run: Run) -> Solution:
    method: Method = method_named(name)
    solution = method(problem, run)
    if solution.status == "infeasible" and not solution.message:
        networks = period_solver(problem, run)
        message = hopeless_limit(problem, networks) or lacking_energy(problem, networks)
        return replace(solution, message=message)
    return without_waste(problem, solution, method, run, binaries=name == "centralized")


def _convex(problem: Problem, name: str, run: Run) -> Solution:
    """Solve again while what the model holds fixed still moves with the schedule."""
    if not operating_point.depends_on_state(problem):
        return _schedule(problem, name, run)
    held = first = operating_point.held_at(problem, Dispatch.idle(problem.case))
    for _ in range(MOST_OPERATING_POINTS):
        solution = _schedule(held, name, run)
        if solution.operation is None or problem.approximate:
            return solution
        before, held = held, operating_point.held_at(problem, dispatch_of(problem, solution))
        if solution.status == "not_converged" or operating_point.settled(before, held):
            break
    if operating_point.is_relaxation(first) and operating_point.is_relaxation(held):
        return solution
    message = solution.message or (
        "Voltage-dependent loads, delta connections or the source's impedance are held at the "
        "schedule's own power flow, so optimality is not proven."
    )
    status = "feasible" if solution.status == "optimal" else solution.status
    return replace(solution, status=status, bound=None, message=message)


def _exact(problem: Problem, name: str, run: Run) -> Solution:
    """The relaxation first, where it is affordable: if it is exact, it proves its own optimum."""
    relaxed = None
    if problem.feeder.width == 1 or name in CONVEX_ONLY:
        model = "socp" if problem.feeder.width == 1 else "sdp"
        relaxed = _convex(replace(problem, model=model), name, run)
        if relaxed.status == "infeasible" or _is_power_flow(problem, relaxed):
            return relaxed
    found = _schedule(problem, DEFAULT if name in CONVEX_ONLY else name, run)
    if found.status not in SUCCESS:
        return found
    return found.against(relaxed.bound if relaxed else None, problem)


def _is_power_flow(problem: Problem, solution: Solution) -> bool:
    if solution.operation is None or solution.status == "inexact":
        return False
    phasors = operating_point.power_flow(problem, dispatch_of(problem, solution))
    exact, model = flow_of(problem.feeder, phasors), solution.operation.flow
    reported = ~problem.feeder.buses.internal
    cost = problem.network_cost(exact).sum() - problem.network_cost(model).sum()
    errors = (
        abs(exact.v_pu - model.v_pu)[reported].max(),
        problem.relative(abs(cost), solution.cost),
    )
    worst = max(*errors, problem.violation_of(exact).amount)
    return bool(phasors.converged.all() and worst < problem.case.study.ac_tolerance / 2)


def dispatch_of(problem: Problem, solution: Solution) -> Dispatch:
    assert solution.operation
    return problem.inverters.dispatch(problem.case, solution.operation.power)
