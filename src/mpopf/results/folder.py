"""A result's folder, which always holds one whole result.

A save writes all files into a staging folder inside it, summary.json last. It then removes the old
summary.json and moves the files up, again summary.json last. So the result is that of the folder's
summary.json, or without one that of the staging folder, even after a crash. Saves take turns by a
lock. Loads need none, and start again if the summary changed under them.
"""

import json
import os
import shutil
import tempfile
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpopf.case.errors import InputError
from mpopf.results.table_names import LATER_TABLES, TABLES

if TYPE_CHECKING:  # the command checks its folder before it needs either
    import pandas as pd
    import pyarrow as pa

FORMAT_VERSION = 2  # only a result with scenarios needs it
SUMMARY = "summary.json"
_MARK = b"mpopf"  # in a table's metadata: the file is ours to replace
_STAGING = ".mpopf-staging-"
_LOCK = ".mpopf-lock"
_MOST_MISSES = 20  # of a summary that a save is just moving
_without_file_locks = threading.Lock()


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


def empty_table(name: str) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns=list(LATER_TABLES[name])).astype(LATER_TABLES[name])


def _is_foreign(path: Path) -> bool:
    try:
        if path.name == SUMMARY:
            return "mpopf" not in json.loads(path.read_bytes())["versions"]
        with path.open("rb") as file:
            return not _is_marked(file)
    except FileNotFoundError:
        return path.is_symlink()
    except (OSError, ValueError, KeyError, TypeError):
        return True


def _is_marked(file: Any) -> bool:
    import pyarrow.parquet as pq

    with suppress(OSError, ValueError):
        return _MARK in (pq.read_schema(file).metadata or {})
    return False


def write(folder: Path, summary: Mapping[str, Any], tables: Mapping[str, "pd.DataFrame"]) -> None:
    """All is written aside first, so a full disk leaves the old result as it was."""
    import pyarrow.parquet as pq

    held = summary.get("controls") == "hold"  # which the feeder's own file tells too
    check_writable(
        folder,
        [one for one in LATER_TABLES if len(tables[one]) and not (held and one == "controls")],
    )
    tables = {key: one for key, one in tables.items() if not _is_foreign(folder / f"{key}.parquet")}
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        _tidy(folder)
        staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
        try:
            shutil.copymode(folder, staging)  # whoever may read the folder may need it
            for key, frame in tables.items():
                pq.write_table(_marked(frame), staging / f"{key}.parquet")
            (staging / "last").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
            for path in staging.iterdir():
                _flush(path)
            (staging / "last").replace(staging / SUMMARY)
            _flush(staging)
            (folder / SUMMARY).unlink(missing_ok=True)
        finally:
            _tidy(folder)


def _tidy(folder: Path) -> None:
    """Finish a save that got as far as removing the old summary, and clear away any other."""
    for staging in folder.glob(f"{_STAGING}*"):
        if (staging / SUMMARY).exists() and not (folder / SUMMARY).exists():
            _flush(folder)
            for table in list(staging.glob("*.parquet")):
                table.replace(folder / table.name)
            _flush(folder)
            (staging / SUMMARY).replace(folder / SUMMARY)
            _flush(folder)
        shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Against other threads and processes. The system releases the lock of one that dies."""
    path = folder / _LOCK  # a file, since NFS locks no folder
    while True:
        with path.open("ab") as file:
            try:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX)
            except (ImportError, OSError):
                break
            try:
                if _is_at(file.fileno(), path):  # else its last holder removed it meanwhile
                    try:
                        yield
                    finally:
                        path.unlink(missing_ok=True)
                    return
            finally:
                fcntl.flock(file, fcntl.LOCK_UN)  # which a forked child would otherwise keep
    path.unlink(missing_ok=True)
    with _without_file_locks:
        yield


def _is_at(descriptor: int, path: Path) -> bool:
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(descriptor), path.stat())
    return False


def _marked(frame: "pd.DataFrame") -> "pa.Table":
    import pyarrow as pa

    table = pa.Table.from_pandas(frame, preserve_index=False)
    text = [
        pa.field(one.name, pa.string()) if one.type == pa.null() else one for one in table.schema
    ]
    return table.cast(pa.schema(text, {_MARK: b"1"}))


def _flush(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def read(folder: Path) -> tuple[dict[str, Any], dict[str, "pd.DataFrame"]]:
    """The summary and the tables of one save."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    summary, files = _read_files(folder, (*TABLES, *LATER_TABLES))
    if lost := [f"{name}.parquet" for name in TABLES if name not in files]:
        raise InputError(f"the result in {folder} is damaged: cannot read {', '.join(lost)}")
    try:
        return summary, {
            name: pq.ParquetFile(pa.BufferReader(content)).read().to_pandas()
            for name, content in files.items()
            if name in TABLES or _is_marked(pa.BufferReader(content))
        }
    except (OSError, ValueError) as error:
        raise InputError(f"the result in {folder} is damaged: {error}") from error


def read_summary(folder: Path) -> dict[str, Any]:
    return _read_files(folder, ())[0]


def _read_files(folder: Path, names: Collection[str]) -> tuple[dict[str, Any], dict[str, bytes]]:
    misses = 0
    while misses < _MOST_MISSES:
        try:
            place = _place_of_summary(folder)
            with (place / SUMMARY).open("rb") as file:
                text, files = file.read(), _read_tables(place, folder, names)
                if place == _place_of_summary(folder) and _is_at(file.fileno(), place / SUMMARY):
                    return _summary(text, folder), files
        except OSError:
            misses += 1
    raise InputError(f"{folder} holds no result: cannot read {SUMMARY}")


def _place_of_summary(folder: Path) -> Path:
    staged = () if (folder / SUMMARY).exists() else folder.glob(f"{_STAGING}*/{SUMMARY}")
    return next((path.parent for path in staged), folder)


def _read_tables(place: Path, folder: Path, names: Collection[str]) -> dict[str, bytes]:
    """A table that has left the staging folder is in the folder itself."""
    files = {}
    for name in names:
        for holder in (place, folder):
            with suppress(OSError):
                files[name] = (holder / f"{name}.parquet").read_bytes()
                break
    return files


def _summary(text: bytes, folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads(text)
        stated = int(summary["format_version"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder / SUMMARY} is not the summary of a result") from error
    if stated > FORMAT_VERSION:
        raise InputError(f"{folder} has format version {stated}; upgrade mpopf to open it")
    return summary


def read_tables(folder: Path) -> dict[str, "pd.DataFrame"]:
    return read(folder)[1]
