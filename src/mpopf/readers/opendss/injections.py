"""A circuit's loads, generators, PV and storage as rows of the feeder's tables."""

from dataclasses import dataclass, field

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.table import Row
from mpopf.readers.opendss.curves import curve_columns, read_controllers
from mpopf.readers.opendss.elements import INJECTIONS, Node, conductors, enabled
from mpopf.readers.opendss.engine import Engine
from mpopf.readers.opendss.inverters import battery_row, plant_row
from mpopf.readers.opendss.loads import generator_row, load_rows
from mpopf.readers.opendss.shapes import Shapes


@dataclass
class Injections:
    """A row's `bus` is still a name, and `v_nominal` is in kV."""

    shapes: Shapes
    loads: list[Row] = field(default_factory=list)
    pv: list[Row] = field(default_factory=list)
    batteries: list[Row] = field(default_factory=list)

    @property
    def rows(self) -> list[Row]:
        return [*self.loads, *self.pv, *self.batteries]


def read_injections(engine: Engine, wired: set[Node]) -> Injections:
    """`wired` holds the nodes of the lines, transformers and shunts."""
    shapes = Shapes(engine)
    found, controllers = Injections(shapes), read_controllers(engine)
    for kind, name in enabled(engine, INJECTIONS):
        label, element = f"{kind}.{name}", engine.dss.CktElement
        opened = [element.IsOpen(1, phase + 1) for phase in range(element.NumPhases())]
        if all(opened):
            continue
        if any(opened):
            raise InputError(f"{label} has some of its conductors open, which is not supported")
        row = {"name": name, "label": label} | _connection(engine, label, wired)
        if kind == "load":
            row["v_min"] = engine.number("vminnorm")
            found.loads.extend(load_rows(engine, row, shapes))
        elif kind == "generator":
            found.loads.append(generator_row(engine, row, shapes))
        elif kind == "pvsystem":
            if label in controllers:
                row |= curve_columns(engine, label, controllers[label])
            found.pv.append(plant_row(engine, row, shapes))
        else:
            found.batteries.append(battery_row(engine, row))
    return found


def _connection(engine: Engine, label: str, wired: set[Node]) -> Row:
    bus_nodes, count = conductors(engine), engine.dss.CktElement.NumPhases()
    nodes = [node for _, node in bus_nodes]
    returns = len(nodes) == count + 1 and nodes[-1] > 3 and bus_nodes[-1] in wired
    neutral = nodes[-1] if returns else 0
    live = [node for node in nodes if node not in (0, neutral)]
    stated_delta = engine.value("conn").lower() in ("delta", "ll")
    delta = len(live) == 2 if count == 1 else stated_delta
    fits = len(live) == count + (count == 1 and delta) and not (count == 2 and delta)
    if not fits or len(set(live)) < len(live) or max(live) > 3:
        raise InputError(
            f"{label} on nodes {'.'.join(map(str, nodes))} is not supported; connect it in wye "
            "to ground or a wired neutral, across two phases or in a closed delta"
        )
    phases = np.isin([1, 2, 3], live)
    return {"bus": bus_nodes[0][0], "phases": phases, "delta": delta, "neutral": neutral}
