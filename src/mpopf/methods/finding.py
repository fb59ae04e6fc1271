"""What a method has found. `results/status.py` names the status that users see."""

from enum import Enum, auto


class Finding(Enum):
    SCHEDULE = auto()  # within the limits; its bound says how good it is
    VIOLATION = auto()  # this schedule misses a limit, which says nothing about others
    INFEASIBILITY = auto()  # a proof that all do; its schedule, if it has one, misses them least
    INEXACT = auto()  # a schedule that the batteries or the AC power flow do not bear out
    NOTHING = auto()  # it stopped, perhaps with its last schedule
