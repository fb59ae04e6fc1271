"""What a schedule is worth, beside idle batteries and charging on arrival."""

from typing import Any

from mpopf.case.case import Dispatch
from mpopf.methods.evaluation import evaluated
from mpopf.methods.solution import Solution
from mpopf.models.problem import Problem

TOLERANCE = 1e-7  # p.u., of the power flow
LESS_LOAD = 5e-4  # a share of the energy, well above what the AC check lets a model be off by


def worth_of(
    problem: Problem, solution: Solution, dispatch: Dispatch, threads: int
) -> dict[str, Any]:
    """Left alone, taps and capacitors are where the solution says their controllers put them."""
    idle = Dispatch.idle(problem.case)
    alone = problem.with_positions(solution.uncontrolled_positions)
    uncontrolled = evaluated(alone, idle, TOLERANCE, threads)
    return {
        "schedule": _figures(problem, solution, dispatch),
        "uncontrolled": _figures(alone, uncontrolled, idle) if uncontrolled.operation else None,
    }


def _figures(problem: Problem, solution: Solution, dispatch: Dispatch) -> dict[str, Any]:
    assert solution.operation
    flow, case = solution.operation.flow, problem.case
    missed, hours = problem.violation_of(flow), case.profiles.step_hours
    supplied_kw = (
        problem.import_kw(flow).sum() + dispatch.pv.real.sum() + dispatch.batteries.real.sum()
    )
    return {
        "cost": solution.cost * problem.tariff.scale,
        "peak_kw": problem.import_kw(flow).sum(axis=0).max(),
        "losses_kwh": hours * flow.loss_kw.sum(),
        "load_kwh": hours * (supplied_kw - flow.loss_kw.sum()),
        "curtailed_kwh": hours * (case.pv_output() - dispatch.pv).real.sum(),
        "missed_limit": missed.description if missed.amount > case.study.ac_tolerance else "",
    }


def less_load_notes(worth: dict[str, Any] | None) -> list[str]:
    """Loads that depend on voltage draw less at a lower one, which an optimiser counts as gain."""
    if not (worth and worth["uncontrolled"]):
        return []
    served, usual = (worth[key]["load_kwh"] for key in ("schedule", "uncontrolled"))
    if not usual - served > LESS_LOAD * abs(usual) > 0:
        return []
    return [
        f"The loads draw {usual - served:.6g} kWh ({1 - served / usual:.2%}) less than without the "
        "schedule, because it changes their voltage. The cost falls by that too; a higher lower "
        "limit in `voltage_limits_pu` restrains it."
    ]
