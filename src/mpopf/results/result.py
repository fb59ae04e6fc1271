"""What a solve returns."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from mpopf.case.case import Case
from mpopf.results import folder as stored
from mpopf.results.table_names import ALL_TABLES, LATER_TABLES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """A summary and long tables; docs/results.md lists their keys and columns."""

    def __init__(
        self, summary: dict[str, Any], tables: dict[str, pd.DataFrame], case: Case | None = None
    ) -> None:
        self.summary, self._case = summary, case
        self.substation, self.batteries = tables["substation"], tables["batteries"]
        self.pv, self.buses, self.lines = tables["pv"], tables["buses"], tables["lines"]
        self.iterations, self.boundaries = tables["iterations"], tables["boundaries"]
        self.profiles, self.layout = tables["profiles"], tables["layout"]
        later = {
            name: stored.empty_table(name) for name in LATER_TABLES if name not in tables
        } | tables
        self.violations, self.controls, self.flexible = (later[name] for name in LATER_TABLES)

    @property
    def status(self) -> str:
        return self.summary["status"]

    @property
    def objective(self) -> float | None:
        return self.summary["objective"]

    @property
    def lower_bound(self) -> float | None:
        return self.summary["lower_bound"]

    def __repr__(self) -> str:
        return f"<Result of {self.summary['method']}: {self.status}, objective {self.objective}>"

    def _repr_html_(self) -> str:
        from mpopf.plots.notebook import summary_html

        return summary_html(self)

    def plot(self, kind: str = "batteries") -> "Figure":
        """Draw one of the kinds of figure that docs/figures.md lists."""
        from mpopf.plots.notebook import plot

        return plot(self, kind)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Atomically. Files of other names stay, and one that is not ours is never replaced."""
        tables = {name: getattr(self, name) for name in ALL_TABLES}
        stored.write(Path(folder), self.summary, tables)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Result":
        return cls(stored.read_summary(Path(folder)), stored.read_tables(Path(folder)))

    def export(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the schedule for the tool that the feeder came from, and return the files."""
        from mpopf.results.export import export

        return export(
            self.summary,
            {name: getattr(self, name) for name in ALL_TABLES},
            self._case,
            Path(folder),
        )
