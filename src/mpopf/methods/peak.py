"""A demand charge, which couples all periods through the highest import.

At a fixed peak z, each period pays the charge c on what it imports above z, and any method solves
that. Its optimum V(z) is convex, and c·z + V(z) is least at the true peak. So z is found by cutting
planes, whose slopes are the amounts μ_t by which the root's price exceeds the tariff. Any μ ≥ 0
with Σμ ≤ c is a surcharge that costs no more than the demand charge, so one solve with it gives
the bound.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem

MOST_CUTS = 40
GAP_SHARE = 0.05  # of the study's gap, for each solve and for the cutting planes
Method = Callable[[Problem, Run], Solution]


class _Cut(NamedTuple):
    peak: Array  # [sources]
    value: float  # V there
    surcharge: Array  # μ, [sources, periods]


def with_peak(method: Method, problem: Problem, run: Run) -> Solution:
    """The run counts its solves."""
    tariff, gap = problem.tariff, GAP_SHARE * problem.settings.gap
    inner, cuts, best = problem.with_settings(gap=gap), list[_Cut](), None
    peak, surcharge = np.full(len(problem.source), np.inf), np.zeros(0)
    for _ in range(MOST_CUTS):
        fixed = replace(inner, tariff=tariff.at_peak(peak))
        found = run.counted(method(fixed, run))
        if found.operation is None:
            return replace(best or found, iterations=0, history=[], bound=None)
        flow = found.operation.flow
        change = float((problem.network_cost(flow) - fixed.network_cost(flow)).sum())
        whole = replace(found, cost=found.cost + change, iterations=0, history=[], bound=None)
        if not found.met:
            if not best:
                return whole
            break  # the cuts so far still give a bound
        best = whole if not best or whole.cost < best.cost else best
        imported = problem.import_kw(flow) / BASE_KVA
        if not cuts:
            peak = np.maximum(imported.max(axis=1), tariff.paid_peak)
        cuts.append(_Cut(peak, found.cost, _surcharge(fixed, found, imported)))
        peak, least, surcharge = _lowest(cuts, problem)
        tried = any(np.allclose(peak, cut.peak, rtol=1e-9, atol=0) for cut in cuts)
        if tried or problem.relative(best.cost - least, best.cost) <= gap:
            break
    assert best
    if not problem.model.convex or best.concave:
        return best.against(None, problem)
    priced = run.counted(method(replace(inner, tariff=tariff.with_surcharge(surcharge)), run))
    bound = None if priced.bound is None else priced.bound - (tariff.paid_peak * surcharge.T).sum()
    message = "The search for the peak ended above the study's gap."
    return replace(best, message=message).against(bound, problem)


def _surcharge(fixed: Problem, found: Solution, imported: Array) -> Array:
    assert found.operation
    tariff, roots = fixed.tariff, fixed.feeder.sources.bus
    phases = fixed.feeder.buses.phases[roots].sum(axis=1)[:, None]
    above = found.operation.price[roots].sum(axis=1) / phases - tariff.prices[0]
    # Away from the peak it is known exactly, while a method's prices are only as good as its gap.
    beyond = (imported - tariff.peak) / fixed.source_scale[:, None]
    above = np.where(abs(beyond) > 1e-3, np.sign(beyond) * np.inf, above)
    return np.clip(above, 0, tariff.demand_charge)


def _lowest(cuts: list[_Cut], problem: Problem) -> tuple[Array, float, Array]:
    """Of c·(z − paid) + the highest cut: where it is least, how low, and the surcharge there."""
    from scipy.optimize import linprog

    charge, paid = problem.tariff.demand_charge, problem.tariff.paid_peak + 0 * cuts[0].peak
    slopes = np.array([cut.surcharge.sum(axis=1) for cut in cuts])
    heights = [
        cut.value - cuts[0].value + row @ cut.peak for cut, row in zip(cuts, slopes, strict=True)
    ]
    unit, count = problem.source_scale.sum(), slopes.shape[1]
    found = linprog(
        np.r_[np.full(count, charge), 1],
        -np.column_stack([slopes, np.ones(len(cuts))]),
        -np.array(heights) / unit,
        bounds=[*zip(paid / unit, cuts[0].peak / unit, strict=True), (None, None)],
    )
    surcharge = np.tensordot(-found.ineqlin.marginals, [cut.surcharge for cut in cuts], 1).clip(0)
    surcharge *= charge / np.maximum(surcharge.sum(axis=1, keepdims=True), charge)
    return unit * found.x[:-1], cuts[0].value + unit * found.fun - charge * paid.sum(), surcharge
