"""A net's loads, sgens and storage as rows of the feeder's tables.

Each row also holds its `element`, by which a schedule finds its way back into the net.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import PHASE_NAMES
from mpopf.case.table import Row
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.checks import ASYMMETRIC, INJECTIONS
from mpopf.readers.pandapower.costs import read_costs
from mpopf.readers.pandapower.elements import Element, every, in_service
from mpopf.readers.pandapower.net import Net
from mpopf.readers.pandapower.opf_limits import (
    KILO,
    load_range,
    plant_limits,
    storage_limits,
)

_LOADS = ("load", "asymmetric_load", "motor", "ward")


@dataclass(frozen=True)
class Injections:
    loads: list[Row]
    pv: list[Row]
    batteries: list[Row]

    @property
    def elements(self) -> list[Element]:
        """Each once, however many rows it has."""
        rows = (*self.loads, *self.pv, *self.batteries)
        return list({row["element"].key: row["element"] for row in rows}.values())


def read_injections(
    net: Net, phase_count: int, notes: Notes, shape_of: dict[str, str]
) -> Injections:
    """`shape_of` holds the keys of the elements' own shapes."""
    found = Injections([], [], [])
    names, costs = names_of(net), read_costs(net, notes)
    dependent = phase_count == 1 and net.user_pf_options.get("voltage_depend_loads", True)
    for table in INJECTIONS:
        for element in in_service(net, table):
            delta = phase_count == 3 and element.text("type") == "delta"
            row = {"element": element, "name": names[element.key], "delta": delta}
            row["shape"] = shape_of.get(element.key, "")
            row |= costs.get(element.key, {})
            if phase_count == 3 and element.text("type") not in ("wye", "delta"):
                notes.add("Counted in wye, though runpp_3ph would leave it out", element)
            if table == "storage" and not element.text("max_e_mwh"):
                notes.add("Storage without max_e_mwh is not scheduled, and keeps its p_mw", element)
                row |= {"name": element.key, "fixed": True}
            elif table == "storage":
                found.batteries.append(row | _battery(element, notes) | {"delta": False})
                continue
            parts = list(_parts(element, row, f"{element.key}.a" in shape_of))
            for part in (part for part in parts if "leg" in part):
                part["shape"] = shape_of.get(f"{element.key}.{part['leg']}", part["shape"])
            if ranges := load_range(element, notes):  # at constant power, as in pandapower's OPF
                found.loads.append(
                    parts[0]
                    | ranges
                    | {"p_kw": parts[0]["power"].real, "q_kvar": parts[0]["power"].imag}
                )
            elif not table.endswith("sgen"):
                found.loads.extend(
                    load for part in parts for load in _loads(part, dependent, notes)
                )
            elif all(part["power"].real >= 0 for part in parts):
                found.pv.extend(_plants(parts, notes))
            else:
                notes.add("An sgen with negative power is a constant load", element)
                for part in parts:
                    turned = part | {"power": -part["power"], "fixed": True}
                    found.loads.extend(_loads(turned, False, notes))
    return found


def names_of(net: Net) -> dict[str, str]:
    """An element's own name if no other of its kind has it, else one such as `load.3`."""
    names = {}
    generators = ("sgen", "asymmetric_sgen")
    keys = {element.key for table in INJECTIONS for element in every(net, table)}
    load_names: set[str] = set()
    for tables in (_LOADS, generators, ("storage",)):
        elements = [element for table in tables for element in every(net, table)]
        uses = Counter(element.text("name").lower() for element in elements)
        for element in elements:
            own = element.text("name")
            stem = own.lower().rpartition(".")[0]  # a plant that is split by phase ends in `.a`
            taken = uses[own.lower()] > 1 or own.lower() in keys
            if own[-2:].lower() in (".a", ".b", ".c"):
                taken |= stem in uses or stem in keys
            if tables is generators and own in load_names:
                taken |= any(part["power"].real < 0 for part in _parts(element, {"delta": False}))
            names[element.key] = own if own and not taken else element.key
        load_names = load_names or set(names.values())
    return names


def elements_by_name(net: Net) -> list[dict[str, Element]]:
    """Where the rows of the feeder's loads, of its plants and of its batteries came from."""
    found: list[dict[str, Element]] = [{}, {}, {}]
    names, (loads, plants, batteries) = names_of(net), found
    for storage in in_service(net, "storage"):
        loads[storage.key] = batteries[names[storage.key]] = storage
    for sgen in (*in_service(net, "sgen"), *in_service(net, "asymmetric_sgen")):
        loads[sgen.key] = loads[names[sgen.key]] = plants[names[sgen.key]] = sgen
        if sgen.table in ASYMMETRIC:
            plants |= {f"{names[sgen.key]}.{leg}": sgen for leg in PHASE_NAMES}
    for table in _LOADS:
        loads |= {names[load.key]: load for load in in_service(net, table)}
    return found


def _power(element: Element, infix: str = "") -> complex:
    power = complex(element.number(f"p{infix}_mw"), element.number(f"q{infix}_mvar"))
    return KILO * element.number("scaling") * power


def _parts(element: Element, row: Row, by_leg: bool = False) -> Iterator[Row]:
    """The element, or each of its legs if they differ."""
    if element.table == "ward":
        power = complex(element.number("ps_mw"), element.number("qs_mvar"))
        yield row | {"power": KILO * power, "fixed": True}
    elif element.table == "motor":
        shaft_kw = KILO * element.number("pn_mech_mw") * element.number("loading_percent") / 100
        p_kw = shaft_kw * element.number("scaling") * 100 / element.positive("efficiency_percent")
        if element.positive("cos_phi") > 1:
            raise InputError(f"{element}: cos_phi exceeds 1")
        yield row | {"power": p_kw * complex(1, math.tan(math.acos(element.number("cos_phi"))))}
    elif element.table not in ASYMMETRIC:
        yield row | {"power": _power(element)}
    elif (
        len(set(legs := [_power(element, f"_{phase}") for phase in PHASE_NAMES])) == 1
        and not by_leg
    ):
        yield row | {"power": sum(legs)}
    else:
        for leg in np.flatnonzero(legs):
            phases = np.isin(range(3), [leg, (leg + 1) % 3] if row["delta"] else [leg])
            yield row | {"power": legs[leg], "phases": phases, "leg": PHASE_NAMES[leg]}


def _loads(part: Row, dependent: bool, notes: Notes) -> Iterator[Row]:
    """A row for each of constant power, current and impedance."""
    element, power = part["element"], part["power"]
    stated = [element.number(f"const_{law}_{side}_percent", 0) for law in "iz" for side in "pq"]
    part = part | {"v_nominal": math.sqrt(3) if part["delta"] else 1.0}
    if not (any(stated) and dependent):
        if any(stated):
            notes.add("As in pandapower's power flow of this net, taken at constant power", element)
        yield part | {"p_kw": power.real, "q_kvar": power.imag}
        return
    percent = np.reshape(stated, (2, 2))
    if (percent.sum(axis=0) > 100 + 1e-9).any():
        raise InputError(f"{element}: its const_i and const_z shares exceed 100 percent")
    shares = np.vstack([100 - percent.sum(axis=0), percent]) / 100
    for exponent in np.flatnonzero(shares.any(axis=1)):
        yield part | {
            "p_kw": power.real * shares[exponent, 0],
            "q_kvar": power.imag * shares[exponent, 1],
            "exponent_p": exponent,
            "exponent_q": exponent,
        }


def _plants(parts: list[Row], notes: Notes) -> Iterator[Row]:
    for part in parts:
        element, power = part["element"], part["power"]
        share = abs(power) / sum(abs(other["power"]) for other in parts) if parts[1:] else 1
        kva = share * KILO * element.number("sn_mva", 0)
        if not element.number("scaling"):
            notes.add("An sgen with scaling 0 gives nothing, whatever the PV profile", element)
        if 0 < kva < power.real * (1 - 1e-9):
            notes.add("Output exceeds sn_mva, so it is taken as the inverter's rating", element)
        if element.text("type").lower() not in ("", "pv", "wye", "delta"):
            notes.add("Every sgen follows a PV profile, if the study has one, also", element)
        has_cost = bool(part.get("cost") or part.get("cost_curve"))
        limits = plant_limits(element, share, kva, has_cost, notes)
        if part["shape"] or not limits.get("dispatchable"):
            limits["dispatchable"] = False
            if has_cost or power.real < limits.get("p_max_kw", 0) < np.inf:
                notes.add(
                    "Output follows the profile at no cost, and is not raised towards max_p_mw, at",
                    element,
                )
        yield (
            part
            | limits
            | {
                "name": f"{part['name']}.{part['leg']}" if parts[1:] else part["name"],
                "p_kw": power.real,
                "q_kvar": power.imag,
                "kva": max(kva, power.real) if kva > 0 else np.inf,
                "kva_caps": False,
            }
        )


def _battery(storage: Element, notes: Notes) -> Row:
    capacity = storage.positive("max_e_mwh")
    soc_min = storage.number("min_e_mwh", 0) / capacity
    if not 0 <= soc_min <= 1:
        raise InputError(f"{storage}: min_e_mwh must lie between 0 and max_e_mwh")
    soc_initial = storage.number("soc_percent", math.nan) / 100
    if soc_initial < 0 or soc_initial > 1:
        raise InputError(f"{storage}: soc_percent must lie between 0 and 100")
    if storage.number("p_mw", 0) or storage.number("q_mvar", 0):
        notes.add("The schedule replaces the set point p_mw and q_mvar of", storage)
    if not storage.flag("controllable", True):
        notes.add("Storage is scheduled even where controllable is false", storage)
    if not 0 <= (lost_daily := storage.number("self-discharge_percent_per_day", 0) / 100) < 1:
        raise InputError(f"{storage}: self-discharge_percent_per_day must be from 0 to below 100")
    efficiency = storage.number("efficiency_percent", 1)
    if not 0 < efficiency <= 100:
        raise InputError(f"{storage}: efficiency_percent must be above 0, and at most 100")
    if efficiency != 1:
        notes.add("efficiency_percent holds each way, and up to 1 it is a fraction, at", storage)
    efficiency /= 100 if efficiency > 1 else 1  # SimBench writes 0.95
    return storage_limits(storage, notes) | {
        "kwh": KILO * capacity,
        "self_discharge": 1 - (1 - lost_daily) ** (1 / 24),
        "soc_min": soc_min,
        "soc_initial": soc_initial,
        "charge_efficiency": efficiency,
        "discharge_efficiency": efficiency,
    }
