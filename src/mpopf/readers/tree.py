"""Orient a network from its sources, and refuse one that is not radial."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.sizes import check_size
from mpopf.case.table import Array


@dataclass(frozen=True)
class Tree:
    """The buses that a source reaches, depth first."""

    order: Array  # the given index of each bus
    parent: Array  # its parent's place in `order`; -1 at a source
    edge: Array  # the given index of the edge to its parent; -1 at a source
    place: Array  # of each given bus in `order`; -1 where no source reaches it


def orient(
    buses: Sequence[str],
    edges: Sequence[tuple[int, int]],
    edge_names: Sequence[str],
    sources: Sequence[int],
) -> Tree:
    """Parallel elements must already be merged into one edge."""
    check_size(buses=len(buses))
    neighbours: list[list[tuple[int, int]]] = [[] for _ in buses]
    for index, (one, other) in enumerate(edges):
        neighbours[one].append((other, index))
        neighbours[other].append((one, index))
    place = np.full(len(buses), -1)
    order: list[int] = []
    parent: list[int] = []
    edge: list[int] = []
    for source in sources:
        if place[source] >= 0:
            raise InputError(
                f"the source at bus '{buses[source]}' shares its island with another source; "
                "open a switch between them or take one out of service"
            )
        stack = [(source, -1, -1)]
        while stack:
            bus, above, through = stack.pop()
            if place[bus] >= 0:
                ways = (_edges_above(row, parent, edge) for row in (place[bus], above))
                loop = [through, *sorted(set.symmetric_difference(*ways))]
                raise _not_radial([edge_names[index] for index in loop])
            place[bus] = len(order)
            order.append(bus)
            parent.append(above)
            edge.append(through)
            stack.extend((to, place[bus], by) for to, by in neighbours[bus][::-1] if by != through)
    return Tree(np.array(order, int), np.array(parent, int), np.array(edge, int), place)


def _edges_above(row: int, parent: list[int], edge: list[int]) -> set[int]:
    found = set()
    while parent[row] >= 0:
        found.add(edge[row])
        row = parent[row]
    return found


def _not_radial(loop: list[str]) -> InputError:
    shown = ", ".join(loop[:40] + ["…"] * (len(loop) > 40))
    return InputError(f"the feeder is not radial: a loop runs through {shown}; open one of them")
