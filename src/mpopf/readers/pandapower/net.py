"""A net of our own with the user's tables, and nothing of theirs that could run or change."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.convert_format import convert_format

from mpopf.case.errors import InputError
from mpopf.case.table import Row
from mpopf.guest import no_library_warnings, no_pandapower_log
from mpopf.readers.pandapower.json_format import is_table, parsed, plain, table_of
from mpopf.readers.pandapower.settings import OPTIONS

Net = Any
# These hold Python objects or long series, which are read from the user's net itself.
NOT_KEPT = (
    *("controller", "characteristic", "q_capability_characteristic"),
    *("trafo_characteristic_spline", "shunt_characteristic_spline"),
    *("output_writer", "protection", "profiles"),
)
_CONVERT = (
    "if pandapower opens it, let that convert it with "
    "pandapower.to_json(pandapower.from_json(old), new)"
)
_BASES = ("sn_mva", "f_hz")


@contextmanager
def quiet() -> Iterator[None]:
    """Silence pandapower's advice, which is meant for its own users."""
    with no_pandapower_log, no_library_warnings, np.errstate(all="ignore"):
        yield


@contextmanager
def _reading(label: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # pandapower raises many kinds on a damaged file
        raise InputError(
            f"{label} cannot be read as a pandapower net: {error}; {_CONVERT}"
        ) from error


@contextmanager
def damaged(subject: str) -> Iterator[None]:
    """Around the reading of saved objects, whose attributes may be missing or anything at all."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, NotImplementedError) as error:
        raise InputError(f"{subject} cannot be read: {error!r}") from error


def inputs_of(net: Mapping[str, Any]) -> dict[str, Any]:
    """Without results, and without what a power flow leaves behind."""
    return {key: one for key, one in net.items() if not str(key).startswith(("_", "res_"))}


def content_of(text: str | bytes, label: str) -> dict[str, Any]:
    """A saved net's entries, still unopened."""
    with _reading(label):
        content = parsed(text)
        if isinstance(content, dict) and content.get("_class") == "pandapowerNet":
            content = content["_object"]
        if isinstance(content, str):
            content = parsed(content)
    if not isinstance(content, dict) or not is_table(content.get("bus")):
        raise InputError(f"{label} has no bus table of today's form; {_CONVERT}")
    return inputs_of(content)


def load(text: str) -> Net:
    """From the JSON that a feeder keeps."""
    return net_of(content_of(text, "the net"), "the net")


def net_of(content: Mapping[str, Any], label: str) -> Net:
    """`content` is the user's net or its file's, and is left as it is."""
    with _reading(label):
        net = copy_of(blank(), ())
        stated = {key: plain(content.get(key, net[key])) for key in ("version", "format_version")}
        is_current = stated["format_version"] == net.format_version and "format_version" in content
        for key, value in content.items():
            if key in NOT_KEPT:
                continue
            if isinstance(value, pd.DataFrame):
                if len(value) or not is_current:
                    net[key] = pd.DataFrame(value, copy=True)
            elif isinstance(value, dict) and value.get("_class") == "DataFrame":
                net[key] = table_of(value, net.get(key) if is_current else None)
            else:
                net[key] = plain(value)
        net.update({key: _positive(net[key], key, label) for key in _BASES})
        options = net.user_pf_options or {}
        net.user_pf_options = {key: one for key, one in options.items() if key in OPTIONS.read}
        if not is_current:
            net = convert_format(copy_of(net))
        _parse_numbers(net)
        return net


@cache
def blank() -> Net:
    """Other nets share its empty tables, so it takes `copy_of` to change one of those in place."""
    return pp.create_empty_network(add_stdtypes=False)


def copy_of(net: Net, changed: Sequence[str] | None = None) -> Net:
    """The tables in `changed`, by default all, may be changed in place. The others are shared."""
    found, own = pp.pandapowerNet({}), inputs_of(net)
    found.update(blank() | own)
    found["_pd2ppc_lookups"] = dict(blank()._pd2ppc_lookups)
    for key in own if changed is None else changed:
        if isinstance(own[key], pd.DataFrame | dict):
            found[key] = own[key].copy()
    return found


def append(net: Net, table: str, rows: Sequence[Row]) -> list[int]:
    """Returns their indices. pandapower's `create` functions take milliseconds for each row."""
    old = net[table]
    first = int(old.index.max()) + 1 if len(old) else 0
    index, columns = list(range(first, first + len(rows))), {}
    for name in dict.fromkeys([*old, *(name for row in rows for name in row)]):
        given = next((row[name] for row in rows if name in row), None)
        if name in old:
            before = old[name].to_numpy()
        else:
            before = np.full(len(old), False if isinstance(given, bool) else np.nan)
        kind = "O" if isinstance(given, str) else before.dtype.kind
        missing = {"b": False, "O": None}.get(kind, np.nan)
        new = [row.get(name, missing) for row in rows]
        columns[name] = np.concatenate([before, np.array(new, object if kind == "O" else None)])
    net[table] = pd.DataFrame(columns, pd.Index([*old.index, *index], int))
    net.get("_elements", {}).clear()
    return index


def _positive(value: Any, key: str, label: str) -> float:
    with suppress(TypeError, ValueError):
        if 0 < float(value) < np.inf:
            return float(value)
    raise InputError(f"{label}: {key} is {value!r}, but must be a number above 0")


def _parse_numbers(net: Net) -> None:
    """A spreadsheet may have left them as text. Other text is refused later, by element."""
    for table, numeric in _numeric_columns().items():
        frame = net.get(table)
        if isinstance(frame, pd.DataFrame) and len(frame):
            for column, dtype in frame.dtypes.items():
                if column in numeric and dtype.kind == "O":
                    with suppress(TypeError, ValueError):
                        frame[column] = pd.to_numeric(frame[column])


@cache
def _numeric_columns() -> dict[str, set[str]]:
    tables = {key: one for key, one in inputs_of(blank()).items() if isinstance(one, pd.DataFrame)}
    return {key: set(table.select_dtypes("number")) for key, table in tables.items()}
