"""What to build, and how much more a feeder can take.

The sizes are variables of one problem. What it builds is then scheduled and checked like any
other equipment.
"""

from dataclasses import replace

import numpy as np

from mpopf.case.model import Model
from mpopf.methods.infeasibility import concluded
from mpopf.methods.memory import check_candidates
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem
from mpopf.operating.controls import with_controls
from mpopf.planning.building import build, sized_without_var
from mpopf.planning.candidates import candidates_of, years_of
from mpopf.planning.planner import Plan, Planner
from mpopf.planning.report import hosting_rows, investment_rows, notes_on
from mpopf.planning.sites import best_plan
from mpopf.planning.upgrades import best_upgrades
from mpopf.readers.candidates import built
from mpopf.readers.upgrades import Bought, upgraded

__all__ = ["plan"]


def plan(problem: Problem, method: str, run: Run) -> tuple[Problem, Solution]:
    """Returns the problem with what is built. The solution's cost includes the capital."""
    run, case, study = (
        replace(run, work=[], start=None, repeats=False),
        problem.case,
        problem.case.study,
    )
    if study.hosting and problem.model.has_losses:  # a relaxation would invent losses to make room
        case = replace(case, study=study.model_copy(update={"model": "ac"}))
        problem = replace(problem, case=case, model=Model.AC)
    candidates = candidates_of(problem)
    check_candidates(case, len(candidates), method)
    budget = study.invest.budget_per_year if study.invest else None
    budget = np.inf if budget is None else budget

    def planner(there: Bought, left: float) -> Planner:
        return Planner(replace(problem, case=upgraded(case, there)), method, run, left)

    bought, best = best_upgrades(
        problem, budget, lambda there, left: best_plan(planner(there, left), candidates)
    )
    if not (best.met or (best.solution.operation and study.limits == "soft")):
        return Problem.of(built(case, [])), _verdict(best, run).with_work(run.work)
    left = budget - sum(one.per_year for one in bought)
    devices, fixed, solution = build(planner(bought, left), best)
    if best.met and solution.infeasible and not solution.operation:
        return Problem.of(built(case, [])), _unconfirmed(best, solution).with_work(run.work)
    notes = (*solution.notes, *best.solution.notes, *notes_on(devices, best))
    solution = replace(solution, notes=tuple(dict.fromkeys(notes)))
    if study.hosting:
        return fixed, replace(solution, tables={"hosting": hosting_rows(best)}).with_work(run.work)
    rows = investment_rows(fixed.feeder, devices, bought)
    capital = sum(row["cost_per_year"] for row in rows) * years_of(case) / fixed.tariff.scale
    solution = replace(solution, cost=solution.cost + capital, capital=capital, bound=None)
    nothing = _cost_of_nothing(problem, method, run) if rows else solution
    solution = replace(solution, tables={"investments": rows}, without_investment=nothing)
    if solution.met:
        solution = _against_all_plans(solution, best, fixed)
    return fixed, solution.with_work(run.work)


def _verdict(best: Plan, run: Run) -> Solution:
    verdict = concluded(best.problem, best.solution, run)
    if not verdict.infeasible:
        return Solution(verdict.finding, message=verdict.message)
    if sized_without_var(best.problem):
        lead = "No investment meets the limits without the new batteries' var, which sizing omits."
        return Solution(message=f"{lead} {verdict.message}")
    lead = "The limits are missed whatever is added."
    if best.problem.case.study.invest:
        lead = "No investment that the study allows meets the limits."
    return Solution(verdict.finding, message=f"{lead} {verdict.message}")


def _unconfirmed(best: Plan, as_built: Solution) -> Solution:
    """Other sizes may meet the limits, so this proves nothing."""
    why = "only with other positions of the controls"
    if best.problem.case.control_mode == "hold":
        why = "only in the relaxation; model `ac` solves the exact equations"
    message = f"The sizes that were found meet the limits {why}. As built: {as_built.message}"
    return Solution(message=message)


def _against_all_plans(solution: Solution, best: Plan, fixed: Problem) -> Solution:
    invest, bound = fixed.case.study.invest, best.solution.bound
    message = best.solution.message or solution.message
    if sized_without_var(fixed):
        bound, message = None, "The batteries were sized without their var, so no bound is known."
    elif bound is not None and invest and invest.batteries and invest.batteries.max_sites:
        message = "The bound is that of plans that may use every bus."
    elif bound is not None and not message:
        message = "The equipment's own schedule costs more than that of the plan."
    return replace(solution, message=message).against(bound, fixed)


def _cost_of_nothing(problem: Problem, method: str, run: Run) -> Solution:
    """If the limits are then missed, it is the schedule that misses them least."""
    _, solution = with_controls(Problem.of(built(problem.case, [])), method, replace(run, work=[]))
    return replace(solution, operation=None, soc_decrease=None)
