"""What a solve returns."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from mpopf.case.case import Case
from mpopf.case.errors import nearest
from mpopf.results import folder as stored
from mpopf.results.table_names import ALL_TABLES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Tables = Mapping[str, pd.DataFrame | Callable[[], pd.DataFrame]]


class Result:
    """A summary and long tables; docs/results.md lists their keys and columns."""

    def __init__(self, summary: dict[str, Any], tables: Tables, case: Case | None = None) -> None:
        """A table that is given as a function is built when it is first asked for."""
        self.summary, self._case, self._unbuilt = summary, case, dict(tables)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in ALL_TABLES:
            raise AttributeError(f"a Result has no '{name}'{nearest(name, ALL_TABLES)}")
        table = self._unbuilt[name] if name in self._unbuilt else stored.empty_table(name)
        return vars(self).setdefault(name, table() if callable(table) else table)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *ALL_TABLES]

    def __getstate__(self) -> dict[str, Any]:
        tables = {name: getattr(self, name) for name in ALL_TABLES}
        return vars(self) | tables | {"_unbuilt": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_unbuilt": {}} | state)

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
