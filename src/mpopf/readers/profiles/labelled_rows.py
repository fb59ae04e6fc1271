"""Tables that hold several series, whose rows a column such as `scenario` tells apart."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from mpopf.case.errors import InputError
from mpopf.case.keys.tables import ProfileTable
from mpopf.readers.profiles.column_keys import Names
from mpopf.readers.profiles.layout import Layout, read_layout
from mpopf.readers.tables.choice import spelling
from mpopf.readers.tables.grid import Column


class Layouts:
    """Reads each table once, however many series it holds."""

    def __init__(self) -> None:
        self._read: dict[str, Layout] = {}

    def __call__(self, keys: ProfileTable, names: Names | None) -> Layout:
        if (text := keys.model_dump_json()) not in self._read:
            self._read[text] = read_layout(keys, names)
        return self._read[text]


class Labelled(NamedTuple):
    labels: Column
    layout: Layout  # without that column

    def take(self, places: Iterable[int]) -> Layout:
        places = list(places)
        return replace(self.layout, columns=[one.take(places) for one in self.layout.columns])


def labelled(layout: Layout, keys: ProfileTable, *headers: str) -> Labelled | None:
    """By the first column with such a header that the table's keys put to no other use."""
    taken = set(map(spelling, (*keys.select, *keys.columns.values())))
    for column in layout.columns:
        if spelling(column.header) in {*headers} - taken:
            if "" in column.cells:
                raise column.error(column.cells.index(""), "the cell is empty")
            others = [one for one in layout.columns if one is not column]
            if not others:
                raise InputError(f"{column.file} has only the column '{column.header}'")
            return Labelled(column, replace(layout, columns=others))
    return None


def refuse_scale(keys: ProfileTable, each: str) -> None:
    if keys.scale:
        raise InputError(
            f"{keys.file}: `scale` would give each {each} the same peak; write factors, or kW"
        )
