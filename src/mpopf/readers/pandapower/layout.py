"""The tree that a net's lines, transformers and switches form."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from mpopf.case.errors import InputError
from mpopf.readers.notes import Notes, listed
from mpopf.readers.pandapower.checks import ENDS, SIDES
from mpopf.readers.pandapower.elements import Element, every, in_service, nominal_kv
from mpopf.readers.pandapower.net import Net
from mpopf.readers.pandapower.parameters import Parameters, grid_impedance
from mpopf.readers.pandapower.two_port import TwoPort, in_parallel
from mpopf.readers.tree import orient


@dataclass(frozen=True)
class Link:
    """An element between two nodes. A node is a bus's index as text, or the name of a made one."""

    element: Element
    ends: tuple[str, str]
    port: TwoPort
    flipped: bool = False  # `ends` run against the element's own direction
    leg: int = 0  # of a trafo3w

    def reversed(self) -> "Link":
        if not self.port.ratio.all():
            raise InputError(
                f"{self.element} is fed from its low-voltage side, which leaves the other side "
                "without a ground; a three-phase net cannot hold that"
            )
        return Link(self.element, self.ends[::-1], self.port.reversed(), not self.flipped, self.leg)


@dataclass(frozen=True)
class Node:
    name: str
    parent: int
    links: list[Link] = field(default_factory=list)  # all from the parent to this node
    twin: int = -1  # the node that it is a copy of, at the end of a loop

    @property
    def port(self) -> TwoPort:
        return in_parallel([link.port for link in self.links])


@dataclass(frozen=True)
class Layout:
    nodes: list[Node]  # each after its parent
    place: dict[str, int]  # in `nodes`
    grids: list[Element]  # in the order of their roots
    joined: DisjointSet  # buses that closed switches make one
    built: Net  # with pandapower's matrices

    @property
    def meshed(self) -> bool:
        return any(node.twin >= 0 for node in self.nodes)

    def in_loop(self, places: list[int]) -> bool:
        """Whether the branch to any of these nodes has another path beside it."""
        ends = [(place, node.twin) for place, node in enumerate(self.nodes) if node.twin >= 0]
        loops = (self._path(one) ^ self._path(other) for one, other in ends)
        return any(self.nodes[place].links[1:] for place in places) or any(
            loop.intersection(places) for loop in loops
        )

    def _path(self, place: int) -> set[int]:
        found = [place]
        while (parent := self.nodes[found[-1]].parent) >= 0:
            found.append(parent)
        return set(found)

    def shifts(self) -> list[float]:
        """The angle by which each node leads its parent, as far as `Branches` leaves that out."""
        grids = iter(self.grids)
        return [
            np.radians(next(grids).number("va_degree", 0))
            if node.parent < 0
            else np.angle(node.port.ratio[0]) * (len(node.port.ratio) == 1)
            for node in self.nodes
        ]


def lay_out(net: Net, phase_count: int, notes: Notes) -> Layout:
    buses = [str(bus.index) for bus in in_service(net, "bus")]
    grids = in_service(net, "ext_grid")
    joined = DisjointSet(buses)
    edges = [[link] for link in _closed_switches(net, phase_count, joined)]
    parameters = Parameters(net, phase_count)
    edges += _grouped(_branches(net, parameters, phase_count, set(buses), notes), joined, notes)
    roots = [str(grid.bus()) for grid in grids]
    _refuse_shared_roots(grids, joined)
    if phase_count == 3:
        roots = [grid.key for grid in grids]
        for grid in grids:
            port = replace(TwoPort.ideal(3), z=grid_impedance(grid))
            edges.append([Link(grid, (grid.key, str(grid.bus())), port)])
    names = list(dict.fromkeys([*buses, *(end for edge in edges for end in edge[0].ends)]))
    number = {name: place for place, name in enumerate(names)}
    tree = orient(
        names,
        [(number[edge[0].ends[0]], number[edge[0].ends[1]]) for edge in edges],
        [number[root] for root in roots],
        [(0, edge[0].element.table.startswith("trafo")) for edge in edges],
    )
    nodes = []
    for given, parent, edge, twin in zip(
        tree.order, tree.parent, tree.edge, tree.twin, strict=True
    ):
        links = _towards(names[given], edges[edge], joined, notes) if parent >= 0 else []
        name = f"{names[given]} via {links[0].element.key}" if twin >= 0 else names[given]
        nodes.append(Node(name, parent, links, twin))
    places = {node.name: place for place, node in enumerate(nodes)}
    return Layout(nodes, places, grids, joined, parameters.built)


def _refuse_shared_roots(grids: list[Element], joined: DisjointSet) -> None:
    first: dict[str, Element] = {}
    for grid in grids:
        if (other := first.setdefault(joined[str(grid.bus())], grid)) is not grid:
            raise InputError(f"{other} and {grid} feed the same bus; take one out of service")


def _bus_switches(net: Net) -> Iterator[tuple[Element, tuple[str, str]]]:
    for switch in every(net, "switch"):
        if switch.text("et") == "b" and switch.flag("closed"):
            yield switch, (str(switch.bus()), str(switch.bus("element")))


def _closed_switches(net: Net, phase_count: int, joined: DisjointSet) -> Iterator[Link]:
    """A switch between buses that are joined already carries nothing, and makes no loop."""
    kv, ideal = nominal_kv(net), TwoPort.ideal(phase_count)
    for switch, ends in _bus_switches(net):
        if switch.number("z_ohm", 0) > 0 or not all(end in joined for end in ends):
            continue
        if not math.isclose(kv[int(ends[0])], kv[int(ends[1])], rel_tol=1e-5):
            raise InputError(f"{switch} joins buses {' and '.join(ends)}, which differ in vn_kv")
        if joined.merge(*ends):
            yield Link(switch, ends, ideal)


def _branches(
    net: Net, parameters: Parameters, phase_count: int, buses: set[str], notes: Notes
) -> Iterator[Link]:
    kv = nominal_kv(net)
    opened = {
        (switch.text("et"), switch.bus("element"), switch.bus())
        for switch in every(net, "switch")
        if not switch.flag("closed")
    }
    keeps_stubs = not net.user_pf_options.get("neglect_open_switch_branches")
    for table, columns in ENDS.items():
        for element in in_service(net, table):
            ends = [str(element.bus(column)) for column in columns]
            dead = [end not in buses for end in ends]
            is_open = [(table[0], element.index, int(end)) in opened for end in ends]
            loose = [one or other for one, other in zip(dead, is_open, strict=True)]
            if all(loose) or (any(dead) and table != "line") or (any(is_open) and not keeps_stubs):
                continue
            port = parameters.two_port(element)
            if any(loose):
                # Live from one end, it still draws its charging or magnetising current.
                if not (port.y_parent.any() or port.y_child.any() or not port.ratio.all()):
                    continue
                ends[loose.index(True)] = f"{element.key} open end"
            elif table == "line" and len({kv[int(end)] for end in ends}) > 1:
                notes.add("As in pandapower, a line between unequal vn_kv has ratio 1", element)
            yield Link(element, (ends[0], ends[1]), port)
    for trafo in in_service(net, "trafo3w"):
        for leg, side in enumerate(SIDES):
            index, star = trafo.bus(f"{side}_bus"), f"{trafo.key} star"
            cut = ("t3", trafo.index, index) in opened
            if str(index) in buses and (keeps_stubs or not cut):
                end = f"{trafo.key} open {side} end" if cut else str(index)
                port = parameters.two_port(trafo, leg)
                yield Link(trafo, (star, end) if leg else (end, star), port, leg=leg)
    for switch, pair in _bus_switches(net):
        if switch.number("z_ohm", 0) > 0 and buses.issuperset(pair):
            if phase_count == 3:
                raise InputError(f"{switch}: a three-phase net cannot hold a switch with z_ohm")
            yield Link(switch, pair, parameters.two_port(switch))


def _group(node: str, joined: DisjointSet) -> str:
    return joined[node] if node in joined else node  # noqa: SIM401 (a DisjointSet has no get)


def _grouped(links: Iterator[Link], joined: DisjointSet, notes: Notes) -> list[list[Link]]:
    groups: dict[frozenset[str], list[Link]] = {}
    for link in links:
        if len({_group(end, joined) for end in link.ends}) == 1:
            link = _bypassed(link, notes)
        groups.setdefault(frozenset(_group(end, joined) for end in link.ends), []).append(link)
    return list(groups.values())


def _bypassed(link: Link, notes: Notes) -> Link:
    """With both ends at one voltage, a branch is only its shunts."""
    port = link.port
    if not np.allclose(port.ratio, 1):
        raise InputError(f"closed switches bypass {link.element}, which shorts its ratio")
    notes.add("Both ends are joined, so only charging current flows in", link.element)
    shunts = replace(port, z=0 * port.z)
    return Link(link.element, (link.ends[0], f"{link.element.key} bypassed end"), shunts)


def _towards(child: str, edge: list[Link], joined: DisjointSet, notes: Notes) -> list[Link]:
    if len(edge) == 1:
        return [edge[0] if edge[0].ends[1] == child else edge[0].reversed()]
    links = [
        link if _group(link.ends[1], joined) == _group(child, joined) else link.reversed()
        for link in edge
    ]
    members = listed(link.element for link in links)
    ratios = np.array([link.port.ratio[len(link.port.ratio) // 2] for link in links])
    if not np.allclose(ratios / abs(ratios), ratios[0] / abs(ratios[0]), rtol=0, atol=1e-9):
        raise InputError(f"{members} are in parallel but shift the phase differently")
    notes.add("Parallel branches are merged, and rated by the first to fill", f"[{members}]")
    if np.ptp(abs(ratios)) > 1e-9:
        notes.add(
            "The merged rating leaves out the current that unequal taps drive", f"[{members}]"
        )
    if len({link.ends for link in links}) > 1:
        notes.add("The merged flow is reported between the buses of the first", f"[{members}]")
    return links
