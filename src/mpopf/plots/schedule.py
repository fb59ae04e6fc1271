"""Figures of schedules over time. Each takes the series that it compares."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mpopf.plots.series import Series
from mpopf.plots.style import GREY, hours_of, legend, look_of, panels, plain, steps, time_axis
from mpopf.results.result import Result

MOST_BATTERIES = 4  # that get a line each
PRICE = "Price (per kWh)"


def total(result: Result, table: pd.DataFrame, column: str) -> pd.Series:
    periods = range(1, result.summary["periods"] + 1)
    return table.groupby("period")[column].sum().reindex(periods, fill_value=0.0)


def soc_of(result: Result, rows: pd.DataFrame) -> np.ndarray:
    """At the periods' edges. Results of the first release do not hold the initial one."""
    first = total(result, rows, "soc_start_kwh").iloc[0] if "soc_start_kwh" in rows else np.nan
    return np.r_[first, total(result, rows, "soc_kwh")]


def inputs(series: Sequence[Series]) -> Figure:
    result, (figure, axes) = series[0].result, panels(3, height=0.85)
    for axis, column, label in zip(
        axes, ("load_kw", "pv_kw", "price"), ("Load (kW)", "PV (kW)", PRICE), strict=True
    ):
        steps(axis, result, result.profiles[column], color="black")
        axis.set_ylabel(label)
    time_axis(axes[-1], result)
    return figure


def batteries(series: Sequence[Series]) -> Figure:
    figure, (power, charge) = panels(2)
    for one in series:
        steps(power, one.result, total(one.result, one.result.batteries, "p_kw"), **one.line)
        charge.plot(hours_of(one.result), soc_of(one.result, one.result.batteries), **one.line)
    power.set_ylabel("Discharge (kW)")
    charge.set_ylabel("Stored energy (kWh)")
    time_axis(charge, series[0].result)
    return legend(figure)


def each_battery(series: Sequence[Series]) -> Figure:
    """The first series' largest batteries, one by one."""
    result, (figure, (power, charge)) = series[0].result, panels(2)
    largest = result.batteries.groupby("name").soc_kwh.max().nlargest(MOST_BATTERIES).index
    for place, name in enumerate(sorted(largest)):
        rows = result.batteries[result.batteries["name"] == name]
        look = look_of(place) | {"label": plain(name)}
        steps(power, result, total(result, rows, "p_kw"), **look | {"marker": None})
        charge.plot(hours_of(result), soc_of(result, rows), **look)
    power.set_ylabel("Discharge (kW)")
    charge.set_ylabel("Stored energy (kWh)")
    time_axis(charge, result)
    return legend(figure)


def charge_against_discharge(series: Sequence[Series]) -> Figure:
    """Every battery in every period. A point off both axes would be doing both at once."""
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
        result = one.result
        imported = total(result, result.substation, "p_kw").to_numpy()
        steps(power, result, imported, **one.line)
        steps(cost, result, imported * result.profiles.price.to_numpy(), **one.line)
    power.set_ylabel("Import (kW)")
    cost.set_ylabel("Energy cost (per h)")
    time_axis(cost, series[0].result)
    return legend(figure)


def exchange(series: Sequence[Series]) -> Figure:
    figure, (power, price) = panels(2, height_ratios=[2, 1])
    for one in series:
        steps(power, one.result, total(one.result, one.result.substation, "p_kw"), **one.line)
    steps(price, series[0].result, series[0].result.profiles.price, color=GREY)
    power.set_ylabel("Import (kW)")
    price.set_ylabel(PRICE)
    time_axis(price, series[0].result)
    return legend(figure)


def losses(series: Sequence[Series]) -> Figure:
    figure, (lost, power, charge) = panels(3, height=1.05)
    for one in series:
        result = one.result
        steps(lost, result, total(result, result.lines, "loss_kw"), **one.line)
        steps(power, result, total(result, result.batteries, "p_kw"), **one.line)
        charge.plot(hours_of(result), soc_of(result, result.batteries), **one.line)
    for axis, label in ((lost, "Losses (kW)"), (power, "Discharge (kW)"), (charge, "Stored (kWh)")):
        axis.set_ylabel(label)
    time_axis(charge, series[0].result)
    return legend(figure)


def var(series: Sequence[Series]) -> Figure:
    figure, (axis,) = panels(height=1.5)
    for one in series:
        supplied = sum(
            total(one.result, table, "q_kvar") for table in (one.result.pv, one.result.batteries)
        )
        steps(axis, one.result, supplied, **one.line)
    axis.set_ylabel("Inverter supply (kvar)")
    time_axis(axis, series[0].result)
    return legend(figure)
