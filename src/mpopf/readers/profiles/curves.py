"""Curves over the periods, before they are handed out to loads and plants."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from mpopf.case.feeder import PV, Feeder, Loads
from mpopf.case.profiles import Factors, Profiles
from mpopf.case.table import Array
from mpopf.readers.profiles.resample import even_edges, resample


@dataclass(frozen=True)
class Curves:
    step_hours: float
    # Prices by `price` or `export_price`; factors by `load`, `pv`, `load:<name>` or `pv:<name>`.
    values: Mapping[str, Array] = field(default_factory=dict)
    times: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    start: datetime | None = None  # of the first period


def hand_out(curves: Curves, feeder: Feeder) -> Profiles:
    notes = curves.notes
    bare = [
        name
        for name, shape, p_kw in zip(feeder.pv.name, feeder.pv.shape, feeder.pv.p_kw, strict=True)
        if p_kw and not shape and not {"pv", f"pv:{name}"} & curves.values.keys()
    ]
    if bare:
        notes += (f"PV plants without a profile ({len(bare)}) give full output in every period.",)
    return Profiles(
        step_hours=curves.step_hours,
        price=curves.values["price"],
        load_p=_factors(curves, feeder, "load", "p"),
        load_q=_factors(curves, feeder, "load", "q"),
        pv=_factors(curves, feeder, "pv", "p"),
        export_price=curves.values.get("export_price"),
        times=curves.times,
        notes=notes,
    )


def _first_hour(start: datetime | None, shape_hours: float) -> float:
    """A shape starts at midnight, or on 1 January if it covers a year."""
    if start is None:
        return 0.0
    days = start.timetuple().tm_yday - 1 if shape_hours >= 8760 else 0
    return 24 * days + start.hour + start.minute / 60 + start.second / 3600


def _factors(curves: Curves, feeder: Feeder, kind: str, part: str) -> Factors:
    """An element follows its own column, else the system's, else its shape, else factor 1."""
    elements: Loads | PV = feeder.loads if kind == "load" else feeder.pv
    fixed = feeder.loads.fixed if kind == "load" else np.zeros(len(elements), bool)
    periods = len(curves.values["price"])
    places: dict[tuple[str, str], int] = {("flat", ""): 0}
    curve_of = []
    for name, shape, is_fixed in zip(elements.name, elements.shape, fixed, strict=True):
        if f"{kind}:{name}" in curves.values:
            source = ("column", f"{kind}:{name}")
        elif kind in curves.values and not is_fixed:
            source = ("column", kind)
        else:
            source = ("shape", shape) if shape else ("flat", "")
        curve_of.append(places.setdefault(source, len(places)))
    table = np.ones((len(places), periods))
    for (origin, key), place in places.items():
        if origin == "column":
            table[place] = curves.values[key]
        elif origin == "shape":
            points = getattr(feeder.shapes[key], part)
            edges = even_edges(len(points), feeder.shapes[key].step_hours)
            hours = _first_hour(curves.start, edges[-1]) + even_edges(periods, curves.step_hours)
            table[place] = resample(points, edges, hours)
    return Factors(table, np.array(curve_of, int))
