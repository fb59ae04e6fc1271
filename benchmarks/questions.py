"""Time sizes, peaks, scenarios, forecasts and own terms against targets: questions.py [NAME...]

Each study is solved in a process of its own, for its memory. A time is that of the solve, unless
it says "whole call", which adds reading and the AC check. Most of a run is Clarabel's in `sizes`.
`year` runs only if it is named, and needs the extra `benchmark`.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from congested import congested
from peers import Timed, fastest_conic

import mpopf
from mpopf.api import case_of
from mpopf.models.problem import Problem
from mpopf.planning.candidates import candidates_of, sized_problem

REPEAT_SECONDS = 2.0
CANDIDATES = {"buses": "all", "per_kw_year": 45, "per_kwh_year": 90}
Study = dict[str, Any]


class Measured(NamedTuple):
    status: str
    objective: float
    solve: float  # seconds
    call: float
    megabytes: float  # of the whole process


def _measure(study: Study) -> Measured:
    """The best of the calls that fit in `REPEAT_SECONDS`. One that compiles is slow all over."""
    solves, calls, megabytes = [], [], 0.0
    while sum(solves) < REPEAT_SECONDS and sum(calls) < 3 * REPEAT_SECONDS:
        began = time.perf_counter()
        result = mpopf.solve(study)
        if result.summary["compile_seconds"]:
            continue
        calls.append(time.perf_counter() - began)
        solves.append(result.summary["solve_seconds"])
        megabytes = megabytes or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return Measured(result.status, result.objective, min(solves), min(calls), megabytes)


def _apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def measured(label: str, study: Study) -> Measured:
    own: Measured = _apart(_measure, {"ac_check": "native"} | study)
    print(
        f"  {label}: {own.status} {own.objective}, solve {own.solve:.3g} s, "
        f"whole call {own.call:.3g} s, {own.megabytes:.0f} MB",
        flush=True,
    )
    return own


def _clarabel(study: Study, optimum: float) -> Timed:
    case = case_of(study)
    problem = Problem.of(case)
    if case.study.invest:
        problem = sized_problem(problem, candidates_of(problem), np.inf)
    return fastest_conic(case, problem, optimum)


def against_clarabel(label: str, study: Study) -> float:
    ours = measured(label, study)
    optimum = _apart(_measure, study | {"gap": 1e-6, "ac_check": "native"}).objective
    peer = _apart(_clarabel, study, optimum)
    print(f"  {peer.name}: {peer.objective}, {peer.seconds:.3g} s", flush=True)
    return peer.seconds / ours.solve


def with_candidates(folder: Path, buses: int, periods: int) -> Study:
    """Its voltage limit needs batteries, and it has none."""
    study = congested("voltage", 0, buses, 1, periods).keys_in(folder / f"{buses}-{periods}")
    batteries = {"existing": False, "wear": 0, "soc_min": 0.1, "soc_initial": 0.5}
    return study | {
        "batteries": study["batteries"] | batteries,
        "invest": {"batteries": CANDIDATES},
    }


def with_scenarios(folder: Path, count: int, buses: int) -> Study:
    """They share 8 of their 24 hours, and differ in price, load and sun."""
    made, rng = congested("voltage", 0, buses, 1, 24), np.random.default_rng(0)
    study, day = made.keys_in(folder / f"{buses}"), made.profiles
    del study["profiles"]
    days = [
        day.assign(
            price=day.price * rng.uniform(0.7, 1.3, len(day)),
            load=day.load * rng.uniform(0.9, 1),
            pv=day.pv * rng.uniform(0.5, 1),
        )
        for _ in range(count)
    ]
    return study | {
        "scenarios": [{"profiles": one} for one in days],
        "horizon": {"shared_hours": 8},
    }


def over_days(folder: Path, days: int, periods: int) -> Study:
    """A congested day of 100 buses comes again, each time a little different."""
    made, rng = congested("voltage", 0, 100, 1, periods), np.random.default_rng(0)
    table = pd.concat([made.profiles] * days, ignore_index=True)
    table["time"] = pd.date_range("2026-06-01", periods=len(table), freq=f"{1440 // periods}min")
    table["price"] *= rng.uniform(0.9, 1.1, len(table))
    table["load"] *= rng.uniform(0.95, 1, days).repeat(periods)
    return made.keys_in(folder / "days") | {"profiles": table}


def simbench_year(folder: Path) -> Study:
    """Export earns little, and the transformer cannot carry four times the PV."""
    import pandapower as pp
    import simbench

    net = simbench.get_simbench_net("1-LV-rural2--0-sw")
    net.sgen[["p_mw", "sn_mva"]] *= 4
    pp.to_json(net, file := folder / "rural2.json")
    times = pd.date_range("2016-01-01", periods=8760, freq="h")
    price = np.select([times.hour < 6, (times.hour >= 17) & (times.hour < 21)], [0.2, 0.4], 0.3)
    return {
        "feeder": file,
        "profiles": pd.DataFrame({"time": times, "price": price}),
        "substation": {"export_price": 0.07},
        "transformer_ratings": "nameplate",
        "pv": {"curtail": True},
        "batteries": {"efficiency": 0.95},
        "invest": {"batteries": {"buses": "all", "per_kw_year": 15, "per_kwh_year": 30}},
    }


# Each yields what it has found: a name, the figure and its target.
Found = Iterator[tuple[str, float, str]]


def sizes(folder: Path) -> Found:
    study = with_candidates(folder, 300, 48)
    yield "Clarabel over ours", against_clarabel("300 candidates", study), "at least 30"


def sizes_growth(folder: Path) -> Found:
    small = measured("100 candidates, 48 periods", with_candidates(folder, 100, 48))
    wide = measured("1,000 candidates", with_candidates(folder, 1000, 48))
    long = measured("480 periods", with_candidates(folder, 100, 480))
    yield "ten times the candidates", wide.solve / small.solve, "at most 15"
    yield "ten times the periods", long.solve / small.solve, "at most 15"


def demand_charge(folder: Path) -> Found:
    for kind, buses, phases in ("voltage", 100, 1), ("all", 1000, 1), ("voltage", 100, 3):
        study = congested(kind, 0, buses, phases).keys_in(folder / f"{kind}{phases}")
        label = f"{kind}, {buses} buses on {phases} phases"
        plain = measured(label, study)
        charged = study | {"substation": study["substation"] | {"demand_charge": 0.5}}
        yield label, measured("with the charge", charged).solve / plain.solve, "at most 1.5"


def year(folder: Path) -> Found:
    if not find_spec("simbench"):
        print("  skipped: simbench is not installed")
        return
    found = measured("1-LV-rural2", _apart(simbench_year, folder))
    yield "seconds of the whole call", found.call, "at most 120"
    yield "GB", found.megabytes / 1000, "at most 4"


def scenarios(folder: Path) -> Found:
    study = with_scenarios(folder, 20, 100)
    yield "Clarabel over ours", against_clarabel("20 of 100 buses", study), "at least 30"


def scenarios_growth(folder: Path) -> Found:
    few = measured("10 of 1,000 buses", with_scenarios(folder, 10, 1000))
    many = measured("100 of 1,000 buses", with_scenarios(folder, 100, 1000))
    yield "ten times the scenarios, time", many.solve / few.solve, "at most 15"
    yield "ten times the scenarios, memory", many.megabytes / few.megabytes, "at most 15"
    yield "seconds of the whole call", many.call, "at most 120"
    yield "GB", many.megabytes / 1000, "at most 4"


def _re_solves(study: Study, windows: int) -> float:
    """A user's own loop over a prepared study, with each window's forecast and first charge."""
    table, seconds, soc = study["profiles"], 0.0, None
    prepared = mpopf.prepare(study | {"profiles": table[:48], "limits": "soft"})
    for first in range(windows):
        result = prepared.solve(
            profiles=table[first : first + 48].drop(columns="time"), soc_kwh=soc
        )
        soc = result.batteries.query("period == 1").set_index("name").soc_kwh.to_dict()
        seconds += result.summary["solve_seconds"]
    return seconds


def forecast(folder: Path, days: int = 30) -> Found:
    study = over_days(folder, days + 1, 48)
    windows = {"lookahead_hours": 24, "commit_hours": 0.5, "forecast": "persistence"}
    horizon = {"start": "2026-06-02", "hours": 24 * days, "receding": windows}
    found = measured(f"{48 * days:,} windows", study | {"horizon": horizon})
    alone = _apart(_re_solves, study, 48 * days)
    print(f"  their re-solves alone: {alone:.3g} s")
    yield "over the re-solves", found.solve / alone, "at most 1.5"


def own_terms(folder: Path) -> Found:
    for buses in 100, 1000:
        made = congested("voltage", 0, buses)
        study = made.keys_in(folder / str(buses))
        plain = measured(f"{buses} buses", study)
        study |= {
            "profiles": made.profiles.assign(carbon=0.5 - 0.3 * made.profiles.pv),
            "objective": {"cost": 1, "carbon": 0.2, "losses": 0.05, "voltage_deviation": 70},
            "batteries": study["batteries"] | {"throughput_cost": 0.03},
        }
        yield f"{buses} buses", measured("with own terms", study).solve / plain.solve, "at most 2"


if __name__ == "__main__":
    every = sizes, sizes_growth, demand_charge, year, scenarios, scenarios_growth
    groups = {one.__name__: one for one in (*every, forecast, own_terms)}
    for name in sys.argv[1:] or [name for name in groups if name != "year"]:
        print(name, flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            for what, figure, target in groups[name](Path(scratch)):
                print(f"{name}, {what}: {figure:.3g} ({target})", flush=True)
