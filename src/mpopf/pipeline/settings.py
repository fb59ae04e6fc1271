"""The keys of the workflow's config."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml
from pydantic import Field, ValidationError, create_model

from mpopf.case.errors import InputError
from mpopf.case.keys.section import Count, Section
from mpopf.case.study import Study
from mpopf.plots.kinds import KINDS
from mpopf.plots.sweep_table import COLUMNS
from mpopf.readers.explain import explain
from mpopf.readers.text import read_bytes
from mpopf.readers.yaml_file import merged, read_yaml

NAME = r"[A-Za-z0-9][A-Za-z0-9_.+-]*"  # of a study or a figure, which is also a file's
SWEEP = "sweep"  # the kind of figure that is drawn from a sweep's table
Kind = Literal[(*KINDS, SWEEP)]  # type: ignore[valid-type]
Column = Literal[tuple(COLUMNS)]  # type: ignore[valid-type]


class FigureSettings(Section):
    kind: Kind  # type: ignore[valid-type]
    studies: Annotated[list[str], Field(min_length=1)]
    methods: list[str] | None = None
    labels: list[str] | None = None
    caption: str = ""
    x: str | None = None
    y: Column | list[Column] | None = None  # type: ignore[valid-type]


class Settings(Section):
    title: str = "Multi-period optimal power flow"
    results: str = "results"
    feeders: str | None = None
    methods: Annotated[list[str], Field(min_length=1)] | None = None
    studies: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]
    figures: dict[str, FigureSettings] | None = None
    published: str | None = None
    batches: bool = True


class StudyEntry(Study):
    """A study in a config, for the JSON schema."""

    methods: Annotated[list[str], Field(min_length=1)] | None = None
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field({})
    ranks: Count = 1


def config_schema() -> dict[str, Any]:
    """A sweep may give any key of its study, so none is required there."""
    whole = create_model("Config", __base__=Settings, studies=(dict[str, StudyEntry], ...))
    schema = whole.model_json_schema()
    del schema["$defs"]["StudyEntry"]["required"]
    return schema


def read_settings(files: Sequence[str | os.PathLike[str]], config: Mapping[str, Any]) -> Settings:
    """Later files win, and `--config` wins over them.

    `config` is Snakemake's, which holds the files too, but as YAML 1.1 reads them: 010 is 8 there.
    So only what differs from that reading is taken from it.
    """
    given: dict[str, Any] = {}
    theirs: dict[str, Any] = {}
    for file in map(Path, files):
        given = merged(given, read_yaml(file))
        with suppress(yaml.YAMLError, ValueError):
            theirs = merged(theirs, yaml.safe_load(read_bytes(file)))
    try:
        return Settings.model_validate(merged(given, _changes(config, theirs)))
    except ValidationError as error:
        raise InputError(f"{files[-1] if files else 'the config'}: {explain(error)}") from None


def _changes(new: Mapping[str, Any], old: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _changes(value, old[key])
        if isinstance(value, Mapping) and isinstance(old.get(key), Mapping)
        else value
        for key, value in new.items()
        if key not in old or value != old[key]
    }
