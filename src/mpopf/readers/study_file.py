"""Turn what a user wrote into a validated study."""

import os
from collections.abc import Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mpopf.case.errors import InputError, nearest
from mpopf.case.keys.tables import DeviceTable, ProfileTable
from mpopf.case.study import NAMED_PROFILES, PERSISTENCE, Study
from mpopf.readers.builtin import NAMES, is_builtin, paper_settings
from mpopf.readers.explain import explain
from mpopf.readers.yaml_file import merged, read_yaml

NET_OBJECT = "<pandapower net>"  # the `feeder` of a study whose net was given in Python


def read_study(path: str | os.PathLike[str]) -> Study:
    file = Path(path)
    return make_study(read_yaml(file), file.absolute().parent, str(file))


def make_study(given: Mapping[str, Any], folder: Path, label: str = "the study") -> Study:
    """With its feeder's settings filled in, and its paths, which start at `folder`, absolute."""
    given = _with_text_paths(given)
    feeder = given.get("feeder")
    settings = paper_settings(feeder) if isinstance(feeder, str) else {}
    if settings.get("model") == "sdp" and (given.get("evs") or given.get("flexible_loads")):
        # Its paper has neither. They make limits bind, where the relaxation takes minutes.
        settings = settings | {"model": "ac"}
    try:
        study = Study.model_validate(merged(settings, given))
    except ValidationError as error:
        raise InputError(f"{label}: {explain(error)}") from None
    if "model" not in given:
        study.model_fields_set.discard("model")  # which `auto` may then go beyond
    return _with_absolute_paths(study, folder, label)


def _with_text_paths(value: Any, depth: int = 6) -> Any:
    if isinstance(value, Mapping) and depth:
        return {key: _with_text_paths(one, depth - 1) for key, one in value.items()}
    if isinstance(value, list | tuple) and depth:
        return [_with_text_paths(one, depth - 1) for one in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _with_absolute_paths(study: Study, folder: Path, label: str) -> Study:
    def found(key: str, name: str, known: tuple[str, ...] = ()) -> str:
        for spelling in (name, name.replace("\\", "/")):
            path = folder / os.path.expanduser(spelling)
            if os.path.isfile(path):
                return os.path.abspath(path)
        hint = nearest(name, known) if known and not Path(name).suffix else ""
        raise InputError(f"{label}: {key}: there is no file '{name}' in {folder}{hint}")

    def with_paths(key: str, given: Any, named: tuple[str, ...] = NAMED_PROFILES) -> Any:
        if isinstance(given, str):
            return given if given in named else found(key, given, named)
        if isinstance(given, ProfileTable):
            return given.model_copy(update={"file": found(f"{key}.file", given.file)})
        return given and tuple(with_paths(key, table) for table in given)

    changes: dict[str, Any] = {}
    if not is_builtin(study.feeder) and study.feeder != NET_OBJECT:
        changes["feeder"] = found("feeder", study.feeder, NAMES)
    if study.profiles:
        changes["profiles"] = with_paths("profiles", study.profiles)
    if (receding := study.horizon.receding) and receding.forecast:
        forecast = with_paths("horizon.receding.forecast", receding.forecast, (PERSISTENCE,))
        receding = receding.model_copy(update={"forecast": forecast})
        changes["horizon"] = study.horizon.model_copy(update={"receding": receding})
    if study.scenarios:
        changes["scenarios"] = tuple(
            one.model_copy(update={"profiles": with_paths("scenarios.profiles", one.profiles)})
            for one in study.scenarios
        )
    for key, given in _device_lists(study).items():
        if isinstance(given, str):
            given = found(key, given)
        elif isinstance(given, DeviceTable):
            given = given.model_copy(update={"file": found(f"{key}.file", given.file)})
        else:
            continue
        section, _, inner = key.partition(".")
        changes[section] = (
            getattr(study, section).model_copy(update={inner: given}) if inner else given
        )
    return study.model_copy(update=changes)


def _device_lists(study: Study) -> dict[str, Any]:
    keys = ("pv.add", "batteries.add", "loads.add", "evs", "flexible_loads")
    return {key: attrgetter(key)(study) for key in keys}


def input_files(study: Study) -> list[str]:
    """The files that a study names. A feeder's script may name more."""
    studies = study, *map(study.in_scenario, study.scenarios)
    tables = (table.file for one in studies for table in (*one.tables, *one.forecast_tables))
    devices = (getattr(one, "file", one) for one in _device_lists(study).values())
    named = dict.fromkeys((study.feeder, *tables, *devices))
    return [name for name in named if isinstance(name, str) and os.path.isabs(name)]
