"""The nodes that a source reaches, and the devices that are left without one."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from mpopf.case.errors import InputError
from mpopf.case.table import Row
from mpopf.readers.notes import Notes, listed
from mpopf.readers.opendss.elements import Element, Node
from mpopf.readers.opendss.injections import Injections

COUPLED = 1e-10  # of an element's largest admittance


def fed_nodes(elements: list[Element], at_sources: list[Node]) -> set[Node]:
    """Conductor by conductor, since a bus may get each phase by another route, or not at all."""
    pairs = [(at_sources[0], node) for node in at_sources]
    pairs += [pair for element in elements for pair in _joined(element)]
    number: dict[Node, int] = {}
    ends = np.array([[number.setdefault(node, len(number)) for node in pair] for pair in pairs]).T
    graph = sp.coo_array((np.ones(len(pairs)), tuple(ends)), shape=(len(number),) * 2)
    part = connected_components(graph, directed=False)[1]
    return {node for node, place in number.items() if part[place] == part[0]}


def _joined(element: Element) -> Iterator[tuple[Node, Node]]:
    """What one conductor of a line induces in another supplies nothing."""
    nodes, half, live = element.nodes, len(element.nodes) // 2, element.live
    if element.winding_kv or len({bus for bus, _ in nodes}) == 1:
        size = abs(element.admittance)
        places = np.argwhere(np.triu(size > COUPLED * size.max(), 1)).tolist()
        pairs = [(nodes[one], nodes[other]) for one, other in places]
    else:
        pairs = list(zip(nodes[:half], nodes[half:], strict=True))
    return (pair for pair in pairs if pair[0] in live and pair[1] in live)


def drop_unfed(found: Injections, fed: set[Node], notes: Notes) -> None:
    """OpenDSS gives them no power. If they are most of the circuit, that is hardly meant."""
    whole_kw, dead = sum(abs(row["p_kw"]) for row in found.rows), []
    for rows in (found.loads, found.pv, found.batteries):
        for row in rows:
            own = row["phases"] & [(row["bus"], node) in fed for node in (1, 2, 3)]
            if not own.any():
                dead.append(row)
            elif (own != row["phases"]).any():
                _keep_fed_legs(row, own, rows is found.loads, notes)
    if 2 * sum(abs(row["p_kw"]) for row in dead) > whole_kw:
        raise InputError(
            f"an island has no source: nothing feeds bus "
            f"{listed(sorted({row['bus'] for row in dead}))}, with "
            f"{listed({row['label']: None for row in dead})}; connect or disable them"
        )
    for row in dead:
        notes.add("No source reaches these, so they are left out, as in OpenDSS", row["label"])
    labels = {row["label"] for row in dead}
    for rows in (found.loads, found.pv, found.batteries):
        rows[:] = [row for row in rows if row["label"] not in labels]


def _keep_fed_legs(row: Row, own: np.ndarray, is_load: bool, notes: Notes) -> None:
    if row["delta"] or not is_load:
        raise InputError(f"{row['label']} uses a phase of bus '{row['bus']}' that is not fed")
    notes.add("These draw nothing on their phases that no source reaches", row["label"])
    share = own.sum() / row["phases"].sum()
    row |= {"phases": own, "p_kw": share * row["p_kw"], "q_kvar": share * row["q_kvar"]}
