"""Set and read the positions of a feeder's taps and capacitors."""

from functools import cached_property

import numpy as np

from mpopf.case.controls import CAPACITOR
from mpopf.case.feeder import Feeder
from mpopf.case.table import Array
from mpopf.readers.opendss.controls import move_commands, steps_on
from mpopf.readers.opendss.engine import Engine


class Mover:
    """`held` says that the circuit stands where the feeder's tables do."""

    def __init__(self, feeder: Feeder, held: bool = True) -> None:
        steps, self._controls = feeder.steps, feeder.controls
        self._settings = dict(
            zip(zip(steps.control, steps.position, strict=True), steps.setting, strict=True)
        )
        self._last = feeder.controls.held + (0 if held else np.nan)

    def commands(self, control: int, position: float) -> list[str]:
        if (setting := self._settings.get((control, position))) is None:  # a tap between steps
            at_zero, step = self._taps[control]
            setting = f"wdg={self._controls.winding[control]} tap={at_zero + position * step:.12g}"
        return move_commands(self._controls.name[control], position, setting)

    def to(self, positions: Array) -> list[str]:
        """The commands for those that have moved since the last call."""
        moved, self._last = np.flatnonzero(positions != self._last).tolist(), positions
        return [one for control in moved for one in self.commands(control, positions[control])]

    @cached_property
    def _taps(self) -> dict[int, tuple[float, float]]:
        """Each regulator's tap at position 0, and its step."""
        controls, taps = self._controls, {}
        for control in np.flatnonzero(controls.kind != CAPACITOR).tolist():
            ends = controls.low[control], controls.high[control]
            low, high = (float(self._settings[control, end].rpartition("=")[2]) for end in ends)
            step = (high - low) / (ends[1] - ends[0])
            taps[control] = low - ends[0] * step, step
        return taps

    def read(self, running: Engine) -> Array:
        found = np.empty(len(self._controls))
        for control, name in enumerate(self._controls.name.tolist()):
            running.dss.Circuit.SetActiveElement(name)
            if control in self._taps:
                at_zero, step = self._taps[control]
                tap = running.numbers("taps")[self._controls.winding[control] - 1]
                found[control] = (tap - at_zero) / step
            else:
                found[control] = steps_on(running)
        return found.round(6) + 0.0  # which turns −0 into 0
