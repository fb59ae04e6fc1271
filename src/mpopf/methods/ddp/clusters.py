"""Group the batteries into the clusters of `kernels.ddp.hessian`."""

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.ddp.hessian import CLUSTER, CROSSING, PORT, Hessian
from mpopf.kernels.runtime.allocation import allocate, allocate_unset
from mpopf.kernels.runtime.records import LANE
from mpopf.methods.periods.network import Network


def plan_hessian(network: Network, most_ports: int) -> Hessian:
    """No cluster has more ports. If that is enough for all batteries, the Hessian is dense."""
    feeder, widths = network.problem.feeder, network.widths.tolist()
    parent, count = feeder.buses.parent.tolist(), len(feeder.batteries)
    arriving: dict[int, list[list[int]]] = {}  # groups of ports that have met already
    for battery, bus in enumerate(feeder.batteries.bus.tolist()):
        arriving.setdefault(bus, []).append([battery])
    units, members, crossings, clusters = [-1] * count, list[int](), [], []
    last: list[list[int]] = []

    def close(ports: list[int], width: int) -> list[int]:
        clusters.append((len(members), len(members) + len(ports), width, len(units)))
        members.extend(sorted(ports))
        units.extend(range(width))
        return list(range(len(units) - width, len(units)))

    for bus in range(len(parent) - 1, -1, -1):
        if bus not in arriving:
            continue
        ports, *others = arriving.pop(bus)
        for group in others:
            while len(ports) + len(group) > most_ports:
                group, ports = sorted((ports, group), key=len)
                ports = close(ports, widths[bus])
            ports = sorted(ports + group)
        crossings.append((bus, widths[bus], len(members), len(members) + len(ports)))
        members.extend(ports)
        (arriving.setdefault(parent[bus], []) if parent[bus] >= 0 else last).append(ports)
    for ports in last if count > most_ports else [list(range(count))]:
        close(ports, 0)
    tables = np.array(crossings, CROSSING), np.array(clusters, CLUSTER), np.array(members, int)
    return _records(network, most_ports, np.array(units, int), *tables)


def _records(
    network: Network, most: int, units: Array, crossings: Array, clusters: Array, members: Array
) -> Hessian:
    sizes = clusters["end"] - clusters["first"]
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    column = np.arange(len(cluster)) - (sizes.cumsum() - sizes)[cluster]
    port, ports = members[clusters["first"][cluster] + column], allocate(units.shape, PORT)
    ports["row"][port] = (column + 1).cumsum() - (column + 1)
    ports["column"][port], ports["unit"] = column, units
    stride, batteries = int(network.widths.max()), len(network.problem.feeder.batteries)
    return Hessian(
        stride,
        ports,
        crossings,
        clusters,
        members,
        matrices=allocate_unset((network.blocks, int((column + 1).sum())), LANE),
        forms=allocate((network.blocks, stride * len(ports)), LANE),
        low_rank=allocate_unset((network.blocks, 2 * network.tie_unknowns * batteries), LANE),
        rank=network.tie_unknowns,
        batteries=batteries,
        scratch=allocate((network.workers, 2 * stride * most), LANE),
    )
