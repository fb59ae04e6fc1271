"""One look for every figure: a journal's column, and colours that survive greyscale.

The colours are Okabe and Ito's, and the last two Paul Tol's. Each series also has its own dashes
and marker.
"""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from mpopf.plots.kinds import NOTICE

COLUMN_INCHES, PAGE_INCHES = 3.5, 7.2
GREY = "#8c8c8c"
LIMIT = {"color": GREY, "linewidth": 0.8, "linestyle": "-", "zorder": 1.5, "label": "limit"}
ALONE = {"color": "#0072B2", "linestyle": "-", "marker": "o"}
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
MOST_LOOKS = len(_LOOKS)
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


class NothingToDraw(Exception):
    """The results hold nothing for this kind of figure. The message says what they lack."""


class StyledFigure(Figure):
    """Keeps our style when it is shown or saved later, and shows itself without pyplot."""

    def draw(self, renderer: Any) -> None:
        with mpl.rc_context(_STYLE):  # ticks are made only now
            super().draw(renderer)

    def savefig(self, *args: Any, **options: Any) -> None:
        with mpl.rc_context(_STYLE):
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=150)
        return image.getvalue()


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
    figure = StyledFigure(size, layout="constrained")
    shared.setdefault("sharex", "col")
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    figure.align_ylabels()
    return figure, axes[:, 0] if columns == 1 else axes


def remark(axis: Any, text: str) -> None:
    """Set a short finding, which may hold users' names, above a panel."""
    axis.set_title(plain(text), loc="right", fontsize=7, wrap=True)


def name_scenario(axis: Any, scenario: str | None) -> None:
    """For a figure that shows only one."""
    if scenario is not None:
        remark(axis, f"the dearest scenario, {scenario}")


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


def notice(text: str) -> Figure:
    figure = StyledFigure((COLUMN_INCHES, 0.6))
    figure.text(0.5, 0.5, plain(text), ha="center", va="center", wrap=True)
    figure.set_label(NOTICE)
    return figure


def styled(draw: Callable[[], Figure]) -> Figure:
    """The figure that `draw` makes in our style, or a notice if it has nothing to show."""
    with mpl.rc_context(_STYLE):
        try:
            return draw()
        except NothingToDraw as reason:
            return notice(str(reason))


def write(figure: Figure, stem: Path) -> list[Path]:
    """As PDF and PNG, without dates, so that the same figure is the same file."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    pdf, png = (stem.with_name(stem.name + suffix) for suffix in (".pdf", ".png"))
    figure.savefig(pdf, metadata={"CreationDate": None})
    figure.savefig(png, metadata={"Comment": NOTICE} if figure.get_label() == NOTICE else {})
    return [pdf, png]


def save(draw: Callable[[], Figure], stem: Path) -> list[Path]:
    return write(styled(draw), stem)
