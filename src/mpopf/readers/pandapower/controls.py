"""The taps and shunts that can move, and the network at each of their steps."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpopf.case.controls import CAPACITOR, Controls, Steps
from mpopf.case.feeder import Feeder
from mpopf.case.table import Array, Row
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.controllers import (
    MOVERS,
    TRAFOS,
    kept,
    numbers,
    position_of,
    set_position,
)
from mpopf.readers.pandapower.elements import Element, every, in_service
from mpopf.readers.pandapower.kept import kept_net
from mpopf.readers.pandapower.layout import Layout
from mpopf.readers.pandapower.net import Net, copy_of, quiet
from mpopf.readers.pandapower.parameters import Parameters
from mpopf.readers.pandapower.shunts import bus_shunts, shunt_steps

MOST_STEPS = 200


def controls_of(net: Net, layout: Layout, phase_count: int, notes: Notes) -> Controls:
    controlled = {f"{one.text('element')}.{k}" for one in kept(net, *MOVERS) for k in numbers(one)}
    rows, below = [], _buses_below(layout)
    for element in (one for table in (*TRAFOS, "shunt") for one in in_service(net, table)):
        acts = element.key in controlled
        if element.table == "shunt":
            buses = [
                layout.place[bus] for bus in [str(element.bus())] if acts and bus in layout.place
            ]
            row = _shunt_row(net, element) if buses else None
        else:
            buses = below.get(element.key, [])
            row = _tap_row(net, element, acts)
            if row and _turns_phase(net, element) and (phase_count > 1 or layout.in_loop(buses)):
                row = None
        if row and buses and 0 < row["high"] - row["low"] <= MOST_STEPS:
            rows.append(
                row | {"name": element.key, "bus": buses[0], "acts": acts, "manual": not acts}
            )
        elif acts and buses:
            notes.add(
                "These have a controller but stay as saved, since they lack a position or a range "
                "of steps, or since their tap only shifts the phase or does so in a loop",
                element,
            )
    return Controls.from_rows(rows, phase_count)


def _buses_below(layout: Layout) -> dict[str, list[int]]:
    """Those whose branch holds each transformer."""
    below: dict[str, list[int]] = {}
    for bus, node in enumerate(layout.nodes):
        for link in node.links:
            if link.element.table in TRAFOS:
                below.setdefault(link.element.key, []).append(bus)
    return below


def _tap_row(net: Net, trafo: Element, acts: bool) -> Row | None:
    # Without a position a tap is neutral, but its controller cannot start.
    held = trafo.number("tap_pos", math.nan if acts else trafo.number("tap_neutral", math.nan))
    low, high = math.ceil(trafo.number("tap_min", 0)), math.floor(trafo.number("tap_max", 0))
    if trafo.flag("tap_dependency_table"):
        steps = {row.number("step") for row in _table_rows(net, trafo)}
        moves = high - low <= MOST_STEPS and steps >= set(range(low, high + 1))
    else:
        moves = trafo.text("tap_changer_type") in ("Ratio", "Symmetrical")
        moves &= bool(trafo.number("tap_step_percent", 0) and trafo.text("tap_neutral"))
    usable = moves and trafo.text("tap_side") and not math.isnan(held)
    return {"low": low, "high": high, "held": held} if usable else None


def _table_rows(net: Net, trafo: Element) -> list[Element]:
    own, rows = (
        trafo.number("id_characteristic_table", -1),
        every(net, "trafo_characteristic_table"),
    )
    return [row for row in rows if row.number("id_characteristic", -2) == own]


def _turns_phase(net: Net, trafo: Element) -> bool:
    if trafo.flag("tap_dependency_table"):
        return len({row.number("angle_deg", 0) for row in _table_rows(net, trafo)}) > 1
    return bool(trafo.number("tap_step_degree", 0) % 180)


def _shunt_row(net: Net, shunt: Element) -> Row | None:
    high = int(shunt.number("max_step", 0))
    if shunt.flag("step_dependency_table") and not all(
        step in shunt_steps(net, shunt) for step in range(high + 1)
    ):
        return None
    return {"kind": CAPACITOR, "low": 0, "high": high, "held": shunt.number("step")}


def with_steps(feeder: Feeder, chosen: Array) -> Feeder:
    """With those of the `chosen` controls too. Each position takes a build of the matrices."""
    if not chosen.any():
        return feeder
    with quiet():
        steps = Steps.from_rows(_step_rows(feeder, np.flatnonzero(chosen)), feeder.phase_count)
    return replace(feeder, steps=feeder.steps.concat(steps) if len(feeder.steps) else steps)


def _step_rows(feeder: Feeder, chosen: Array) -> Iterator[Row]:
    saved, controls, phase_count = kept_net(feeder), feeder.controls, feeder.phase_count
    net, layout, below = saved.net, saved.layout, _buses_below(saved.layout)
    for position in range(controls.low[chosen].min(), controls.high[chosen].max() + 1):
        moved = chosen[(controls.low[chosen] <= position) & (position <= controls.high[chosen])]
        is_shunt, tapped = controls.kind[moved] == CAPACITOR, copy_of(net, TRAFOS)
        for control in moved[is_shunt]:
            bus, index = controls.bus[control], position_of(controls.name[control])[1]
            shunt = bus_shunts(net, phase_count, {index: position})[layout.nodes[bus].name]
            held = {
                key: getattr(feeder.branches, key)[bus]
                for key in ("ratio", "z", "y_parent", "y_child")
            }
            yield held | {"control": control, "position": position, "bus": bus, "shunt": shunt}
        if not len(taps := moved[~is_shunt]):
            continue
        for name in controls.name[taps]:
            set_position(tapped, position_of(name), position)
        parameters = Parameters(tapped, phase_count)
        for control, name in zip(taps, controls.name[taps], strict=True):
            for bus in below[name]:
                row = {"control": control, "position": position, "bus": bus}
                yield (
                    row
                    | _branch(layout, bus, name, parameters)
                    | {"shunt": feeder.buses.shunt[bus]}
                )


def _branch(layout: Layout, bus: int, name: str, parameters: Parameters) -> Row:
    """With that one element as `parameters` has it."""
    links = list(layout.nodes[bus].links)
    for place, link in enumerate(links):
        if link.element.key == name:
            port = parameters.two_port(link.element, link.leg)
            links[place] = replace(link, port=port.reversed() if link.flipped else port)
    return replace(layout.nodes[bus], links=links).port.columns()
