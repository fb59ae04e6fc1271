"""Figures of a schedule over its scenarios, and of a plan against what then happened."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mpopf.case.table import Array
from mpopf.plots.limits import with_limited_voltages
from mpopf.plots.quantities import soc_of, total
from mpopf.plots.series import Series, by_scenario
from mpopf.plots.style import ALONE, GREY, LIMIT, NothingToDraw, legend, look_of, panels, remark
from mpopf.plots.timeline import by_day, edges, extremes, is_long, steps, time_axis
from mpopf.plots.words import amount

_MEAN = {"color": "black", "linestyle": "-", "label": "weighted mean"}
_EACH = {"color": ALONE["color"], "linewidth": 0.5, "alpha": 0.6, "label": "each scenario"}
_PLANNED = look_of(1) | {"marker": None, "label": "planned"}
_HAPPENED = ALONE | {"marker": None, "label": "happened"}


def scenarios(series: Sequence[Series]) -> Figure:
    """The first result's fan. The stores' lines are one until the shared hours end."""
    one, summary = series[0], series[0].result.summary
    if "scenarios" not in summary:
        raise NothingToDraw("The study has no `scenarios`.")
    each, weights = (
        [own.result for own in by_scenario([one])],
        [own["weight"] for own in summary["scenarios"]],
    )
    shown = {"Import (kW)": [total(own, own.substation, "p_kw") for own in each]}
    if len(one.result.batteries):
        shown["Discharge (kW)"] = [total(own, own.batteries, "p_kw") for own in each]
        shown["Stored (kWh)"] = [soc_of(own, own.batteries) for own in each]
    one, (figure, axes) = by_scenario([one])[0], panels(len(shown), height=1.1)
    shared = round(summary["study"]["horizon"]["shared_hours"] / summary["step_hours"])
    for axis, (label, values) in zip(axes, shown.items(), strict=True):
        _fan(axis, one, np.array(values), weights)
        if shared:
            look = {"color": GREY, "alpha": 0.15, "linewidth": 0, "label": "shared hours"}
            axis.axvspan(*edges(one)[[0, shared]], **look)
        axis.set_ylabel(label)
    costs = [own["cost"] for own in summary["scenarios"]]
    remark(
        axes[0], f"{len(each)} scenarios, which cost {amount(min(costs))} to {amount(max(costs))}"
    )
    time_axis(axes[-1], one)
    return legend(figure)


def _fan(axis: Any, one: Series, values: Array, weights: list[float]) -> None:
    """`values` are [scenarios, periods], or [scenarios, edges] for a state."""
    times, band = edges(one), {"color": ALONE["color"], "alpha": 0.15, "linewidth": 0}
    stepped = values.shape[1] < len(times) and not is_long(one.result)
    if is_long(one.result):
        days = [by_day(one, own[1 - len(times) :])["mean"] for own in values]
        times, values = days[0].index.to_numpy(), np.array(days)
    elif stepped:
        values = np.c_[values, values[:, -1]]
    style = {"drawstyle": "steps-post" if stepped else "default"}
    for own in values:
        axis.plot(times, own, **style | _EACH)
    label = "range of daily means" if is_long(one.result) else "range"
    low, high, step = values.min(axis=0), values.max(axis=0), "post" if stepped else None
    axis.fill_between(times, low, high, step=step, label=label, **band)
    axis.plot(times, np.average(values, axis=0, weights=weights), **style | _MEAN)


def plan(series: Sequence[Series]) -> Figure:
    """What the first result's windows expected of the hours that they kept, and the outcome."""
    one, result = series[0], series[0].result
    if not len(planned := result.plan):
        raise NothingToDraw("The study has no `horizon.receding.forecast`.")
    inputs = {"load_kw": "Load (kW)", "pv_kw": "PV (kW)", "price": "Price (per kWh)"}
    shown = {
        label: (planned[key], result.profiles[key])
        for key, label in inputs.items()
        if not np.allclose(planned[key], result.profiles[key])
    }
    shown["Import (kW)"] = planned.import_kw, total(result, result.substation, "p_kw")
    networked = len(result.layout) > 1
    figure, axes = panels(len(shown) + networked, height=1.1)
    for axis, (label, (expected, true)) in zip(axes, shown.items(), strict=False):
        steps(axis, one, true, **_HAPPENED)
        steps(axis, one, expected, **_PLANNED)
        axis.set_ylabel(label)
    if networked:
        _voltages(axes[-1], one)
    finding = f"cost {amount(result.summary['objective'])}"
    if (best := result.summary["details"]["receding"]["whole_horizon_objective"]) is not None:
        finding += f"; with perfect foresight {amount(best)}"
    if missed := result.violations.period.nunique():
        finding += f"\nlimits missed in {missed} of {len(planned)} periods"
    remark(axes[0], finding)
    time_axis(axes[-1], one)
    return legend(figure)


def _voltages(axis: Any, one: Series) -> None:
    result = one.result
    true = with_limited_voltages(result).groupby("period").v_pu
    extremes(axis, one, true.min(), "min", **_HAPPENED)
    extremes(axis, one, true.max(), "max", **_HAPPENED)
    extremes(axis, one, result.plan.v_min_pu, "min", **_PLANNED)
    extremes(axis, one, result.plan.v_max_pu, "max", **_PLANNED)
    for limit in (result.layout.v_min.min(), result.layout.v_max.max()):
        if true.min().min() - 0.03 < limit < true.max().max() + 0.03:
            axis.axhline(limit, **LIMIT)
    axis.set_ylabel("Voltage (p.u.)")
