"""A case's periods as the times at which OpenDSS lets its controllers act."""

import math

import numpy as np

from mpopf.case.profiles import Profiles
from mpopf.case.table import Array
from mpopf.readers.opendss.run import Run

MOST_STEPS = 240  # in one period


def solve_hours(profiles: Profiles, run: Run) -> Array:
    """[periods, steps]. Delayed controllers get the script's own steps within a longer period."""
    step, starts = profiles.step_hours, profiles.clock_hours
    # Where the clocks go back, OpenDSS's goes on to that time of the next day.
    back = np.r_[False, np.diff(starts) < step - 1e-4]
    starts = starts + 24 * (back.cumsum() + max(math.ceil(-starts[0] / 24), 0))
    count = min(math.ceil(step / run.step_hours - 1e-6), MOST_STEPS) if run.delayed else 1
    return starts[:, None] + np.linspace(0, step, count + 1)[1:] - min(run.lag_hours, step / count)


def on_hours(hours: Array, values: Array) -> tuple[Array, Array]:
    """The points of an uneven shape that has each period's value at all of its `hours`.

    One more point keeps rounding from wrapping the last hour round to the first.
    """
    ends = hours[:, [0, -1]] if hours.shape[1] > 1 else hours
    return np.r_[ends.ravel(), ends[-1, -1] + 1], np.r_[values.repeat(ends.shape[1]), values[-1]]
