"""Vehicles' charging stops, as data for the storage model."""

from collections import defaultdict
from typing import Any

import numpy as np

from mpopf.case.case import Case, Stay
from mpopf.case.keys.devices import Stop
from mpopf.case.table import Row
from mpopf.readers.notes import Notes
from mpopf.readers.stops import placed_stops

MOST_STOP_PERIODS = 100_000  # beyond which stops share plugs
SHARED = (
    "Stops at one connection that have no period in common share a plug, which exports and "
    "messages name. The table `flexible` names each stop while it is plugged in."
)


def vehicle_rows(case: Case, notes: Notes) -> tuple[list[Row], list[Row]]:
    """The devices, and each stop that shares one: its `name`, its `plug` and its `periods`.

    A device has limits for every period. Stops that share no period lose nothing by adding theirs
    up, and then cost as much as those that overlap, however long the horizon is.
    """
    stops = list(placed_stops(case, notes))
    if len(stops) * case.profiles.periods <= MOST_STOP_PERIODS:
        return [_stop_row(case, notes, *stop) for stop in stops], []
    plugs: dict[Any, list[Row]] = defaultdict(list)
    stays: list[Row] = [{}] * len(stops)
    for place in sorted(range(len(stops)), key=lambda place: stops[place][2]):
        row = _stop_row(case, notes, *stops[place])
        there = np.flatnonzero(row["over_time"]["charge_kw"])
        periods = range(there[0], there[-1] + 1)
        alike = plugs[row["bus"], tuple(row["phases"]), row["delta"]]
        plug = next((one for one in alike if one["free_from"] <= periods.start), None)
        stays[place] = {"name": row["name"], "periods": periods, "kwh": plug["kwh"] if plug else 0}
        if plug:
            _add_stop(plug, row)
        else:
            alike.append(plug := row | {"name": f"plug_{case.feeder.buses.name[row['bus']]}"})
        plug["free_from"], stays[place]["plug"] = periods.stop, plug
    notes.say(SHARED)
    return [plug for alike in plugs.values() for plug in alike], stays


def stop_rows(case: Case, notes: Notes) -> list[Row]:
    """A device for each stop, however many there are."""
    return [_stop_row(case, notes, *stop) for stop in placed_stops(case, notes)]


def stays_of(rows: list[Row]) -> dict[str, Stay]:
    """Once they and their plugs have their final names."""
    return {row["name"]: Stay(row["plug"]["name"], row["periods"], row["kwh"]) for row in rows}


def _add_stop(plug: Row, stop: Row) -> None:
    plug["kwh"] += stop["kwh"]
    for key in ("p_kw", "charge_kw", "discharge_kw"):
        plug[key] = max(plug[key], stop[key])
    for key, values in stop["over_time"].items():
        plug["over_time"][key] += values


def _stop_row(case: Case, notes: Notes, row: Row, stop: Stop, arrive: float, depart: float) -> Row:
    """The state of charge is the energy that a vehicle has got since it arrived."""
    profiles = case.profiles
    edges = np.arange(profiles.periods + 1) * profiles.step_hours
    plugged = np.diff(np.clip(edges, arrive, depart))  # hours in each period
    name, inside = row["name"], plugged.sum() / (depart - arrive)
    if inside < 1 - 1e-9:
        notes.add("These stops are partly outside the horizon, so get that share of kwh", name)
    kwh, share = min(stop.kwh * inside, stop.kw * plugged.sum()), plugged / profiles.step_hours
    on_arrival = np.minimum(stop.kw * plugged.cumsum(), kwh)
    left = plugged[::-1].cumsum()[::-1] - plugged < 1e-12
    return row | {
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
