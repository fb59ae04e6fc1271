"""The feeder's tables of controls and of their steps."""

from dataclasses import replace

import numpy as np

from mpopf.case.controls import CAPACITOR, MATRICES, Controls, Steps
from mpopf.case.feeder import Feeder
from mpopf.case.table import Array, Row
from mpopf.readers.opendss import branches
from mpopf.readers.opendss.controls import at_each_step, controlled_devices, manual_taps
from mpopf.readers.opendss.elements import Element, elements_named
from mpopf.readers.opendss.engine import Engine
from mpopf.readers.opendss.network import Bus, per_unit
from mpopf.readers.opendss.routes import with_loose


def controls_of(
    engine: Engine, buses: list[Bus], feeder: Feeder, pattern: Array | None
) -> tuple[Controls, Steps]:
    """Each step is the bus's own branch and shunt once more, with that one element moved."""
    place = {name: row for row, name in enumerate(feeder.buses.name)}
    devices, homes = [], []
    controlled = controlled_devices(engine)
    for device in [*controlled, *manual_taps(engine, {one.row["name"] for one in controlled})]:
        held = elements_named(engine, name := device.row["name"])
        own = [bus for bus in buses if any(one.name == name for one in bus.elements)]
        if device.row["kind"] == CAPACITOR:
            own = [bus for bus in buses if bus.name == held[0].nodes[0][0] and bus.twin < 0]
        if own:
            devices.append(device)
            homes.append((own, held))
    steps = []
    for control, position, moved in at_each_step(engine, devices):
        device, (own, held) = devices[control], homes[control]
        for bus in own:
            row = place[bus.row_name]
            step = {name: getattr(feeder.branches, name)[row] for name in MATRICES[:-1]}
            step["shunt"] = feeder.buses.shunt[row]
            if device.row["kind"] == CAPACITOR:
                change, live = (
                    per_unit(moved, [bus]) - per_unit(held, [bus]),
                    feeder.buses.phases[row],
                )
                step["shunt"] = step["shunt"] + (
                    change * np.outer(live, live)
                    if pattern is None
                    else branches.one_phase(change, pattern)
                )
            else:
                step |= _moved_branch(
                    bus,
                    buses[bus.parent],
                    moved,
                    feeder.buses.phases[feeder.buses.parent[row]],
                    pattern,
                )
            steps.append(
                step
                | {
                    "control": control,
                    "position": position,
                    "bus": row,
                    "setting": device.settings[position],
                }
            )
    acts = engine.run.control_mode != "off"
    rows = (
        one.row | {"bus": place[own[0].row_name], "acts": acts and not one.row["manual"]}
        for one, (own, _) in zip(devices, homes, strict=True)
    )
    return Controls.from_rows(rows, feeder.phase_count), Steps.from_rows(steps, feeder.phase_count)


def _moved_branch(
    bus: Bus, above: Bus, moved: list[Element], live: Array, pattern: Array | None
) -> Row:
    """A transformer of three windings has an element on each of three branches."""
    own = [one for one in moved if {*one.buses} == {bus.name, above.name}]
    bus = replace(bus, elements=[*own, *(one for one in bus.elements if one.name != moved[0].name)])
    bus.admittance = per_unit(bus.elements, [above, bus])
    if pattern is None:
        return with_loose(branches.phase_branch(bus, above, live), bus)
    return branches.scalar_branch(bus, above, pattern)
