"""The costs of controllable loads, sgens and storage, as pandapower's `runopp` counts them."""

from itertools import pairwise

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.table import Row
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.elements import Element, every, in_service
from mpopf.readers.pandapower.net import Net
from mpopf.readers.pandapower.opf_limits import KILO
from mpopf.readers.ranged import CostCurve

# runopp states each cost in the power that is given, and turns its sign for these that draw.
_SIGNS = {"sgen": 1, "load": -1, "storage": -1}


def read_costs(net: Net, notes: Notes) -> dict[str, Row]:
    """Columns of the feeder's tables, by the element's key."""
    costs = {}
    live = {one.key: one for table in _SIGNS for one in in_service(net, table)}
    for row in (*every(net, "poly_cost"), *every(net, "pwl_cost")):
        kind, index = row.text("et"), row.bus("element")
        label, element = f"{row.table} of {kind} {index}", live.get(f"{kind}.{index}")
        if row.text("power_type") == "q":
            notes.add("Costs of var are not modelled", label)
        elif kind == "ext_grid":
            notes.add("Prices come from the study's profiles, so this is ignored", label)
        elif element and not element.flag("controllable"):
            notes.add(
                "As in runopp, only controllable elements have costs, so this is ignored", label
            )
        elif element:
            read = _polynomial if row.table == "poly_cost" else _piecewise
            costs[element.key] = _columns(element, read(row, _SIGNS[kind], label, notes), notes)
    return costs


def _columns(element: Element, curve: CostCurve, notes: Notes) -> Row:
    (slope, zero), *others = curve.lines
    if element.table != "storage":
        is_linear = not (curve.quadratic or zero or others)
        return {"cost": _SIGNS[element.table] * slope} if is_linear else {"cost_curve": curve.text}
    if others or curve.quadratic < 0:
        notes.add("Piecewise and concave costs of storage are not modelled", element)
        return {}
    return {"cost": slope, "quadratic_cost": curve.quadratic, "standing_cost": zero}


def _polynomial(row: Element, sign: int, label: str, notes: Notes) -> CostCurve:
    zero, slope, quadratic = (
        sign * row.number(column, 0) for column in ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
    )
    if sign < 0 and (zero or quadratic):
        notes.add(
            "As in runopp, cp0_eur and cp2_eur_per_mw2 count with the opposite sign in", label
        )
    return CostCurve(quadratic / KILO**2, [(slope / KILO, zero)])


def _piecewise(row: Element, sign: int, label: str, notes: Notes) -> CostCurve:
    try:
        starts, ends, slopes = np.array(row.cells["points"], float).T
        in_order = (starts[1:] == ends[:-1]).all() and (starts < ends).all()
        usable = in_order and np.isfinite([starts, ends, slopes]).all()
    except (KeyError, TypeError, ValueError, IndexError):
        usable = False
    if not usable:
        raise InputError(f"{label}: points must be rows of [from, to, cost] that follow each other")
    slopes = sign * slopes
    # The first line goes through zero, and each other meets the one before at its own start.
    zeros = np.cumsum(np.r_[0, -np.diff(slopes) * starts[1:]])
    if sign < 0 and np.ptp(slopes):
        notes.add(
            "As in runopp, the points are in MW given, and so below 0 for what is drawn, in", label
        )
    if any(later < earlier for earlier, later in pairwise(slopes)):
        notes.add("As in runopp, a cost that is not convex is the highest of its lines", label)
    lines = zip((slopes / KILO).tolist(), zeros.tolist(), strict=True)
    return CostCurve(0.0, list(dict.fromkeys(lines)))
