"""Figures of how the iterative methods get there."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpopf.plots.series import Series
from mpopf.plots.style import GREY, legend, look_of, notice, panels, plain

_EVENTS = {"phase 2": "o", "watchdog": "x", "nudge": "+"}
_MARK = {"color": "black", "linestyle": "none", "fillstyle": "none", "markersize": 5}
_SMALLEST = 1e-12  # below this a residual is rounding, which a logarithmic axis would magnify


def convergence(series: Sequence[Series]) -> Figure:
    iterative = [one for one in series if one.result.iterations.rho.notna().any()]
    if not iterative:
        return notice("None of these methods is an ADMM.")
    figure, axes = panels(2, 2, height=1.35)
    columns = {"primal_residual": "Primal residual", "dual_residual": "Dual residual", "rho": "ρ"}
    for one in iterative:
        table = one.result.iterations
        look = one.line | ({"marker": one.look["marker"]} if len(table) < 15 else {})
        for axis, column in zip(axes.flat, columns, strict=False):
            _curve(axis, table, column, look)
        checked = table.dropna(subset="objective")
        axes[1, 1].plot(checked.iteration, checked.objective, **look)
    for one in series:
        if one.result.summary["method"] == "centralized" and one.result.objective is not None:
            axes[1, 1].axhline(
                one.result.objective, color=GREY, linewidth=0.8, zorder=1.5, label="optimum"
            )
    lengths = [one.result.summary["iterations"] for one in iterative]
    for axis, label in zip(axes.flat, (*columns.values(), "Recovered objective"), strict=True):
        axis.set(ylabel=label, yscale="linear" if axis is axes[1, 1] else "log")
        axis.set_xscale("log" if max(lengths) > 20 * min(lengths) else "linear")
    for axis in axes[1]:
        axis.set_xlabel("Iteration")
        if axis.get_xscale() == "linear":
            axis.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    return legend(figure)


def _curve(axis: Any, table: pd.DataFrame, column: str, look: dict[str, Any]) -> None:
    """With the penalty rule's events marked."""
    values = table[column].clip(_SMALLEST)
    axis.plot(table.iteration, values, **look)
    for event, marker in _EVENTS.items():
        if (rows := table.event == event).any():
            axis.plot(table.iteration[rows], values[rows], marker=marker, label=event, **_MARK)


def boundaries(series: Sequence[Series]) -> Figure:
    """Of the first `enapp` result, in its first period."""
    tables = [one.result.boundaries for one in series if len(one.result.boundaries)]
    if not tables:
        return notice("None of these results has areas.")
    figure, (power, voltage) = panels(2)
    first = tables[0][tables[0].period == 1]
    for place, ((above, below), rows) in enumerate(
        first.groupby(["from_bus", "to_bus"], sort=False)
    ):
        look = look_of(place) | {"label": plain(f"{above}–{below}")}
        power.plot(rows.iteration, rows.p_kw, **look)
        voltage.plot(rows.iteration, rows.v_pu, **look)
    power.set_ylabel("Boundary power (kW)")
    voltage.set(ylabel="Boundary voltage (p.u.)", xlabel="Macro-iteration")
    voltage.xaxis.set_major_locator(MaxNLocator(integer=True))
    return legend(figure)
