"""A private OpenDSS engine that runs a user's script and touches nothing of the user's.

The engine parses every command. Only lines that name files or write output are looked at here,
because the engine would resolve the first by this system's rules and carry out the second.
"""

import hashlib
import os
import re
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
from mpopf.readers.text import decode, read_bytes

# The p.u. change of a voltage in the engine's last iteration. Rounding keeps it from the first on
# some circuits, such as those with an ungrounded section. The last is the engine's default.
TOLERANCES = (1e-9, 1e-7, 1e-5, 1e-4)
_OUTPUT = re.compile(
    "show|plot|export.*|save|dump|visualize|doscmd|fileedit|formedit|di_plot|comparecases|"
    "yearlycurves|top|panel|help|comhelp|about|alignfile|cvrtloadshapes|distribute|rephase|"
    "vdiff|estimate|connect|disconnect|quit|gis.*|newactor|clone|closedi"
)
_NAME = r"""(?:"([^"]*)"|'([^']*)'|\(([^)]*)\)|\[([^\]]*)\]|\{([^}]*)\}|([^\s,)\]}"']+))"""
_ARGUMENT = re.compile(rf"\s*(?:file\s*=\s*)?{_NAME}", re.IGNORECASE)
_DATA_FILE = re.compile(rf"\b((?:csv|sng|dbl|pqcsv)?file)\s*=\s*{_NAME}", re.IGNORECASE)
_DATA_PATH = re.compile(rf"\bdatap\w*\s*=\s*{_NAME}", re.IGNORECASE)
_COMMENT = re.compile(r"""("[^"]*"|'[^']*')|(?:!|//).*""")
_RATING = re.compile(r"\b(norma\w*|normh\w*|ratings)\s*=", re.IGNORECASE)
_FIRST_WORD = re.compile(
    r"""\s*(?:command\s*=\s*)?["'(\[{]?([a-z_]+)(?:["')\]}]|(?=[\s,"'(\[]|$))(?!\s*=)""",
    re.IGNORECASE,
)


class Engine:
    def __init__(self, scratch: Path) -> None:
        self.dss: Any = opendssdirect.NewContext()
        self.notes = Notes()
        self.hashes: dict[str, str] = {}
        self.rated: set[str] = set()  # objects whose rating the script states
        self.mode = "snap"  # the last mode that the script chose
        self._scratch = scratch
        self._tolerances: tuple[float, ...] = TOLERANCES
        self._folder = Path()
        self._open: list[Path] = []
        basic, executive = self.dss.Basic, self.dss.Executive
        for allow in (basic.AllowChangeDir, basic.AllowEditor, basic.AllowForms, basic.AllowDOScmd):
            allow(False)
        basic.DataPath(str(scratch))
        self._commands = [executive.Command(i + 1).lower() for i in range(executive.NumCommands())]

    def __call__(self, command: str) -> str:
        self.dss.Text.Command(command)
        return self.dss.Text.Result()

    def value(self, name: str) -> str:
        """A property of the active element."""
        return self.dss.Properties.Value(name)

    def run(self, path: Path) -> None:
        if path.resolve() in self._open:
            raise InputError(f"{path} redirects to itself")
        self._open.append(path.resolve())
        self._folder = path.parent
        in_comment = False
        for number, line in enumerate(decode(self._read(path), path).split("\n"), 1):
            if in_comment or line.lstrip().startswith("/*"):
                in_comment = "*/" not in line
                continue
            try:
                self._execute(_COMMENT.sub(lambda found: found[1] or "", line).strip())
            except (DSSException, FileNotFoundError) as error:
                reason = " ".join(str(error.args[-1]).split())
                raise InputError(f"{path}, line {number}: {reason}") from error
        self._open.pop()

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

    def _execute(self, line: str) -> None:
        first = _FIRST_WORD.match(line)
        command = self._spelt_out(first[1].lower()) if first else ""
        rest = line[first.end() :] if first else line
        if not line or _OUTPUT.fullmatch(command):
            if command == "doscmd":
                self.notes.add("Shell commands are not run", line)
        elif command in ("redirect", "compile"):
            before = self._folder
            self.run(self._find(_ARGUMENT.match(rest)))
            if command == "redirect":
                self._folder = before
        elif command in ("buscoords", "latlongcoords", "uuids"):
            try:
                self(f'{command} "{self._stage(_ARGUMENT.match(rest))}"')
            except (FileNotFoundError, DSSException):
                self.notes.add("A file that no power flow needs could not be read", line)
        elif command == "cd":
            self._change_folder(_ARGUMENT.match(rest))
        elif command in ("set", "solve"):
            if found := _DATA_PATH.search(rest):
                self._change_folder(found)
            if options := _DATA_PATH.sub("", rest).strip():
                self(f"set {options}")
            # A run through time would leave taps and storage as they are at its end.
            if command == "solve" and self.dss.Solution.ModeID().lower().startswith("snap"):
                self("solve")
        else:
            self(_DATA_FILE.sub(lambda found: f'{found[1]}="{self._stage(found)}"', line))
            if _RATING.search(line):
                self.rated.add(self.dss.Element.Name().lower())
            if command.startswith("clear") or "circuit." in line.lower():
                self.dss.Basic.DataPath(str(self._scratch))

    def _spelt_out(self, word: str) -> str:
        """OpenDSS takes the first command that an abbreviation fits."""
        if word in self._commands:
            return word
        return next((command for command in self._commands if command.startswith(word)), word)

    def _change_folder(self, name: re.Match[str] | None) -> None:
        try:
            self._folder = self._find(name)
        except FileNotFoundError as error:
            self.notes.add("A change of folder is skipped", error.args[-1])

    def _find(self, found: re.Match[str] | None) -> Path:
        """As Windows would. A path on another machine's drive is looked for beside the script."""
        name = (found[found.lastindex or 0] if found else "").strip().replace("\\", "/")
        parts = [part for part in name.split("/") if part]
        tries = [(Path("/") if name.startswith("/") else self._folder, parts)]
        if re.match(r"[A-Za-z]:/|//", name):
            tries = [(self._folder, parts[start:]) for start in range(1, len(parts))]
        for folder, steps in tries if parts else ():
            if path := _ignoring_case(folder, steps) or _ignoring_case(
                folder, [*steps[:-1], f"{steps[-1]}.dss"]
            ):
                return path
        raise FileNotFoundError(f"'{name}' is not in {self._folder}")

    def _read(self, path: Path) -> bytes:
        content = read_bytes(path)
        self.hashes[os.path.normpath(path)] = hashlib.sha256(content).hexdigest()
        return content

    def _stage(self, found: re.Match[str] | None) -> str:
        """Copy a data file to where the engine can read it, text as UTF-8."""
        path = self._find(found)
        content = self._read(path)
        if not (found and found[0].lower().startswith(("sng", "dbl"))):
            content = decode(content, path).encode()
        name = hashlib.sha256(content).hexdigest()
        (self._scratch / name).write_bytes(content)
        return str(self._scratch / name)


def _ignoring_case(folder: Path, steps: list[str]) -> Path | None:
    for step in steps:
        if not os.path.exists(folder / step):
            names = os.listdir(folder) if os.path.isdir(folder) else []
            fits = [name for name in names if name.lower() == step.lower()]
            if len(fits) > 1:
                raise InputError(f"'{step}' could be any of {', '.join(sorted(fits))} in {folder}")
            if not fits:
                return None
            step = fits[0]
        folder = folder / step
    return folder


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
