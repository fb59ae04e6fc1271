"""Draw figures from stored results."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from matplotlib.figure import Figure

from mpopf.case.errors import InputError
from mpopf.plots.kinds import KINDS, NOTICE, OF_WHOLE_RESULTS, STANDARD
from mpopf.plots.series import by_scenario, series_of, solved
from mpopf.plots.style import NothingToDraw, styled, write
from mpopf.plots.timeline import is_long
from mpopf.results.result import Result


def figure_of(kind: str, named: Sequence[tuple[str, Result]]) -> Figure:
    """Where the results hold nothing for this kind, the figure is a line of text that says so."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"there is no figure {kind!r}; the kinds are {', '.join(sorted(KINDS))}")

    def figure() -> Figure:
        series = series_of(named)
        if not (series := series if kind == "inputs" else solved(series)):
            raise NothingToDraw(f"No schedule to draw: {named[0][1].status}.")
        if kind not in OF_WHOLE_RESULTS:
            series = by_scenario(series)
        return getattr(import_module(f"mpopf.plots.{KINDS[kind][0]}"), kind)(series)

    return styled(figure)


def draw(kind: str, named: Sequence[tuple[str, Result]], stem: Path) -> list[Path]:
    return write(figure_of(kind, named), stem)


def further_kinds(named: Sequence[tuple[str, Result]]) -> list[str]:
    """Those beyond the standard ones that may have something to show of these results."""
    results = [result for _, result in named]
    kinds = ["loading", "feeder_loading", "curtailment", "boundaries", "controls", "flexible"]
    kinds += ["unbalance", "shed", "scenarios", "plan"]
    kinds += ["investments", "investment_cost", "hosting", "envelopes"]
    kinds += ["each_substation"] * any(one.substation.bus.nunique() > 1 for one in results)
    return [*kinds, "violations", *["duration", "day_by_hour"] * any(map(is_long, results))]


def draw_filled(
    kinds: Sequence[str], named: Sequence[tuple[str, Result]], folder: Path
) -> list[Path]:
    """Those of these kinds that have something to show."""
    paths = []
    for kind in kinds:
        if (figure := figure_of(kind, named)).get_label() != NOTICE:
            paths += write(figure, folder / kind)
    return paths


def draw_result(result: Result, folder: Path) -> list[Path]:
    named = [("", result)]
    return draw_filled([*STANDARD, *further_kinds(named)], named, folder)
