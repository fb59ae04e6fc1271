"""Which columns of a profile table hold values."""

import difflib
from collections.abc import Collection

from mpopf.case.errors import InputError, nearest
from mpopf.case.keys.tables import ProfileTable
from mpopf.readers.profiles.column_keys import DEVICE, KEYS, Names, kind_of
from mpopf.readers.profiles.layout import Layout
from mpopf.readers.profiles.meters import meter_columns
from mpopf.readers.profiles.units import BRACKETED
from mpopf.readers.profiles.words import has_word, name_of, role_of, words_of
from mpopf.readers.tables.choice import column_named, spelling
from mpopf.readers.tables.grid import Column
from mpopf.readers.tables.numbers import looks_numeric


def value_columns(
    layout: Layout, table: ProfileTable, names: Names | None, taken: Collection[str], priced: bool
) -> dict[str, Column]:
    """By key. Keys that are `taken` are not guessed; if it is to be `priced`, a hint is enough."""
    for name in (*table.columns, *table.units, *table.scale):
        if name not in KEYS and not DEVICE.fullmatch(name):
            raise InputError(f"profiles: unknown column key '{name}'{nearest(name, KEYS)}")
    named = {key: column_named(name, layout.columns) for key, name in table.columns.items()}
    found = {_with_device(key, one, names): [one] for key, one in named.items() if key != "time"}
    closed = {*found, *taken}
    used = {spelling(name) for name in (*table.columns.values(), *table.select)}
    free = [column for column in layout.columns if spelling(column.header) not in used]
    meters = meter_columns(free, names) if names else {}
    has_meters = any(kind_of(key) == "load" for key in meters.values())
    for column in free:
        key = role_of(column.header)
        if own := meters.get(id(column)):
            if own not in closed:
                found.setdefault(own, []).append(column)
            continue
        if has_meters and key == "load" and name_of(column.header) != "load":
            continue  # the meters' total, or a meter that is not on this feeder
        if key and _fits(key, column) and (key := _with_device(key, column, names)) not in closed:
            found.setdefault(key, []).append(column)
    if priced and "price" not in {*found, *closed}:  # as in SETTLEMENTPOINTPRICE
        glued = [one for one in free if "price" in one.header.lower() and not role_of(one.header)]
        if glued := [one for one in glued if _fits("price", one)]:
            found["price"] = glued
    free = [column for column in free if id(column) not in meters]
    _refuse_misspelt(free, {*found, *closed, *["load"] * has_meters})
    if not found:
        raise InputError(
            f"{layout.grid.file}, row {layout.grid.numbers[layout.header]}: no header names a "
            "price, load or pv column, or one of the feeder's loads; name them with "
            "profiles.columns"
        )
    return {key: _only(key, columns) for key, columns in found.items()}


def _fits(key: str, column: Column) -> bool:
    """A word in a header is not enough: 'Price area' holds no price."""
    if words_of(column.header) == key.replace("_", " ") or ":" in key:
        return True
    sample = column.sample() or [cell for cell in column.cells if cell != ""][:30]
    return any(map(looks_numeric, sample))


def _with_device(key: str, column: Column, names: Names | None) -> str:
    if not (found := DEVICE.fullmatch(key)):
        return key
    kind, bare = found[1].lower(), BRACKETED.sub("", found[2])
    try:
        return names.key(kind, found[2], bare) if names else f"{kind}:{bare}"
    except InputError as error:
        raise InputError(f"{column.file}, column '{column.header}': {error}") from None


def _only(key: str, columns: list[Column]) -> Column:
    """Of several prices, the one that is called so, and not those that only have its unit."""
    exact = [column for column in columns if name_of(column.header) == key]
    worded = [column for column in columns if has_word(column.header, key)]
    best = columns if key in ("load", "pv") else exact or worded or columns
    if len(best) > 1:
        headers = ", ".join(f"'{column.header}'" for column in best)
        own = f", or write `{key}:<name>` for single ones" if key in ("load", "pv") else ""
        raise InputError(
            f"{best[0].file}: each of the columns {headers} could be `{key}`; "
            f"choose with profiles.columns{own}"
        )
    return best[0]


def _refuse_misspelt(columns: list[Column], known: Collection[str]) -> None:
    missing = [key for key in ("price", "load") if key not in known]
    for column in columns:
        close = difflib.get_close_matches(name_of(column.header), missing, 1, 0.75)
        if close and not role_of(column.header) and any(map(looks_numeric, column.sample())):
            raise InputError(
                f"{column.file}, column '{column.header}': did you mean '{close[0]}'? Rename it"
            )
