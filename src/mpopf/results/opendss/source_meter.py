"""Read a source's power from a solved circuit.

OpenDSS finds it from the drop over the source's own impedance. Scripts make that tiny to get an
ideal source, and the reading is then off by watts. What the other elements at its bus draw is the
same power, without that rounding. A busbar of next to no impedance spoils the reading alike.
"""

from collections.abc import Callable

import numpy as np

from mpopf.case.table import Array
from mpopf.readers.opendss.elements import admittance, conductors
from mpopf.readers.opendss.engine import Engine, as_complex

ROUNDING = 10 * np.finfo(float).eps
STIFFER = 100  # times the admittance of every other element at its bus
BUSBAR_KVA = 1e-3  # a line whose own reading is this rough is taken as part of the bus


class SourceMeter:
    def __init__(
        self, running: Engine, name: str, slot: Callable[[int], int], phase_count: int, star: int
    ) -> None:
        """`star` is the node that its phases return to."""
        self._star = star
        self._running, self._slot, self._phase_count = running, slot, phase_count
        dss, own = running.dss, f"vsource.{name}"
        dss.Circuit.SetActiveElement(own)
        self._buses = [conductors(running)[0][0]]
        self._own, siemens = self._terminal(own)
        self.phases = len(self._own[1])
        self._others: list[tuple[str, list[int], list[int]]] = []
        if star:
            return
        kva_per_siemens = ROUNDING * max(dss.CktElement.VoltagesMagAng()[::2]) ** 2 / 1000
        seen, names = {own, "none", ""}, []
        for bus in self._buses:  # which grows
            dss.Circuit.SetActiveBus(bus)
            here = {name.lower() for name in (*dss.Bus.AllPDEatBus(), *dss.Bus.AllPCEatBus())}
            for other in filter(self._on, sorted(here - seen)):
                stiffness = self._terminal(other)[1]
                if other.startswith("line.") and stiffness * kva_per_siemens > BUSBAR_KVA:
                    siemens += stiffness
                    self._buses += {end for end, _ in conductors(running)} - {*self._buses}
                else:
                    names.append(other)
            seen |= here
        others = [self._terminal(other) for other in names]
        self._rounding_kva, self._others = siemens * kva_per_siemens, [one for one, _ in others]
        if any(STIFFER * other > siemens for _, other in others):
            self._others = []

    def _on(self, name: str) -> bool:
        self._running.dss.Circuit.SetActiveElement(name)
        return bool(self._running.dss.CktElement.Enabled())

    def _terminal(self, name: str) -> tuple[tuple[str, list[int], list[int]], float]:
        """An element's conductors on the bus with their phases, and its largest admittance."""
        self._running.dss.Circuit.SetActiveElement(name)
        nodes = conductors(self._running)
        places = [k for k, (bus, node) in enumerate(nodes) if bus in self._buses and 1 <= node <= 3]
        slots = [self._slot(nodes[k][1]) for k in places]
        return (name, places, slots), float(abs(admittance(self._running)).max())

    def _drawn(self, *terminals: tuple[str, list[int], list[int]]) -> Array:
        dss, kva = self._running.dss, np.zeros(self._phase_count, complex)
        for name, places, slots in terminals:
            dss.Circuit.SetActiveElement(name)
            np.add.at(kva, slots, as_complex(dss.CktElement.Powers())[places])
        return kva

    def _at_star(self) -> Array:
        """What each phase's current takes from a neutral, which the meter does not count."""
        dss, kva = self._running.dss, np.zeros(self._phase_count, complex)
        dss.Circuit.SetActiveElement(self._own[0])
        amps = as_complex(dss.CktElement.Currents())[self._own[1]]
        dss.Circuit.SetActiveBus(self._buses[0])
        volts = as_complex(dss.Bus.Voltages())[dss.Bus.Nodes().index(self._star)]
        np.add.at(kva, self._own[2], volts * amps.conj() / 1000)
        return kva

    def read(self) -> Array:
        """kW + j·kvar by phase. Its own reading stands if they differ by more than rounding."""
        own, others = -self._drawn(self._own), self._drawn(*self._others)
        if self._star:
            return own + self._at_star()
        others[[slot not in self._own[2] for slot in range(self._phase_count)]] = 0
        return others if self._others and abs(others - own).max() < self._rounding_kva else own
