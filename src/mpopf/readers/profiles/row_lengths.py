"""How long each row of a table lasts. Times are sorted, distinct and in seconds."""

import numpy as np

from mpopf.case.table import Array

JITTER = 0.01  # of a step: loggers and rounded decimals are this far off
ROUNDING = 1e-4  # seconds
_STEADY_GAPS = 3  # equal ones in a row make a new step; one fewer at either end of the table
_WIDEST_CHANGE = 12  # from 5 minutes to an hour


def usual_step(times: Array) -> float:
    gaps = np.diff(times)
    median = np.quantile(gaps, 0.5, method="lower")
    step = float(gaps[abs(gaps - median) <= JITTER * median].mean())
    return float(round(step)) if abs(round(step) - step) < 1e-3 * step else step


def without_jitter(times: Array) -> Array:
    step, gaps = usual_step(times), np.diff(times)
    whole = np.maximum(np.round(gaps / step), 1) * step
    gaps = np.where(abs(gaps - whole) <= JITTER * step, whole, gaps)
    return times[0] + np.r_[0, np.cumsum(gaps)]


def lengths(times: Array) -> Array:
    """Until the next time where the step is steady, and else as long as the last steady step."""
    gaps, usual = np.diff(times), usual_step(times)
    run = np.r_[0, np.cumsum(abs(np.diff(gaps)) > ROUNDING)]
    size = np.bincount(run)[run] + ((run == 0) | (run == run[-1]))
    near = np.maximum(gaps / usual, usual / gaps) <= _WIDEST_CHANGE
    steady = ((size >= _STEADY_GAPS) & near) | (abs(gaps - usual) <= ROUNDING)
    if not steady.any():
        return np.full(len(times), usual)
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(gaps)), steady.argmax()))
    return gaps[np.r_[latest, latest[-1]]]


def count_faults(times: Array) -> int:
    """Repeats and gaps, of times in any order."""
    distinct = np.unique(times)
    if len(distinct) < 2:
        return len(times) - len(distinct)
    even = without_jitter(distinct)
    gaps = abs(np.diff(even) - lengths(even)[:-1]) > ROUNDING
    return len(times) - len(distinct) + int(gaps.sum())
