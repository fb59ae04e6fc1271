"""Figures of how the iterative methods get there."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpopf.plots.series import Series, is_iterative
from mpopf.plots.style import GREY, NothingToDraw, legend, look_of, panels, plain

_EVENTS = {"phase 2": "o", "watchdog": "x", "nudge": "+", "restart": "s"}
_LABELS = {
    "primal_residual": "Primal residual",
    "dual_residual": "Dual residual",
    "rho": "ρ",
    "complementarity": "Complementarity",
    "gap": "Certified gap",
}
_COLUMNS = ["iteration", "objective", "event", *_LABELS]  # older results lack one
_MARK = {"color": "black", "linestyle": "none", "fillstyle": "none", "markersize": 5}
_SMALLEST = 1e-12  # below this a residual is rounding, which a logarithmic axis would magnify


def convergence(series: Sequence[Series]) -> Figure:
    iterative = [one for one in series if is_iterative(one.result)]
    if not iterative:
        raise NothingToDraw("None of these methods is an ADMM or a DDP.")
    if all(len(one.result.iterations) == 1 for one in iterative):
        raise NothingToDraw("There was only one iteration.")
    tables = [one.result.iterations.reindex(columns=_COLUMNS) for one in iterative]
    own = [
        key for key in ("rho", "complementarity") if any(one[key].notna().any() for one in tables)
    ]
    # The gap fills the last row, where the methods' own quantities leave a panel free.
    shown = ["primal_residual", "dual_residual", *own, *["gap"] * (len(own) != 1)]
    figure, axes = panels(len(shown) // 2 + 1, 2, height=1.35)
    objective = axes.flat[len(shown)]
    for one, table in zip(iterative, tables, strict=True):
        for axis, column in zip(axes.flat, shown, strict=False):
            _curve(axis, table, column, one)
        checked = table.dropna(subset="objective")
        objective.plot(checked.iteration, checked.objective, **_look(one, len(checked)))
    for one in series:
        if one.result.summary["method"] == "centralized" and one.result.objective is not None:
            objective.axhline(
                one.result.objective, color=GREY, linewidth=0.8, zorder=1.5, label="optimum"
            )
    lengths = [one.result.summary["iterations"] for one in iterative]
    for axis, column in zip(axes.flat, shown, strict=False):
        drawn = any(table[column].notna().any() for table in tables)
        axis.set(ylabel=_LABELS[column], yscale="log" if drawn else "linear")
    objective.set_ylabel("Recovered objective")
    for axis in axes[-1]:
        axis.set(xlabel="Iteration", xscale="log" if max(lengths) > 20 * min(lengths) else "linear")
        if axis.get_xscale() == "linear":
            axis.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    return legend(figure)


def _look(one: Series, points: int) -> dict[str, Any]:
    return one.line | ({"marker": one.look["marker"]} if points < 15 else {})


def _curve(axis: Any, table: pd.DataFrame, column: str, one: Series) -> None:
    """With the penalty rule's events, and DDP's restarts, marked."""
    values = table[column].clip(_SMALLEST)
    axis.plot(table.iteration, values, **_look(one, values.count()))
    for event, marker in _EVENTS.items():
        if (rows := table.event == event).any():
            axis.plot(table.iteration[rows], values[rows], marker=marker, label=event, **_MARK)


def boundaries(series: Sequence[Series]) -> Figure:
    """Of the first `enapp` result, in its first period."""
    tables = [one.result.boundaries for one in series if len(one.result.boundaries)]
    if not tables:
        raise NothingToDraw("None of these results has areas.")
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
