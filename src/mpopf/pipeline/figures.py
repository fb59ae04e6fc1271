"""Which runs each figure of a config compares."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from mpopf.case.errors import InputError, nearest
from mpopf.pipeline.settings import NAME, SWEEP, FigureSettings, Settings
from mpopf.pipeline.sweeps import Point
from mpopf.plots.kinds import KINDS, STANDARD


@dataclass(frozen=True)
class Figure:
    kind: str
    runs: list[tuple[str, str]]  # a study and a method
    labels: list[str]
    caption: str
    # Of a sweep: the key along the axis, and the columns of its table that are drawn.
    x: str | None = None
    y: list[str] | None = None


def figures_of(
    settings: Settings, points: Mapping[str, Point], runs: list[tuple[str, str]], label: str
) -> dict[str, Figure]:
    members: dict[str, list[str]] = {}  # the studies that a name stands for
    methods: dict[str, list[str]] = {}
    for name, point in points.items():
        members.setdefault(point.entry, []).append(name)
    for study, method in runs:
        methods.setdefault(study, []).append(method)
    members = {name: [name] for name in points} | members
    wanted = dict(_standard(settings)) if settings.figures is None else settings.figures
    figures = {}
    for name, one in wanted.items():
        where = f"{label}: figure {name}"
        if not re.fullmatch(NAME, name):
            raise InputError(f"{where}: its name must be of letters, digits and _.+-")
        chosen, labels = _runs(one, members, methods, where)
        if one.kind == SWEEP:
            x = _swept_key(one.x, [points[study] for study, _ in chosen], where)
            caption, y = (
                f"The sweep's results against {x}.",
                [one.y] if isinstance(one.y, str) else one.y,
            )
        elif one.x or one.y:
            raise InputError(f"{where}: x and y are for a figure of kind {SWEEP}")
        else:
            caption, x, y = KINDS[one.kind][1], None, None
        figures[name] = Figure(one.kind, chosen, labels, f"{caption} {one.caption}".strip(), x, y)
    return figures


def _standard(settings: Settings) -> Iterator[tuple[str, FigureSettings]]:
    """What a config gets that lists no figures."""
    for name, entry in settings.studies.items():
        kinds = list(STANDARD)
        if sweep := entry.get("sweep"):
            kinds = [SWEEP, *["time_against_periods"] * ("horizon.periods" in sweep)]
        for kind in kinds:
            yield f"{name}_{kind}", FigureSettings(kind=kind, studies=[name])


def _runs(
    settings: FigureSettings,
    members: dict[str, list[str]],
    methods: dict[str, list[str]],
    where: str,
) -> tuple[list[tuple[str, str]], list[str]]:
    """With a label for each."""
    if settings.labels and len(settings.labels) != len(settings.studies):
        raise InputError(f"{where}: give one label for each of its studies")
    chosen, labels = [], []
    for place, group in enumerate(settings.studies):
        if group not in members:
            raise InputError(f"{where}: there is no study '{group}'{nearest(group, members)}")
        for study in members[group]:
            own = methods[study]
            if missing := [method for method in settings.methods or () if method not in own]:
                raise InputError(
                    f"{where}: study {study} is not solved by {missing[0]}"
                    + nearest(missing[0], own)
                )
            unlabelled = group if settings.kind == SWEEP else study
            for method in settings.methods or own:
                chosen.append((study, method))
                labels.append(settings.labels[place] if settings.labels else unlabelled)
    return chosen, labels


def _swept_key(stated: str | None, points: list[Point], where: str) -> str:
    """Left out, it is the one with the most values."""
    if not (keys := [key for key in points[0].values if all(key in p.values for p in points)]):
        raise InputError(f"{where}: there is no key that all of its studies sweep")
    if stated and stated not in keys:
        raise InputError(f"{where}: x must be a swept key ({', '.join(keys)}), not '{stated}'")
    return stated or max(keys, key=lambda key: len({repr(one.values[key]) for one in points}))
