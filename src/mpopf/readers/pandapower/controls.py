"""The taps that a net's controllers move, and its branches at each step."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from mpopf.case.controls import Controls, Steps
from mpopf.case.errors import InputError
from mpopf.case.table import Row
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.checks import phase_count_of
from mpopf.readers.pandapower.elements import Element, every, in_service
from mpopf.readers.pandapower.json_format import as_list, opened
from mpopf.readers.pandapower.layout import Layout
from mpopf.readers.pandapower.net import Net, copy_of
from mpopf.readers.pandapower.parameters import Parameters
from mpopf.readers.pandapower.series import TAP_CONTROLLERS, controllers

TABLE = "mpopf_tap_control"  # in the net that a feeder keeps: a row of plain data for each tap
MOST_STEPS = 200
_NUMBERS = ("vm_lower_pu", "vm_upper_pu", "vm_set_pu", "tol", "hunting_limit")


def keep_tap_controllers(source: Mapping[str, Any], net: Net, notes: Notes) -> None:
    """`source` is the user's own net or its file's content, and `net` what was loaded from it."""
    try:
        rows = {(row["element"], row["number"]): row for row in _rows(source, net, notes)}
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"the net's tap controllers are damaged: {error!r}") from error
    net.pop(TABLE, None)
    if rows:
        net[TABLE] = pd.DataFrame(list(rows.values()))


def _rows(source: Mapping[str, Any], net: Net, notes: Notes) -> Iterator[Row]:
    for label, row, control in controllers(source):
        if control["_class"] not in TAP_CONTROLLERS:
            continue
        table = str(control.get("element", control.get("trafotable")))
        control = {key.lstrip("_"): value for key, value in control.items()}
        live = (
            {one.index: one for one in in_service(net, table)}
            if table in ("trafo", "trafo3w")
            else {}
        )
        for place, index in enumerate(as_list(control.get("element_index", control.get("tid")))):
            if phase_count_of(net) > 1 or not _has_taps(live.get(int(index))):
                notes.add("These controls are not supported, so what they switch is held", label)
                continue
            own = {key: as_list(control.get(key)) for key in _NUMBERS}
            yield {
                **{"kind": control["class"], "element": table, "number": int(index)},
                **{"side": str(control["side"]), "order": float(opened(row["order"]))},
                "level": float(as_list(row["level"])[0]),
                **{key: float(one[place % len(one)] or "nan") for key, one in own.items()},
            }


def _has_taps(trafo: Element | None) -> bool:
    if not trafo or trafo.text("tap_changer_type") in ("", "Ideal") or not trafo.text("tap_pos"):
        return False
    steps = trafo.number("tap_max", 0) - trafo.number("tap_min", 0)
    return 0 < steps <= MOST_STEPS and not trafo.number("tap_step_degree", 0)


def controls_of(net: Net, layout: Layout) -> tuple[Controls, Steps]:
    keys = [(one.text("element"), int(one.number("number"))) for one in every(net, TABLE)]
    buses = {
        key: [
            bus
            for bus, node in enumerate(layout.nodes)
            if any(link.element.key == "{}.{}".format(*key) for link in node.links)
        ]
        for key in keys
    }
    keys = [key for key in keys if buses[key]]
    rows = [
        {"name": f"{table}.{index}", "bus": buses[table, index][0]}
        | dict(
            zip(
                ("low", "high", "held"),
                net[table].loc[index, ["tap_min", "tap_max", "tap_pos"]],
                strict=True,
            )
        )
        for table, index in keys
    ]
    controls, steps = Controls.from_rows(rows, 1), []
    for position in range(controls.low.min(initial=0), controls.high.max(initial=-1) + 1):
        moved = [k for k in range(len(keys)) if controls.low[k] <= position <= controls.high[k]]
        tapped = copy_of(net, ("trafo", "trafo3w"))
        for table, index in (keys[control] for control in moved):
            tapped[table].at[index, "tap_pos"] = position
        parameters = Parameters(tapped, 1)
        steps += [
            {"control": control, "position": position, "bus": bus}
            | _branch(layout, bus, controls.name[control], parameters)
            for control in moved
            for bus in buses[keys[control]]
        ]
    return controls, Steps.from_rows(steps, 1)


def _branch(layout: Layout, bus: int, name: str, parameters: Parameters) -> Row:
    """With that one element as `parameters` has it."""
    links = list(layout.nodes[bus].links)
    for place, link in enumerate(links):
        if link.element.key == name:
            port = parameters.two_port(link.element, link.leg)
            links[place] = replace(link, port=port.reversed() if link.flipped else port)
    return replace(layout.nodes[bus], links=links).port.columns()
