"""The rows of a table of devices, each with its keys and all that is wrong with it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import ValidationError

from mpopf.case.errors import InputError
from mpopf.case.feeder import Feeder
from mpopf.case.keys.section import Section
from mpopf.case.keys.tables import DeviceTable
from mpopf.readers.device_tables import moments
from mpopf.readers.device_tables.amounts import amounts_of
from mpopf.readers.device_tables.headers import check_complete, header_row, keyed_columns
from mpopf.readers.device_tables.units import MOMENTS
from mpopf.readers.explain import explain
from mpopf.readers.notes import Notes
from mpopf.readers.profiles.clock import zone_named
from mpopf.readers.tables.choice import chosen, spelling
from mpopf.readers.tables.grid import TOO_WIDE, TOTALS, Column, read_grid
from mpopf.readers.tables.numbers import commonest_mark, looks_numeric, numbers_or_nan
from mpopf.readers.tables.row_faults import refuse_rows

Entry = TypeVar("Entry", bound=Section)


@dataclass
class DeviceRow(Generic[Entry]):
    number: int  # as an editor shows it
    keys: dict[str, Any] = field(default_factory=dict)  # those that could be read
    entry: Entry | None = None  # if they make a whole device
    problems: list[str] = field(default_factory=list)
    zones: dict[str, tzinfo | None] = field(default_factory=dict)  # of `arrive` and `depart`

    @contextmanager
    def checking(self, subject: str = "") -> Iterator[None]:
        """An `InputError` becomes one of the row's problems."""
        try:
            yield
        except InputError as error:
            self.problems.append(f"{subject}{error}")


def refuse_faulty(file: str, rows: list[DeviceRow[Entry]]) -> None:
    faulty = (row for row in rows if row.problems)
    refuse_rows(file, [(row.number, f": {'; '.join(row.problems)}") for row in faulty])


def read_rows(
    table: DeviceTable, kind: type[Entry], feeder: Feeder, key: str, notes: Notes
) -> list[DeviceRow[Entry]]:
    """`key` is the study's, such as `evs`. Rows of totals are left out."""
    grid = read_grid(Path(table.file), table.sheet, table.encoding)
    header = header_row(grid, table, kind)
    columns = grid.columns(header, header + 1)
    if not columns[0].rows:
        raise InputError(f"{grid.file} has no rows below its header")
    reader = _Reader(chosen(columns, table, key), table, kind, feeder, key, notes, grid.delimiter)
    cells = dict(zip(grid.numbers, grid.rows, strict=True))
    places = {name.lower() for name in (*feeder.buses.name, *feeder.loads.name)}
    rows, sum_kw = [], 0.0
    for place, number in enumerate(reader.numbers):
        row, kw = reader.row(place), reader.kw[place]
        where = str(row.keys.get("bus") or row.keys.get("load") or "").lower()
        is_sum = bool(sum_kw and np.isclose(kw, sum_kw, rtol=1e-3))
        is_placed = where in places and (reader.has_places or not row.problems)
        if _is_total(cells[number], where, is_sum, is_placed):
            notes.add(f"These rows of {grid.file.name} are totals, and no devices", number)
            continue
        if grid.delimiter == "," and len(cells[number]) > len(grid.rows[header]):
            row.problems, row.entry = [TOO_WIDE], None
        rows.append(row)
        sum_kw += np.nan_to_num(kw)
    return rows


def _is_total(row: list[Any], bus: str, is_sum: bool, is_on_feeder: bool) -> bool:
    """A spreadsheet may have summed the bus numbers too, and a battery may be called Max."""
    labels = [found for cell in row if (found := TOTALS.match(str(cell)))]
    if not is_on_feeder:
        return any(not one.string[one.end() :] for one in labels) or (
            is_sum and bool(labels or not bus)
        )
    return is_sum and any(one["sum"] and not one.string[one.end() :] for one in labels)


class _Reader(Generic[Entry]):
    def __init__(
        self,
        columns: list[Column],
        table: DeviceTable,
        kind: type[Entry],
        feeder: Feeder,
        key: str,
        notes: Notes,
        delimiter: str,
    ) -> None:
        self._table, self._kind, self._key, self.numbers = table, kind, key, columns[0].rows
        self._columns = found = keyed_columns(columns, table, kind, feeder.loads.name, key)
        self._amounts = amounts_of(found, columns, table, key, notes)
        used = {id(one) for one in (*found.values(), *(a.units for a in self._amounts.values()))}
        selected = set(map(spelling, table.select))
        unused = [one for one in columns if id(one) not in used]
        unused = [one for one in unused if spelling(one.header) not in selected]
        self._zones = moments.zone_columns(unused) if "arrive" in found else {}
        unused = [one for one in unused if one not in self._zones.values()]
        check_complete(found, [one for one in unused if one.header], table, kind, key)
        if "arrive" in found:
            moments.check_times_whole(found, unused, key)
        for column in (one for one in unused if one.header):
            notes.add(f"These columns of {column.file.name} are not used", repr(column.header))
        self._stated_zones = {
            side: moments.stated_zone(found[side], table, key) for side in MOMENTS if side in found
        }
        numeric = {name: one.column for name, one in self._amounts.items()}
        decimal = table.decimal or commonest_mark([*numeric.values()], delimiter, key)
        self._values = {name: numbers_or_nan(one, decimal) for name, one in numeric.items()}
        self.kw = self._values.get("kw", np.full(len(self.numbers), np.nan))
        self.has_places = "bus" in found or "load" in found

    def row(self, place: int) -> DeviceRow[Entry]:
        row: DeviceRow[Entry] = DeviceRow(self.numbers[place], zones=dict(self._stated_zones))
        for name, column in self._columns.items():
            if name in self._kind.model_fields and column.cells[place] != "":
                with row.checking(f"column '{column.header}': "):
                    row.keys[name] = self._value(name, place)
        for side, zones in self._zones.items():
            if zones.cells[place] != "":
                with row.checking():
                    row.zones[side] = zone_named(str(zones.cells[place]), f"'{zones.header}'")
        for name in ("kw",) if "load" in row.keys else ("kw", "bus", "phases"):
            if default := getattr(self._table, name):
                row.keys.setdefault(name, default)
        try:
            row.entry = None if row.problems else self._kind.model_validate(row.keys)
        except ValidationError as error:
            row.problems.append(explain(error))
        return row

    def _value(self, name: str, place: int) -> Any:
        cell = self._columns[name].cells[place]
        if name not in self._amounts:
            text = re.sub(r"^(\d+)\.0$", r"\1", str(cell))  # as spreadsheets write them
            return text.lower() if name in ("phases", "connection") else text
        if name not in MOMENTS or looks_numeric(cell):
            if np.isnan(value := self._values[name][place]):
                raise InputError(f"'{str(cell)[:40]}' is not a finite number")
            cell = float(value * self._amounts[name].size_at(place))
        if days := self._columns.get(f"{name}_date"):
            return moments.joined(days.cells[place], cell)
        # A departure without a date of its own is the next such time after the arrival.
        is_clock = name == "depart" and "arrive_date" in self._columns
        return moments.time_of_day(cell) if is_clock else cell
