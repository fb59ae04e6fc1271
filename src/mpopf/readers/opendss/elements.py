"""The circuit's lines, transformers and shunts, each as its primitive admittance."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.table import Array
from mpopf.readers.opendss import coverage
from mpopf.readers.opendss.engine import Engine, as_complex
from mpopf.readers.opendss.ratings import Ratings
from mpopf.readers.opendss.star import star_legs

Node = tuple[str, int]  # a bus and one of its nodes; node 0 is ground
STAR = " star"  # ends the name of the bus that is made for a three-winding transformer
OPEN_SIEMENS = 1e-9  # OpenDSS leaves 1e-12 on an open conductor
EARTHED_TWICE = "The rating is not held on a conductor that is solidly earthed at both ends, in"
_WINDINGS = {"transformer", "autotrans"}
_PASSIVE = {"line", "reactor", "capacitor", *_WINDINGS}
INJECTIONS = {"load", "generator", "pvsystem", "storage"}
CONTROLLERS = {"regcontrol", "capcontrol"}
CONTROLS = CONTROLLERS | {"invcontrol"} | coverage.kinds(coverage.HELD)


@dataclass(frozen=True)
class Element:
    name: str
    nodes: list[Node]  # of each conductor, terminal by terminal
    admittance: Array  # in siemens, over `nodes`
    amps: dict[str, float] = field(default_factory=dict)  # the stated rating, by bus
    # Of a transformer, by bus: the current at its rated power, and its kV from line to neutral.
    nameplate: dict[str, float] = field(default_factory=dict)
    winding_kv: dict[str, float] = field(default_factory=dict)
    neutral_amps: float = np.inf

    @cached_property
    def live(self) -> list[Node]:
        closed = abs(self.admittance.diagonal()) > OPEN_SIEMENS
        return [node for node, on in zip(self.nodes, closed, strict=True) if on and node[1]]

    @cached_property
    def buses(self) -> list[str]:
        return list(dict.fromkeys(bus for bus, _ in self.live))


def conductors(engine: Engine) -> list[Node]:
    """Of the active element."""
    element = engine.dss.CktElement
    buses = [name.split(".")[0].lower() for name in element.BusNames()]
    each = element.NumConductors()
    nodes = [(buses[place // each], node) for place, node in enumerate(element.NodeOrder())]
    if element.Name().lower().startswith("autotrans."):  # its series winding ends at the second bus
        nodes[each // 2 : each] = nodes[each : each + each // 2]
    return nodes


def admittance(engine: Engine) -> Array:
    """Of the active element."""
    values = as_complex(engine.dss.CktElement.YPrim())
    if not np.isfinite(values).all():
        raise InputError(f"{engine.dss.CktElement.Name()} has no finite admittance")
    return values.reshape(2 * [round(len(values) ** 0.5)], order="F")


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
    elements, ratings = [], Ratings(engine)
    for kind, name in enabled(engine, _PASSIVE):
        element = Element(f"{kind}.{name}", conductors(engine), admittance(engine))
        if kind in _WINDINGS:
            elements += _transformer(engine, element, ratings.kva())
        else:
            amps = ratings.amps(kind, name)
            own = ratings.neutral_amps(element.nodes, amps) if kind == "line" else amps
            half = len(element.nodes) // 2
            ends = zip(element.nodes[:half], element.nodes[half:], strict=False)
            if kind == "line" and amps < np.inf and any(a[1] == b[1] == 0 for a, b in ends):
                engine.notes.add(EARTHED_TWICE, element.name)
            rated = {bus: amps for bus, _ in element.nodes}
            elements.append(replace(element, amps=rated, neutral_amps=own))
    return elements


def elements_named(engine: Engine, name: str) -> list[Element]:
    """As it stands now, and without its ratings."""
    engine.dss.Circuit.SetActiveElement(name)
    element = Element(name, conductors(engine), admittance(engine))
    is_winding = name.partition(".")[0] in _WINDINGS
    return _transformer(engine, element, np.inf) if is_winding else [element]


def _transformer(engine: Engine, element: Element, stated_kva: float) -> list[Element]:
    """With its nominal voltage and its ratings at each bus. Between three buses it is three."""
    phases, each = engine.dss.CktElement.NumPhases(), engine.dss.CktElement.NumConductors()
    nodes, kva = element.nodes, engine.numbers("kvas")
    terminals, in_star = [bus for bus, _ in nodes[::each]], len(element.buses) > 2
    winding_kv, nameplate = {}, {}
    for place, (bus, kv) in enumerate(zip(terminals, engine.numbers("kvs"), strict=True)):
        coil = nodes[each * place : each * (place + 1)]
        between_phases = phases == 1 and all(own == bus and 1 <= node <= 3 for own, node in coil)
        winding_kv[bus] = kv / np.sqrt(3) if phases > 1 or between_phases else kv
        amps = kva[place if in_star else 0] / phases / terminals.count(bus)
        nameplate[bus] = amps / (winding_kv[bus] if phases > 1 else kv)
    stated = {bus: amps * stated_kva / kva[0] for bus, amps in nameplate.items()}
    if not in_star:
        return [replace(element, amps=stated, nameplate=nameplate, winding_kv=winding_kv)]
    kind, _, name = element.name.partition(".")
    if len(terminals) > 3 or kind != "transformer":
        raise InputError(
            f"{element.name} joins more than two buses, which is supported only for a transformer "
            "of three windings; model it as two-winding transformers"
        )
    star, first = element.name + STAR, 1
    if phases == 1:  # the units of a bank meet at one bus, on a node each
        bank = engine.banks.setdefault(tuple(terminals[:2]), [])
        bank += [element.name] * (element.name not in bank)
        place = bank.index(element.name)
        star, first = bank[place - place % 3] + STAR, place % 3 + 1
    winding_kv[star], centre = winding_kv[terminals[0]], [(star, first + k) for k in range(phases)]
    legs = star_legs(engine, name, element.admittance, winding_kv[star])
    return [
        Element(
            element.name,
            nodes[each * k : each * (k + 1)] + centre,
            leg,
            stated,
            nameplate,
            winding_kv,
        )
        for k, leg in enumerate(legs)
    ]
