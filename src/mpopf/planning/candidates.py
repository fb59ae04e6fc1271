"""What could be built, and the cases and problems that hold it."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpopf.case.case import Case, Flexibility
from mpopf.case.errors import InputError
from mpopf.case.feeder import BASE_KVA, BATTERY, SHED, Batteries
from mpopf.case.sizes import YEAR_HOURS
from mpopf.case.table import Array, Row
from mpopf.models.problem import Problem
from mpopf.models.sizing import Sizing
from mpopf.readers.candidates import Candidate, batteries_of, buses_of, places_of

MOST_HOURS = 12.0  # of a battery whose capacity has no cap of its own
MOST_PV, MOST_HOSTED = 10.0, 100.0  # times the feeder's whole power
FIRST_POWER = 0.1  # together, the candidates start at this share of the feeder's power


def candidates_of(problem: Problem) -> list[Candidate]:
    feeder, invest, hosting = problem.feeder, problem.case.study.invest, problem.case.study.hosting
    whole_kw, found = BASE_KVA * float(problem.source_scale.sum()), []

    def places(kind: str, given: Any, key: str) -> list[Row]:
        return places_of(kind, buses_of(given, feeder, f"{key}.buses"), feeder)

    if invest and (keys := invest.batteries):
        kw = keys.max_kw or whole_kw
        kwh = keys.max_kwh or (keys.hours or MOST_HOURS) * kw
        if keys.hours:
            kw = min(kw, kwh / keys.hours)
            kwh = keys.hours * kw
        for place in places(BATTERY, keys.buses, "invest.batteries"):
            found.append(Candidate(BATTERY, place, kw, kwh, keys.per_kw_year, keys.per_kwh_year))
    if invest and (pv := invest.pv):
        for place in places("pv", pv.buses, "invest.pv"):
            found.append(
                Candidate("pv", place, pv.max_kw or MOST_PV * whole_kw, 0.0, pv.per_kw_year)
            )
    if hosting:
        hosts = places(hosting.of, hosting.buses, "hosting")
        shares, loads = np.ones(len(hosts)), feeder.loads
        if hosting.share == "load":
            load_kw = np.bincount(loads.bus, loads.p_kw + loads.replaced_kw, len(feeder.buses))
            shares = np.maximum(load_kw[[place["bus"] for place in hosts]], 0)
            if not shares.any():
                raise InputError("hosting.share is load, and none of hosting.buses has a load")
        kw = shares / shares.max() * (hosting.max_kw or MOST_HOSTED * whole_kw)
        for place, cap in zip(hosts, kw, strict=True):
            found += [Candidate(hosting.of, place, cap, var_per_kw=hosting.var_per_kw)] * bool(cap)
    return found


def years_of(case: Case) -> float:
    """The share of a year that the horizon, or each scenario, stands for."""
    profiles = case.profiles
    periods = profiles.scenarios.length if profiles.scenarios else profiles.periods
    return periods * profiles.step_hours / YEAR_HOURS


def capital_of(devices: list[Candidate], problem: Problem) -> float:
    """Scaled, for one horizon."""
    return sum(one.per_year for one in devices) * years_of(problem.case) / problem.tariff.scale


def sized_problem(problem: Problem, candidates: list[Candidate], budget: float) -> Problem:
    """The candidates are its last devices. `budget` is per year."""
    case, study = problem.case, problem.case.study
    caps = np.array([[one.kw, one.kwh] for one in candidates]).T
    per_year = caps * np.array([[one.per_kw_year, one.per_kwh_year] for one in candidates]).T
    first = _first_shares(problem, caps[0], per_year.sum(axis=0), budget)
    # The caps are far beyond any answer, so the problem takes its scales from the first sizes.
    at_first = [one.at(np.full(2, share)) for one, share in zip(candidates, first, strict=True)]
    sized = Problem.of(_with_stores(case, at_first))
    scaled = years_of(case) / sized.tariff.scale
    cost = scaled * per_year
    if study.hosting:  # each kW is worth as much as buying it in every period would cost
        sized, cost = (
            _without_costs(sized),
            np.array([-caps[0] / BASE_KVA * sized.periods, caps[1]]),
        )

    def of_all(values: Array, others: float = 0.0) -> Array:
        shape = *values.shape[:-1], len(case.feeder.batteries)
        return np.concatenate([np.full(shape, others, values.dtype), values], axis=-1)

    is_battery = np.array([one.kind == BATTERY for one in candidates])
    keys = study.invest and study.invest.batteries
    sizing = Sizing(
        candidate=of_all(np.ones(len(candidates), bool)),
        cost=of_all(cost),
        free_energy=of_all(is_battery & bool(keys and not keys.hours)),
        follows=of_all(~is_battery & bool(study.hosting or not study.pv.curtail)),
        first=of_all(first, 1.0),
        budget=scaled * budget,
        together=bool(study.hosting),
    )
    at_caps = sizing.storage_at(sized.storage, np.array([1 / sizing.first] * 2))
    return replace(sized, storage=at_caps, sizing=sizing, limits=problem.limits)


def _first_shares(problem: Problem, cap_kw: Array, per_year: Array, budget: float) -> Array:
    """Of the caps. They leave half the budget, and hosting capacity has one for all."""
    first_kw = FIRST_POWER * BASE_KVA * problem.source_scale.sum() / len(cap_kw)
    if problem.case.study.hosting:
        cap_kw = np.full(len(cap_kw), cap_kw.mean())
    first = np.minimum(first_kw / cap_kw, 0.5)
    spent = per_year @ first
    return first * budget / 2 / spent if spent > budget / 2 else first


def _without_costs(problem: Problem) -> Problem:
    """Shedding is left out too, since it would make room at no cost."""
    tariff, storage = problem.tariff, problem.storage
    free: dict[str, Any] = dict.fromkeys(("buy", "sell", "loss", "deviation"), 0 * tariff.buy)
    tariff = replace(tariff, own_prices=None, demand_charge=0.0, billing=None, **free)
    costs = "price", "standing", "wear", "terminal_weight", "throughput"
    free = dict.fromkeys(costs, 0 * storage.wear)
    unshed = storage.discharge_max * (problem.feeder.batteries.kind != SHED)[:, None]
    storage = replace(storage, discharge_max=unshed, cycling=0.0, **free)
    return replace(problem, tariff=tariff, storage=storage)


def _with_stores(case: Case, candidates: list[Candidate]) -> Case:
    """Plants and loads are devices of the storage model too, with stores out of reach."""
    profiles, others = case.profiles, [one for one in candidates if one.kind != BATTERY]
    stores = batteries_of(case, [one for one in candidates if one.kind == BATTERY])
    rows = [
        one.place
        | {"kind": one.kind, "p_kw": one.kw, "kwh": 0.0, "kva": np.inf, "soc_initial": 0.0}
        | {"var_per_kw": one.var_per_kw, "q_min_kvar": 0.0, "q_max_kvar": 0.0}
        for one in others
    ]
    flexibility = case.flexibility
    if others:
        factors = profiles.pv if others[0].kind == "pv" else profiles.load_p
        kw = np.outer([one.kw for one in others], factors.curves[factors.curve_of[-1]].clip(0))
        far = 0 * kw + 2 * profiles.step_hours * kw.sum(axis=1, keepdims=True)
        power = (0 * kw, kw) if others[0].kind == "pv" else (kw, 0 * kw)
        own = *power, -far, far, 0 * kw, 0j * kw
        flexibility = Flexibility(
            *map(np.vstack, zip(*filter(None, (flexibility, own)), strict=True))
        )
    stores = stores.update(q_min_kvar=0.0, q_max_kvar=0.0, kva=np.inf)
    stores = stores.concat(Batteries.from_rows(rows, case.feeder.phase_count))
    first_kwh = case.first_kwh
    if first_kwh is not None:
        first_kwh = np.r_[first_kwh, stores.soc_initial * stores.kwh]
    feeder = replace(case.feeder, batteries=case.feeder.batteries.concat(stores))
    return replace(case, feeder=feeder, flexibility=flexibility, first_kwh=first_kwh)
