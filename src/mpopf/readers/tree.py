"""Orient a network from its sources, and refuse one that is not radial."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.limits import check_size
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

    def path(row: int) -> set[int]:
        found = set()
        while parent[row] >= 0:
            found.add(edge[row])
            row = parent[row]
        return found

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
                loop = [through, *sorted(path(place[bus]) ^ path(above))]
                shown = ", ".join(edge_names[index] for index in loop[:40])
                raise InputError(
                    f"the feeder is not radial: a loop runs through {shown}"
                    f"{', …' if len(loop) > 40 else ''}; open one of them"
                )
            place[bus] = len(order)
            order.append(bus)
            parent.append(above)
            edge.append(through)
            stack.extend((to, place[bus], by) for to, by in neighbours[bus][::-1] if by != through)
    return Tree(np.array(order, int), np.array(parent, int), np.array(edge, int), place)
