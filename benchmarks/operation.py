"""Time taps that move, vehicles, receding horizons and loops: operation.py FEEDERS [NAME...]

FEEDERS is the folder of the public circuits. Each case has its own process, for its memory.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from congested import congested

import mpopf

DAY = str(Path(__file__).parents[1] / "tests" / "field" / "load-swing.csv")
Study = dict[str, Any]
Case = tuple[str, Study, str]  # a label, and the method


def _written(made: Any, folder: Path) -> Study:
    made.write(folder)
    return made.study | {key: str(folder / made.study[key]) for key in ("feeder", "profiles")}


def controls(feeders: Path, _: Path) -> Iterator[Case]:
    study = {
        "feeder": feeders / "123Bus/IEEE123Master.dss",
        "profiles": DAY,
        "batteries": {"penetration": {"share": 0.3, "size": 1.5}},
        "voltage_limits_pu": [0.9, 1.1],
    }
    for mode in ("hold", "follow", "schedule"):
        yield mode, study | {"controls": mode}, "auto"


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
    study = _written(made, folder) | {"evs": stops}
    yield "auto", study, "auto"
    yield "Clarabel", study, "centralized"


def receding(_: Path, __: Path) -> Iterator[Case]:
    year, daily = {"periods": 8760, "hours": 8760}, {"lookahead_hours": 24, "commit_hours": 24}
    yield "single", {"feeder": "ieee123", "horizon": year}, "auto"
    yield "daily", {"feeder": "ieee123", "horizon": year | {"receding": daily}}, "auto"


def loops(_: Path, folder: Path) -> Iterator[Case]:
    for phases in (1, 3):
        made = congested("voltage", 0, 300, phases)
        for count in (0, 10):
            study = _written(made.with_loops(count), folder / f"{phases}.{count}")
            yield f"{phases} phases, {count} loops", study, "ddp"


def measured(study: Study, method: str) -> str:
    """The best of three solves, or one if it is long; then the whole call."""
    began = time.perf_counter()
    result = mpopf.solve(study, method)
    whole, seconds = time.perf_counter() - began, [result.summary["solve_seconds"]]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    while len(seconds) < 3 and whole < 15:
        seconds.append(mpopf.solve(study, method).summary["solve_seconds"])
    own = result.summary["details"].get("solver_seconds")
    return (
        f"{result.status} {result.objective}, solve {own or min(seconds):.3g} s, "
        f"whole call {whole:.3g} s, {megabytes:.0f} MB"
    )


if __name__ == "__main__":
    groups = {one.__name__: one for one in (controls, ieee8500, vehicles, receding, loops)}
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[2:] or groups:
            for label, *case in groups[name](Path(sys.argv[1]), Path(scratch, name)):
                with ProcessPoolExecutor(1) as pool:
                    print(f"{name}, {label}: {pool.submit(measured, *case).result()}", flush=True)
