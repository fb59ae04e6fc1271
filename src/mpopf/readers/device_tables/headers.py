"""Which column of a table holds each key of a device."""

import difflib
import re
from collections.abc import Collection

from mpopf.case.errors import InputError, nearest
from mpopf.case.keys.section import Section
from mpopf.case.keys.tables import DeviceTable
from mpopf.readers.device_tables.units import MOMENTS, unit_in, unit_of
from mpopf.readers.notes import listed
from mpopf.readers.tables.choice import MOST_CHOICES, column_named, spelling
from mpopf.readers.tables.grid import Column, Grid

_HEADER_ROWS = 400
_ARRIVE = "(arrive|arrival|start|plugin|connect|connection|from)"
_DEPART = "(depart|departure|end|stop|plugout|unplug|disconnect|to)"
_TIME = "(time|datetime|timestamp|h|hour|min)?(local|utc|gmt)?"
# Each key's other names, in lower case, without spaces or signs, and with kW for any power.
_SPELLINGS = {
    "phases": "phase",
    "kw": "(max|maximum|rated|charger|charging|charge|installed|nominal|peak)?"
    "(p|power|capacity|size)?kw(max)?|(max|charging)?power",
    "kwh": "(capacity|e|energy(needed|requested|required|delivered)?|store|demand)kwh"
    "|energy|kwh(delivered|requested|needed)",
    "discharge_kw": "(max)?(discharge|v2g)(power)?(kw)?",
    "self_discharge": "selfdischarge",
    "soc_min": "socmin|minsoc",
    "soc_max": "socmax|maxsoc",
    "soc_initial": "soc(initial|init|start|0)?|(initial|start)soc",
    "charge_efficiency": "charg(e|ing)efficiency",
    "discharge_efficiency": "discharg(e|ing)efficiency",
    "power_factor": "powerfactor|pf|cos(phi|φ)",
    "arrive": _ARRIVE + _TIME,
    "depart": _DEPART + _TIME,
    "arrive_date": f"{_ARRIVE}(date|day)(local|utc|gmt)?",
    "depart_date": f"{_DEPART}(date|day)(local|utc|gmt)?",
    "date": "day|datum",
    "name": "(vehicle|ev|car)(id|name)?",
    "load": "load(id|name)",
}
_DATES = ("arrive_date", "depart_date", "date")


def _key(header: object) -> str:
    text = str(header)
    if (unit := unit_of(word := unit_in(text))) and unit[0].startswith("k"):
        text = unit[0].join(text.rsplit(word, 1))
    letters = re.sub(r"[\W_]+", "", text.casefold())
    return next((key for key, names in _SPELLINGS.items() if re.fullmatch(names, letters)), letters)


def header_row(grid: Grid, table: DeviceTable, kind: type[Section]) -> int:
    """Titles come above it, so it is the first of the rows that name the most keys."""
    named = set(map(spelling, _named_headers(table)))

    def count(place: int) -> int:
        texts = [cell for cell in grid.rows[place] if isinstance(cell, str)]
        keys = {key for key in map(_key, texts) if key in kind.model_fields}
        return len(keys) + len(named.intersection(map(spelling, texts)))

    return max(range(min(len(grid.rows), _HEADER_ROWS)), key=count)


def _named_headers(table: DeviceTable) -> list[str]:
    pairs = ((one,) if isinstance(one, str) else one for one in table.columns.values())
    return [header for pair in pairs for header in pair]


def keyed_columns(
    columns: list[Column], table: DeviceTable, kind: type[Section], loads: Collection[str], key: str
) -> dict[str, Column]:
    """By the keys of `kind`, and by `arrive_date` and `depart_date` where dates stand apart."""
    found, fields = _named(columns, table, kind, key), {*kind.model_fields}
    taken = {column.header for column in found.values()}
    fields |= {*_DATES} if "arrive" in fields else set()
    fields -= found.keys()
    guessed: dict[str, Column] = {}
    for column in (column for column in columns if column.header not in taken):
        if (own := _key_of(column)) in fields and guessed.setdefault(own, column) is not column:
            raise InputError(
                f"{column.file}: `{own}` appears twice, as column '{guessed[own].header}' and "
                f"'{column.header}'; choose with {key}.columns"
            )
    if "load" in guessed and "bus" in {*found, *guessed}:  # it may hold anything then
        names = {name.casefold() for name in loads}
        if not any(str(cell).casefold() in names for cell in guessed["load"].cells):
            del guessed["load"]
    found |= guessed
    for side in MOMENTS:  # 'Start date' alone holds the time too
        if side not in found and f"{side}_date" in found:
            found[side] = found.pop(f"{side}_date")
    if day := found.pop("date", None):
        found.setdefault("arrive_date", day)
    if "depart_date" in found and found["depart_date"] is found.get("arrive_date"):
        del found["depart_date"]  # the stop may end after midnight
    return found


def _key_of(column: Column) -> str:
    is_connection = column.header.casefold() in ("connection", "conn") and all(
        str(cell).casefold() in ("wye", "delta", "") for cell in column.cells
    )
    return "connection" if is_connection else _key(column.header)


def _named(
    columns: list[Column], table: DeviceTable, kind: type[Section], key: str
) -> dict[str, Column]:
    stated = [name for name in ("kw", "bus", "phases") if getattr(table, name)]
    for name in (*table.columns, *table.units, *stated):
        if name not in kind.model_fields:
            raise InputError(f"{key}: unknown key '{name}'{nearest(name, kind.model_fields)}")
    found = {}
    for name, headers in table.columns.items():
        if not isinstance(headers, str):
            if name not in MOMENTS:
                raise InputError(f"{key}.columns: `{name}` takes one header, not two")
            found[f"{name}_date"], headers = column_named(headers[0], columns), headers[1]
        found[name] = column_named(headers, columns)
    return found


def check_complete(
    found: Collection[str], unused: list[Column], table: DeviceTable, kind: type[Section], key: str
) -> None:
    """To pass over a misspelt `kva` or `phases` would change the device."""
    missing = [name for name in kind.model_fields if name not in found]
    telling = [name for name in missing if name not in ("name", "load", "connection")]
    for column in unused:
        if meant := _meant(column.header, telling):
            raise InputError(
                f"{column.file}: column '{column.header}' is unknown; did you mean '{meant}'? Say "
                f"so with {key}: {{file: …, columns: {{{meant}: {column.header}}}}}, or name it "
                "in `ignore`"
            )
    needed = [name for name in missing if kind.model_fields[name].is_required()]
    needed = ["bus"] * ("bus" in missing and "load" in missing) + needed
    if needed := [name for name in needed if not getattr(table, name, None)]:
        others = listed((repr(column.header) for column in unused), MOST_CHOICES)
        alike = [name for name in needed if name in DeviceTable.model_fields]
        raise InputError(
            f"{table.file} has no column for {', '.join(f'`{name}`' for name in needed)}"
            + f"; its other columns are {others}" * bool(others)
            + f". Name them as in {key}: {{file: …, columns: {{{needed[0]}: <header>}}}}"
            + "".join(f", or give all rows one `{name}` beside `file`" for name in alike)
        )


def _meant(header: str, missing: Collection[str]) -> str | None:
    words = [_key(word) for word in re.findall(r"[^\W_]+", header)]
    named = [word for word in words if word in missing]
    return next(iter(named or difflib.get_close_matches(_key(header), missing, 1, 0.8)), None)
