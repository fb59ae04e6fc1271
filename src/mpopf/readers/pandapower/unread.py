"""Name whatever a net sets that is not modelled, or that `settings.py` does not know."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mpopf.readers.notes import Notes, listed
from mpopf.readers.pandapower.controllers import TABLE
from mpopf.readers.pandapower.elements import in_service
from mpopf.readers.pandapower.json_format import is_table, opened, plain
from mpopf.readers.pandapower.net import Net
from mpopf.readers.pandapower.settings import (
    ADVICE,
    COLUMNS,
    ENTRIES,
    LABELS,
    NEUTRAL_OPTIONS,
    OPTIONS,
    REFUSED,
)


def unread_notes(source: Mapping[str, Any], net: Net, notes: Notes) -> None:
    """`source` is the user's own net or its file's content, and `net` what was loaded from it."""
    unknown = []
    for table, uses in COLUMNS.items():
        frame, passed = net.get(table), uses.read | uses.irrelevant | LABELS
        for column in frame if isinstance(frame, pd.DataFrame) and len(frame) else ():
            if column in passed:
                continue
            key, setters = (
                f"{table}.{column}",
                [one for one in in_service(net, table) if _is_set(one.cells[column])],
            )
            if column not in uses.not_modelled:
                unknown += [key] * bool(setters)
                continue
            for element in setters:
                notes.add(
                    f"{key} is not modelled" + (f" ({ADVICE[key]})" if key in ADVICE else ""),
                    element,
                )
    for key in (key for key in source if key not in ENTRIES.read | ENTRIES.irrelevant):
        # SimBench leaves entries such as `std_types|fuse`.
        if key in (*REFUSED, TABLE) or str(key).startswith("std_types|"):
            continue
        value = net[key] if is_table(net.get(key)) else opened(source[key])
        if _is_set(value) and key in ENTRIES.not_modelled:
            notes.add("These tables are not modelled", key)
        elif _is_set(value) and (key in net or key in ENTRIES.known):  # unless converted since
            unknown.append(f"net.{key}")
    for key, value in (plain(source.get("user_pf_options")) or {}).items():
        if key not in OPTIONS.known:
            unknown.append(f"user_pf_options.{key}")
        elif key in OPTIONS.not_modelled and (value or False) != NEUTRAL_OPTIONS.get(key, False):
            notes.add("These user_pf_options are not modelled", f"{key}={value}")
    if unknown:
        notes.add("mpopf does not know these, and ignores them", listed(unknown, len(unknown)))


def _is_set(value: Any) -> bool:
    """Whether it is anything but missing, empty, false or zero."""
    if hasattr(value, "__len__"):
        return len(value) > 0
    return not pd.isna(value) and bool(value)
