"""The figure of a sweep's columns against one of its keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpopf.plots.style import (
    ALONE,
    GREY,
    MOST_LOOKS,
    NothingToDraw,
    legend,
    look_of,
    panels,
    plain,
    remark,
)
from mpopf.plots.sweep_table import ANSWERS, COLUMNS, WORTH, Row, text_of

_WITHIN_LIMITS = ("optimal", "feasible")
_BEYOND_LIMITS = ("least_violation", "violated")
_LONGEST_LABEL = 28


def sweep(rows: Sequence[Row], x: str, columns: Sequence[str] | None) -> Figure:
    """A panel for each column, or for each that says what a schedule is worth and is not zero.

    Each method, and each combination of the other swept keys, has a line.
    """
    if not (
        columns := columns
        or [key for key in (*WORTH, *ANSWERS) if any(row.get(key) for row in rows)]
    ):
        raise NothingToDraw("No point of the sweep has a schedule.")
    figure, axes = panels(len(columns), height=1.1 if len(columns) > 1 else 1.7)
    places = _key_axis(axes[-1], x, [row[x] for row in rows])
    lines, varied = _lines(rows, x)
    for axis, column in zip(axes, columns, strict=True):
        for count, (label, members) in enumerate(lines.items()):
            look = look_of(count) | {"label": plain(label)}
            if len(lines) == 1:
                look = ALONE
            elif len(lines) > MOST_LOOKS:
                look = ALONE | {"color": GREY, "linewidth": 0.6, "markersize": 1.5}
            members = sorted(members, key=places.__getitem__)
            _line(axis, [rows[one] for one in members], places[members], column, look)
        axis.set_ylabel(COLUMNS[column])
    if len(lines) > MOST_LOOKS:
        remark(axes[0], f"a line for each {' and '.join(varied)}")
    return legend(figure)


def _short(text: str) -> str:
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def _key_axis(axis: Any, key: str, values: list[Any]) -> np.ndarray:
    """Returns each value's place. What is not a number comes in the config's order."""
    axis.set_xlabel(plain(key))
    if all(type(value) in (int, float) for value in values):
        if min(values) > 0 and max(values) / min(values) >= 100 and not _even(values):
            axis.set_xscale("log")
        elif all(isinstance(value, int) for value in values):
            axis.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 4, 5, 10], integer=True))
        return np.array(values, float)
    texts = list(dict.fromkeys(map(text_of, values)))
    slanted = {"rotation": 30, "ha": "right"} if sum(map(len, texts)) > 36 else {}
    axis.set_xticks(range(len(texts)), [plain(_short(text)) for text in texts], **slanted)
    return np.array([texts.index(text_of(value)) for value in values], float)


def _even(values: list[float]) -> bool:
    steps = np.diff(np.unique(values))
    return bool(steps.max() < 3 * steps.min())


def _lines(rows: Sequence[Row], x: str) -> tuple[dict[str, list[int]], list[str]]:
    """The rows' numbers by their line's label, and the keys in which the lines differ."""
    keys = dict.fromkeys(key for row in rows for key in row if key not in (*COLUMNS, "study", x))
    varied = [key for key in keys if len({text_of(row.get(key)) for row in rows}) > 1]
    lines: dict[str, list[int]] = {}
    for number, row in enumerate(rows):
        parts = (
            row[key] if key in ("method", "sweep") else f"{key} = {text_of(row[key])}"
            for key in varied
            if key in row
        )
        lines.setdefault(", ".join(parts), []).append(number)
    return lines, varied


def _line(axis: Any, rows: list[Row], places: np.ndarray, column: str, look: dict) -> None:
    """A point that is not within the limits interrupts its line, and has a mark of its own."""
    if column == "status":
        marks = look | {"linestyle": "none", "fillstyle": "none", "markersize": 5}
        axis.plot(places, [row["status"] for row in rows], **marks)
        axis.margins(y=0.3)
        return
    good = np.array([row["status"] in _WITHIN_LIMITS for row in rows])
    values = np.array([row.get(column) for row in rows], float)
    axis.plot(places, np.where(good, values, np.nan), **look)
    soft = np.array([row["status"] in _BEYOND_LIMITS for row in rows])
    marks = {"linestyle": "none", "color": look["color"], "markersize": 5, "clip_on": False}
    if soft.any():
        label = "misses a limit"
        axis.plot(places[soft], values[soft], marker="o", fillstyle="none", label=label, **marks)
    if (failed := ~good & ~soft).any():
        foot = {"transform": axis.get_xaxis_transform(), "label": "no schedule", "marker": "x"}
        axis.plot(places[failed], np.zeros(failed.sum()), **foot, **marks)
