"""A sweep as one tidy table, with a row for each point and method. This loads no library."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from mpopf.plots.text_tables import Table

# The columns that follow the swept keys, with their labels in a figure. None is a study's key.
COLUMNS = {
    "status": "Status",
    "cost": "Cost",
    "peak_kw": "Peak import (kW)",
    "losses_kwh": "Losses (kWh)",
    "curtailed_kwh": "Curtailed (kWh)",
    "certified_gap": "Gap",
    "iterations": "Iterations",
    "solve_seconds": "Time (s)",
}
WORTH = ("cost", "peak_kw", "losses_kwh", "curtailed_kwh")
Row = dict[str, Any]


def row_of(point: Mapping[str, Any], summary: Mapping[str, Any]) -> Row:
    """`point` has the study's name, its method and its swept values."""
    worth = (summary["worth"] or {}).get("schedule") or {}
    row = {**point, "status": summary["status"], **{key: worth.get(key) for key in WORTH}}
    if row["curtailed_kwh"] is not None:  # without what a solver leaves where the answer is zero
        row["curtailed_kwh"] = max(0.0, round(row["curtailed_kwh"], 3))
    row["certified_gap"] = summary["gap"]
    return row | {key: summary[key] for key in ("iterations", "solve_seconds")}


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
