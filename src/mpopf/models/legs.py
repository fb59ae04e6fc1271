"""The legs by which loads and devices connect to nodes. Node K·j + k is phase k of bus j."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mpopf.case.feeder import Buses, Connected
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


def as_limited(buses: Buses, voltage: Array) -> Array:
    """Of phasors [buses, K, periods]."""
    return limited_voltages(buses) @ voltage if buses.ungrounded.any() else voltage


@dataclass(frozen=True)
class Legs:
    owner: Array  # the element that each leg belongs to, ascending
    share: Array  # of its owner's power
    node: Array
    back: Array  # the node by which the current returns; -1 for ground
    across: sp.csr_array  # [legs, nodes]: node voltages to leg voltages

    @classmethod
    def of(cls, elements: Connected, buses: int) -> "Legs":
        phase_count = elements.phases.shape[1]
        following = np.roll(elements.phases, -1, axis=1)
        starts = elements.phases & (following | ~elements.delta[:, None])
        owner, phase = np.nonzero(starts)
        first = elements.bus[owner] * phase_count
        node = first + phase
        back = np.where(elements.delta[owner], first + (phase + 1) % phase_count, -1)
        rows, returning = np.arange(len(owner)), back >= 0
        across = sp.csr_array(
            (
                np.r_[np.ones(len(owner)), -np.ones(returning.sum())],
                (np.r_[rows, rows[returning]], np.r_[node, back[returning]]),
            ),
            shape=(len(owner), buses * phase_count),
        )
        return cls(owner, 1 / starts.sum(axis=1)[owner], node, back, across)

    @cached_property
    def _to_nodes(self) -> sp.csc_array:
        return self.across.T

    def current(self, power: Array, voltage: Array) -> Array:
        """Node currents, given each leg's power and the node voltages."""
        return self._to_nodes @ np.conj(power / (self.across @ voltage))

    def split(self, power: Array) -> Array:
        """Each leg's part of its owner's power."""
        return self.share[:, None] * power[self.owner]

    def parts(self, voltage: Array) -> Parts:
        """How an element's power divides among nodes at these voltages."""
        legs = self.across.tocoo()
        part = np.ones(len(legs.data), complex)
        delta = self.back[legs.row] >= 0
        across = (self.across @ voltage)[legs.row[delta]]
        part[delta] = legs.data[delta] * voltage[legs.col[delta]] / across
        return Parts(legs.col, self.owner[legs.row], part * self.share[legs.row])
