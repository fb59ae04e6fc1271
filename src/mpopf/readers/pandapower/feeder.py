"""Put a net's tree and injections together as a feeder."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import (
    BASE_KVA,
    POSITIVE,
    PV,
    Batteries,
    Branches,
    Buses,
    Feeder,
    Loads,
    Sources,
)
from mpopf.case.table import Array, Row
from mpopf.readers.notes import Notes, listed
from mpopf.readers.pandapower.checks import phase_count_of
from mpopf.readers.pandapower.controls import controls_of
from mpopf.readers.pandapower.elements import Element, Place, every, in_service
from mpopf.readers.pandapower.injections import KILO, Injections, read_injections
from mpopf.readers.pandapower.json_format import parsed
from mpopf.readers.pandapower.layout import Layout
from mpopf.readers.pandapower.net import Net
from mpopf.readers.pandapower.opf_limits import grid_limits
from mpopf.readers.pandapower.series import Curve
from mpopf.readers.pandapower.shapes import shapes_of
from mpopf.readers.pandapower.two_port import to_phases
from mpopf.readers.tree import rotations


def feeder_of(
    net: Net, layout: Layout, name: str, series: dict[Place, Curve], notes: Notes
) -> Feeder:
    """Of a net that is checked."""
    phase_count = phase_count_of(net)
    shapes, shape_of = shapes_of(net, series, notes)
    found = read_injections(net, phase_count, notes, shape_of)
    _check_supplied(net, layout, found, notes)
    _note_shared_zip(layout, found, notes)
    for row in (row for row in found.pv if row["shape"]):  # only `scaling` moves an sgen's var
        shape = shapes[row["shape"]]
        row["fixed_q"] = bool((shape.q == 1).all())
        if row["q_kvar"] and not (row["fixed_q"] or (shape.q == shape.p).all()):
            notes.add("Var follows the output, and not only its scaling, at", row["element"])

    def placed(rows: list[Row]) -> Iterator[Row]:
        return (row | {"bus": layout.place[str(row["element"].bus())]} for row in rows)

    buses = Buses.from_rows(_bus_rows(net, layout, phase_count), phase_count)
    if layout.meshed:
        buses = buses.update(rotation=rotations(buses.parent, buses.twin, layout.shifts()))
    controls, steps = controls_of(net, layout)
    return Feeder(
        name=name,
        buses=buses,
        controls=controls,
        steps=replace(steps, shunt=buses.shunt[steps.bus]),
        branches=Branches.from_rows(_branch_rows(layout, phase_count, notes), phase_count),
        sources=Sources.from_rows(_source_rows(layout, phase_count, notes), phase_count),
        loads=Loads.from_rows(placed(found.loads), phase_count),
        pv=PV.from_rows(placed(found.pv), phase_count),
        batteries=Batteries.from_rows(placed(found.batteries), phase_count),
        shapes=shapes,
        notes=tuple(notes.sentences()),
    )


def _check_supplied(net: Net, layout: Layout, found: Injections, notes: Notes) -> None:
    cut_off = [one for one in found.elements if str(one.bus()) not in layout.place]
    if cut_off:
        raise InputError(
            f"an island has no source: no ext_grid reaches bus "
            f"{listed(sorted({element.bus() for element in cut_off}))}, with {listed(cut_off)}; "
            "connect the island or take its buses out of service"
        )
    for bus in in_service(net, "bus"):
        if str(bus.index) not in layout.place:
            notes.add("Left out, with no source and no load", bus)


def _note_shared_zip(layout: Layout, found: Injections, notes: Notes) -> None:
    neighbours = Counter(layout.joined[str(element.bus())] for element in found.elements)
    for row in found.loads:
        if row.get("exponent_p") and neighbours[layout.joined[str(row["element"].bus())]] > 1:
            notes.add(
                "Voltage dependence applies to its own load, though runpp would spread it over "
                "everything at the bus",
                row["element"],
            )


def _bus_rows(net: Net, layout: Layout, phase_count: int) -> Iterator[Row]:
    buses = {str(bus.index): bus for bus in in_service(net, "bus")}
    shunts = _shunts(net)
    # runpp_3ph leaves shunts out of the zero sequence, as if they were in delta.
    sequences = np.array([1] if phase_count == 1 else [0, 1 / 3, 1 / 3])
    for place, node in enumerate(layout.nodes):
        row: Row = {"name": node.name, "parent": node.parent, "internal": node.name not in buses}
        if node.name in buses:
            bus = buses[node.name]
            row |= _limits(bus) | _coordinates(bus)
            row["shunt"] = to_phases(shunts.get(bus.index, 0j) * sequences)
        else:  # a made node has the base of the nearest bus above it, or below it at a root
            row["twin"] = node.twin
            near = node if node.parent >= 0 else layout.nodes[place + 1]
            near = layout.nodes[node.twin] if node.twin >= 0 else near
            while near.name not in buses:
                near = layout.nodes[near.parent]
            bus = buses[near.name]
        yield row | {"base_kv": bus.number("vn_kv") / math.sqrt(3)}


def _limits(bus: Element) -> Row:
    """pandapower fills in 0 and 2 for the buses that state no limit."""
    low, high = bus.number("min_vm_pu", 0), bus.number("max_vm_pu", 2)
    if low > high:
        raise InputError(f"{bus}: min_vm_pu is above max_vm_pu")
    return {"v_min": low if low > 0 else np.nan, "v_max": high if high < 2 else np.nan}


def _coordinates(bus: Element) -> Row:
    geo: Any = bus.cells.get("geo")
    if not isinstance(geo, str | dict):
        return {}
    try:
        x, y = (parsed(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return {"x": float(x), "y": float(y)}
    except (TypeError, ValueError, KeyError):
        return {}


def _shunts(net: Net) -> dict[int, complex]:
    """Per-unit admittance by bus, of the three phases together."""
    drawn_mva: dict[int, complex] = {}
    for shunt in in_service(net, "shunt"):
        bus_kv = net.bus.vn_kv.at[shunt.bus()]
        rated_kv = shunt.positive("vn_kv") if shunt.text("vn_kv") else bus_kv
        power = _shunt_power(net, shunt) * (bus_kv / rated_kv) ** 2
        drawn_mva[shunt.bus()] = drawn_mva.get(shunt.bus(), 0) + power
    for ward in in_service(net, "ward"):
        power = complex(ward.number("pz_mw"), ward.number("qz_mvar"))
        drawn_mva[ward.bus()] = drawn_mva.get(ward.bus(), 0) + power
    return {bus: power.conjugate() * KILO / BASE_KVA for bus, power in drawn_mva.items()}


def _shunt_power(net: Net, shunt: Element) -> complex:
    if not shunt.flag("step_dependency_table"):
        return complex(shunt.number("p_mw"), shunt.number("q_mvar")) * shunt.number("step")
    wanted = shunt.number("id_characteristic_table"), shunt.number("step")
    for step in every(net, "shunt_characteristic_table"):
        if (step.number("id_characteristic"), step.number("step")) == wanted:
            return complex(step.number("p_mw"), step.number("q_mvar"))
    raise InputError(f"{shunt}: shunt_characteristic_table has no row for step {wanted[1]:g}")


def _branch_rows(layout: Layout, phase_count: int, notes: Notes) -> Iterator[Row]:
    radial = not layout.meshed
    for node in layout.nodes:
        if not node.links:
            yield {}
            continue
        first, port = node.links[0].element, node.port
        if radial and phase_count == 1 and abs(np.angle(port.ratio[0])) > 1e-9:
            notes.add("A phase shift changes nothing in a radial net, and is dropped", first)
        name = "+".join(link.element.key for link in node.links)
        yield port.columns() | {"name": name, "source_impedance": first.table == "ext_grid"}


def _source_rows(layout: Layout, phase_count: int, notes: Notes) -> Iterator[Row]:
    roots = [place for place, node in enumerate(layout.nodes) if node.parent < 0]
    rotation: Array = POSITIVE[:phase_count]
    for grid, root in zip(layout.grids, roots, strict=True):
        row = {"name": grid.key, "bus": root, "voltage": grid.number("vm_pu") * rotation}
        row |= {"angle_deg": grid.number("va_degree", 0), "conductors": 3 // phase_count}
        yield row | grid_limits(grid, notes)
