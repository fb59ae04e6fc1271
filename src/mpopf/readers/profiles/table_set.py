"""Open a study's profile tables, and read their columns on the periods that they share."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import Feeder
from mpopf.case.keys.tables import ProfileTable
from mpopf.case.sizes import check_size
from mpopf.case.study import Horizon
from mpopf.readers.profiles.column_keys import Names, is_power, kind_of
from mpopf.readers.profiles.column_values import Curve, curves_of, factor_note, rows_used
from mpopf.readers.profiles.faults import cell_faults
from mpopf.readers.profiles.headers import value_columns
from mpopf.readers.profiles.layout import Layout, LayoutReader, read_layout
from mpopf.readers.profiles.meter_rows import meter_tables
from mpopf.readers.profiles.meters import meter_column
from mpopf.readers.profiles.profile_table import Table, Timelines, split_columns, timed
from mpopf.readers.profiles.time_columns import time_columns
from mpopf.readers.profiles.unit_places import units_of
from mpopf.readers.profiles.window import Window, window_of
from mpopf.readers.tables.row_faults import skipped_note


def read_tables(
    keys: Sequence[ProfileTable],
    horizon: Horizon,
    feeder: Feeder | None,
    priced: bool,
    layout: LayoutReader = read_layout,
) -> tuple[list[Table], Window, dict[str, Curve]]:
    """A key that `columns` names in one table is not looked for in the others."""
    named, names = {key for one in keys for key in one.columns}, Names(feeder) if feeder else None
    tables: list[Table] = []
    for one in keys:
        tables += (own := _open(layout(one, names), one, names, horizon.hours, named, priced))
        read = {k.casefold() for table in own for key in table.values for k in (key, kind_of(key))}
        for key in one.scale:
            if key.casefold() not in read or not is_power(key.casefold()):
                raise InputError(f"profiles.scale: {one.file} has no load or pv column `{key}`")
    owners: dict[str, Table] = {}
    for table in tables:
        for key in table.values:
            if (other := owners.setdefault(key, table)) is not table:
                raise InputError(
                    f"both {other.file} and {table.file} have a column for `{key}`; "
                    "name it with profiles.columns in just one"
                )
    window = window_of(tables, horizon)
    check_size(len(feeder.buses) if feeder else 1, window.periods)
    curves = {key: one for table in tables for key, one in curves_of(table, window).items()}
    return tables, window, curves


def _open(
    layout: Layout,
    keys: ProfileTable,
    names: Names | None,
    hours: float | None,
    taken: Collection[str],
    priced: bool,
) -> list[Table]:
    """`hours` are the horizon's. `taken` and `priced` are as in `value_columns`."""
    timelines = Timelines(keys, hours)
    if meters := meter_column(layout.columns, keys, names):
        return meter_tables(layout, meters, keys, names, taken, timelines)
    values = value_columns(layout, keys, names, taken, priced)
    units = units_of(layout, keys, values)
    others = split_columns(layout, values, units)
    return [timed(keys, layout, values, units, others, time_columns(others, keys), timelines)]


def notes_on(tables: list[Table], window: Window, curves: dict[str, Curve]) -> list[str]:
    notes = [*(note for table in tables for note in table.notes), *window.notes]
    notes += [note for curve in curves.values() for note in curve.notes]
    skipped: dict[Path, set[int]] = defaultdict(set)
    for table in tables:
        notes += factor_note(table, curves)
        rows = table.time.rows
        outside = np.setdiff1d(rows, rows[rows_used(table, window)], assume_unique=True)
        skipped[table.file] |= {row for row, _ in cell_faults(table, outside)}
    notes += [skipped_note(file, rows) for file, rows in skipped.items() if rows]
    return list(dict.fromkeys(notes))
