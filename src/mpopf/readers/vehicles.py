"""Vehicles' charging stops, as data for the storage model."""

from collections.abc import Iterator

import numpy as np

from mpopf.case.case import Case
from mpopf.case.table import Row
from mpopf.readers.notes import Notes
from mpopf.readers.stops import placed_stops


def vehicle_rows(case: Case, notes: Notes) -> Iterator[Row]:
    """The state of charge is the energy that a vehicle has got since it arrived."""
    profiles = case.profiles
    edges = np.arange(profiles.periods + 1) * profiles.step_hours
    for row, stop, arrive, depart in placed_stops(case, notes):
        plugged = np.diff(np.clip(edges, arrive, depart))  # hours in each period
        name, inside = row["name"], plugged.sum() / (depart - arrive)
        if inside < 1 - 1e-9:
            notes.add("These stops are partly outside the horizon, so get that share of kwh", name)
        kwh, share = min(stop.kwh * inside, stop.kw * plugged.sum()), plugged / profiles.step_hours
        on_arrival = np.minimum(stop.kw * plugged.cumsum(), kwh)
        left = plugged[::-1].cumsum()[::-1] - plugged < 1e-12
        yield row | {
            **{"name": name, "kind": "vehicle", "kwh": kwh, "soc_initial": 0.0},
            **{"p_kw": max(stop.kw, stop.discharge_kw), "q_min_kvar": 0.0, "q_max_kvar": 0.0},
            **{"charge_kw": stop.kw, "discharge_kw": stop.discharge_kw},
            "over_time": {
                "charge_kw": stop.kw * share,
                "discharge_kw": stop.discharge_kw * share,
                "low_kwh": kwh * left,
                "high_kwh": kwh * (plugged.cumsum() > 0),
                "uncontrolled_kva": -np.diff(on_arrival, prepend=0) / profiles.step_hours,
            },
        }
