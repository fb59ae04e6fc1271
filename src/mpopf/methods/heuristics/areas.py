"""Cut a feeder into areas, each a problem of its own."""

from dataclasses import dataclass, replace

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import Sources
from mpopf.case.table import Array
from mpopf.models.problem import Problem
from mpopf.models.structure import Structure
from mpopf.models.topology import sum_below
from mpopf.models.voltage_limits import NO_CEILING, VoltageLimits

DEFAULT_COUNT = 4
PAPER_CUTS = {"ieee123": (("15", "117"), ("20", "118"), ("62", "125"))}


@dataclass(frozen=True, eq=False)
class Area:
    """Below the first, an area starts with a copy of the bus that feeds it, as its source."""

    buses: Array  # in the whole feeder
    head: int  # the bus below the cut line; -1 for the area of the feeder's sources
    batteries: Array
    pv: Array
    problem: Problem


def heads_of(problem: Problem) -> list[int]:
    """The bus below each cut."""
    buses, settings = problem.feeder.buses, problem.settings.areas
    cuts = settings.cuts
    if cuts is None and settings.count is None:
        cuts = PAPER_CUTS.get(problem.case.study.feeder)
    if cuts is None:
        return _even_heads(problem, settings.count or DEFAULT_COUNT)
    below = {
        frozenset((buses.name[bus].lower(), buses.name[parent].lower())): bus
        for bus, parent in enumerate(buses.parent)
        if parent >= 0
    }
    heads = set()
    for cut in cuts:
        if (ends := frozenset(name.lower() for name in cut)) not in below:
            raise InputError(f"areas.cuts: no line joins buses '{cut[0]}' and '{cut[1]}'")
        heads.add(below[ends])
    return sorted(heads)


def _even_heads(problem: Problem, count: int) -> list[int]:
    """Take off the subtree that is nearest to an even share of the buses that are left."""
    buses, heads = problem.feeder.buses, []
    left = np.ones(len(buses))
    for remaining in range(count, 1, -1):
        below = sum_below(buses.parent, left)
        allowed = (left > 0) & (buses.parent >= 0) & ~buses.internal & ~buses.internal[buses.parent]
        allowed &= ~buses.ungrounded[buses.parent]
        if not allowed.any():
            break
        heads.append(int(np.where(allowed, abs(below - left.sum() / remaining), np.inf).argmin()))
        left[_area_of(buses.parent, heads) >= 0] = 0
    return sorted(heads)


def _area_of(parent: Array, heads: list[int]) -> Array:
    """The nearest head at or above each bus, or -1."""
    head = np.full(len(parent), -1)
    head[heads] = heads
    for bus, above in enumerate(parent):
        if above >= 0 and head[bus] < 0:
            head[bus] = head[above]
    return head


def cut(problem: Problem, heads: list[int]) -> list[Area]:
    owner = _area_of(problem.feeder.buses.parent, heads)
    return [_area(problem, np.flatnonzero(owner == head), head) for head in (-1, *heads)]


def _area(problem: Problem, own: Array, head: int) -> Area:
    feeder, profiles, limits = problem.feeder, problem.case.profiles, problem.limits
    members = own if head < 0 else np.r_[feeder.buses.parent[head], own]
    place = np.full(len(feeder.buses) + 1, -1)
    place[members] = np.arange(len(members))
    buses, branches = feeder.buses.take(members), feeder.branches.take(members)
    buses = buses.update(parent=place[buses.parent])
    extra = np.zeros((len(members), feeder.phase_count, problem.periods), complex)
    if problem.extra is not None:
        extra[place[own]] = problem.extra[own]
    sources, tariff = feeder.sources.update(bus=place[feeder.sources.bus]), problem.tariff
    limits = replace(limits, row=limits.row[members])
    if head >= 0:
        fed = np.arange(len(members)) > 0
        buses = buses.update(shunt=buses.shunt * fed[:, None, None])
        branches = branches.of(1, feeder.phase_count).concat(branches.take(fed))
        voltage = problem.structure.no_load_voltage[members[0]]
        sources = Sources.of(1, feeder.phase_count, name=buses.name[0], bus=0, voltage=voltage)
        unlimited, no_peak = (
            np.full_like(tariff.source_limits[:, :1], np.inf),
            np.full((1, 1), np.inf),
        )
        tariff = replace(tariff, source_limits=unlimited, peak=no_peak, own_prices=None)
        limits = _freed(limits, ~fed)
    rows, tables = {}, {}
    for kind in ("loads", "pv", "batteries"):
        table = getattr(feeder, kind)
        rows[kind] = np.flatnonzero(np.isin(table.bus, own))
        tables[kind] = table.take(rows[kind]).update(bus=place[table.bus[rows[kind]]])
    steps = feeder.steps.take(np.isin(feeder.steps.bus, own))
    tables["steps"] = steps.update(bus=place[steps.bus])
    flexible, chosen = (
        problem.case.flexibility,
        rows["batteries"] - feeder.batteries.are_batteries.sum(),
    )
    case = replace(
        problem.case,
        flexibility=flexible
        and type(flexible)(*(values[chosen[chosen >= 0]] for values in flexible)),
        feeder=replace(feeder, buses=buses, branches=branches, sources=sources, **tables),
        profiles=replace(
            profiles,
            load_p=profiles.load_p.take(rows["loads"]),
            load_q=profiles.load_q.take(rows["loads"]),
            pv=profiles.pv.take(rows["pv"]),
        ),
    )
    storage = problem.storage.take(rows["batteries"])
    data = problem.model, tariff, storage, limits, problem.source, extra
    part = Problem(case, Structure(case.feeder), problem.settings, *data)
    return Area(members, head, rows["batteries"], rows["pv"], part)


def _freed(limits: VoltageLimits, buses: Array) -> VoltageLimits:
    """Without the limits of these buses, which another area keeps."""
    return VoltageLimits(
        row=np.where(buses[:, None], len(limits.low), limits.row),
        low=np.vstack([limits.low, np.zeros_like(limits.low[0])]),
        high=np.vstack([limits.high, np.full_like(limits.high[0], NO_CEILING)]),
    )
