"""The rows of a net's tables, with errors and notes that name them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mpopf.case.errors import InputError
from mpopf.readers.pandapower.net import Net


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
        return "" if pd.isna(value) is True else str(value).strip()

    def flag(self, column: str, default: bool = False) -> bool:
        return bool(self.cells[column]) if self.text(column) else default

    def number(self, column: str, default: float | None = None) -> float:
        """Without a default, the cell must hold a finite number."""
        try:
            value = float(self.cells[column]) if self.text(column) else math.nan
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


def every(net: Net, table: str) -> Iterator[Element]:
    """In the order of the index, so that the order of the rows changes nothing."""
    frame = net.get(table)
    if isinstance(frame, pd.DataFrame) and len(frame):
        frame = frame.sort_index()
        for index, cells in zip(frame.index, frame.to_dict("records"), strict=True):
            yield Element(table, int(index), cells)


def in_service(net: Net, table: str) -> Iterator[Element]:
    """Without those at a bus that is out of service."""
    dead = set(net.bus.index[~net.bus.in_service.astype(bool)])
    for element in every(net, table):
        if element.flag("in_service", True) and element.cells.get("bus") not in dead:
            yield element
