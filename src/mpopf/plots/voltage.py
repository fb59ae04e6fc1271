"""Figures of voltages."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpopf.case.errors import InputError
from mpopf.plots.feeder_map import depths
from mpopf.plots.limits import tightest_voltages, with_limited_voltages
from mpopf.plots.series import Series
from mpopf.plots.style import LIMIT, NothingToDraw, legend, panels, plain, remark
from mpopf.plots.timeline import edges, extremes, steps, time_axis


def voltage(series: Sequence[Series]) -> Figure:
    """The extremes over time, and every node in the period that comes closest to a limit."""
    first, (figure, (over_time, along)) = series[0].whole, panels(2, height=1.45, sharex=False)
    if len(first.layout) < 2:
        raise NothingToDraw("The feeder has a single bus.")
    worst = tightest_voltages(first)[0]
    lowest, highest = with_limited_voltages(first).v_pu.agg(["min", "max"])
    for one in series:
        buses = with_limited_voltages(one.result)
        extremes(over_time, one, buses.groupby("period").v_pu.min(), "min")
        extremes(over_time, one, buses.groupby("period").v_pu.max(), "max")
        rows = buses[(buses.period == worst.period) & (one.scenario in (None, worst.scenario))]
        depth = pd.Series(depths(one.result.layout), one.result.layout.bus)
        marks = one.look | {"linestyle": "none", "markersize": 2.2, "markeredgewidth": 0.5}
        along.plot(rows.bus.map(depth), rows.v_pu, fillstyle="none", **marks)
    for limit in (first.layout.v_min.min(), first.layout.v_max.max()):
        if lowest - 0.03 < limit < highest + 0.03:
            over_time.axhline(limit, **LIMIT)
    over_time.set_ylabel("Extreme voltages (p.u.)")
    time_axis(over_time, series[0])
    remark(along, worst.text)
    along.set(xlabel="Branches from the source", ylabel="Voltage (p.u.)")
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
        steps(axis, one, rows.v_pu)
    times = edges(series[0])
    for period in node["periods"] or range(1, first.summary["periods"] + 1):
        for limit in filter(None, (node["min_pu"], node["max_pu"])):
            axis.plot(times[period - 1 : period + 1], [limit] * 2, **LIMIT)
    axis.set_ylabel(f"Bus {plain(node['bus'])}, phase {phase} (p.u.)")
    time_axis(axis, series[0])
    return legend(figure)
