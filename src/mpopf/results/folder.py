"""A result's folder. It holds a result exactly while it holds summary.json."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from mpopf.case.errors import InputError
from mpopf.results.table_names import LATER_TABLES, TABLES

FORMAT_VERSION = 1
SUMMARY = "summary.json"
_MARK = b"mpopf"  # in a table's metadata: the file is ours to replace
_STAGING = ".mpopf-staging-"


def check_writable(folder: Path, later: Iterable[str]) -> None:
    """Refuse a folder in which saving would replace a file that we did not write.

    Of the later tables, only those in `later` will have rows, and so must be written.
    """
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(
            f"cannot write to {folder}: {existing} is not a folder that can be written"
        )
    names = (*TABLES, *later)
    for path in (folder / SUMMARY, *(folder / f"{name}.parquet" for name in names)):
        if _is_foreign(path):
            raise InputError(f"{path} was not written by mpopf; move it or choose another folder")


def empty_table(name: str) -> pd.DataFrame:
    return pd.DataFrame(columns=list(LATER_TABLES[name])).astype(LATER_TABLES[name])


def _is_foreign(path: Path) -> bool:
    return os.path.lexists(path) and not _is_ours(path)


def _is_ours(path: Path) -> bool:
    try:
        if path.name == SUMMARY:
            return "mpopf" in json.loads(path.read_bytes())["versions"]
        return _MARK in (pq.read_schema(path).metadata or {})
    except (OSError, ValueError, KeyError, TypeError):
        return False


def write(folder: Path, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> None:
    """All is written aside first, so a full disk leaves the old result as it was."""
    held = summary.get("controls") == "hold"  # which the feeder's own file tells too
    check_writable(
        folder,
        [one for one in LATER_TABLES if len(tables[one]) and not (held and one == "controls")],
    )
    tables = {key: one for key, one in tables.items() if not _is_foreign(folder / f"{key}.parquet")}
    folder.mkdir(parents=True, exist_ok=True)
    for stale in folder.glob(f"{_STAGING}*"):
        shutil.rmtree(stale, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=_STAGING, dir=folder) as name:
        staging = Path(name)
        for key, frame in tables.items():
            pq.write_table(_marked(frame), staging / f"{key}.parquet")
        (staging / SUMMARY).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
        for path in staging.iterdir():
            _flush(path)
        (folder / SUMMARY).unlink(missing_ok=True)
        for file in (*(f"{key}.parquet" for key in tables), SUMMARY):
            _flush(folder)
            (staging / file).replace(folder / file)
    _flush(folder)


def _marked(frame: pd.DataFrame) -> pa.Table:
    table = pa.Table.from_pandas(frame, preserve_index=False)
    text = [
        pa.field(one.name, pa.string()) if one.type == pa.null() else one for one in table.schema
    ]
    return table.cast(pa.schema(text, {_MARK: str(FORMAT_VERSION).encode()}))


def _flush(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        stated = int(summary["format_version"])
    except OSError as error:
        raise InputError(f"{folder} holds no result: cannot read {SUMMARY}") from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder / SUMMARY} is not the summary of a result") from error
    if stated > FORMAT_VERSION:
        raise InputError(f"{folder} has format version {stated}; upgrade mpopf to open it")
    return summary


def read_tables(folder: Path) -> dict[str, pd.DataFrame]:
    names = [*TABLES, *(name for name in LATER_TABLES if _is_ours(folder / f"{name}.parquet"))]
    try:
        return {name: pq.read_table(folder / f"{name}.parquet").to_pandas() for name in names}
    except (OSError, ValueError) as error:
        raise InputError(f"the result in {folder} is damaged: {error}") from error
