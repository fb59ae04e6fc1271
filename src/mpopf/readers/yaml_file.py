"""Read YAML as users expect it to be read."""

import math
import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import yaml

from mpopf.case.errors import InputError
from mpopf.readers.text import decode, read_bytes

MOST_REPEATED = 1_000_000  # values that aliases add: nested ones multiply


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, and reads numbers as YAML 1.2 does: 010 is no octal 8."""

    def construct_document(self, node: Any) -> Any:
        sizes: dict[int, float] = {}
        if _size(node, sizes) > len(sizes) + MOST_REPEATED:
            raise yaml.YAMLError(f"its aliases repeat more than {MOST_REPEATED:,} values")
        return super().construct_document(node)

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    line = key.start_mark.line + 1
                    raise yaml.YAMLError(f"line {line}: the key '{key.value}' appears twice")
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _size(node: Any, known: dict[int, float]) -> float:
    """The number of values with every alias written out, which is infinite if one holds itself."""
    if id(node) not in known:
        known[id(node)] = math.inf
        parts = [] if isinstance(node, yaml.ScalarNode) else node.value
        if isinstance(node, yaml.MappingNode):
            parts = [part for pair in parts for part in pair]
        known[id(node)] = 1 + sum(_size(part, known) for part in parts)
    return known[id(node)]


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


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    both = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(both.get(key), Mapping)
        both[key] = merged(both[key], value) if nested else value
    return both
