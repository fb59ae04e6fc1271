"""Orient a network as a tree from each source. A branch that closes a loop gets its own far bus."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpopf.case.errors import InputError
from mpopf.case.sizes import check_loops, check_size
from mpopf.case.table import Array

Neighbours = list[list[tuple[int, int]]]  # of each bus: the other end, and the edge


@dataclass(frozen=True)
class Tree:
    """The buses that a source reaches, depth first."""

    order: Array  # the given index of each bus
    parent: Array  # its parent's place in `order`; -1 at a source
    edge: Array  # the given index of the edge to its parent; -1 at a source
    place: Array  # of each given bus in `order`; -1 where no source reaches it

    @property
    def twin(self) -> Array:
        """The place of the bus that each is a second copy of, or -1."""
        first = self.place[self.order]
        return np.where(first == np.arange(len(first)), -1, first)


def orient(
    buses: Sequence[str],
    edges: Sequence[tuple[int, int]],
    sources: Sequence[int],
    ranks: Sequence[tuple[int, int]],
) -> Tree:
    """Parallel elements must already be merged into one edge.

    An edge has a rank for either direction, and those of the highest are cut first.
    """
    check_size(buses=len(buses))
    if len(set(sources)) < len(sources):
        shared = next(buses[bus] for bus in sources if sources.count(bus) > 1)
        raise InputError(f"two sources feed bus '{shared}'; take one out of service")
    neighbours: Neighbours = [[] for _ in buses]
    for index, (one, other) in enumerate(edges):
        neighbours[one].append((other, index))
        neighbours[other].append((one, index))
    closing = _closing_edges(neighbours, edges, sources, ranks)
    check_loops(len(closing))
    place = np.full(len(buses), -1)
    order: list[int] = []
    parent: list[int] = []
    edge: list[int] = []
    stack = [(source, -1, -1) for source in reversed(sources)]
    while stack:
        bus, above, through = stack.pop()
        if through not in closing:
            place[bus] = len(order)
            stack.extend(
                (to, len(order), by)
                for to, by in neighbours[bus][::-1]
                if by != through and not (by in closing and edges[by][0] != bus)
            )
        order.append(bus)
        parent.append(above)
        edge.append(through)
    return Tree(np.array(order, int), np.array(parent, int), np.array(edge, int), place)


def _closing_edges(
    neighbours: Neighbours,
    edges: Sequence[tuple[int, int]],
    sources: Sequence[int],
    ranks: Sequence[tuple[int, int]],
) -> set[int]:
    """Those that Prim's algorithm leaves over, as it grows shallow trees from all sources."""
    reached, closing = set(), set()
    waiting = [(-np.inf, 0, source, -1) for source in sorted(sources)]
    while waiting:
        _, depth, bus, through = heapq.heappop(waiting)
        if bus in reached:
            closing.add(through)
            continue
        reached.add(bus)
        for to, by in neighbours[bus]:
            if to not in reached:
                heapq.heappush(waiting, (ranks[by][edges[by][0] != bus], depth + 1, to, by))
    return closing


def rotations(parent: Array, twin: Array, shifts: ArrayLike) -> Array:
    """`Buses.rotation`, from the angle by which each bus leads its parent, or a source leads."""
    angles = np.array(shifts, float)
    for bus in np.flatnonzero(parent >= 0) if (twin >= 0).any() else ():
        angles[bus] += angles[parent[bus]]
    return np.where(twin >= 0, np.exp(1j * (angles[twin] - angles)), 1)
