"""Read a solved circuit in the feeder's terms."""

import numpy as np

from mpopf.case.feeder import BASE_KVA, NEUTRAL, PHASES, Feeder
from mpopf.case.table import Array
from mpopf.models.legs import limited_voltages, unbalance_of
from mpopf.readers.opendss.elements import conductors
from mpopf.readers.opendss.engine import Engine, as_complex
from mpopf.results.opendss.source_meter import SourceMeter
from mpopf.results.opendss.sources import source_names
from mpopf.results.replay import Replay


class Meters:
    """Where the engine's arrays hold the feeder's nodes and its rated conductors.

    The circuit must have been solved since its last new element, which numbers the nodes.
    """

    def __init__(self, running: Engine, feeder: Feeder) -> None:
        self.dss, self.feeder = running.dss, feeder
        place = {name: bus for bus, name in enumerate(feeder.buses.name)}
        nodes = [name.lower().rpartition(".") for name in self.dss.Circuit.AllNodeNames()]
        found = [
            (index, place[bus], self._slot(int(node)))
            for index, (bus, _, node) in enumerate(nodes)
            if bus in place and int(node) <= 3
        ]
        self.node, self.bus, self.slot = np.array(found).T
        index = {(bus, int(node)): k for k, (bus, _, node) in enumerate(nodes)}
        self.wired = np.flatnonzero(feeder.buses.has_neutral & ~feeder.buses.internal)
        wired = feeder.buses.take(self.wired)
        self.neutrals = [index[node] for node in zip(wired.name, wired.neutral, strict=True)]
        neutrals = zip(feeder.buses.name[self.bus], feeder.buses.neutral[self.bus], strict=True)
        self.reference = [index.get(neutral, -1) for neutral in neutrals]  # -1 is ground
        order = {name.lower(): k for k, name in enumerate(self.dss.Circuit.YNodeOrder(), 1)}
        self.in_solution = [order["".join(nodes[node])] for node in self.node]
        self.to_limited = limited_voltages(feeder.buses)
        self.volts = 1000 * feeder.buses.base_kv[self.bus]
        self.sources = [
            [
                SourceMeter(running, name, self._slot, feeder.phase_count, star)
                for name in source_names(feeder, row)
            ]
            for row, star in enumerate(feeder.sources.star)
        ]
        self._find_rated(running, place)

    def _slot(self, node: int) -> int:
        return node - 1 if self.feeder.phase_count > 1 else 0

    def _find_rated(self, running: Engine, place: dict[str, int]) -> None:
        """Parallel elements are rated together, so their currents add up by end and node."""
        branches, buses = self.feeder.branches, self.feeder.buses
        rated = np.flatnonzero(np.isfinite(branches.rating).any(axis=1))
        children: dict[str, list[int]] = {}  # a three-winding transformer has three
        for child in rated.tolist():
            for name in {branches.name[child], *branches.name[child].split("+")}:
                children.setdefault(name, []).append(child)
        ends: dict[tuple[int, int, int], int] = {}
        terms, first = [], 0
        for name, size in self._sizes() if children else ():
            for child in children.get(name, ()):
                self.dss.Circuit.SetActiveElement(name)
                for offset, (bus, node) in enumerate(conductors(running)):
                    # The second terminal of an autotransformer reports its series winding too.
                    twice = name.startswith("autotrans.") and size // 4 <= offset < size // 2
                    far = child if buses.twin[child] < 0 else buses.twin[child]
                    at_an_end = place.get(bus, -2) in (far, buses.parent[child])
                    wired = 1 <= node <= PHASES or (
                        self.feeder.four_wire
                        and at_an_end
                        and 0 < node == buses.neutral[place[bus]]
                    )
                    if wired and at_an_end and not twice:
                        key = child, int(place[bus] == far), node
                        terms.append((first + offset, ends.setdefault(key, len(ends))))
            first += size
        self.current, self.end = np.array(terms, int).reshape(-1, 2).T
        self.rated, side, number = np.array(list(ends), int).reshape(-1, 3).T
        at = np.where(side, self.rated, buses.parent[self.rated])
        phases = self.sources[0][0].phases if self.feeder.phase_count == 1 else 1
        self.amps = branches.rating[self.rated, side] * BASE_KVA / buses.base_kv[at] / phases
        self.amps *= np.where(number > PHASES, branches.neutral_share[self.rated], 1)

    def _sizes(self) -> list[tuple[str, int]]:
        elements = self.dss.PDElements
        counts = np.multiply(elements.AllNumConductors(), elements.AllNumTerminals())
        return list(zip(map(str.lower, elements.AllNames()), counts, strict=True))

    def start_from(self, factors: Array) -> None:
        """Scale the voltages from which the next solve starts, [buses, K]."""
        size = 16 * (self.dss.Circuit.NumNodes() + 1)  # complex numbers, of which ground is first
        volts = np.frombuffer(self.dss.dss_ffi.buffer(self.dss.YMatrix.VVector(), size), complex)
        volts[self.in_solution] *= np.nan_to_num(factors[self.bus, self.slot], nan=1, posinf=1)

    def read(self, replay: Replay, period: int) -> None:
        circuit = self.dss.Circuit
        volts, buses = np.r_[as_complex(circuit.AllBusVolts()), 0], self.feeder.buses
        voltage = np.zeros((*buses.phases.shape, 1), complex)
        voltage[self.bus, self.slot, 0] = (volts[self.node] - volts[self.reference]) / self.volts
        if len(self.wired):
            voltage[self.wired, NEUTRAL, 0] = (
                volts[self.neutrals] / 1000 / buses.base_kv[self.wired]
            )
        if replay.unbalance is not None:
            replay.unbalance[:, period] = unbalance_of(voltage[..., 0])
        shown = buses.phases & ~buses.internal[:, None]
        replay.v_pu[shown, period] = abs(voltage)[shown, 0]
        replay.v_limited[shown, period] = abs(self.to_limited @ voltage)[shown, 0]
        replay.loss_kw[period] = circuit.Losses()[0] / 1000
        replay.import_kva[..., period] = [sum(one.read() for one in own) for own in self.sources]
        replay.loading[:, period] = 0
        if len(self.rated):
            amps = np.zeros(len(self.rated), complex)
            np.add.at(amps, self.end, as_complex(self.dss.PDElements.AllCurrents())[self.current])
            np.maximum.at(replay.loading[:, period], self.rated, abs(amps) / self.amps)
