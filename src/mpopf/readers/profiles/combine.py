"""Curves from a study's tables, on its periods and for its feeder."""

import re
from datetime import datetime

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import Feeder
from mpopf.case.study import Study
from mpopf.case.table import Array
from mpopf.readers.notes import listed
from mpopf.readers.profiles.clock import UNDATED
from mpopf.readers.profiles.column_keys import ADDED_PV, is_power, is_price
from mpopf.readers.profiles.column_values import Curve
from mpopf.readers.profiles.curves import Curves, followed_columns
from mpopf.readers.profiles.layout import LayoutReader
from mpopf.readers.profiles.named import FLAT_PRICE, builtin_shapes
from mpopf.readers.profiles.profile_table import Table
from mpopf.readers.profiles.table_set import notes_on, read_tables
from mpopf.readers.profiles.window import Window, is_utc
from mpopf.readers.profiles.words import words_of
from mpopf.readers.tables.numbers import looks_numeric

_MONEY = re.compile(
    r"cost|price|spot|market|ahead|tarif|kosten|\b(rate|value|buy|eur|euro|usd|gbp|ct|cents?|smp|mcp)\b"
)
FAR_BEYOND = 5.0  # times the feeder's own power: no feeder is planned with such a reserve


def table_curves(study: Study, feeder: Feeder, layout: LayoutReader) -> Curves:
    found = read_tables(study.tables, study.horizon, feeder, study.priced, layout)
    return curves_from(study, feeder, *found)


def curves_from(
    study: Study, feeder: Feeder, tables: list[Table], window: Window, curves: dict[str, Curve]
) -> Curves:
    own = [curves[key].values for name in feeder.sources.name if (key := f"price:{name}") in curves]
    is_unpriced = study.priced and "price" not in curves and len(own) < len(feeder.sources)
    if is_unpriced and (any(map(is_price, curves)) or any(map(_may_hold_price, tables))):
        files = dict.fromkeys(str(table.file) for table in tables)
        have = "has" if len(files) == 1 else "have"
        raise InputError(
            f"{' and '.join(files)} {have} no price column; name it with profiles.columns"
            + ", or name what is no price in profiles.ignore" * (not any(map(is_price, curves)))
        )
    sizes: dict[str, float] = {}
    values = {"price": np.mean(own, axis=0) if own else np.full(window.periods, FLAT_PRICE)}
    values |= {key: _on_feeder(key, curves, feeder, sizes) for key in curves}
    notes, wanted = notes_on(tables, window, curves), study.horizon.start
    dated, timed = window.dated, any(table.time.column for table in tables)
    if is_unpriced:
        notes.append(f"No table has a price, so energy costs {FLAT_PRICE} per kWh throughout.")
    notes += _unmetered(tables, curves, feeder)
    added = {f"load:{name}" for name in feeder.loads.name[feeder.loads.added]} | {ADDED_PV}
    brings_power = any(is_power(key) and key not in added for key in curves)
    shapes = builtin_shapes(study) if timed and not brings_power else {}
    if shapes:
        notes.append(f"Load and PV follow the daily curves of {study.feeder}, as no table has any.")
    follows_shapes = shapes or any(
        key not in values and devices.shape.astype(bool).any()
        for key, devices in (("load", feeder.loads), ("pv", feeder.pv))
    )
    in_utc = dated and all(
        is_utc(one) and not one.keys.timezone for one in tables if one.time.dated
    )
    if in_utc and (follows_shapes or wanted or not all(table.time.dated for table in tables)):
        notes.append(
            "The tables are in UTC, and so horizon.start and daily shapes are too; set "
            "profiles.timezone for local time."
        )
    return Curves(
        window.step_hours,
        values,
        # Hours that are counted from 0 begin where the feeder's own run does.
        None if window.start == UNDATED and not _has_clock_times(tables) else window,
        None if isinstance(wanted, datetime) else wanted,
        tuple(notes),
        sizes,
        shapes,
        tuple(curve.series for curve in curves.values()),
        _far_beyond(values, curves, feeder),
        has_dated_table=any(table.time.dated for table in tables),
    )


def _may_hold_price(table: Table) -> bool:
    """To run at a flat price beside one that was not recognised would look right."""
    words = (words_of(one.header) for one in table.unused if any(map(looks_numeric, one.sample())))
    return any(map(_MONEY.search, words)) or any(
        re.search("[$€£¢]", one.header) for one in table.unused
    )


def _unmetered(tables: list[Table], curves: dict[str, Curve], feeder: Feeder) -> list[str]:
    if not any(unit.needed for table in tables for unit in table.units.values()):
        return []
    followed, loads = followed_columns(feeder, "load_p", curves, ()), feeder.loads
    names = loads.name[np.array([key is None for key in followed], bool) & (loads.p_kw > 0)]
    note = (
        f"These loads have no readings, and keep their own power: {listed(dict.fromkeys(names))}."
    )
    return [note] if len(names) and any(followed) else []


def _has_clock_times(tables: list[Table]) -> bool:
    return any(":" in str(one.time.column.cells[0]) for one in tables if one.time.column)


def _on_feeder(
    key: str, curves: dict[str, Curve], feeder: Feeder, sizes: dict[str, float]
) -> Array:
    """Adds to `sizes` if the column gives its power to a device that was saved with none."""
    values, series = curves[key].values, curves[key].series
    if series.used_unit not in ("kW", "kvar") or not is_power(key):
        return values
    kind, _, name = key.partition(":")
    devices = feeder.pv if kind == "pv" else feeder.loads
    follows = _followers(key, curves, feeder)
    if kind != "pv" and (follows & ~devices.added).any():
        follows = follows & ~devices.added  # what was metered did not include them
    nominal = (devices.q_kvar if kind == "load_q" else devices.p_kw)[follows].sum()
    if not nominal and follows.sum() == 1 and name in devices.name:
        nominal = sizes[key] = float(abs(values).max()) or 1.0
    if not nominal:
        raise InputError(
            f"{series.file}, column '{series.column}': the feeder has nothing of this kind with a "
            "power to scale"
        )
    return values / nominal


def _followers(key: str, curves: dict[str, Curve], feeder: Feeder) -> Array:
    """A column's power is that of all the devices which follow it."""
    kind, _, name = key.partition(":")
    if name and key != ADDED_PV:
        return (feeder.pv if kind == "pv" else feeder.loads).name == name
    followed = followed_columns(feeder, "load_p" if kind == "load" else kind, curves, ())
    return np.array([one == key for one in followed], bool)


def _far_beyond(values: dict[str, Array], curves: dict[str, Curve], feeder: Feeder) -> str:
    """A country's load on one feeder, say, or MW taken for kW."""
    for key, curve in curves.items():
        kind, _, name = key.partition(":")
        if kind not in ("load", "pv"):
            continue
        devices, times = feeder.pv if kind == "pv" else feeder.loads, values[key].max()
        if name and devices.p_kw.sum():
            times *= devices.p_kw[_followers(key, curves, feeder)].sum() / devices.p_kw.sum()
        if times > FAR_BEYOND:
            return (
                f"The {'PV' if kind == 'pv' else 'load'} of column '{curve.series.column}' is "
                f"about {float(f'{times:.1g}'):,.0f} times the feeder's own. Check its unit, or "
                f"use it as a shape with profiles.scale: {{{key}: peak}}."
            )
    return ""
