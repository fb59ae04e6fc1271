"""One error for all the faulty rows of a table, and one note for those that do not matter."""

from collections.abc import Collection, Sequence
from pathlib import Path

from mpopf.case.errors import InputError
from mpopf.readers.notes import listed

_MOST_LINES = 100  # of an error. Further rows are given by their numbers alone.
_MOST_NUMBERS = 2000
Fault = tuple[int, str]  # a row's number, and the rest of its line: ": …" or ", column 'x': …"


def refuse_rows(file: Path | str, faults: Sequence[Fault]) -> None:
    faults = sorted(dict.fromkeys(faults), key=lambda fault: fault[0])
    lines = [f"row {row}{problem}" for row, problem in faults[:_MOST_LINES]]
    if rest := dict.fromkeys(row for row, _ in faults[_MOST_LINES:]):
        lines.append(f"and rows {listed(rest, _MOST_NUMBERS)}")
    if lines:
        rows = len({row for row, _ in faults})
        count = [f"{rows} rows are faulty."] * (rows > 1)
        raise InputError("\n  ".join([f"{file}, {lines[0]}", *lines[1:], *count]))


def skipped_note(file: Path, rows: Collection[int]) -> str:
    count = "1 faulty row" if len(rows) == 1 else f"{len(rows)} faulty rows"
    return f"Skipped {count} of {file.name} outside the horizon: {listed(sorted(rows))}."
