"""The figure of voltage unbalance, and of what the neutrals carry."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from mpopf.plots.quantities import highest
from mpopf.plots.series import Series
from mpopf.plots.style import LIMIT, NothingToDraw, legend, panels, remark
from mpopf.plots.timeline import extremes, period_name, time_axis
from mpopf.results.result import Result

# By column: its table, its label, and the factor to that unit.
_SHOWN = {
    "unbalance": ("buses", "Unbalance (%)", 100),
    "v_neutral_pu": ("buses", "Neutral (p.u.)", 1),
    "neutral_amps": ("lines", "Neutral (A)", 1),
}


def unbalance(series: Sequence[Series]) -> Figure:
    """The highest of each in every period, and where the first result's is."""
    first = series[0].whole
    if not (columns := [column for column in _SHOWN if _has(first, column)]):
        raise NothingToDraw("The result has no unbalance and no neutral.")
    figure, axes = panels(len(columns))
    for axis, column in zip(axes, columns, strict=True):
        table, label, factor = _SHOWN[column]
        for one in (one for one in series if _has(one.result, column)):
            values = highest(one.result, getattr(one.result, table), column)
            extremes(axis, one, factor * values, "max")
        row = getattr(first, table).loc[getattr(first, table)[column].idxmax()]
        place = f"bus {row.bus}" if table == "buses" else row["name"]
        remark(axis, f"highest at {place}, {period_name(first, row.period, row.get('scenario'))}")
        if column == "unbalance" and (limit := first.summary["study"]["unbalance_limit"]):
            axis.axhline(factor * limit, **LIMIT)
        axis.set(ylabel=label, ylim=(0, 1.08 * axis.dataLim.ymax or None))
    time_axis(axes[-1], series[0])
    return legend(figure)


def _has(result: Result, column: str) -> bool:
    table = getattr(result, _SHOWN[column][0])
    return column in table and bool(table[column].notna().any())
