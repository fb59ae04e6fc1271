"""The rows of a net's tables, with errors and notes that name them."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mpopf.case.errors import InputError
from mpopf.readers.pandapower.net import Net

Place = tuple[str, int, str]  # a table, an index and a column


@dataclass(frozen=True)
class Element:
    table: str
    index: int
    cells: dict[str, Any]

    def __str__(self) -> str:
        name = f" ('{self.text('name')}')" if self.text("name") else ""
        return f"{self.table} {self.index}{name}"

    @property
    def key(self) -> str:
        return f"{self.table}.{self.index}"

    def text(self, column: str) -> str:
        value = self.cells.get(column)
        if isinstance(value, str):
            return value.strip()
        return "" if pd.isna(value) is True else str(value).strip()

    def flag(self, column: str, default: bool = False) -> bool:
        if isinstance(value := self.cells.get(column), bool):
            return value
        return bool(value) if self.text(column) else default

    def number(self, column: str, default: float | None = None) -> float:
        """Without a default, the cell must hold a finite number."""
        value: Any = self.cells.get(column, math.nan)
        try:
            value = float(value) if type(value) in (float, int) or self.text(column) else math.nan
        except (TypeError, ValueError):
            raise InputError(f"{self}: {column} is '{self.text(column)}', not a number") from None
        if math.isfinite(value):
            return value
        if default is None:
            raise InputError(f"{self}: {column} is missing or not finite")
        return default

    def positive(self, column: str) -> float:
        if (value := self.number(column)) <= 0:
            raise InputError(f"{self}: {column} is {value:g}, but must be above 0")
        return value

    def bus(self, column: str = "bus") -> int:
        return int(self.number(column))


def remember_elements(net: Net) -> Net:
    """Spares reading its tables again. From now on only `set_cell` and `append` may change them."""
    net["_elements"] = {}
    return net


def every(net: Net, table: str) -> list[Element]:
    """In the order of the index, so that the order of the rows changes nothing."""
    known = net.get("_elements", {})
    if table not in known:
        frame, found = net.get(table), []
        if isinstance(frame, pd.DataFrame) and len(frame):
            names, rows = list(frame), frame.to_numpy(object).tolist()
            for index, cells in zip(frame.index.tolist(), rows, strict=True):
                found.append(Element(table, int(index), dict(zip(names, cells, strict=True))))
        known[table] = sorted(found, key=lambda element: element.index)
    return known[table]


def in_service(net: Net, table: str) -> list[Element]:
    """Without those at a bus that is out of service."""
    known, key = net.get("_elements", {}), f"{table} in service"
    if key not in known:
        found = [element for element in every(net, table) if element.flag("in_service", True)]
        if found and "bus" in found[0].cells:
            dead = {bus.index for bus in every(net, "bus") if not bus.flag("in_service")}
            found = [element for element in found if element.cells["bus"] not in dead]
        known[key] = found
    return known[key]


def nominal_kv(net: Net) -> dict[int, float]:
    return dict(zip(net.bus.index.tolist(), net.bus.vn_kv.tolist(), strict=True))


def set_cell(net: Net, place: Place, value: Any) -> None:
    table, index, column = place
    if column not in net[table] or (isinstance(value, float) and net[table][column].dtype != float):
        net[table][column] = net[table].reindex(columns=[column])[column].astype(float)
    net[table].at[index, column] = value
    for key in (table, f"{table} in service"):
        net.get("_elements", {}).pop(key, None)
