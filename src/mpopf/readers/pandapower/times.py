"""The times of a net's series, and the clock that they make."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mpopf.case.errors import InputError
from mpopf.case.feeder import Shape
from mpopf.readers.profiles.dated_shapes import dated_shape

_SIMBENCH_FORMAT, _SIMBENCH_STEP = "%d.%m.%Y %H:%M", "15min"
_FIRST_SAVED_TIME = 1e11  # pandas saves times as milliseconds since 1970; this is in 1973


def with_times(table: pd.DataFrame) -> pd.DataFrame:
    """With an index of times, if it can be one. `DFData` finds rows by label, in any order."""
    table = table.set_axis(_as_times(table.index), copy=False)
    # A clock that is put back shows an hour twice, so such rows are in order as they stand.
    if table.index.dtype.kind in "iufmM" and table.index.is_unique:
        return table if table.index.is_monotonic_increasing else table.sort_index()
    return table


def _as_times(labels: pd.Index) -> pd.Index:
    labels = labels.infer_objects()
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if labels.dtype.kind in "iuf":
        is_time = len(labels) and labels.min() > _FIRST_SAVED_TIME
        return pd.to_datetime(labels, unit="ms") if is_time else labels
    if labels.dtype.kind in "mM" or not labels.astype(str).str.match(r"\d{4}-\d\d-\d\d").all():
        return labels
    for utc in (False, True):  # the second for offsets that change
        with suppress(ValueError):
            if (times := pd.to_datetime(labels, format="ISO8601", utc=utc)).dtype.kind == "M":
                return times
    return labels


def simbench_times(table: pd.DataFrame, label: str) -> pd.Index:
    """It writes what the clock shows, as text. Without times, its rows are quarter-hourly."""
    labels = pd.Index(table["time"]) if "time" in table else table.index
    if labels.dtype == object:
        with suppress(pa.ArrowException):  # ten times as quick as pandas
            return pd.Index(pc.strptime(pa.array(labels), _SIMBENCH_FORMAT, "s").to_numpy(False))
    if (times := _as_times(labels)).dtype.kind in "mM":
        return times
    if times.dtype.kind in "iuf":
        return pd.timedelta_range(0, periods=len(times), freq=_SIMBENCH_STEP)
    try:
        return pd.to_datetime(times, dayfirst=True)
    except ValueError as error:
        raise InputError(f"{label}: its times cannot be read: {error}") from error


def clock_of(steps: pd.Index, label: str) -> Shape:
    """Factor 1 at each of these steps."""
    ones = np.ones(len(steps))
    if isinstance(steps, pd.TimedeltaIndex) and len(steps) > 1:
        hours = steps.total_seconds().to_numpy() / 3600
        lengths = np.diff(hours)
        uneven = tuple((hours - hours[0]).tolist()) if np.ptp(lengths) > 1e-9 else ()
        return Shape(float(lengths[-1]), ones, ones, uneven, lead_hours=-float(hours[0]))
    if not isinstance(steps, pd.DatetimeIndex):
        return Shape(0.0, ones, ones)
    walls = steps.tz_localize(None)
    offsets = (
        None if steps.tz is None else (walls - steps.tz_convert(None)).total_seconds().to_numpy()
    )
    return dated_shape(walls.to_numpy(), offsets, label)
