"""The profiles that have a name, and those of a study that names none."""

from datetime import datetime

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import Feeder, Shape
from mpopf.case.sizes import check_size
from mpopf.case.study import Study
from mpopf.case.table import Array
from mpopf.readers.builtin import is_builtin
from mpopf.readers.profiles.calendar import Calendar
from mpopf.readers.profiles.curves import Curves
from mpopf.readers.profiles.horizon import periods_and_step
from mpopf.readers.profiles.resample import even_edges, resample

FLAT_PRICE = 0.14
FEWEST_PAPER_PERIODS = 4
# Load and PV are from Pinto, Bessa, Sumaili and Matos, who print no prices: these are our choice.
LV33_HOURLY = {
    "load": (0.50, 0.50, 0.55, 0.60, 0.60, 0.70, 0.80, 0.65),
    "pv": (0.0, 0.0, 0.20, 0.30, 0.30, 0.40, 0.50, 0.60),
    "price": (0.11, 0.10, 0.16, 0.12, 0.13, 0.14, 0.17, 0.20),
}


def named_curves(study: Study, feeder: Feeder) -> Curves:
    lv33 = study.profiles == "paper" and study.feeder == "lv33"
    hours, start = 8.0 if lv33 else 24.0, study.horizon.start
    if start is not None and study.profiles == "paper":
        raise InputError("horizon.start needs a table or the feeder's own shapes, not `paper`")
    steps = [len(shape.p) for shape in feeder.shapes.values() if not shape.step_hours]
    if steps and not (study.profiles or study.horizon.periods):
        hours = float(min(steps))
    periods, step_hours = periods_and_step(study.horizon, hours, 1.0)
    check_size(len(feeder.buses), periods)
    values: dict[str, Array] = {"price": np.full(periods, FLAT_PRICE)}
    if lv33:
        edges = even_edges(periods, step_hours)
        for key, hourly in LV33_HOURLY.items():
            values[key] = resample(np.array(hourly), even_edges(len(hourly), 1.0), edges)
    elif study.profiles == "paper":
        values = _tadmm_day(periods, copperplate=study.feeder == "copperplate")
    elif study.profiles == "flat":
        values |= {"load": np.ones(periods), "pv": np.ones(periods)}
    if isinstance(start, datetime):
        return Curves(step_hours, values, Calendar.at(start, step_hours, periods))
    return Curves(step_hours, values, first_hour=start)


def builtin_shapes(study: Study) -> dict[str, Shape]:
    """The daily load and PV of a built-in feeder that has PV, for tables with only prices."""
    if not (is_builtin(study.feeder) and study.feeder.startswith("ieee123")):
        return {}
    day = _tadmm_day(24, copperplate=False)
    return {key: Shape(1.0, day[key], day[key]) for key in ("load", "pv")}


def _tadmm_day(periods: int, copperplate: bool) -> dict[str, Array]:
    if periods < FEWEST_PAPER_PERIODS:
        raise InputError(
            f"the `paper` profiles need at least {FEWEST_PAPER_PERIODS} periods, not {periods}; "
            "raise horizon.periods or use `profiles: flat`"
        )
    angle = np.linspace(0, 2 * np.pi, periods)
    mean, swing = (1.0, 0.2) if copperplate else (0.9, 0.1)
    sunrise, sunset = max(1, round(periods / 4)), round(3 * periods / 4)
    pv = np.zeros(periods)
    pv[sunrise - 1 : sunset] = np.sin(np.linspace(0, np.pi, sunset - sunrise + 1))
    return {
        "load": mean + swing * np.sin(angle - 0.8),
        "pv": pv,
        "price": 0.14 + 0.06 * np.sin(angle),
    }
