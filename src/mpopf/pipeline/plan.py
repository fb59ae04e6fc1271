"""The workflow's config, validated and expanded into jobs before any of them runs."""

import hashlib
import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from mpopf.case.errors import InputError, nearest
from mpopf.case.study import Section, Study
from mpopf.methods.names import DEFAULT, check_names
from mpopf.plots.kinds import KINDS, STANDARD
from mpopf.readers.builtin import is_builtin
from mpopf.readers.study_file import explain, make_study, merged, read_yaml

NAME = r"[A-Za-z0-9][A-Za-z0-9_.+-]*"  # of a study or a figure, which is also a file's
Kind = Literal[tuple(KINDS)]  # type: ignore[valid-type]


class FigureSettings(Section):
    kind: Kind  # type: ignore[valid-type]
    studies: Annotated[list[str], Field(min_length=1)]
    methods: list[str] | None = None
    labels: list[str] | None = None
    caption: str = ""


class Settings(Section):
    title: str = "Multi-period optimal power flow"
    results: str = "results"
    feeders: str | None = None
    methods: list[str] = Field([DEFAULT], min_length=1)
    studies: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]
    figures: dict[str, FigureSettings] | None = None
    published: str | None = None


@dataclass(frozen=True)
class Figure:
    kind: str
    runs: list[tuple[str, str]]  # a study and a method
    labels: list[str]
    caption: str


@dataclass(frozen=True)
class Plan:
    title: str
    results: str
    studies: dict[str, Study]
    runs: list[tuple[str, str]]
    figures: dict[str, Figure]
    published: str | None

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


def read_plan(files: Sequence[str | os.PathLike[str]], overrides: Mapping[str, Any]) -> Plan:
    """Paths in a study start at the last file's folder. `overrides` come from `--config`."""
    given: dict[str, Any] = {}
    for file in files:
        given = merged(given, read_yaml(Path(file)))
    label, folder = str(files[-1]), Path(files[-1]).absolute().parent
    given |= {
        key: value for key, value in overrides.items() if key not in given or isinstance(value, str)
    }
    try:
        settings = Settings.model_validate(given)
    except ValidationError as error:
        raise InputError(f"{label}: {explain(error)}") from None
    studies, runs, groups = {}, [], {}
    for group, entry in settings.studies.items():
        keys = dict(entry)
        methods, sweep = keys.pop("methods", settings.methods), keys.pop("sweep", {})
        if not (
            isinstance(methods, list) and methods and all(isinstance(one, str) for one in methods)
        ):
            raise InputError(f"{label}: study {group}: methods must be a list of names")
        if (
            settings.feeders
            and isinstance(keys.get("feeder"), str)
            and not is_builtin(keys["feeder"])
        ):
            keys["feeder"] = os.path.abspath(
                os.path.join(os.path.expanduser(settings.feeders), keys["feeder"])
            )
        groups[group] = dict(_swept(group, keys, sweep, label))
        for name, own in groups[group].items():
            if not re.fullmatch(NAME, name) or name in studies:
                raise InputError(
                    f"{label}: the study name '{name}' must be unique, of letters, digits and _.+-"
                )
            studies[name] = study = make_study(own, folder, f"{label}: study {name}")
            for method in dict.fromkeys(methods):
                _check(method, study, f"{label}: study {name}")
                runs.append((name, method))
    members = {name: [name] for name in studies} | {
        group: list(own) for group, own in groups.items()
    }
    figures = {
        name: _figure(name, one, members, runs, label)
        for name, one in _figure_settings(settings).items()
    }
    published = settings.published and str(folder / settings.published)
    return Plan(
        settings.title, os.path.normpath(settings.results), studies, runs, figures, published
    )


def _check(method: str, study: Study, label: str) -> None:
    try:
        check_names(method, study)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _swept(
    name: str, keys: dict[str, Any], sweep: Any, label: str
) -> Iterator[tuple[str, dict[str, Any]]]:
    """A study for each combination of values, named like `name.24`."""
    if not (
        isinstance(sweep, dict) and all(isinstance(one, list) and one for one in sweep.values())
    ):
        raise InputError(
            f"{label}: study {name}: sweep must give a list for each key, such as horizon.periods"
        )
    for values in itertools.product(*sweep.values()):
        own = keys
        for key, value in zip(sweep, values, strict=True):
            for part in reversed(str(key).split(".")):
                value = {part: value}
            own = merged(own, value)
        yield (
            ".".join([name, *(re.sub(r"[^A-Za-z0-9.+-]+", "_", str(value)) for value in values)]),
            own,
        )


def _figure_settings(settings: Settings) -> dict[str, FigureSettings]:
    """Without a list of its own, a config gets the standard figures of each study."""
    if settings.figures is not None:
        return settings.figures
    return {
        f"{name}_{kind}": FigureSettings(kind=kind, studies=[name])
        for name, entry in settings.studies.items()
        for kind in (
            STANDARD
            if "sweep" not in entry
            else ["time_against_periods"] * ("horizon.periods" in entry["sweep"])
        )
    }


def _figure(
    name: str,
    settings: FigureSettings,
    members: dict[str, list[str]],
    runs: list[tuple[str, str]],
    label: str,
) -> Figure:
    where = f"{label}: figure {name}"
    if not re.fullmatch(NAME, name):
        raise InputError(f"{where}: its name must be of letters, digits and _.+-")
    if settings.labels and len(settings.labels) != len(settings.studies):
        raise InputError(f"{where}: give one label for each of its studies")
    chosen, labels = [], []
    for place, group in enumerate(settings.studies):
        if group not in members:
            raise InputError(f"{where}: there is no study '{group}'{nearest(group, members)}")
        for study in members[group]:
            own = [method for one, method in runs if one == study]
            if missing := [method for method in settings.methods or () if method not in own]:
                raise InputError(
                    f"{where}: study {study} is not solved by {missing[0]}"
                    + nearest(missing[0], own)
                )
            for method in settings.methods or own:
                chosen.append((study, method))
                labels.append(settings.labels[place] if settings.labels else study)
    return Figure(
        settings.kind, chosen, labels, f"{KINDS[settings.kind][1]} {settings.caption}".strip()
    )
