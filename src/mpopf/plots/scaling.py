"""Figures of time, memory and iterations against a case's size."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from mpopf.plots.series import Series, method_of
from mpopf.plots.style import legend, look_of, panels

_AXES = {"buses": "Buses", "periods": "Periods, T", "threads": "Threads", "rho": "First ρ"}
_MEASURES = {"seconds": "Time (s)", "peak_mb": "Peak memory (MB)", "iterations": "Iterations"}


def _against(axes: Sequence[Any], table: pd.DataFrame, size: str, measures: Sequence[str]) -> None:
    ticks = sorted(set(table[size]))
    for axis, measure in zip(axes, measures, strict=True):
        for method, rows in table.groupby("method", sort=False):
            rows = rows.sort_values(size)
            axis.plot(rows[size], rows[measure], label=method, **look_of(str(method)))
        axis.set(xscale="log", yscale="log", ylabel=_MEASURES[measure])
        if table[measure].max() < 30 * table[measure].min():  # too narrow for powers of ten alone
            axis.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.yaxis.set_major_formatter("{x:g}")
        axis.yaxis.set_minor_locator(NullLocator())
        axis.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axis.xaxis.set_minor_locator(NullLocator())
    axes[-1].set_xlabel(_AXES[size])


def _sweep(series: Sequence[Series], size: str) -> Figure:
    rows = [
        {
            "method": method_of(summary),
            "periods": summary["periods"],
            "rho": summary["study"]["rho"],
            "seconds": summary["solve_seconds"],
            "iterations": summary["iterations"],
        }
        for summary in (one.result.summary for one in series)
    ]
    figure, axes = panels(2, height=1.35)
    _against(axes, pd.DataFrame(rows).dropna(subset=size), size, ("seconds", "iterations"))
    return legend(figure)


def time_against_periods(series: Sequence[Series]) -> Figure:
    return _sweep(series, "periods")


def time_against_rho(series: Sequence[Series]) -> Figure:
    return _sweep(series, "rho")


def benchmark(table: pd.DataFrame) -> Figure:
    """A column for each of buses, periods and threads, from the rows whose `axes` name it."""
    figure, axes = panels(3, 3, height=1.35)
    for column, size in zip(axes.T, ("buses", "periods", "threads"), strict=True):
        rows = table[table["axes"].fillna("").str.contains(size)]
        if len(rows):
            _against(column, rows, size, list(_MEASURES))
    return legend(figure)
