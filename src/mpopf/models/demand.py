"""The power that no schedule changes, as constant power at each node."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from mpopf.case.profiles import Factors
from mpopf.case.table import Array


class Parts(NamedTuple):
    """The entries of [nodes, elements]: each node's part of an element's power."""

    node: Array
    element: Array
    part: Array

    @classmethod
    def whole(cls, node: Array) -> "Parts":
        """Each element is at one node."""
        return cls(node, np.arange(len(node)), np.ones(len(node)))


class Demand(NamedTuple):
    """A sum of terms, each a complex weight on a real curve. Most loads share a few curves."""

    node: Array
    weight: Array
    curve: Array
    curves: Array  # [curves, periods]

    @classmethod
    def of(cls, parts: Parts, power: Array, factors: Factors) -> "Demand":
        """Of elements that draw `power` times their factors, with these parts at the nodes."""
        node, element, part = parts
        weight = (part * power[element]).astype(complex)
        return cls(node.astype(int), weight, factors.curve_of[element], factors.curves)

    @classmethod
    def of_table(cls, parts: Parts, power: Array) -> "Demand":
        """The same for a complex power by element and period."""
        own, one = np.arange(len(power)), np.ones(len(power))
        active = cls.of(parts, one, Factors(power.real, own))
        return active.plus(cls.of(parts, 1j * one, Factors(power.imag, own)))

    def plus(self, other: "Demand") -> "Demand":
        other = other._replace(curve=other.curve + len(self.curves))
        return Demand(*map(np.concatenate, zip(self, other, strict=True)))

    def dense(self, nodes: int) -> Array:
        """[nodes, periods]"""
        weights = sp.csr_array((self.weight, (self.node, self.curve)), (nodes, len(self.curves)))
        return weights @ self.curves
