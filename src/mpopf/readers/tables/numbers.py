"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from mpopf.case.table import Array
from mpopf.readers.tables.grid import Column

_DRESS = re.compile(r"^(?:[$€£¥]|USD|EUR|GBP)\s*|\s*(?:[$€£¥]|USD|EUR|GBP|%)$")
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"(?=[.,]?\d)[\d.,]+(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_ADVICE = "; set profiles.decimal to '.' or ','"


def _undressed(cell: str) -> tuple[int, str]:
    """The sign, and the digits without a currency or a percent sign."""
    text, sign = cell.replace("−", "-").replace("–", "-").removeprefix("'"), 1
    if text.startswith("(") and text.endswith(")"):
        text, sign = text[1:-1], -1
    if text.endswith("-"):
        text = "-" + text[:-1]
    for _ in range(2):  # the sign may stand before or after the currency
        if text[:1] in ("+", "-") and (sign == 1 or text[0] == "+"):
            text, sign = text[1:].lstrip(), -1 if text[0] == "-" else sign
        text = _DRESS.sub("", text)
    return sign, _SPACED.sub("", text)


def looks_numeric(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(_undressed(cell)[1]))
    return isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)


def decimal_mark(columns: Iterable[Column], delimiter: str) -> str:
    """The mark that the table's numbers prove. Only 1,234 or 1.234 prove nothing."""
    proof: dict[str, tuple[Column, int]] = {}
    doubt: dict[str, tuple[Column, int]] = {}
    for column in columns:
        for place, cell in enumerate(column.cells):
            text = _undressed(cell)[1] if isinstance(cell, str) else ""
            marks = re.findall("[.,]", text) if _NUMBER.fullmatch(text) else []
            if _GROUPED.fullmatch(text):
                doubt.setdefault(marks[0], (column, place))
            elif marks:
                repeated = marks.count(marks[-1]) > 1
                proof.setdefault(",."[marks[-1] == ","] if repeated else marks[-1], (column, place))
    if len(proof) > 1:
        column, place = list(proof.values())[1]
        raise column.error(
            place, f"'{column.cells[place]}' has another decimal mark than the numbers before it"
        )
    if not proof and (found := doubt.get(",") or (delimiter == ";" and doubt.get("."))):
        column, place = found
        raise column.error(
            place, f"'{column.cells[place]}' may have a decimal or a thousands mark{_ADVICE}"
        )
    return next(iter(proof), ".")


def numbers(column: Column, decimal: str) -> Array:
    """A cell that ends in % is that share of 1."""
    other = re.escape(",."[decimal == ","])
    shape = re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:{other}\d{{3}})+)(?:{re.escape(decimal)}\d*)?(?:[eE][-+]?\d+)?"
    )
    values = np.empty(len(column.cells))
    for place, cell in enumerate(column.cells):
        if cell == "":
            raise column.error(place, "the cell is empty; nothing is filled in")
        value = math.nan
        if isinstance(cell, str):
            sign, text = _undressed(cell)
            if _NUMBER.fullmatch(text) and shape.fullmatch(text):
                value = sign * float(re.sub(other, "", text).replace(",", "."))
                value /= 100 if cell.endswith("%") else 1
        elif looks_numeric(cell):
            value = float(cell)
        if not math.isfinite(value):
            raise column.error(place, f"'{str(cell)[:40]}' is not a finite number")
        values[place] = value
    return values
