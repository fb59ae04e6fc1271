"""A net's own time series: SimBench's `profiles`, and each `ConstControl` with `DFData`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mpopf.case.errors import InputError
from mpopf.case.feeder import PHASE_NAMES
from mpopf.case.table import Array
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.checks import ASYMMETRIC
from mpopf.readers.pandapower.controllers import NOT_RUN, controllers
from mpopf.readers.pandapower.elements import Element, Place, in_service
from mpopf.readers.pandapower.json_format import as_list, opened
from mpopf.readers.pandapower.net import Net, damaged
from mpopf.readers.pandapower.times import simbench_times, with_times

_SIMBENCH = (
    ("load", "p_mw", ("load",), "_pload"),
    ("load", "q_mvar", ("load",), "_qload"),
    ("sgen", "p_mw", ("renewables", "powerplants"), ""),
    ("storage", "p_mw", ("storage",), ""),
)
_LEG_COLUMNS = [column for leg in PHASE_NAMES for column in (f"p_{leg}_mw", f"q_{leg}_mvar")]
FOLLOWED = {
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    **dict.fromkeys(ASYMMETRIC, (*_LEG_COLUMNS, "scaling")),
    "motor": ("scaling",),
    "ext_grid": ("vm_pu",),
}


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    values: Array
    steps: pd.Index  # times, lengths of time from the start, or else labels that are only counted
    relative: bool  # to the value that is saved


def read_series(source: Mapping[str, Any], net: Net, notes: Notes) -> dict[Place, Curve]:
    """`source` is the user's own net or its file's content, and `net` what was loaded from it."""
    with damaged("the net's profiles or controllers"):
        profiles = dict(_simbench(source, net, notes))
        controlled = dict(_controlled(source, net, notes))
    counted = {
        id(one.steps): one.steps for one in controlled.values() if one.steps.dtype.kind in "iu"
    }
    first = max((steps[0] for steps in counted.values()), default=0)
    year = next((one.steps for one in profiles.values()), ())
    for place, curve in controlled.items():
        # SimBench's own controllers count the rows of its profiles.
        if len(curve.steps) == len(year) and curve.steps.equals(pd.RangeIndex(len(year))):
            controlled[place] = replace(curve, steps=year)
        elif curve.steps.dtype.kind not in "mM":
            notes.add("Each time step is one period, an hour long by default, in", curve.name)
            if id(curve.steps) in counted and (skipped := curve.steps.searchsorted(first)):
                if skipped == len(curve.steps):
                    raise InputError(
                        f"{curve.name} ends before time step {first}, where others begin"
                    )
                controlled[place] = replace(
                    curve, values=curve.values[skipped:], steps=curve.steps[skipped:]
                )
    return profiles | controlled


def _is_scheduled(element: Element) -> bool:
    return element.table == "storage" and bool(element.text("max_e_mwh"))


def _values(table: pd.DataFrame, column: Any, label: str) -> Array:
    if column not in table:
        raise InputError(f"{label} has no column {column!r}")
    values = table[column]
    values = (values if values.dtype == float else pd.to_numeric(values, errors="coerce")).to_numpy(
        float
    )
    if values.ndim > 1 or not len(values) or not np.isfinite(values).all():
        raise InputError(f"{label}: column {column!r} is empty, or holds gaps or text")
    return values


def _simbench(source: Mapping[str, Any], net: Net, notes: Notes) -> Iterator[tuple[Place, Curve]]:
    profiles = source.get("profiles")
    profiles = profiles if isinstance(profiles, dict) else {}
    tables: dict[str, pd.DataFrame] = {}
    times: dict[str, pd.Index] = {}
    curves: dict[tuple[str, str], Curve] = {}
    for kind, column, keys, suffix in _SIMBENCH:
        for element in in_service(net, kind):
            if not element.text("profile") or _is_scheduled(element):
                continue
            name = element.text("profile") + suffix
            tables |= {key: opened(profiles[key]) for key in profiles.keys() & keys - tables.keys()}
            key = next((key for key in keys if name in tables.get(key, ())), None)
            if key is None:
                notes.add("net.profiles lacks the profile of", element)
                continue
            label = f"net.profiles['{key}']"
            if key not in times:
                own = simbench_times(tables[key], label)
                times[key] = next((one for one in times.values() if one.equals(own)), own)
            if (key, name) not in curves:
                curves[key, name] = Curve(name, _values(tables[key], name, label), times[key], True)
            yield (kind, element.index, column), curves[key, name]


def _controlled(source: Mapping[str, Any], net: Net, notes: Notes) -> Iterator[tuple[Place, Curve]]:
    for number, _, control in controllers(source):
        # Without a data source, it writes back what is saved.
        if control["class"] != "ConstControl" or not (data := opened(control.get("data_source"))):
            continue
        label, table, column = (
            f"controller {number}",
            str(control["element"]),
            str(control["variable"]),
        )
        if data["_class"] != "DFData" or column not in FOLLOWED.get(table, ()):
            notes.add(NOT_RUN, f"{label} (ConstControl of {table}.{column}, from {data['_class']})")
            continue
        frame, scale = with_times(opened(data["df"])), float(opened(control["scale_factor"]))
        indices, names = (as_list(control[key]) for key in ("element_index", "profile_name"))
        live = {one.index: one for one in in_service(net, table)}
        for index, name in zip(
            map(int, indices), names * len(indices) if len(names) == 1 else names, strict=True
        ):
            if index not in net[table].index:
                raise InputError(f"{label} sets {table} {index}, which does not exist")
            if index in live and _is_scheduled(live[index]):
                notes.add("The schedule replaces the time series of", live[index])
            elif index in live:
                yield (
                    (table, index, column),
                    Curve(label, scale * _values(frame, name, label), frame.index, False),
                )
