"""Put a circuit's tree and injections together as a feeder."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import (
    BASE_KVA,
    NEUTRAL,
    PHASES,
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
from mpopf.readers.opendss import branches
from mpopf.readers.opendss.elements import passive_elements
from mpopf.readers.opendss.engine import Engine
from mpopf.readers.opendss.injections import read_injections
from mpopf.readers.opendss.limits import limit_scales, with_voltage_limits, without_service_ratings
from mpopf.readers.opendss.network import Bus, read_network, read_sources
from mpopf.readers.opendss.neutrals import check_earthing, neutrals_of, to_neutral
from mpopf.readers.opendss.routes import loosen, with_loose
from mpopf.readers.opendss.shapes import Shapes
from mpopf.readers.opendss.steps import controls_of
from mpopf.readers.opendss.supply import drop_unfed, fed_nodes
from mpopf.readers.tree import rotations

NEGLIGIBLE_DROP = 1e-7  # p.u., of the whole load across the source's impedance
UNGROUNDED = 1e4  # the ratio of an impedance's largest singular value to its smallest


def feeder_of(engine: Engine, name: str) -> Feeder:
    elements = passive_elements(engine)
    found = read_injections(engine, {node for element in elements for node in element.nodes})
    roots = read_sources(engine)
    fed = fed_nodes(elements, [node for source in roots for node in source.nodes])
    drop_unfed(found, fed, engine.notes)
    devices, reached = found.rows, {bus for bus, _ in fed}
    used = {(row["bus"], row["neutral"]) for row in devices if row["neutral"]}
    stars = {(source.bus, source.star) for source in roots if source.star}
    alive = [one for one in elements if reached.intersection(one.buses)]
    if neutral_of := neutrals_of(alive, used, stars, engine.notes):
        check_earthing(alive, neutral_of, {source.bus for source in roots if not source.star})
        fed = fed_nodes(elements, [*fed, *neutral_of.items()])
    buses = read_network(engine, elements, roots, fed, neutral_of)
    count = len(buses[0].fed)
    for row in devices:
        row["to_earth"] = row["bus"] in neutral_of and not (row["neutral"] or row["delta"])
        for key in {"phases", "sensed"} & row.keys():
            row[key] = np.r_[row[key], False][:count]
    pattern = _common_pattern(buses, devices)
    # Shunts draw current too, and a study may add devices to a circuit that has none.
    size = max(sum(np.hypot(row["p_kw"], row.get("q_kvar", 0)) for row in devices) / BASE_KVA, 1)
    rows = list(_rows(engine, buses, pattern, size))
    place = {row["bus"]["name"]: index for index, row in enumerate(rows)}
    phase_count = count if pattern is None else 1
    for row in rows:
        row["bus"] |= {key: place.get(row["bus"].get(key), -1) for key in ("parent", "twin")}
    table = Buses.from_rows((row["bus"] for row in rows), phase_count)
    joins = Branches.from_rows((row["branch"] for row in rows), phase_count)
    shifts = [
        row["branch"].get("shift", np.radians(row.get("source", {}).get("angle_deg", 0)))
        for row in rows
    ]
    loose = np.array([row.get("loose", np.zeros(count, bool))[:phase_count] for row in rows])
    table = table.update(
        ungrounded=_ungrounded(table, joins, loose),
        rotation=rotations(table.parent, table.twin, shifts),
    )
    joins = without_service_ratings(engine, table, joins)
    for row in devices:
        row["bus"] = place[row["bus"]]
        _connect(engine, row, table)
    table = with_voltage_limits(engine, table, found.loads)
    sources = [
        row["source"] | {"bus": index} | _source_shapes(found.shapes, row["source"])
        for index, row in enumerate(rows)
        if "source" in row
    ]
    feeder = Feeder(
        name=name,
        buses=table,
        branches=joins,
        sources=Sources.from_rows(sources, phase_count),
        loads=Loads.from_rows(found.loads, phase_count),
        pv=PV.from_rows(found.pv, phase_count),
        batteries=Batteries.from_rows(found.batteries, phase_count),
        shapes=found.shapes.kept,
        start_hour=engine.run.hour,
        run_step_hours=engine.run.step_hours,
    )
    winding_kv = np.array([row.get("winding_kv", np.nan) for row in rows])
    table = table.update(limit_scale=limit_scales(feeder, winding_kv, engine.notes))
    feeder = replace(feeder, buses=table)
    controls, steps = controls_of(engine, buses, feeder, pattern)
    return replace(feeder, controls=controls, steps=steps, notes=tuple(engine.notes.sentences()))


def _source_shapes(shapes: Shapes, source: Row) -> Row:
    if "parts" in source:
        return {"part_shapes": [name and shapes.of_source(name) for name in source["parts"]]}
    return {"shape": shapes.of_source(source["name"])}


def _common_pattern(buses: list[Bus], devices: list[Row]) -> Array | None:
    """The direction of every bus's voltages, if the circuit is single-phase or balanced."""
    assert buses[0].source
    if any(bus.source and bus.source.parts for bus in buses):
        return None
    if len(buses[0].fed) > PHASES:
        return _balanced_pattern(buses, devices)
    used = buses[0].source.voltage_kv != 0
    ends = np.r_[used, used]
    fits = all((row["phases"] == used).all() for row in devices) and all(
        ((bus.source.voltage_kv != 0) == used).all()
        if bus.source
        else ((bus.admittance.diagonal() != 0) == ends).all()
        for bus in buses
    )
    if not fits or not used.all():
        return used.astype(complex) if fits else None
    return _balanced_pattern(buses, devices)


def _balanced_pattern(buses: list[Bus], devices: list[Row]) -> Array | None:
    """The positive sequence, if the circuit has no other. Its neutrals then carry nothing."""
    pattern = np.r_[POSITIVE, 0][: len(buses[0].fed)]
    whole = all(row["phases"][:PHASES].all() for row in devices) and all(
        bus.source.voltage_kv.all() if bus.source else bus.admittance[0, 0] for bus in buses
    )
    matrices = (matrix for bus in buses for matrix in (bus.admittance, bus.shunt))
    return (
        pattern if whole and all(branches.is_balanced(one, pattern) for one in matrices) else None
    )


def _rows(engine: Engine, buses: list[Bus], pattern: Array | None, size: float) -> Iterator[Row]:
    """A bus, its branch and, at a root, its source. A bus's `parent` is still a name."""
    live: list[Array] = []
    reach: list[float] = []  # the impedance from the source, roughly
    for bus in buses:
        engine.dss.Circuit.SetActiveBus(bus.name)
        row: Row = {"name": bus.name, "parent": None, "base_kv": bus.base_kv}
        row |= {"internal": bus.made, "neutral": bus.neutral}
        if bus.twin >= 0:
            row |= {"name": bus.row_name, "twin": bus.name, "internal": True}
        if not bus.made and engine.dss.Bus.Coorddefined():
            row |= {"x": engine.dss.Bus.X(), "y": engine.dss.Bus.Y()}
        if bus.source:
            branch: Row = {"phases": np.r_[bus.source.voltage_kv != 0, bus.fed[NEUTRAL:]]}
        else:
            row["parent"] = buses[bus.parent].name
            branch = _branch(engine, bus, buses[bus.parent], live[bus.parent], pattern)
        reach.append(0.0 if bus.source else reach[bus.parent] + 1 / abs(bus.admittance).max())
        if pattern is None and not bus.source:
            loosen(engine, bus, buses[bus.parent], live[bus.parent], branch, reach[-1])
            branch = with_loose(branch, bus)
        live.append(branch.get("phases", np.ones(len(bus.fed), bool)))
        if pattern is None:
            row |= {"phases": live[-1], "shunt": bus.shunt * np.outer(live[-1], live[-1])}
        else:
            row["shunt"] = branches.one_phase(bus.shunt, pattern)
        if bus.source:
            yield from _root_rows(bus, row, pattern, size)
        else:
            windings = [one.winding_kv[bus.name] for one in bus.elements if one.winding_kv]
            facts = {"loose": bus.loose, "winding_kv": min(windings, default=np.nan)}
            yield {"bus": row, "branch": branch} | facts


def _branch(engine: Engine, bus: Bus, above: Bus, live: Array, pattern: Array | None) -> Row:
    name = "+".join(element.name for element in bus.elements)
    ratings = branches.ratings(bus, above)
    if len(bus.elements) > 1 and np.isfinite(ratings["rating"]).any():
        engine.notes.add("Parallel elements are merged, and rated by the first to fill", name)
    if pattern is None:
        return branches.phase_branch(bus, above, live) | {"name": name} | ratings
    totals = {key: ratings[key] * np.count_nonzero(pattern) for key in ("rating", "nameplate")}
    return branches.scalar_branch(bus, above, pattern) | {"name": name} | totals


def _root_rows(bus: Bus, row: Row, pattern: Array | None, size: float) -> Iterator[Row]:
    assert bus.source
    if pattern is None and bus.neutral:
        yield from _rows_to_neutral(bus, row, size)
        return
    spare = len(bus.fed) - PHASES
    voltage = np.pad(bus.source.voltage_kv, (0, spare)) / bus.base_kv
    z = np.pad(bus.source.z_ohm, (0, spare)) * BASE_KVA / 1000 / bus.base_kv**2
    ratio = np.diag(voltage != 0)
    if pattern is not None:
        voltage, ratio = abs(voltage).max(keepdims=True), np.ones((1, 1))
        z = branches.one_phase(z, pattern) / np.count_nonzero(pattern) ** 2
    source = {"name": bus.source.name, "voltage": voltage, "angle_deg": bus.source.angle_deg}
    source["star"] = bus.source.star
    if bus.source.parts:
        source["parts"] = [*bus.source.parts, *[""] * spare]
    source["conductors"] = 1 if pattern is None else np.count_nonzero(pattern)
    if abs(z).max() * size < NEGLIGIBLE_DROP:
        yield {"bus": row, "branch": {}, "source": source}
        return
    name = f"vsource.{bus.source.name}"
    yield {
        "bus": row | {"name": name, "internal": True, "shunt": 0},
        "branch": {},
        "source": source,
    }
    branch = {"name": name, "ratio": ratio, "z": z, "source_impedance": True}
    yield {"bus": row | {"parent": name}, "branch": branch}


def _rows_to_neutral(bus: Bus, row: Row, size: float) -> Iterator[Row]:
    """A source sets no neutral's voltage, so its terminals are a bus of their own, without one."""
    assert bus.source
    slots, name = row["phases"], f"terminals of vsource.{bus.source.name}"
    phases, star = slots & (np.arange(len(slots)) < PHASES), bus.source.star
    terminals = {"name": name, "internal": True, "phases": phases, "neutral": 0, "shunt": 0}
    yield from _root_rows(replace(bus, neutral=0), row | terminals, None, size)
    earth, y_child = branches.starting_earth(bus)
    # The terminals' voltages are those to the source's star point: the neutral, or else the earth.
    turn = np.diag(slots) if star else to_neutral(slots)
    z = turn @ np.diag(np.r_[np.zeros(PHASES), 1 / earth[NEUTRAL, NEUTRAL]]) @ turn.T
    branch = {"name": name, "ratio": turn * phases, "z": z, "y_child": y_child, "lead": True}
    yield {"bus": row | {"parent": name}, "branch": branch}


def _ungrounded(buses: Buses, joins: Branches, loose: Array) -> Array:
    """Buses behind a delta winding, whose common voltage next to nothing holds."""
    floating = np.zeros(len(buses), bool)
    for bus in np.flatnonzero((buses.phases.sum(axis=1) > 1) & ~buses.has_neutral):
        if buses.parent[bus] >= 0 and not joins.source_impedance[bus]:
            own = np.ix_(*2 * [buses.phases[bus] & ~loose[bus]])
            passes_on = abs(joins.ratio[bus, :, :PHASES].sum(axis=1)).max() > 0.5
            values = np.linalg.svd(joins.z[bus][own])[1]
            # Its impedance to ground exceeds all that a line has, and dwarfs its others.
            floats = values[0] > max(UNGROUNDED * values[-1], 1.0)
            floating[bus] = floats or (passes_on and floating[buses.parent[bus]])
    return floating


def _connect(engine: Engine, row: Row, buses: Buses) -> None:
    bus, across_legs = row["bus"], "v_nominal" in row and "sensed" not in row
    if "sensed" in row:
        row["sensed_to_earth"] = buses.has_neutral[bus]
    if "v_nominal" in row:
        row["v_nominal"] /= buses.base_kv[bus]
        if not row["v_nominal"] > 0:
            raise InputError(f"{row['label']} has no nominal voltage")
    if buses.phases.shape[1] == 1:
        if row["delta"] and across_legs:
            row["v_nominal"] /= np.sqrt(3)
        row |= {"phases": True, "sensed": True, "delta": False, "to_earth": False}
    elif (row["phases"] & ~buses.phases[bus]).any():
        raise InputError(f"{row['label']} uses a phase of bus '{buses.name[bus]}' that is not fed")
    elif buses.ungrounded[bus] and row["phases"][:PHASES].all() and not row["delta"]:
        engine.notes.add("Behind a delta winding, these count as delta-connected", row["label"])
        row["delta"] = True
        if across_legs:
            row["v_nominal"] *= np.sqrt(3)
