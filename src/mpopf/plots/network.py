"""The feeder's map, coloured by its voltages, loading or prices."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from mpopf.plots.feeder_map import FeederMap
from mpopf.plots.limits import (
    Extreme,
    are_limited,
    highest_loading,
    highest_unbalance,
    tightest_voltages,
    with_limited_voltages,
)
from mpopf.plots.series import Series
from mpopf.plots.style import NothingToDraw, legend, panels, remark
from mpopf.plots.timeline import period_keys, period_name
from mpopf.results.result import Result


def _maps(result: Result, shown: Sequence[Extreme]) -> Figure:
    figure, axes = panels(len(shown), height=2.7 if len(shown) == 1 else 2.2, sharex=False)
    for axis, worst in zip(axes, shown, strict=True):
        drawn = FeederMap(axis, result.layout)
        if worst.kind == "rating":
            highest = result.lines.groupby(["from_bus", "to_bus"]).loading.max().dropna()
            drawn.colour_branches(100 * highest, "Highest loading (%)")
        elif worst.kind == "unbalance":
            highest = result.buses.groupby("bus").unbalance.max().dropna()
            drawn.colour_buses(100 * highest, "Highest unbalance (%)")
        else:
            voltages = with_limited_voltages(result).groupby("bus").v_pu
            if worst.kind == "upper_voltage":
                drawn.colour_buses(voltages.max(), "Highest voltage (p.u.)")
            else:
                drawn.colour_buses(voltages.min(), "Lowest voltage (p.u.)")
        drawn.point_out(worst)
    return legend(figure)


def feeder(series: Sequence[Series]) -> Figure:
    """A map for each kind of limit that binds, or else one for the nearest voltage limit."""
    result = series[0].result
    voltages = tightest_voltages(result)
    rating = highest_loading(result, result.lines[are_limited(result, result.lines)])
    binding = [one for one in (*voltages, rating, highest_unbalance(result)) if one and one.binds]
    return _maps(result, binding or voltages[:1])


def feeder_loading(series: Sequence[Series]) -> Figure:
    result = series[0].result
    if not (worst := highest_loading(result, result.lines)):
        raise NothingToDraw("No line or transformer has a rating.")
    return _maps(result, [worst])


def nodal_price(series: Sequence[Series]) -> Figure:
    result, (figure, (axis,)) = series[0].result, panels(height=2.7)
    buses = result.buses.dropna(subset="price")
    if not buses.price.any():
        raise NothingToDraw("The result has no nodal prices.")
    mean = buses.groupby(period_keys(buses)).price.transform("mean")
    row = buses.loc[mean.idxmax()]
    for key in period_keys(buses):
        buses = buses[buses[key.name] == row[key.name]]
    prices = buses.groupby("bus").price.mean()
    FeederMap(axis, result.layout).colour_buses(prices, "Nodal price (per kWh)")
    remark(axis, period_name(result, row.period, row.get("scenario")))
    return legend(figure)
