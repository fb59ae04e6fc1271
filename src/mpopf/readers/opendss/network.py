"""The tree that a circuit's elements form, with per-unit admittances over phases a, b, c."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from mpopf.case.errors import InputError
from mpopf.case.feeder import BASE_KVA, POSITIVE
from mpopf.case.table import Array
from mpopf.readers.notes import Notes, listed
from mpopf.readers.opendss.elements import STAR, Element, Node, admittance, conductors, enabled
from mpopf.readers.opendss.engine import Engine
from mpopf.readers.tree import orient

MISFIT = 1.3  # a bus's stated base is wrong if its transformer's voltage is this far from it


@dataclass
class Source:
    name: str
    bus: str
    voltage_kv: Array  # of each phase, behind the impedance
    z_ohm: Array
    angle_deg: float

    @property
    def nodes(self) -> list[Node]:
        return [(self.bus, int(slot) + 1) for slot in np.flatnonzero(self.voltage_kv)]


@dataclass
class Bus:
    name: str
    parent: int
    elements: list[Element]  # between it and its parent
    twin: int = -1  # the bus of this name that it is a copy of, at the end of a loop
    base_kv: float = 0.0
    source: Source | None = None
    neutral: int = 0  # the node that its voltages refer to, if devices return their current by it
    shunt: Array = field(default_factory=lambda: np.zeros((3, 3), complex))
    fed: Array = field(
        default_factory=lambda: np.zeros(3, bool)
    )  # the phases that a source reaches
    # Those of them that come by another route, with the conductors of routes.py.
    loose: Array = field(default_factory=lambda: np.zeros(3, bool))
    loose_ratio: Array = 0.0
    loose_z: float = 0.0
    # Over the parent's phases, then its own.
    admittance: Array = field(default_factory=lambda: np.zeros((6, 6), complex))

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
        return sources
    raise InputError("the circuit has no enabled Vsource")


def read_network(
    engine: Engine,
    elements: list[Element],
    sources: list[Source],
    fed: set[Node],
    neutrals: set[Node],
) -> list[Bus]:
    """`neutrals` are the nodes by which devices return their current."""
    groups: dict[frozenset[str], list[Element]] = defaultdict(list)
    for element in elements:
        groups[frozenset(node[0] for node in element.live if node in fed)].append(element)
    edges = [group for ends, group in groups.items() if len(ends) == 2]
    buses = _oriented(engine, edges, sources)
    neutral_of = dict(sorted(_joined_to(neutrals, edges)))
    _check_neutrals(edges, neutral_of, engine.notes)
    for bus in buses:
        bus.base_kv, bus.neutral = _base_kv(engine, bus, buses), neutral_of.get(bus.name, 0)
        bus.fed = np.array([(bus.name, node) in fed for node in (1, 2, 3)])
    for bus in (one for one in buses if one.twin >= 0):
        bus.base_kv = buses[bus.twin].base_kv
    shunts = {next(iter(ends)): group for ends, group in groups.items() if len(ends) == 1}
    for bus in buses:
        if bus.parent >= 0:
            bus.elements = [*bus.elements, *_take_earthing(bus, shunts if bus.twin < 0 else {})]
            bus.admittance = per_unit(bus.elements, [buses[bus.parent], bus])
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


def _joined_to(neutrals: set[Node], edges: list[list[Element]]) -> set[Node]:
    """These nodes, and those that lines join them to."""
    joined = DisjointSet(neutrals)
    for line in (one for edge in edges for one in edge if neutrals and not one.winding_kv):
        half = len(line.nodes) // 2
        for ends in zip(line.nodes[:half], line.nodes[half:], strict=True):
            if min(node for _, node in ends) > 3:
                joined.add(ends[0])
                joined.add(ends[1])
                joined.merge(*ends)
    return {node for subset in joined.subsets() if subset & neutrals for node in subset}


def _take_earthing(child: Bus, shunts: dict[str, list[Element]]) -> list[Element]:
    """Remove from `shunts` those that earth the branch's neutrals: they are part of the branch."""
    neutrals = {node for one in child.elements for node in one.live if node[1] > 3}
    neutrals |= {(child.name, child.neutral)} if child.neutral else set()
    taken = []
    for end in sorted({bus for bus, _ in neutrals} & shunts.keys()):
        taken += [one for one in shunts[end] if neutrals & {*one.live}]
        shunts[end] = [one for one in shunts[end] if not neutrals & {*one.live}]
    return taken


def per_unit(elements: list[Element], ends: list[Bus]) -> Array:
    """The elements' joint admittance over the phases of these buses, without their neutrals.

    Where a bus's voltages refer to its neutral, all that its phases draw returns by that node. This
    is exact if the neutral is earthed in one place, so that its own voltage drives no current.
    """
    nodes: list[Node] = [(bus.name, phase) for bus in ends for phase in (1, 2, 3)]
    size = len(nodes)
    neutrals = {node for element in elements for node in element.live if node[1] > 3}
    nodes += sorted(neutrals - {(ends[0].name, ends[0].neutral)})
    total = np.zeros((len(nodes), len(nodes)), complex)
    for element in elements:
        live = element.live
        joins = np.array([[one == own and one in live for own in element.nodes] for one in nodes])
        total += joins @ element.admittance @ joins.T
    if (reference := (ends[-1].name, ends[-1].neutral)) in nodes:
        to_ground = np.eye(len(nodes))
        to_ground[size - 3 : size, nodes.index(reference)] = 1
        total = to_ground.T @ total @ to_ground
    if len(nodes) > size:
        total -= total[:, size:] @ np.linalg.pinv(total[size:, size:]) @ total[size:]
    base_kv = np.repeat([bus.base_kv for bus in ends], 3)
    return total[:size, :size] * np.outer(base_kv, base_kv) * 1000 / BASE_KVA


def _source(engine: Engine, name: str) -> Source:
    nodes, matrix = conductors(engine), admittance(engine)
    phases = engine.dss.CktElement.NumPhases()
    slots = np.array([node - 1 for _, node in nodes[:phases]])
    grounded = not any(node for _, node in nodes[phases:])
    if phases == 2 or not grounded or not {*slots} <= {0, 1, 2} or len({*slots}) < phases:
        raise InputError(f"vsource.{name} must have one or three phases, from its bus to ground")
    if not engine.value("sequence").lower().startswith("pos"):
        raise InputError(f"vsource.{name} must have the positive sequence")
    kv = float(engine.value("basekv")) * float(engine.value("pu")) / np.sqrt(phases)
    voltage, z = np.zeros(3, complex), np.zeros((3, 3), complex)
    voltage[slots] = kv * POSITIVE[:phases]
    z[np.ix_(slots, slots)] = np.linalg.inv(matrix[:phases, :phases])
    return Source(name, nodes[0][0], voltage, z, engine.number("angle"))


def _check_neutrals(edges: list[list[Element]], neutral_of: dict[str, int], notes: Notes) -> None:
    users: dict[Node, list[Element]] = defaultdict(list)
    for edge in edges:
        for node in {node for element in edge for node in element.live if node[1] > 3}:
            users[node].append(edge[0])
    for (bus, number), sharing in users.items():
        names = [element.name for element in sharing]
        if neutral_of.get(bus) == number:
            notes.add("Voltages are to the neutral, taken as earthed in one place, at bus", bus)
        elif len(sharing) > 1 and all(element.winding_kv for element in sharing):
            notes.add("Star points that share a node are taken apart", " and ".join(names))
        elif len(sharing) > 1:
            raise InputError(
                f"{listed(names)} carry node {number} of bus '{bus}' as a conductor of its own, "
                "which is not supported; reduce the neutral into the phases (kron=yes, reduce=yes)"
            )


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
