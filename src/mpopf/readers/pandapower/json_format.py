"""pandapower's JSON as plain data. Its own loader imports whatever a file names, and is slow."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv
from pydantic_core import from_json

_SAVED_NET = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet"}
_SAVED_TABLE = {"_module": "pandas.core.frame", "_class": "DataFrame", "orient": "split"}
_LONG_TEXT, _ROWS = 100_000, ',"data":[['


def parsed(text: str | bytes) -> Any:
    """The quick parser takes only UTF-8, and Python's words the errors."""
    with suppress(ValueError):
        return from_json(text)
    try:
        return json.loads(text)
    except UnicodeDecodeError:
        assert isinstance(text, bytes)
        return json.loads(text.decode("cp1252"))


def is_table(value: Any) -> bool:
    """Whether as an object or as it is saved."""
    saved = isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")
    return saved or isinstance(value, pd.DataFrame)


def opened(value: Any) -> Any:
    """A saved table, array or number as one, and any other object as a dictionary with `_class`.

    What it holds is not opened, so that a year of series is parsed only if it is used.
    """
    if isinstance(value, dict) and "_class" in value and "_object" in value:
        kind, inner = str(value["_class"]), value["_object"]
        if isinstance(inner, str) and value.get("_module") == "numpy":
            return inner.lower() == "true" if "bool" in kind else float(inner)
        if (
            kind == "DataFrame"
            and value.get("orient") == "split"
            and (long := _long_table(inner)) is not None
        ):
            return long
        if isinstance(inner, str):
            with suppress(ValueError):
                inner = parsed(inner)
        if kind == "DataFrame":
            split = value.get("orient") == "split"
            return pd.DataFrame(**inner, dtype=object) if split else pd.DataFrame(inner)
        if kind == "Series" and isinstance(inner, dict):
            return inner["data"] if value.get("orient") == "split" else list(inner.values())
        return inner | {"_class": kind} if isinstance(inner, dict) else inner
    if hasattr(value, "__dict__") and not hasattr(value, "__len__"):
        return vars(value) | {"_class": type(value).__name__}
    return value


def _long_table(text: Any) -> pd.DataFrame | None:
    """Rows of plain cells are CSV but for their brackets, and are read several times as fast so."""
    if (
        not isinstance(text, str)
        or len(text) < _LONG_TEXT
        or "\\" in text
        or not text.endswith("]]}")
    ):
        return None
    with suppress(ValueError, KeyError):
        start = text.index(_ROWS)
        head = from_json(text[:start] + "}")
        rows = text[start + len(_ROWS) : -3].encode().replace(b"],[", b"\n")
        if b"[" in rows or b"{" in rows:
            return None
        names = list(map(str, range(len(head["columns"]))))
        # Times stay text, as they would from JSON.
        kinds = csv.ConvertOptions(
            null_values=["null"], timestamp_parsers=["never"], strings_can_be_null=True
        )
        table = csv.read_csv(
            pa.py_buffer(rows), csv.ReadOptions(use_threads=False, column_names=names), None, kinds
        )
        frame = table.to_pandas(use_threads=False, split_blocks=True)
        frame.index, frame.columns = head["index"], head["columns"]
        return frame
    return None


def as_list(value: Any) -> list[Any]:
    value = opened(value)
    return [opened(one) for one in value] if pd.api.types.is_list_like(value) else [value]


def plain(value: Any) -> Any:
    """Keep numbers, text, and lists and dictionaries of them. Every other object becomes None."""
    if value is None or type(value) in (str, float, int, bool):
        return value
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if not isinstance(value, dict):
        return value.item() if isinstance(value, np.generic) else None
    if "_module" not in value and "_class" not in value:
        return {str(key): plain(item) for key, item in value.items()}
    is_number = value.get("_module") == "numpy" and not isinstance(value.get("_object"), list)
    return plain(opened(value)) if is_number else None


def table_of(saved: dict[str, Any], if_empty: pd.DataFrame | None) -> pd.DataFrame | None:
    """With its columns' types, and without the objects in its cells."""
    inner = parsed(saved["_object"])
    if saved.get("orient") != "split":
        frame = pd.DataFrame(plain(inner))
        with suppress(ValueError):
            frame.index = frame.index.astype(int)
        return frame
    if not inner["index"] and if_empty is not None:
        return if_empty
    types, names = saved.get("dtype") or {}, inner["columns"]
    cells = zip(*inner["data"], strict=True) if inner["data"] else [()] * len(names)
    columns = {name: _column(one, types.get(name)) for name, one in zip(names, cells, strict=True)}
    index = pd.Index(inner["index"], None if inner["index"] else int, name=saved.get("index_name"))
    return pd.DataFrame(columns, index)


def _column(cells: tuple[Any, ...], dtype: str | None) -> Any:
    """Cells that do not fit their type are kept, for an error that names their element."""
    kinds = set(map(type, cells))
    with suppress(TypeError, ValueError, OverflowError):
        if dtype in ("Int64", "Int32", "Float64", "boolean"):
            return pd.array(list(cells), dtype)
        if kinds <= {bool} and dtype in ("bool", None):
            return np.array(cells, bool)
        if kinds <= {int} and "int" in (dtype or "int"):
            return np.array(cells, dtype or int)
        if (
            dtype != "object"
            and kinds <= {int, float, type(None)}
            and "float" in (dtype or "float")
        ):
            return np.array(cells, float)
    return np.fromiter(map(plain, cells) if kinds & {list, dict} else cells, object, len(cells))


def dump(content: Mapping[str, Any]) -> str:
    """Of tables and plain data. pandapower's loader adds the tables that are empty."""
    saved = {}
    for key, value in content.items():
        if not isinstance(value, pd.DataFrame):
            saved[key] = value
        elif len(value) and value.index.nlevels == value.columns.nlevels == 1:
            text = value.to_json(orient="split", double_precision=15, default_handler=str)
            types = {str(name): dtype.name for name, dtype in value.dtypes.items()}
            saved[key] = _SAVED_TABLE | {"_object": text, "dtype": types}
    return json.dumps(_SAVED_NET | {"_object": saved})
