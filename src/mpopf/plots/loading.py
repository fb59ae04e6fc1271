"""The figure of how heavily lines and transformers are loaded."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mpopf.plots.limits import are_transformers, highest_loading
from mpopf.plots.quantities import highest
from mpopf.plots.series import Series
from mpopf.plots.style import GREY, LIMIT, NothingToDraw, legend, panels, plain, remark
from mpopf.plots.timeline import extremes, time_axis
from mpopf.results.result import Result

MOST_BRANCHES = 6  # that get a bar each


def rated_branches(result: Result) -> dict[str, pd.DataFrame]:
    """The rows of the lines, and those of the transformers, where any have a rating."""
    rated = result.lines.dropna(subset="loading")
    transformers = are_transformers(rated)
    groups = {"Lines": rated[~transformers], "Transformers": rated[transformers]}
    return {name: rows for name, rows in groups.items() if len(rows)}


def loading(series: Sequence[Series]) -> Figure:
    """The highest loading in each period, and the first series' most loaded branches."""
    first, groups = series[0].whole, [rated_branches(one.result) for one in series]
    if not (shown := rated_branches(first)):
        raise NothingToDraw("No line or transformer has a rating.")
    figure, (*axes, bars) = panels(len(shown) + 1, height=1.2, sharex=False)
    for axis, name in zip(axes, shown, strict=True):
        for one, own in zip(series, groups, strict=True):
            if name in own:
                extremes(axis, one, 100 * highest(one.result, own[name], "loading"), "max")
        worst = highest_loading(first, shown[name])
        assert worst
        remark(axis, worst.text)
        axis.axhline(100, **LIMIT | {"label": "rating"})
        axis.set(ylabel=f"{name} (%)", ylim=(0, None))
        time_axis(axis, series[0])
    for axis in axes[:-1]:
        axis.set(xlabel="")
    _most_loaded(bars, first)
    return legend(figure)


def _most_loaded(axis: Any, result: Result) -> None:
    peaks = 100 * result.lines.groupby("name").loading.max().dropna().nlargest(MOST_BRANCHES)
    axis.barh(range(len(peaks)), peaks, color=GREY, alpha=0.5)
    for place, name in enumerate(peaks.index):  # inside, where a long name shifts no other panel
        axis.annotate(
            plain(name), (0, place), (3, 0), textcoords="offset points", va="center", fontsize=6.5
        ).set_in_layout(False)
    axis.axvline(100, **LIMIT | {"label": "rating"})
    axis.set(xlabel="Highest loading (%)", yticks=[], ylim=(len(peaks) - 0.5, -0.5))
