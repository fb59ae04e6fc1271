"""A private OpenDSS engine, which writes to a scratch folder and nowhere else."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.table import Array, Row
from mpopf.readers.notes import Notes
from mpopf.readers.opendss.contexts import blank_context
from mpopf.readers.opendss.library import DSSException
from mpopf.readers.opendss.run import Run

# The p.u. change of a voltage in the engine's last iteration. Rounding keeps it from the first on
# some circuits, such as those with an ungrounded section. The last is the engine's default.
TOLERANCES = (1e-9, 1e-7, 1e-5, 1e-4)

HUNTING_ROUNDS = 8  # of controls, in which those that hunt show themselves


class Engine:
    def __init__(self, dss: Any, scratch: Path) -> None:
        self.dss = dss
        self.notes = Notes()
        self.hashes: dict[str, str] = {}
        self.rated: set[str] = set()  # objects that a line of the script gives `normamps`
        self.allocated = False  # whether the script allocates its loads
        # Whether a capacitor or reactor has a matrix, which the engine's JSON reads out of bounds.
        self.lumped_matrix = False
        self.options: dict[str, str] = {}  # that the script sets, each with its file and line
        self.run = Run()
        self.banks: dict[tuple[str, ...], list[str]] = {}  # three-winding units, by their buses
        self.scratch = scratch
        self._tolerances: tuple[float, ...] = TOLERANCES
        basic = self.dss.Basic
        for allow in (basic.AllowChangeDir, basic.AllowEditor, basic.AllowForms, basic.AllowDOScmd):
            allow(False)
        basic.DataPath(str(scratch))

    def __call__(self, command: str) -> str:
        self.dss.Text.Command(command)
        return self.dss.Text.Result()

    def value(self, name: str) -> str:
        """A property of the active element."""
        return self.dss.Properties.Value(name)

    def number(self, name: str) -> float:
        return float(self.value(name))

    def numbers(self, name: str) -> list[float]:
        return numbers_in(self.value(name))

    def stated(self) -> Row:
        """The properties of the active element that the script set, by whatever spelling."""
        return {key.lower(): value for key, value in json.loads(self.dss.Element.ToJSON()).items()}

    def stated_in(self, kind: str) -> dict[str, Row]:
        """The same for each object of a class, by its name."""
        self.dss.Circuit.SetActiveClass(kind)
        objects = json.loads(self.dss.ActiveClass.ToJSON() or "[]")
        return {
            one["Name"].lower(): {key.lower(): value for key, value in one.items()}
            for one in objects
        }

    def solved_kva(self) -> complex:
        """What the active element draws."""
        return complex(as_complex(self.dss.CktElement.Powers()).sum())

    def control_round(self) -> None:
        self("get hour")  # any command lifts the abort that follows too many rounds
        self.dss.Solution.SolveNoControl()
        self.dss.Solution.SampleControlDevices()
        self.dss.Solution.DoControlActions()

    def set_time(self, hour: float) -> None:
        """Whole seconds stay whole, since a delay may end just at a step."""
        hours, seconds = divmod(round(3600 * hour, 5), 3600)
        self.dss.Solution.Hour(int(hours))
        self.dss.Solution.Seconds(seconds)

    def solve(self) -> bool:
        solution = self.dss.Solution
        try:
            for place, tolerance in enumerate(self._tolerances):
                solution.Convergence(tolerance)
                solution.SolveSnap()
                if solution.Converged() and np.isfinite(self.dss.Circuit.TotalPower()).all():
                    self._tolerances = self._tolerances[place:]
                    return True
        except DSSException:
            pass
        return False


@contextmanager
def engine() -> Iterator[Engine]:
    with tempfile.TemporaryDirectory(prefix="mpopf-") as scratch, blank_context() as dss:
        yield Engine(dss, Path(scratch))


def numbers_in(array: str) -> list[float]:
    return [float(one) for one in array.strip("[] ").replace(",", " ").split()]


def quoted(name: str) -> str:
    for opening, closing in ('""', "''", "[]", "()", "{}"):
        if closing not in name:
            return opening + name + closing
    raise InputError(f"the name {name} holds every kind of quote, so no command can refer to it")


def as_complex(pairs: Any) -> Array:
    return np.asarray(pairs, float).view(complex)
