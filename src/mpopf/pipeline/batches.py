"""Which studies are so small that starting a process for each would take longer than solving it.

Jobs are planned before any feeder is converted, so sizes are guessed from the files' text. A wrong
guess costs time, and changes no result.
"""

import json
import math
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from mpopf.case.study import Study
from mpopf.pipeline import needs
from mpopf.readers.builtin import is_builtin

MOST_RUNS = 25  # in one batch, so that a long sweep still spreads over cores
MOST_MINUTES = 5  # by `needs.minutes`, whose margin makes that less than half a minute of solving
_BUILTIN_NODES = {"copperplate": 1, "case33bw": 33, "lv33": 99}
_IEEE123_NODES, _DAY = 128, 96
_BRANCH = re.compile(rb"(?im)^\s*new\s+(?:object\s*=\s*)?\W?(?:line|transformer|reactor)\.")
_SHAPE_LENGTH = re.compile(rb"(?i)npts\s*=\s*(\d{1,9})")

Run = tuple[str, str]  # a study, and the folder of its method


def batches_of(studies: Mapping[str, Study], methods: Mapping[Run, str]) -> list[list[Run]]:
    """A batch has one feeder. A study is in batches only if all of its runs are small."""
    minutes = {run: needs.minutes(guessed_size(studies[run[0]]), methods[run]) for run in methods}
    large = {name for (name, _), own in minutes.items() if own > MOST_MINUTES}
    by_feeder: dict[str, list[Run]] = {}
    for run in methods:
        if run[0] not in large:
            by_feeder.setdefault(studies[run[0]].feeder, []).append(run)
    batches: list[list[Run]] = []
    for runs in by_feeder.values():
        filled = math.inf
        for run in runs if len(runs) > 1 else ():
            if filled + minutes[run] > MOST_MINUTES or len(batches[-1]) == MOST_RUNS:
                batches.append([])
                filled = 0
            batches[-1].append(run)
            filled += minutes[run]
    return batches


def memory_mb(wildcards: object, attempt: int) -> int:
    return 2**attempt * needs.BASE_MB


def runtime(wildcards: object, attempt: int) -> str:
    return f"{attempt * (needs.BASE_MINUTES + MOST_MINUTES)}m"


def guessed_size(study: Study) -> needs.Size:
    nodes, unbalanced, shape_length = _guessed_feeder(study.feeder)
    each = [study.in_scenario(one) for one in study.scenarios] or [study]
    return {
        "nodes": nodes,
        "periods": sum(_guessed_periods(one, shape_length) for one in each),
        "batteries": nodes / 5,
        "unbalanced": unbalanced,
        "model": study.model or ("ac" if unbalanced else "socp"),
        "solves": needs.solves_of(study),
    }


def _guessed_periods(study: Study, shape_length: float) -> float:
    horizon = study.horizon
    periods = max((_rows(table.file) for table in study.tables), default=shape_length)
    if study.profiles == "paper":
        periods = _DAY / 2
    if horizon.hours or horizon.start:
        periods = min(periods, _DAY * (horizon.hours or 24) / 24)
    return horizon.periods or periods


@cache
def _guessed_feeder(feeder: str) -> tuple[float, bool, float]:
    """Its nodes, whether it is unbalanced, and the length of its own shapes."""
    if is_builtin(feeder):
        copies = int(feeder.partition("123x")[2] or 1)
        return _BUILTIN_NODES.get(feeder, copies * _IEEE123_NODES), feeder == "lv33", _DAY
    try:
        if feeder.lower().endswith(".json"):
            buses = json.loads(Path(feeder).read_bytes())["_object"]["bus"]["_object"]
            return len(json.loads(buses)["index"]), False, _DAY
        text = b"\n".join(Path(file).read_bytes() for file in needs.feeder_files(feeder))
    except (OSError, ValueError, KeyError, TypeError):  # the job that converts it will say why
        return math.inf, False, _DAY
    length = max(map(int, _SHAPE_LENGTH.findall(text)), default=_DAY)
    return 2 * (1 + len(_BRANCH.findall(text))), True, length  # most laterals have one phase


@cache
def _rows(file: str) -> float:
    """Packed, as in Parquet or a workbook, a row takes 20 bytes or more."""
    try:
        content = Path(file).read_bytes()
    except OSError:
        return math.inf
    return len(content) / 20 if b"\0" in content else len(content.splitlines())
