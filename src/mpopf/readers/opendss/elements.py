"""The circuit's lines, transformers and shunts, each as its primitive admittance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.table import Array
from mpopf.readers.notes import listed
from mpopf.readers.opendss.engine import Engine, as_complex

Node = tuple[str, int]  # a bus and one of its nodes; node 0 is ground
DEFAULT_AMPS = 400.0
OPEN_SIEMENS = 1e-9  # OpenDSS leaves 1e-12 on an open conductor
_WINDINGS = {"transformer", "autotrans"}
_PASSIVE = {"line", "reactor", "capacitor", *_WINDINGS}
_READ_ELSEWHERE = {"vsource", "load", "generator", "pvsystem", "storage"}
_METERS = {"monitor", "energymeter", "sensor"}
_CONTROLS = {
    *("regcontrol", "capcontrol", "swtcontrol", "fuse", "relay", "recloser"),
    *("invcontrol", "expcontrol", "storagecontroller", "gendispatcher"),
}


@dataclass(frozen=True)
class Element:
    name: str
    nodes: list[Node]  # of each conductor, terminal by terminal
    admittance: Array  # in siemens, over `nodes`
    amps: dict[str, float]  # the stated rating, by bus
    winding_kv: dict[str, float]  # line to neutral, by bus; empty unless it is a transformer

    @property
    def live(self) -> list[Node]:
        closed = abs(self.admittance.diagonal()) > OPEN_SIEMENS
        return [node for node, on in zip(self.nodes, closed, strict=True) if on and node[1]]

    @property
    def buses(self) -> list[str]:
        return list(dict.fromkeys(bus for bus, _ in self.live))


def conductors(engine: Engine) -> list[Node]:
    """Of the active element."""
    element = engine.dss.CktElement
    buses = [name.split(".")[0].lower() for name in element.BusNames()]
    each = element.NumConductors()
    return [(buses[place // each], node) for place, node in enumerate(element.NodeOrder())]


def admittance(engine: Engine) -> Array:
    """Of the active element."""
    values = as_complex(engine.dss.CktElement.YPrim())
    if not np.isfinite(values).all():
        raise InputError(f"{engine.dss.CktElement.Name()} has no finite admittance")
    return values.reshape(2 * [round(len(values) ** 0.5)])


def enabled(engine: Engine, kinds: set[str]) -> Iterator[tuple[str, str]]:
    """Make each enabled element of these kinds the active one, and give its kind and name."""
    dss = engine.dss
    for full_name in dss.Circuit.AllElementNames():
        kind, _, name = full_name.lower().partition(".")
        if kind in kinds:
            dss.Circuit.SetActiveElement(full_name)
            if dss.CktElement.Enabled():
                yield kind, name


def passive_elements(engine: Engine) -> list[Element]:
    present = {name.lower().partition(".")[0] for name in engine.dss.Circuit.AllElementNames()}
    unknown = present - _PASSIVE - _READ_ELSEWHERE - _METERS - _CONTROLS
    if found := [".".join(pair) for pair in enabled(engine, unknown)]:
        raise InputError(f"{listed(found)}: this kind of element is not supported; disable it")
    for pair in enabled(engine, _CONTROLS):
        engine.notes.add(
            "Taps, capacitor and switch states are held at OpenDSS's solved positions; these "
            "controls do not act",
            ".".join(pair),
        )
    elements = []
    for kind, name in enabled(engine, _PASSIVE):
        nodes, matrix = conductors(engine), admittance(engine)
        if kind in _WINDINGS:
            winding_kv, amps = _windings(engine, f"{kind}.{name}", nodes)
        else:
            rating = _stated_amps(engine, kind, name)
            winding_kv, amps = {}, {bus: rating for bus, _ in nodes}
        element = Element(f"{kind}.{name}", nodes, matrix, amps, winding_kv)
        if len(element.buses) > 2:
            raise InputError(
                f"{element.name} joins three buses, which is not supported; "
                "model it as two-winding transformers"
            )
        elements.append(element)
    return elements


def _stated_amps(engine: Engine, kind: str, name: str) -> float:
    amps = engine.dss.CktElement.NormalAmps()
    owners = {f"{kind}.{name}"}
    if kind == "line" and engine.rated:
        owners.add(f"linecode.{engine.value('linecode').lower()}")
        if geometry := engine.value("geometry").lower():
            owners |= {f"linegeometry.{geometry}"}
    stated = bool(owners & engine.rated) or (kind == "line" and amps != DEFAULT_AMPS)
    return amps if stated and amps > 0 else np.inf


def _windings(
    engine: Engine, name: str, nodes: list[Node]
) -> tuple[dict[str, float], dict[str, float]]:
    """The nominal voltage and the stated rating at each bus."""
    element = engine.dss.CktElement
    phases, terminals = element.NumPhases(), nodes[:: element.NumConductors()]
    rated_kv = [float(kv) for kv in engine.value("kvs").strip("[] ,").split(",")]
    kva = float(engine.value("normhkva")) if name in engine.rated else np.inf
    winding_kv, amps = {}, {}
    for place, ((bus, _), kv) in enumerate(zip(terminals, rated_kv, strict=True)):
        between_phases = phases == 1 and all(node for _, node in nodes[2 * place : 2 * place + 2])
        winding_kv[bus] = kv / np.sqrt(3) if phases > 1 or between_phases else kv
        sharing = phases * sum(other == bus for other, _ in terminals)
        amps[bus] = kva / sharing / (winding_kv[bus] if phases > 1 else kv)
    return winding_kv, amps
