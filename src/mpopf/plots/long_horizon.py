"""Figures for weeks to years: duration curves, and maps by day and time of day."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from mpopf.case.table import Array
from mpopf.plots.limits import with_limited_voltages
from mpopf.plots.loading import rated_branches
from mpopf.plots.quantities import ROUNDING, curtailed_kw, flexible_rows, highest, shed_kw, total
from mpopf.plots.series import Series, dearest
from mpopf.plots.style import legend, name_scenario, panels
from mpopf.plots.timeline import edge_days, edges, time_axis
from mpopf.results.result import Result


def _powers(result: Result) -> dict[str, Array]:
    """By their labels: the import, and those others that are not always zero."""
    others = {
        "Discharge (kW)": total(result, result.batteries, "p_kw"),
        "Flexible (kW)": total(result, flexible_rows(result), "p_kw"),
        "Shed (kW)": shed_kw(result),
        "Curtailed (kW)": curtailed_kw(result),
    }
    shown = {label: values for label, values in others.items() if values.any()}
    return {"Import (kW)": total(result, result.substation, "p_kw")} | shown


def _stresses(result: Result) -> dict[str, Array]:
    found = {
        f"{name} (%)": 100 * highest(result, rows, "loading")
        for name, rows in rated_branches(result).items()
    }
    if len(result.layout) > 1:
        voltages = with_limited_voltages(result).groupby("period").v_pu
        extremes = {"Highest V (p.u.)": voltages.max(), "Lowest V (p.u.)": voltages.min()}
        # One that never moves is the source's.
        found |= {key: v.to_numpy() for key, v in extremes.items() if np.ptp(v) > ROUNDING**2}
    return found


def duration(series: Sequence[Series]) -> Figure:
    """Each quantity's periods, sorted from its highest value to its lowest."""
    each = [_powers(one.result) | _stresses(one.result) for one in series]
    labels = list(dict.fromkeys(label for own in each for label in own))
    columns = 1 + (len(labels) > 3)
    rows = -(-len(labels) // columns)
    figure, grid = panels(rows, columns, height=1.1, sharex=False)
    axes = grid.ravel(order="F")
    for axis, label in zip(axes, labels, strict=False):
        for one, own in zip(series, each, strict=True):
            if label in own:
                values = np.sort(own[label])[::-1]
                hours = one.result.summary["step_hours"] * np.arange(len(values) + 1)
                axis.plot(hours, np.r_[values, values[-1]], drawstyle="steps-post", **one.line)
        axis.set(ylabel=label, xlim=(0, series[0].longest_hours))
    for axis in (axes[rows - 1], axes[len(labels) - 1]):
        axis.set_xlabel("Hours at or above")
    for axis in axes[len(labels) :]:
        axis.set_axis_off()
    return legend(figure)


def day_by_hour(series: Sequence[Series]) -> Figure:
    one = dearest(series)
    return day_maps(one, _powers(one.result))


def day_maps(one: Series, quantities: dict[str, Array]) -> Figure:
    """A panel for each label's values, with a column of colours for each day."""
    period_edges = edge_days(one)
    days = np.arange(np.floor(period_edges[0] + 1e-6), np.ceil(period_edges[-1] - 1e-6))
    slots = max(24, round(24 / one.result.summary["step_hours"]))
    middles = days + (np.arange(slots)[:, None] + 0.5) / slots
    # Counted from 1, so that cells before and after the horizon take the padding.
    period = np.searchsorted(period_edges, middles, side="right")
    unit = edges(one)[-1] / period_edges[-1]
    figure, axes = panels(len(quantities), height=1.2)
    for axis, (label, values) in zip(axes, quantities.items(), strict=True):
        signed = values.min() < -ROUNDING * abs(values).max()
        image = axis.imshow(
            np.r_[np.nan, values, np.nan][period],
            extent=(unit * days[0], unit * (days[-1] + 1), 0, 24),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
            **({"cmap": "RdBu_r", "norm": CenteredNorm()} if signed else {"cmap": "Reds"}),
        )
        figure.colorbar(image, ax=axis, label=label, aspect=12)
        axis.set(ylabel="Hour of the day", yticks=range(0, 25, 6))
        axis.grid(False)
    name_scenario(axes[0], one.scenario)
    time_axis(axes[-1], one)
    return figure
