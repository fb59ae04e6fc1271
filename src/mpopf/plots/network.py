"""The feeder, drawn as a tree and coloured by a nodal value."""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mpopf.case.table import Array
from mpopf.plots.series import Series, with_limited_voltages
from mpopf.plots.style import GREY, legend, panels, plain

MOST_LABELS = 40


def _parents(layout: pd.DataFrame) -> Array:
    return pd.Index(layout.bus).get_indexer(layout.parent)


def depths(layout: pd.DataFrame) -> Array:
    depth = np.zeros(len(layout), int)
    for bus, parent in enumerate(_parents(layout)):
        depth[bus] = depth[parent] + 1 if parent >= 0 else 0
    return depth


def _positions(layout: pd.DataFrame) -> tuple[Array, bool]:
    """The file's coordinates where it has nearly all, else a tree; and which of the two."""
    parents, place = _parents(layout), layout[["x", "y"]].to_numpy(float, copy=True)
    known = ~np.isnan(place).any(axis=1)
    if known.mean() > 0.4 and np.ptp(place[known], axis=0).all():
        for bus in np.flatnonzero(~known).tolist():
            place[bus] = place[parents[bus]] if parents[bus] >= 0 else place[known][0]
        return place, True
    leaves = np.ones(len(layout))
    leaves[parents[parents >= 0]] = 0
    for bus in range(len(layout) - 1, -1, -1):
        if parents[bus] >= 0:
            leaves[parents[bus]] += leaves[bus]
    left, taken = np.zeros(len(layout)), np.zeros(len(layout) + 1)
    for bus, parent in enumerate(parents):
        left[bus] = (left[parent] if parent >= 0 else 0) + taken[parent]
        taken[parent] += leaves[bus]
    return np.column_stack([left + leaves / 2, -depths(layout)]), False


def _feeder(one: Series, values: pd.Series, label: str) -> Figure:
    layout, (figure, (axis,)) = one.result.layout, panels(height=2.7)
    (place, mapped), parents = _positions(layout), _parents(layout)
    below = np.flatnonzero(parents >= 0)
    ends = place[parents[below]], place[below]
    corner = ends[0] if mapped else np.column_stack([ends[1][:, 0], ends[0][:, 1]])
    lines = list(np.stack([ends[0], corner, ends[1]], axis=1))
    axis.add_collection(LineCollection(lines, colors=GREY, linewidths=0.6, zorder=1))
    # Results of earlier releases have neither ties nor a column of sources.
    rows = pd.Index(layout.bus)
    ties = [
        place[[bus, rows.get_loc(other)]]
        for bus, others in enumerate(layout.get("tied_to", ()))
        for other in json.loads(others or "[]")
    ]
    if ties:
        look = {"colors": "black", "linewidths": 0.6, "linestyles": "dashed"}
        axis.add_collection(LineCollection(ties, label="closing branch", zorder=2, **look))
    size = float(np.clip(1100 / len(layout), 1, 26))
    colours = layout.bus.map(values)
    dots = axis.scatter(*place.T, c=colours, s=size, cmap="cividis", linewidths=0, zorder=3)
    for name, shown, marker in (
        ("source", layout.get("source", parents < 0), "D"),
        ("battery", layout.battery_kw > 0, "s"),
        ("PV", layout.pv_kw > 0, "o"),
    ):
        if shown.any():
            look = {"facecolors": "none", "edgecolors": "black", "linewidths": 0.4}
            axis.scatter(
                *place[shown].T,
                s=(2.2 if name == "PV" else 3) * size,
                marker=marker,
                label=name,
                **look,
            )
    for name, point in zip(layout.bus, place, strict=True) if len(layout) <= MOST_LABELS else ():
        axis.annotate(plain(name), point, (2.5, -9), textcoords="offset points", fontsize=5.5)
    axis.set_axis_off()
    axis.margins(0.06)
    figure.colorbar(dots, ax=axis, label=label, shrink=0.85)
    return legend(figure)


def feeder(series: Sequence[Series]) -> Figure:
    lowest = with_limited_voltages(series[0].result).groupby("bus").v_pu.min()
    return _feeder(series[0], lowest, "Lowest voltage (p.u.)")


def nodal_price(series: Sequence[Series]) -> Figure:
    buses = series[0].result.buses
    period = buses.groupby("period").price.mean().idxmax()
    prices = buses[buses.period == period].groupby("bus").price.mean()
    return _feeder(series[0], prices, f"Nodal price in period {period} (per kWh)")
