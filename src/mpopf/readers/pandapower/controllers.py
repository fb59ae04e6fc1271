"""A net's controllers as rows of plain data. None of a file's objects is built or run."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mpopf.case.table import Array, Row
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.characteristics import characteristic, function_of
from mpopf.readers.pandapower.checks import phase_count_of
from mpopf.readers.pandapower.curves import DER, NOT_SAVED, qv_row
from mpopf.readers.pandapower.elements import Element, Place, every, in_service, set_cell
from mpopf.readers.pandapower.json_format import as_list, opened
from mpopf.readers.pandapower.net import Net, blank, damaged
from mpopf.readers.pandapower.settings import CONTROLLERS

TABLE = "mpopf_tap_control"  # in the net that a feeder keeps: a row for each controller
NOT_RUN = "These controllers are not modelled, so what they set stays as saved"
TRAFOS = ("trafo", "trafo3w")
# The kinds of row, beside the classes that move a tap.
SHUNT, SET_POINT, IMPEDANCE = "DiscreteShuntController", "VmSetTapControl", "TapDependentImpedance"
_NUMBERS = ("vm_lower_pu", "vm_upper_pu", "vm_set_pu", "tol")


def controllers(source: Mapping[str, Any]) -> Iterator[tuple[int, Any, dict[str, Any]]]:
    """Each that is in service: its index, its row in the table, and its attributes."""
    table = opened(source.get("controller"))
    for number, row in table.iterrows() if isinstance(table, pd.DataFrame) else ():
        control = opened(row.get("object"))
        if row.get("in_service", True) and isinstance(control, dict):
            yield number, row, {key.lstrip("_"): value for key, value in control.items()}


def keep_controllers(source: Mapping[str, Any], net: Net, notes: Notes) -> None:
    """`source` is the user's own net or its file's content, and `net` what was loaded from it."""
    rows: dict[int, Row] = {}
    with damaged("the net's controllers"):
        curves = opened(source.get("characteristic"))
        for number, cells, control in controllers(source):
            if (kind := control["class"]) == "ConstControl":  # a series
                continue
            row = None
            if kind in CONTROLLERS.read and phase_count_of(net) == 1:
                row = _READERS.get(kind, _characteristic)(control, net, curves, rows)
            if row is None and kind == DER and isinstance(control.get("q_model"), str):
                notes.add(NOT_SAVED, f"controller {number}")
                continue
            if row is None:
                notes.add(NOT_RUN, f"controller {number} ({kind})")
                continue
            levels = [float(one) for one in as_list(cells["level"])]
            rows[number] = {
                "kind": kind,
                "order": float(opened(cells["order"])),
                "level": levels,
            } | row
    net.pop(TABLE, None)
    if rows:
        net[TABLE] = pd.DataFrame(list(rows.values()), list(rows))
    for one in kept(net, IMPEDANCE):
        for index in numbers(one):
            place = one.text("element"), index, "tap_pos"
            set_position(net, place, net[place[0]].at[place[1:]])


def kept(net: Net, *kinds: str) -> list[Element]:
    return [one for one in every(net, TABLE) if one.text("kind") in kinds]


def values(controller: Element, column: str) -> Array:
    """A cell holds one number, or one for each of the controller's elements."""
    return np.atleast_1d(np.array(controller.cells.get(column), float))


def numbers(controller: Element) -> list[int]:
    """The indices of its elements."""
    return values(controller, "number").astype(int).tolist()


def position_of(name: str) -> Place:
    """Where a control's position goes."""
    table, _, index = name.partition(".")
    return table, int(index), "step" if table == "shunt" else "tap_pos"


def cells_at(net: Net, place: Place, position: Any) -> dict[Place, Any]:
    """A control's position, and the impedances that depend on it."""
    table, index, _ = place
    return {place: position} | {
        (table, index, one.text("column")): function_of(one.cells)(position)
        for one in kept(net, IMPEDANCE)
        if one.text("element") == table and index in numbers(one)
    }


def set_position(net: Net, place: Place, position: float) -> None:
    for cell, value in cells_at(net, place, position).items():
        set_cell(net, cell, float(value))


def _floats(value: Any) -> list[float]:
    return [np.nan if one is None else float(one) for one in as_list(value)]


def _tap(control: Row, net: Net, *_: Any) -> Row | None:
    table, side = str(control.get("element", control.get("trafotable"))), str(control["side"])
    if table not in TRAFOS or not opened(control.get("check_tap_bounds", True)):
        return None
    if f"{side}_bus" not in net[table]:
        raise ValueError(f"a {table} has no side {side!r}")
    indices = [int(one) for one in as_list(control.get("element_index", control.get("tid")))]
    row = {
        key: np.broadcast_to(_floats(control.get(key)), len(indices)).tolist() for key in _NUMBERS
    }
    row["hunting_limit"] = _floats(control.get("hunting_limit"))[0]
    return row | {"element": table, "number": indices, "side": side}


def _shunt(control: Row, net: Net, *_: Any) -> Row | None:
    bus = int(opened(control["controlled_bus"]))
    if not opened(control["check_step_bounds"]) or bus not in net.bus.index:
        return None
    row = {key: float(opened(control[key])) for key in ("vm_set_pu", "tol", "increment")}
    row["reset_at_init"] = float(bool(opened(control["reset_at_init"])))
    return row | {
        "element": "shunt",
        "number": [int(opened(control["shunt_index"]))],
        "watched": bus,
    }


def _characteristic(control: Row, net: Net, curves: Any, rows: dict[int, Row]) -> Row | None:
    """It gives a tap controller its set point, or a transformer its impedance at each tap."""
    (table, column), (read, variable) = (
        (str(control[f"{end}_element"]), str(control[f"{end}_variable"]))
        for end in ("output", "input")
    )
    targets, inputs = (
        [int(one) for one in as_list(control[f"{end}_element_index"])]
        for end in ("output", "input")
    )
    if not (row := characteristic(curves, control["characteristic_index"])):
        return None
    live = {one.index: one for one in in_service(net, read.removeprefix("res_"))}
    if (read, variable, inputs) == (table, "tap_pos", targets) and table in TRAFOS:
        if not (column.startswith("vk") and column in net[table]):
            return None
        tapped = [index for index in targets if index in live and live[index].text("tap_pos")]
        return row | {"kind": IMPEDANCE, "element": table, "number": tapped, "column": column}
    target = (
        rows.get(targets[0], {})
        if (table, column, len(targets)) == ("controller", "vm_set_pu", 1)
        else {}
    )
    if target.get("element") not in TRAFOS or np.isnan(target.get("vm_set_pu", np.nan)).any():
        return None
    is_result = read.startswith("res_") and variable in blank().get(f"_empty_{read}", ())
    if not (is_result and live.keys() >= set(inputs) and len(inputs) in (1, len(target["number"]))):
        return None
    row |= {"kind": SET_POINT, "element": read, "column": variable, "number": inputs}
    return row | {"target": targets[0], "tol": float(opened(control["tol"]))}


_READERS: dict[str, Callable[..., Row | None]] = {
    "DiscreteTapControl": _tap,
    "ContinuousTapControl": _tap,
    SHUNT: _shunt,
    DER: qv_row,
}
MOVERS = tuple(kind for kind in _READERS if kind != DER)
