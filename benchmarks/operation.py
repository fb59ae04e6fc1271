"""Time taps that move, vehicles, receding horizons and loops: operation.py FEEDERS [NAME...]

FEEDERS is the folder of the public circuits. Each case has its own process, for its memory. The
ratios in brackets are to the first case of its name.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from congested import congested

import mpopf

DAY = str(Path(__file__).parents[1] / "tests" / "field" / "load-swing.csv")
SECONDS = 10
Study = dict[str, Any]
Case = tuple[str, Study, str]  # a label, and the method


MODES = {
    "hold": "hold",
    "follow": "follow",
    "schedule": "schedule",
    "schedule within 20 moves": {"mode": "schedule", "max_moves": 20},
}


def _in_each_mode(feeder: Path, share: float, **keys: Any) -> Iterator[Case]:
    batteries = {"penetration": {"share": share, "size": 1.5}}
    study = {"feeder": feeder, "profiles": DAY, "batteries": batteries, **keys}
    for label, mode in MODES.items():
        yield label, study | {"controls": mode}, "auto"


def ieee123(feeders: Path, _: Path) -> Iterator[Case]:
    return _in_each_mode(feeders / "123Bus/IEEE123Master.dss", 0.3, voltage_limits_pu=[0.9, 1.1])


def oberrhein(_: Path, folder: Path) -> Iterator[Case]:
    import pandapower as pp
    import pandapower.networks

    net = pandapower.networks.mv_oberrhein()
    for trafo in net.trafo.index:
        pp.control.DiscreteTapControl(net, trafo, 1.01, 1.035)
    pp.to_json(net, file := folder.with_suffix(".json"))
    return _in_each_mode(file, 0.2, voltage_limits_pu=[0.95, 1.06], line_ratings=False)


def ieee8500(feeders: Path, _: Path) -> Iterator[Case]:
    keys = {"profiles": DAY, "batteries": {"penetration": {"share": 0.2}}}
    yield "follow", {"feeder": feeders / "8500-Node/Master.dss", **keys}, "auto"


def vehicles(_: Path, folder: Path) -> Iterator[Case]:
    made, rng = congested("voltage", 0, 1000, 1, 96), np.random.default_rng(0)
    kw = 0.5 * made.buses.load_kw.sum() / 1000
    stops = [
        {"bus": str(bus), "arrive": arrive, "depart": arrive + 8, "kwh": 2 * kw, "kw": kw}
        for bus, arrive in zip(made.buses.bus, rng.uniform(0, 14, 1000).tolist(), strict=True)
    ]
    study = made.keys_in(folder) | {"evs": stops}
    yield "auto", study, "auto"
    yield "Clarabel", study, "centralized"


def receding(_: Path, __: Path) -> Iterator[Case]:
    year, daily = {"periods": 8760, "hours": 8760}, {"lookahead_hours": 24, "commit_hours": 24}
    yield "single", {"feeder": "ieee123", "horizon": year}, "auto"
    yield "daily", {"feeder": "ieee123", "horizon": year | {"receding": daily}}, "auto"


def _with_loops(phases: int, folder: Path) -> Iterator[Case]:
    made = congested("voltage", 0, 300, phases)
    for method in ("ddp", "auto"):
        for count in (0, 10):
            study = made.with_loops(count).keys_in(folder / str(count))
            yield f"{method}, {count} loops", study, method


def loops(_: Path, folder: Path) -> Iterator[Case]:
    return _with_loops(1, folder)


def unbalanced_loops(_: Path, folder: Path) -> Iterator[Case]:
    return _with_loops(3, folder)


class Measured(NamedTuple):
    outcome: str
    solve: float  # seconds
    call: float  # with reading and the AC check
    megabytes: float


def measured(study: Study, method: str) -> Measured:
    """The best of the calls that fit in `SECONDS`. A short case thus leaves its imports out."""
    solves, calls, megabytes = [], [], 0.0
    while sum(calls) < SECONDS:
        began = time.perf_counter()
        result = mpopf.solve(study, method)
        calls.append(time.perf_counter() - began)
        summary = result.summary
        solves.append(summary["details"].get("solver_seconds") or summary["solve_seconds"])
        megabytes = megabytes or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return Measured(f"{result.status} {result.objective}", min(solves), min(calls), megabytes)


def report(name: str, cases: Iterator[Case]) -> None:
    first = None
    for label, *case in cases:
        with ProcessPoolExecutor(1) as pool:
            own = pool.submit(measured, *case).result()
        first = first or own
        print(
            f"{name}, {label}: {own.outcome}, solve {own.solve:.3g} s "
            f"({own.solve / first.solve:.1f}), whole call {own.call:.3g} s "
            f"({own.call / first.call:.1f}), {own.megabytes:.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    every = ieee123, oberrhein, ieee8500, receding, loops, unbalanced_loops, vehicles
    groups = {one.__name__: one for one in every}
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[2:] or groups:
            report(name, groups[name](Path(sys.argv[1]), Path(scratch, name)))
