"""Tables that compare results."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpopf.plots.series import method_of
from mpopf.plots.text_tables import Table
from mpopf.results.result import Result
from mpopf.results.status import SUCCESS

Summaries = Sequence[tuple[str, dict[str, Any]]]  # each with the name of its study


def number(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)


def comparison(named: Summaries) -> Table:
    """A status that is no success is set in capitals, with its message."""
    header = [
        "Study",
        "Method",
        "Status",
        "Objective",
        "Gap",
        "Iterations",
        "Time (s)",
        "AC error (p.u.)",
    ]
    rows = []
    for name, summary in named:
        failed = summary["status"] not in SUCCESS
        rows.append(
            [
                name,
                method_of(summary),
                summary["status"].upper() if failed else summary["status"],
                number(summary["objective"], "#.8g"),
                number(summary["gap"], ".1e"),
                str(summary["iterations"]),
                number(summary["solve_seconds"], ".3f"),
                number(summary["ac_check"]["max_voltage_error_pu"], ".0e"),
                summary["message"] * failed,
            ]
        )
    table = [[*header, "Remark"], *rows]
    return table if any(row[-1] for row in rows) else [row[:-1] for row in table]


def problem_sizes(named: Summaries) -> Table:
    rows = [
        [
            name,
            method_of(summary),
            summary["study"]["model"],
            str(summary["periods"]),
            *(number(summary["details"].get(key), "d") for key in ("variables", "duals", "areas")),
        ]
        for name, summary in named
    ]
    return [["Study", "Method", "Model", "Periods", "Variables", "Duals", "Areas"], *rows]


def test_systems(results: Sequence[Result]) -> Table:
    rows = []
    for result in results:
        layout = result.layout
        row = [result.summary["feeder"], str(len(layout))]
        for column in ("load_kw", "pv_kw", "battery_kw"):
            row += [str((layout[column] > 0).sum()), f"{layout[column].sum():.1f}"]
        rows.append([*row, f"{layout.battery_kwh.sum():.1f}"])
    header = ["Feeder", "Buses", "Load buses", "Load (kW)", "PV buses", "PV (kW)"]
    unique = [list(row) for row in dict.fromkeys(map(tuple, rows))]
    return [[*header, "Battery buses", "Batteries (kW)", "Batteries (kWh)"], *unique]


def reproduction(
    found: Mapping[tuple[str, str], dict[str, Any]], published: Sequence[dict[str, Any]]
) -> Table:
    """A row for each published figure whose study was run by its method."""
    rows = []
    for entry in published:
        if value := found.get((entry["study"], entry["method"])):
            for key in entry["value"].split("."):
                value = value[key]
            ours = "not reached" if value is None else format(value, entry.get("format", "d"))
            rows.append(
                [
                    entry["figure"],
                    entry["source"],
                    str(entry["published"]),
                    ours,
                    entry.get("reason", ""),
                ]
            )
    return [["Figure", "Source", "Published", "Ours", "Why they differ"], *rows]
