"""Regulators and switched capacitors, and what their positions make of the network."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpopf.case.table import Array, Table, column

REGULATOR, CAPACITOR = "regulator", "capacitor"


@dataclass(frozen=True, eq=False)
class Controls(Table):
    """A position is a tap's step, or the number of a capacitor's steps that are on."""

    name: Array = column(str)  # of the transformer or capacitor
    kind: Array = column(str, REGULATOR)
    bus: Array = column(int)  # below the regulator, or at the capacitor
    low: Array = column(int)
    high: Array = column(int)
    held: Array = column(float)  # the position that the feeder's tables stand for
    acts: Array = column(bool, True)  # the file's own run lets its controller act
    winding: Array = column(int, 0)  # that OpenDSS taps


@dataclass(frozen=True, eq=False)
class Steps(Table):
    """A bus's branch and shunt with one control at this position, and all others held."""

    control: Array = column(int)
    position: Array = column(int)
    bus: Array = column(int)
    setting: Array = column(str, "")  # as OpenDSS writes the tap or the states
    ratio: Array = column(complex, 0, ("K", "K"))
    z: Array = column(complex, 0, ("K", "K"))
    y_parent: Array = column(complex, 0, ("K", "K"))
    y_child: Array = column(complex, 0, ("K", "K"))
    shunt: Array = column(complex, 0, ("K", "K"))


class Varied(NamedTuple):
    """The buses that controls change, and their matrices [periods, buses, K, K]."""

    buses: Array
    ratio: Array
    z: Array
    y_parent: Array
    y_child: Array
    shunt: Array


MATRICES = Varied._fields[1:]


def moved_together(held: Array, alone: list[Array]) -> Array:
    """The matrices of a bus with several controls moved, from those with each moved alone.

    Their elements are in parallel, so the changes of the admittance matrix add up.
    """
    both = held + sum(one - held for one in alone)
    taps = [one for one in alone if (one[:4] != held[:4]).any()]
    if len(taps) > 1:
        own = held[1].any(axis=1)
        base = _admittance(held, own)
        parent, transfer, child = base + sum(_admittance(one, own) - base for one in taps)
        if len(own) == 1:  # whose ratio is real
            ratio = abs(transfer / child)
            both[:4] = ratio, -ratio / transfer, parent + ratio * transfer, child + transfer / ratio
        else:
            z = _inverse(child, own)
            both[:4] = -z @ transfer, z, parent - transfer.T @ z @ transfer, 0 * z
            both[0] = np.where(abs(both[0]) > 1e-13, both[0], 0)
    return both


def _admittance(matrices: Array, own: Array) -> Array:
    ratio, z, y_parent, y_child, _ = matrices
    series = _inverse(z, own)
    return np.array([y_parent + ratio.T @ series @ ratio, -series @ ratio, y_child + series])


def _inverse(matrix: Array, own: Array) -> Array:
    inverse = np.zeros_like(matrix)
    inverse[np.ix_(own, own)] = np.linalg.inv(matrix[np.ix_(own, own)])
    return inverse


def at_position(steps: Steps, rows: Array, position: float) -> Array:
    """Of one control's `rows` for one bus. A continuous tap lies on a parabola through three."""
    near = rows[np.argsort(abs(steps.position[rows] - position), kind="stable")[:3]]
    matrices = np.array([getattr(steps, name)[near] for name in MATRICES]).swapaxes(0, 1)
    places = steps.position[near]
    if places[0] == position:
        return matrices[0]
    weights = [np.prod([(position - b) / (a - b) for b in places if b != a]) for a in places]
    return np.tensordot(weights, matrices, 1)
