"""A dispatch as OpenDSS commands and load shapes, to be run after the circuit's own script."""

from dataclasses import dataclass

import numpy as np

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import BASE_KVA, Connected, Feeder
from mpopf.case.table import Array
from mpopf.models.topology import island_of
from mpopf.readers.opendss.elements import conductors, enabled
from mpopf.readers.opendss.engine import Engine, quoted
from mpopf.readers.opendss.loads import GENERATOR
from mpopf.results.opendss.circuit import CONSTANT_POWER
from mpopf.results.opendss.positions import position_commands


@dataclass(frozen=True)
class SetPoints:
    """Names from the circuit enter commands only in quotes, and added devices only by number."""

    shapes: dict[str, Array]  # factors on kW + j·kvar
    commands: list[str]  # which need the shapes
    devices: dict[str, str]  # what each made load stands for


def set_points(running: Engine, case: Case, dispatch: Dispatch) -> SetPoints:
    """PV, storage and generators give way to loads that draw exactly the opposite."""
    feeder, profiles = case.feeder, case.profiles
    found = SetPoints({}, [], {})
    for pair in enabled(running, {"pvsystem", "storage", "generator"}):
        found.commands.append(f"Edit {quoted('.'.join(pair))} enabled=no")
    _set_sources(found, running, case)
    nodes = _source_nodes(running)
    _set_loads(found, running, case, nodes)
    for kind, devices, power in (
        ("pv", feeder.pv, dispatch.pv),
        ("battery", feeder.batteries, dispatch.batteries),
    ):
        for row in range(len(devices)):
            own = kind if kind == "pv" else feeder.batteries.kind[row]
            _add_load(found, feeder, devices, row, own, -power[row], nodes)
    step = f"stepsize={profiles.step_hours * 3600}s"
    found.commands.append(f"Set mode=yearly {step} number=1 loadmult=1 year=0 controlmode=off")
    found.commands.extend(position_commands(running))
    return found


def _set_sources(found: SetPoints, running: Engine, case: Case) -> None:
    feeder, profiles = case.feeder, case.profiles
    for row, name in enumerate(feeder.sources.name):
        source, shape = running.dss.Vsources, f"mpopf_source_{row + 1}"
        if feeder.sources.added[row]:
            found.commands.append(_new_source(running, feeder, row))
            continue
        source.Name(name)
        kv = abs(feeder.sources.voltage[row]).max() * feeder.buses.base_kv[feeder.sources.bus[row]]
        pu = kv * np.sqrt(source.Phases()) / source.BasekV()
        found.shapes[shape] = np.full(profiles.periods, pu + 0j)  # a source's shape is its p.u.
        found.commands.append(f"Edit {quoted(f'vsource.{name}')} pu={pu} yearly={shape}")


def source_name(feeder: Feeder, row: int) -> str:
    return f"mpopf_source_{row + 1}" if feeder.sources.added[row] else feeder.sources.name[row]


def _new_source(running: Engine, feeder: Feeder, row: int) -> str:
    """Transformers shift the phase by multiples of 30°, which the solved circuit shows."""
    sources, meter = feeder.sources, feeder.meters[row]
    bus = feeder.buses.twin[meter]
    nodes = _source_nodes(running)[: max(feeder.phase_count, sources.conductors[row])]
    running.dss.Circuit.SetActiveBus(feeder.buses.name[bus])
    angles = dict(zip(running.dss.Bus.Nodes(), running.dss.Bus.VMagAngle()[1::2], strict=True))
    shift = 30 * round(
        (angles[nodes[0]] - sources.angle_deg[island_of(feeder.buses.parent)[bus]]) / 30
    )
    kv = feeder.buses.base_kv[bus]
    z = (
        feeder.branches.z[meter, 0, 0] * sources.conductors[row] * kv**2 * 1000 / BASE_KVA
        or 1e-8j * kv**2
    )
    place = quoted(".".join(map(str, [feeder.buses.name[bus], *nodes])))
    return (
        f"New Vsource.{source_name(feeder, row)} phases={len(nodes)} bus1={place} "
        f"basekv={kv * np.sqrt(len(nodes))} pu={abs(sources.voltage[row]).max()} "
        f"angle={sources.angle_deg[row] + shift} r1={z.real} x1={z.imag} r0={z.real} x0={z.imag}"
    )


def _set_loads(found: SetPoints, running: Engine, case: Case, nodes: list[int]) -> None:
    feeder, profiles = case.feeder, case.profiles
    multiplier = running.dss.Solution.LoadMult()
    shape_of: dict[tuple[float, ...], str] = {}
    for row in np.unique(feeder.loads.name, return_index=True)[1]:
        name = feeder.loads.name[row]
        curves = profiles.load_p.curve_of[row], profiles.load_q.curve_of[row]
        factor = profiles.load_p.curves[curves[0]] + 1j * profiles.load_q.curves[curves[1]]
        added = feeder.loads.added[row]
        if added or (
            name.startswith(GENERATOR) and running.dss.Circuit.SetActiveElement(name) >= 0
        ):
            kva = feeder.loads.p_kw[row] * factor.real + 1j * feeder.loads.q_kvar[row] * factor.imag
            _add_load(
                found, feeder, feeder.loads, row, "added" if added else "generator", kva, nodes
            )
            continue
        running.dss.Loads.Name(name)
        scale = multiplier if running.value("status").lower() == "variable" else 1.0
        scale, power = scale * (not feeder.loads.replaced[row]), ""
        if any(name in profiles.sizes.get(key, ()) for key in ("load_p", "load_q")):
            scale, power = 1.0, f" kw={feeder.loads.p_kw[row]} kvar={feeder.loads.q_kvar[row]}"
        shape = shape_of.setdefault((*curves, scale), f"mpopf_load_{len(shape_of) + 1}")
        found.shapes[shape] = scale * factor
        found.commands.append(
            f"Edit {quoted(f'load.{name}')} status=variable yearly={shape}{power}"
        )


def _source_nodes(running: Engine) -> list[int]:
    next(enabled(running, {"vsource"}))
    return [node for _, node in conductors(running) if node]


def _add_load(
    found: SetPoints,
    feeder: Feeder,
    devices: Connected,
    row: int,
    kind: str,
    drawn_kva: Array,
    source_nodes: list[int],
) -> None:
    name, bus, delta = f"mpopf_{kind}_{row + 1}", devices.bus[row], devices.delta[row]
    nodes = (
        source_nodes if feeder.phase_count == 1 else list(np.flatnonzero(devices.phases[row]) + 1)
    )
    phases = 1 if delta and len(nodes) == 2 else len(nodes)
    kv = feeder.buses.base_kv[bus] * (np.sqrt(3) if len(nodes) > 1 else 1)
    neutral = [feeder.buses.neutral[bus]] if feeder.buses.neutral[bus] and not delta else []
    place = quoted(".".join(map(str, [feeder.buses.name[bus], *nodes, *neutral])))
    found.shapes[name] = drawn_kva
    found.devices[name] = devices.name[row]
    found.commands.append(
        f"New Load.{name} phases={phases} bus1={place} conn={'delta' if delta else 'wye'} kv={kv} "
        f"kw=1 kvar=1 {CONSTANT_POWER} yearly={name}"
    )
