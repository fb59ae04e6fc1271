"""Judge the measurements by the targets of cases.yaml."""

from typing import Any

import numpy as np
import pandas as pd
from peers import SAME_COST

from mpopf.plots.text_tables import Table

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
    allowed = target.get("status", SOLVED), target.get("status_of_over", SOLVED)
    valid = all(side.status.isin(own).all() for side, own in zip(sides, allowed, strict=False))
    if target.get("peer"):
        peer, ours = (side.objective for side in sides)
        valid &= bool((ours - peer <= SAME_COST * peer.abs()).all())
    side = "at_most" if "at_most" in target else "at_least"
    mean = np.exp(np.log(values).mean())
    rows = [judged(target["name"], mean, valid=valid, **{side: target.get(side)})]
    if "worst" in target:
        member = values.idxmax() if side == "at_most" else values.idxmin()
        name = f"{target['name']}, worst ({member})"
        rows.append(judged(name, values[member], valid=valid, **{side: target["worst"]}))
    return rows


def judged(
    name: str,
    value: float,
    at_least: float | None = None,
    at_most: float | None = None,
    valid: bool = True,
) -> list[str]:
    """A row of the table of targets. A figure without a target has no verdict, if it is valid."""
    row = [name, f"{value:.3g}" if value < 100 else f"{value:.0f}"]
    if at_least is not None:
        return [*row, f"at least {at_least:g}", "met" if valid and value >= at_least else "MISSED"]
    if at_most is not None:
        return [*row, f"at most {at_most:g}", "met" if valid and value <= at_most else "MISSED"]
    return [*row, "", "" if valid else "MISSED"]
