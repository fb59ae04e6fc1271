"""A result in a notebook: its figures, and a short table of it."""

import html
from typing import TYPE_CHECKING

from mpopf.plots.text_tables import Table, as_html
from mpopf.plots.words import amount, built_in_words
from mpopf.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_BUILT = 3
_WORTH = {
    "cost": "cost",
    "peak_kw": "peak (kW)",
    "losses_kwh": "losses (kWh)",
    "curtailed_kwh": "curtailed (kWh)",
}


def plot(result: Result, kind: str) -> "Figure":
    from mpopf.plots.draw import figure_of

    return figure_of(kind, [("", result)])


def summary_html(result: Result) -> str:
    parts = [as_html(table) for table in (_outcome(result), _worth(result)) if table]
    if message := result.summary["message"]:
        parts.append(f"<p>{html.escape(message)}</p>")
    if notes := result.summary["notes"]:
        items = "".join(f"<li>{html.escape(note)}</li>" for note in notes)
        parts.append(f"<details><summary>Notes ({len(notes)})</summary><ul>{items}</ul></details>")
    # The classes keep MathJax from setting what stands between two dollar signs of a name.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _outcome(result: Result) -> Table:
    summary, check = result.summary, result.summary["ac_check"]
    rows = [
        ["status", result.status],
        ["feeder", summary["feeder"]],
        ["horizon", f"{summary['periods']} × {summary['step_hours']:g} h"],
        ["method", f"{summary['method']}, {summary['solve_seconds']:.3g} s"],
    ]
    if result.objective is not None:
        gap = "" if summary["gap"] is None else f" (gap {summary['gap']:.1e})"
        rows.append(["objective", f"{result.objective:.8g}{gap}"])
    if "scenarios" in summary:
        rows.append(["scenarios", str(len(summary["scenarios"]))])
    built = result.investments.sort_values("cost_per_year", ascending=False).to_dict("records")
    rows += [["built", built_in_words(row)] for row in built[:MOST_BUILT]]
    rows += [["built", f"and {len(built) - MOST_BUILT} more"]] * (len(built) > MOST_BUILT)
    if (saving := (summary.get("worth") or {}).get("saving_per_year")) is not None:
        rows.append(["saving", f"{amount(saving)} a year"])
    if check["passed"] is not None:
        rows.append(["AC check", f"{'passed' if check['passed'] else 'failed'} ({check['tool']})"])
    return rows


def _worth(result: Result) -> Table:
    """Empty for a result without a schedule, and for one of the first release."""
    worth = result.summary.get("worth") or {}
    rows = [
        [label, *(f"{worth[key][figure]:z.2f}" for figure in _WORTH), worth[key]["missed_limit"]]
        for key, label in (("schedule", "scheduled"), ("uncontrolled", "left alone"))
        if worth.get(key)
    ]
    table = [["", *_WORTH.values(), "misses"], *rows] if rows else []
    return table if any(row[-1] for row in rows) else [row[:-1] for row in table]
