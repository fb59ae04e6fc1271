"""Each period's Hessian in the batteries' x, from the stored factors of its network.

A *port* is a linear form in the unknowns of a bus. A battery's is its price. Carried up through a
branch, it becomes a form in the parent's unknowns, and the branch adds to the Hessian between all
ports that pass it. Where too many meet, they are closed into a *cluster*, and the bus's own
unknowns go on as new ports. So the Hessian is one dense matrix, or a tree of small ones.
Loops add a term of low rank.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from mpopf.kernels.runtime.jit import In, inline, routine
from mpopf.kernels.runtime.lanes import spread
from mpopf.kernels.runtime.records import Rows, cells, record, rows, skip

# Batteries come first. `row` is the cell at which its row of its cluster's lower triangle starts.
# A new port is the unknown number `unit` of its bus.
PORT = record(row=int, column=int, unit=int)
# The ports that pass the branch above a bus are `members[first:end]`.
CROSSING = record(bus=int, width=int, first=int, end=int)
# Its ports are `members[first:end]`, and it is seen from above through `width` new ones.
CLUSTER = record(first=int, end=int, width=int, first_new=int)


class Hessian(NamedTuple):
    stride: int  # cells for each port's form
    ports: In
    crossings: In  # from the leaves to the roots
    clusters: In  # likewise
    members: In
    matrices: In  # these have a row for each block of periods
    forms: In
    low_rank: In  # Σ left·rightᵀ: for each of `rank` terms, both vectors over the batteries
    scratch: In  # and this for each worker
    rank: int
    batteries: int


@inline
def low_rank_term(hessian: Hessian, block: int, term: int) -> tuple[Rows, Rows]:
    left = skip(cells(hessian.low_rank, block), 2 * term * hessian.batteries)
    return left, skip(left, hessian.batteries)


@inline
def _terms_apart(hessian: Hessian) -> int:
    """A dense Hessian holds them already."""
    return hessian.rank if len(hessian.clusters) > 1 else 0


def hessian_builder(carry_up: Callable[..., None]) -> Any:
    @routine
    def build(net: Any, hessian: Hessian, batteries: int, block: int, worker: int) -> None:
        """The batteries' forms are written already."""
        stride, ports = hessian.stride, rows(hessian.ports, 0)
        forms, matrices = cells(hessian.forms, block), cells(hessian.matrices, block)
        for i in range(hessian.matrices.shape[1]):
            matrices[i] = 0.0
        for port in range(batteries, len(hessian.ports)):
            for i in range(stride):
                forms[stride * port + i] = 1.0 if i == ports[port].unit else 0.0
        carried = cells(hessian.scratch, worker)
        responses = skip(carried, hessian.scratch.shape[1] // 2)
        for place in range(len(hessian.crossings)):
            crossing = rows(hessian.crossings, 0)[place]
            members, count = rows(hessian.members, crossing.first), crossing.end - crossing.first
            for a in range(count):
                for i in range(stride):
                    carried[stride * a + i] = forms[stride * members[a] + i]
            carry_up(net, crossing.bus, count, stride, carried, responses)
            for a in range(count):
                form, row = skip(forms, stride * members[a]), skip(matrices, ports[members[a]].row)
                for b in range(a + 1):  # members are in the order of their columns
                    row[ports[members[b]].column] += _dot(
                        form, skip(responses, stride * b), crossing.width
                    )
                for i in range(stride):
                    form[i] = carried[stride * a + i]
        for term in range(hessian.rank if len(hessian.clusters) == 1 else 0):
            left, right = low_rank_term(hessian, block, term)
            for a in range(batteries):
                for b in range(a + 1):
                    matrices[ports[a].row + b] += left[a] * right[b]

    return build


@inline
def _dot(a: Rows, b: Rows, count: int) -> Any:
    total = a[0] * b[0] + a[1] * b[1] + a[2] * b[2]  # no bus has fewer unknowns
    for i in range(3, count):
        total += a[i] * b[i]
    return total


@routine
def hessian_times(hessian: Hessian, block: int, x: Rows, product: Rows) -> None:
    """Both have a cell for each port, of which the batteries' are the vector and the result."""
    stride, ports, clusters = hessian.stride, rows(hessian.ports, 0), rows(hessian.clusters, 0)
    forms, matrices = cells(hessian.forms, block), cells(hessian.matrices, block)
    for c in range(len(hessian.clusters)):
        cluster = clusters[c]
        members, count = rows(hessian.members, cluster.first), cluster.end - cluster.first
        for i in range(cluster.width):
            total = spread(0.0)
            for a in range(count):
                total += forms[stride * members[a] + i] * x[members[a]]
            x[cluster.first_new + i] = total
    for c in range(len(hessian.clusters) - 1, -1, -1):
        cluster = clusters[c]
        members, count = rows(hessian.members, cluster.first), cluster.end - cluster.first
        for a in range(count):
            row, own = skip(matrices, ports[members[a]].row), x[members[a]]
            total = row[a] * own
            if cluster.width:
                above = skip(product, cluster.first_new)
                total += _dot(skip(forms, stride * members[a]), above, cluster.width)
            for b in range(a):
                total += row[b] * x[members[b]]
                product[members[b]] += row[b] * own
            product[members[a]] = total
    for term in range(_terms_apart(hessian)):
        (left, right), total = low_rank_term(hessian, block, term), spread(0.0)
        for a in range(hessian.batteries):
            total += right[a] * x[a]
        for a in range(hessian.batteries):
            product[a] += left[a] * total


@routine
def hessian_diagonal(hessian: Hessian, block: int, entries: Rows, diagonal: Rows) -> None:
    """For each port. `entries` is room for the Hessian among each cluster's new ports."""
    stride, ports, clusters = hessian.stride, rows(hessian.ports, 0), rows(hessian.clusters, 0)
    forms, matrices = cells(hessian.forms, block), cells(hessian.matrices, block)
    for c in range(len(hessian.clusters) - 1, -1, -1):
        cluster = clusters[c]
        members, above = (
            rows(hessian.members, cluster.first),
            skip(entries, stride * cluster.first_new),
        )
        for a in range(cluster.end - cluster.first):
            port, unit = members[a], max(ports[members[a]].unit, 0)
            for back in range(unit + 1):  # new ports that belong together are neighbours
                total, other = (
                    matrices[ports[port].row + a - back],
                    skip(forms, stride * (port - back)),
                )
                for i in range(cluster.width):
                    total += forms[stride * port + i] * _dot(
                        skip(above, stride * i), other, cluster.width
                    )
                entries[stride * port + unit - back] = entries[stride * (port - back) + unit] = (
                    total
                )
            diagonal[port] = entries[stride * port + unit]
    for term in range(_terms_apart(hessian)):
        left, right = low_rank_term(hessian, block, term)
        for a in range(hessian.batteries):
            diagonal[a] += left[a] * right[a]
