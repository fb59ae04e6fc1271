"""PV plants or batteries that a study adds from a table."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mpopf.case.errors import InputError, nearest
from mpopf.case.study import NewPV
from mpopf.readers.explain import explain
from mpopf.readers.tables.grid import Column, read_grid
from mpopf.readers.tables.numbers import decimal_mark, numbers

_NUMBERS = ("kw", "kva", "kwh")
_SPELLINGS = {"phase": "phases", "pkw": "kw", "powerkw": "kw", "capacitykwh": "kwh", "ekwh": "kwh"}


def _key(header: object) -> str:
    letters = re.sub(r"[\W_]+", "", str(header).casefold())
    return _SPELLINGS.get(letters, letters)


def read_devices(path: str, kind: type[NewPV]) -> Iterator[NewPV]:
    grid = read_grid(Path(path))
    header = next((place for place, row in enumerate(grid.rows) if "bus" in map(_key, row)), None)
    if header is None:
        raise InputError(f"{path} has no header row with a column `bus`")
    columns: dict[str, Column] = {}
    for column in grid.columns(header, header + 1):
        if (key := _key(column.header)) in columns or (key and key not in kind.model_fields):
            problem = (
                "appears twice"
                if key in columns
                else f"is unknown{nearest(key, kind.model_fields)}"
            )
            raise InputError(f"{path}: column '{column.header}' {problem}")
        if key:
            columns[key] = column
    if not columns["bus"].rows:
        raise InputError(f"{path} has no rows below its header")
    decimal = decimal_mark([columns[key] for key in _NUMBERS if key in columns], grid.delimiter)
    for place, row in enumerate(columns["bus"].rows):
        given = {
            key: _value(key, column, place, decimal)
            for key, column in columns.items()
            if column.cells[place] != ""
        }
        try:
            yield kind.model_validate(given)
        except ValidationError as error:
            raise InputError(f"{path}, row {row}: {explain(error)}") from None


def _value(key: str, column: Column, place: int, decimal: str) -> Any:
    cell = column.cells[place]
    if key in _NUMBERS:
        return float(
            numbers(Column(column.file, column.header, [column.rows[place]], [cell]), decimal)[0]
        )
    text = re.sub(r"^(\d+)\.0$", r"\1", str(cell))  # as spreadsheets write whole numbers
    return text.lower() if key == "phases" else text
