"""Turn what a user wrote into a validated study."""

import os
import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from mpopf.case.errors import InputError, nearest
from mpopf.case.study import Study
from mpopf.readers.builtin import NAMES, is_builtin, paper_settings
from mpopf.readers.text import decode, read_bytes

NAMED_PROFILES = ("paper", "flat")
NET_OBJECT = "<pandapower net>"  # the `feeder` of a study whose net was given in Python


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, and reads numbers as YAML 1.2 does: 010 is no octal 8."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    line = key.start_mark.line + 1
                    raise yaml.YAMLError(f"line {line}: the key '{key.value}' appears twice")
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _whole_number(loader: _Loader, node: Any) -> int | str:
    return int(node.value) if re.fullmatch(r"-?(0|[1-9][0-9]{0,17})", node.value) else node.value


_Loader.add_constructor("tag:yaml.org,2002:int", _whole_number)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: node.value)


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        content = yaml.load(decode(read_bytes(path), path), _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold keys and values, such as `feeder: ieee123`")
    return content


def read_study(path: str | os.PathLike[str]) -> Study:
    file = Path(path)
    return make_study(read_yaml(file), file.absolute().parent, str(file))


def make_study(given: Mapping[str, Any], folder: Path, label: str = "the study") -> Study:
    """With its feeder's settings filled in, and its paths, which start at `folder`, absolute."""
    given = _with_text_paths(given)
    feeder = given.get("feeder")
    settings = paper_settings(feeder) if isinstance(feeder, str) else {}
    try:
        study = Study.model_validate(merged(settings, given))
    except ValidationError as error:
        raise InputError(f"{label}: {explain(error)}") from None
    return _with_absolute_paths(study, folder, label)


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    both = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(both.get(key), Mapping)
        both[key] = merged(both[key], value) if nested else value
    return both


def explain(error: ValidationError) -> str:
    reasons: dict[str, list[str]] = {}
    for problem in error.errors():
        # pydantic names the member of a union that it tried; users know only their keys.
        keys = [
            f"[{key + 1}]" if isinstance(key, int) else f".{key}"
            for key in problem["loc"]
            if isinstance(key, int)
            or (re.fullmatch("[a-z_]+", key) and key not in ("str", "float"))
        ]
        reason = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "missing":
            reason = "is required"
        elif problem["type"] != "value_error":
            choices = re.findall("'([^']+)'", problem.get("ctx", {}).get("expected", ""))
            hint = nearest(str(problem["input"]), choices)
            shown = problem["input"] if isinstance(problem["input"], str | int | float) else "that"
            shown = "empty" if problem["input"] is None else shown
            reason = f"{reason[0].lower()}{reason[1:]}, not {str(shown)[:60]}"
            reason += hint if "did you mean" in hint else ""
        if problem["loc"][-1:] != ("str",) or len(error.errors()) == 1:
            reasons.setdefault("".join(keys).lstrip("."), []).append(reason)
    return "; ".join(
        f"{key}{': ' if key else ''}{', or '.join(found)}" for key, found in reasons.items()
    )


def _with_text_paths(given: Mapping[str, Any], depth: int = 2) -> dict[str, Any]:
    return {
        key: os.fspath(value)
        if isinstance(value, os.PathLike)
        else _with_text_paths(value, depth - 1)
        if isinstance(value, Mapping) and depth
        else value
        for key, value in given.items()
    }


def _with_absolute_paths(study: Study, folder: Path, label: str) -> Study:
    def found(key: str, name: str, known: tuple[str, ...] = ()) -> str:
        for spelling in (name, name.replace("\\", "/")):
            path = folder / os.path.expanduser(spelling)
            if os.path.isfile(path):
                return os.path.abspath(path)
        hint = nearest(name, known) if known and not Path(name).suffix else ""
        raise InputError(f"{label}: {key}: there is no file '{name}' in {folder}{hint}")

    changes: dict[str, Any] = {}
    if not is_builtin(study.feeder) and study.feeder != NET_OBJECT:
        changes["feeder"] = found("feeder", study.feeder, NAMES)
    if isinstance(study.profiles, str):
        if study.profiles not in NAMED_PROFILES:
            changes["profiles"] = found("profiles", study.profiles, NAMED_PROFILES)
    elif study.profiles:
        file = found("profiles.file", study.profiles.file)
        changes["profiles"] = study.profiles.model_copy(update={"file": file})
    for key in ("pv", "batteries"):
        settings = getattr(study, key)
        if isinstance(settings.add, str):
            changes[key] = settings.model_copy(update={"add": found(f"{key}.add", settings.add)})
    return study.model_copy(update=changes)


def input_files(study: Study) -> list[str]:
    """The files that a study names. A feeder's script may name more."""
    profiles = getattr(study.profiles, "file", study.profiles)
    named = (study.feeder, profiles, study.pv.add, study.batteries.add)
    return [name for name in named if isinstance(name, str) and os.path.isabs(name)]
