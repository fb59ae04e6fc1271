"""The neutrals of a circuit: which nodes they are, and how a bus's voltages refer to them."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import NEUTRAL, PHASES
from mpopf.case.table import Array
from mpopf.readers.notes import Notes, listed
from mpopf.readers.opendss.elements import Element, Node

NO_PATH = 1e-13  # of the largest admittance, which is what rounding leaves


def to_neutral(slots: Array) -> Array:
    """From the voltages to earth of a bus with these slots, to those to its neutral, and back."""
    matrix = np.diag(slots).astype(float)
    if slots[NEUTRAL:].any():
        matrix[slots, NEUTRAL] = -1
    return matrix


def neutrals_of(
    elements: list[Element], used: set[Node], stars: set[Node], notes: Notes
) -> dict[str, int]:
    """By bus: the node that is `used` by devices, is among the sources' `stars`, or that a line
    passes on to another element. Other nodes lie inside one branch."""
    used = used | stars
    users: dict[Node, dict[frozenset[str], Element]] = defaultdict(dict)
    for element in (one for one in elements if len(one.buses) > 1):
        for node in (one for one in element.live if one[1] > PHASES):
            users[node].setdefault(frozenset(element.buses), element)
    shared = {node: [*own.values()] for node, own in users.items() if len(own) > 1}
    passed = {node for node, own in shared.items() if not all(one.winding_kv for one in own)}
    joined: Any = _sets(used | passed) if used or passed else None
    for ends in (pair for one in elements for pair in _wires(one)) if joined else ():
        if min(node for _, node in ends) > PHASES:
            joined.add(ends[0])
            joined.add(ends[1])
            joined.merge(*ends)
    groups = [group for group in (joined.subsets() if joined else ()) if group & (used | passed)]
    found: dict[str, int] = {}
    for bus, number in sorted(one for group in groups for one in group):
        if found.setdefault(bus, number) != number:
            raise InputError(
                f"bus '{bus}' has two conductors beside its phases, on nodes {found[bus]} and "
                f"{number}, and only one neutral is supported; reduce the other (kron=yes)"
            )
    for (bus, number), own in shared.items():
        if found.get(bus) != number:
            names = " and ".join(one.name for one in own)
            notes.add("Star points that share a node are taken apart", names)
    if groups:
        _check_paths([group for group in groups if not group & stars], elements)
    return found


def _sets(members: set[Any]) -> Any:
    from scipy.cluster.hierarchy import DisjointSet  # slow to import, and most circuits need none

    return DisjointSet(members)


def _wires(element: Element) -> Iterator[tuple[Node, Node]]:
    """The ends of each closed conductor of a line, a reactor or a capacitor."""
    half, live = len(element.nodes) // 2, element.live
    if not element.winding_kv:
        for ends in zip(element.nodes[:half], element.nodes[half:], strict=False):
            if all(node in live or not node[1] for node in ends):
                yield ends


def _check_paths(groups: list[set[Node]], elements: list[Element]) -> None:
    """Refuses a neutral that leads nowhere, since only its loads would set its voltage."""
    ends = {node for one in elements if one.winding_kv for node in one.live}
    for pair in (pair for one in elements for pair in _wires(one)):
        if min(node for _, node in pair) <= PHASES:
            ends.update(pair)
    for group in (one for one in groups if not one & ends):
        raise InputError(
            f"the neutral at bus {listed(sorted({bus for bus, _ in group}))} has no path to earth "
            "or to a transformer's star point; connect it, or earth it with a Reactor"
        )


def check_earthing(elements: list[Element], neutral_of: dict[str, int], sources: set[str]) -> None:
    """Refuses a four-wire network whose voltage to earth nothing sets. `sources` are buses."""
    joined = _sets({bus for one in elements for bus in one.buses})
    for line in (one for one in elements if len(one.buses) == 2 and not one.winding_kv):
        joined.merge(*line.buses)
    leak: dict[str, float] = defaultdict(float)  # siemens, when all of a network's nodes rise alike
    for element in elements:
        for network in {joined[bus] for bus in element.buses}:
            own = [node in element.live and joined[node[0]] == network for node in element.nodes]
            block = element.admittance[np.ix_(own, own)]
            if abs(block.sum()) > NO_PATH * abs(block).max():
                leak[network] += abs(block.sum())
    held = {*leak, *(joined[bus] for bus in sources if bus in joined)}
    if floating := [bus for bus in neutral_of if bus in joined and joined[bus] not in held]:
        raise InputError(
            f"the neutral at bus {listed(floating)} has no path to earth; earth it with a Reactor, "
            "or keep the transformer's ppm_antifloat above 0"
        )
