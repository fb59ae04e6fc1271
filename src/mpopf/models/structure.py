"""What follows from a feeder alone. It is worked out once, for all solves on that feeder."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mpopf.case.feeder import PHASES, Connected, Feeder
from mpopf.case.table import Array
from mpopf.models.circuit import Circuit
from mpopf.models.demand import Parts
from mpopf.models.legs import Legs
from mpopf.models.topology import island_of, no_load_voltage, on_paths

Made = TypeVar("Made")


class Structure:
    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        self._kept: dict[Callable[..., Any], tuple[tuple[Any, ...], Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Kernels need aligned records, which a pickle does not keep, so they are made again."""
        return Structure, (self.feeder,)

    def kept(self, make: Callable[..., Made], *arguments: Any, by: tuple[Any, ...]) -> Made:
        """`make(*arguments)`, which depends only on the feeder and on `by`. Nobody may change it.

        The last one is used again while those are the same objects, or equal numbers.
        """
        before, made = self._kept.get(make, ((), None))
        if not (before and all(map(_same, before, by))):
            made = make(*arguments)
            self._kept[make] = by, made
        return made

    @cached_property
    def circuit(self) -> Circuit:
        return Circuit(self.feeder)

    @cached_property
    def island(self) -> Array:
        return island_of(self.feeder.buses.parent)

    @cached_property
    def no_load_voltage(self) -> Array:
        return no_load_voltage(self.feeder)

    @cached_property
    def on_loops(self) -> Array:
        """Whether each bus lies between a tie and its source."""
        buses, copies = self.feeder.buses, np.flatnonzero(self.feeder.buses.twin >= 0)
        return on_paths(buses.parent, np.r_[copies, buses.twin[copies]])

    @cached_property
    def shunt_size(self) -> Array:
        """The power that each bus's shunts take at 1 p.u."""
        shunts = self.feeder.buses.shunt + self.feeder.branches.y_child
        return abs(shunts[:, :PHASES, :PHASES]).sum(axis=(1, 2))

    def parts(self, elements: Connected) -> Parts:
        """How the elements' power divides among the nodes, at the no-load voltages."""
        if self.feeder.phase_count == 1:
            return Parts.whole(elements.bus)
        legs = Legs.of(elements, len(self.feeder.buses))
        return legs.parts(self.no_load_voltage.ravel())

    @cached_property
    def load_parts(self) -> Parts:
        return self.parts(self.feeder.loads)


def _same(one: Any, other: Any) -> bool:
    return one is other or (isinstance(one, int) and one == other)
