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

# The p.u. change of a voltage in the engine's last iteration. Rounding keeps it from the first on
# some circuits, such as those with an ungrounded section. The last is the engine's default.
TOLERANCES = (1e-9, 1e-7, 1e-5, 1e-4)

CONTROLS_UNSETTLED = 485  # the number of OpenDSS's error "Max Control Iterations Exceeded"
HUNTING_ROUNDS = 8  # of controls, in which those that hunt show themselves


class Engine:
    def __init__(self, dss: Any, scratch: Path) -> None:
        self.dss = dss
        self.notes = Notes()
        self.hashes: dict[str, str] = {}
        self.rated: set[str] = set()  # objects that a line of the script gives `normamps`
        self.options: set[str] = set()  # that the script sets, as it spells them
        self.mode, self.hour = "snap", 0.0  # as the script leaves them
        self.controls_act, self.tolerance = True, TOLERANCES[-1]  # likewise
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

    def solved_kva(self) -> complex:
        """What the active element draws."""
        return complex(as_complex(self.dss.CktElement.Powers()).sum())

    def settle(self) -> None:
        """Solve one snapshot with the circuit's own controls, then hold them there."""
        if not self.dss.Basic.NumCircuits():
            raise InputError("the script defines no circuit; give the master file")
        self.mode, self.hour = self.dss.Solution.ModeID().lower(), self.dss.Solution.DblHour()
        self.controls_act = self.dss.Solution.ControlMode() >= 0
        self.tolerance = self.dss.Solution.Convergence()
        try:
            self("set mode=snapshot")
            self("solve")
            self("set controlmode=off maxiterations=100")
        except DSSException as error:
            if error.args[0] == CONTROLS_UNSETTLED and (names := self._hunting()):
                raise InputError(
                    f"in the circuit as saved, the controls of {', '.join(names)} hunt; widen "
                    "their band, or raise maxcontroliter if they only need more steps"
                ) from error
            raise InputError(f"OpenDSS cannot solve the circuit: {error.args[-1]}") from error
        if not self.solve():
            raise InputError("the power flow of OpenDSS does not converge on the circuit as saved")

    def control_round(self) -> None:
        self("get hour")  # any command lifts the abort that follows too many rounds
        self.dss.Solution.SolveNoControl()
        self.dss.Solution.SampleControlDevices()
        self.dss.Solution.DoControlActions()

    def _hunting(self) -> list[str]:
        """The regulators and capacitors that go on moving."""
        seen: dict[str, set[Any]] = {}
        for _ in range(HUNTING_ROUNDS):
            self.control_round()
            for one in self.dss.RegControls:
                seen.setdefault(f"transformer.{one.Transformer()}", set()).add(one.TapNumber())
            for one in self.dss.Capacitors:
                seen.setdefault(f"capacitor.{one.Name()}", set()).add(tuple(one.States()))
        return [name for name, positions in seen.items() if len(positions) > 1]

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
