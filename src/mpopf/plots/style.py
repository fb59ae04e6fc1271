"""One look for every figure: a journal's column, and colours that survive greyscale.

The colours are Okabe and Ito's, and the last two Paul Tol's. Each series also has its own dashes
and marker.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpopf.case.table import Array
from mpopf.results.result import Result

COLUMN_INCHES, PAGE_INCHES = 3.5, 7.2
GREY = "#8c8c8c"
_LOOKS = [
    {"color": color, "linestyle": dashes, "marker": marker}
    for color, dashes, marker in (
        ("#000000", "-", "o"),
        ("#D55E00", (0, (4, 1.5)), "s"),
        ("#0072B2", (0, (5, 1, 1, 1)), "^"),
        ("#009E73", (0, (1, 1)), "D"),
        ("#CC79A7", (0, (3, 1, 1, 1, 1, 1)), "v"),
        ("#E69F00", (0, (2, 2)), "P"),
        ("#56B4E9", (0, (7, 2)), "X"),
        (GREY, (0, (6, 1, 2, 1)), "*"),
        ("#882255", (0, (9, 1.5, 1, 1.5)), "p"),
        ("#332288", (0, (1, 2.5)), "<"),
    )
]
_METHODS = (
    *("centralized", "tadmm-power", "tadmm-local", "tadmm-full", "temporal-neighbour"),
    *("enapp", "greedy", "centralized (scs)", "ddp", "ddp-first-order"),
)
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "legend.columnspacing": 1.2,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3,
    "pdf.fonttype": 42,
    "savefig.dpi": 220,
    "text.usetex": False,
}


def plain(text: object) -> str:
    """Users' text, safe from being set as mathematics or hidden from a legend."""
    return str(text).replace("$", r"\$").replace("_", " _", str(text).startswith("_"))


def look_of(key: str | int) -> dict[str, Any]:
    """A method's own look, or the nth."""
    if isinstance(key, str):
        key = _METHODS.index(key) if key in _METHODS else _METHODS.index("centralized (scs)")
    return _LOOKS[key % len(_LOOKS)]


def panels(
    rows: int = 1, columns: int = 1, height: float = 1.25, **shared: Any
) -> tuple[Figure, Any]:
    size = COLUMN_INCHES if columns == 1 else PAGE_INCHES, 0.75 + height * rows
    figure = Figure(size, layout="constrained")
    shared.setdefault("sharex", "col")
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    figure.align_ylabels()
    return figure, axes[:, 0] if columns == 1 else axes


def legend(figure: Figure) -> Figure:
    """One for all panels, above them, where it can cover nothing."""
    entries: dict[str, Any] = {}
    for axis in figure.axes:
        handles, labels = axis.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        fit = int(figure.get_figwidth() / (0.5 + 0.058 * max(map(len, entries))))
        place: Any = "outside upper center"
        figure.legend(entries.values(), entries, loc=place, ncols=max(fit, 1))
    return figure


def hours_of(result: Result) -> Array:
    """The edges of the periods."""
    return np.arange(result.summary["periods"] + 1) * result.summary["step_hours"]


def steps(axis: Any, result: Result, values: Any, **look: Any) -> None:
    """A value that holds throughout each period."""
    values = np.asarray(values, float)
    axis.plot(hours_of(result), np.r_[values, values[-1]], drawstyle="steps-post", **look)


def time_axis(axis: Any, result: Result) -> None:
    axis.set(xlabel="Time (h)", xlim=(0, hours_of(result)[-1]))
    axis.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 4, 5, 10]))


def notice(text: str) -> Figure:
    figure = Figure((COLUMN_INCHES, 0.6))
    figure.text(0.5, 0.5, plain(text), ha="center", va="center", wrap=True)
    return figure


def save(draw: Callable[[], Figure], stem: Path) -> Iterator[Path]:
    """As PDF and PNG, without dates, so that the same figure is the same file."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    with mpl.rc_context(_STYLE):
        figure = draw()
        for suffix, metadata in ((".pdf", {"CreationDate": None}), (".png", {})):
            figure.savefig(path := stem.with_name(stem.name + suffix), metadata=metadata)
            yield path
