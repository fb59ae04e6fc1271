"""Figures of voltages."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpopf.case.errors import InputError
from mpopf.plots.network import depths
from mpopf.plots.series import Series, with_limited_voltages
from mpopf.plots.style import GREY, legend, panels, plain, steps, time_axis

LIMIT = {"color": GREY, "linewidth": 0.8, "linestyle": "-", "zorder": 1.5, "label": "limit"}


def voltage(series: Sequence[Series]) -> Figure:
    """The extremes over time, and every node in the period of the lowest voltage."""
    first, (figure, (over_time, along)) = series[0].result, panels(2, height=1.45, sharex=False)
    period = first.buses.period[with_limited_voltages(first).v_pu.idxmin()]
    lowest, highest = with_limited_voltages(first).v_pu.agg(["min", "max"])
    depth = pd.Series(depths(first.layout), first.layout.bus)
    for one in series:
        buses = with_limited_voltages(one.result)
        for extreme in ("min", "max"):
            steps(over_time, one.result, buses.groupby("period").v_pu.agg(extreme), **one.line)
        worst = buses[buses.period == period]
        marks = one.look | {"linestyle": "none", "markersize": 2.2, "markeredgewidth": 0.5}
        along.plot(worst.bus.map(depth), worst.v_pu, fillstyle="none", **marks)
    for limit in (first.layout.v_min.min(), first.layout.v_max.max()):
        if lowest - 0.03 < limit < highest + 0.03:
            over_time.axhline(limit, **LIMIT)
    over_time.set_ylabel("Extreme voltages (p.u.)")
    time_axis(over_time, first)
    along.set(xlabel="Branches from the source", ylabel=f"Voltage, period {period} (p.u.)")
    along.xaxis.set_major_locator(MaxNLocator(integer=True))
    return legend(figure)


def bus_voltage(series: Sequence[Series]) -> Figure:
    """At the node of the first voltage override that any of the studies has."""
    overrides = [
        one for each in series for one in each.result.summary["study"]["voltage_overrides"]
    ]
    if not overrides:
        raise InputError("a figure of kind bus_voltage needs a study with voltage_overrides")
    node, first, (figure, (axis,)) = overrides[0], series[0].result, panels(height=1.6)
    phase = node["phase"] or "a"
    for one in series:
        buses = with_limited_voltages(one.result)
        rows = buses[(buses.bus.str.lower() == node["bus"].lower()) & (buses.phase == phase)]
        steps(axis, one.result, rows.v_pu, **one.line)
    step = first.summary["step_hours"]
    for period in node["periods"] or range(1, first.summary["periods"] + 1):
        for limit in filter(None, (node["min_pu"], node["max_pu"])):
            axis.plot([step * (period - 1), step * period], [limit] * 2, **LIMIT)
    axis.set_ylabel(f"Bus {plain(node['bus'])}, phase {phase} (p.u.)")
    time_axis(axis, first)
    return legend(figure)
