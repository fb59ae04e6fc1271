"""The legs by which loads and devices connect to nodes. Node K·j + k is phase k of bus j."""

from dataclasses import dataclass

import numpy as np

from mpopf.case.feeder import FORTESCUE, NEUTRAL, PHASES, Buses, Connected, Loads
from mpopf.case.table import Array
from mpopf.models.demand import Parts


def limited_voltages(buses: Buses) -> Array:
    """[buses, K, K]: from a bus's voltages to those that its limits apply to.

    On an ungrounded bus that is from each phase to the next one it has, over √3.
    """
    phase_count = buses.phases.shape[1]
    matrices = np.eye(phase_count) * buses.phases[:, None]
    for bus in np.flatnonzero(buses.ungrounded):
        own = np.flatnonzero(buses.phases[bus])
        matrices[bus, own, np.roll(own, -1)] = -1
        matrices[bus] /= np.sqrt(3)
    return matrices


def unbalance_of(voltage: Array) -> Array:
    """Negative over positive sequence, whichever way the phases are wired, of [buses, K, ...]."""
    sizes = abs(np.tensordot(FORTESCUE[1:], voltage[:, :PHASES], (1, 1)))
    with np.errstate(invalid="ignore"):
        return np.where(voltage[:, :PHASES].all(axis=1), sizes.min(0) / sizes.max(0), np.nan)


def as_limited(buses: Buses, voltage: Array) -> Array:
    """Of phasors [buses, K, periods]."""
    return limited_voltages(buses) @ voltage if buses.ungrounded.any() else voltage


@dataclass(frozen=True)
class Legs:
    owner: Array  # the element that each leg belongs to, ascending
    share: Array  # of its owner's power
    node: Array
    back: Array  # the node by which the current returns; -1 for what the bus's voltages refer to

    @classmethod
    def of(cls, elements: Connected, buses: int) -> "Legs":
        phase_count = elements.phases.shape[1]
        phases = elements.phases[:, :PHASES]
        starts = phases & (np.roll(phases, -1, axis=1) | ~elements.delta[:, None])
        owner, phase = np.nonzero(starts)
        first = elements.bus[owner] * phase_count
        node = first + phase
        back = np.where(elements.to_earth[owner] & (phase_count > NEUTRAL), first + NEUTRAL, -1)
        back = np.where(elements.delta[owner], first + (phase + 1) % phases.shape[1], back)
        return cls(owner, 1 / starts.sum(axis=1)[owner], node, back)

    def current(self, power: Array, voltage: Array) -> Array:
        """Node currents, given each leg's power and the node voltages."""
        voltage = np.vstack([voltage, np.zeros_like(voltage[:1])])  # the last is the ground
        drawn, total = np.conj(power / (voltage[self.node] - voltage[self.back])), 0 * voltage
        np.add.at(total, np.r_[self.node, self.back], np.vstack([drawn, -drawn]))
        return total[:-1]

    def split(self, power: Array) -> Array:
        """Each leg's part of its owner's power."""
        return self.share[:, None] * power[self.owner]

    def parts(self, voltage: Array) -> Parts:
        """How an element's power divides among nodes at these voltages."""
        delta, part = np.flatnonzero(self.back >= 0), self.share.astype(complex)
        node, back = self.node[delta], self.back[delta]
        part[delta] *= voltage[node] / (voltage[node] - voltage[back])
        nodes, owners = np.r_[self.node, back], np.r_[self.owner, self.owner[delta]]
        return Parts(nodes, owners, np.r_[part, self.share[delta] - part[delta]])


def write_laws(records: Array, loads: Loads) -> None:
    """Into records that have the fields of `LAW`, one for each of these loads."""
    records["nominal"] = loads.v_nominal
    for part in "pq":
        names = f"exponent_{part}", f"outer_{part}", "floor", "low", "high"
        for name, values in zip(names, loads.law(part), strict=True):
            records[name] = values
