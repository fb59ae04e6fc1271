"""The Q(V) curves that a net's DERControllers give its sgens."""

from typing import Any

import numpy as np

from mpopf.case.curves import as_text
from mpopf.case.table import Row
from mpopf.readers.pandapower.elements import Element
from mpopf.readers.pandapower.injections import KILO
from mpopf.readers.pandapower.json_format import as_list, opened

DER = "DERController"
NOT_SAVED = (
    "pandapower saves no DERController's q_model, so pass the net itself from Python; in the file, "
    "these have no curve"
)


def qv_row(control: Row, *_: Any) -> Row | None:
    """None if it does more than follow a Q(V) curve, up to an apparent power."""
    model = opened(control.get("q_model"))
    if not (isinstance(model, dict) and model.get("_class") == "QModelQVCurve"):
        return None
    if control["element"] != "sgen" or opened(control.get("pqv_area")) is not None:
        return None
    if opened(control.get("data_source")) is not None:
        return None
    curve, indices = (
        opened(model["qv_curve"]),
        [int(one) for one in as_list(control["element_index"])],
    )
    points = np.transpose([as_list(curve[key]) for key in ("vm_points_pu", "q_points_pu")])
    most_mva = np.array(as_list(control.get("saturate_sn_mva")), float)
    return {
        "element": "sgen",
        "number": indices,
        "volt_var": as_text(points),
        "most_mva": np.broadcast_to(most_mva, len(indices)).tolist(),
        "priority": "var" if opened(control.get("q_prio", True)) else "watt",
    }


def curve_columns(sgen: Element, controllers: list[Element]) -> Row:
    """Of the last controller that has it. The sgen's `scaling` acts on all that this sets."""
    for one in reversed(controllers if sgen.table == "sgen" else []):
        if sgen.index in (indices := list(np.atleast_1d(one.cells["number"]))):
            kilo = KILO * sgen.number("scaling")
            row: Row = {"volt_var": one.text("volt_var"), "controller": f"controller {one.index}"}
            row["var_base"] = kilo * sgen.positive("sn_mva")
            most_mva = np.array(one.cells["most_mva"], float).ravel()[indices.index(sgen.index)]
            if np.isfinite(most_mva):
                row |= {"kva": kilo * most_mva, "kva_caps": True, "priority": one.text("priority")}
            return row
    return {}
