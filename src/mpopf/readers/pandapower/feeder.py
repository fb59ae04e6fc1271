"""Put a net's tree and injections together as a feeder."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import (
    POSITIVE,
    PV,
    Batteries,
    Branches,
    Buses,
    Feeder,
    Loads,
    Shape,
    Sources,
)
from mpopf.case.table import Array, Row
from mpopf.readers.notes import Notes, listed
from mpopf.readers.pandapower.checks import phase_count_of
from mpopf.readers.pandapower.controllers import kept
from mpopf.readers.pandapower.controls import controls_of
from mpopf.readers.pandapower.curves import DER, curve_columns
from mpopf.readers.pandapower.elements import Element, Place, in_service
from mpopf.readers.pandapower.injections import Injections, read_injections
from mpopf.readers.pandapower.json_format import parsed
from mpopf.readers.pandapower.layout import Layout
from mpopf.readers.pandapower.net import Net
from mpopf.readers.pandapower.opf_limits import grid_limits
from mpopf.readers.pandapower.series import Curve
from mpopf.readers.pandapower.shapes import shapes_of
from mpopf.readers.pandapower.shunts import bus_shunts
from mpopf.readers.tree import rotations

MOST_CUT_OFF = 0.5  # of the load; beyond that, an open switch is likelier to be a mistake

_VAR_LOAD = {"element", "name", "phases", "delta", "shape", "p_kw", "q_kvar", "fixed"}


def feeder_of(
    net: Net, layout: Layout, name: str, series: dict[Place, Curve], notes: Notes
) -> Feeder:
    """Of a net that is checked."""
    phase_count = phase_count_of(net)
    shapes, shape_of = shapes_of(net, series, notes)
    found = _supplied(net, layout, read_injections(net, phase_count, notes, shape_of), notes)
    _note_shared_zip(layout, found, notes)
    if controllers := kept(net, DER):
        for row in found.pv:
            row |= curve_columns(row["element"], controllers)
    for row in (row for row in found.pv if row["shape"] and "volt_var" not in row):
        found.loads.extend(_var_of_its_own(row, shapes, notes))

    def placed(rows: list[Row]) -> Iterator[Row]:
        return (row | {"bus": layout.place[str(row["element"].bus())]} for row in rows)

    buses = Buses.from_rows(_bus_rows(net, layout, phase_count), phase_count)
    if layout.meshed:
        buses = buses.update(rotation=rotations(buses.parent, buses.twin, layout.shifts()))
    return Feeder(
        name=name,
        buses=buses,
        controls=controls_of(net, layout, phase_count, notes),
        branches=Branches.from_rows(_branch_rows(layout, phase_count, notes), phase_count),
        sources=Sources.from_rows(_source_rows(layout, phase_count, notes, shape_of), phase_count),
        loads=Loads.from_rows(placed(found.loads), phase_count),
        pv=PV.from_rows(placed(found.pv), phase_count),
        batteries=Batteries.from_rows(placed(found.batteries), phase_count),
        shapes=shapes,
        notes=tuple(notes.sentences()),
    )


def _supplied(net: Net, layout: Layout, found: Injections, notes: Notes) -> Injections:
    """Without what no source reaches, which pandapower leaves out too."""
    tables = found.loads, found.pv, found.batteries
    kept = Injections(
        *([row for row in rows if str(row["element"].bus()) in layout.place] for rows in tables)
    )
    cut_off = [one for one in found.elements if str(one.bus()) not in layout.place]
    whole_kw, kept_kw = (sum(abs(row["p_kw"]) for row in one.loads) for one in (found, kept))
    dead = {element.bus() for element in cut_off}
    if whole_kw - kept_kw > MOST_CUT_OFF * whole_kw:
        raise InputError(
            f"an island has no source, and most of the load: no ext_grid reaches bus "
            f"{listed(sorted(dead))}, with {listed(cut_off)}; "
            "connect the island or take its buses out of service"
        )
    for element in cut_off:
        notes.add(
            "As in pandapower, islands without a source are left out, with "
            f"{whole_kw - kept_kw:.4g} kW of load",
            f"{element} at bus {element.bus()}",
        )
    for bus in in_service(net, "bus"):
        if str(bus.index) not in layout.place and bus.index not in dead:
            notes.add("Left out, with no source and no load", bus)
    return kept


def _var_of_its_own(plant: Row, shapes: dict[str, Shape], notes: Notes) -> list[Row]:
    """A plant's var is fixed, or goes with its output. Any other series of it becomes a load."""
    shape, sgen = shapes[plant["shape"]], plant["element"]
    plant["fixed_q"] = not plant["q_kvar"] or bool((shape.q == 1).all())
    if (
        plant["fixed_q"]
        or (shape.q == shape.p).all()
        or (plant["reactive"] and sgen.flag("controllable"))
    ):
        return []
    notes.add(
        "Var has a time series of its own, and so counts as a load beside the output of", sgen
    )
    load = plant | {"name": sgen.key, "p_kw": 0.0, "q_kvar": -plant["q_kvar"], "fixed": True}
    plant.update(q_kvar=0.0, reactive=False, kva=np.inf)
    return [{key: load[key] for key in load.keys() & _VAR_LOAD}]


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
    shunts = bus_shunts(net, phase_count, {})
    for place, node in enumerate(layout.nodes):
        row: Row = {"name": node.name, "parent": node.parent, "internal": node.name not in buses}
        if node.name in buses:
            bus = buses[node.name]
            row |= _limits(bus) | _coordinates(bus)
            row["shunt"] = shunts.get(node.name, 0)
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


def _source_rows(
    layout: Layout, phase_count: int, notes: Notes, shape_of: dict[str, str]
) -> Iterator[Row]:
    roots = [place for place, node in enumerate(layout.nodes) if node.parent < 0]
    rotation: Array = POSITIVE[:phase_count]
    for grid, root in zip(layout.grids, roots, strict=True):
        row = {"name": grid.key, "bus": root, "voltage": grid.number("vm_pu") * rotation}
        row |= {"angle_deg": grid.number("va_degree", 0), "conductors": 3 // phase_count}
        yield row | grid_limits(grid, notes) | {"shape": shape_of.get(grid.key, "")}
