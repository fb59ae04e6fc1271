"""Commands that put taps, capacitors and switches where they were read or scheduled."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mpopf.case.controls import CAPACITOR
from mpopf.case.feeder import Feeder
from mpopf.case.table import Array
from mpopf.readers.opendss.controls import controlled_devices, move_commands, steps_on
from mpopf.readers.opendss.elements import CONTROLS, enabled
from mpopf.readers.opendss.engine import Engine, quoted

CONTROL_ROUNDS = 100
_SWITCHING = {"swtcontrol", "fuse", "relay", "recloser"}


def position_commands(running: Engine) -> list[str]:
    """Of a settled circuit. They belong after a change of mode, which resets the controls."""
    moved: dict[str, None] = {}
    for kind, _ in enabled(running, {"regcontrol", "capcontrol", *_SWITCHING}):
        if kind in _SWITCHING:
            name = running.value("switchedobj")
        else:
            name = running.value(owner := "transformer" if kind == "regcontrol" else "capacitor")
            name = (
                name if name.lower().startswith((f"{owner}.", "autotrans.")) else f"{owner}.{name}"
            )
        moved[name.lower()] = None
    return [command for name in moved for command in _position(running, name)]


def _position(running: Engine, name: str) -> Iterator[str]:
    circuit, element = running.dss.Circuit, running.dss.CktElement
    if circuit.SetActiveElement(name) < 0:
        name = name.replace("transformer.", "autotrans.", 1)
        if circuit.SetActiveElement(name) < 0:
            return
    kind = name.partition(".")[0]
    if setting := {"transformer": "taps", "autotrans": "taps", "capacitor": "states"}.get(kind):
        yield f"Edit {quoted(name)} {setting}={running.value(setting)}"
    for terminal in range(1, element.NumTerminals() + 1):
        yield f"Close {quoted(name)} {terminal}"
        for phase in range(1, element.NumPhases() + 1):
            if element.IsOpen(terminal, phase):
                yield f"Open {quoted(name)} {terminal} {phase}"


class Mover:
    """Sets and reads the positions of a feeder's controls."""

    def __init__(self, feeder: Feeder) -> None:
        steps, self._controls = feeder.steps, feeder.controls
        self._settings = dict(
            zip(zip(steps.control, steps.position, strict=True), steps.setting, strict=True)
        )
        self._last = feeder.controls.held

    def commands(self, control: int, position: float) -> list[str]:
        name = self._controls.name[control]
        return move_commands(name, round(position), self._settings[control, round(position)])

    def to(self, positions: Array) -> list[str]:
        """The commands for those that have moved since the last call."""
        moved, self._last = np.flatnonzero(positions != self._last).tolist(), positions
        return [one for control in moved for one in self.commands(control, positions[control])]

    @cached_property
    def _tap_ranges(self) -> dict[int, tuple[list[float], list[int]]]:
        """The lowest and the highest tap of each regulator, and their positions."""
        controls, ranges = self._controls, {}
        for control in np.flatnonzero(controls.kind != CAPACITOR).tolist():
            ends = [controls.low[control], controls.high[control]]
            taps = [float(self._settings[control, end].rpartition("=")[2]) for end in ends]
            ranges[control] = taps, ends
        return ranges

    def read(self, running: Engine) -> Array:
        found = np.empty(len(self._controls))
        for control, name in enumerate(self._controls.name.tolist()):
            running.dss.Circuit.SetActiveElement(name)
            if control in self._tap_ranges:
                tap = running.numbers("taps")[self._controls.winding[control] - 1]
                found[control] = np.interp(tap, *self._tap_ranges[control])
            else:
                found[control] = steps_on(running)
        return np.round(found) + 0.0  # which turns −0 into 0


def acting_commands(running: Engine, feeder: Feeder) -> list[str]:
    """Let the controllers of the feeder's controls act, and no others."""
    own = {
        one.controller
        for one in controlled_devices(running)
        if one.row["name"] in feeder.controls.name
    }
    others = [name for pair in enabled(running, CONTROLS) if (name := ".".join(pair)) not in own]
    rounds = max(running.dss.Solution.MaxControlIterations(), CONTROL_ROUNDS)
    commands = [f"Edit {quoted(name)} enabled=no" for name in others]
    return [*commands, f"Set controlmode=static maxcontroliter={rounds}"]
