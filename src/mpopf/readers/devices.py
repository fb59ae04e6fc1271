"""Give a feeder the loads, PV and batteries that a study asks for."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from mpopf.case.curves import with_curves
from mpopf.case.errors import InputError
from mpopf.case.feeder import PV, Batteries, Feeder, Loads
from mpopf.case.keys.devices import (
    BatteryPenetration,
    BatterySettings,
    LoadSettings,
    NewBattery,
    NewLoad,
    NewPV,
    PVPenetration,
    PVSettings,
)
from mpopf.case.keys.section import Section
from mpopf.case.keys.tables import DeviceTable
from mpopf.case.study import Study
from mpopf.case.table import Array, Row
from mpopf.readers.connections import IN_DELTA, Connector
from mpopf.readers.connections import bus_finder as bus_finder
from mpopf.readers.notes import Notes

NO_LOSSES = (
    "batteries.cycling is paid per kWh lost, so without an `efficiency` below 1 it does nothing for"
)
Devices = TypeVar("Devices", PV, Batteries)
Entry = TypeVar("Entry", bound=Section)
Made = TypeVar("Made")


def equip(feeder: Feeder, study: Study) -> Feeder:
    notes = Notes()
    feeder = replace(feeder, loads=_with_added_loads(feeder, study.loads, notes))
    pv = _with_added(feeder, feeder.pv, study.pv, notes)
    if not study.pv.reactive:
        pv = pv.update(reactive=False)
    elif "reactive" in study.pv.model_fields_set:
        pv = pv.update(reactive=pv.reactive | np.isfinite(pv.kva))
    batteries = _with_added(feeder, feeder.batteries, study.batteries, notes)
    batteries = with_first_charge(batteries)
    lossless = batteries.charge_efficiency * batteries.discharge_efficiency == 1
    for name in batteries.name[lossless] if study.batteries.cycling else ():
        notes.add(NO_LOSSES, name)
    return replace(feeder, pv=pv, batteries=batteries, notes=(*feeder.notes, *notes.sentences()))


def listed_devices(
    given: tuple[Entry, ...] | str | DeviceTable,
    kind: type[Entry],
    feeder: Feeder,
    key: str,
    notes: Notes,
    make: Callable[[Entry], Made],
) -> list[Made]:
    """What `make` makes of each entry in a study's list, or in the table that it names.

    If `make` raises an `InputError`, all such rows of a table are reported at once.
    """
    if isinstance(given, tuple):
        try:
            return [make(entry) for entry in given]
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    from mpopf.readers.device_tables.rows import read_rows, refuse_faulty

    table, made = table_of(given), []
    rows = read_rows(table, kind, feeder, key, notes)
    for row in rows:
        with row.checking():
            made += [make(row.entry)] if row.entry else []
    refuse_faulty(table.file, rows)
    return made


def table_of(given: str | DeviceTable) -> DeviceTable:
    return DeviceTable(file=given) if isinstance(given, str) else given


def _with_added_loads(feeder: Feeder, settings: LoadSettings, notes: Notes) -> Loads:
    make = partial(_load_row, Connector(feeder))
    if not (rows := listed_devices(settings.add, NewLoad, feeder, "loads.add", notes, make)):
        return feeder.loads
    _name(rows, feeder.loads.name, "load", feeder, notes)
    return feeder.loads.concat(Loads.from_rows(rows, feeder.phase_count))


def _load_row(connector: Connector, new: NewLoad) -> Row:
    row = connector.row(new) | {"added": True}
    row["q_kvar"] = new.kw * np.sqrt(1 / new.power_factor**2 - 1)
    return row | {"v_nominal": np.sqrt(3) if row["delta"] else 1.0}


def _with_added(
    feeder: Feeder, own: Devices, settings: PVSettings | BatterySettings, notes: Notes
) -> Devices:
    is_pv = isinstance(settings, PVSettings)
    key, kind = ("pv", NewPV) if is_pv else ("batteries", NewBattery)
    make = partial(_inverter_row, Connector(feeder))
    rows = listed_devices(settings.add, kind, feeder, f"{key}.add", notes, make)
    if settings.penetration:
        rows += _spread_rows(feeder, settings.penetration, f"{key}.penetration")
    kept = own if settings.existing else own.take(slice(0))
    if isinstance(settings, BatterySettings):
        kept, rows = (
            kept.update(**stated_keys(settings)),
            [stated_keys(settings) | row for row in rows],
        )
    _name(rows, kept.name, "pv" if is_pv else "battery", feeder, notes)
    added = ({**row, "added": True, "reactive": True} for row in rows)
    new = own.from_rows(added, feeder.phase_count)
    if isinstance(new, PV) and isinstance(settings, PVSettings):
        return kept.concat(with_curves(new, settings.curves))  # type: ignore[arg-type]
    return kept.concat(new)


def _inverter_row(connector: Connector, new: NewPV) -> Row:
    row = connector.row(new) | {"kva": new.kva or new.kw}
    if not isinstance(new, NewBattery):
        return row
    if row["kva"] < new.kw:
        place = f"bus '{new.bus}'" if new.bus else f"load '{new.load}'"
        raise InputError(f"the battery at {place} has kva {new.kva:g} below kw {new.kw:g}")
    return row | {"kwh": new.kwh, **stated_keys(new)}


def _spread_rows(feeder: Feeder, rule: PVPenetration, key: str) -> Iterator[Row]:
    if not rule.share:
        return
    loads = feeder.loads.take(~feeder.loads.added)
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
        row["assumed_delta"] = row["delta"]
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


def _name(rows: list[Row], existing: Array, kind: str, feeder: Feeder, notes: Notes) -> None:
    """Check the names that were given, make up the rest, and say which are in delta."""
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
    for row in (row for row in rows if row["assumed_delta"]):
        notes.add(IN_DELTA, row["name"])


def stated_keys(keys: BatterySettings | NewBattery) -> Row:
    stated = {
        "soc_min": keys.soc_min,
        "soc_max": keys.soc_max,
        "self_discharge": keys.self_discharge,
        "soc_initial": keys.soc_initial,
        "charge_efficiency": keys.charge_efficiency or keys.efficiency,
        "discharge_efficiency": keys.discharge_efficiency or keys.efficiency,
    }
    return {column: value for column, value in stated.items() if value is not None}


def with_first_charge(batteries: Batteries) -> Batteries:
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
