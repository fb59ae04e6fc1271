"""The periods that a study asks for."""

import math

from mpopf.case.errors import InputError
from mpopf.case.sizes import MAX_PERIODS
from mpopf.case.study import Horizon

SHORTEST_STEP_HOURS = 1e-6
LONGEST_HOURS = 1e6


def periods_and_step(
    horizon: Horizon, default_hours: float, step_hours: float
) -> tuple[int, float]:
    """Without a count of periods, the horizon is cut into steps of `step_hours`."""
    hours = horizon.hours or default_hours
    if hours > LONGEST_HOURS:
        raise InputError(f"horizon.hours is {hours:g}, above the limit of {LONGEST_HOURS:,.0f}")
    if horizon.periods:
        if hours / horizon.periods < SHORTEST_STEP_HOURS:
            raise InputError(
                f"horizon: {hours:g} hours are too short for {horizon.periods} periods"
            )
        return horizon.periods, hours / horizon.periods
    count = hours / step_hours
    if count > MAX_PERIODS + 0.5:
        raise InputError(
            f"{count:,.0f} periods exceed the limit of {MAX_PERIODS:,}; set horizon.periods"
        )
    if not math.isclose(count, round(count), rel_tol=1e-7):
        raise InputError(
            f"horizon.hours is {hours:g}, which is no whole number of {step_hours:g}-hour periods; "
            "give horizon.periods too"
        )
    return round(count), step_hours
