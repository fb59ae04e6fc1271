"""A study as a CVXPY problem, for a researcher's own terms and constraints."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from mpopf.api import threads_for, timed
from mpopf.case.case import Dispatch
from mpopf.case.errors import InputError
from mpopf.case.feeder import BASE_KVA, PHASE_NAMES
from mpopf.guest import no_library_warnings, one_blas_thread
from mpopf.methods.centralized.whole_horizon import WholeHorizon
from mpopf.methods.complementarity import simultaneous_periods
from mpopf.methods.finding import Finding
from mpopf.methods.solution import Run, Solution
from mpopf.models import operating_point
from mpopf.models.equations import selector
from mpopf.models.period_names import name_periods
from mpopf.models.problem import Problem
from mpopf.results.assemble import assemble
from mpopf.results.result import Result


class CvxpyModel:
    """`problem` minimises the study's objective, in its own unit.

    `import_kw`, `battery_kw`, `soc_kwh`, `pv_kw`, `pv_kvar` and `v_squared` are expressions,
    [rows, periods], with the signs of the result's tables. `rows` names their rows, under
    `sources`, `batteries`, `pv` and `nodes`.
    """

    def __init__(self, problem: Problem) -> None:
        _check(problem)
        self._stated = problem
        if problem.model.has_losses and operating_point.depends_on_state(problem):
            problem = operating_point.held_at(problem, Dispatch.idle(problem.case))
        self._whole = whole = WholeHorizon(problem)
        self._scale = whole.unit * problem.tariff.scale
        self.problem = cp.Problem(cp.Minimize(self._scale * whole.cost), whole.constraints)
        feeder, storage, case = problem.feeder, problem.storage, problem.case
        own = np.flatnonzero(feeder.batteries.are_batteries)
        self.import_kw = BASE_KVA * whole.imported
        self.battery_kw: cp.Expression = cp.Constant(np.zeros((0, problem.periods)))
        self.soc_kwh: cp.Expression = self.battery_kw
        if len(own) and whole.stores:
            rating_kw = BASE_KVA * storage.rating[own, None]
            self.battery_kw = cp.multiply(rating_kw, whole.power[own])
            self.soc_kwh = cp.multiply(case.profiles.step_hours * rating_kw, whole.stores.soc[own])
        plants, output = problem.inverters.plants, case.pv_output()
        output[plants] = 0
        self.pv_kw, self.pv_kvar = cp.Constant(output.real), cp.Constant(output.imag)
        if len(plants):
            inverters = len(storage.rating) + np.arange(len(plants))
            pick = BASE_KVA * selector(plants, inverters, (len(output), len(problem.inverters)))
            self.pv_kw += whole.by_period(
                lambda one, x: pick @ one.power.real @ x + pick @ one.set_power.real
            )
            self.pv_kvar += whole.by_period(
                lambda one, x: pick @ one.power.imag @ x + pick @ one.set_power.imag
            )
        shown = feeder.buses.phases & ~feeder.buses.internal[:, None]
        self.v_squared = whole.by_period(
            lambda one, x: one.limited_voltage[np.flatnonzero(shown)] @ x
        )
        self.rows: dict[str, list[Any]] = {
            "sources": list(feeder.sources.name),
            "batteries": list(feeder.batteries.name[own]),
            "pv": list(feeder.pv.name),
            "nodes": [(feeder.buses.name[bus], PHASE_NAMES[k]) for bus, k in np.argwhere(shown)],
        }

    def solve(
        self,
        cost: Any = 0.0,
        constraints: Iterable[Any] = (),
        solver: str | None = None,
        *,
        threads: int | None = None,
    ) -> Result:
        """With `cost` added to the objective, and these constraints to the study's."""
        own, whole = _own_constraints(constraints), self._whole
        cost = _own_cost(cost)
        problem = whole.problem if solver is None else whole.problem.with_settings(solver=solver)
        run = Run(threads_for(threads))

        def solved(*more: Any) -> Solution:
            objective = cp.Minimize(whole.cost + cost / self._scale)
            return whole.solve(
                run, cp.Problem(objective, [*whole.constraints, *own, *more]), problem
            )

        with no_library_warnings, one_blas_thread:
            solution, timing = timed(lambda: self._repaired(solved), run)
            if solution.infeasible:
                message = (
                    "No schedule meets the study's limits"
                    + " and the added constraints" * bool(own)
                )
                solution = replace(solution, message=f"{message}.")
            elif solution.operation:
                details = {"own_cost": float(cost.value), "own_constraints": len(own)}
                solution = replace(solution, details=solution.details | details, has_own_terms=True)
            return assemble(self._stated, self._unless_held(solution), "centralized", timing)

    def _repaired(self, solved: Any) -> Solution:
        """If a battery charges and discharges at once, each keeps to its net direction."""
        whole, problem = self._whole, self._whole.problem
        relaxed: Solution = solved()
        if not relaxed.met or not (both := simultaneous_periods(problem, relaxed)).any():
            return relaxed
        assert whole.stores
        storage, lossy = problem.storage, np.flatnonzero(problem.storage.lossy)
        discharges = whole.power.value > 0
        per_power = np.where(
            discharges,
            1 / storage.discharge_efficiency[:, None],
            storage.charge_efficiency[:, None],
        )
        one_way: Solution = solved(
            whole.stores.decrease[lossy] == cp.multiply(per_power, whole.power)[lossy]
        )
        if one_way.met:
            message = "Simultaneous charge and discharge was removed by fixed directions."
            return replace(one_way, message=message).against(relaxed.bound, problem)
        message = (
            f"Batteries charge and discharge at once in {name_periods(both)}, and no schedule "
            "without that was found which holds the added terms."
        )
        return replace(solved(), finding=Finding.INEXACT, message=message)

    def _unless_held(self, solution: Solution) -> Solution:
        held = self._whole.problem
        if not solution.met or not operating_point.depends_on_state(self._stated):
            return solution
        if held.approximate or operating_point.is_relaxation(held):
            return solution
        message = (
            "Voltage-dependent loads, delta connections or the source's impedance are held at the "
            "idle power flow, so optimality is not proven."
        )
        return replace(solution, bound=None, message=message)


def _check(problem: Problem) -> None:
    study = problem.case.study
    if not problem.model.convex:
        raise InputError("to_cvxpy needs a convex model: socp, sdp, lindistflow or copperplate")
    for key, given in {
        "invest": study.invest,
        "hosting": study.hosting,
        "envelopes": study.envelopes,
        "horizon.receding": study.horizon.receding,
        "limits: soft": study.limits == "soft",
        f"controls: {problem.case.control_mode}": problem.case.control_mode != "hold",
    }.items():
        if given:
            hint = "; state `controls: hold`" * key.startswith("controls")
            raise InputError(f"to_cvxpy is one problem, and `{key}` needs several{hint}")


def _own_cost(cost: Any) -> cp.Expression:
    if cost is None or isinstance(cost, int | float):
        cost = cp.Constant(cost or 0.0)
    if not isinstance(cost, cp.Expression) or cost.size != 1:
        raise InputError("cost must be one number: a scalar CVXPY expression, such as a cp.sum")
    if not cost.is_convex():
        raise InputError("cost is not convex by CVXPY's rules")
    return cp.sum(cost)


def _own_constraints(given: Any) -> list[cp.Constraint]:
    own = [given] if isinstance(given, cp.Constraint) else list(given or ())
    for number, one in enumerate(own, 1):
        if not isinstance(one, cp.Constraint):
            raise InputError(f"constraint {number} is a {type(one).__name__}, not one of CVXPY")
        if not one.is_dcp():
            raise InputError(f"constraint {number} is not convex by CVXPY's rules")
    return own
