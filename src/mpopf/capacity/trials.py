"""Exact power flows of a schedule, with further power at some places."""

from dataclasses import dataclass, replace

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.case.controls import Varied
from mpopf.case.curves import with_curves
from mpopf.case.feeder import PV, Connected
from mpopf.case.profiles import Factors
from mpopf.case.table import Array
from mpopf.models.curves import Curves
from mpopf.models.power_flow import Phasors, flow_of
from mpopf.models.problem import Problem
from mpopf.results.ac_check import ac_check
from mpopf.results.native import NATIVE
from mpopf.results.tools import tool_of

TOLERANCE = 1e-8  # of the power flow, in p.u.


@dataclass(frozen=True, eq=False)
class Trials:
    """Each trial is a period and the kW + j·kvar that `places` then give, [places, trials]."""

    problem: Problem
    dispatch: Dispatch
    places: Connected
    threads: int = 1
    # If the places follow the study's `pv.curves`: what each of their kW has to give, by period.
    shape: Array | None = None

    @property
    def has_curves(self) -> bool:
        return self.shape is not None or self.problem.curves is not None

    def _curves(self, periods: Array, kva: Array) -> Curves | None:
        case, own = self.problem.case, self.problem.curves
        if self.shape is None or not len(self.places):
            return own and own.during(periods)
        count, shape, plants = len(self.places), self.shape[periods], np.flatnonzero(case.on_curves)
        var_per_kw = self.shape.imag.sum() / self.shape.real.sum()
        unit = {"p_kw": 1.0, "q_kvar": var_per_kw, "kva": np.hypot(1, var_per_kw)}
        new = PV.of(count, case.feeder.phase_count, **vars(self.places), **unit)
        pv = case.feeder.pv.take(plants)
        available = pv.p_kw[:, None] * case.profiles.pv.take(plants).dense(periods)
        curves = Curves.of(
            pv.concat(with_curves(new, case.study.pv.curves)),
            np.r_[plants, len(case.feeder.pv) + np.arange(count)],
            np.vstack([available, np.tile(shape.real, (count, 1))]),
        )
        curves.offers[len(plants) :] *= (kva.real / shape.real)[:, None]  # by each trial's size
        return curves

    def flows(self, periods: Array, kva: Array) -> Phasors:
        problem, varied = self.problem, self.problem.varied
        return problem.structure.circuit.with_plants(self.places).solve(
            problem.case.load_power(periods),
            np.vstack([self.dispatch.pv[:, periods], kva]),
            self.dispatch.batteries[:, periods],
            TOLERANCE,
            varied and Varied(varied.buses, *(one[periods] for one in varied[1:])),
            problem.case.source_voltage()[..., periods],
            self.threads,
            curves=self._curves(periods, kva),
        )

    def disputed(self, periods: Array, kva: Array) -> str:
        """Why the feeder's own tool rejects one of these trials, if it does.

        It may not miss a limit by `ac_tolerance` more than our power flow does.
        """
        if self.problem.case.study.ac_check == NATIVE or not len(periods):
            return ""
        case, given = self.problem.case.during(periods), self.dispatch.during(periods)
        feeder, factors, count = case.feeder, case.profiles.pv, len(self.places)
        plants = PV.of(count, feeder.phase_count, **vars(self.places), p_kw=0.0, added=True)
        factors = Factors(
            np.vstack([factors.curves, np.zeros(len(periods))]),
            np.r_[factors.curve_of, np.full(count, len(factors.curves))],
        )
        case = replace(
            case,
            feeder=replace(feeder, pv=feeder.pv.concat(plants)),
            profiles=replace(case.profiles, pv=factors),
        )
        flow, tool = flow_of(feeder, self.flows(periods, kva)), tool_of(feeder)
        pv = np.vstack([given.pv, kva])
        if curves := self._curves(periods, kva):
            pv[curves.plants] = flow.on_curves
        found = tool.replay(case, Dispatch(pv, given.batteries), flow.v_pu)
        problem = self.problem.during(periods)
        check = ac_check(problem, flow, 0.0, found).violation
        beyond = np.where(np.isnan(found.loss_kw), np.inf, 0.0)
        for kind, own in problem.violation_of(flow).excess.items():
            more = (check.excess[kind] - np.maximum(own, 0)).reshape(-1, len(periods))
            beyond = np.fmax(beyond, np.fmax.reduce(more))
        if (worst := beyond.max()) <= case.study.ac_tolerance:
            return ""
        outcome = f"misses a limit by {worst:.2g}" if np.isfinite(worst) else "does not converge"
        return f"{found.tool} {outcome} in period {periods[beyond.argmax()] + 1}"
