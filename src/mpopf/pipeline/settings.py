"""The keys of the workflow's config."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from mpopf.case.errors import InputError
from mpopf.case.study import Section
from mpopf.plots.kinds import KINDS
from mpopf.readers.explain import explain
from mpopf.readers.yaml_file import merged, read_yaml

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
    methods: Annotated[list[str], Field(min_length=1)] | None = None
    studies: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]
    figures: dict[str, FigureSettings] | None = None
    published: str | None = None


def read_settings(
    files: Sequence[str | os.PathLike[str]], overrides: Mapping[str, Any]
) -> Settings:
    """Later files win. `overrides` come from `--config`."""
    given: dict[str, Any] = {}
    for file in files:
        given = merged(given, read_yaml(Path(file)))
    given |= {
        key: value for key, value in overrides.items() if key not in given or isinstance(value, str)
    }
    try:
        return Settings.model_validate(given)
    except ValidationError as error:
        raise InputError(f"{files[-1]}: {explain(error)}") from None
