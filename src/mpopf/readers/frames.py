"""DataFrames in place of a study's tables. Each is read as its own CSV file would be."""

import sys
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard

from mpopf.case.case import Case
from mpopf.case.errors import InputError
from mpopf.case.keys.section import Section

if TYPE_CHECKING:
    import pandas as pd

FRAME_OBJECT = "<DataFrame>"  # starts the name that a result keeps for one


def with_frames(keys: Mapping[str, Any], read: Callable[[Mapping[str, Any]], Case]) -> Case:
    """`read` makes a case from keys whose tables are all files."""
    if not _holds_frame(keys):
        return read(keys)
    timed = _with_hours(keys)
    with tempfile.TemporaryDirectory(prefix="mpopf-") as scratch:

        def renamed(text: str) -> str:
            return text.replace(f"{scratch}/", f"{FRAME_OBJECT} ")

        try:
            case = read(_as_files(timed or keys, Path(scratch), ""))
        except InputError as error:
            raise InputError(renamed(str(error))) from None
    hashes = {renamed(name): digest for name, digest in case.hashes.items()}
    notes = ("The DataFrame has no times, so each row is an hour.",) * bool(timed)
    series = tuple(replace(one, file=renamed(one.file)) for one in case.profiles.series)
    profiles = replace(case.profiles, notes=case.profiles.notes + notes, series=series)
    return replace(case, study=_with_names(case.study, renamed), profiles=profiles, hashes=hashes)


def _with_hours(keys: Mapping[str, Any]) -> dict[str, Any] | None:
    """If neither the profiles nor the horizon say how long a row is."""
    frame, horizon = keys.get("profiles"), keys.get("horizon")
    hours = (
        horizon.get("hours") if isinstance(horizon, Mapping) else getattr(horizon, "hours", None)
    )
    if not is_frame(frame) or _is_labelled(frame) or hours:
        return None
    from mpopf.readers.profiles.words import role_of, time_word
    from mpopf.readers.tables.dates import moment

    for header, cells in frame.items():
        if time_word(str(header)) and not role_of(str(header)):
            return None
        if len(cells) and any(moment(cells.iloc[0], order) for order in ("dmy", "mdy")):
            return None
    return {**keys, "profiles": frame.assign(hour=range(len(frame)))}


def is_frame(value: Any) -> "TypeGuard[pd.DataFrame]":
    """Whoever has one has imported pandas, so that a study without any need not."""
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def _is_labelled(frame: "pd.DataFrame") -> bool:
    """An index of mere row numbers is no column."""
    return bool(frame.index.name) or frame.index.dtype.kind not in "biufc"


def _holds_frame(value: Any) -> bool:
    if type(value) is dict:  # and not a pandapower net, which is a dict of DataFrames too
        return any(map(_holds_frame, value.values()))
    if isinstance(value, list | tuple):
        return any(map(_holds_frame, value))
    return is_frame(value)


def _as_files(value: Any, folder: Path, key: str) -> Any:
    if type(value) is dict:
        return {name: _as_files(one, folder, f"{key}.{name}") for name, one in value.items()}
    if isinstance(value, list | tuple):
        return [_as_files(one, folder, f"{key}[{place}]") for place, one in enumerate(value, 1)]
    if not is_frame(value):
        return value
    file = folder / key.lstrip(".").replace("/", "_")
    label = value.index.name or ("time" if ".profiles" in key or ".forecast" in key else "name")
    value.to_csv(file, index=_is_labelled(value) and label not in value, index_label=label)
    return str(file)


def _with_names(value: Any, renamed: Callable[[str], str]) -> Any:
    if isinstance(value, Section):
        stated = {key: _with_names(getattr(value, key), renamed) for key in value.model_fields_set}
        return value.model_copy(update=stated)
    if isinstance(value, tuple):
        return tuple(_with_names(one, renamed) for one in value)
    return renamed(value) if isinstance(value, str) else value
