"""Find a file that a script names as Windows would, for which most scripts were written."""

import os
import re
from pathlib import Path

from mpopf.case.errors import InputError


def find(folder: Path, name: str) -> Path:
    """A path on another machine's drive is looked for in `folder`."""
    name = name.strip().replace("\\", "/")
    parts = [part for part in name.split("/") if part]
    tries = [(Path("/") if name.startswith("/") else folder, parts)]
    if re.match(r"[A-Za-z]:/|//", name):
        tries = [(folder, parts[start:]) for start in range(1, len(parts))]
    for base, steps in tries if parts else ():
        for last in (steps[-1], f"{steps[-1]}.dss"):
            if path := _ignoring_case(base, [*steps[:-1], last]):
                return path
    raise FileNotFoundError(f"'{name}' is not in {folder}")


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
