"""Draw figures from stored results."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from matplotlib.figure import Figure

from mpopf.plots.kinds import KINDS, STANDARD
from mpopf.plots.series import is_iterative, series_of, solved
from mpopf.plots.style import notice, save
from mpopf.results.result import Result


def draw(kind: str, named: Sequence[tuple[str, Result]], stem: Path) -> list[Path]:
    def figure() -> Figure:
        series = series_of(named)
        if not (series := series if kind == "inputs" else solved(series)):
            return notice(f"No schedule to draw: {named[0][1].status}.")
        return getattr(import_module(f"mpopf.plots.{KINDS[kind][0]}"), kind)(series)

    return list(save(figure, stem))


def draw_result(result: Result, folder: Path) -> list[Path]:
    """Every kind that this result has something for."""
    kinds = list(STANDARD) if result.objective is not None else ["inputs"]
    if not is_iterative(result):
        kinds = [kind for kind in kinds if kind != "convergence"]
    kinds += ["boundaries"] * bool(len(result.boundaries))
    kinds += [kind for kind in ("controls", "flexible") if len(getattr(result, kind))]
    kinds += ["each_substation"] * (result.substation.bus.nunique() > 1)
    kinds += ["violations"] * bool(len(result.violations))
    return [path for kind in kinds for path in draw(kind, [("", result)], folder / kind)]
