"""Columns of numbers that a program hands over, checked and copied."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.table import Array
from mpopf.readers.frames import is_frame


def headers_of(columns: Any) -> tuple[Any, ...]:
    if is_frame(columns):
        return tuple(columns.columns.tolist())
    if not hasattr(columns, "items"):
        raise InputError(
            "profiles: expected a DataFrame or a mapping of column names to arrays, "
            f"not {type(columns).__name__}"
        )
    return tuple(columns.keys())


def numbers_of(columns: Any, headers: Sequence[str], periods: int) -> Array:
    """A copy of the columns with these headers, [columns, periods]. All of it is finite."""
    whole = columns.to_numpy() if is_frame(columns) and columns.shape[1] == len(headers) else None
    if whole is not None and whole.dtype.kind in "fiu" and len(whole) == periods:
        values = np.array(whole.T, float, order="C")
    else:
        values = np.empty((len(headers), periods))
        for row, header in enumerate(headers):
            values[row] = _column(header, columns[header], periods)
    if not np.isfinite(values).all():
        refuse(headers, values, ~np.isfinite(values), "is no finite number")
    return values


def refuse(headers: Sequence[str], values: Array, wrong: Array, problem: str) -> None:
    """Name the first of the values that are `wrong`."""
    row, period = np.argwhere(wrong)[0]
    more = f", and {wrong.sum() - 1} more like it" if wrong.sum() > 1 else ""
    shown = "NaN" if np.isnan(values[row, period]) else f"{values[row, period]:g}"
    raise InputError(
        f"profiles, column '{headers[row]}', period {period + 1}: {shown} {problem}{more}"
    )


def _column(header: str, given: Any, periods: int) -> Array:
    try:
        cells = np.asarray(given)
    except ValueError:  # rows of different lengths
        cells = np.asarray(given, object)
    if cells.shape != (periods,):
        has = {0: "is a single value", 1: f"has {cells.size} rows"}.get(cells.ndim)
        raise InputError(
            f"profiles, column '{header}' {has or f'has the shape {cells.shape}'}, but the study "
            f"has {periods} periods"
        )
    if cells.dtype.kind in "fiu":
        return given.astype(float).filled(np.nan) if hasattr(given, "filled") else cells
    for period, cell in enumerate(given, 1):
        if not isinstance(cell, Real) or isinstance(cell, bool | np.timedelta64):
            raise InputError(
                f"profiles, column '{header}', period {period}: '{str(cell)[:60]}' is "
                f"{'text, and ' if isinstance(cell, str) else ''}no number"
            )
    return cells.astype(float)
