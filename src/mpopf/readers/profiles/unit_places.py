"""Where the unit of each column of a profile table stands."""

import re
from collections.abc import Collection

from mpopf.case.keys.tables import ProfileTable
from mpopf.readers.profiles.column_keys import DEVICE, is_power, is_price, kind_of
from mpopf.readers.profiles.layout import Layout
from mpopf.readers.profiles.meters import unit_text
from mpopf.readers.profiles.units import POWER, Unit
from mpopf.readers.profiles.words import words_of
from mpopf.readers.tables.choice import spelling
from mpopf.readers.tables.grid import Column
from mpopf.readers.tables.numbers import looks_numeric

_UNITS = re.compile(r"(\w+ ?)?(units?|uom|einheit|unité|unidad|enhet)( ?of ?measure\w*)?")
_UNIT_CELL = re.compile(r"[kmg]?wh?|[km]?varh?|\S{1,8} ?/ ?[km]wh", re.IGNORECASE)
_CURRENCY = re.compile(r"currency|währung|devise|moneda|valuta")
_PRICE_UNIT = re.compile(r"[^\s(\[]+ ?/ ?[km]wh", re.IGNORECASE)


def units_of(layout: Layout, table: ProfileTable, values: dict[str, Column]) -> dict[str, Unit]:
    """From the study; else from the header, the row below it, a column of units or a title."""
    stated = {key.casefold(): text for key, text in table.units.items()}
    mapped = set(map(spelling, table.columns.values()))
    places = {id(column): place for place, column in enumerate(layout.columns)}
    used = set(map(id, values.values()))
    texts = [one for one in layout.columns if id(one) not in used and holds_units(one)]
    currency = [one for one in layout.columns if _CURRENCY.fullmatch(words_of(one.header))]
    titles = " ".join(str(cell) for row in layout.grid.rows[: layout.header] for cell in row)
    units = {}
    for key, column in values.items():
        is_mapped = spelling(column.header) in mapped
        # A header that is a customer's name says nothing of what the numbers are.
        needed = ":" in key and not is_mapped and not DEVICE.fullmatch(column.header)
        text = _in_header(key, column.header, is_mapped)
        if below := layout.unit_row.get(column.header):
            text = f"{text} ({below.strip('()[]')})"
        priced, has_unit = is_price(key), POWER.search(text.casefold())
        by = stating_key(key, stated, () if needed else values)
        if by and (by == key.casefold() or not (has_unit or re.search("%|var|factor", text))):
            units[key] = Unit(stated[by], stated=True, needed=needed)
            continue
        beside = [one for one in texts if places[id(one)] == places[id(column)] + 1]
        alike = [one for one in texts if _is_priced(one) == priced and not has_unit]
        cells = (beside or alike if len(values) == 1 else _agreeing(beside, priced) or alike)[:1]
        if not (priced or is_power(key) or len(values) == 1):  # others' units say nothing of it
            cells = beside
        if priced and not (has_unit or cells) and len(set(_PRICE_UNIT.findall(titles))) == 1:
            text = f"{text} ({_PRICE_UNIT.findall(titles)[0]})"
        units[key] = Unit(text, (*currency[:priced], *cells), needed=needed)
    return units


def stating_key(key: str, stated: Collection[str], columns: Collection[str]) -> str | None:
    """Which of the keys in `units` or `scale`, in lower case, speaks of the column `key`.

    `load` speaks of every `load:<name>`, unless it is itself one of the table's `columns`.
    """
    if key.casefold() in stated:
        return key.casefold()
    return kind if (kind := kind_of(key)) in stated and kind not in columns else None


def holds_units(column: Column) -> bool:
    """By its header, or by its cells. A lone W may be a class or a wind."""
    sample = [str(cell) for cell in column.sample()]
    if _UNITS.fullmatch(words_of(column.header)):
        return not any(map(looks_numeric, sample))
    return all(map(_UNIT_CELL.fullmatch, sample)) and any(len(cell) > 1 for cell in sample)


def _in_header(key: str, header: str, is_mapped: bool) -> str:
    if ":" not in key:
        return header
    own_name = spelling(header) == spelling(key.partition(":")[2])  # as 'Shop 5 kW' may be
    if own_name or spelling(header) == spelling(key):
        return ""
    return unit_text(header, is_mapped and not DEVICE.fullmatch(header))


def _is_priced(units: Column) -> bool:
    return any(_PRICE_UNIT.search(str(cell).replace(" per ", "/")) for cell in units.sample())


def _agreeing(units: list[Column], priced: bool) -> list[Column]:
    return [column for column in units if _is_priced(column) == priced]
