"""Give a feeder the further substations that a study adds."""

from dataclasses import replace

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import BASE_KVA, PHASES, POSITIVE, Feeder
from mpopf.case.sizes import check_loops
from mpopf.case.study import NewSource, Study
from mpopf.readers.devices import bus_finder


def with_sources(feeder: Feeder, study: Study) -> Feeder:
    check_loops((feeder.buses.twin >= 0).sum() + len(study.sources.add))
    for new in study.sources.add:
        feeder = _with_source(feeder, new, bus_finder(feeder, "sources.add")(new.bus))
    return feeder


def _with_source(feeder: Feeder, new: NewSource, bus: int) -> Feeder:
    """A tree of its own: the source, its impedance, and a copy of the bus."""
    buses, sources, count = feeder.buses, feeder.sources, feeder.phase_count
    name = new.name or f"source_{buses.name[bus]}"
    if name in sources.name:
        raise InputError(f"sources.add: the name '{name}' is used twice")
    if count > 1 and (feeder.origin.tool == "pandapower" or not buses.phases[bus, :PHASES].all()):
        raise InputError(
            f"sources.add: bus '{new.bus}' must have three phases, in an OpenDSS circuit"
        )
    root, turns = bus, np.eye(count)
    while buses.parent[root] >= 0:
        turns = turns @ feeder.branches.ratio[root]
        root = buses.parent[root]
    island = int(np.flatnonzero(sources.bus == root)[0])
    ideal = [
        buses.twin[one] for one in feeder.meters[sources.added] if not feeder.branches.z[one].any()
    ]
    if not (new.r_ohm or new.x_ohm) and (bus in ideal or buses.parent[bus] < 0):
        raise InputError(f"sources.add: bus '{new.bus}' has a source already; give r_ohm or x_ohm")
    shift = np.angle((turns @ sources.voltage[island])[0]) if count > 1 else 0.0
    voltage = (
        (new.pu or abs(sources.voltage[0]).max()) * np.r_[POSITIVE, 0][:count] * np.exp(1j * shift)
    )
    angle, conductors = sources.angle_deg[0] + new.angle_deg, sources.conductors[island]
    z = complex(new.r_ohm, new.x_ohm) * BASE_KVA / 1000 / buses.base_kv[bus] ** 2 / conductors
    ends = buses.of(
        2,
        count,
        name=[f"source {name}", f"meter {name}"],
        parent=[-1, len(buses)],
        base_kv=buses.base_kv[bus],
        internal=True,
        phases=voltage != 0,
        twin=[-1, bus],
        rotation=[1, np.exp(1j * np.radians(sources.angle_deg[island] - angle))],
    )
    identity = np.diag(voltage != 0)
    branch = {"name": name, "ratio": identity, "z": z * identity, "source_impedance": True}
    source = {
        "name": name,
        "bus": len(buses),
        "voltage": voltage,
        "angle_deg": angle,
        "added": True,
        "star": buses.neutral[bus],
    }
    limits = new.model_dump(include={"import_limit_kw", "export_limit_kw"}, exclude_none=True)
    return replace(
        feeder,
        buses=buses.concat(ends),
        branches=feeder.branches.concat(feeder.branches.from_rows([{}, branch], count)),
        sources=sources.concat(sources.of(1, count, conductors=conductors, **source, **limits)),
    )
