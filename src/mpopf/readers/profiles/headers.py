"""Which column of a profile table holds what."""

import difflib
import re
from dataclasses import dataclass

from mpopf.case.errors import InputError, nearest
from mpopf.case.feeder import Feeder
from mpopf.case.study import ProfileTable
from mpopf.readers.profiles.units import REACTIVE
from mpopf.readers.tables.dates import moment
from mpopf.readers.tables.grid import Column, Grid
from mpopf.readers.tables.numbers import looks_numeric

KEYS = ("time", "price", "export_price", "load", "load_q", "pv")
_WORDS = {
    "price": "prices?|lmp|lbmp|\\w*preis|prix|precio|prezzo|prijs|tariff|rrp",
    "load": "loads?|demand",
    "pv": "pv|solar",
    "time": "time|timestamp|date|datetime|day|hours?|he|period|interval|step|t|mtu|start|end|from|"
    "zeit\\w*|uhrzeit|datum|von|bis|stunde|fecha|hora|heure|minutes?|utc",
}
_EXPORT = re.compile(r"\b(export|sell\w*|feed ?in)\b")
_DEVICE = re.compile(r"(load_q|load|pv)\s*:\s*(.*)", re.IGNORECASE | re.DOTALL)
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
_HEADER_ROWS = 100


@dataclass(frozen=True)
class Roles:
    time: list[Column]  # one, a date and a time, or none
    values: dict[str, Column]
    units: dict[str, str]  # the text in which each column's unit may stand
    unused: list[str]


def words_of(header: str) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", header)
    return re.sub(r"[\W_]+", " ", spaced.casefold()).strip()


def role_of(header: str) -> str | None:
    words = words_of(header)
    if found := _DEVICE.fullmatch(header):
        kind, unit = found[1].lower(), "".join(_UNIT.findall(header)).casefold()
        return f"{'load_q' if kind == 'load' and REACTIVE.search(unit) else kind}:{found[2]}"
    if words_of(_UNIT.sub("", header)) == "load q":
        return "load_q"
    role = next((key for key, known in _WORDS.items() if re.search(rf"\b({known})\b", words)), None)
    if role is None and re.search(r"(/|per )\s*[km]wh", header.casefold()):
        role = "price"
    if role in ("load", "pv") and re.search(r"\b[km]?var\b|\breactive\b", words):
        return None
    return "export_price" if role == "price" and _EXPORT.search(words) else role


def _role_in(table: ProfileTable, header: object) -> str | None:
    """What the study says a header holds; else what its words suggest, if that is still free."""
    named = {" ".join(text.casefold().split()): key for key, text in table.columns.items()}
    if not isinstance(header, str) or looks_numeric(header):
        return named.get(str(header))
    guess = role_of(header)
    return named.get(" ".join(header.casefold().split()), None if guess in table.columns else guess)


def find_roles(grid: Grid, table: ProfileTable, feeder: Feeder) -> Roles:
    for name in (*table.columns, *table.units):
        if name not in KEYS and not _DEVICE.fullmatch(name):
            raise InputError(f"profiles: unknown column key '{name}'{nearest(name, KEYS)}")
    columns, unit_row = _columns(grid, table)
    found = _candidates(columns, table, feeder)
    time = _time_columns([columns[place] for place in found.pop("time", [])])
    chosen = {key: _only(key, places, columns) for key, places in found.items()}
    values = {key: columns[place] for key, place in chosen.items()}
    units = {
        key: _unit_text(key, columns[place].header, unit_row.get(place, ""), table)
        for key, place in chosen.items()
    }
    used = [id(column) for column in (*time, *values.values())]
    unused = [
        column
        for column in columns
        if id(column) not in used and any(cell != "" for cell in column.cells)
    ]
    _refuse_misspelt(unused, values)
    return Roles(time, values, units, [column.header for column in unused])


def _columns(grid: Grid, table: ProfileTable) -> tuple[list[Column], dict[int, object]]:
    """And the cells of a row of units below the header, if there is one."""
    roles = [[_role_in(table, cell) for cell in row] for row in grid.rows[:_HEADER_ROWS]]
    header = _header_row(grid, roles)
    below = grid.rows[header + 1] if header + 2 < len(grid.rows) else [0]
    has_units = all(isinstance(cell, str) and not re.search(r"\d", cell) for cell in below)
    columns = grid.columns(header, header + 1 + has_units)
    if not columns[0].cells:
        raise InputError(f"{grid.file} has no rows below its header")
    return columns, dict(enumerate(below)) if has_units else {}


def _candidates(columns: list[Column], table: ProfileTable, feeder: Feeder) -> dict[str, list[int]]:
    """The places of the columns that could be each key."""
    roles = [_role_in(table, column.header) for column in columns]
    found: dict[str, list[int]] = {}
    for place, (key, column) in enumerate(zip(roles, columns, strict=True)):
        if not (key or column.header) and moment(column.cells[0], "dmy"):
            key = "time"
        if key and (key in table.columns or _fits(key, column)):
            found.setdefault(_with_device(key, column, feeder), []).append(place)
    for key, wanted in table.columns.items():
        if key not in roles:
            hint = nearest(wanted, [column.header for column in columns])
            raise InputError(f"{columns[0].file} has no column '{wanted}'{hint}")
    return found


def _unit_text(key: str, header: str, below: object, table: ProfileTable) -> str:
    for name, text in table.units.items():
        if name.casefold() == key.casefold():
            return text
    stated = (_UNIT.findall(header) or [""])[0] if ":" in key else header
    return f"{stated} {below}"


def _header_row(grid: Grid, roles: list[list[str | None]]) -> int:
    """Titles come above it, so of the rows that name most it is the one that numbers follow."""

    def merit(place: int) -> tuple[int, bool, int]:
        later = grid.rows[place + 1 : place + 2]
        followed = any(looks_numeric(cell) for row in later for cell in row)
        is_data = any(looks_numeric(cell) for cell in grid.rows[place])
        return len(set(roles[place]) - {None}) - is_data, followed, -place

    best = max(range(len(roles)), key=merit)
    if not set(roles[best]) - {None, "time"}:
        raise InputError(
            f"{grid.file}, row {grid.numbers[best]}: no header names a price, load or pv column; "
            "name them with profiles.columns"
        )
    return best


def _fits(key: str, column: Column) -> bool:
    """A word in a header is not enough: 'Price area' holds no price, nor 'Real-Time' a time."""
    sample = column.cells[:50]
    if words_of(column.header) == key.replace("_", " ") or ":" in key:
        return True
    if key == "time" and any(moment(cell, "dmy") or moment(cell, "mdy") for cell in sample):
        return True
    return any(map(looks_numeric, sample))


def _with_device(key: str, column: Column, feeder: Feeder) -> str:
    if not (found := _DEVICE.fullmatch(key)):
        return key
    kind = found[1].lower()
    names = list(dict.fromkeys((feeder.pv if kind == "pv" else feeder.loads).name))
    for name in (found[2], _UNIT.sub("", found[2])):
        if fits := [own for own in names if own == name] or [
            own for own in names if own.casefold() == name.casefold()
        ]:
            return f"{kind}:{fits[0]}"
    raise InputError(
        f"{column.file}, column '{column.header}': the feeder has no {kind} '{found[2]}'"
        + nearest(found[2], names)
    )


def _only(key: str, places: list[int], columns: list[Column]) -> int:
    exact = [place for place in places if words_of(_UNIT.sub("", columns[place].header)) == key]
    if len(places) > 1 and (len(exact) != 1 or key in ("load", "pv")):
        headers = ", ".join(f"'{columns[place].header}'" for place in places)
        own = f", or write `{key}:<name>` for single ones" if key in ("load", "pv") else ""
        raise InputError(
            f"{columns[0].file}: each of the columns {headers} could be `{key}`; "
            f"choose with profiles.columns{own}"
        )
    return (exact or places)[0]


def _time_columns(columns: list[Column]) -> list[Column]:
    """A date with a time of day or an hour; else the fullest, a period's start before its end."""
    days: list[Column] = []
    stamps: list[Column] = []
    clocks, counts = [], []
    for column in sorted(
        columns, key=lambda one: bool(re.search(r"\b(end\w*|to|bis)\b", words_of(one.header)))
    ):
        moments = [moment(cell, "dmy") or moment(cell, "mdy") for cell in column.cells[:50]]
        found = [one for one in moments if one]
        if not found:
            counts.append(column)
        elif found[0].year == 1900:
            clocks.append(column)
        else:
            (stamps if any(one.hour or one.minute for one in found) else days).append(column)
    hours = [
        column
        for column in counts
        if re.search(r"\b(hours?|he|stunde|hora|heure)\b", words_of(column.header))
    ]
    if days and not stamps and (clocks or hours):
        return [days[0], (clocks or hours)[0]]
    return (stamps or clocks or days or hours or counts)[:1]


def _refuse_misspelt(unused: list[Column], values: dict[str, Column]) -> None:
    for column in unused:
        missing = [key for key in ("price", "load") if key not in values]
        if close := difflib.get_close_matches(
            words_of(_UNIT.sub("", column.header)), missing, 1, 0.75
        ):
            raise InputError(
                f"{column.file}, column '{column.header}': did you mean '{close[0]}'? Rename it"
            )
