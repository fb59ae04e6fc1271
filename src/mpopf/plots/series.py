"""The results that a figure compares, and how they are told apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mpopf.plots.style import ALONE, look_of, plain
from mpopf.results.result import Result


@dataclass(frozen=True)
class Series:
    """A result, and how it is drawn."""

    label: str
    result: Result
    look: dict[str, Any]
    # Of the time axis, which all series of a figure share:
    dated: bool
    longest_hours: float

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
    starts = {result.profiles.time.iloc[0] for _, result in named}
    axis = len(starts) == 1 and all(starts), max(horizon_hours(result) for _, result in named)
    for place, ((name, result), method) in enumerate(zip(named, methods, strict=True)):
        if len(named) == 1:  # with no other to be told from, it needs no dashes
            found.append(Series(method, result, ALONE, *axis))
        elif kinds == len(methods):
            found.append(Series(method, result, look_of(method), *axis))
        else:
            label = name if kinds == 1 else f"{name}, {method}"
            found.append(Series(plain(label), result, look_of(place), *axis))
    return found


def solved(series: Sequence[Series]) -> list[Series]:
    return [one for one in series if one.result.objective is not None]


def is_iterative(result: Result) -> bool:
    """An ADMM or a DDP. The residuals of `enapp` are moves of boundaries, with their own figure."""
    return bool(result.iterations.dual_residual.notna().any()) and not len(result.boundaries)
