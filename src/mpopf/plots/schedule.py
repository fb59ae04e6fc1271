"""Figures of schedules over time. Each takes the series that it compares."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mpopf.plots.long_horizon import day_maps
from mpopf.plots.quantities import ROUNDING, curtailed_kw, energy_cost, soc_of, total
from mpopf.plots.series import Series, dearest, of_first
from mpopf.plots.style import (
    GREY,
    NothingToDraw,
    legend,
    look_of,
    name_scenario,
    panels,
    plain,
    remark,
)
from mpopf.plots.timeline import is_long, states, steps, time_axis

MOST_BATTERIES = 4  # that get a line each
PRICE = "Price (per kWh)"


def _have_batteries(series: Sequence[Series]) -> bool:
    return any(len(one.result.batteries) for one in series)


def _need_batteries(series: Sequence[Series]) -> None:
    if not _have_batteries(series):
        raise NothingToDraw("The study has no battery.")


def _all_batteries(power: Any, charge: Any, series: Sequence[Series]) -> None:
    for one in series:
        steps(power, one, total(one.result, one.result.batteries, "p_kw"))
        states(charge, one, soc_of(one.result, one.result.batteries))
    power.set_ylabel("Discharge (kW)")
    charge.set_ylabel("Stored (kWh)")


def _given(axis: Any, series: Sequence[Series], column: str, colour: str) -> None:
    """An input of the first result. It has a series' look only where scenarios differ in it."""
    own = of_first(series)
    if all(one.result.profiles[column].equals(own[0].result.profiles[column]) for one in own):
        steps(axis, own[0], own[0].result.profiles[column], color=colour, linestyle="-", label=None)
    else:
        for one in own:
            steps(axis, one, one.result.profiles[column])


def inputs(series: Sequence[Series]) -> Figure:
    profiles, labels = series[0].whole.profiles, {"load_kw": "Load (kW)", "pv_kw": "PV (kW)"}
    labels = {key: label for key, label in labels.items() if profiles[key].any()} | {"price": PRICE}
    figure, axes = panels(len(labels), height=0.85)
    for axis, (column, label) in zip(axes, labels.items(), strict=True):
        _given(axis, series, column, "black")
        axis.set_ylabel(label)
    time_axis(axes[-1], series[0])
    return legend(figure)


def batteries(series: Sequence[Series]) -> Figure:
    _need_batteries(series)
    if len(series) == 1 and is_long(result := series[0].result):  # each day spans the whole range
        kw, kwh = (total(result, result.batteries, key) for key in ("p_kw", "soc_kwh"))
        return day_maps(series[0], {"Discharge (kW)": kw, "Stored (kWh)": kwh})
    figure, (power, charge) = panels(2)
    _all_batteries(power, charge, series)
    time_axis(charge, series[0])
    return legend(figure)


def each_battery(series: Sequence[Series]) -> Figure:
    """The first series' largest batteries, one by one."""
    _need_batteries(series[:1])
    one, (figure, (power, charge)) = dearest(series), panels(2)
    result = one.result
    name_scenario(power, one.scenario)
    largest = result.batteries.groupby("name").soc_kwh.max().nlargest(MOST_BATTERIES).index
    for place, name in enumerate(sorted(largest)):
        rows = result.batteries[result.batteries["name"] == name]
        look = look_of(place) | {"label": plain(name)}
        steps(power, one, total(result, rows, "p_kw"), **look | {"marker": None})
        states(charge, one, soc_of(result, rows), markevery=0.08, **look)
    power.set_ylabel("Discharge (kW)")
    charge.set_ylabel("Stored (kWh)")
    time_axis(charge, series[0])
    return legend(figure)


def charge_against_discharge(series: Sequence[Series]) -> Figure:
    """Every battery in every period. A point off both axes would be doing both at once."""
    _need_batteries(series)
    figure, (axis,) = panels(height=2.2)
    for one in series:
        table, look = one.result.batteries, one.look | {"linestyle": "none", "label": one.label}
        axis.plot(
            table.charge_kw, table.discharge_kw, fillstyle="none", markeredgewidth=0.6, **look
        )
    axis.set(xlabel="Charging power (kW)", ylabel="Discharging power (kW)")
    return legend(figure)


def substation(series: Sequence[Series]) -> Figure:
    figure, (power, cost) = panels(2)
    for one in series:
        steps(power, one, total(one.result, one.result.substation, "p_kw"))
        steps(cost, one, per_hour := energy_cost(one.result))
        if np.isnan(per_hour).any():
            remark(cost, "without export, whose price was not stored")
    power.set_ylabel("Import (kW)")
    cost.set_ylabel("Energy cost (per h)")
    time_axis(cost, series[0])
    return legend(figure)


def exchange(series: Sequence[Series]) -> Figure:
    figure, (power, price) = panels(2, height_ratios=[2, 1])
    for one in series:
        steps(power, one, total(one.result, one.result.substation, "p_kw"))
    _given(price, series, "price", GREY)
    power.set_ylabel("Import (kW)")
    price.set_ylabel(PRICE)
    time_axis(price, series[0])
    return legend(figure)


def losses(series: Sequence[Series]) -> Figure:
    figure, (lost, *storage) = panels(3 if _have_batteries(series) else 1, height=1.05)
    for one in series:
        steps(lost, one, total(one.result, one.result.lines, "loss_kw"))
    lost.set_ylabel("Losses (kW)")
    if storage:
        _all_batteries(storage[0], storage[1], series)
    time_axis(figure.axes[-1], series[0])
    return legend(figure)


def curtailment(series: Sequence[Series]) -> Figure:
    each = [curtailed_kw(one.result) for one in series]
    if not any(curtailed.any() for curtailed in each):
        raise NothingToDraw("No PV is curtailed.")
    first, (figure, (power, lost)) = series[0].result, panels(2)
    for one in of_first(series):
        steps(power, one, one.result.profiles.pv_kw, color=GREY, linestyle="-", label="available")
    for one, curtailed in zip(series, each, strict=True):
        steps(power, one, total(one.result, one.result.pv, "p_kw"))
        steps(lost, one, curtailed)
    if len(series) == 1:
        kwh, share = first.summary["step_hours"] * each[0].sum(), each[0].sum()
        remark(lost, f"{kwh:,.1f} kWh, {share / first.profiles.pv_kw.sum():.1%} of the available")
    power.set_ylabel("PV (kW)")
    lost.set_ylabel("Curtailed (kW)")
    time_axis(lost, series[0])
    return legend(figure)


def var(series: Sequence[Series]) -> Figure:
    each = [
        total(result, result.pv, "q_kvar") + total(result, result.batteries, "q_kvar")
        for result in (one.result for one in series)
    ]
    ratings = series[0].result.layout[["pv_kw", "battery_kw"]].to_numpy().sum()
    if all(abs(supplied).max() <= ROUNDING * ratings for supplied in each):
        raise NothingToDraw("No inverter supplies or absorbs var.")
    figure, (axis,) = panels(height=1.5)
    for one, supplied in zip(series, each, strict=True):
        steps(axis, one, supplied)
    axis.set_ylabel("Inverter supply (kvar)")
    time_axis(axis, series[0])
    return legend(figure)
