"""What a user waits for: re-solves, single calls and the command. calls.py [NAME...]

Most are ratios to release e7d8126, which had no prepared study. That is taken from the history of
this clone and run in processes of its own, between ours. Without the history, they are left out.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from congested import CONVEX_KINDS, congested
from targets import judged

import mpopf

RELEASE, ROOT, THREADS, REPEATS = "e7d8126", Path(__file__).parents[1], 2, 9
CHANGE = 0.05
IEEE123 = {"feeder": "ieee123", "horizon": {"periods": 48}}
ADDED_BATTERIES = {"penetration": {"share": 0.2}}
Row = list[str]
# Run by the release: for each study, the median `solve_seconds` and that of the whole call.
RELEASE_CALLS = """
import json, statistics, sys, time, mpopf
for study in json.loads(sys.argv[1]):
    found = []
    for _ in range(int(sys.argv[2])):
        began = time.perf_counter()
        result = mpopf.solve(study, threads=2)
        found.append((result.summary["solve_seconds"], time.perf_counter() - began))
    print(*map(statistics.median, zip(*found[1:])))
"""


@contextmanager
def release() -> Iterator[dict[str, str] | None]:
    """The environment in which Python imports it."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
        if archive.returncode:
            yield None
            return
        subprocess.run(["tar", "xC", folder], input=archive.stdout, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-qq", folder, ROOT / "src"])
        yield os.environ | {"PYTHONPATH": f"{folder}/src"}


def _of_release(old: dict[str, str], studies: list[dict[str, Any]], repeats: int) -> Any:
    words = [sys.executable, "-c", RELEASE_CALLS, json.dumps(studies), str(repeats + 1)]
    return np.loadtxt(subprocess.check_output(words, env=old, text=True).splitlines(), ndmin=2)


def _seconds(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def median_seconds(call: Callable[[], Any]) -> float:
    call()  # which loads code
    return float(np.median([_seconds(call) for _ in range(REPEATS)]))


def _resolver(study: dict[str, Any], day: pd.DataFrame | None = None) -> Callable[[], None]:
    """Each call draws every period's price within 5%, and its load up to 5% lower.

    More load could leave a congested study without a schedule.
    """
    prepared, rng = mpopf.prepare(study), np.random.default_rng(0)
    if day is None:
        day = prepared.solve(threads=THREADS).profiles
        day = day.assign(load=day.load_kw / day.load_kw.max())
    price, load = day.price.to_numpy(), day.load.to_numpy()

    def solve() -> None:
        dearer, lower = rng.uniform(-CHANGE, CHANGE, len(day)), rng.uniform(0, CHANGE, len(day))
        changed = {"price": price * (1 + dearer), "load": load * (1 - lower)}
        result = prepared.solve(profiles=changed, threads=THREADS)
        assert result.summary["ac_check"]["passed"], result.summary["message"]

    return solve


def congested_resolves(old: dict[str, str], folder: Path) -> Iterator[Row]:
    for buses, phases in ((100, 1), (1000, 1), (60, 3)):
        made = [congested(kind, seed, buses, phases) for kind in CONVEX_KINDS for seed in (0, 1)]
        studies = [one.keys_in(folder / f"{buses}-{place}") for place, one in enumerate(made)]
        cold = _of_release(old, studies, 3)[:, 0]
        warm = [
            median_seconds(_resolver(*pair))
            for pair in zip(studies, (one.profiles for one in made), strict=True)
        ]
        name = f"{buses} congested buses, {phases}-phase"
        yield judged(f"Milliseconds of a re-solve, {name}", 1000 * np.exp(np.log(warm).mean()))
        ratio = np.exp(np.log(warm / cold).mean())
        yield judged("That over the release's solve alone", ratio, at_most=1)


def _simbench() -> Any:
    import simbench

    return simbench.get_simbench_net("1-LV-rural2--0-sw")


def real_resolves(old: dict[str, str], folder: Path) -> Iterator[Row]:
    import pandapower

    pandapower.to_json(_simbench(), file := str(folder / "simbench.json"))
    grid = {"feeder": file, "profiles": "paper", "batteries": ADDED_BATTERIES}
    for name, study, least in (("ieee123", IEEE123, 20), ("a SimBench LV grid", grid, 100)):
        whole, seconds = _of_release(old, [study], 3)[0, 1], median_seconds(_resolver(study))
        yield judged(f"Milliseconds of a re-solve, {name}", 1000 * seconds)
        yield judged("The release's whole call over that", whole / seconds, at_least=least)


def commands(old: dict[str, str], folder: Path) -> Iterator[Row]:
    """`mpopf solve` on ieee123, with an empty cache of kernels and then with a full one."""
    (folder / "study.yaml").write_text(json.dumps(IEEE123))
    words = [sys.executable, "-m", "mpopf", "solve", "study.yaml"]
    runs = [
        partial(
            subprocess.run,
            [*words, "--out", name],
            cwd=folder,
            env=environment | {"NUMBA_CACHE_DIR": str(folder / f"{name}-cache")},
            check=True,
            capture_output=True,
        )
        for name, environment in (("ours", dict(os.environ)), ("release", old))
    ]
    for name, turns, most in (("first run", 1, 0.7), ("later runs", REPEATS, 0.6)):
        ours, theirs = np.median([list(map(_seconds, runs)) for _ in range(turns)], axis=0)
        yield judged(f"Seconds of the command, {name}", ours)
        yield judged("That over the release's", ours / theirs, at_most=most)


def single_calls() -> Iterator[Row]:
    """`mpopf.solve` of a day, with reading and pandapower's check."""
    import pandapower
    import pandapower.networks

    for name, net in (("case33bw", pandapower.networks.case33bw()), ("SimBench", _simbench())):
        study = {"feeder": net, "profiles": "paper", "batteries": ADDED_BATTERIES}
        ours = median_seconds(partial(mpopf.solve, study, threads=THREADS))
        yield judged(f"Milliseconds of a single call, {name}", 1000 * ours)
        flow = median_seconds(partial(pandapower.runpp, deepcopy(net)))
        yield judged("That in calls of runpp", ours / flow, at_most=12)


def memory() -> Iterator[Row]:
    solve, peaks = _resolver(IEEE123), []
    for count in (500, 10_000):
        for _ in range(count):
            solve()
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        peaks.append(pages * resource.getpagesize() / 1e6)
    yield judged("MB that 10,000 re-solves add", peaks[1] - peaks[0], at_most=2)


def every_row(names: list[str] | None = None) -> Iterator[Row]:
    with release() as old, tempfile.TemporaryDirectory() as folder:
        groups: dict[str, Any] = {one.__name__: one for one in (memory, single_calls)}
        for one in (congested_resolves, real_resolves, commands) if old else ():
            groups[one.__name__] = partial(one, old, Path(folder))
        for name in names or groups:
            yield from groups[name]()


if __name__ == "__main__":
    for row in every_row(sys.argv[1:]):
        print(*row, sep="\t", flush=True)
