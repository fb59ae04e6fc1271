"""What a job reads, and what it asks of a cluster."""

import json
import math
import os
from functools import cache
from pathlib import Path
from typing import Any

from mpopf.case.errors import InputError
from mpopf.case.study import Study
from mpopf.methods import memory
from mpopf.methods.names import Holds, holds
from mpopf.readers.builtin import builtin_scripts, is_builtin

Size = dict[str, Any]
MOST_THREADS = 16
BASE_MB, BASE_MINUTES = 1000, 10  # for Python, the AC check and compiling the kernels
UNKNOWN_SIZE = {
    "nodes": 1000,
    "periods": 96,
    "batteries": 100,
    "unbalanced": False,
    "model": "socp",
}
# Milliseconds for a node in a period: a few times what docs/performance.md measured.
_COMPILED, _PHASORS, _CONIC, _SEMIDEFINITE = 1, 5, 10, 300
BYTES_OF_COPY = 250


@cache
def feeder_files(feeder: str) -> list[str]:
    """An OpenDSS script is run to learn them."""
    if is_builtin(feeder):
        return list(map(str, builtin_scripts(feeder)))
    if feeder.lower().endswith(".json"):
        return [feeder]
    from mpopf.readers.opendss import files_of

    try:
        return files_of(feeder)
    except InputError:  # the job that converts it will say why
        return [feeder]


def size_of(path: str) -> Size:
    """Until the job that writes it has run, Snakemake asks with a guess."""
    return json.loads(Path(path).read_text()) if os.path.isfile(path) else UNKNOWN_SIZE


def solves_of(study: Study) -> float:
    """Roughly how many solves of its whole horizon the study is worth."""
    invest, receding = study.invest, study.horizon.receding
    solves = 1 + receding.lookahead_hours / receding.commit_hours if receding else 1.0
    if invest or study.hosting or study.envelopes:
        solves *= 5
    if invest and (invest.upgrades or (invest.batteries and invest.batteries.max_sites)):
        solves *= 5
    return solves * (3 if study.risk else 1)


def _rate(size: Size, method: str) -> float:
    if size["unbalanced"] and (
        size["model"] == "sdp" or (size["model"] == "ac" and method == "centralized")
    ):
        return _SEMIDEFINITE
    if not holds(method, Holds.EXACT) and not (size["unbalanced"] and size["model"] == "ac"):
        return _CONIC
    return _PHASORS if size["unbalanced"] or size["model"] == "ac" else _COMPILED


def _node_periods(size: Size) -> int:
    return size["nodes"] * size["periods"]


def _copies(size: Size, method: str) -> int:
    """Of states of charge: in `tadmm-full` each period holds the whole horizon's."""
    return size["batteries"] * size["periods"] ** 2 if method == "tadmm-full" else 0


def threads(size: Size, method: str) -> int:
    """One for each few seconds of work, and at most one for each vector of eight periods."""
    if method == "centralized":
        return 1
    work = _node_periods(size) * _rate(size, method) / 100_000
    return max(1, min(MOST_THREADS, math.ceil(size["periods"] / 8), int(work)))


def memory_mb(size: Size, method: str, attempt: int) -> int:
    """Twice as much after each failure. Any compiled method may call on `ddp` for a verdict."""
    rate, nodes, phases = _rate(size, method), size["nodes"], 3 if size["unbalanced"] else 1
    known = memory.Size(
        size["periods"],
        nodes,
        nodes // phases,
        devices=2 * size["batteries"],  # the plants are not stored
        squared_phases=phases * nodes * (rate in (_PHASORS, _SEMIDEFINITE)),
        semidefinite=rate == _SEMIDEFINITE,
    )
    most = memory.SPREAD * known.bytes("centralized" if rate >= _CONIC else "ddp")
    most += BYTES_OF_COPY * _copies(size, method)
    return 2 ** (attempt - 1) * round(BASE_MB + most / 1e6)


def minutes(size: Size, method: str) -> float:
    """For the solve alone, with a wide margin."""
    once = _node_periods(size) * _rate(size, method) + _copies(size, method)
    return size.get("solves", 1) * once / 60_000  # earlier releases stored no `solves`


def runtime(size: Size, method: str, attempt: int) -> str:
    """A job that still runs out of time resumes from its checkpoint."""
    return f"{attempt * round(BASE_MINUTES + minutes(size, method))}m"
