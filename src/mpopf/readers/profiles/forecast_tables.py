"""A forecast's tables, as versions of the horizon."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import Feeder
from mpopf.case.keys.tables import ProfileTable
from mpopf.case.profiles import Profiles
from mpopf.case.study import Horizon, Study
from mpopf.case.table import Array
from mpopf.readers.profiles.column_keys import Names
from mpopf.readers.profiles.combine import curves_from
from mpopf.readers.profiles.curves import Curves, hand_out
from mpopf.readers.profiles.issues import Issues
from mpopf.readers.profiles.labelled_rows import Layouts, labelled
from mpopf.readers.profiles.layout import Layout
from mpopf.readers.profiles.profile_table import Table
from mpopf.readers.profiles.table_set import read_tables
from mpopf.readers.profiles.window import is_utc

MOST_VALUES = 200_000_000  # of all versions together


def versions_of(
    study: Study, feeder: Feeder, true: Profiles, known: int
) -> tuple[list[Profiles], Array]:
    """And `Forecast.issued`. No window needs a forecast of the first `known` periods."""
    reader, skipped = _Reader(study, feeder, true), 0
    try:
        first = reader.layer(0, skipped)
    except InputError:
        if not (true.times and (skipped := min(known, true.periods - 1))):
            raise
        first = reader.layer(0, skipped)
    curves, _, tables = first
    if (size := reader.depth * true.periods * len(curves.values)) > MOST_VALUES:
        raise InputError(f"its issues hold {size:,} values, above the limit of {MOST_VALUES:,}")
    _check_clock(study, true, tables, hand_out(curves, feeder), skipped)
    for table in tables:
        if issues := reader.issues.get(id(table.keys)):
            issues.refuse_gaps(table)
    layers = [first[:2], *(reader.layer(depth, skipped)[:2] for depth in range(1, reader.depth))]
    values, issued = _merged(layers)
    padded = np.maximum(np.arange(true.periods) - skipped, 0)
    versions = [hand_out(replace(curves, values=one), feeder).during(padded) for one in values]
    return versions, issued[:, padded] + skipped


class _Reader:
    def __init__(self, study: Study, feeder: Feeder, true: Profiles) -> None:
        self._study, self._feeder, self._true, self._layouts = study, feeder, true, Layouts()
        zone = next((one.timezone for one in study.tables if one.timezone), None)
        self._keys = tuple(
            one.model_copy(update={"timezone": one.timezone or zone})
            for one in study.forecast_tables
        )
        names, self.issues = Names(feeder), dict[int, Issues]()
        for keys in self._keys:
            if table := labelled(self._layouts(keys, names), keys, "issued"):
                self.issues[id(keys)] = Issues(table, keys, names)
        self.depth = max(map(len, self.issues.values()), default=1)

    def layer(self, depth: int, skipped: int) -> tuple[Curves, dict[str, Array], list[Table]]:
        """With the period at which each column's values were issued."""
        true, periods = self._true, self._true.periods - skipped

        def layout(keys: ProfileTable, names: Names | None) -> Layout:
            issues = self.issues.get(id(keys))
            return issues.layer(depth) if issues else self._layouts(keys, names)

        start = datetime.fromisoformat(true.times[skipped]) if true.times else None
        horizon = Horizon(
            periods=periods,
            hours=periods * true.step_hours,
            start=start or self._study.horizon.start,
        )
        priced = self._study.priced
        tables, window, columns = read_tables(self._keys, horizon, self._feeder, priced, layout)
        issued: dict[str, Array] = {}
        for table in tables:
            issues = self.issues.get(id(table.keys))
            when = issues.issued(table, window) if issues else np.full(periods, -np.inf)
            issued |= dict.fromkeys(table.values, when)
        study = self._study.model_copy(update={"horizon": horizon})
        return curves_from(study, self._feeder, tables, window, columns), issued, tables


def _check_clock(
    study: Study, true: Profiles, tables: list[Table], own: Profiles, skipped: int
) -> None:
    """A forecast for other hours than the horizon's would look like a bad forecast."""
    if true.times:
        zoned = datetime.fromisoformat(true.times[0]).tzinfo
        if study.tables and not zoned and (utc := next(filter(is_utc, tables), None)):
            raise InputError(
                f"{utc.file} is in UTC, but the study's times have no zone; set profiles.timezone"
            )
        if skipped and not all(table.time.dated for table in tables):
            raise InputError("it must cover the whole horizon, unless its times have dates")
    elif abs((own.first_hour - true.first_hour + 12) % 24 - 12) > 1e-6:
        begins, wanted = (timedelta(hours=one.first_hour % 24) for one in (own, true))
        raise InputError(f"it begins at {begins}, and the horizon at {wanted}")


def _merged(layers: list[tuple[Curves, dict[str, Array]]]) -> tuple[list[dict[str, Array]], Array]:
    """A version for each moment at which any table says something new of a period."""
    first = layers[0][0]
    issued = {key: np.array([when[key] for _, when in layers]) for key in layers[0][1]}
    distinct = {one.tobytes(): one for one in issued.values()}.values()
    earliest = np.max([one[-1] for one in distinct], axis=0)  # at which all columns have a value
    moments = np.sort(np.maximum(np.vstack([*distinct]), earliest), axis=0)[::-1]
    moments = moments[np.r_[True, (moments[1:] != moments[:-1]).any(axis=1)]]
    versions = [dict(first.values) for _ in moments]
    for key, when in issued.items():
        # Each layer has taken its own peak for the size of a device that was saved with none.
        values = np.array([one.values[key] * one.sizes.get(key, 1.0) for one, _ in layers])
        values /= first.sizes.get(key, 1.0)
        for version, moment in zip(versions, moments, strict=True):
            version[key] = values[(when <= moment).argmax(axis=0), np.arange(len(moment))]
    return versions, moments
