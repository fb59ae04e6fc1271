"""What to build, and how much more a feeder can take.

The sizes are variables of one problem. What it builds is then scheduled and checked like any
other equipment.
"""

from dataclasses import replace

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.case.model import Model
from mpopf.methods.evaluation import evaluated
from mpopf.methods.infeasibility import concluded
from mpopf.methods.solution import Run, Solution
from mpopf.methods.status import SUCCESS, Status
from mpopf.models.problem import Problem
from mpopf.operating.controls import with_controls
from mpopf.planning.candidates import candidates_of, years_of
from mpopf.planning.report import hosting_rows, investment_rows, notes_on
from mpopf.planning.sites import Plan, Planner
from mpopf.planning.upgrades import best_upgrades
from mpopf.readers.candidates import built
from mpopf.readers.upgrades import upgraded

__all__ = ["plan"]


def plan(problem: Problem, method: str, run: Run) -> tuple[Problem, Solution]:
    """Returns the problem with what is built. The solution's cost includes the capital."""
    run, case, study = replace(run, work=[], start=None), problem.case, problem.case.study
    if study.hosting and problem.model.has_losses:  # a relaxation would invent losses to make room
        case = replace(case, study=study.model_copy(update={"model": "ac"}))
        problem = replace(problem, case=case, model=Model.AC)
    candidates = candidates_of(problem)
    budget = study.invest.budget_per_year if study.invest else None
    bought, best = best_upgrades(
        problem,
        np.inf if budget is None else budget,
        lambda own, left: Planner(own, method, run, left).best(candidates),
    )
    if not (best.met or (best.solution.operation and study.limits == "soft")):
        verdict = concluded(best.problem, best.solution, run)
        lead = "No investment that the study allows meets the limits. " * bool(study.invest)
        lead = lead or "The limits are missed whatever is added. "
        message = lead * (verdict.status == Status.INFEASIBLE) + verdict.message
        verdict = Solution(verdict.status, message=message)
        return Problem.of(built(case, [])), verdict.with_work(run.work)
    devices = best.devices
    fixed = Problem.of(built(upgraded(case, bought), devices))
    fixed, solution = _scheduled(fixed, best, method, run)
    rows = investment_rows(fixed.feeder, devices if study.invest else [], bought)
    capital = sum(row["cost_per_year"] for row in rows) * years_of(case) / fixed.tariff.scale
    bound = solution.bound
    solution = replace(
        solution,
        cost=solution.cost + capital,
        capital=capital,
        bound=None if bound is None else bound + capital,
        notes=solution.notes + notes_on(best),
        start=None,
    )
    if study.hosting:
        solution = replace(solution, tables={"hosting": hosting_rows(best)})
    else:
        nothing = _cost_of_nothing(problem, method, run) if rows else solution
        solution = replace(solution, tables={"investments": rows}, without_investment=nothing)
        if solution.status in SUCCESS:
            solution = _against_all_plans(solution, best, fixed)
    return fixed, solution.with_work(run.work)


def _scheduled(fixed: Problem, best: Plan, method: str, run: Run) -> tuple[Problem, Solution]:
    """The sizes leave no room to spare, so the plan's own schedule stands by."""
    fixed, solution = with_controls(fixed.with_study(gap=fixed.case.study.gap / 2), method, run)
    fixed = fixed.with_study(gap=2 * fixed.case.study.gap)
    if best.met and solution.status not in SUCCESS:
        played = fixed.with_positions(best.problem.case.positions)
        dispatch = _dispatch_of(best, fixed)
        if (found := evaluated(played, dispatch, threads=run.threads)).status in SUCCESS:
            message = "The schedule is the one with which the sizes were found."
            return played, replace(found, given=dispatch, message=message)
    return fixed, concluded(fixed, solution, run)


def _dispatch_of(best: Plan, fixed: Problem) -> Dispatch:
    found = best.solution.dispatch(best.problem)
    stores = dict(zip(best.problem.feeder.batteries.name, found.batteries, strict=True))
    plants = dict(zip(best.problem.feeder.pv.name, found.pv, strict=True))
    plants |= {one.place["name"]: stores[one.place["name"]] for one in best.candidates}

    def rows(powers: dict[str, np.ndarray], names: np.ndarray) -> np.ndarray:
        return np.array([powers[name] for name in names], complex).reshape(-1, fixed.periods)

    return Dispatch(rows(plants, fixed.feeder.pv.name), rows(stores, fixed.feeder.batteries.name))


def _against_all_plans(solution: Solution, best: Plan, fixed: Problem) -> Solution:
    study, bound = fixed.case.study, best.solution.bound
    message = best.solution.message or solution.message
    if study.batteries.reactive and study.invest and study.invest.batteries:
        bound, message = None, "The batteries were sized without their var, so no bound is known."
    elif bound is not None and not message:
        message = "The bound is that of plans that may use every bus."
    return replace(solution, message=message).against(bound, fixed)


def _cost_of_nothing(problem: Problem, method: str, run: Run) -> Solution:
    """If the limits are then missed, it is the schedule that misses them least."""
    _, solution = with_controls(Problem.of(built(problem.case, [])), method, replace(run, work=[]))
    return replace(solution, operation=None, soc_decrease=None, start=None)
