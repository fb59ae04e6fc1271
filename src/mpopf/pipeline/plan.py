"""The workflow's config, checked and expanded into jobs before any of them runs."""

import hashlib
import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpopf.case.errors import InputError
from mpopf.case.study import Study
from mpopf.methods.names import ADMM, AUTO, ONE_PROCESS, check_names
from mpopf.pipeline.figures import Figure, figures_of
from mpopf.pipeline.settings import NAME, read_settings
from mpopf.readers.builtin import is_builtin
from mpopf.readers.study_file import make_study
from mpopf.readers.yaml_file import merged


@dataclass(frozen=True)
class Plan:
    title: str
    results: str
    studies: dict[str, Study]
    runs: dict[tuple[str, str], str]  # the method that each study's folder of that name is made by
    figures: dict[str, Figure]
    published: str | None
    ranks: dict[str, int]  # of the studies that are solved over MPI

    def pattern_of_studies(self, over_mpi: bool) -> str:
        """For the wildcard of a rule."""
        names = "|".join(map(re.escape, self.ranks)) or "(?!)"
        return names if over_mpi else rf"(?!(?:{names})(?:/|$)){NAME}"

    def feeder_key(self, study: str) -> str:
        return feeder_key(self.studies[study].feeder)

    @property
    def feeders(self) -> dict[str, str]:
        return {feeder_key(study.feeder): study.feeder for study in self.studies.values()}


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
    ranks: dict[str, int] = {}
    studies: dict[str, Study] = {}
    runs: dict[tuple[str, str], str] = {}
    groups: dict[str, list[str]] = {}
    for group, entry in settings.studies.items():
        keys = _with_feeder_in(settings.feeders, entry)
        methods, sweep = keys.pop("methods", settings.methods), keys.pop("sweep", {})
        folders = _folders(methods, f"{label}: study {group}")
        groups[group] = []
        for name, own in _swept(group, keys, sweep, label):
            if not re.fullmatch(NAME, name) or name in studies:
                raise InputError(
                    f"{label}: the study name '{name}' must be unique, of letters, digits and _.+-"
                )
            own = dict(own)
            if (count := _ranks(own.pop("ranks", 1), folders, f"{label}: study {name}")) > 1:
                ranks[name] = count
            studies[name] = make_study(own, folder, f"{label}: study {name}")
            groups[group].append(name)
            for place, method in folders.items():
                _check(method, studies[name], f"{label}: study {name}")
                runs[name, place] = method
    figures = figures_of(settings, {name: [name] for name in studies} | groups, list(runs), label)
    published = settings.published and str(folder / settings.published)
    results = os.path.normpath(settings.results)
    return Plan(settings.title, results, studies, runs, figures, published, ranks)


def _folders(methods: Any, label: str) -> dict[str, str]:
    """A result is in a folder of its method's name, or in `tadmm-power` if no method is named."""
    if methods is None:
        return {ADMM: AUTO}
    if not (_is_filled_list(methods) and all(isinstance(one, str) for one in methods)):
        raise InputError(f"{label}: methods must be a list of names")
    return {method: method for method in methods}


def _ranks(count: Any, folders: dict[str, str], label: str) -> int:
    if not re.fullmatch(r"[1-9]\d{0,5}", str(count)):
        raise InputError(f"{label}: ranks must be a whole number from 1 up")
    if int(count) > 1 and (alone := [one for one in folders.values() if one in ONE_PROCESS]):
        raise InputError(f"{label}: {alone[0]} does not divide its periods among ranks")
    return int(count)


def _with_feeder_in(folder: str | None, keys: Mapping[str, Any]) -> dict[str, Any]:
    feeder = keys.get("feeder")
    if not folder or not isinstance(feeder, str) or is_builtin(feeder):
        return dict(keys)
    return {**keys, "feeder": os.path.abspath(os.path.join(os.path.expanduser(folder), feeder))}


def _is_filled_list(value: Any) -> bool:
    return isinstance(value, list) and bool(value)


def _check(method: str, study: Study, label: str) -> None:
    try:
        check_names(method, study)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _with_value(given: Any, path: list[str], value: Any, label: str) -> Any:
    """A number in the path picks an entry of a list, as in `sources.add.0.angle_deg`."""
    part, *rest = path
    if isinstance(given, list):
        if not (part.isdigit() and int(part) < len(given)):
            raise InputError(f"{label}: the list has no entry '{part}'; they count from 0")
        entries, place = list(given), int(part)
        entries[place] = _with_value(given[place], rest, value, label) if rest else value
        return entries
    given = given if isinstance(given, dict) else {}
    if rest:
        return given | {part: _with_value(given.get(part), rest, value, label)}
    return merged(given, {part: value})


def _swept(
    name: str, keys: dict[str, Any], sweep: Any, label: str
) -> Iterator[tuple[str, dict[str, Any]]]:
    """A study for each combination of values, named like `name.24`."""
    if not (isinstance(sweep, dict) and all(map(_is_filled_list, sweep.values()))):
        raise InputError(
            f"{label}: study {name}: sweep must give a list for each key, such as horizon.periods"
        )
    for values in itertools.product(*sweep.values()):
        own = keys
        for key, value in zip(sweep, values, strict=True):
            own = _with_value(own, str(key).split("."), value, f"{label}: study {name}: {key}")
        parts = [re.sub(r"[^A-Za-z0-9.+-]+", "_", str(value)) for value in values]
        yield ".".join([name, *parts]), own
