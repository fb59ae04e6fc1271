"""A net's time series as factors on the power that its elements are saved with."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial, reduce

import numpy as np
import pandas as pd

from mpopf.case.errors import InputError
from mpopf.case.feeder import PHASE_NAMES, Shape
from mpopf.case.table import Array
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.checks import ASYMMETRIC
from mpopf.readers.pandapower.elements import Place, set_cell
from mpopf.readers.pandapower.net import Net
from mpopf.readers.pandapower.series import Curve
from mpopf.readers.pandapower.times import clock_of


def shapes_of(
    net: Net, series: dict[Place, Curve], notes: Notes
) -> tuple[dict[str, Shape], dict[str, str]]:
    """The shapes, and the key of each element's, or of each leg's as in `asymmetric_load.3.a`.

    A zero that only holds the place of a time series is replaced, in `net`, by that series' peak.
    """
    by_element: dict[tuple[str, int], dict[str, Curve]] = {}
    for (table, index, column), curve in series.items():
        by_element.setdefault((table, index), {})[column] = curve
    shapes, keys = dict[str, Shape](), dict[str, str]()
    clocks: dict[int, tuple[pd.Index, Shape]] = {}  # with the steps, so that their id stays theirs
    for (table, index), curves in by_element.items():
        label = key = f"{table}.{index}"
        if all(curve.relative for curve in curves.values()):
            keys[label] = key = f"{table} {'+'.join(one.name for one in curves.values())}"
            if key in shapes:
                continue
        steps = reduce(partial(_shared_steps, label), (one.steps for one in curves.values()))
        if id(steps) not in clocks:
            clocks[id(steps)] = steps, clock_of(steps, f"the time series of {table} {index}")
        clock, factors = clocks[id(steps)][1], {}
        for column, curve in curves.items():
            own = _factors(net, (table, index, column), curve, notes)
            factors[column] = own if len(own) == len(steps) else own[curve.steps.isin(steps)]
        for suffix, columns in _parts(table, factors):
            p, q = (factors.get(column, clock.p) for column in columns)
            if "scaling" in factors:
                p, q = p * factors["scaling"], q * factors["scaling"]
            keys[label + suffix], shapes[key + suffix] = key + suffix, replace(clock, p=p, q=q)
    return shapes, keys


def _parts(table: str, factors: dict[str, Array]) -> Iterator[tuple[str, tuple[str, str]]]:
    """The end of each shape's key, and the columns of its two factors."""
    if table in ASYMMETRIC and factors.keys() - {"scaling"}:
        yield from ((f".{leg}", (f"p_{leg}_mw", f"q_{leg}_mvar")) for leg in PHASE_NAMES)
    else:
        yield "", ("vm_pu", "vm_pu") if table == "ext_grid" else ("p_mw", "q_mvar")


def _shared_steps(label: str, one: pd.Index, other: pd.Index) -> pd.Index:
    """A run of pandapower can take only the steps that all of an element's series have."""
    if one is other or one.equals(other):
        return one
    rows = np.flatnonzero(one.isin(other)), np.flatnonzero(other.isin(one))
    if any(not len(own) or np.ptp(own) >= len(own) for own in rows) or len(rows[0]) != len(rows[1]):
        raise InputError(f"the time series of {label.replace('.', ' ')} differ in their steps")
    return one[rows[0]]


def _factors(net: Net, place: Place, curve: Curve, notes: Notes) -> Array:
    """They share no memory with the user's net."""
    table, index, column = place
    if curve.relative:
        return curve.values.copy()
    if not net[table].at[index, column] and curve.values.any():
        notes.add("Saved as zero, so factor 1 is the peak of its time series", f"{table} {index}")
        set_cell(net, place, float(curve.values[abs(curve.values).argmax()]))
    return curve.values / (net[table].at[index, column] or 1.0)
