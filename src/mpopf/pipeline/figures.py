"""Which runs each figure of a config compares."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from mpopf.case.errors import InputError, nearest
from mpopf.pipeline.settings import NAME, FigureSettings, Settings
from mpopf.plots.kinds import KINDS, STANDARD


@dataclass(frozen=True)
class Figure:
    kind: str
    runs: list[tuple[str, str]]  # a study and a method
    labels: list[str]
    caption: str


def figures_of(
    settings: Settings, members: dict[str, list[str]], runs: list[tuple[str, str]], label: str
) -> dict[str, Figure]:
    """`members` gives the studies that a name stands for."""
    wanted = dict(_standard(settings)) if settings.figures is None else settings.figures
    return {name: _figure(name, one, members, runs, label) for name, one in wanted.items()}


def _standard(settings: Settings) -> Iterator[tuple[str, FigureSettings]]:
    """What a config gets that lists no figures."""
    for name, entry in settings.studies.items():
        kinds = list(STANDARD)
        if "sweep" in entry:
            kinds = ["time_against_periods"] if "horizon.periods" in entry["sweep"] else []
        for kind in kinds:
            yield f"{name}_{kind}", FigureSettings(kind=kind, studies=[name])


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
