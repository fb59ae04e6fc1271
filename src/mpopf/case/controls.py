"""Regulators and switched capacitors, and what their positions make of the network."""

from dataclasses import dataclass
from itertools import permutations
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
    manual: Array = column(bool, False)  # a tap without a controller: moves if a study names it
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


def moved_together(held: Array, alone: Array) -> Array:
    """A bus's matrices with several controls moved, from those with each moved alone.

    `held` is [matrices, K, K], and `alone` [matrices, controls, periods, K, K]. The controls'
    elements are in parallel, so the changes of the admittance matrix add up.
    """
    changes = alone - held[:, None, None]
    both = held[:, None] + changes.sum(axis=1)
    several = changes[:4].any(axis=(0, 3, 4)).sum(axis=0) > 1  # periods in which taps have moved
    if several.any():
        own = held[1].any(axis=1)
        base = _admittance(held[:, None, None], own)
        total = base[:, 0] + (_admittance(alone[:, :, several], own) - base).sum(axis=1)
        both[:4, several] = _branch_with(total, own, held[3])
    return both


def _admittance(matrices: Array, own: Array) -> Array:
    """At the parent, between both ends, and at the child."""
    ratio, z, y_parent, y_child, _ = matrices
    series = _inverse(z, own)
    at_parent = y_parent + ratio.swapaxes(-1, -2) @ series @ ratio
    return np.array([at_parent, -series @ ratio, y_child + series])


def _branch_with(admittance: Array, own: Array, y_child: Array) -> Array:
    """The inverse of `_admittance`. On several phases, no tap changes `y_child`."""
    parent, transfer, child = admittance
    if len(own) == 1:  # whose ratio is real
        ratio = abs(transfer / child)
        return np.array(
            [ratio, -ratio / transfer, parent + ratio * transfer, child + transfer / ratio]
        )
    z = _inverse(child - y_child, own)
    ratio = -z @ transfer
    y_parent = parent + transfer.swapaxes(-1, -2) @ ratio
    return np.array([np.where(abs(ratio) > 1e-13, ratio, 0), z, y_parent, y_child + 0 * z])


def _inverse(matrices: Array, own: Array) -> Array:
    inverse, (rows, columns) = np.zeros_like(matrices), np.ix_(own, own)
    inverse[..., rows, columns] = np.linalg.inv(matrices[..., rows, columns])
    return inverse


def at_positions(steps: Steps, rows: Array, positions: Array) -> Array:
    """[matrices, positions, K, K], of one control's `rows` for one bus.

    A continuous tap lies on the parabola through the three nearest steps.
    """
    distances = abs(steps.position[rows] - positions[:, None])
    near = rows[np.argsort(distances, axis=1, kind="stable")[:, :3]]
    places, weights = steps.position[near], np.ones(near.shape)
    for a, b in permutations(range(near.shape[1]), 2):
        weights[:, a] *= (positions - places[:, b]) / (places[:, a] - places[:, b])
    matrices = np.array([getattr(steps, name)[near] for name in MATRICES])
    return (weights[:, :, None, None] * matrices).sum(axis=2)
