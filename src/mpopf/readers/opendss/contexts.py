"""OpenDSS contexts, lent again and again: a new one takes 15 ms, and is never freed."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpopf.readers.opendss.library import opendssdirect

# The options that outlast `clear` and can change a result. The others only shape reports.
LASTING_OPTIONS = ("defaultbasefrequency", "seasonrating", "parallel")

# A line on a spacing gets the earth model of the last line that was worked out, even in an earlier
# circuit. So one line is worked out with that of a new engine.
_FIRST_EARTH_MODEL = """clear
new circuit.blank
new wiredata.w rac=1 radius=1 radunits=cm
new linegeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=9 units=m
new line.l bus1=sourcebus.1 bus2=b.1 geometry=g earthmodel=deri
calcvoltagebases"""

_ONE_AT_A_TIME = threading.RLock()  # contexts share some state, and crash if they run at once
_spares: list[tuple[Any, str]] = []  # each with the command that restores its options


@contextmanager
def blank_context() -> Iterator[Any]:
    """After an error its state is not known, so it is not lent again."""
    with _ONE_AT_A_TIME:
        dss, restore = _spares.pop() if _spares else _new_context()
        try:
            yield dss
            if dss.Basic.NumCircuits():  # without which options cannot be set
                if dss.LineGeometries.Count() or dss.LineSpacings.Count():
                    dss.Text.Commands(_FIRST_EARTH_MODEL)
                dss.Text.Command(restore)
                _spares.append((dss, restore))
        finally:
            dss.Text.Command("clear")


def _new_context() -> tuple[Any, str]:
    before, dss = os.getcwd(), opendssdirect.NewContext()
    os.chdir(before)  # a new one moves to the folder in which the first one started
    dss.Text.Command("new circuit.blank")
    settings = []
    for option in LASTING_OPTIONS:
        dss.Text.Command(f"get {option}")
        settings.append(f"{option}={dss.Text.Result()}")
    dss.Text.Command("clear")
    return dss, f"set {' '.join(settings)}"
