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
_PLAIN = re.compile(r"[\d.,]+")
_DATE = re.compile(r"\d\d?\.\d\d?\.\d+")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_FirstCells = dict[str, tuple[Column, int]]


def _undressed(cell: str) -> tuple[int, str]:
    """The sign, and the digits without a currency or a percent sign."""
    if _PLAIN.fullmatch(cell):
        return 1, cell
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


def decimal_mark(
    columns: Iterable[Column], delimiter: str, wider: Iterable[Column] = (), key: str = "profiles"
) -> str:
    """The mark that the numbers prove, or else those of `wider`. 1,234 or 1.234 prove nothing."""
    proof, doubt = _marks(columns)
    if len(proof) > 1:
        column, place = list(proof.values())[1]
        raise column.error(
            place, f"'{column.cells[place]}' has another decimal mark than the numbers before it"
        )
    if not proof and len(elsewhere := _marks(wider)[0]) == 1:
        proof = elsewhere
    if not proof and (found := doubt.get(",") or (delimiter == ";" and doubt.get("."))):
        column, place = found
        problem = f"may have a decimal or a thousands mark; set {key}.decimal to '.' or ','"
        raise column.error(place, f"'{column.cells[place]}' {problem}")
    return next(iter(proof), ".")


def commonest_mark(columns: list[Column], delimiter: str, key: str) -> str:
    """As `decimal_mark`, but where both are proven, the one that reads more of the numbers."""
    if len(_marks(columns)[0]) < 2:
        return decimal_mark(columns, delimiter, key=key)
    return min(
        ".,", key=lambda mark: sum(np.isnan(numbers_or_nan(one, mark)).sum() for one in columns)
    )


def _marks(columns: Iterable[Column]) -> tuple[_FirstCells, _FirstCells]:
    """Those that must be decimal marks, and those that may be."""
    proof: _FirstCells = {}
    doubt: _FirstCells = {}
    for column in columns:
        for place, cell in enumerate(column.cells):
            text = _undressed(cell)[1] if isinstance(cell, str) else ""
            is_number = _NUMBER.fullmatch(text) and not _DATE.fullmatch(text)
            marks = re.findall("[.,]", text) if is_number else []
            if _GROUPED.fullmatch(text):
                doubt.setdefault(marks[0], (column, place))
            elif marks:
                repeated = marks.count(marks[-1]) > 1
                proof.setdefault(",."[marks[-1] == ","] if repeated else marks[-1], (column, place))
    return proof, doubt


def numbers(column: Column, decimal: str) -> Array:
    """Every cell must be one."""
    values = numbers_or_nan(column, decimal)
    for place in np.flatnonzero(np.isnan(values))[:1]:
        raise column.error(place, why_no_number(column.cells[place]))
    return values


def why_no_number(cell: Any) -> str:
    if cell == "":
        return "the cell is empty; nothing is filled in"
    return f"'{str(cell)[:40]}' is not a finite number"


def numbers_or_nan(column: Column, decimal: str) -> Array:
    """A cell that ends in % is that share of 1."""
    other = ",."[decimal == ","]
    shape = re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+)(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?"
    )

    def value(cell: Any) -> float:
        if not isinstance(cell, str):
            return float(cell) if looks_numeric(cell) else math.nan
        sign, text = _undressed(cell)
        if not (_NUMBER.fullmatch(text) and shape.fullmatch(text)):
            return math.nan
        number = sign * float(text.replace(other, "").replace(",", "."))
        return number / 100 if cell.endswith("%") else number

    values = np.array([value(cell) for cell in column.cells], float)
    return np.where(np.isfinite(values), values, np.nan)
