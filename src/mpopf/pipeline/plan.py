"""The workflow's config, checked and expanded into jobs before any of them runs."""

import hashlib
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from mpopf.case.errors import InputError
from mpopf.case.study import Study
from mpopf.methods.names import ADMM, AUTO, Holds, check_names, holds
from mpopf.pipeline.batches import Run, batches_of
from mpopf.pipeline.figures import Figure, figures_of
from mpopf.pipeline.settings import NAME, SWEEP, read_settings
from mpopf.pipeline.sweeps import Point, points_of
from mpopf.readers.builtin import is_builtin
from mpopf.readers.study_file import make_study


@dataclass(frozen=True)
class Plan:
    """Released copies of the workflow read this too, so a field keeps its name and meaning."""

    title: str
    results: str
    studies: dict[str, Study]
    runs: dict[Run, str]  # the method that each study's folder of that name is made by
    figures: dict[str, Figure]  # those that are drawn from whole results
    published: str | None
    ranks: dict[str, int]  # of the studies that are solved over MPI
    points: dict[str, Point]  # by study
    batches: list[list[Run]]
    sweep_figures: dict[str, Figure]
    illustrated: list[str]  # the studies that get the standard figures

    def pattern_of_studies(self, over_mpi: bool) -> str:
        """For the rules of a released copy, which has no batches."""
        return one_of(self.ranks) if over_mpi else none_of(self.ranks)

    @cached_property
    def batched(self) -> list[str]:
        return list(dict.fromkeys(study for batch in self.batches for study, _ in batch))

    @cached_property
    def sweeps(self) -> dict[str, list[Run]]:
        found: dict[str, list[Run]] = {}
        for run in self.runs:
            if (point := self.points[run[0]]).values:
                found.setdefault(point.entry, []).append(run)
        return found

    def swept_values(self, run: Run) -> dict[str, Any]:
        """The first columns of the run's row in its sweep's table."""
        return {"study": run[0], "method": self.runs[run], **self.points[run[0]].values}

    def feeder_key(self, study: str) -> str:
        return feeder_key(self.studies[study].feeder)

    @property
    def feeders(self) -> dict[str, str]:
        return {feeder_key(study.feeder): study.feeder for study in self.studies.values()}


def one_of(names: Iterable[str]) -> str:
    """A pattern for the wildcard of a rule."""
    return "|".join(map(re.escape, names)) or "(?!)"


def none_of(names: Iterable[str]) -> str:
    """A pattern for a folder's name, unless one of these paths (`a`, `a/b`) starts there."""
    return rf"(?!(?:{one_of(names)})(?:/|$)){NAME}"


def feeder_key(feeder: str) -> str:
    if is_builtin(feeder):
        return feeder
    stem = re.sub(r"[^A-Za-z0-9]+", "-", Path(feeder).stem).strip("-")[:40] or "feeder"
    return f"{stem}-{hashlib.sha256(os.fsencode(feeder)).hexdigest()[:8]}"


def read_plan(files: Sequence[str | os.PathLike[str]], config: Mapping[str, Any]) -> Plan:
    """Paths in a study start at the last file's folder, or without files at the working one."""
    settings = read_settings(files, config)
    label = str(files[-1]) if files else "the config"
    folder = Path(files[-1]).absolute().parent if files else Path.cwd()
    entries = {
        name: _with_feeder_in(settings.feeders, one) for name, one in settings.studies.items()
    }
    methods = {
        name: _folders(keys.pop("methods", settings.methods), f"{label}: study {name}")
        for name, keys in entries.items()
    }
    points = points_of(entries, label)
    ranks: dict[str, int] = {}
    studies: dict[str, Study] = {}
    runs: dict[Run, str] = {}
    for name, point in points.items():
        if not re.fullmatch(NAME, name):
            raise InputError(
                f"{label}: the study name '{name}' must be unique, of letters, digits and _.+-"
            )
        where, keys, folders = f"{label}: study {name}", dict(point.keys), methods[point.entry]
        if (count := _ranks(keys.pop("ranks", 1), folders, where)) > 1:
            ranks[name] = count
        studies[name] = make_study(keys, folder, where)
        for place, method in folders.items():
            _check(method, studies[name], where)
            runs[name, place] = method
    alone = ranks if settings.batches else studies
    batches = batches_of(studies, {run: one for run, one in runs.items() if run[0] not in alone})
    figures = figures_of(settings, points, list(runs), label)
    unswept = [name for name, point in points.items() if not point.values]
    return Plan(
        title=settings.title,
        results=os.path.normpath(settings.results),
        studies=studies,
        runs=runs,
        figures={name: one for name, one in figures.items() if one.kind != SWEEP},
        published=settings.published and str(folder / settings.published),
        ranks=ranks,
        points=points,
        batches=batches,
        sweep_figures={name: one for name, one in figures.items() if one.kind == SWEEP},
        illustrated=unswept if settings.figures is None else [],
    )


def _folders(methods: Any, label: str) -> dict[str, str]:
    """A result is in a folder of its method's name, or in `tadmm-power` if no method is named."""
    if methods is None:
        return {ADMM: AUTO}
    if not (isinstance(methods, list) and methods and all(isinstance(one, str) for one in methods)):
        raise InputError(f"{label}: methods must be a list of names")
    return {method: method for method in methods}


def _ranks(count: Any, folders: dict[str, str], label: str) -> int:
    if not re.fullmatch(r"[1-9]\d{0,5}", str(count)):
        raise InputError(f"{label}: ranks must be a whole number from 1 up")
    alone = [one for one in folders.values() if not holds(one, Holds.RANKS)]
    if int(count) > 1 and alone:
        raise InputError(f"{label}: {alone[0]} does not divide its periods among ranks")
    return int(count)


def _with_feeder_in(folder: str | None, keys: Mapping[str, Any]) -> dict[str, Any]:
    feeder = keys.get("feeder")
    if not folder or not isinstance(feeder, str) or is_builtin(feeder):
        return dict(keys)
    return {**keys, "feeder": os.path.abspath(os.path.join(os.path.expanduser(folder), feeder))}


def _check(method: str, study: Study, label: str) -> None:
    try:
        check_names(method, study)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
