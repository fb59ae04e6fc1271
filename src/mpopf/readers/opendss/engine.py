"""A private OpenDSS engine, which writes to a scratch folder and nowhere else."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect
from opendssdirect import DSSException

from mpopf.case.errors import InputError
from mpopf.case.table import Array
from mpopf.readers.notes import Notes

# The p.u. change of a voltage in the engine's last iteration. Rounding keeps it from the first on
# some circuits, such as those with an ungrounded section. The last is the engine's default.
TOLERANCES = (1e-9, 1e-7, 1e-5, 1e-4)


class Engine:
    def __init__(self, scratch: Path) -> None:
        self.dss: Any = opendssdirect.NewContext()
        self.notes = Notes()
        self.hashes: dict[str, str] = {}
        self.rated: set[str] = set()  # objects whose rating the script states
        self.mode = "snap"  # the last mode that the script chose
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

    def settle(self) -> None:
        """Solve one snapshot with the circuit's own controls, then hold them there."""
        if not self.dss.Basic.NumCircuits():
            raise InputError("the script defines no circuit; give the master file")
        self.mode = self.dss.Solution.ModeID().lower()
        try:
            self("set mode=snapshot")
            self("solve")
            self("set controlmode=off maxiterations=100")
        except DSSException as error:
            raise InputError(f"OpenDSS cannot solve the circuit: {error.args[-1]}") from error
        if not self.solve():
            raise InputError("the power flow of OpenDSS does not converge on the circuit as saved")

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
    before = os.getcwd()
    with tempfile.TemporaryDirectory(prefix="mpopf-") as scratch:
        running = Engine(Path(scratch))
        os.chdir(before)  # a new engine moves to the folder in which the first one started
        try:
            yield running
        finally:
            running("clear")


def as_complex(pairs: Any) -> Array:
    return np.asarray(pairs, float).view(complex)
