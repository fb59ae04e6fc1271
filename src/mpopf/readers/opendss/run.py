"""The run through time that a script sets up: its mode, its clock and how its controllers act."""

from dataclasses import dataclass

SHAPE_CLASSES = ("daily", "yearly", "duty")
# The modes that step through time, and the class of shapes in each. `time` has an option for it.
TIMED_MODES = {"daily": "daily", "peakday": "daily", "yearly": "yearly", "dutycycle": "duty"}
GENERAL_TIME, SNAPSHOT = "time", "snap"


@dataclass(frozen=True)
class Run:
    """The settings as the script leaves them."""

    mode: str = SNAPSHOT
    shape_class: str = ""  # empty if the mode follows no shapes
    hour: float = 0.0
    step_hours: float = 1.0  # without a timed mode, that of a daily run
    control_mode: str = "static"
    tolerance: float = 1e-4

    @property
    def timed(self) -> bool:
        return self.mode != SNAPSHOT

    @property
    def lag_hours(self) -> float:
        """Mode `time` solves at the start of each step, and all others at its end."""
        return self.step_hours if self.mode == GENERAL_TIME else 0.0

    @property
    def delayed(self) -> bool:
        """Whether a controller's action waits for its delay to pass, also beyond a step."""
        return self.control_mode in ("time", "multirate")
