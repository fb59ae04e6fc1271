"""Readings of customers' meters: a column for each load, or a group of rows for each."""

import re
from collections import defaultdict
from typing import Any

from mpopf.case.errors import InputError
from mpopf.case.keys.tables import ProfileTable
from mpopf.readers.notes import listed
from mpopf.readers.profiles.column_keys import DEVICE, KEYS, Names
from mpopf.readers.profiles.units import BRACKETED, POWER, REACTIVE
from mpopf.readers.profiles.words import name_of, role_of, time_word, words_of
from mpopf.readers.tables.choice import column_named, spelling
from mpopf.readers.tables.grid import Column
from mpopf.readers.tables.numbers import looks_numeric

_UNIT_AT_END = re.compile(r"[ _,/-]+(?:[kmg]?wh?|[km]?varh?)$", re.IGNORECASE)
_NUMBER_WITH_WORDS = re.compile(r"[^\d]*\d[\d.,]*[^\d]*")
_METER_WORD = re.compile(r"meter|customer|consumer|house|\b(load|name|id|site|mpan|nmi|ean)\b")
_READING_WORD = re.compile(r"\b(value|reading|consumption|usage|energy|power|import|verbrauch)\b")


def load_named(text: Any, names: Names, kind: str = "load") -> str | None:
    """The load or plant that a cell names, also as Load.h1 or, from a spreadsheet, as 12.0."""
    text = str(text)
    spellings = (text, re.sub(r"(?i)^(load|pvsystem)\.", "", text), spelling(text))
    return next(filter(None, (names.find(kind, one) for one in spellings)), None)


def meter_key(header: str, names: Names) -> str | None:
    """The key of a column whose header is a device's name, with a unit or without."""
    words = name_of(header)
    if words.replace(" ", "_") in KEYS or (words.isalpha() and time_word(words)):
        return None
    for text in (header, BRACKETED.sub("", header), _UNIT_AT_END.sub("", header)):
        if name := load_named(text, names):
            return f"{'load_q' if REACTIVE.search(header[len(text) :].lower()) else 'load'}:{name}"
        if name := load_named(text, names, "pv"):
            return f"pv:{name}"
    return None


def meter_columns(columns: list[Column], names: Names) -> dict[int, str]:
    """The key of each column that is named as a device, by the column's `id`."""
    keys = ((one, meter_key(one.header, names)) for one in columns)
    found = [(one, key) for one, key in keys if key and any(map(_is_reading, one.sample()))]
    # 'Demand' on its own is the feeder's, whatever its loads are called.
    if len(found) == 1 and role_of(header := found[0][0].header) and not re.search(r"\d", header):
        return {}
    return {id(one): key for one, key in found}


def _is_reading(cell: Any) -> bool:
    """Also with a unit or a remark, which is then read or refused, and not passed over."""
    return looks_numeric(cell) or bool(_NUMBER_WITH_WORDS.fullmatch(str(cell)))


def unit_text(header: str, is_mapped: bool) -> str:
    """The part of the header of one device's column that may be a unit. A name such as W1 is none.

    `is_mapped` says that the study names the header, which is then free text.
    """
    if is_mapped and re.search(r"(?i)(?<![a-z\d])([kmg]w|[kmg]?wh|[km]?varh?)(?![a-z\d])", header):
        return header
    found = BRACKETED.search(header) or _UNIT_AT_END.search(header)
    return found[0].strip(" _,/-()[]") if found else ""


def meter_column(columns: list[Column], keys: ProfileTable, names: Names | None) -> Column | None:
    """The column that says whose reading each row is, if the table has one."""
    if "meter" in keys.columns:
        return column_named(keys.columns["meter"], columns)
    if names is None or any(DEVICE.fullmatch(key) for key in keys.columns):
        return None
    taken = {spelling(header) for header in (*keys.columns.values(), *keys.select)}
    found = [
        one for one in columns if spelling(one.header) not in taken and _names_loads(one, names)
    ]
    if len(found) > 1 and any(one.cells != found[0].cells for one in found):
        raise InputError(
            f"{keys.file}: each of the columns {listed(repr(one.header) for one in found)} names "
            "loads; choose with profiles.columns: {meter: <header>}"
        )
    return found[0] if found else None


def _names_loads(column: Column, names: Names) -> bool:
    """Numbers may be hours, zones or readings, so they need a header that says what they are."""
    sample, words = column.sample(), words_of(column.header)
    if not all(map(looks_numeric, sample)):
        cells = [cell for cell in set(column.cells) if not looks_numeric(cell)]
        is_hours = time_word(words) and not _METER_WORD.search(words)  # as in H1
        return not is_hours and any(names.find("load", str(cell)) for cell in cells)
    is_reading = role_of(column.header) and not re.search(r"\b(id|name|number|no)\b", words)
    if is_reading or POWER.search(words) or _READING_WORD.search(words):
        return False
    cells = [*set(column.cells)] if _METER_WORD.search(words) else []
    return 1 < len(cells) <= len(column.cells) / 2 and any(load_named(one, names) for one in cells)


def reading_column(columns: list[Column], keys: ProfileTable) -> str:
    """The header of the readings, in a table with a group of rows for each meter."""
    taken = {spelling(header) for header in (*keys.columns.values(), *keys.select)}
    free = [one for one in columns if spelling(one.header) not in taken]
    free = [one for one in free if any(map(looks_numeric, one.sample()))]
    found = [one.header for one in free if role_of(one.header) == "load"] or [
        one.header
        for one in free
        if not role_of(one.header)
        and not REACTIVE.search(words := words_of(one.header))
        and (POWER.search(words) or _READING_WORD.search(words))
    ]
    if not free:
        raise InputError(f"{keys.file} has a group of rows for each meter, but no readings")
    if len(found) != 1:
        raise InputError(
            f"{keys.file} has a group of rows for each meter. Which of its columns "
            f"{listed((repr(one.header) for one in free), 30)} holds what a load draws? Name it "
            "with profiles.columns: {load: <header>}"
        )
    return found[0]


def meter_groups(
    meters: Column, aliases: dict[str, str], names: Names | None
) -> tuple[dict[str, list[int]], list[str]]:
    """The places of each load's rows, and the meters that are no load's.

    `aliases` gives the load of each meter that has another name. Without `names`, any will do.
    """
    cells = dict.fromkeys(meters.cells)
    aliases = {spelling(meter): load for meter, load in aliases.items()}
    if absent := aliases.keys() - set(map(spelling, cells)):
        raise InputError(f"{meters.file}: column '{meters.header}' has no meter '{min(absent)}'")
    loads = {
        cell: aliases.get(spelling(cell)) or (load_named(cell, names) if names else str(cell))
        for cell in cells
    }
    groups = defaultdict(list)
    for place, cell in enumerate(meters.cells):
        groups[loads[cell] or ""].append(place)
    groups.pop("", None)
    others = [str(cell) or "(empty)" for cell, load in loads.items() if not load]
    if not groups:
        raise InputError(
            f"{meters.file}: no meter in column '{meters.header}' ({listed(others)}) has the name "
            f"of a load. Match them as in profiles.columns: {{load:<name>: {others[0]}}}"
        )
    return groups, others
