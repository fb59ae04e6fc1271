"""Run a user's script without touching anything of the user's.

The engine parses every command. Only lines that name files or write output are looked at here,
because the engine would resolve the first by this system's rules and carry out the second.
"""

import hashlib
import os
import re
from pathlib import Path

from mpopf.case.errors import InputError
from mpopf.readers.opendss.engine import Engine
from mpopf.readers.opendss.library import DSSException
from mpopf.readers.opendss.paths import find
from mpopf.readers.text import decode, read_bytes

_OUTPUT = re.compile(
    "show|plot|export.*|save|dump|visualize|fileedit|formedit|di_plot|comparecases|"
    "yearlycurves|top|panel|help|comhelp|about|alignfile|cvrtloadshapes|distribute|rephase|"
    "vdiff|estimate|connect|disconnect|quit|gis.*|newactor|clone|closedi"
)
_ALLOCATIONS = {"allocationfactors", "cfactors"}
_CHANGES = {"", "new", "edit", "batchedit", "open", "close", "enable", "disable"}
_NAME = r"""(?:"([^"]*)"|'([^']*)'|\(([^)]*)\)|\[([^\]]*)\]|\{([^}]*)\}|([^\s,)\]}"']+))"""
_ARGUMENT = re.compile(rf"\s*(?:file\s*=\s*)?{_NAME}", re.IGNORECASE)
_DATA_FILE = re.compile(rf"(?<![\w@])((?:csv|sng|dbl|pqcsv)?file)\s*=\s*{_NAME}", re.IGNORECASE)
_DATA_PATH = re.compile(rf"\bdatap\w*\s*=\s*{_NAME}", re.IGNORECASE)
_COMMENT = re.compile(r"""("[^"]*"|'[^']*')|(?:!|//).*""")
_RATING = re.compile(r"\bnorma\w*\s*=", re.IGNORECASE)
_MATRIX = re.compile(r"\b[crx]m\w*\s*=", re.IGNORECASE)
_BATCH = re.compile(r"""\w+\s+(?:object\s*=\s*)?["']?line\.([^\s"']+)""", re.IGNORECASE)
_POINTS = re.compile(rf"(?<![\w.@])points\s*=\s*{_NAME}", re.IGNORECASE)
_MAPPED = re.compile(rf"(?<![\w.@])memorym\w*\s*=\s*{_NAME}", re.IGNORECASE)
_VARIABLE = re.compile(r"@[^.^]+")
_FIRST_WORD = re.compile(
    r"""\s*(?:command\s*=\s*)?["'(\[{]?([a-z_]+)(?:["')\]}]|(?=[\s,"'(\[]|$))(?!\s*=)""",
    re.IGNORECASE,
)


class _BadLineError(Exception):
    pass


def run_script(engine: Engine, master: Path) -> None:
    _Script(engine).run(master)


def _spelt_out(word: str, known: list[str]) -> str:
    """OpenDSS takes the first command or option that an abbreviation fits."""
    return word if word in known else next((one for one in known if one.startswith(word)), word)


def _as_arrays(points: re.Match[str]) -> str:
    """An XYCurve's `points` crash the engine, so they are given to it as two arrays."""
    values = points[points.lastindex or 0].replace(",", " ").split()
    if len(values) % 2 or "=" in "".join(values):
        raise _BadLineError("points must be pairs of numbers; name a file of them with csvfile")
    x, y = " ".join(values[::2]), " ".join(values[1::2])
    return f"npts={len(values) // 2} xarray=[{x}] yarray=[{y}]"


class _Script:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._folder = engine, Path()
        self._open: list[Path] = []
        executive = engine.dss.Executive
        self._commands = [executive.Command(i + 1).lower() for i in range(executive.NumCommands())]
        self._options = [executive.Option(i + 1).lower() for i in range(executive.NumOptions())]
        self._place, self._ran = "", False

    def run(self, path: Path) -> None:
        if path.resolve() in self._open:
            raise InputError(f"{path} redirects to itself")
        self._open.append(path.resolve())
        self._folder = path.parent
        in_comment = False
        for number, line in enumerate(
            decode(self._read(path), path, stray_nul=True).split("\n"), 1
        ):
            if in_comment or line.lstrip().startswith("/*"):
                in_comment = "*/" not in line
                continue
            self._place = f"{path}, line {number}"
            try:
                self._execute(_COMMENT.sub(lambda found: found[1] or "", line).strip())
            except (DSSException, FileNotFoundError, _BadLineError) as error:
                reason = " ".join(str(error.args[-1]).split())
                raise InputError(f"{path}, line {number}: {reason}") from error
        self._open.pop()

    def _execute(self, line: str) -> None:
        first = _FIRST_WORD.match(line)
        command = _spelt_out(first[1].lower(), self._commands) if first else ""
        rest = line[first.end() :] if first else line
        argument = _ARGUMENT.match(rest)
        if command == "doscmd":
            self._engine.notes.add("Shell commands are not run", line)
        elif command == "estimate":
            self._engine.notes.add("Loads are not estimated, as that writes a report", line)
        elif command in ("redirect", "compile"):
            before = self._folder
            self.run(self._find(argument))
            if command == "redirect":
                self._folder = before
        elif command in ("buscoords", "latlongcoords", "uuids"):
            try:
                self._engine(f'{command} "{self._stage(argument)}"')
            except (FileNotFoundError, DSSException):
                self._engine.notes.add("A file that no power flow needs could not be read", line)
        elif command == "cd":
            self._change_folder(argument)
        elif command in ("set", "solve"):
            self._set(rest, solve=command == "solve")
        elif line and not _OUTPUT.fullmatch(command):
            self._pass_on(command, line)

    def _set(self, options: str, solve: bool) -> None:
        if found := _DATA_PATH.search(options):
            self._change_folder(found)
        if others := _DATA_PATH.sub("", options).strip():
            self._engine(f"set {others}")
            for word in re.findall(r"([\w%]+)\s*=", others.lower()):
                self._engine.options[_spelt_out(word, self._options)] = self._place
            self._engine.allocated |= bool(_ALLOCATIONS & self._engine.options.keys())
        # A run through time would leave taps and storage as they are at its end.
        if solve and self._engine.dss.Solution.ModeID().lower().startswith("snap"):
            self._engine("solve")
        elif solve:
            self._ran = True

    def _pass_on(self, command: str, line: str) -> None:
        # The engine does not hand out the points of a shape that it maps into memory.
        line = _MAPPED.sub("memorymapping=no", _POINTS.sub(_as_arrays, line))
        self._engine(_DATA_FILE.sub(lambda found: f'{found[1]}="{self._stage(found)}"', line))
        if self._ran and command in _CHANGES:
            self._engine.notes.add("Changes after a Solve through time hold from its start", line)
        if _RATING.search(line):
            self._engine.rated |= self._edited(command, line)
        if _MATRIX.search(line):
            kind = self._engine.dss.ActiveClass.ActiveClassName().lower()
            self._engine.lumped_matrix |= kind in ("capacitor", "reactor")
        self._engine.allocated |= command == "allocateloads"
        if command.startswith("clear") or "circuit." in line.lower():
            self._engine.dss.Basic.DataPath(str(self._engine.scratch))

    def _edited(self, command: str, line: str) -> set[str]:
        dss, batch = self._engine.dss, _BATCH.match(line)
        if command != "batchedit" or not batch:
            return {dss.Element.Name().lower()}
        return {f"line.{one}" for one in dss.Lines.AllNames() if re.search(batch[1], one, re.I)}

    def _change_folder(self, name: re.Match[str] | None) -> None:
        try:
            self._folder = self._find(name)
        except FileNotFoundError as error:
            self._engine.notes.add("A change of folder is skipped", error.args[-1])

    def _find(self, found: re.Match[str] | None) -> Path:
        name = found[found.lastindex or 0] if found else ""
        if variable := _VARIABLE.match(name):  # which, as in OpenDSS, ends at a dot or a caret
            value = self._engine(f"var {variable[0]}")
            name = (value if value != "Variable not found" else variable[0]) + name[
                variable.end() :
            ]
        return find(self._folder, name)

    def _read(self, path: Path) -> bytes:
        content = read_bytes(path)
        self._engine.hashes[os.path.normpath(path)] = hashlib.sha256(content).hexdigest()
        return content

    def _stage(self, found: re.Match[str] | None) -> str:
        """Copy a data file to where the engine can read it, text as UTF-8."""
        path = self._find(found)
        content = self._read(path)
        if not (found and found[0].lower().startswith(("sng", "dbl"))):
            content = decode(content, path, stray_nul=True).encode()
        name = hashlib.sha256(content).hexdigest()
        (self._engine.scratch / name).write_bytes(content)
        return str(self._engine.scratch / name)
