"""The columns of one table on the study's periods: as prices per kWh, as kW or as factors."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.profiles import Series
from mpopf.case.table import Array
from mpopf.readers.notes import listed
from mpopf.readers.profiles.clock import DAY, HOUR, UNDATED
from mpopf.readers.profiles.column_keys import LIMITS, SOURCE_KEYS, is_price, kind_of
from mpopf.readers.profiles.faults import cell_faults
from mpopf.readers.profiles.profile_table import Table
from mpopf.readers.profiles.resample import even_edges, resample
from mpopf.readers.profiles.units import Meaning, UnknownUnit, meaning_of
from mpopf.readers.profiles.window import Window, repeats_daily
from mpopf.readers.profiles.words import words_of
from mpopf.readers.tables.grid import Column
from mpopf.readers.tables.numbers import decimal_mark, numbers, numbers_or_nan
from mpopf.readers.tables.row_faults import refuse_rows

_TOLD_FACTOR = re.compile(r"(?i)%|percent|(^|[(\[])(factor|p\.?u\.?|per unit)($|[)\]])")
PLAUSIBLE = 3.0  # the largest typical price per kWh, or factor, that needs no unit
STANDBY = 0.05  # of its peak: a PV plant that seems to draw more has the wrong sign


@dataclass(frozen=True)
class Curve:
    values: Array  # in each period, in `series.used_unit`
    series: Series
    notes: tuple[str, ...]


def rows_used(table: Table, window: Window) -> slice:
    """Those of the table's timeline that the horizon needs."""
    if repeats_daily(table):
        return slice(None)
    (start, shifts), edges = window.place_in(table), even_edges(window.periods, window.step_hours)
    first, last = (edges[:-1] + shifts).min(), (edges[1:] + shifts).max()
    return table.time.within(start + first * HOUR, start + last * HOUR)


def curves_of(table: Table, window: Window) -> dict[str, Curve]:
    time, (start, shifts), used = table.time, window.place_in(table), rows_used(table, window)
    new_edges, end = even_edges(window.periods, window.step_hours), time.ends[used][-1]
    if not repeats_daily(table):  # the last change point holds for ever
        end = min(end, start + ((new_edges[1:] + shifts).max() + 1) * HOUR)
    edges, places = np.r_[time.starts[used], end] - start, time.rows[used]
    refuse_rows(table.file, cell_faults(table, places))
    decimal = table.keys.decimal or decimal_mark(
        (column.take(places) for column in table.values.values()),
        table.layout.grid.delimiter,
        table.values.values(),
    )
    shown = _first_time(table, start)
    steps = np.unique((time.ends - time.starts)[used].round(3)) / HOUR
    curves = {}
    for key, column in table.values.items():
        read, values, meaning, notes = _converted(table, key, used, decimal)
        values = resample(values, edges / HOUR, new_edges, shifts)
        series = Series(
            key,
            str(table.file),
            column.header,
            meaning.name,
            shown,
            None if time.change_points else float(steps[0]),
            float(read.min()),
            float(read.max()),
            meaning.base,
            float(values.min()),
            float(values.max()),
        )
        curves[key] = Curve(values, series, notes)
    if len(steps) > 1 and not time.change_points:
        each = " and ".join(f"{step:g} h" for step in steps)
        note = (
            f"{table.file.name}: The step changes, between {each}; each row lasts until the next."
        )
        key, curve = next(iter(curves.items()))
        curves[key] = Curve(curve.values, curve.series, (note, *curve.notes))
    return curves


def _first_time(table: Table, start: float) -> str | None:
    """As the table's own clock shows it."""
    if table.time.column is None:
        return None
    moment = table.time.clock.moment(start)
    if table.time.dated:
        return moment.isoformat()
    return moment.strftime("%H:%M" if start < UNDATED + DAY else "--%m-%dT%H:%M")


def _converted(
    table: Table, key: str, used: slice, decimal: str
) -> tuple[Array, Array, Meaning, tuple[str, ...]]:
    """The rows that are used, as they stand and in the base of their unit, and notes on them."""
    time, column = table.time, table.values[key].take(table.time.rows[used])
    read, notes = numbers(column, decimal), []
    subject = f"Column '{column.header}' of {table.file.name}"
    is_shape = table.is_shape(key)
    sizes, meaning = _sizes(table, key, used, is_shape)
    values = read * sizes

    @cache
    def whole() -> Array:
        """Of every row that can be read, since a cheap day or a night says little of the rest."""
        found = numbers_or_nan(table.values[key].take(time.rows), decimal)
        found *= _sizes(table, key, slice(None), lenient=True)[0]
        return found[np.isfinite(found)]

    if meaning.base == "per kWh":
        _check_price(column, key, meaning, values, whole() if meaning.guessed else values, table)
    if key == "carbon" and meaning.guessed and np.median(abs(values)) > PLAUSIBLE:
        problem = f"the unit of {values.max():g} is ambiguous: kg or g per kWh; {_advice(key)}"
        raise column.error(int(values.argmax()), problem)
    if kind_of(key) in LIMITS and values.min() < 0:
        raise column.error(int(values.argmin()), "a limit cannot be negative; write its size")
    if kind_of(key) == "pv" and values.min() < 0:
        if values.min() < -STANDBY * whole().max():
            raise column.error(
                int(values.argmin()), "PV output cannot be negative, beyond its standby"
            )
        notes.append(f"{subject} is slightly negative in {(values < 0).sum()} rows, taken as 0.")
        values = np.maximum(values, 0)
    if is_shape:
        if not (peak := abs(whole()).max()):
            raise column.error(0, "profiles.scale needs a peak, but the column is zero throughout")
        unit = "" if meaning.base == "factor" else " kW"
        note = f"{subject} is a shape: its peak of {peak:g}{unit} is the feeder's own power."
        each = (
            f"Each meter of {table.file.name} is a shape, with its peak at its device's own power."
        )
        notes.append(each if table.units[key].needed else note)
        name = "no unit" if meaning.guessed else meaning.name
        return read, values / peak, Meaning(name, 1 / peak, "factor"), tuple(notes)
    if table.units[key].needed and meaning.base == "factor" and not _is_told(table, key):
        raise _ask_unit(table, key)
    if meaning.guessed and meaning.base == "factor":
        _check_factor(column, key, values, values if ":" in key else whole())
    if meaning.name.endswith("Wh") and meaning.base == "kW" and _only_rises(read):
        notes.append(
            f"{subject} only rises, as a meter's register does, but is taken as the energy of "
            "each row's own interval."
        )
    is_plain = not is_price(key) and words_of(column.header) == words_of(key)
    if meaning.guessed and meaning.base != "factor" and not is_plain:
        notes.append(f"{subject} is taken as {meaning.name}; if it is not, {_advice(key)}.")
    return read, values, meaning, tuple(notes)


def _only_rises(energy: Array) -> bool:
    rises = np.diff(energy)
    return len(rises) > 2 and rises.min() >= 0 and 0 < 20 * rises.mean() < energy[0]


def _is_told(table: Table, key: str) -> bool:
    """Whether its user said that the column is a factor."""
    unit = table.units[key]
    cells = [str(cell) for one in unit.columns for cell in one.sample()]
    told = any(_TOLD_FACTOR.search(text) for text in (unit.text, *cells))
    return unit.stated or told or str(table.values[key].cells[table.time.rows[0]]).endswith("%")


def _ask_unit(table: Table, key: str) -> InputError:
    kind, _, name = key.partition(":")
    return InputError(
        f"{table.file}, column '{table.values[key].header}' has no unit for the {kind} '{name}'. "
        f"State that of all such columns, as in profiles.units: {{{kind}: kW}}, or kWh, or factor. "
        f"A header '{key} (kW)' states it for one"
    )


def factor_note(table: Table, curves: Mapping[str, Curve]) -> list[str]:
    """Readings that are taken for factors give a plausible wrong answer, so each is named."""
    keys = [key for key in table.values if curves[key].series.used_unit == "factor"]
    keys = [key for key in keys if not (table.is_shape(key) or _is_told(table, key))]
    if not keys:
        return []
    headers = listed(f"'{table.values[key].header}'" for key in keys)
    subject = f"Column {headers} of {table.file.name} is"
    if len(keys) > 1:
        subject = f"Each of the columns {headers} of {table.file.name} is"
    return [f"{subject} taken as a factor on the feeder's power; if it is not, {_advice(keys[0])}."]


def _sizes(table: Table, key: str, used: slice, lenient: bool) -> tuple[Array, Meaning]:
    """What turns each row into the unit's base. If `lenient`, an unknown unit counts as 1."""
    unit, places = table.units[key], table.time.rows[used]
    column = table.values[key].take(places)
    cells = [" ".join(str(one.cells[place]) for one in unit.columns).strip() for place in places]
    meanings = {}
    for cell in dict.fromkeys(cells):
        text = f"{unit.text} ({cell})" if cell else unit.text
        try:
            meanings[cell] = meaning_of(key, text, unit.stated)
            if cell and meanings[cell].guessed and not is_price(key):
                raise UnknownUnit("is no power, energy or factor")
        except UnknownUnit as error:
            if not lenient:
                problem = f"the unit '{text.strip()}' {error}; {_advice(key)}"
                raise column.error(cells.index(cell), problem) from None
            meanings[cell] = Meaning(text, 1.0, "factor", guessed=True)
    if "" in meanings and len(meanings) == 2 and meanings[""].guessed:  # stated in some rows only
        meanings[""] = next(one for cell, one in meanings.items() if cell)
    first, each = meanings[cells[0]], [meanings[cell] for cell in cells]
    for place, one in enumerate(each):
        if not lenient and (one.base == "factor", one.guessed) != (
            first.base == "factor",
            first.guessed,
        ):
            raise column.error(place, f"the unit changes from {first.name}; {_advice(key)}")
    hours = (table.time.ends - table.time.starts)[used] / HOUR
    sizes = np.array([one.size for one in each]) / np.where(
        [one.base == "kWh" for one in each], hours, 1
    )
    if first.name == "%":  # a cell that has its own sign is a share already
        sizes = np.where([str(cell).endswith("%") for cell in column.cells], 1, sizes)
    power = "kvar" if key.startswith("load_q") else "kW"
    base = power if first.base in ("kW", "kWh") else first.base
    return sizes, Meaning(first.name, first.size, base, first.guessed)


def _advice(key: str) -> str:
    example = "EUR/MWh" if is_price(key) else "g/kWh" if key == "carbon" else "kW"
    example = example if key not in SOURCE_KEYS else "deg" if "angle" in key else "pu"
    return f"state its unit in the header, or as in profiles.units: {{{key}: {example}}}"


def _check_price(
    column: Column, key: str, meaning: Meaning, values: Array, whole: Array, table: Table
) -> None:
    # GBp means pence, and is GBP or gbp once a program has changed its case.
    maybe_pence = meaning.name.casefold() == "gbp/kwh" and not table.units[key].stated
    typical = max(np.median(abs(values)), np.median(abs(whole)))
    if (meaning.guessed or maybe_pence) and typical > PLAUSIBLE:
        place = int(abs(values).argmax())
        raise column.error(
            place,
            f"the unit of {values[place] / meaning.size:g} is ambiguous: per kWh, per MWh or "
            f"cents; {_advice(key)}",
        )


def _check_factor(column: Column, key: str, values: Array, whole: Array) -> None:
    if max(values.max(), np.quantile(whole, 0.9)) > PLAUSIBLE * (1 if key.startswith("pv") else 2):
        place = int(values.argmax())
        raise column.error(
            place,
            f"the unit of {values[place]:g} is ambiguous: a factor, percent or kW; {_advice(key)}, "
            f"or use it as a shape with profiles.scale: {{{key}: peak}}",
        )
