"""Between stops, which tables name, and the plugs that they share in the storage model."""

import numpy as np
import pandas as pd

from mpopf.case.case import Case
from mpopf.case.errors import InputError


def by_stop(table: pd.DataFrame, case: Case) -> pd.DataFrame:
    """Of the table `flexible`, which has the same rows in each period."""
    if not case.stays:
        return table
    periods = table["period"].max()
    plugs = table["name"].to_numpy(object).reshape(periods, -1)
    names, kwh = plugs.copy(), table["energy_kwh"].to_numpy(copy=True).reshape(plugs.shape)
    legs = {plug: np.flatnonzero(plugs[0] == plug) for plug in set(plugs[0])}
    empty = np.isin(plugs, [*{stay.plug for stay in case.stays.values()}])
    for name, (plug, when, earlier_kwh) in case.stays.items():
        place = slice(when.start, when.stop), legs[plug]
        names[place], empty[place] = name, False
        kwh[place] -= earlier_kwh / len(legs[plug])
    return table.assign(name=names.ravel(), energy_kwh=np.where(empty, 0, kwh).ravel())


def by_plug(table: pd.DataFrame, case: Case) -> pd.DataFrame:
    """A stop's rows outside its stay are left out, as they would speak for another."""
    if not case.stays:
        return table
    names = table["name"].astype(str)
    plug, first, last = (
        names.map({name: part(stay) for name, stay in case.stays.items()})
        for part in (lambda s: s.plug, lambda s: s.periods.start + 1, lambda s: s.periods.stop)
    )
    period = pd.to_numeric(table["period"], errors="coerce")
    away = ((period < first) | (period > last)) & period.between(1, case.profiles.periods)
    if len(wrong := table[away & ~(abs(pd.to_numeric(table["p_kw"], errors="coerce")) < 1e-3)]):
        name, when = wrong.iloc[0][["name", "period"]]
        raise InputError(f"'{name}' has power in period {when}, in which it is not plugged in")
    return table.assign(name=plug.fillna(names))[~away]
