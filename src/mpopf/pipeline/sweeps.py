"""A config's entries, expanded into a named study for each point of their sweeps."""

import hashlib
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from mpopf.case.errors import InputError
from mpopf.readers.yaml_file import merged

LONGEST_NAME = 240  # a file's name has 255 bytes, and a log's adds a suffix


@dataclass(frozen=True)
class Point:
    entry: str  # its name in the config's `studies`
    values: dict[str, Any]  # by swept key; empty if the entry has no sweep
    keys: dict[str, Any]  # of its study


def points_of(entries: Mapping[str, Mapping[str, Any]], label: str) -> dict[str, Point]:
    """Each point has the first of its possible names that no other point wants."""
    points = [
        point
        for name, keys in entries.items()
        for point in _expanded(name, dict(keys), f"{label}: study {name}")
    ]
    choices = [_names(point) for point in points]
    names = [own.pop(0) for own in choices]
    while any(choices):
        wanted = Counter(names)
        unfit = [wanted[name] > 1 or len(name) > LONGEST_NAME for name in names]
        if not (moving := [place for place, own in enumerate(choices) if own and unfit[place]]):
            break
        for place in moving:
            names[place] = choices[place].pop(0)
    found: dict[str, Point] = {}
    for name, point in zip(names, points, strict=True):
        if found.setdefault(name, point) is not point:
            raise InputError(f"{label}: study {point.entry}: its sweep has {point.values} twice")
    return found


def _names(point: Point) -> list[str]:
    """Such as `size.1.5.5`, then `size.1.5_5`, and then one with a digest of the values."""
    if not point.values:
        return [point.entry]
    parts = [re.sub(r"[^A-Za-z0-9.+-]+", "_", str(value)) for value in point.values.values()]
    apart = f"{point.entry}.{'_'.join(parts)}"
    digest = hashlib.sha256(ascii((point.entry, point.values)).encode()).hexdigest()[:8]
    return [".".join([point.entry, *parts]), apart, f"{apart[:100]}-{digest}"]


def _expanded(name: str, keys: dict[str, Any], label: str) -> Iterator[Point]:
    sweep = keys.pop("sweep", {})
    if not (isinstance(sweep, dict) and all(isinstance(v, list) and v for v in sweep.values())):
        raise InputError(f"{label}: sweep must give a list for each key, such as horizon.periods")
    for combination in itertools.product(*sweep.values()):
        own, values = keys, dict(zip(map(str, sweep), combination, strict=True))
        for key, value in values.items():
            own = _with_value(own, key.split("."), value, f"{label}: {key}")
        yield Point(name, values, own)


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
