"""Devices that a study may add: those of `invest` and `hosting`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpopf.case.case import Case
from mpopf.case.errors import InputError
from mpopf.case.feeder import BATTERY, PV, Batteries, Feeder, Loads
from mpopf.case.keys.devices import NewDevice
from mpopf.case.keys.planning import Upgrade
from mpopf.case.profiles import Factors
from mpopf.case.study import Study
from mpopf.case.table import Array, Row
from mpopf.readers.connections import Connector, bus_finder
from mpopf.readers.devices import stated_keys, with_first_charge
from mpopf.readers.upgrades import upgraded

# A device without power, which the profiles treat like any that is added. Candidates follow it.
PATTERN = "candidate"
_TABLES: dict[str, tuple[str, Any]] = {"pv": ("pv", PV), "load": ("loads", Loads)}  # of the feeder


@dataclass(frozen=True, eq=False)
class Candidate:
    kind: str  # battery, pv or load
    place: Row  # its name, bus, phases and connection
    kw: float  # its caps, or what is built
    kwh: float = 0.0
    per_kw_year: float = 0.0
    per_kwh_year: float = 0.0
    var_per_kw: float = 0.0  # that goes with its power

    @property
    def per_year(self) -> float:
        return self.kw * self.per_kw_year + self.kwh * self.per_kwh_year

    def at(self, shares: Array) -> "Candidate":
        return replace(self, kw=float(shares[0] * self.kw), kwh=float(shares[1] * self.kwh))


def buses_of(given: str | tuple[str, ...], feeder: Feeder, key: str) -> Array:
    buses = feeder.buses
    if not isinstance(given, str):
        found = np.array(list(dict.fromkeys(map(bus_finder(feeder, key), given))), int)
    elif given == "loads":
        loads = feeder.loads
        found = np.unique(loads.bus[(loads.p_kw != 0) | (loads.replaced_kw != 0)])
    else:
        found = np.setdiff1d(np.flatnonzero(~buses.internal), feeder.meters)
        found = found if len(found) else feeder.meters  # a copper plate has no other bus
    if not len(found):
        raise InputError(f"{key}: there is no such bus in {feeder.name}")
    return found


def rows_at(buses: Array, feeder: Feeder, stem: str, taken: Array) -> list[Row]:
    """A device of 1 kW at each, connected as one that the study adds."""
    connector, used, rows = Connector(feeder), {name.lower() for name in taken}, []
    for bus in feeder.buses.name[buses]:
        name = f"{stem}_{bus}"
        while name.lower() in used:
            name += "_"
        used.add(name.lower())
        rows.append(connector.row(NewDevice(bus=bus, kw=1, name=name)) | {"added": True})
    return rows


def places_of(kind: str, buses: Array, feeder: Feeder) -> list[Row]:
    taken = np.concatenate([feeder.batteries.name, feeder.pv.name, feeder.loads.name])
    return rows_at(buses, feeder, f"new_{kind}", taken)


def with_patterns(feeder: Feeder, study: Study) -> Feeder:
    """Each is the last row of its table."""
    for name, table in map(_TABLES.__getitem__, _patterns(study)):
        own = getattr(feeder, name)
        (row,) = rows_at(buses_of("all", feeder, "")[:1], feeder, PATTERN, own.name)
        row |= {"p_kw": 0.0, "q_kvar": 0.0, "kva": np.inf, "reactive": False, "v_nominal": 1.0}
        feeder = replace(feeder, **{name: own.concat(table.from_rows([row], feeder.phase_count))})
    return feeder


def batteries_of(case: Case, candidates: list[Candidate]) -> Batteries:
    rows = [
        {**one.place, "p_kw": one.kw, "kva": one.kw, "kwh": one.kwh, "invested": True}
        | stated_keys(case.study.batteries)
        for one in candidates
    ]
    table = with_first_charge(Batteries.from_rows(rows, case.feeder.phase_count))
    if ((table.soc_initial < table.soc_min) | (table.soc_initial > table.soc_max)).any():
        raise InputError(
            "invest.batteries: each ends with the charge that it starts with, so "
            "batteries.soc_initial must lie between soc_min and soc_max"
        )
    return table


def _patterns(study: Study) -> list[str]:
    """The kinds of candidate that follow a profile."""
    if study.hosting:
        return [study.hosting.of]
    return ["pv"] if study.invest and study.invest.pv else []


def _in_place_of_pattern(case: Case, kind: str, devices: list[Candidate]) -> Case:
    """Each follows the pattern's curve, with its var too."""
    name, table = _TABLES[kind]
    rows = [
        one.place
        | {"p_kw": one.kw, "q_kvar": one.var_per_kw * one.kw, "kva": np.inf, "reactive": False}
        | {"p_min_kw": np.inf if case.study.hosting else 0.0}  # hosted plants are not curtailed
        | {"v_nominal": np.sqrt(3) if one.place["delta"] else 1.0}
        for one in devices
    ]
    feeder, fields = case.feeder, ["pv"] if kind == "pv" else ["load_p", "load_q"]
    elements = getattr(feeder, name).take(slice(-1))
    elements = elements.concat(table.from_rows(rows, feeder.phase_count))
    pattern, factors = getattr(case.profiles, fields[0]), dict[str, Any]()
    for field in fields:
        old = getattr(case.profiles, field)
        curves = np.vstack([old.curves, pattern.curves[pattern.curve_of[-1]]])
        factors[field] = Factors(
            curves, np.r_[old.curve_of[:-1], np.full(len(rows), len(old.curves))]
        )
    feeder = replace(feeder, **{name: elements})
    return replace(case, feeder=feeder, profiles=replace(case.profiles, **factors))


def built(case: Case, devices: list[Candidate]) -> Case:
    """With these as ordinary devices, and without the patterns that they follow."""
    for kind in _patterns(case.study):
        case = _in_place_of_pattern(case, kind, [one for one in devices if one.kind == kind])
    new = batteries_of(case, [one for one in devices if one.kind == BATTERY])
    stores = case.feeder.batteries.concat(new)
    stores = stores.take(np.argsort(~stores.are_batteries, kind="stable"))  # the batteries first
    feeder = replace(case.feeder, batteries=stores)
    first_kwh = case.first_kwh
    if first_kwh is not None:
        own = feeder.batteries
        first_kwh, given = own.soc_initial * own.kwh, first_kwh
        first_kwh[~own.invested] = given
    return replace(case, feeder=feeder, first_kwh=first_kwh)


def as_built(case: Case, investments: list[Any], hosted: list[Any]) -> Case:
    """With the devices in these tables of a result."""
    find, hosting = bus_finder(case.feeder), case.study.hosting
    rows = [row for row in investments if row["kind"] != "upgrade"]
    rows += (
        [row | {"kind": hosting.of, "kwh": 0.0} for row in hosted]
        if hosting and not hosting.each
        else []
    )
    devices = [
        Candidate(
            row["kind"],
            places_of(row["kind"], np.array([find(row["bus"])]), case.feeder)[0],
            row["kw"],
            row["kwh"],
            var_per_kw=hosting.var_per_kw if hosting else 0.0,
        )
        for row in rows
    ]
    bought = tuple(
        Upgrade(branch=row["name"], kva=row["kw"], per_year=row["cost_per_year"])
        for row in investments
        if row["kind"] == "upgrade"
    )
    return built(upgraded(case, bought), devices)
