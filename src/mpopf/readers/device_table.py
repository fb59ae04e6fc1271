"""PV plants or batteries that a study adds from a table."""

import difflib
import re
from collections.abc import Collection
from datetime import date, time
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from mpopf.case.errors import InputError
from mpopf.case.keys.section import Section
from mpopf.readers.explain import explain
from mpopf.readers.notes import Notes
from mpopf.readers.tables.grid import TOTALS, Column, Grid, read_grid
from mpopf.readers.tables.numbers import decimal_mark, looks_numeric, numbers, numbers_or_nan

Entry = TypeVar("Entry", bound=Section)
_NUMBERS: tuple[str, ...] = (
    "kw",
    "kva",
    "kwh",
    "discharge_kw",
    "self_discharge",
    "soc_min",
    "soc_max",
)
_NUMBERS += ("soc_initial", "efficiency", "charge_efficiency", "discharge_efficiency")
_MOMENTS = ("arrive", "depart")
# Each key's other names, in lower case and without spaces or signs.
_SPELLINGS = {
    "phases": "phase",
    "kw": "(max|maximum|rated|charger|charging|charge)?(p|power)?kw(max)?|(max|charging)?power",
    "kwh": "(capacity|e|energy(needed|requested|required|delivered)?|store|demand)kwh"
    "|energy|kwh(delivered|requested|needed)",
    "discharge_kw": "(max)?(discharge|v2g)(power)?(kw)?",
    "self_discharge": "selfdischarge",
    "soc_min": "socmin|minsoc",
    "soc_max": "socmax|maxsoc",
    "soc_initial": "soc(initial|init|start|0)?|(initial|start)soc",
    "charge_efficiency": "charg(e|ing)efficiency",
    "discharge_efficiency": "discharg(e|ing)efficiency",
    "arrive": "(arrive|arrival|start|plugin|connect|connection|from)(date|time|datetime|h|hour)?",
    "depart": "(depart|departure|end|plugout|unplug|disconnect|to)(date|time|datetime|h|hour)?",
    "name": "(vehicle|ev|car)(id|name)?",
}


def _key(header: object) -> str:
    letters = re.sub(r"[\W_]+", "", str(header).casefold())
    return next((key for key, names in _SPELLINGS.items() if re.fullmatch(names, letters)), letters)


def _place_key(kind: type[Section]) -> str:
    return "bus" if "bus" in kind.model_fields else "load"


def read_devices(path: str, kind: type[Entry], buses: set[str], notes: Notes) -> list[Entry]:
    """`buses` are the feeder's names for them, or for its loads."""
    grid = read_grid(Path(path))
    columns = _columns(grid, kind, notes)
    amounts = [columns[key] for key in (*_NUMBERS, *_MOMENTS) if key in columns]
    amounts = [
        one.take(np.flatnonzero([looks_numeric(cell) for cell in one.cells])) for one in amounts
    ]
    where = columns[_place_key(kind)]
    decimal = decimal_mark(amounts, grid.delimiter)
    kw = numbers_or_nan(columns.get("kw", where), decimal)
    cells, devices = dict(zip(grid.numbers, grid.rows, strict=True)), []
    summed: list[int] = []
    for place, row in enumerate(where.rows):
        bus = _value("bus", where, place, decimal)
        is_sum = bool(summed and np.isclose(kw[place], kw[summed].sum(), rtol=1e-3))
        if _is_total(cells[row], bus, is_sum, bool({bus, bus.lower()} & buses)):
            notes.add(f"These rows of {grid.file.name} are totals, and no devices", row)
            continue
        given = {
            key: _value(key, column, place, decimal)
            for key, column in columns.items()
            if column.cells[place] != ""
        }
        try:
            devices.append(kind.model_validate(given))
        except ValidationError as error:
            raise InputError(f"{path}, row {row}: {explain(error)}") from None
        summed.append(place)
    return devices


def _is_total(row: list[Any], bus: str, is_sum: bool, is_on_feeder: bool) -> bool:
    """A spreadsheet may have summed the bus numbers too, and a battery may be called Max."""
    labels = [found for cell in row if (found := TOTALS.match(str(cell)))]
    if not is_on_feeder:
        return any(not one.string[one.end() :] for one in labels) or (
            is_sum and bool(labels or not bus)
        )
    return is_sum and any(one["sum"] and not one.string[one.end() :] for one in labels)


def _columns(grid: Grid, kind: type[Section], notes: Notes) -> dict[str, Column]:
    where = _place_key(kind)
    header = next((place for place, row in enumerate(grid.rows) if where in map(_key, row)), None)
    if header is None:
        raise InputError(f"{grid.file} has no header row with a column `{where}`")
    grid.check_width(header, grid.numbers[header:])
    missing = kind.model_fields.keys() - set(map(_key, grid.rows[header]))
    columns: dict[str, Column] = {}
    for column in grid.columns(header, header + 1):
        if (key := _key(column.header)) in columns:
            raise InputError(f"{grid.file}: column '{column.header}' appears twice")
        if key in kind.model_fields:
            columns[key] = column
        elif close := _meant(column.header, missing):
            raise InputError(
                f"{grid.file}: column '{column.header}' is unknown; did you mean '{close}'?"
            )
        elif key:
            notes.add(f"These columns of {grid.file.name} are not used", repr(column.header))
    if not columns[where].rows:
        raise InputError(f"{grid.file} has no rows below its header")
    return columns


def _meant(header: str, missing: Collection[str]) -> str | None:
    """To pass over a misspelt `kva` or `phases` would change the device."""
    words = [_key(word) for word in re.findall(r"[^\W_]+", header)]
    named = [word for word in words if word in missing and word != "name"]
    return next(iter(named or difflib.get_close_matches(_key(header), missing, 1, 0.8)), None)


def _value(key: str, column: Column, place: int, decimal: str) -> Any:
    cell = column.cells[place]
    if key in _MOMENTS and isinstance(cell, date | time):
        return cell
    if key in _NUMBERS or (key in _MOMENTS and looks_numeric(cell)):
        return float(numbers(column.take([place]), decimal)[0])
    text = re.sub(r"^(\d+)\.0$", r"\1", str(column.cells[place]))  # as spreadsheets write them
    return text.lower() if key == "phases" else text
