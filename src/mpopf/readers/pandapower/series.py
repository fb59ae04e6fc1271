"""A net's own time series: SimBench's `profiles`, and each `ConstControl` with `DFData`.

A file's objects are read as plain data. None of them is built or run.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mpopf.case.errors import InputError
from mpopf.case.table import Array
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.elements import Place, in_service
from mpopf.readers.pandapower.json_format import as_list, opened
from mpopf.readers.pandapower.net import Net

_SIMBENCH = (
    ("load", "p_mw", ("load",), "_pload"),
    ("load", "q_mvar", ("load",), "_qload"),
    ("sgen", "p_mw", ("renewables", "powerplants"), ""),
)
TAP_CONTROLLERS = ("DiscreteTapControl", "ContinuousTapControl")
_FOLLOWED = {
    *(("load", column) for column in ("p_mw", "q_mvar", "scaling")),
    *(("sgen", column) for column in ("p_mw", "scaling")),
}


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    values: Array
    step_hours: float  # 0 if its steps are only counted
    relative: bool  # to the value that is saved


def read_series(source: Mapping[str, Any], net: Net, notes: Notes) -> dict[Place, Curve]:
    """`source` is the user's own net or its file's content, and `net` what was loaded from it."""
    try:
        return dict(_simbench(source, net, notes)) | dict(_controlled(source, net, notes))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"the net's profiles or controllers are damaged: {error!r}") from error


def _with_saved_times(table: pd.DataFrame) -> pd.DataFrame:
    """pandas saves an index of times as milliseconds since 1970, or as text."""
    if len(table) and pd.api.types.is_numeric_dtype(table.index):
        is_time = table.index.min() > 1e11
        return table.set_axis(pd.to_datetime(table.index, unit="ms")) if is_time else table
    with suppress(ValueError):
        return table.set_axis(pd.to_datetime(table.index, format="ISO8601", utc=True))
    return table


def _step_hours(times: Any) -> float:
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 2:
        return 0.0
    return float(np.median((times[1:] - times[:-1]).total_seconds())) / 3600


def _values(table: pd.DataFrame, column: Any, label: str) -> Array:
    if column not in table:
        raise InputError(f"{label} has no column {column!r}")
    values = pd.to_numeric(table[column], errors="coerce").to_numpy(float)
    if not len(values) or not np.isfinite(values).all():
        raise InputError(f"{label}: column {column!r} is empty, or holds gaps or text")
    return values


def _simbench(source: Mapping[str, Any], net: Net, notes: Notes) -> Iterator[tuple[Place, Curve]]:
    profiles = source.get("profiles")
    if not isinstance(profiles, dict):
        return
    tables = {
        key: opened(profiles[key])
        for *_, keys, _ in _SIMBENCH[1:]
        for key in keys
        if key in profiles
    }
    curves: dict[tuple[str, str], Curve] = {}
    for kind, column, keys, suffix in _SIMBENCH:
        for element in in_service(net, kind):
            if not element.text("profile"):
                continue
            name = element.text("profile") + suffix
            key = next((key for key in keys if name in tables.get(key, ())), None)
            if key is None:
                notes.add("net.profiles lacks the profile of", element)
                continue
            if (key, name) not in curves:
                values = _values(tables[key], name, f"net.profiles['{key}']")
                curves[key, name] = Curve(name, values, _simbench_step(tables[key]), True)
            yield (kind, element.index, column), curves[key, name]


def _simbench_step(table: pd.DataFrame) -> float:
    """From its first times, which it writes as text. Its own profiles are quarter-hourly."""
    times = table["time"].iloc[:3] if "time" in table else table.index[:3]
    times = times.infer_objects()
    if pd.api.types.is_numeric_dtype(times):
        times = pd.to_datetime(times, unit="ms") if times.min() > 1e11 else times[:0]
    return _step_hours(pd.DatetimeIndex(pd.to_datetime(times, dayfirst=True))) or 0.25


def controllers(source: Mapping[str, Any]) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """Each that is in service: its label, its row in the table, and its attributes."""
    table = opened(source.get("controller"))
    for number, row in table.iterrows() if isinstance(table, pd.DataFrame) else ():
        control = opened(row.get("object"))
        if row.get("in_service", True) and isinstance(control, dict):
            yield f"controller {number}", row, control


def _controlled(source: Mapping[str, Any], net: Net, notes: Notes) -> Iterator[tuple[Place, Curve]]:
    for label, _, control in controllers(source):
        if control["_class"] in TAP_CONTROLLERS:
            continue
        data = opened(control.get("data_source"))
        target = str(control.get("element", "")), str(control.get("variable", ""))
        is_table = isinstance(data, dict) and data.get("_class") == "DFData"
        if not (control["_class"] == "ConstControl" and is_table and target in _FOLLOWED):
            what = f" of {'.'.join(target)}" if all(target) else ""
            notes.add(
                "Taps and set points stay as saved; these are not run",
                f"{label} ({control['_class']}{what})",
            )
            continue
        frame, scale = (
            _with_saved_times(opened(data["df"])).sort_index(),
            float(opened(control["scale_factor"])),
        )
        indices, names = (as_list(control[key]) for key in ("element_index", "profile_name"))
        step_hours = _step_hours(frame.index)
        if not step_hours:
            notes.add("Each time step is one period, an hour long by default, in", label)
        for index, name in zip(
            indices, names * len(indices) if len(names) == 1 else names, strict=True
        ):
            if int(index) not in net[target[0]].index:
                raise InputError(f"{label} sets {target[0]} {index}, which does not exist")
            curve = Curve(label, scale * _values(frame, name, label), step_hours, False)
            yield (target[0], int(index), target[1]), curve
