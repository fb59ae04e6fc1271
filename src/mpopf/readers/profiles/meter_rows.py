"""A table with a group of rows for each meter, as one table for each load."""

from collections.abc import Collection
from dataclasses import replace

from mpopf.case.errors import InputError
from mpopf.case.keys.tables import ProfileTable
from mpopf.readers.notes import listed
from mpopf.readers.profiles.column_keys import DEVICE, Names, is_power
from mpopf.readers.profiles.headers import value_columns
from mpopf.readers.profiles.layout import Layout
from mpopf.readers.profiles.meters import meter_groups, reading_column
from mpopf.readers.profiles.profile_table import Table, Timelines, split_columns, timed
from mpopf.readers.profiles.time_columns import time_columns
from mpopf.readers.profiles.unit_places import units_of
from mpopf.readers.profiles.units import Unit
from mpopf.readers.tables.choice import spelling
from mpopf.readers.tables.grid import Column


def meter_tables(
    layout: Layout,
    meters: Column,
    keys: ProfileTable,
    names: Names | None,
    taken: Collection[str],
    timelines: Timelines,
) -> list[Table]:
    """Each meter keeps its own times. What is not a meter's, such as a price, goes with the one
    that has the most rows."""
    layout = replace(layout, columns=[one for one in layout.columns if one is not meters])
    aliases, named = _aliases(keys, names)
    groups, strangers = meter_groups(meters, aliases, names)
    if not named.keys() & {"load", "pv"}:
        named["load"] = reading_column(layout.columns, keys)
    plain = keys.model_copy(update={"columns": named})
    values = value_columns(layout, plain, names, taken, priced=True)
    units = units_of(layout, plain, values)
    longest = max(groups.values(), key=len)
    others = split_columns(layout, values, units)
    cut = [one.take(longest) for one in others]
    whole = {id(part): one for part, one in zip(cut, others, strict=True)}
    parts = {kind: whole[id(one)] for kind, one in time_columns(cut, plain).items()}
    rows = [place for places in groups.values() for place in places]
    own = {key for key in values if _is_a_meters(key, values[key], [*parts.values()], rows, plain)}
    stated = {
        key.casefold(): Unit(text, stated=True, needed=":" in key)
        for key, text in keys.units.items()
    }
    tables = []
    for load, places in groups.items():
        mine = {id(one): one.take(places) for one in layout.columns}
        renamed = {key: key for key in values if key not in own and places is longest}
        renamed |= {key: _key_of(key, load, values[key], names) for key in values if key in own}
        its_units = {
            new: stated.get(new.casefold())
            or replace(
                units[key],
                columns=tuple(mine[id(one)] for one in units[key].columns),
                needed=key in own,
            )
            for key, new in renamed.items()
        }
        table = timed(
            keys,
            replace(layout, columns=[*mine.values()]),
            {new: mine[id(values[key])] for key, new in renamed.items()},
            its_units,
            [mine[id(one)] for one in others],
            {kind: mine[id(one)] for kind, one in parts.items()},
            timelines,
        )
        tables.append(replace(table, meter=load))
    return [replace(tables[0], notes=(*tables[0].notes, *_notes(tables, strangers))), *tables[1:]]


def _aliases(keys: ProfileTable, names: Names | None) -> tuple[dict[str, str], dict[str, str]]:
    """The load that `columns` gives to each meter, and the rest of `columns`."""
    aliases, named = {}, {}
    for key, text in keys.columns.items():
        if (found := DEVICE.fullmatch(key)) and found[1].lower() == "load":
            try:
                aliases[text] = names.key("load", found[2])[5:] if names else found[2]
            except InputError as error:
                raise InputError(f"profiles.columns: {error}") from None
        elif key != "meter":
            named[key] = text
    return aliases, named


def _is_a_meters(
    key: str, column: Column, times: list[Column], rows: list[int], keys: ProfileTable
) -> bool:
    """A column that is the same for all meters at each time is the feeder's, unless it is load."""
    if key in ("load", "load_q") or (key == "pv" and "load" not in keys.columns):
        return True
    seen: dict[tuple[object, ...], set[str]] = {}
    for row in rows if times else ():
        cells = seen.setdefault(tuple(one.cells[row] for one in times), set())
        cells.add(spelling(column.cells[row]))
    # One time is that of two hours when the clocks go back.
    differing = [time for time, cells in seen.items() if len(cells - {""}) > 1]
    if len(differing) <= len(seen) // 20:
        return False
    if is_power(key) and ":" not in key:
        return True
    raise InputError(
        f"{column.file}: column '{column.header}' differs from meter to meter, but the feeder has "
        f"one `{key}`; give that in a table of its own, and name this column in profiles.ignore"
    )


def _key_of(kind: str, load: str, column: Column, names: Names | None) -> str:
    try:
        return names.key(kind, load) if names else f"{kind}:{load}"
    except InputError as error:
        raise InputError(
            f"{column.file}, column '{column.header}': {error}. Add such a plant, or name the "
            "column in profiles.ignore"
        ) from None


def _notes(tables: list[Table], strangers: list[str]) -> list[str]:
    name, notes = tables[0].file.name, []
    if strangers:
        notes.append(
            f"These meters of {name} are no load's, and are not used: {listed(strangers)}."
        )
    first = min(one.time.starts[0] for one in tables)
    last = max(one.time.ends[-1] for one in tables)
    if short := [
        one.meter for one in tables if one.time.starts[0] > first or one.time.ends[-1] < last
    ]:
        notes.append(
            f"These meters of {name} begin later or end sooner than others, which may shorten the "
            f"horizon: {listed(short)}."
        )
    return notes
