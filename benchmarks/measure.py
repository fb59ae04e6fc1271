"""Measure one method on one case, in a process of its own so that its peak memory is its own."""

import json
import resource
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from congested import congested
from peers import fastest_conic, loosest_ipopt, precise_optimum
from random_cases import random_case

import mpopf
from mpopf.api import case_of, timed_solution
from mpopf.case.case import Case
from mpopf.kernels.runtime.cache import CLOCK
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem
from mpopf.results.assemble import assemble
from mpopf.results.status import status_of

REPEAT_SECONDS, MOST_REPEATS = 2.0, 50
PAUSE_SECONDS = 0.03  # until the last solve's helper threads sleep, and take nothing from the next


def year_of_hours(file: Path) -> str:
    hours, rng = np.arange(8760), np.random.default_rng(0)
    day, season = 2 * np.pi * hours / 24, np.cos(2 * np.pi * hours / 8760)
    columns = {
        "hour": hours,
        "price": 0.14 + 0.02 * season + 0.05 * np.sin(day) + rng.uniform(-0.02, 0.02, 8760),
        "load": 0.85 + 0.05 * season + 0.1 * np.sin(day - 0.8),
        "pv": np.maximum(-np.cos(day), 0) * (0.75 - 0.25 * season),
    }
    pd.DataFrame(columns).to_csv(file, index=False)
    return str(file)


def build(entry: dict[str, Any], folder: Path) -> Case:
    if "random" in entry:
        return random_case(**entry["random"], plain=True)
    study = entry.get("study", {})
    if "congested" in entry:
        study = congested(**entry["congested"]).keys_in(folder) | study
    if study.get("profiles") == "year":
        study["profiles"] = year_of_hours(folder / "year.csv")
    return case_of(study)


def seconds_of(solution: Solution, timing: dict[str, float]) -> float:
    return solution.details.get("solver_seconds", timing["solve_seconds"])


def rounds(case: Case, method: str, counts: list[int], repeats: int) -> dict[int, list[float]]:
    """Seconds of solves from scratch. Thread counts take turns, so that noise hits all."""
    seconds: dict[int, list[float]] = {count: [] for count in counts}
    for count in counts * repeats:
        time.sleep(PAUSE_SECONDS)
        seconds[count].append(seconds_of(*timed_solution(case, method, Run(count))[1:]))
    return seconds


def peer_row(entry: dict[str, Any], method: str, folder: Path) -> dict[str, Any]:
    """`conic` is the faster of QOCO and Clarabel, and `ipopt` solves the exact equations."""
    case = build(entry, folder)
    optimum = precise_optimum(Problem.of(case))
    if method == "ipopt":
        from ipopt_peer import solve_with_ipopt  # CasADi would count in other methods' memory

        run = loosest_ipopt(partial(solve_with_ipopt, congested(**entry["congested"])), optimum)
    else:
        run = fastest_conic(case, optimum=optimum, solvers=("qoco", "clarabel"))
    return {
        "method": "fastest peer",
        "peer": run.name,
        "buses": len(case.feeder.buses),
        "periods": case.profiles.periods,
        "status": "not_converged" if np.isnan(run.objective) else "feasible",
        "objective": optimum,
        "peak_mb": peak_mb(),
        "compiled": False,
        "threads": 2,
        "seconds": run.seconds,
    }


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def whole_call_row(entry: dict[str, Any], method: str) -> dict[str, Any]:
    """`mpopf.solve` with reading and the AC check, or as many power flows by pandapower."""
    import pandapower.networks

    def power_flows(periods: int) -> str:
        net = pandapower.networks.case33bw()
        for factor in np.linspace(0.8, 1, periods):
            net.load["scaling"] = factor
            pandapower.runpp(net)
        return "feasible"

    def solve(periods: int) -> str:
        keys = {"feeder": pandapower.networks.case33bw(), "horizon": {"periods": periods}}
        return mpopf.solve(entry["study"] | keys, method, threads=2).status

    call = power_flows if method == "runpp" else solve
    call(4)  # both compile or load code at first
    start = time.perf_counter()
    row = {"method": method, "status": call(entry["whole_call"]), "compiled": False, "threads": 2}
    return row | {"seconds": time.perf_counter() - start}


def measure(entry: dict[str, Any], method: str, folder: Path) -> list[dict[str, Any]]:
    """A row for each thread count."""
    if method in ("conic", "ipopt"):
        return [peer_row(entry, method, folder)]
    if "whole_call" in entry:
        return [whole_call_row(entry, method)]
    start = time.perf_counter()
    case = build(entry, folder)
    counts = entry.get("threads", [2])
    problem, solution, timing = timed_solution(case, method, Run(counts[0]))
    summary = {"status": status_of(problem, solution), "ac_check": {"max_voltage_error_pu": None}}
    if "random" not in entry:  # which no other tool has a model of
        summary = assemble(problem, solution, method, timing).summary
    row = {
        "method": method,
        "buses": len(case.feeder.buses),
        "batteries": len(case.feeder.batteries),
        "periods": problem.periods,
        "status": summary["status"],
        "objective": solution.cost * problem.tariff.scale,
        "iterations": solution.iterations,
        "clarabel_fallbacks": solution.details.get("clarabel_fallbacks"),
        "ac_error_pu": summary["ac_check"]["max_voltage_error_pu"],
        "whole_seconds": time.perf_counter() - start,
        "peak_mb": peak_mb(),
        "compiled": CLOCK["compile"] > 0,
    }
    repeats = min(MOST_REPEATS, int(REPEAT_SECONDS / timing["solve_seconds"]))
    seconds = {counts[0]: [seconds_of(solution, timing)]}
    if repeats or len(counts) > 1:
        seconds = rounds(case, method, counts, max(repeats, 1))
    return [
        row | {"threads": count, "seconds": float(np.median(times)), "least_seconds": min(times)}
        for count, times in seconds.items()
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(measure(json.loads(sys.argv[1]), sys.argv[2], Path(scratch))))
