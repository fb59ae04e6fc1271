"""Seeded random radial feeders, with everything that a single-phase model can hold."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import PV, Batteries, Branches, Buses, Feeder, Loads, Origin, Sources
from mpopf.case.profiles import Factors, Profiles
from mpopf.case.study import Study
from mpopf.models.power_flow import Circuit, flow_of
from mpopf.models.topology import sum_above, sum_below


def random_case(
    seed: int,
    buses: int = 30,
    periods: int = 12,
    tight: bool = False,
    plain: bool = False,
    **keys: Any,
) -> Case:
    """`tight` puts limits where the idle feeder just meets them; `plain` leaves only lines."""
    rng = np.random.default_rng(seed)
    own = np.arange(buses)
    parent = np.r_[-1, [rng.integers(max(0, j - 5), j) for j in own[1:]]]
    scale = 10 ** rng.uniform(1, 4)
    load = scale / buses * rng.uniform(0, 2, buses) * (own > 0) * (rng.random(buses) < 0.8)
    z = rng.uniform(0.1, 1, buses) * (1 + 1j * rng.uniform(0.2, 2.5, buses)) * (own > 0)
    z[rng.random(buses) < 0.05] *= 1e-5
    z *= rng.uniform(0.02, 0.06) / sum_above(parent, abs(z) * sum_below(parent, load / 1000)).max()
    extras = (own > 0) * (not plain)
    ratio = 1 + extras * (rng.random(buses) < 0.1) * rng.uniform(-0.02, 0.02, buses)
    charging = extras * rng.uniform(0, 2e-5, buses) * scale / buses * (0.1 + 1j)
    shunt = 1j * extras * (rng.random(buses) < 0.1) * load / 4000

    def devices(share: float) -> tuple[int, dict[str, Any]]:
        bus = rng.integers(0, buses, max(1, round(share * buses)))
        p_kw = 10 ** rng.uniform(-1.5, 0, len(bus))
        p_kw *= rng.uniform(0.1, 0.6) * scale / p_kw.sum()
        names = [f"d{k}" for k in range(len(bus))]
        kva = p_kw * rng.choice([1, 1.2], len(bus))
        return len(bus), {"name": names, "bus": bus, "p_kw": p_kw, "kva": kva}

    def blocks(values: np.ndarray) -> np.ndarray:
        return values[:, None, None]

    study = Study.model_validate({"feeder": "random", "model": "socp"} | keys)
    plants, pv = devices(0.2)
    count, batteries = devices(0.25)
    efficiency = study.batteries.efficiency or 1.0
    feeder = Feeder(
        "random",
        Buses.of(
            buses,
            1,
            name=own.astype(str).tolist(),
            parent=parent,
            shunt=blocks(shunt),
            v_min=0.9,
            v_max=1.1,
        ),
        Branches.of(
            buses,
            1,
            name=[f"line.{j}" for j in own],
            ratio=blocks(ratio * (own > 0)),
            z=blocks(z),
            y_parent=blocks(charging),
            y_child=blocks(charging),
        ),
        Sources.of(1, 1, name="source", bus=0, voltage=1.02),
        Loads.of(buses, 1, name=[f"l{j}" for j in own], bus=own, p_kw=load, q_kvar=0.4 * load),
        PV.of(plants, 1, reactive=True, **pv),
        Batteries.of(
            count,
            1,
            kwh=batteries["p_kw"] * 10 ** rng.uniform(-0.2, 1, count),
            soc_min=0.1,
            soc_initial=rng.uniform(0.1, 1, count),
            charge_efficiency=efficiency,
            discharge_efficiency=efficiency,
            **batteries,
        ),
        origin=Origin("generated"),
    )
    angle = np.linspace(0, 2 * np.pi, periods)
    demand = Factors.shared(0.8 + 0.2 * np.sin(angle - rng.uniform(0, 2)), buses)
    price = 0.14 + 0.06 * np.sin(angle) + rng.uniform(-0.02, 0.02, periods)
    sun = Factors.shared(np.maximum(-np.cos(angle), 0), plants)
    case = Case(study, feeder, Profiles(24 / periods, price, demand, demand, sun))
    return _tightened(case, rng, plain) if tight else case


def _tightened(case: Case, rng: np.random.Generator, plain: bool) -> Case:
    feeder, idle = case.feeder, Dispatch.idle(case)
    phasors = Circuit(feeder).solve(case.load_power(), idle.pv, idle.batteries)
    buses = feeder.buses.update(v_min=flow_of(feeder, phasors).v_pu.min() - 1e-4)
    peak = abs(phasors.current).max(axis=(1, 2)) + 2 * abs(feeder.branches.y_child[:, 0, 0])
    rated = (rng.random(len(peak)) < 0.3) & (peak > 0.02 * peak[0]) & (buses.parent >= 0)
    rating = np.where(rated & (not plain), 1.05 * peak, np.inf)
    branches = feeder.branches.update(rating=rating[:, None])
    return replace(case, feeder=replace(feeder, buses=buses, branches=branches))
