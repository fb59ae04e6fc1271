"""A working copy of the workflow, for those who installed only the package."""

import shutil
from pathlib import Path

from mpopf.case.errors import InputError
from mpopf.readers.shipped import shipped

PARTS = ("Snakefile", "workflow", "config", "benchmarks")


def copy_workflow(folder: Path) -> None:
    """Nothing that is there already is replaced."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    if taken := [name for name in PARTS if (folder / name).exists()]:
        raise InputError(f"{folder} already has {', '.join(taken)}; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for source in map(shipped, PARTS):
        if source.is_dir():
            shutil.copytree(
                source, folder / source.name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copyfile(source, folder / source.name)
