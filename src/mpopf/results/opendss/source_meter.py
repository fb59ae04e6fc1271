"""Read a source's power from a solved circuit.

OpenDSS finds it from the drop over the source's own impedance. Scripts make that tiny to get an
ideal source, and the reading is then off by watts. What the other elements at its bus draw is the
same power, without that rounding.
"""

from collections.abc import Callable

import numpy as np

from mpopf.case.table import Array
from mpopf.readers.opendss.elements import admittance, conductors
from mpopf.readers.opendss.engine import Engine, as_complex

ROUNDING = 10 * np.finfo(float).eps
STIFFER = 100  # times the admittance of every other element at its bus


class SourceMeter:
    def __init__(self, running: Engine, name: str, slot: Callable[[int], int], width: int) -> None:
        self._running, self._slot, self._width = running, slot, width
        dss, own = running.dss, f"vsource.{name}"
        dss.Circuit.SetActiveElement(own)
        self._bus = conductors(running)[0][0]
        self._own, siemens = self._terminal(own)
        self.phases = len(self._own[1])
        self._rounding_kva = (
            ROUNDING * siemens * max(dss.CktElement.VoltagesMagAng()[::2]) ** 2 / 1000
        )
        dss.Circuit.SetActiveBus(self._bus)
        names = {name.lower() for name in (*dss.Bus.AllPDEatBus(), *dss.Bus.AllPCEatBus()) if name}
        others = [self._terminal(name) for name in sorted(names - {own, "none"}) if self._on(name)]
        self._others = [terminal for terminal, _ in others]
        if any(STIFFER * other > siemens for _, other in others):
            self._others = []

    def _on(self, name: str) -> bool:
        self._running.dss.Circuit.SetActiveElement(name)
        return bool(self._running.dss.CktElement.Enabled())

    def _terminal(self, name: str) -> tuple[tuple[str, list[int], list[int]], float]:
        """An element's conductors on the bus with their phases, and its largest admittance."""
        self._running.dss.Circuit.SetActiveElement(name)
        nodes = conductors(self._running)
        places = [k for k, (bus, node) in enumerate(nodes) if bus == self._bus and 1 <= node <= 3]
        slots = [self._slot(nodes[k][1]) for k in places]
        return (name, places, slots), float(abs(admittance(self._running)).max())

    def _drawn(self, *terminals: tuple[str, list[int], list[int]]) -> Array:
        dss, kva = self._running.dss, np.zeros(self._width, complex)
        for name, places, slots in terminals:
            dss.Circuit.SetActiveElement(name)
            np.add.at(kva, slots, as_complex(dss.CktElement.Powers())[places])
        return kva

    def read(self) -> Array:
        """kW + j·kvar by phase. Its own reading stands if they differ by more than rounding."""
        own, others = -self._drawn(self._own), self._drawn(*self._others)
        return others if self._others and abs(others - own).max() < self._rounding_kva else own
