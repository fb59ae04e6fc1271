"""Give the circuit's sources the case's voltages, and add the study's own sources."""

import numpy as np

from mpopf.case.case import Case
from mpopf.case.feeder import BASE_KVA, PHASES, Feeder
from mpopf.case.table import Array
from mpopf.models.topology import island_of
from mpopf.readers.opendss.elements import conductors, enabled
from mpopf.readers.opendss.engine import Engine, quoted

ALIKE = 1e-10  # p.u.
IDEAL = 1e-8  # p.u. of impedance on 1 MVA


def source_names(feeder: Feeder, row: int) -> list[str]:
    """Of the Vsources that stand for one source."""
    if feeder.sources.added[row]:
        return [f"mpopf_source_{row + 1}"]
    return [name for name in feeder.sources.parts[row] if name] or [feeder.sources.name[row]]


def source_commands(running: Engine, case: Case, shapes: dict[str, Array]) -> list[str]:
    """It adds the shapes that they need."""
    feeder, sources, commands = case.feeder, case.feeder.sources, []
    for row, voltage in enumerate(case.source_voltage()):
        if sources.added[row]:
            commands.append(_new_source(running, feeder, row))
            continue
        base_kv, source = feeder.buses.base_kv[sources.bus[row]], running.dss.Vsources
        for name in source_names(feeder, row):
            own = sources.parts[row] == name
            (slots,) = np.nonzero(own if own.any() else sources.voltage[row])
            shape = f"mpopf_source_{row + 1}" + f"_{slots[0] + 1}" * bool(own.any())
            source.Name(name)
            size = abs(voltage[slots]).mean(axis=0)
            pu = size * base_kv * np.sqrt(source.Phases()) / source.BasekV()
            shapes[shape] = pu + 0j  # a source's shape is its p.u.
            commands.append(f"Edit {quoted(f'vsource.{name}')} pu={pu[0]} yearly={shape}")
            rest = voltage[slots] - np.exp(1j * np.angle(sources.voltage[row, slots, None])) * size
            if abs(rest).max() > ALIKE:
                rest *= np.exp(1j * np.radians(sources.angle_deg[row]))
                running.dss.Circuit.SetActiveElement(f"vsource.{name}")
                by_node = dict(zip(slots + 1, rest, strict=True))
                commands += _in_series(running, shape, by_node, base_kv, shapes)
    return commands


def _in_series(
    running: Engine, stem: str, rest: dict[int, Array], base_kv: float, shapes: dict[str, Array]
) -> list[str]:
    """Adds these phasors, by node, behind the active Vsource.

    A shape sets only the size of a balanced voltage. So each phase gets two ideal sources in
    series, for the real and the imaginary part of what is missing.
    """
    ends, label = conductors(running), running.dss.CktElement.Name()
    nodes, star = [node for _, node in ends[: len(rest)]], "{}.{}".format(*ends[-1])
    commands = [f"Edit {quoted(label)} bus2={'.'.join(map(str, [f'{stem}_0', *nodes]))}"]
    ohm = IDEAL * base_kv**2
    for node, values in rest.items():
        for angle, part, far in ((0, values.real, f"{stem}_90.{node}"), (90, values.imag, star)):
            shapes[name := f"{stem}_{angle}_{node}"] = part + 0j
            commands.append(
                f"New Vsource.{name} phases=1 bus1={stem}_{angle}.{node} bus2={quoted(far)} "
                f"basekv={base_kv} pu={part[0]} angle={angle} r1=0 x1={ohm} r0=0 x0={ohm} "
                f"yearly={name}"
            )
    return commands


def _new_source(running: Engine, feeder: Feeder, row: int) -> str:
    """Transformers shift the phase by multiples of 30°, which the solved circuit shows."""
    sources, meter = feeder.sources, feeder.meters[row]
    bus = feeder.buses.twin[meter]
    nodes = source_nodes(running)[: max(feeder.phase_count, sources.conductors[row])]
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
    if neutral := sources.star[row]:
        place += " bus2=" + quoted(feeder.buses.name[bus] + f".{neutral}" * len(nodes))
    return (
        f"New Vsource.{source_names(feeder, row)[0]} phases={len(nodes)} bus1={place} "
        f"basekv={kv * np.sqrt(len(nodes))} pu={abs(sources.voltage[row]).max()} "
        f"angle={sources.angle_deg[row] + shift} r1={z.real} x1={z.imag} r0={z.real} x0={z.imag}"
    )


def source_nodes(running: Engine) -> list[int]:
    next(enabled(running, {"vsource"}))
    return [node for _, node in conductors(running) if 0 < node <= PHASES]
