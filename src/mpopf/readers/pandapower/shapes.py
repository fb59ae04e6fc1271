"""A net's time series as factors on the power that its elements are saved with."""

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import Shape
from mpopf.case.table import Array
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.elements import Place, set_cell
from mpopf.readers.pandapower.net import Net
from mpopf.readers.pandapower.series import Curve


def shapes_of(
    net: Net, series: dict[Place, Curve], notes: Notes
) -> tuple[dict[str, Shape], dict[str, str]]:
    """The shapes, and the key of each element's.

    A zero that only holds the place of a time series is replaced, in `net`, by that series' peak.
    """
    by_element: dict[tuple[str, int], dict[str, Curve]] = {}
    for (table, index, column), curve in series.items():
        by_element.setdefault((table, index), {})[column] = curve
    shapes, keys = {}, {}
    for (table, index), curves in by_element.items():
        label = f"{table}.{index}"
        shared = all(curve.relative for curve in curves.values())
        keys[label] = (
            f"{table} {'+'.join(one.name for one in curves.values())}" if shared else label
        )
        if keys[label] in shapes:
            continue
        if len(steps := {curve.step_hours for curve in curves.values()}) > 1:
            raise InputError(f"the time series of {table} {index} differ in their steps")
        count = min(len(curve.values) for curve in curves.values())
        factors = dict.fromkeys(("p_mw", "q_mvar", "scaling"), np.ones(count))
        for column, curve in curves.items():
            factors[column] = _factors(net, (table, index, column), curve, notes)[:count]
        p, q = (factors[column] * factors["scaling"] for column in ("p_mw", "q_mvar"))
        shapes[keys[label]] = Shape(steps.pop(), p, q)
    return shapes, keys


def _factors(net: Net, place: Place, curve: Curve, notes: Notes) -> Array:
    table, index, column = place
    if curve.relative:
        return curve.values
    if not net[table].at[index, column] and curve.values.any():
        notes.add("Saved as zero, so factor 1 is the peak of its time series", f"{table} {index}")
        set_cell(net, place, float(curve.values[abs(curve.values).argmax()]))
    return curve.values / (net[table].at[index, column] or 1.0)
