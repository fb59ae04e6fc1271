"""A dispatch as OpenDSS commands and load shapes, to be run after the circuit's own script."""

from dataclasses import dataclass

import numpy as np

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import BATTERY, Connected, Feeder, Loads
from mpopf.case.table import Array
from mpopf.readers.opendss.elements import enabled
from mpopf.readers.opendss.engine import Engine, quoted
from mpopf.readers.opendss.loads import GENERATOR, LAW_COLUMNS, LAWS
from mpopf.readers.opendss.shapes import TRACE_KW
from mpopf.readers.opendss.state import position_commands
from mpopf.results.opendss.circuit import CONSTANT_POWER
from mpopf.results.opendss.clock import on_hours
from mpopf.results.opendss.curves import controlled, plant_commands
from mpopf.results.opendss.sources import source_commands, source_nodes

_REPLACED = {"pvsystem", "storage", "generator"}


@dataclass(frozen=True)
class SetPoints:
    """Names from the circuit enter commands only in quotes, and added devices only by number."""

    shapes: dict[str, Array]  # factors on kW + j·kvar
    commands: list[str]  # which need the shapes
    devices: dict[str, str]  # what each made load stands for
    stand_ins: dict[str, str]  # the made load for an element of the circuit


def set_points(running: Engine, case: Case, dispatch: Dispatch) -> SetPoints:
    """PV, storage and generators give way to loads that draw exactly the opposite.

    A plant stays if its own controller is to act.
    """
    feeder, profiles = case.feeder, case.profiles
    found = SetPoints({}, [], {}, {})
    kept = controlled(case)
    labels = {f"pvsystem.{name}" for name in feeder.pv.name[kept]}
    for label in map(".".join, enabled(running, _REPLACED)):
        found.commands.extend([f"Edit {quoted(label)} enabled=no"] * (label not in labels))
    found.commands.extend(plant_commands(running, case, found.shapes))
    found.commands.extend(source_commands(running, case, found.shapes))
    nodes = source_nodes(running)
    _set_loads(found, running, case, nodes)
    for kind, devices, power in (
        ("pv", feeder.pv, dispatch.pv),
        ("battery", feeder.batteries, dispatch.batteries),
    ):
        for row in np.flatnonzero(~kept).tolist() if kind == "pv" else range(len(devices)):
            own = kind if kind == "pv" else feeder.batteries.kind[row]
            name = f"mpopf_{own}_{row + 1}"
            _add_load(found, feeder, devices, row, name, nodes)
            found.shapes[name] = -power[row]
            if not devices.added[row] and own in ("pv", BATTERY):
                element = "pvsystem" if kind == "pv" else "storage"
                found.stand_ins[f"{element}.{devices.name[row]}"] = name
    _move_monitors(found, running, labels)
    step = f"stepsize={profiles.step_hours * 3600:.12g}s"
    found.commands.append(
        f"Set loadmodel=powerflow mode=yearly {step} number=1 loadmult=1 year=0 controlmode=off"
    )
    found.commands.extend(position_commands(running))  # which the change of mode has reset
    return found


def load_set_points(running: Engine, points: SetPoints, hours: Array | float) -> None:
    """`hours` is the length of a period, or the times of `solve_hours`."""
    shape = running.dss.LoadShape
    for name, factor in points.shapes.items():
        times, factor = on_hours(hours, factor) if isinstance(hours, np.ndarray) else (None, factor)
        running(f"New Loadshape.{name} npts={len(factor)} interval={hours if times is None else 0}")
        shape.Name(name)
        if times is not None:
            shape.TimeArray(times)
        shape.PMult(np.nan_to_num(factor.real))
        shape.QMult(np.nan_to_num(factor.imag))
    running.dss.Text.Commands("\n".join(points.commands))


def _move_monitors(found: SetPoints, running: Engine, kept: set[str]) -> None:
    """A capacitor's controller that watches a replaced element gets its stand-in, or no load."""
    controllers = [(name, running.value("element")) for _, name in enabled(running, {"capcontrol"})]
    for number, (name, watched) in enumerate(controllers, 1):
        if watched.lower().partition(".")[0] not in _REPLACED or watched.lower() in kept:
            continue
        running.dss.Circuit.SetActiveElement(watched)
        place = f"phases={running.value('phases')} bus1={quoted(running.value('bus1'))}"
        place += f" conn={running.value('conn')}"
        if load := found.stand_ins.get(watched.lower()):
            found.commands.append(f"Edit Load.{load} {place}")  # with its order of conductors
        else:
            load = f"mpopf_idle_{number}"
            found.commands.append(f"New Load.{load} {place} kv={running.value('kv')} kw=0 kvar=0")
        found.commands.append(f"Edit {quoted(f'capcontrol.{name}')} element=Load.{load}")


def _set_loads(found: SetPoints, running: Engine, case: Case, nodes: list[int]) -> None:
    feeder, profiles = case.feeder, case.profiles
    multiplier = running.dss.Solution.LoadMult()
    shape_of: dict[tuple[float, ...], str] = {}
    for row in np.unique(feeder.loads.name, return_index=True)[1]:
        name = feeder.loads.name[row]
        curves = profiles.load_p.curve_of[row], profiles.load_q.curve_of[row]
        factor = profiles.load_p.curves[curves[0]] + 1j * profiles.load_q.curves[curves[1]]
        if feeder.loads.added[row]:
            _add_load(found, feeder, feeder.loads, row, load := f"mpopf_added_{row + 1}", nodes)
            kw, kvar = feeder.loads.p_kw[row], feeder.loads.q_kvar[row]
            found.shapes[load] = kw * factor.real + 1j * kvar * factor.imag
            continue
        if name.startswith(GENERATOR) and running.dss.Circuit.SetActiveElement(name) >= 0:
            load = found.stand_ins[name] = f"mpopf_generator_{row + 1}"
            _add_load(found, feeder, feeder.loads, row, load, nodes)
            found.shapes[load] = factor * (not feeder.loads.replaced[row])
            found.commands.append(f"Edit Load.{load} {_law(feeder, row, nodes)}")
            continue
        running.dss.Loads.Name(name)
        scale = multiplier if running.value("status").lower() == "variable" else 1.0
        scale, power = scale * (not feeder.loads.replaced[row]), ""
        if any(name in profiles.sizes.get(key, ()) for key in ("load_p", "load_q")):
            scale, power = 1.0, f" kw={feeder.loads.p_kw[row]} kvar={feeder.loads.q_kvar[row]}"
        elif feeder.loads.shape[row]:
            power = _with_trace(running, feeder.loads)
        shape = shape_of.setdefault((*curves, scale), f"mpopf_load_{len(shape_of) + 1}")
        found.shapes[shape] = scale * factor
        found.commands.append(
            f"Edit {quoted(f'load.{name}')} status=variable yearly={shape}{power}"
        )


def _with_trace(running: Engine, loads: Loads) -> str:
    """The active load's power, if the reader gave it a trace for its shape to scale."""
    load = running.dss.Loads
    kw, kvar = load.kW(), load.kvar()
    if kw and kvar:
        return ""
    own = loads.name == load.Name()
    traces = kw or TRACE_KW * loads.p_kw[own].any(), kvar or TRACE_KW * loads.q_kvar[own].any()
    return f" kw={traces[0]} kvar={traces[1]}" if traces != (kw, kvar) else ""


def _law(feeder: Feeder, row: int, fed_nodes: list[int]) -> str:
    """The properties that make a load draw as this row of the feeder's does."""
    loads = feeder.loads
    power = f"kw={loads.p_kw[row]} kvar={loads.q_kvar[row]}"
    law = tuple(getattr(loads, column)[row] for column in LAW_COLUMNS)
    if not (models := [model for model, own in LAWS.items() if own == law]):
        return power
    legs = len(fed_nodes) if feeder.phase_count == 1 else loads.phases[row].sum()
    kv = loads.v_nominal[row] * feeder.buses.base_kv[loads.bus[row]]
    kv *= np.sqrt(3) if legs > 1 and not loads.delta[row] else 1
    band = f"vminpu={max(loads.v_low[row], 1e-3)} vmaxpu={min(loads.v_high[row], 1e3)} vlowpu=0"
    return f"{power} kv={kv} model={models[0]} {band}"


def _add_load(
    found: SetPoints,
    feeder: Feeder,
    devices: Connected,
    row: int,
    name: str,
    fed_nodes: list[int],
) -> None:
    """It draws the kW and kvar of the shape that has its name."""
    bus, delta = devices.bus[row], devices.delta[row]
    nodes = fed_nodes if feeder.phase_count == 1 else list(np.flatnonzero(devices.phases[row]) + 1)
    phases = 1 if delta and len(nodes) == 2 else len(nodes)
    kv = feeder.buses.base_kv[bus] * (np.sqrt(3) if len(nodes) > 1 else 1)
    returns = feeder.buses.neutral[bus] and not (delta or devices.to_earth[row])
    neutral = [feeder.buses.neutral[bus]] if returns else []
    place = quoted(".".join(map(str, [feeder.buses.name[bus], *nodes, *neutral])))
    found.devices[name] = devices.name[row]
    found.commands.append(
        f"New Load.{name} phases={phases} bus1={place} conn={'delta' if delta else 'wye'} kv={kv} "
        f"kw=1 kvar=1 {CONSTANT_POWER} yearly={name}"
    )
