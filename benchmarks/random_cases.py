"""Seeded random radial feeders, with everything that a single-phase model can hold."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import PV, Batteries, Branches, Buses, Feeder, Loads, Sources
from mpopf.case.profiles import Factors, Profiles
from mpopf.case.study import Study
from mpopf.case.table import Array, Row
from mpopf.models.circuit import Circuit
from mpopf.models.power_flow import flow_of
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
    study = Study.model_validate({"feeder": "random", "model": "socp"} | keys)
    feeder = _feeder(rng, buses, plain, study.batteries.efficiency or 1.0)
    angle = np.linspace(0, 2 * np.pi, periods)
    demand = Factors.shared(0.8 + 0.2 * np.sin(angle - rng.uniform(0, 2)), buses)
    price = 0.14 + 0.06 * np.sin(angle) + rng.uniform(-0.02, 0.02, periods)
    sun = Factors.shared(np.maximum(-np.cos(angle), 0), len(feeder.pv))
    case = Case(study, feeder, Profiles(24 / periods, price, demand, demand, sun))
    return _tightened(case, rng, plain) if tight else case


def _feeder(rng: np.random.Generator, count: int, plain: bool, efficiency: float) -> Feeder:
    own = np.arange(count)
    parent = np.r_[-1, [rng.integers(max(0, j - 5), j) for j in own[1:]]]
    size_kw = 10 ** rng.uniform(1, 4)
    load = size_kw / count * rng.uniform(0, 2, count) * (own > 0) * (rng.random(count) < 0.8)
    buses, branches = _network(rng, parent, load, size_kw, plain)
    pv, batteries = _devices(rng, count, 0.2, size_kw), _devices(rng, count, 0.25, size_kw)
    stores = len(batteries["bus"])
    batteries |= {
        "kwh": batteries["p_kw"] * 10 ** rng.uniform(-0.2, 1, stores),
        "soc_initial": rng.uniform(0.1, 1, stores),
        "charge_efficiency": efficiency,
        "discharge_efficiency": efficiency,
    }
    return Feeder(
        "random",
        buses,
        branches,
        Sources.of(1, 1, name="source", bus=0, voltage=1.02),
        Loads.of(count, 1, name=[f"l{j}" for j in own], bus=own, p_kw=load, q_kvar=0.4 * load),
        PV.of(len(pv["bus"]), 1, reactive=True, **pv),
        Batteries.of(stores, 1, soc_min=0.1, **batteries),
    )


def _network(
    rng: np.random.Generator, parent: Array, load: Array, size_kw: float, plain: bool
) -> tuple[Buses, Branches]:
    """With impedances that drop the voltage by 2 to 6 percent, a few of them switches."""
    count, fed = len(parent), parent >= 0
    z = rng.uniform(0.1, 1, count) * (1 + 1j * rng.uniform(0.2, 2.5, count)) * fed
    z[rng.random(count) < 0.05] *= 1e-5
    z *= rng.uniform(0.02, 0.06) / sum_above(parent, abs(z) * sum_below(parent, load / 1000)).max()
    extras = fed * (not plain)
    ratio = fed + extras * (rng.random(count) < 0.1) * rng.uniform(-0.02, 0.02, count)
    charging = extras * rng.uniform(0, 2e-5, count) * size_kw / count * (0.1 + 1j)
    shunt = 1j * extras * (rng.random(count) < 0.1) * load / 4000
    z, ratio, charging, shunt = (one[:, None, None] for one in (z, ratio, charging, shunt))
    names, lines = [str(j) for j in range(count)], [f"line.{j}" for j in range(count)]
    return (
        Buses.of(count, 1, name=names, parent=parent, shunt=shunt, v_min=0.9, v_max=1.1),
        Branches.of(count, 1, name=lines, ratio=ratio, z=z, y_parent=charging, y_child=charging),
    )


def _devices(rng: np.random.Generator, buses: int, share: float, size_kw: float) -> Row:
    bus = rng.integers(0, buses, max(1, round(share * buses)))
    p_kw = 10 ** rng.uniform(-1.5, 0, len(bus))
    p_kw *= rng.uniform(0.1, 0.6) * size_kw / p_kw.sum()
    kva = p_kw * rng.choice([1, 1.2], len(bus))
    return {"name": [f"d{k}" for k in range(len(bus))], "bus": bus, "p_kw": p_kw, "kva": kva}


def _tightened(case: Case, rng: np.random.Generator, plain: bool) -> Case:
    feeder, idle = case.feeder, Dispatch.idle(case)
    phasors = Circuit(feeder).solve(case.load_power(), idle.pv, idle.batteries)
    buses = feeder.buses.update(v_min=flow_of(feeder, phasors).v_pu.min() - 1e-4)
    peak = abs(phasors.current).max(axis=(1, 2)) + 2 * abs(feeder.branches.y_child[:, 0, 0])
    rated = (rng.random(len(peak)) < 0.3) & (peak > 0.02 * peak[0]) & (buses.parent >= 0)
    rating = np.where(rated & (not plain), 1.05 * peak, np.inf)
    branches = feeder.branches.update(rating=rating[:, None])
    return replace(case, feeder=replace(feeder, buses=buses, branches=branches))
