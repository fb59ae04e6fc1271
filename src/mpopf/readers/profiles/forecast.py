"""`horizon.receding.forecast`: read it, and lay it beside the true values."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import Feeder
from mpopf.case.forecast import Forecast
from mpopf.case.profiles import Profiles
from mpopf.case.study import PERSISTENCE, Study
from mpopf.case.table import Array
from mpopf.readers.notes import listed
from mpopf.readers.profiles.curves import FACTORS, followed_columns
from mpopf.readers.profiles.scenarios import in_sequence, overlaid, resized

KEY = "horizon.receding.forecast"


def read_forecast(study: Study, feeder: Feeder, true: Profiles) -> Forecast:
    from mpopf.readers.profiles.day_before import day_before
    from mpopf.readers.profiles.forecast_tables import versions_of

    keys = study.horizon.receding
    assert keys
    ahead, commit, known = keys.lengths(true.step_hours, true.periods)
    try:
        if keys.forecast == PERSISTENCE:
            versions, issued = [day_before(study, feeder, true)], None
        else:
            versions, issued = versions_of(study, feeder, true, known)
            _check_covers(issued[-1], true, ahead, commit, known)
    except InputError as error:
        raise InputError(f"{KEY}: {error}") from None
    values = resized(in_sequence(versions, feeder), true, feeder)
    files = [Path(one.file).name for one in study.forecast_tables]
    notes = (f"Forecast: {one}" for one in values.notes if any(name in one for name in files))
    return Forecast(replace(values, notes=tuple(notes)), known, issued)


def _check_covers(earliest: Array, true: Profiles, ahead: int, commit: int, known: int) -> None:
    def shown(period: int) -> str:
        time = f" ({true.times[period].replace('T', ' ')})" if true.times else ""
        return f"period {period + 1}{time}"

    for start in range(0, true.periods, commit):
        for late in np.flatnonzero(earliest[start + known : start + ahead] > start)[:1]:
            raise InputError(
                f"it does not cover the window that starts in {shown(start)}: nothing was issued "
                f"by then for {shown(start + known + int(late))}. Add an earlier issue, or lower "
                "lookahead_hours"
            )


def with_expected(true: Profiles, forecast: Forecast, feeder: Feeder) -> Profiles:
    """The true periods and then the forecast's, as `Forecast.columns` counts them. Its notes say
    what the forecast leaves out, and so is known in advance."""
    expected, notes = forecast.values, list(forecast.values.notes)
    if forecast.issued is not None:
        repeated = true.during(np.tile(np.arange(true.periods), len(forecast.issued)))
        expected = overlaid(repeated, expected, feeder)
        if true.export_price is not None and forecast.values.export_price is None:
            capped = np.minimum(np.tile(true.export_price, len(forecast.issued)), expected.price)
            expected = replace(expected, export_price=capped)
        if known := _left_out(true, forecast.values, feeder):
            notes.append(f"The forecast leaves these out, so every window knows them: {known}.")
    both = resized(in_sequence([true, expected], feeder), true, feeder)
    return replace(both, times=(), notes=tuple(notes))


def _left_out(true: Profiles, expected: Profiles, feeder: Feeder) -> str:
    keys, names = {one.key for one in expected.series}, []
    for name, elements in zip(FACTORS, (feeder.loads, feeder.loads, feeder.pv), strict=True):
        factors = getattr(true, name)
        varies = (np.ptp(factors.curves, axis=1) > 0)[factors.curve_of]
        given = np.array([bool(key) for key in followed_columns(feeder, name, keys, ())], bool)
        kind = name.partition("_")[0]
        own = [f"{kind}:{one}" for one in elements.name[varies & ~given]]
        names += own if given.any() else [kind] * bool(own)
    others = [*(one.key for one in true.series), *true.replaced]
    others += ["price"] * bool(np.ptp(true.price))
    names += [key for key in others if key not in keys and not key.startswith(("load", "pv"))]
    return listed(dict.fromkeys(names))
