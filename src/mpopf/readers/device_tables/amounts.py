"""The unit of each column of numbers in a table of devices."""

import re

from mpopf.case.errors import InputError
from mpopf.case.keys.tables import DeviceTable
from mpopf.readers.device_tables.units import BASES, MOMENTS, Amounts, unit_in, unit_of
from mpopf.readers.notes import Notes
from mpopf.readers.tables.choice import spelling
from mpopf.readers.tables.grid import Column

_UNITS = re.compile(r"(^|[\W_])(units?|uom|einheit|unité|unidad|enhet)($|[\W_])|units?$", re.I)


def amounts_of(
    found: dict[str, Column], columns: list[Column], table: DeviceTable, key: str, notes: Notes
) -> dict[str, Amounts]:
    """A unit comes from the study, else from a column of units, else from the header."""
    amounts = {name: column for name, column in found.items() if name in BASES}
    by_header = {spelling(column.header): column for column in columns}
    stated = {name: by_header.get(spelling(text), text) for name, text in table.units.items()}
    stated |= {name: text for name, text in table.units.items() if unit_of(text)}
    if idle := stated.keys() - amounts.keys():
        raise InputError(f"{key}.units: {table.file} has no column of numbers for `{min(idle)}`")
    used = {id(one) for one in (*found.values(), *stated.values())}
    unstated = {name: one for name, one in amounts.items() if name not in {*stated, *MOMENTS}}
    for place, column in enumerate(columns):
        if id(column) not in used and (name := _owner(column, columns[:place], unstated, key)):
            stated[name] = column
            del unstated[name]
    for name, column in unstated.items():
        if BASES[name].startswith("k") and not unit_in(column.header):
            remark = f"These columns of {column.file.name} have no unit; if a guess is wrong, set"
            notes.add(f"{remark} {key}.units", f"'{column.header}' is taken as {BASES[name]}")
    return {name: _amounts(name, one, stated.get(name), key) for name, one in amounts.items()}


def _amounts(name: str, column: Column, stated: Column | str | None, key: str) -> Amounts:
    base = BASES[name]
    if isinstance(stated, Column):
        return Amounts(column, base, units=stated)
    text = stated or unit_in(column.header)
    if (unit := unit_of(text)) and unit[0] == base:
        return Amounts(column, base, unit[1])
    if stated or (text and name not in MOMENTS):  # after a time, it may be a zone
        raise InputError(
            f"{column.file}, column '{column.header}': the unit '{text}' cannot be turned into "
            f"{base}; state another with {key}.units: {{{name}: <unit>}}"
        )
    return Amounts(column, base)


def _owner(units: Column, before: list[Column], amounts: dict[str, Column], key: str) -> str | None:
    """The key whose units this column holds, if it holds any. Such a column is never dropped."""
    cells = [cell for cell in dict.fromkeys(units.cells) if cell != ""]
    known = [unit for cell in cells if (unit := unit_of(cell))]
    sizes = {unit for unit in known if unit[0].startswith("k")}
    is_called_so = bool(_UNITS.search(units.header))
    # A column of phases or classes may have a W, and 'Unit' may number the flats of a house.
    if not cells or not (is_called_so or (sizes and len(known) == len(cells))):
        return None
    fitting = {name: one for name, one in amounts.items() if BASES[name] in dict(sizes or known)}
    bare = {name: one for name, one in (fitting or amounts).items() if not unit_in(one.header)}
    if not fitting:
        bare = {name: one for name, one in bare.items() if BASES[name].startswith("k")}
    beside = [name for name, one in bare.items() if before and one is before[-1]]
    if fitting and len(owners := beside or [*bare]) == 1:
        return owners[0]
    agree = all({unit_of(unit_in(one.header))} == set(known) for one in fitting.values())
    if not bare and (agree or not fitting):
        return None
    name = next(iter(bare or fitting))
    raise InputError(
        f"{units.file}: column '{units.header}' holds units such as '{cells[0]}', but it is not "
        f"clear that they are those of '{amounts[name].header}'. Say so with {key}: {{file: …, "
        f"units: {{{name}: {units.header}}}}}, or state the unit there, or name it in `ignore`"
    )
