"""The results that a figure compares, and how they are told apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import pandas as pd

from mpopf.plots.style import ALONE, MOST_LOOKS, look_of, plain
from mpopf.results.result import Result
from mpopf.results.table_names import ALL_TABLES


@dataclass(frozen=True)
class Series:
    """A result or one of its scenarios, and how it is drawn."""

    label: str
    result: Result
    whole: Result  # with all of its scenarios
    look: dict[str, Any]
    # Of the time axis, which all series of a figure share:
    dated: bool
    longest_hours: float

    @property
    def scenario(self) -> str | None:
        return self.result.summary.get("scenario")

    @property
    def line(self) -> dict[str, Any]:
        return self.look | {"marker": None, "label": self.label}


def horizon_hours(result: Result) -> float:
    return result.summary["periods"] * result.summary["step_hours"]


def method_of(summary: dict[str, Any]) -> str:
    solver = summary["study"]["solver"].lower()
    named = summary["method"] == "centralized" and solver != "clarabel"
    return f"centralized ({solver})" if named else summary["method"]


def series_of(named: Sequence[tuple[str, Result]]) -> list[Series]:
    """Told apart by method if that is enough, else by the names of their studies."""
    methods = [method_of(result.summary) for _, result in named]
    found, kinds = [], len(set(methods))
    starts = {time for _, result in named for time in result.profiles.query("period == 1").time}
    axis = len(starts) == 1 and all(starts), max(horizon_hours(result) for _, result in named)
    for place, ((name, result), method) in enumerate(zip(named, methods, strict=True)):
        if len(named) == 1:  # with no other to be told from, it needs no dashes
            found.append(Series(method, result, result, ALONE, *axis))
        elif kinds == len(methods):
            found.append(Series(method, result, result, look_of(method), *axis))
        else:
            label = name if kinds == 1 else f"{name}, {method}"
            found.append(Series(plain(label), result, result, look_of(place), *axis))
    return found


def by_scenario(series: Sequence[Series]) -> list[Series]:
    """A series for each scenario. Too many to tell apart look like their result."""
    found = []
    for one in series:
        each = _scenarios_of(one.result)
        for place, (name, result) in enumerate(each.items()):
            if len(series) == 1 and len(each) <= MOST_LOOKS:
                label, look = plain(name), look_of(place)
            else:
                label = f"{one.label}, {len(each)} scenarios"
                look = one.look | {"linewidth": 0.6, "alpha": 0.6}
            found.append(replace(one, label=label, result=result, look=look))
        found += [one] * (not each)
    return found


def _scenarios_of(result: Result) -> dict[str, Result]:
    """By name, each as a result without scenarios. Its summary stays that of the whole."""
    places = cache(lambda table: getattr(result, table).groupby("scenario").indices)

    def rows(table: str, name: str) -> pd.DataFrame:
        if "scenario" not in (whole := getattr(result, table)):
            return whole
        own = whole.iloc[places(table).get(name, [])]
        return own.drop(columns="scenario").reset_index(drop=True)

    return {
        name: Result(
            result.summary | {"scenario": name},
            {table: partial(rows, table, name) for table in ALL_TABLES},
        )
        for name in (one["name"] for one in result.summary.get("scenarios", ()))
    }


def of_first(series: Sequence[Series]) -> list[Series]:
    """The first result's series: itself, or its scenarios."""
    return [one for one in series if one.whole is series[0].whole][
        : len(series[0].whole.summary.get("scenarios", [None]))
    ]


def dearest(series: Sequence[Series]) -> Series:
    """For a figure with room for only one: the first result, or its dearest scenario."""
    costs = {one["name"]: one["cost"] for one in series[0].whole.summary.get("scenarios", ())}
    return max(of_first(series), key=lambda one: costs.get(one.scenario, 0))


def solved(series: Sequence[Series]) -> list[Series]:
    return [one for one in series if one.result.objective is not None]


def is_iterative(result: Result) -> bool:
    """An ADMM or a DDP. The residuals of `enapp` are moves of boundaries, with their own figure."""
    return bool(result.iterations.dual_residual.notna().any()) and not len(result.boundaries)
