"""OpenDSS contexts, lent again and again: a new one takes 15 ms, and is never freed."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpopf.readers.opendss.library import opendssdirect

# The options that outlast `clear` and can change a result. The others only shape reports.
LASTING_OPTIONS = ("defaultbasefrequency", "seasonrating", "parallel")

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
