"""A branch in symmetrical components, in the form that `Branches` states."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpopf.case.feeder import FORTESCUE
from mpopf.case.table import Array


def to_phases(sequences: Array) -> Array:
    if len(sequences) == 1:
        return sequences[None]
    matrix = (FORTESCUE * sequences) @ FORTESCUE.conj() / 3
    # Rounding would leave couplings that the element does not have.
    real, imag = (
        np.where(abs(part) > 1e-14 * abs(matrix).max(), part, 0)
        for part in (matrix.real, matrix.imag)
    )
    return real + 1j * imag


@dataclass(frozen=True)
class TwoPort:
    """Each array holds the positive sequence alone, or the zero, positive and negative."""

    ratio: Array
    z: Array
    y_parent: Array
    y_child: Array
    rating: Array  # at the parent's and the child's end: as stated, and a transformer's nameplate

    @classmethod
    def ideal(cls, phase_count: int) -> "TwoPort":
        zero = np.zeros(phase_count, complex)
        return cls(zero + 1, zero, zero, zero, np.full((2, 2), np.inf))

    def reversed(self) -> "TwoPort":
        z = self.z / abs(self.ratio) ** 2
        return TwoPort(1 / self.ratio, z, self.y_child, self.y_parent, self.rating[::-1])

    def columns(self) -> dict[str, Any]:
        return {
            "ratio": to_phases(self.ratio if len(self.ratio) > 1 else abs(self.ratio)),
            "z": to_phases(self.z),
            "y_parent": to_phases(self.y_parent),
            "y_child": to_phases(self.y_child),
            "rating": self.rating[:, 0],
            "nameplate": self.rating[:, 1],
        }


def in_parallel(ports: Sequence[TwoPort]) -> TwoPort:
    """One branch with the same admittance matrix. The ports must share their phase shift."""
    if len(ports) == 1:
        return ports[0]
    y = np.array([1 / port.z for port in ports])
    taps = np.array([abs(port.ratio) for port in ports])
    transfer, total = (y * taps).sum(axis=0), y.sum(axis=0)
    tap = abs(transfer / total)
    series = np.divide(transfer, tap, out=total.copy(), where=tap > 0)
    # Unequal taps drive a circulating current, which the shunts carry.
    y_parent = sum(port.y_parent for port in ports) + (y * (taps**2 - taps * tap)).sum(axis=0)
    y_child = sum(port.y_child for port in ports) + total - series
    equal = np.ptp(taps, axis=0) == 0
    y_parent = np.where(equal, sum(port.y_parent for port in ports), y_parent)
    y_child = np.where(equal, sum(port.y_child for port in ports), y_child)
    # The group is full when its first member is.
    shares = abs(y / total)[:, len(total) // 2]
    rating = np.min([port.rating / share for port, share in zip(ports, shares, strict=True)], 0)
    shift = np.exp(1j * np.angle(sum(port.ratio for port in ports)))
    return TwoPort(tap * shift, 1 / series, y_parent, y_child, rating)
