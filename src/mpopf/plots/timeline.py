"""Time on a figure: dates where the study has them, and a band for each day of a long horizon."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.ticker import MaxNLocator

from mpopf.case.table import Array
from mpopf.plots.series import Series, horizon_hours
from mpopf.plots.style import GREY
from mpopf.results.result import Result

LONG_HOURS = 10 * 24  # beyond this, a line through every period merges into solid ink
_DAYS_FROM_HOURS = 4 * 24  # an axis without dates counts days beyond this
_BAND = {"alpha": 0.25, "linewidth": 0}


def is_long(result: Result) -> bool:
    return horizon_hours(result) > LONG_HOURS and result.summary["step_hours"] < 24


def edge_days(one: Series) -> Array:
    """The periods' edges in days: Matplotlib's numbers for the dates, or else from the start."""
    summary = one.result.summary
    step = summary["step_hours"] / 24
    if not one.dated:
        return step * np.arange(summary["periods"] + 1)
    # On the table's own clock, without its offset. The hour that autumn repeats gets no width.
    starts = dates.date2num(np.array([time[:19] for time in one.result.profiles.time], "M8[s]"))
    return np.maximum.accumulate(np.r_[starts, starts[-1] + step])


def _unit(one: Series) -> float:
    """The axis's units in a day."""
    return 1 if one.dated or one.longest_hours > _DAYS_FROM_HOURS else 24


def edges(one: Series) -> Array:
    """The periods' edges on the time axis."""
    return _unit(one) * edge_days(one)


def steps(axis: Any, one: Series, values: Any, **look: Any) -> None:
    """Draw a value that holds throughout each period."""
    values, look = np.asarray(values, float), one.line | look
    if is_long(one.result):
        _daily(axis, one, values, look)
    else:
        axis.plot(edges(one), np.r_[values, values[-1]], drawstyle="steps-post", **look)


def extremes(
    axis: Any, one: Series, values: Any, worst: Literal["min", "max"], **look: Any
) -> None:
    """Draw a value of which, over a long horizon, only each day's worst matters."""
    if not is_long(one.result):
        return steps(axis, one, values, **look)
    table = by_day(one, values)
    look = one.line | look
    label = f"{look['label']}, each day's worst"
    axis.plot(table.index, table[worst], **look | {"linewidth": 0.8, "label": label})


def states(axis: Any, one: Series, values: Array, **look: Any) -> None:
    """Draw a value at each of the periods' edges."""
    if is_long(one.result):
        _daily(axis, one, values[1:], one.line | look | {"marker": None})
    else:
        axis.plot(edges(one), values, **one.line | look)


def by_day(one: Series, values: Any) -> pd.DataFrame:
    noon = np.floor(edge_days(one)[:-1] + 1e-6) + 0.5
    return pd.Series(np.asarray(values, float)).groupby(noon).agg(["min", "mean", "max"])


def _daily(axis: Any, one: Series, values: Array, look: dict[str, Any]) -> None:
    table = by_day(one, values)
    axis.fill_between(table.index, table["min"], table["max"], color=look["color"], **_BAND)
    axis.plot(table.index, table["mean"], **look | {"linewidth": 0.8})
    axis.fill_between([], [], color=GREY, label="range around daily mean", **_BAND)


def time_axis(axis: Any, one: Series) -> None:
    first, last = edges(one)[[0, -1]]
    beyond_hours = one.longest_hours - horizon_hours(one.result)
    if one.dated:
        locator = dates.AutoDateLocator("UTC", minticks=3, maxticks=7)
        axis.xaxis_date("UTC")  # which shifts nothing, whatever zone the user's rcParams name
        axis.xaxis.set_major_locator(locator)
        axis.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(locator, "UTC", show_offset=False)
        )
        axis.set_xlabel(f"Time, from {period_name(one.result, 1).removesuffix(' 00:00')}")
    else:
        axis.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 4, 5, 10]))
        axis.set_xlabel("Time (days)" if _unit(one) == 1 else "Time (h)")
    axis.set_xlim(first, last + _unit(one) * beyond_hours / 24)


def period_name(result: Result, period: int, scenario: str | None = None) -> str:
    profiles = result.profiles
    if scenario is not None:
        profiles = profiles[profiles.scenario == scenario]
    time = profiles.time.iloc[period - 1]
    name = time[:16].replace("T", " ") if time else f"period {period}"
    return name if scenario is None else f"{name} ({scenario})"


def period_keys(table: pd.DataFrame) -> list[pd.Series]:
    """To group a table's rows by period, within each scenario."""
    return [table[key] for key in ("scenario", "period") if key in table]
