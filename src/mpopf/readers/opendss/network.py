"""The tree that a circuit's elements form, with per-unit admittances over the buses' slots."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from mpopf.case.errors import InputError
from mpopf.case.feeder import BASE_KVA, CONDUCTORS, PHASES, POSITIVE
from mpopf.case.table import Array, Values
from mpopf.readers.opendss.elements import STAR, Element, Node, admittance, conductors, enabled
from mpopf.readers.opendss.engine import Engine
from mpopf.readers.opendss.neutrals import to_neutral
from mpopf.readers.tree import orient

MISFIT = 1.3  # a bus's stated base is wrong if its transformer's voltage is this far from it


@dataclass
class Source:
    name: str
    bus: str
    voltage_kv: Array  # of each phase, behind the impedance
    z_ohm: Array
    angle_deg: float
    star: int = 0  # the node of its bus that its phases return to
    parts: tuple[str, ...] = ()  # the names of the sources of each phase, if it joins several

    @property
    def nodes(self) -> list[Node]:
        return [(self.bus, int(slot) + 1) for slot in np.flatnonzero(self.voltage_kv)]


def _unset() -> Any:
    """A field that is written once the network is walked."""
    return None


@dataclass
class Bus:
    name: str
    parent: int
    elements: list[Element]  # between it and its parent
    twin: int = -1  # the bus of this name that it is a copy of, at the end of a loop
    base_kv: float = 0.0
    source: Source | None = None
    neutral: int = 0  # the node that its voltages refer to; 0 is earth
    shunt: Array = _unset()
    fed: Array = _unset()  # for each slot, whether a source reaches it
    loose: Array = _unset()  # those that come by another route, with the conductors of routes.py
    loose_ratio: Values = 0.0
    loose_z: float = 0.0
    admittance: Array = _unset()  # over the parent's slots, then its own

    @property
    def nodes(self) -> list[Node]:
        """Of each slot."""
        return [(self.name, node) for node in (1, 2, 3, self.neutral)[: len(self.fed)]]

    @property
    def to_neutral(self) -> Array:
        """Of a bus with every phase."""
        return to_neutral(np.array([node > 0 for _, node in self.nodes]))

    @property
    def made(self) -> bool:
        return self.name.endswith(STAR) and "." in self.name  # no bus of a script has a dot

    @property
    def row_name(self) -> str:
        return f"{self.name} via {self.elements[0].name}" if self.twin >= 0 else self.name

    @property
    def amps_per_unit(self) -> float:
        return BASE_KVA / self.base_kv


def read_sources(engine: Engine) -> list[Source]:
    if sources := [_source(engine, name) for _, name in enabled(engine, {"vsource"})]:
        at_buses: dict[str, list[Source]] = defaultdict(list)
        for source in sources:
            at_buses[source.bus].append(source)
        return [one for own in at_buses.values() for one in _joined(own)]
    raise InputError("the circuit has no enabled Vsource")


def _joined(sources: list[Source]) -> list[Source]:
    """Those of one bus. If each feeds a phase of its own, they are one source."""
    first, nodes = sources[0], [node for one in sources for node in one.nodes]
    apart = len(sources) == len(nodes) == len({*nodes}) > 1
    if not apart or any(one.star != first.star for one in sources):
        return sources
    turns = np.exp(1j * np.radians([one.angle_deg - first.angle_deg for one in sources]))
    names = {one.nodes[0][1]: one.name for one in sources}
    joined = replace(
        first,
        voltage_kv=turns @ [one.voltage_kv for one in sources],
        z_ohm=np.sum([one.z_ohm for one in sources], axis=0),
        parts=tuple(names.get(node, "") for node in (1, 2, 3)),
    )
    return [joined]


def read_network(
    engine: Engine,
    elements: list[Element],
    sources: list[Source],
    fed: set[Node],
    neutral_of: dict[str, int],
) -> list[Bus]:
    groups: dict[frozenset[str], list[Element]] = defaultdict(list)
    for element in elements:
        groups[frozenset(node[0] for node in element.live if node in fed)].append(element)
    edges = [group for ends, group in groups.items() if len(ends) == 2]
    buses = _oriented(engine, edges, sources)
    count = CONDUCTORS if any(bus.name in neutral_of for bus in buses) else PHASES
    for bus in buses:
        bus.base_kv, bus.neutral = _base_kv(engine, bus, buses), neutral_of.get(bus.name, 0)
        bus.fed = np.array([(bus.name, node) in fed for node in (1, 2, 3, bus.neutral)[:count]])
        bus.loose, bus.shunt = np.zeros(count, bool), np.zeros((count, count), complex)
        bus.admittance = np.zeros((2 * count, 2 * count), complex)
    for bus in (one for one in buses if one.twin >= 0):
        bus.base_kv = buses[bus.twin].base_kv
    shunts = {next(iter(ends)): group for ends, group in groups.items() if len(ends) == 1}
    for bus in buses:
        if bus.parent >= 0:
            above = buses[bus.parent]
            earthing = _take_earthing(above, bus, shunts if bus.twin < 0 else {})
            bus.elements = [*bus.elements, *earthing]
            bus.admittance = per_unit(bus.elements, [above, bus])
    for bus in buses:
        if bus.name in shunts and bus.twin < 0:
            bus.shunt = per_unit(shunts[bus.name], [bus])
    return buses


def _oriented(engine: Engine, edges: list[list[Element]], sources: list[Source]) -> list[Bus]:
    names = [name.lower() for name in engine.dss.Circuit.AllBusNames()]
    names += sorted({bus for edge in edges for bus in edge[0].buses} - {*names})
    number = {name: place for place, name in enumerate(names)}
    tree = orient(
        names,
        [(number[edge[0].buses[0]], number[edge[0].buses[1]]) for edge in edges],
        [number[source.bus] for source in sources],
        [_ranks(edge) for edge in edges],
    )
    for given in np.flatnonzero(tree.place < 0):
        engine.notes.add("Buses that no source reaches are left out", names[given])
    buses = [
        Bus(names[given], parent, edges[edge] if parent >= 0 else [], twin)
        for given, parent, edge, twin in zip(
            tree.order, tree.parent, tree.edge, tree.twin, strict=True
        )
    ]
    for source in sources:
        buses[tree.place[number[source.bus]]].source = source
    return buses


def _ranks(edge: list[Element]) -> tuple[int, int]:
    """A bus should be reached by all its phases, and a transformer from its first winding."""
    phases = len({node for one in edge for node in one.live if node[1] <= 3})
    return -2 * phases, -2 * phases + any(one.winding_kv for one in edge)


def _take_earthing(above: Bus, child: Bus, shunts: dict[str, list[Element]]) -> list[Element]:
    """Remove from `shunts` those that earth a node inside the branch: they are part of it."""
    inside = {node for one in child.elements for node in one.live if node[1] > PHASES}
    inside -= {(bus.name, bus.neutral) for bus in (above, child)}
    taken = []
    for end in sorted({bus for bus, _ in inside} & shunts.keys()):
        taken += [one for one in shunts[end] if inside & {*one.live}]
        shunts[end] = [one for one in shunts[end] if not inside & {*one.live}]
    return taken


def per_unit(elements: list[Element], ends: list[Bus]) -> Array:
    """The elements' joint admittance over the slots of these buses, without any other node."""
    nodes = [node for bus in ends for node in bus.nodes]
    size = len(nodes)
    nodes += sorted({node for one in elements for node in one.live if node[1] > PHASES} - {*nodes})
    total = np.zeros((len(nodes), len(nodes)), complex)
    for element in elements:
        live = element.live
        joins = np.array([[one == own and one in live for own in element.nodes] for one in nodes])
        total += joins @ element.admittance @ joins.T
    if len(nodes) > size:
        total -= total[:, size:] @ np.linalg.pinv(total[size:, size:]) @ total[size:]
    total = total[:size, :size]
    if any(bus.neutral for bus in ends):
        to_earth = block_diag(*(bus.to_neutral for bus in ends))
        total = to_earth.T @ total @ to_earth
    base_kv = np.repeat([bus.base_kv for bus in ends], len(ends[0].fed))
    return total * np.outer(base_kv, base_kv) * 1000 / BASE_KVA


def _source(engine: Engine, name: str) -> Source:
    nodes, matrix = conductors(engine), admittance(engine)
    phases = engine.dss.CktElement.NumPhases()
    slots = np.array([node - 1 for _, node in nodes[:phases]])
    (far, star), *others = {(bus if node else "", node) for bus, node in nodes[phases:]}
    in_wye = not others and (not star or (star > PHASES and far == nodes[0][0]))
    if phases == 2 or not in_wye or not {*slots} <= {0, 1, 2} or len({*slots}) < phases:
        raise InputError(
            f"vsource.{name} must have one or three phases, from its bus to ground or its neutral"
        )
    if not engine.value("sequence").lower().startswith("pos"):
        raise InputError(f"vsource.{name} must have the positive sequence")
    kv = float(engine.value("basekv")) * float(engine.value("pu")) / np.sqrt(phases)
    voltage, z = np.zeros(3, complex), np.zeros((3, 3), complex)
    voltage[slots] = kv * POSITIVE[:phases]
    z[np.ix_(slots, slots)] = np.linalg.inv(matrix[:phases, :phases])
    return Source(name, nodes[0][0], voltage, z, engine.number("angle"), star)


def _base_kv(engine: Engine, bus: Bus, buses: list[Bus]) -> float:
    """The script's, if it fits. A winding may be rated for another voltage than it is fed with."""
    if bus.source:
        engine.dss.Vsources.Name(bus.source.name)
        rated = nominal = engine.dss.Vsources.BasekV() / np.sqrt(engine.dss.Vsources.Phases())
    else:
        above = buses[bus.parent]
        rated = nominal = above.base_kv
        for windings in [one.winding_kv for one in bus.elements if one.winding_kv][:1]:
            rated, primary = windings[bus.name], windings[above.name]
            nominal = rated if _fits(primary, above.base_kv) else rated * above.base_kv / primary
    if bus.made:
        return nominal
    if not nominal > 0:
        raise InputError(f"bus '{bus.name}' has no nominal voltage")
    engine.dss.Circuit.SetActiveBus(bus.name)
    stated = engine.dss.Bus.kVBase()
    if _fits(stated, nominal) or _fits(stated, rated):
        return stated
    engine.notes.add(
        "Without a fitting voltage base, 1 p.u. is that of the source or transformer that feeds",
        bus.name,
    )
    return nominal


def _fits(kv: float, nominal: float) -> bool:
    return nominal / MISFIT < kv < nominal * MISFIT
