"""Vehicles, flexible loads, controllable loads and generators, as data for the storage model."""

from dataclasses import replace

import numpy as np

from mpopf.case.case import Case, Flexibility
from mpopf.case.errors import InputError
from mpopf.case.feeder import Batteries
from mpopf.case.keys.devices import FlexibleLoad
from mpopf.case.scenarios import Scenarios
from mpopf.case.sizes import check_size
from mpopf.case.table import Array, Row
from mpopf.readers.connections import Connector
from mpopf.readers.devices import listed_devices
from mpopf.readers.notes import Notes
from mpopf.readers.ranged import ranged_elements, ranged_rows
from mpopf.readers.shedding import shed_rows
from mpopf.readers.vehicles import stays_of, stop_rows, vehicle_rows


def with_flexibility(case: Case) -> Case:
    """A load or plant that becomes such a device stays in its table, without power."""
    feeder, notes = case.feeder, Notes()
    loads, pv = feeder.loads, feeder.pv
    given, connector = case.study.flexible_loads, Connector(feeder)

    def named(store: FlexibleLoad) -> tuple[str, FlexibleLoad]:
        return loads.name[connector.parts_of(store.load)[0]], store

    stores = listed_devices(given, FlexibleLoad, feeder, "flexible_loads", notes, named)
    names = [name for name, _ in stores]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"flexible_loads: the load '{twice[0]}' appears twice")
    served = np.isin(loads.name, names)
    controllable, generators = ranged_elements(case)
    controllable = controllable & ~served

    def others_in(case: Case) -> list[Row]:
        return [
            *(_store_row(case, name, store) for name, store in stores),
            *ranged_rows(case, controllable, "controllable_load", notes),
            *ranged_rows(case, generators, "generator", notes),
        ]

    if tree := case.profiles.scenarios:
        each, stays = (case.during(tree.periods_of(n)) for n in range(len(tree))), list[Row]()
        rows = _joined([stop_rows(one, notes) + others_in(one) for one in each], tree)
    else:
        rows, stays = vehicle_rows(case, notes)
        rows += others_in(case)
    rows += shed_rows(case, ~(served | controllable))
    feeder = replace(feeder, notes=(*feeder.notes, *notes.sentences()))
    if not rows:
        return replace(case, feeder=feeder)
    check_size(periods=case.profiles.periods, devices=len(rows))
    _make_names_unique(stays + rows, feeder.batteries.name)
    shape = (case.profiles.periods,)
    tables = (
        [np.broadcast_to(row["over_time"].get(key, 0.0), shape) for row in rows]
        for key in Flexibility._fields
    )
    added = Batteries.from_rows(
        (row | {"added": True, "kva": np.inf} for row in rows), feeder.phase_count
    )
    kept, running = ~(served | controllable), ~generators
    loads = loads.update(replaced_kw=loads.p_kw * ~kept)
    pv = pv.update(replaced_kw=pv.p_kw * generators)
    feeder = replace(
        feeder,
        loads=loads.update(p_kw=loads.p_kw * kept, q_kvar=loads.q_kvar * kept, replaced=~kept),
        pv=pv.update(
            p_kw=pv.p_kw * running, q_kvar=pv.q_kvar * running, reactive=pv.reactive & running
        ),
        batteries=feeder.batteries.concat(added),
    )
    flexibility = Flexibility(*map(np.array, tables))
    return replace(case, feeder=feeder, flexibility=flexibility, stays=stays_of(stays))


def _joined(each: list[list[Row]], tree: Scenarios) -> list[Row]:
    """The same devices in every scenario, each with its own bounds."""
    for name, rows in zip(tree.names, each, strict=True):
        if [row["name"] for row in rows] != [row["name"] for row in each[0]]:
            raise InputError(
                f"scenarios '{tree.names[0]}' and '{name}' have different vehicles' stops or "
                "generators; give the stops in hours from the start, or as times of day"
            )

    def joined(rows: tuple[Row, ...], key: str) -> Array:
        return np.hstack([np.zeros(tree.length) + row["over_time"].get(key, 0.0) for row in rows])

    return [
        max(rows, key=lambda row: row["p_kw"])
        | {"over_time": {key: joined(rows, key) for key in Flexibility._fields}}
        for rows in zip(*each, strict=True)
    ]


def _store_row(case: Case, name: str, store: FlexibleLoad) -> Row:
    parts, profiles = case.feeder.loads.name == name, case.profiles
    own = case.feeder.loads.take(parts)
    p_kw = own.p_kw @ profiles.load_p.take(parts).dense()
    q_kvar = own.q_kvar @ profiles.load_q.take(parts).dense()
    var_per_kw = q_kvar.sum() / p_kw.sum() if p_kw.sum() else 0.0
    low, high = np.zeros(profiles.periods), np.full(profiles.periods, store.kwh)
    low[-1] = high[-1] = store.kwh / 2
    # Left to itself, it also makes up what the half-full store loses.
    standing_kw = (
        store.kwh
        / 2
        * (1 - (1 - store.self_discharge) ** profiles.step_hours)
        / profiles.step_hours
    )
    return {
        **{"name": name, "kind": "flexible_load", "bus": own.bus[0], "delta": own.delta[0]},
        "to_earth": own.to_earth[0],
        **{"phases": own.phases.any(axis=0), "p_kw": store.kw, "discharge_kw": 0.0},
        **{"kwh": store.kwh, "soc_initial": 0.5, "self_discharge": store.self_discharge},
        **{"var_per_kw": var_per_kw, "q_min_kvar": 0.0, "q_max_kvar": 0.0},
        "over_time": {
            "charge_kw": store.kw,
            "low_kwh": low,
            "high_kwh": high,
            "withdrawal_kw": p_kw,
            "uncontrolled_kva": -(p_kw + standing_kw) * (1 + 1j * var_per_kw),
        },
    }


def _make_names_unique(rows: list[Row], taken: Array) -> None:
    """A vehicle's second stop is `name#2`."""
    used, counts = set(taken), dict.fromkeys((row["name"] for row in rows), 1)
    for row in rows:
        stem = row["name"]
        while row["name"] in used:
            counts[stem] += 1
            row["name"] = f"{stem}#{counts[stem]}"
        used.add(row["name"])
