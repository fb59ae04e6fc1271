"""The results that a figure compares, and how they are told apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mpopf.plots.style import look_of, plain
from mpopf.results.result import Result


@dataclass(frozen=True)
class Series:
    """A result, and how it is drawn."""

    label: str
    result: Result
    look: dict[str, Any]

    @property
    def line(self) -> dict[str, Any]:
        return self.look | {"marker": None, "label": self.label}


def method_of(summary: dict[str, Any]) -> str:
    solver = summary["study"]["solver"].lower()
    named = summary["method"] == "centralized" and solver != "clarabel"
    return f"centralized ({solver})" if named else summary["method"]


def series_of(named: Sequence[tuple[str, Result]]) -> list[Series]:
    """Told apart by method if that is enough, else by the names of their studies."""
    methods = [method_of(result.summary) for _, result in named]
    found, kinds = [], len(set(methods))
    for place, ((name, result), method) in enumerate(zip(named, methods, strict=True)):
        if kinds == len(methods):
            found.append(Series(method, result, look_of(method)))
        else:
            label = name if kinds == 1 else f"{name}, {method}"
            found.append(Series(plain(label), result, look_of(place)))
    return found


def solved(series: Sequence[Series]) -> list[Series]:
    return [one for one in series if one.result.objective is not None]


def with_limited_voltages(result: Result) -> pd.DataFrame:
    """Its table of buses, with `v_pu` between phases where the limits are."""
    buses = result.buses
    return buses.assign(v_pu=buses.v_ll_pu.fillna(buses.v_pu)) if "v_ll_pu" in buses else buses


def is_iterative(result: Result) -> bool:
    """An ADMM or a DDP. The residuals of `enapp` are moves of boundaries, with their own figure."""
    return bool(result.iterations.dual_residual.notna().any()) and not len(result.boundaries)
