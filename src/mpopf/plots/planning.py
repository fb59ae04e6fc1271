"""Figures of what is built, what it saves, and how much more the feeder can take."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from mpopf.case.sizes import YEAR_HOURS
from mpopf.plots.feeder_map import FeederMap
from mpopf.plots.series import Series, horizon_hours
from mpopf.plots.style import GREY, NothingToDraw, legend, look_of, panels, remark
from mpopf.plots.words import amount, built_in_words
from mpopf.results.status import SUCCESS

MOST_NAMED = 6  # investments that get a line above the map
# Each kind's label, colour and marker.
_BUILT = {
    "battery": ("new battery", look_of(2)["color"], "s"),
    "pv": ("new PV", look_of(5)["color"], "o"),
    "upgrade": ("upgrade", look_of(1)["color"], None),
}


def investments(series: Sequence[Series]) -> Figure:
    """A marker's area goes with its power. The dearest are listed with their sizes."""
    result = series[0].result
    if not len(table := result.investments.sort_values("cost_per_year", ascending=False)):
        asked = result.summary["study"].get("invest")
        raise NothingToDraw("Nothing is built." if asked else "The study has no `invest`.")
    lines = [built_in_words(row) for row in table.head(MOST_NAMED).to_dict("records")]
    lines += [f"and {len(table) - len(lines)} more"] * (len(table) > len(lines))
    figure, (axis,) = panels(height=2.5 + 0.12 * len(lines))
    drawn = FeederMap(axis, _before(result.layout, table))
    largest = table.kw[table.kind != "upgrade"].max()
    for kind, rows in table.groupby("kind"):
        label, colour, marker = _BUILT[str(kind)]
        look: dict[str, Any] = {"label": label, "color": colour, "zorder": 2.5}
        if marker:
            points = drawn.place[drawn.buses.get_indexer(rows.bus)]
            area = 6 + min(130, 12 * drawn.size + 30) * rows.kw / largest
            look |= {"edgecolors": "white", "linewidths": 0.4, "zorder": 3.5 + (kind == "battery")}
            axis.scatter(*points.T, s=area, marker=marker, **look)
        else:
            ends = result.lines[result.lines["name"].isin(rows["name"])]
            pairs = set(zip(ends.from_bus, ends.to_bus, strict=True)) & drawn.paths.keys()
            paths = [drawn.paths[pair] for pair in sorted(pairs)]
            axis.add_collection(LineCollection(paths, linewidths=3, **look))
    drawn.name_buses(table.bus.head(MOST_NAMED))
    remark(axis, "\n".join(lines))
    return legend(figure)


def _before(layout: pd.DataFrame, built: pd.DataFrame) -> pd.DataFrame:
    """The layout without what is built, which the map would mark as existing."""
    layout = layout.copy()
    for kind in ("battery", "pv"):
        new = built.query("kind == @kind").groupby("bus").kw.sum()
        own = layout[f"{kind}_kw"]
        layout[f"{kind}_kw"] = own.where(own > (1 + 1e-6) * layout.bus.map(new).fillna(0), 0.0)
    return layout


def investment_cost(series: Sequence[Series]) -> Figure:
    """A bar for each plan, under one for building nothing wherever that differs."""
    plans = [
        one for one in series if "without_investment" in (one.result.summary.get("worth") or {})
    ]
    if not plans:
        raise NothingToDraw("The study has no `invest`.")
    bars: list[tuple[str, dict[str, float], str]] = []  # a label, the parts, and a finding
    before = None
    for one in plans:
        result, worth = one.result, one.result.summary["worth"]
        times = YEAR_HOURS / horizon_hours(result)
        nothing, saving = worth["without_investment"], worth["saving_per_year"]
        cost = times * nothing["cost"] if nothing["status"] in SUCCESS else None
        if not bars or not _same(cost, before):
            parts = {} if cost is None else {"operation": cost}
            bars.append(("build nothing", parts, _why_no_cost(nothing["status"]) * (cost is None)))
        before, capital = cost, result.investments.groupby("kind").cost_per_year.sum()
        parts = {"operation": times * worth["schedule"]["cost"] - capital.sum(), **capital}
        finding = "" if saving is None else f"saves {amount(saving)}"
        finding = finding if result.status in SUCCESS else result.status.replace("_", " ")
        bars.append((one.label if len(plans) > 1 else "plan", parts, finding))
    figure, (axis,) = panels(height=0.15 + 0.4 * len(bars))
    for place, (label, parts, finding) in enumerate(bars):
        left = 0.0
        for kind, cost in parts.items():
            name, colour, _ = _BUILT.get(kind, (kind, GREY, None))
            axis.barh(place, cost, 0.4, left=left, color=colour, label=name)
            left += max(cost, 0)  # operation that earns money lies left of zero
        text = ", ".join(filter(None, [amount(sum(parts.values())) * bool(parts), finding]))
        where = {"xycoords": axis.get_yaxis_transform(), "va": "bottom", "fontsize": 7}
        axis.annotate(f"{label}: {text}", (0.01, place - 0.22), **where).set_in_layout(False)
    risky = any(one.result.summary["study"]["risk"] for one in plans)
    axis.set_xlabel("Cost per year" + ", weighted by risk" * risky)
    axis.set(yticks=[], ylim=(len(bars) - 0.6, -0.7))
    axis.xaxis.set_major_formatter("{x:,.10g}")
    axis.locator_params(axis="x", nbins=4)
    return legend(figure)


def _same(cost: float | None, other: float | None) -> bool:
    """Within what two solves of one study differ by."""
    return cost is other if cost is None or other is None else bool(np.isclose(cost, other, 2e-4))


def _why_no_cost(status: str) -> str:
    return "misses the limits" if status == "infeasible" else status.replace("_", " ")


def hosting(series: Sequence[Series]) -> Figure:
    """Capacities often span decades, so those of zero are marked and not coloured."""
    result, (figure, (axis,)) = series[0].result, panels(height=2.7)
    if not len(table := result.hosting):
        raise NothingToDraw("The study has no `hosting`.")
    keys, kw = result.summary["study"]["hosting"], table.set_index("bus").kw
    alone = keys["each"]
    drawn = FeederMap(axis, _before(result.layout, table.assign(kind="" if alone else keys["of"])))
    if not alone and kw.max() > 0 and np.allclose(kw, kw.max()):  # one value has no scale
        points = drawn.place[drawn.buses.isin(kw.index)].T
        axis.scatter(
            *points,
            s=drawn.size,
            color=look_of(2)["color"],
            label=f"{amount(kw.max())} kW each",
            zorder=3,
        )
    elif len(some := kw[kw > 0]):
        norm: Normalize = LogNorm() if some.max() > 20 * some.min() else Normalize()
        if some.max() > 1000 * some.min():  # a few buses, as next to the source, would take it all
            norm.vmin, norm.vmax = some.quantile([0.03, 0.97])
        drawn.colour_buses(some, "Hosting capacity (kW)", norm)
    if (full := drawn.buses.isin(kw.index[kw == 0])).any():
        look = {"color": "#D55E00", "marker": "x", "linewidths": 0.6, "zorder": 4}
        axis.scatter(*drawn.place[full].T, s=drawn.size, label="no capacity", **look)
    least = table.loc[table.kw.idxmin()]
    limit = least.kind.replace("_", " ") + f" at {least['name']}" * bool(least["name"])
    lead = f"Each alone; least: {amount(least.kw)} kW at bus {least.bus}"
    lead = lead if alone else f"All at once: {amount(kw.sum())} kW"
    remark(axis, f"{lead}\nlimited by {limit}")
    return legend(figure)
