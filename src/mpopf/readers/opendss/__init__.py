"""Read an OpenDSS circuit through its engine."""

import os
from dataclasses import replace
from pathlib import Path

from mpopf.case.feeder import Feeder, Origin
from mpopf.readers.opendss.engine import engine
from mpopf.readers.opendss.feeder import feeder_of
from mpopf.readers.opendss.script import run_script
from mpopf.readers.opendss.state import read_run, settle
from mpopf.readers.opendss.survey import survey

__all__ = ["read_opendss"]


def read_opendss(path: str | os.PathLike[str]) -> Feeder:
    master = Path(path).absolute()
    with engine() as running:
        run_script(running, master)
        read_run(running)
        survey(running)
        settle(running)
        feeder = feeder_of(running, master.stem)
        return replace(feeder, origin=Origin("opendss", str(master), running.hashes))


def files_of(path: str) -> list[str]:
    """Every file that the script reads, itself included."""
    with engine() as running:
        run_script(running, Path(path))
        return list(running.hashes)
