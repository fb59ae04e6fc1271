"""A sweep as one tidy table, with a row for each point and method. This loads no library."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mpopf.plots.text_tables import Table

# The columns that follow the swept keys, with their labels in a figure. None is a study's key.
COLUMNS = {
    "status": "Status",
    "cost": "Cost",
    "peak_kw": "Peak import (kW)",
    "losses_kwh": "Losses (kWh)",
    "curtailed_kwh": "Curtailed (kWh)",
    "shed_kwh": "Shed (kWh)",
    "built_kw": "Built (kW)",
    "built_kwh": "Built (kWh)",
    "saving_per_year": "Saving per year",
    "hosting_kw": "Hosting capacity (kW)",
    "export_limit_kw": "Mean export limit (kW)",
    "certified_gap": "Gap",
    "iterations": "Iterations",
    "solve_seconds": "Time (s)",
}
WORTH = ("cost", "peak_kw", "losses_kwh", "curtailed_kwh")
# Columns that a sweep has only if one of its points asks for them.
ANSWERS = ("shed_kwh", "built_kw", "built_kwh", "saving_per_year", "hosting_kw", "export_limit_kw")
Row = dict[str, Any]


def row_of(point: Mapping[str, Any], summary: Mapping[str, Any], answers: Row | None = None) -> Row:
    """`point` has the study's name, its method and its swept values."""
    worth = (summary["worth"] or {}).get("schedule") or {}
    row = {**point, "status": summary["status"], **{key: worth.get(key) for key in WORTH}}
    if row["curtailed_kwh"] is not None:  # without what a solver leaves where the answer is zero
        row["curtailed_kwh"] = max(0.0, round(row["curtailed_kwh"], 3))
    row |= {**(answers or {}), "certified_gap": summary["gap"]}
    return row | {key: summary[key] for key in ("iterations", "solve_seconds")}


def answers_of(summary: Mapping[str, Any], load: Callable[[], Any]) -> Row:
    """Those of `ANSWERS` that the study asks for. Only then does `load` open its whole result."""
    study, found = summary["study"], {}
    if summary["objective"] is None:
        return {}
    if study["shedding"]:
        found["shed_kwh"] = max(0.0, round(summary["terms"]["shed"], 3))
    if study["invest"]:
        devices = load().investments.query("kind != 'upgrade'")
        found |= {"built_kw": devices.kw.sum(), "built_kwh": devices.kwh.sum()}
        found["saving_per_year"] = summary["worth"].get("saving_per_year")
    if study["hosting"]:
        kw = load().hosting.kw
        found["hosting_kw"] = kw.min() if study["hosting"]["each"] and len(kw) else kw.sum()
    if study["envelopes"] and len(kw := load().envelopes.export_kw):
        found["export_limit_kw"] = kw.mean()
    return found


def text_of(value: Any) -> str:
    """A swept value, as a config would state it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def sweep_table(rows: Sequence[Row]) -> Table:
    def cell(column: str, value: Any) -> str:
        if column not in COLUMNS or isinstance(value, str):
            return text_of(value)
        digits = 3 if column in ("certified_gap", "solve_seconds") else 10
        return "" if value is None else f"{value:.{digits}g}"

    return [list(rows[0]), *([cell(*pair) for pair in row.items()] for row in rows)]
