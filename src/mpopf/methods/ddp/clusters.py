"""Group the batteries into the clusters of `kernels.ddp.hessian`."""

from typing import NamedTuple

import numpy as np

from mpopf.case.feeder import Feeder
from mpopf.case.table import Array
from mpopf.kernels.ddp.hessian import CLUSTER, CROSSING, PORT, Hessian
from mpopf.kernels.runtime.allocation import allocate, allocate_unset
from mpopf.kernels.runtime.records import LANE
from mpopf.methods.periods.network import Network


class _Plan(NamedTuple):
    """The parts of a `Hessian` that follow from the tree."""

    ports: Array
    crossings: Array
    clusters: Array
    members: Array


def plan_hessian(network: Network, most_ports: int) -> Hessian:
    """No cluster has more ports. If that is enough for all batteries, the Hessian is dense."""
    feeder, widths = network.problem.feeder, network.widths
    by = type(network), most_ports
    plan = network.problem.structure.kept(_plan, feeder, widths.tolist(), most_ports, by=by)
    sizes = plan.clusters["end"] - plan.clusters["first"]
    stride, batteries = int(widths.max()), len(feeder.batteries)
    return Hessian(
        stride,
        *plan,
        matrices=allocate_unset((network.blocks, int(sizes @ (sizes + 1)) // 2), LANE),
        forms=allocate((network.blocks, stride * len(plan.ports)), LANE),
        low_rank=allocate_unset((network.blocks, 2 * network.tie_unknowns * batteries), LANE),
        rank=network.tie_unknowns,
        batteries=batteries,
        scratch=allocate((network.workers, 2 * stride * most_ports), LANE),
    )


def _plan(feeder: Feeder, widths: list[int], most_ports: int) -> _Plan:
    parent, count = feeder.buses.parent.tolist(), len(feeder.batteries)
    members = list(range(count))
    # Groups of ports that have met already, as ranges of `members`.
    arriving: dict[int, list[tuple[int, int]]] = {}
    for battery, bus in enumerate(feeder.batteries.bus.tolist()):
        arriving.setdefault(bus, []).append((battery, battery + 1))
    units, crossings, clusters = [-1] * count, list[int](), list[int]()

    def listed(ports: list[int]) -> tuple[int, int]:
        members.extend(ports)
        return len(members) - len(ports), len(members)

    def close(ports: list[int], width: int) -> list[int]:
        clusters.extend((*listed(sorted(ports)), width, len(units)))
        units.extend(range(width))
        return list(range(len(units) - width, len(units)))

    def joined(groups: list[tuple[int, int]], width: int) -> tuple[int, int]:
        ports, *others = (members[first:end] for first, end in groups)
        for group in others:
            while len(ports) + len(group) > most_ports:
                group, ports = sorted((ports, group), key=len)
                ports = close(ports, width)
            ports = sorted(ports + group)
        return listed(ports)

    for bus in range(len(parent) - 1, -1, -1):
        if groups := arriving.get(bus):
            passing = groups[0] if len(groups) == 1 else joined(groups, widths[bus])
            crossings += bus, widths[bus], *passing
            arriving.setdefault(parent[bus], []).append(passing)
    for first, end in arriving[-1] if count > most_ports else [(0, count)]:
        close(members[first:end], 0)
    closed, listing = np.array(clusters, int).view(CLUSTER), np.array(members, int)
    ports = _ports(np.array(units, int), closed, listing)
    return _Plan(ports, np.array(crossings, int).view(CROSSING), closed, listing)


def _ports(units: Array, clusters: Array, members: Array) -> Array:
    sizes = clusters["end"] - clusters["first"]
    cluster = np.arange(len(sizes)).repeat(sizes)
    column = np.arange(len(cluster)) - (sizes.cumsum() - sizes)[cluster]
    port, ports = members[clusters["first"][cluster] + column], np.zeros(units.shape, PORT)
    ports["row"][port] = (column + 1).cumsum() - (column + 1)
    ports["column"][port], ports["unit"] = column, units
    return ports
