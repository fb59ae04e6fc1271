"""Judge the measurements by the targets of cases.yaml."""

from typing import Any

import numpy as np
import pandas as pd

from mpopf.plots.text_tables import Table

SAME_COST = 1e-4  # relative: a faster method counts only if it costs no more than its peer
SOLVED = ("optimal", "feasible")


def verdicts(table: pd.DataFrame, targets: list[dict[str, Any]]) -> Table:
    """Targets whose cases were left out of this run are left out too."""
    by_key = {key: rows.set_index("member") for key, rows in table.groupby("key")}
    rows = []
    for target in targets:
        paths = [target[side].rsplit("/", 1) for side in ("of", "over") if side in target]
        if all(key in by_key for key, _ in paths):
            rows += _rows(target, [by_key[key] for key, _ in paths], [name for _, name in paths])
    return rows


def _rows(target: dict[str, Any], sides: list[pd.DataFrame], quantities: list[str]) -> Table:
    """The geometric mean over the case's members, and the worst of them if it has a target."""
    values = sides[0][quantities[0]]
    if len(sides) > 1:
        values = (values / sides[1][quantities[1]]).dropna()
    valid = all(side.status.isin(target.get("status", SOLVED)).all() for side in sides)
    if target.get("peer"):
        peer, ours = (side.objective for side in sides)
        valid &= bool((ours - peer <= SAME_COST * peer.abs()).all())
    least = "at_least" in target
    figures = [("", np.exp(np.log(values).mean()), target["at_least" if least else "at_most"])]
    if "worst" in target:
        member = values.idxmin() if least else values.idxmax()
        figures.append((f", worst ({member})", values[member], target["worst"]))
    return [
        [
            target["name"] + suffix,
            f"{value:.{2 if value < 20 else 0}f}",
            f"{'at least' if least else 'at most'} {limit}",
            "met" if valid and (value >= limit if least else value <= limit) else "MISSED",
        ]
        for suffix, value, limit in figures
    ]
