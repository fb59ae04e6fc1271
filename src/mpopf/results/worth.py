"""What a schedule is worth, beside idle batteries and charging on arrival."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.case.errors import InputError
from mpopf.case.feeder import SHED
from mpopf.case.model import Model
from mpopf.case.sizes import YEAR_HOURS
from mpopf.case.table import Array
from mpopf.methods.evaluation import evaluated
from mpopf.methods.names import AUTO
from mpopf.methods.solution import Run, Solution
from mpopf.methods.solve import solve_problem
from mpopf.models.objective import tariff_of
from mpopf.models.problem import Problem
from mpopf.results.status import AS_ASKED, status_of

TOLERANCE = 1e-7  # p.u., of the power flow
LESS_LOAD = 5e-4  # a share of the energy, well above what the AC check lets a model be off by


def worth_of(
    problem: Problem, solution: Solution, dispatch: Dispatch, threads: int
) -> dict[str, Any]:
    """Left alone, taps and capacitors are where the solution says their controllers put them."""
    idle = Dispatch.idle(problem.case)
    available_kw = idle.pv.real.sum(axis=0)
    alone = _under_curves(problem).with_positions(solution.uncontrolled_positions)
    uncontrolled = evaluated(alone, idle, TOLERANCE, threads)
    if uncontrolled.operation:
        idle = idle.answered(alone.case, uncontrolled.operation.flow.on_curves)
    worth: dict[str, Any] = {
        "schedule": _figures(problem, solution, dispatch, available_kw),
        "uncontrolled": uncontrolled.operation
        and _figures(alone, uncontrolled, idle, available_kw),
    }
    if alone.case.study is not problem.case.study and not solution.given:
        worth |= _coordination(problem, solution, available_kw, threads)
    if nothing := solution.without_investment:
        tree, met = problem.case.profiles.scenarios, nothing.met
        hours = problem.case.profiles.step_hours * (tree.length if tree else problem.periods)
        saving = (nothing.cost - solution.cost) * problem.tariff.scale * YEAR_HOURS / hours
        worth["without_investment"] = {
            "status": str(status_of(problem, nothing)),
            "cost": nothing.cost * problem.tariff.scale,
        }
        worth["saving_per_year"] = saving if met else None
    return worth


def _under_curves(problem: Problem) -> Problem:
    """With the curves that the study overrules, which only the exact equations hold."""
    keys = problem.case.study.pv
    if not keys.overrule_curves or problem.approximate:
        return problem
    left = problem.with_study(pv=keys.model_copy(update={"overrule_curves": False}), model="ac")
    return replace(left, model=Model.AC) if left.case.on_curves.any() else problem


def _coordination(
    problem: Problem, solution: Solution, available_kw: Array, threads: int
) -> dict[str, Any]:
    """The best schedule of the other devices while the plants follow their curves.

    A receding horizon is not solved again, so only `uncontrolled` compares with it.
    """
    study = problem.case.study
    if study.horizon.receding or study.invest or study.hosting or problem.tariff.bills.averaged:
        return {}
    left = _under_curves(problem).with_settings(max_iterations=None, soft=True)
    found = solve_problem(left, AUTO, Run(threads))
    if not (found.operation and status_of(left, found) in AS_ASKED):
        return {"with_curves": None, "coordination_gain": None}
    return {
        "with_curves": _figures(left, found, found.dispatch(left), available_kw),
        "coordination_gain": (found.cost - solution.cost) * problem.tariff.scale,
    }


def terms_of(problem: Problem, solution: Solution, dispatch: Dispatch) -> dict[str, Any]:
    """What the objective can weigh, each by itself and in its own unit."""
    assert solution.operation
    flow, case, stores = solution.operation.flow, problem.case, problem.feeder.batteries
    hours, carbon = _hours(problem), case.profiles.carbon
    bill = problem.network_cost(flow).sum() * problem.tariff.scale
    if case.study.objective != "cost":
        billed = problem.with_study(objective="cost")
        try:
            billed = replace(billed, tariff=tariff_of(billed.case))
            bill = billed.network_cost(flow).sum() * billed.tariff.scale
        except InputError:  # prices that the study did not need, and that make no tariff
            bill = np.nan
    power = dispatch.batteries.real
    return {
        "cost": bill,
        "losses": hours @ flow.loss_kw.sum(axis=(0, 1)),
        "carbon": None if carbon is None else hours * carbon @ problem.import_kw(flow).sum(axis=0),
        "voltage_deviation": hours @ problem.deviation(flow.v_limited),
        "throughput": hours @ np.maximum(power[stores.are_batteries], 0).sum(axis=0),
        "shed": hours @ power[stores.kind == SHED].sum(axis=0),
        "capital": solution.capital * problem.tariff.scale,
    }


def _hours(problem: Problem) -> Array:
    """Of each period, times its scenario's probability."""
    storage = problem.storage
    return problem.case.profiles.step_hours * storage.weights / len(storage.scenarios or [0])


def _figures(
    problem: Problem, solution: Solution, dispatch: Dispatch, available_kw: Array
) -> dict[str, Any]:
    """`available_kw` is what all PV could give."""
    assert solution.operation
    flow, hours, missed_limit = solution.operation.flow, _hours(problem), ""
    import_kw, loss_kw = problem.import_kw(flow).sum(axis=0), flow.loss_kw.sum(axis=(0, 1))
    pv_kw, stores_kw = dispatch.pv.real.sum(axis=0), dispatch.batteries.real.sum(axis=0)
    if not solution.met:
        missed = problem.violation_of(flow)
        missed_limit = missed.description * (missed.amount > problem.settings.ac_tolerance)
    return {
        "cost": solution.cost * problem.tariff.scale,
        "peak_kw": import_kw.max(),
        "losses_kwh": hours @ loss_kw,
        "load_kwh": hours @ (import_kw + pv_kw + stores_kw - loss_kw),
        "curtailed_kwh": hours @ (available_kw - pv_kw),
        "missed_limit": missed_limit,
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
