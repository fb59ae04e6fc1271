"""The feeder, drawn from its coordinates or as a tree."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

from mpopf.case.table import Array
from mpopf.plots.limits import Extreme
from mpopf.plots.style import GREY, NothingToDraw, plain, remark

MOST_LABELS = 40
_RING = {"facecolors": "none", "edgecolors": "#D55E00", "linewidths": 1.1, "zorder": 4}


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


class FeederMap:
    """One panel that shows the feeder in grey, with its sources and devices."""

    def __init__(self, axis: Any, layout: pd.DataFrame) -> None:
        if len(layout) < 2:
            raise NothingToDraw("The feeder has a single bus.")
        self.axis, self.buses = axis, pd.Index(layout.bus)
        (self.place, mapped), parents = _positions(layout), _parents(layout)
        self.size = float(np.clip(700 / len(layout), 1, 22))
        below = np.flatnonzero(parents >= 0)
        ends = self.place[parents[below]], self.place[below]
        corner = ends[0] if mapped else np.column_stack([ends[1][:, 0], ends[0][:, 1]])
        pairs = zip(self.buses[parents[below]], self.buses[below], strict=True)
        self.paths = dict(zip(pairs, np.stack([ends[0], corner, ends[1]], axis=1), strict=True))
        tree = list(self.paths.values())
        axis.add_collection(LineCollection(tree, colors=GREY, linewidths=0.6, zorder=1))
        # Results of the first release have neither ties nor a column of sources.
        ties = {
            (bus, other): self.place[self.buses.get_indexer([bus, other])]
            for bus, others in zip(self.buses, layout.get("tied_to", ()), strict=False)
            for other in json.loads(others or "[]")
        }
        if ties:
            look: Any = {"colors": "black", "linewidths": 0.6, "linestyles": "dashed", "zorder": 2}
            axis.add_collection(LineCollection(list(ties.values()), label="closing branch", **look))
        self.paths |= ties
        self._mark_devices(layout, layout.get("source", parents < 0))
        self._named: set[str] = set()
        if len(layout) <= MOST_LABELS:
            self.name_buses(layout.bus)
        axis.set_axis_off()
        axis.margins(0.06)

    def name_buses(self, names: Iterable[str]) -> None:
        for name in dict.fromkeys(one for one in names if one not in self._named):
            point = self.place[self.buses.get_loc(name)]
            self.axis.annotate(
                plain(name), point, (2.5, -9), textcoords="offset points", fontsize=5.5
            )
            self._named.add(name)

    def _mark_devices(self, layout: pd.DataFrame, sources: Any) -> None:
        look = {"facecolors": "none", "edgecolors": "black", "linewidths": 0.4, "zorder": 3}
        for name, shown, marker, scale in (
            ("source", sources, "D", 3),
            ("battery", layout.battery_kw > 0, "s", 3),
            ("PV", layout.pv_kw > 0, "o", 2.2),
        ):
            if shown.any():
                points = self.place[shown].T
                self.axis.scatter(*points, s=scale * self.size, marker=marker, label=name, **look)

    def colour_buses(self, values: pd.Series, label: str, norm: Any = "linear") -> None:
        look = {"s": self.size, "cmap": "cividis", "norm": norm, "linewidths": 0, "zorder": 3}
        dots = self.axis.scatter(*self.place.T, c=values.reindex(self.buses), **look)
        beyond = values.min() < dots.norm.vmin or values.max() > dots.norm.vmax
        ends = "both" if beyond else "neither"
        self.axis.figure.colorbar(dots, ax=self.axis, label=label, shrink=0.85, extend=ends)

    def colour_branches(self, values: pd.Series, label: str) -> None:
        """`values` are by the two buses of a branch. The highest are drawn last, and widest."""
        values = values[[pair in self.paths for pair in values.index]].sort_values()
        top = max(100.0, values.max())
        lines = LineCollection(
            [self.paths[pair] for pair in values.index],
            array=values.to_numpy(),
            linewidths=list(0.8 + 2 * values / top),
            cmap="viridis_r",
            clim=(0, top),
            zorder=2.5,
        )
        self.axis.add_collection(lines)
        self.axis.figure.colorbar(lines, ax=self.axis, label=label, shrink=0.85)

    def point_out(self, worst: Extreme) -> None:
        if worst.bus in self.buses:
            point = self.place[self.buses.get_loc(worst.bus)]
            self.axis.scatter(*point, s=60 + 4 * self.size, label="worst", **_RING)
        remark(self.axis, worst.text)
