"""Give a feeder the PV and batteries that a study asks for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from mpopf.case.errors import InputError, nearest
from mpopf.case.feeder import PHASE_NAMES, PV, Batteries, Feeder
from mpopf.case.keys.devices import (
    BatteryPenetration,
    BatterySettings,
    NewBattery,
    NewDevice,
    NewPV,
    PVPenetration,
    PVSettings,
)
from mpopf.case.keys.section import Section
from mpopf.case.study import Study
from mpopf.case.table import Array, Row
from mpopf.readers.notes import Notes

Devices = TypeVar("Devices", PV, Batteries)
Entry = TypeVar("Entry", bound=Section)


def equip(feeder: Feeder, study: Study) -> Feeder:
    notes = Notes()
    pv = _with_added(feeder, feeder.pv, study.pv, notes)
    if not study.pv.reactive:
        pv = pv.update(reactive=False)
    elif "reactive" in study.pv.model_fields_set:
        pv = pv.update(reactive=pv.reactive | np.isfinite(pv.kva))
    batteries = _with_added(feeder, feeder.batteries, study.batteries, notes)
    batteries = _with_first_charge(batteries)
    return replace(feeder, pv=pv, batteries=batteries, notes=(*feeder.notes, *notes.sentences()))


def _with_added(
    feeder: Feeder, own: Devices, settings: PVSettings | BatterySettings, notes: Notes
) -> Devices:
    is_pv = isinstance(settings, PVSettings)
    key = "pv" if is_pv else "batteries"
    listed = listed_devices(settings.add, NewPV if is_pv else NewBattery, feeder.buses.name, notes)
    rows = list(_listed_rows(feeder, listed, f"{key}.add"))
    if settings.penetration:
        rows += _spread_rows(feeder, settings.penetration, f"{key}.penetration")
    kept = own if settings.existing else own.take(slice(0))
    if isinstance(settings, BatterySettings):
        kept, rows = kept.update(**_stated(settings)), [_stated(settings) | row for row in rows]
    _name(rows, kept.name, "pv" if is_pv else "battery", feeder)
    added = ({**row, "added": True, "reactive": True} for row in rows)
    return kept.concat(own.from_rows(added, feeder.phase_count))


def listed_devices(
    given: Sequence[Entry] | str, kind: type[Entry], places: Array, notes: Notes
) -> Sequence[Entry]:
    """From a study's list, or from the table that it names. `places` are where they can be."""
    if not isinstance(given, str):
        return given
    from mpopf.readers.device_table import read_devices

    return read_devices(given, kind, set(places), notes)


def bus_finder(feeder: Feeder, key: str) -> Callable[[str], int]:
    reported = np.flatnonzero(~feeder.buses.internal)
    places = dict(zip(feeder.buses.name[reported], reported.tolist(), strict=True))

    def find(name: str) -> int:
        # OpenDSS holds names in lower case, however the user spelt them.
        if (bus := places.get(name, places.get(name.lower()))) is None:
            raise InputError(f"{key}: the feeder has no bus '{name}'{nearest(name, places)}")
        return bus

    return find


def connection_rows(feeder: Feeder, listed: Sequence[NewDevice], key: str) -> Iterator[Row]:
    """A device is in delta if the loads at its bus are."""
    if not listed:
        return
    find = bus_finder(feeder, key)
    for new in listed:
        phases = _phases(feeder, bus := find(new.bus), new, key)
        delta = feeder.loads.delta[feeder.loads.bus == bus]
        row: Row = {"name": new.name, "bus": bus, "phases": phases, "p_kw": new.kw}
        yield row | {"delta": phases.sum() > 1 and delta.size > 0 and delta.all()}


def _listed_rows(feeder: Feeder, listed: Sequence[NewPV], key: str) -> Iterator[Row]:
    for new, row in zip(listed, connection_rows(feeder, listed, key), strict=True):
        row["kva"] = new.kva or new.kw
        if isinstance(new, NewBattery):
            if row["kva"] < new.kw:
                raise InputError(
                    f"{key}: the battery at bus '{new.bus}' has kva {new.kva:g} below kw {new.kw:g}"
                )
            row |= {"kwh": new.kwh, **_stated(new)}
        yield row


def _phases(feeder: Feeder, bus: int, new: NewDevice, key: str) -> Array:
    present = feeder.buses.phases[bus]
    if new.phases is None or (feeder.phase_count == 1 and new.phases in ("a", "abc")):
        return present
    if feeder.phase_count == 1:
        raise InputError(
            f"{key}: phases '{new.phases}' at bus '{new.bus}' need an unbalanced feeder; "
            "this one is single-phase or balanced, so leave `phases` out"
        )
    asked = np.array([phase in new.phases for phase in PHASE_NAMES])
    if (asked & ~present).any():
        has = "".join(np.array(PHASE_NAMES)[present])
        raise InputError(f"{key}: bus '{new.bus}' has phases '{has}', not '{new.phases}'")
    return asked


def _spread_rows(feeder: Feeder, rule: PVPenetration, key: str) -> Iterator[Row]:
    if not rule.share:
        return
    loads = feeder.loads
    shape_peak = {name: shape.p.max() for name, shape in feeder.shapes.items()}
    peak_kw = loads.p_kw * np.array([shape_peak.get(name, 1.0) for name in loads.shape])
    loads = loads.update(p_kw=peak_kw).take((peak_kw > 0) & ~feeder.buses.internal[loads.bus])
    if not len(loads):
        raise InputError(f"{key}: the feeder has no load to size the devices from")
    bus_kw = np.bincount(loads.bus, loads.p_kw, len(feeder.buses))
    candidates = _by_distance(feeder, bus_kw)
    count = max(1, round(rule.share * len(candidates)))
    for place in (2 * np.arange(count) + 1) * len(candidates) // (2 * count):
        bus = candidates[place]
        here = loads.bus == bus
        p_kw = rule.size * bus_kw[bus]
        row = {"name": None, "bus": bus, "p_kw": p_kw, "kva": rule.kva_ratio * p_kw}
        row |= {"phases": loads.phases[here].any(axis=0), "delta": loads.delta[here].all()}
        if isinstance(rule, BatteryPenetration):
            row["kwh"] = rule.hours * p_kw
        yield row


def _by_distance(feeder: Feeder, bus_kw: Array) -> list[int]:
    """Load buses by impedance from the source, an order that names and row order do not change."""
    distance = abs(feeder.branches.z).max(axis=(1, 2))
    for bus, parent in enumerate(feeder.buses.parent):
        if parent >= 0:
            distance[bus] += distance[parent]

    def rank(bus: int) -> tuple[float, float, str]:
        return float(f"{distance[bus]:.8e}"), float(f"{bus_kw[bus]:.8e}"), feeder.buses.name[bus]

    return sorted(np.flatnonzero(bus_kw).tolist(), key=rank)


def _name(rows: list[Row], existing: Array, kind: str, feeder: Feeder) -> None:
    """Check the names that were given, and make up the rest."""
    taken = {name.lower() for name in existing}
    for name in (row["name"] for row in rows if row["name"]):
        if name.lower() in taken:
            raise InputError(f"the {kind} name '{name}' is used twice")
        taken.add(name.lower())
    for row in (row for row in rows if not row["name"]):
        row["name"] = stem = f"{kind}_{feeder.buses.name[row['bus']]}"
        copy = 1
        while row["name"].lower() in taken:
            copy += 1
            row["name"] = f"{stem}_{copy}"
        taken.add(row["name"].lower())


def _stated(keys: BatterySettings | NewBattery) -> Row:
    stated = {
        "soc_min": keys.soc_min,
        "soc_max": keys.soc_max,
        "self_discharge": keys.self_discharge,
        "soc_initial": keys.soc_initial,
        "charge_efficiency": keys.charge_efficiency or keys.efficiency,
        "discharge_efficiency": keys.discharge_efficiency or keys.efficiency,
    }
    return {column: value for column, value in stated.items() if value is not None}


def _with_first_charge(batteries: Batteries) -> Batteries:
    """It may lie outside the band, to which the battery then returns."""
    low, high = batteries.soc_min, batteries.soc_max
    initial = np.where(np.isnan(batteries.soc_initial), (low + high) / 2, batteries.soc_initial)
    for name, lowest, highest, first in zip(batteries.name, low, high, initial, strict=True):
        if lowest > highest:
            raise InputError(f"battery '{name}': soc_min {lowest:g} is above soc_max {highest:g}")
        if not -1e-9 <= first <= 1 + 1e-9:
            raise InputError(
                f"battery '{name}' starts at a charge of {first:g}, outside 0 to 1; "
                "set batteries.soc_initial"
            )
    inside = np.clip(initial, low, high)  # a file's rounding is no start outside the band
    return batteries.update(
        soc_initial=np.where(abs(inside - initial) <= 1e-9, inside, np.clip(initial, 0, 1))
    )
