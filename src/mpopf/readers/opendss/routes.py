"""Buses whose phases arrive by different routes.

A tree gives each bus one parent. A phase that the branch from there does not bring gets a loose
conductor on that branch, of so high an impedance that it carries next to nothing. The route that
does bring the phase then closes a loop.
"""

import numpy as np

from mpopf.case.table import Array, Row
from mpopf.readers.opendss.engine import Engine, as_complex
from mpopf.readers.opendss.network import Bus

# Times the impedance from the source. Voltages are off by their change from the snapshot over this.
LOOSE = 1e5
LEAST_PU = 1e-2


def loosen(engine: Engine, bus: Bus, above: Bus, live: Array, branch: Row, reach: float) -> None:
    """Give `bus` a loose conductor for each fed phase that `branch` lacks.

    `reach` is the impedance from the source. No current flows at the snapshot's voltages.
    """
    bus.loose = bus.fed & ~branch["phases"] & (bus.twin < 0)
    if bus.loose.any():
        own, parent = _voltages(engine, bus), _voltages(engine, above) * live
        strongest = abs(parent).argmax()
        bus.loose_ratio = np.outer(
            own * bus.loose / parent[strongest], np.arange(len(live)) == strongest
        )
        bus.loose_z = LOOSE * max(reach, LEAST_PU)
        engine.notes.add("Phases arrive by different routes, which count as loops, at", bus.name)


def with_loose(branch: Row, bus: Bus) -> Row:
    if not bus.loose.any():
        return branch
    return branch | {
        "phases": branch["phases"] | bus.loose,
        "ratio": branch["ratio"] + bus.loose_ratio,
        "z": branch["z"] + np.diag(bus.loose * bus.loose_z),
    }


def _voltages(engine: Engine, bus: Bus) -> Array:
    """Per unit, in the snapshot. A star point has those of its windings at no load."""
    volts = np.zeros(len(bus.fed), complex)
    if not bus.made:
        own = _node_volts(engine, bus.name)
        volts[:] = [own.get(node, 0) for _, node in bus.nodes]
    for leg in bus.elements if bus.made else ():
        star = np.array([name == bus.name for name, _ in leg.nodes])
        own = _node_volts(engine, leg.nodes[0][0])
        ends = [own.get(node, 0) for name, node in leg.nodes if name != bus.name]
        rows, slots = leg.admittance[star], [node - 1 for _, node in leg.nodes[-star.sum() :]]
        volts[slots] = -np.linalg.solve(rows[:, star], rows[:, ~star] @ ends)
    return bus.to_neutral @ volts / 1000 / bus.base_kv


def _node_volts(engine: Engine, name: str) -> dict[int, complex]:
    engine.dss.Circuit.SetActiveBus(name)
    return dict(zip(engine.dss.Bus.Nodes(), as_complex(engine.dss.Bus.Voltages()), strict=True))
