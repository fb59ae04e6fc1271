"""Which of a circuit's voltage limits and ratings hold, node by node."""

from itertools import combinations

import numpy as np

from mpopf.case.feeder import PHASE_NAMES, PHASES, Branches, Buses, Feeder
from mpopf.case.neutrals import reduced
from mpopf.case.table import Array, Row
from mpopf.readers.notes import Notes
from mpopf.readers.opendss.engine import Engine

SAME_LEVEL = 0.07  # a nominal voltage that is this near to the bus's base counts as that
STRAY = 0.1  # of the voltage of the nearest nodes that are in use


def with_voltage_limits(engine: Engine, buses: Buses, loads: list[Row]) -> Buses:
    """Those that the script sets. A load may have a lower limit of its own."""
    settings = engine.dss.Settings
    limits = {"normvminpu": settings.NormVminpu(), "normvmaxpu": settings.NormVmaxpu()}
    low, high = (value if key in engine.options else np.nan for key, value in limits.items())
    own = np.zeros(len(buses))
    for row in loads:
        own[row["bus"]] = max(own[row["bus"]], row.get("v_min", 0))
    return buses.update(v_min=np.where(own > 0, own, low), v_max=high)


def without_service_ratings(engine: Engine, buses: Buses, joins: Branches) -> Branches:
    """Utility models give every house one generic drop, whatever its load."""
    service = (buses.live.sum(axis=1) == 2) & (
        joins.ratio[..., :PHASES].any(axis=1).sum(axis=1) == 1
    )
    service &= ~buses.ungrounded & np.isfinite(joins.nameplate).any(axis=1)
    drop = np.zeros(len(buses), bool)
    for bus, parent in enumerate(buses.parent):
        drop[bus] = parent >= 0 and (service[parent] or drop[parent])
    for name in joins.name[drop & np.isfinite(joins.rating).any(axis=1)]:
        engine.notes.add("Ratings of drops behind a centre-tapped transformer are not held", name)
    return joins.update(rating=np.where(drop[:, None], np.inf, joins.rating))


def limit_scales(feeder: Feeder, winding_kv: Array, notes: Notes) -> Array:
    """`Buses.limit_scale`. `winding_kv` is the least of each bus's own windings, or NaN."""
    buses, ratio = feeder.buses, feeder.branches.ratio
    if feeder.phase_count == 1:
        return buses.limit_scale
    if feeder.four_wire:
        return np.c_[limit_scales(reduced(feeder), winding_kv, notes), np.zeros(len(buses))]
    no_load, nominal = np.zeros((len(buses), 3), complex), np.zeros((len(buses), 3))
    no_load[feeder.sources.bus] = feeder.sources.voltage
    for bus in np.flatnonzero(buses.parent >= 0):
        no_load[bus] = ratio[bus] @ no_load[buses.parent[bus]]
        if np.isnan(winding_kv[bus]):
            nominal[bus] = abs(ratio[bus]) @ nominal[buses.parent[bus]]
        elif not buses.ungrounded[bus]:
            nominal[bus] = _centre_tapped(no_load[bus]) * winding_kv[bus] / buses.base_kv[bus]
    scale = np.where((nominal > 0) & (abs(nominal - 1) > SAME_LEVEL), nominal, 1.0)
    for name in buses.name[(scale != 1).any(axis=1) & ~buses.internal]:
        notes.add("Behind a centre tap, limits are in p.u. of each leg's own voltage, at bus", name)
    size = np.where(buses.ungrounded[:, None], _between_phases(no_load, buses), abs(no_load))
    stray = _stray(feeder, size / scale)
    for bus, phase in np.argwhere(stray & ~buses.internal[:, None]):
        notes.add(
            "These nodes feed nothing and are far from nominal at no load, so they have no limits",
            f"{buses.name[bus]} phase {PHASE_NAMES[phase]}",
        )
    return np.where(stray, 0, scale)


def _centre_tapped(voltage: Array) -> Array:
    """1 on two legs in opposition and √3 on a high leg beside them; 0 on all other nodes."""
    found, size = np.zeros(3), abs(voltage)
    for one, other in combinations(range(3), 2):
        if abs(voltage[one] + voltage[other]) < 0.1 * size[one]:
            found[abs(size / size[one] - np.sqrt(3)) < 0.25] = np.sqrt(3)
            found[[one, other]] = 1
    return found


def _between_phases(voltage: Array, buses: Buses) -> Array:
    """To the next phase that the bus has, over √3."""
    has_next = np.roll(buses.phases, -1, axis=1)
    following = np.where(has_next, np.roll(voltage, -1, axis=1), np.roll(voltage, -2, axis=1))
    return abs(voltage - following) / np.sqrt(3)


def _stray(feeder: Feeder, size: Array) -> Array:
    """The nodes that feed no device, and whose voltage at no load is not that of those that do."""
    buses = feeder.buses
    used = buses.phases & ((buses.twin >= 0) | (buses.parent < 0))[:, None]
    np.logical_or.at(used, buses.twin[buses.twin >= 0], used[buses.twin >= 0])
    for table in (feeder.loads, feeder.pv, feeder.batteries):
        np.logical_or.at(used, table.bus, table.phases)
    weights = abs(feeder.branches.ratio)
    feeds = weights > 0.01 * weights.max(axis=2, keepdims=True)
    for bus in np.flatnonzero(buses.parent >= 0)[::-1]:
        used[buses.parent[bus]] |= used[bus] @ feeds[bus]
    level = (size * used).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
    for bus in np.flatnonzero(~used.any(axis=1)):
        level[bus] = level[buses.parent[bus]]
    return buses.phases & ~used & (abs(size - level[:, None]) > STRAY * level[:, None])
