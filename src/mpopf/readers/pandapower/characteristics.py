"""pandapower's characteristics, as plain numbers from which they are built anew."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control.util.characteristic import default_interp1d
from scipy.interpolate import PchipInterpolator

from mpopf.case.table import Row, Values
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.elements import in_service, set_cell
from mpopf.readers.pandapower.json_format import as_list, opened, plain
from mpopf.readers.pandapower.net import Net, damaged


def characteristic(table: Any, index: Any, column: str = "object") -> Row | None:
    """Of an opened table. There is none for a class that is not read."""
    saved = opened(table.at[int(opened(index)), column])
    if saved["_class"] not in ("Characteristic", "SplineCharacteristic"):
        return None
    row: Row = {axis: [float(one) for one in as_list(saved[f"{axis}_vals"])] for axis in "xy"}
    row["spline"] = saved.get("interpolator_kind")
    row["options"] = {key: plain(opened(one)) for key, one in saved.get("kwargs", {}).items()}
    function_of(row)(row["x"][0])  # so that a damaged one fails while it is read
    return row


def function_of(row: Mapping[str, Any]) -> Callable[[Values], Any]:
    if not isinstance(row["spline"], str):
        return partial(np.interp, xp=row["x"], fp=row["y"])
    spline = {"interp1d": default_interp1d, "Pchip": PchipInterpolator}[row["spline"]]
    options = {k: tuple(one) if isinstance(one, list) else one for k, one in row["options"].items()}
    return spline(row["x"], row["y"], **options)


def apply_capability_curves(source: Mapping[str, Any], net: Net, notes: Notes) -> None:
    """`runopp` takes a generator's var range from its curve, at the p_mw that it is saved with."""
    curves = opened(source.get("q_capability_characteristic"))
    for plant in (*in_service(net, "gen"), *in_service(net, "sgen")):
        if not plant.flag("reactive_capability_curve"):
            continue
        index = plant.number("id_q_capability_characteristic", -1)
        if not (isinstance(curves, pd.DataFrame) and index in curves.index):
            notes.add(
                "As in runopp, a capability curve is not held until pandapower's "
                "create_q_capability_characteristics_object has built it, at",
                plant,
            )
            continue
        for end in ("min", "max"):
            with damaged(f"the capability curve of {plant}"):
                curve = characteristic(curves, index, f"q_{end}_characteristic") or {}
                limit = float(function_of(curve)(plant.number("p_mw")))
            if np.isfinite(limit):
                set_cell(net, (plant.table, plant.index, f"{end}_q_mvar"), limit)
            if np.ptp(curve["y"]):
                notes.add(
                    "As in runopp, the capability curve's var range at the saved p_mw holds at "
                    "every output of",
                    plant,
                )
