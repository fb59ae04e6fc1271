"""Curves over the periods, before they are handed out to loads and plants."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from mpopf.case.feeder import PV, Feeder, Loads, Shape
from mpopf.case.profiles import Factors, Profiles, Series
from mpopf.case.table import Array
from mpopf.readers.profiles.resample import even_edges, resample
from mpopf.readers.tables.dates import NO_DAY


@dataclass(frozen=True)
class Curves:
    step_hours: float
    # Prices by `price` or `export_price`. Factors by `load`, `load_q` or `pv`, and for one device
    # by a key such as `load:<name>`.
    values: Mapping[str, Array] = field(default_factory=dict)
    times: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    start: datetime | None = None  # of the first period
    first_hour: float | None = None  # in the feeder's shapes, if not that of `start`
    sizes: Mapping[str, float] = field(default_factory=dict)  # as `Profiles.sizes`, by key
    clock_shifts: Array | float = 0.0  # hours by which the clock is put forward after the start
    shapes: Mapping[str, Shape] = field(default_factory=dict)  # daily, for keys that have no values
    series: tuple[Series, ...] = ()
    warning: str = ""


def times_of(start: datetime | None, hours: Array) -> tuple[str, ...]:
    """In ISO 8601. There are none for a time of day without a date."""
    if start is None or start.year <= NO_DAY.year:
        return ()
    if start.tzinfo is None:  # without a zone, times go on as if the clocks never changed
        return tuple((start + timedelta(hours=hour)).isoformat() for hour in hours)
    first = start.astimezone(UTC)
    return tuple(
        (first + timedelta(hours=hour)).astimezone(start.tzinfo).isoformat() for hour in hours
    )


def hand_out(curves: Curves, feeder: Feeder) -> Profiles:
    for key, shape in curves.shapes.items():
        over = _over_periods(shape, "p", curves, feeder)
        curves = replace(curves, values={**curves.values, key: over})
    notes = curves.notes + (curves.warning,) * bool(curves.warning)
    bare = [
        name
        for name, shape, p_kw in zip(
            feeder.pv.name, feeder.pv.shape, feeder.pv.p_kw * ~feeder.pv.dispatchable, strict=True
        )
        if p_kw and not shape and not {"pv", f"pv:{name}"} & curves.values.keys()
    ]
    if bare:
        notes += (
            f"PV plants without a profile ({len(bare)}) give full output in every period, at night "
            "too. Give them a shape with a column `pv`, in any table of `profiles`.",
        )
    sizes: dict[str, dict[str, float]] = {}
    for key, size in curves.sizes.items():
        kind, _, name = key.partition(":")
        sizes.setdefault("load_p" if kind == "load" else kind, {})[name] = size
    return Profiles(
        step_hours=curves.step_hours,
        price=curves.values["price"],
        load_p=_factors(curves, feeder, "load", "p"),
        load_q=_factors(curves, feeder, "load", "q"),
        pv=_factors(curves, feeder, "pv", "p"),
        export_price=curves.values.get("export_price"),
        times=curves.times,
        notes=notes,
        sizes=sizes,
        source_prices={
            key[6:]: one for key, one in curves.values.items() if key.startswith("price:")
        },
        first_hour=_first_hour(curves, feeder, 24),
        series=curves.series,
        warning=curves.warning,
    )


def _first_hour(curves: Curves, feeder: Feeder, shape_hours: float) -> float:
    """A shape starts at midnight, or on 1 January if it covers a year."""
    if curves.first_hour is not None:
        return curves.first_hour
    if (start := curves.start) is None:
        return feeder.start_hour
    days = start.timetuple().tm_yday - 1 if shape_hours >= 8760 else 0
    return 24 * days + start.hour + start.minute / 60 + start.second / 3600


def _over_periods(shape: Shape, part: str, curves: Curves, feeder: Feeder) -> Array:
    points, periods = getattr(shape, part), len(curves.values["price"])
    edges = even_edges(len(points), shape.step_hours or curves.step_hours)
    first = _first_hour(curves, feeder, edges[-1]) if shape.step_hours else curves.first_hour or 0
    shifts = curves.clock_shifts if shape.step_hours else 0.0
    return resample(points, edges, first + even_edges(periods, curves.step_hours), shifts)


def _factors(curves: Curves, feeder: Feeder, kind: str, part: str) -> Factors:
    """An element follows its own column, else the system's, else its shape, else factor 1.

    Var follows the column of power unless it has one of its own.
    """
    elements: Loads | PV = feeder.loads if kind == "load" else feeder.pv
    unmarked = np.zeros(len(elements), bool)
    fixed = feeder.loads.fixed if kind == "load" else unmarked
    flat = feeder.loads.fixed_q if part == "q" else unmarked
    keys = ("load_q", "load") if part == "q" else (kind,)
    system = next((key for key in keys if key in curves.values), None)
    places: dict[tuple[str, str], int] = {("flat", ""): 0}
    curve_of = []
    for row, (name, shape) in enumerate(zip(elements.name, elements.shape, strict=True)):
        own = next((f"{key}:{name}" for key in keys if f"{key}:{name}" in curves.values), None)
        # Power that was saved as zero says nothing of how var goes with it.
        if flat[row] or (part == "q" and own == f"load:{name}" and own in curves.sizes):
            source = ("flat", "")
        elif column := own or (None if fixed[row] else system):
            source = ("column", column)
        else:
            source = ("shape", shape) if shape else ("flat", "")
        curve_of.append(places.setdefault(source, len(places)))
    table = np.ones((len(places), len(curves.values["price"])))
    for (origin, key), place in places.items():
        if origin == "column":
            table[place] = curves.values[key]
        elif origin == "shape":
            table[place] = _over_periods(feeder.shapes[key], part, curves, feeder)
    return Factors(table, np.array(curve_of, int))
