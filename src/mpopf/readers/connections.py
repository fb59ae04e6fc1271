"""Where a device that a study adds is connected: its bus, its phases, and wye or delta."""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

import numpy as np

from mpopf.case.errors import InputError, nearest
from mpopf.case.feeder import CONDUCTOR_NAMES, Feeder
from mpopf.case.keys.devices import NewDevice
from mpopf.case.table import Array, Row

IN_DELTA = (
    "These added devices are connected in delta, as the loads at their buses are or for want of "
    "earth; `connection` in a list or table of devices chooses otherwise"
)


def bus_finder(feeder: Feeder, key: str = "") -> Callable[[str], int]:
    reported = np.flatnonzero(~feeder.buses.internal)
    places = dict(zip(feeder.buses.name[reported], reported.tolist(), strict=True))

    def find(name: str) -> int:
        # OpenDSS holds names in lower case, however the user spelt them.
        if (bus := places.get(name, places.get(name.lower()))) is None:
            problem = f"the feeder has no bus '{name}'{nearest(name, places)}"
            raise InputError(f"{key}: {problem}" if key else problem)
        return bus

    return find


class Connector:
    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder

    def row(self, new: NewDevice) -> Row:
        """A device is in delta if it says so, or else if its load is, or all loads at its bus."""
        loads = self._feeder.loads
        if new.load is None:
            bus = self._bus(new.bus or "")
            beside, present = (loads.bus == bus) & ~loads.added, self._feeder.buses.live[bus]
        else:
            beside = self.parts_of(new.load)
            bus, present = int(loads.bus[beside[0]]), loads.phases[beside].any(axis=0)
            if new.bus is not None and self._bus(new.bus) != bus:
                at = self._feeder.shown_names[bus]
                raise InputError(f"the load '{new.load}' is at bus '{at}', not at '{new.bus}'")
        phases = present if new.phases is None else self._phases(bus, new.phases)
        if new.connection == "delta" and self._feeder.phase_count > 1 and phases.sum() < 2:
            raise InputError("`connection: delta` needs two or three phases")
        alike = loads.delta[beside]
        # Without earth, a wye's star point would float, and it could give next to nothing.
        usual = alike.all() if alike.size else self._feeder.buses.ungrounded[bus]
        delta = new.connection == "delta" if new.connection else usual
        delta = bool(delta and phases.sum() > 1)
        return {
            **{"name": new.name, "bus": bus, "phases": phases, "p_kw": new.kw, "delta": delta},
            "to_earth": new.load is not None and loads.to_earth[beside].all(),
            "assumed_delta": delta and not (new.connection or new.load),
        }

    def parts_of(self, load: str) -> list[int]:
        """The rows of the load with this name."""
        if not (parts := self._loads.get(load) or self._loads.get(load.lower())):
            raise InputError(f"the feeder has no load '{load}'{nearest(load, self._loads)}")
        return parts

    @cached_property
    def _bus(self) -> Callable[[str], int]:
        return bus_finder(self._feeder)

    @cached_property
    def _loads(self) -> dict[str, list[int]]:
        parts = defaultdict(list)
        for row, name in enumerate(self._feeder.loads.name):
            parts[name].append(row)
        return parts

    def _phases(self, bus: int, wanted: str) -> Array:
        present, name = self._feeder.buses.live[bus], self._feeder.buses.name[bus]
        if self._feeder.phase_count == 1:
            if wanted in ("a", "abc"):
                return present
            raise InputError(
                f"phases '{wanted}' at bus '{name}' need an unbalanced feeder; "
                "this one is single-phase or balanced, so leave `phases` out"
            )
        asked = np.array([phase in wanted for phase in CONDUCTOR_NAMES[: len(present)]])
        if (asked & ~present).any():
            has = "".join(CONDUCTOR_NAMES[slot] for slot in np.flatnonzero(present))
            raise InputError(f"bus '{name}' has phases '{has}', not '{wanted}'")
        return asked
