"""Load a net as plain tables. pandapower's own loader imports whatever a file names."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from mpopf.case.errors import InputError
from mpopf.guest import no_library_warnings, no_pandapower_log
from mpopf.readers.notes import Notes

Net = Any
# The power-flow options that change the network and not just the way it is solved.
MODEL_OPTIONS = (
    "trafo_model",
    "consider_line_temperature",
    "switch_rx_ratio",
    "voltage_depend_loads",
    "neglect_open_switch_branches",
)
_FRAME_KEYS = ("orient", "dtype", "is_multiindex", "is_multicolumn", "index_name", "index_names")
_CONVERT = (
    "if pandapower opens it, let that convert it with "
    "pandapower.to_json(pandapower.from_json(old), new)"
)
_BASES = ("sn_mva", "f_hz")
# Tables of Python objects, which a power flow does not run.
_OBJECT_TABLES = ("controller", "characteristic", "output_writer", "protection")


@contextmanager
def quiet() -> Iterator[None]:
    """Silence pandapower's advice, which is meant for its own users."""
    with no_pandapower_log, no_library_warnings, np.errstate(all="ignore"):
        yield


def dump(net: Net) -> str:
    """The JSON of a net's input, without its time series. The net is left as it is."""
    content = {key: value for key, value in net.items() if _is_input(key) and key != "profiles"}
    for key in content.keys() & set(_OBJECT_TABLES):
        if isinstance(content[key], pd.DataFrame):
            content[key] = content[key].drop(columns="object", errors="ignore")
    return pp.to_json(pp.pandapowerNet(content), indent=None)


def _is_input(key: str) -> bool:
    return not key.startswith(("_", "res_"))


def load(text: str) -> Net:
    """From the JSON that a feeder keeps."""
    return net_of(content_of(text, "the net"), "the net", Notes())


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


def content_of(text: str | bytes, label: str) -> dict[str, Any]:
    """A saved net as plain data."""
    with _reading(label):
        try:
            content = json.loads(text)
        except UnicodeDecodeError:
            assert isinstance(text, bytes)
            content = json.loads(text.decode("cp1252"))
        if isinstance(content, dict) and content.get("_class") == "pandapowerNet":
            content = content["_object"]
        if isinstance(content, str):
            content = json.loads(content)
    if not isinstance(content, dict) or not _is_table(content.get("bus")):
        raise InputError(f"{label} has no bus table of today's form; {_CONVERT}")
    return {key: value for key, value in content.items() if _is_input(key)}


def net_of(content: dict[str, Any], label: str, notes: Notes) -> Net:
    """Its tables alone. `content` is left as it is."""
    with _reading(label):
        plain = {key: _plain(value, tables=True) for key, value in _used(content, notes).items()}
        plain |= {key: _positive(plain[key], key, label) for key in _BASES if key in plain}
        wrapped = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": plain}
        net = pp.from_json_string(json.dumps(wrapped), convert=True)
        _parse_numbers(net)
        _slack_gens_as_grids(net, notes)
        _controllable_gens_as_sgens(net, notes)
        return net


def _slack_gens_as_grids(net: Net, notes: Notes) -> None:
    """Both hold a voltage and make up the balance."""
    gens = net.gen[net.gen.slack.isin([True]) & net.gen.in_service.isin([True])]
    for index, gen in gens.iterrows():
        notes.add("A slack gen is taken as an ext_grid", f"gen {index}")
        limits = gen.filter(regex="^(min|max)_(p_mw|q_mvar)$").dropna()
        pp.create_ext_grid(net, gen.bus, gen.vm_pu, name=gen.get("name"), **limits)
        net.gen.at[index, "in_service"] = False


def _controllable_gens_as_sgens(net: Net, notes: Notes) -> None:
    """In an optimal power flow neither holds its voltage.

    pandapower marks every new gen controllable, so only its range shows that it is meant to be.
    """
    stated = net.gen.reindex(columns=["in_service", "controllable", "min_p_mw", "max_p_mw"])
    chosen = stated.iloc[:, :2].isin([True]).all(axis=1) & stated.notna().all(axis=1)
    for index, gen in net.gen[chosen].iterrows():
        notes.add("A controllable gen is taken as an sgen", f"gen {index}")
        limits = gen.filter(regex="^(min|max)_(p_mw|q_mvar)$").dropna()
        new = pp.create_sgen(
            net, gen.bus, gen.p_mw, name=gen.get("name"), controllable=True, **limits
        )
        net.gen.at[index, "in_service"] = False
        for costs in (net.poly_cost, net.pwl_cost):
            costs.loc[(costs.et == "gen") & (costs.element == index), ["et", "element"]] = (
                "sgen",
                new,
            )


def _positive(value: Any, key: str, label: str) -> float:
    with suppress(TypeError, ValueError):
        if 0 < float(value) < np.inf:
            return float(value)
    raise InputError(f"{label}: {key} is {value!r}, but must be a number above 0")


def _parse_numbers(net: Net) -> None:
    """A spreadsheet may have left them as text. Other text is refused later, by element."""
    for table, blank in _blank_tables().items():
        frame = net.get(table)
        if isinstance(frame, pd.DataFrame) and len(frame):
            as_text = frame.select_dtypes(exclude=["number", "bool"]).columns
            for column in as_text.intersection(blank.select_dtypes("number").columns):
                with suppress(TypeError, ValueError):
                    frame[column] = pd.to_numeric(frame[column])


@cache
def _blank_tables() -> dict[str, pd.DataFrame]:
    blank = pp.create_empty_network(add_stdtypes=False)
    return {name: table for name, table in blank.items() if isinstance(table, pd.DataFrame)}


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _used(content: dict[str, Any], notes: Notes) -> dict[str, Any]:
    for key in _OBJECT_TABLES[1:]:  # controllers are named one by one, with the time series
        if _is_table(content.get(key)) and json.loads(content[key]["_object"]).get("index"):
            notes.add("Taps and set points stay as saved; these are not run", f"the {key} table")
    options = content.get("user_pf_options") or {}
    for key in sorted(options.keys() - set(MODEL_OPTIONS)):
        notes.add("These user_pf_options are ignored", key)
    used = {key: one for key, one in content.items() if key not in (*_OBJECT_TABLES, "profiles")}
    return used | {
        "user_pf_options": {key: options[key] for key in MODEL_OPTIONS if key in options}
    }


def _plain(value: Any, tables: bool = False) -> Any:
    """Keep numbers, text and tables of them. Every other object becomes None."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value and "_class" not in value:
        return {key: _plain(item) for key, item in value.items()}
    if tables and value.get("_class") == "DataFrame":
        return {
            "_module": "pandas.core.frame",
            "_class": "DataFrame",
            "_object": json.dumps(_plain(json.loads(value["_object"]))),
            **{key: _plain(value[key]) for key in _FRAME_KEYS if key in value},
        }
    if value.get("_module") == "numpy" and isinstance(value.get("_object"), str | int | float):
        text = str(value["_object"]).lower()
        return text == "true" if "bool" in str(value.get("_class")) else float(text)
    return None
