"""Time envelopes and the hosting map: capacity.py FEEDERS [NAME...] [--shrink N]

FEEDERS is the folder of the public circuits. Each case has its own process, for its memory, and
its time is that of the whole call, with reading and the AC check. `--shrink` divides the buses.
"""

import argparse
import resource
import shutil
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect
from congested import KV, Congested, congested

import mpopf

SAMPLE = 5  # buses, on which bisection is timed
ACCURACY = 0.005  # of a capacity, at which bisection stops
LIMITS, MOST_KW = [0.9, 1.06], 20_000.0
Study = dict[str, Any]


def timed(study: Study) -> tuple[mpopf.Result, float, str]:
    """After a small study of the same kind, which loads or compiles the kernels."""
    small = {"feeder": "lv33", "model": "ac", "profiles": "paper", "horizon": {"periods": 4}}
    mpopf.solve(small | {"envelopes": {"export_kw": 5}})
    began, cpu = time.perf_counter(), time.process_time()
    result = mpopf.solve(study)
    seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return (
        result,
        seconds,
        f"{result.status}, {seconds:.3g} s ({cpu:.3g} of CPU), {megabytes:.0f} MB",
    )


def _envelopes(study: Study, keys: Study) -> str:
    lines = []
    for fairness in ("equal", "proportional", "total"):
        result, _, text = timed(study | {"envelopes": keys | {"fairness": fairness}})
        table = result.envelopes
        lines.append(
            f"{fairness}, {table['name'].nunique()} customers, {table.period.nunique()} periods: "
            f"{text}, mean limit {table.export_kw.mean():.3g} kW"
        )
    return "\n  ".join(lines)


def european(feeders: Path, folder: Path, _: int) -> str:
    master = shutil.copytree(feeders / "LVTestCase", folder) / "Master.dss"
    study = {"feeder": master, "voltage_limits_pu": [0.94, 1.1], "line_ratings": False}
    return _envelopes(study | {"horizon": {"periods": 48, "hours": 24}}, {"export_kw": 10})


def _passive(buses: int, periods: int, folder: Path) -> tuple[Congested, Study]:
    """Without batteries and PV, so that OpenDSS needs no schedule of ours."""
    made = congested("voltage", 0, buses, 3, periods)
    made.buses[["battery_kw", "pv_kw"]] = 0.0
    keys = made.keys_in(folder)
    return made, {key: keys[key] for key in ("feeder", "profiles")} | {"voltage_limits_pu": LIMITS}


def customers(_: Path, folder: Path, shrink: int) -> str:
    made, study = _passive(900 // shrink, 48, folder)
    names = [f"d{bus}" for bus in made.buses.bus[made.buses.load_kw > 0]][: 500 // shrink]
    return _envelopes(
        study, {"customers": names, "export_kw": 10 * float(made.buses.load_kw.max())}
    )


class Bisection:
    """It skips the night, and tries first the period that failed last."""

    def __init__(self, made: Congested, feeder: str) -> None:
        self.dss = dss = opendssdirect.NewContext()
        dss.Basic.AllowChangeDir(False)
        dss.Text.Command(f'Redirect "{feeder}"')
        dss.Text.Command(f"New Generator.new bus1=2 kv={KV * 3**0.5} kw=0 pf=1 vminpu=0.5 vmaxpu=2")
        dss.Text.Command("Set maxiterations=100")
        sunny = made.profiles[made.profiles.pv > 0].sort_values("pv", ascending=False)
        self.periods = list(zip(sunny.load, sunny.pv, strict=True))

    def _holds(self, kw: float) -> bool:
        dss = self.dss
        for place, (load, sun) in enumerate(self.periods):
            dss.Solution.LoadMult(load)
            dss.Text.Command(f"Generator.new.kw={kw * sun}")
            dss.Solution.Solve()
            v_pu = np.array(dss.Circuit.AllBusMagPu())
            if not (
                dss.Solution.Converged() and LIMITS[0] <= v_pu.min() <= v_pu.max() <= LIMITS[1]
            ):
                self.periods.insert(0, self.periods.pop(place))
                return False
        return True

    def capacity(self, bus: str) -> float:
        self.dss.Text.Command(f"Generator.new.bus1={bus}")
        low, high = 0.0, MOST_KW
        if self._holds(high):
            return high
        while high - low > ACCURACY * high:
            middle = (low + high) / 2
            low, high = (middle, high) if self._holds(middle) else (low, middle)
        return low


def hosting(_: Path, folder: Path, shrink: int) -> str:
    made, study = _passive(1000 // shrink, 96, folder)
    result, seconds, text = timed(
        study | {"hosting": {"of": "pv", "each": True, "max_kw": MOST_KW}}
    )
    sample, peer = result.hosting.sample(SAMPLE, random_state=0), Bisection(made, study["feeder"])
    began = time.perf_counter()
    theirs = np.array([peer.capacity(bus) for bus in sample.bus])
    whole = (time.perf_counter() - began) / SAMPLE * len(result.hosting)
    return (
        f"{len(result.hosting)} buses, 96 periods: {text}. Bisection in OpenDSS, from {SAMPLE} "
        f"buses: {whole:.3g} s, {whole / seconds:.0f} times as long; capacities differ by at most "
        f"{abs(sample.kw / theirs - 1).max():.2%}"
    )


def ieee8500(feeders: Path, folder: Path, shrink: int) -> str:
    master, dss = shutil.copytree(feeders / "8500-Node", folder) / "Master.dss", opendssdirect
    dss.Basic.AllowChangeDir(False)
    dss.Text.Command(f'Redirect "{master}"')
    names = dss.Circuit.AllBusNames()
    primary = [
        bus for bus in names if dss.Circuit.SetActiveBus(bus) >= 0 and 1 < dss.Bus.kVBase() < 20
    ]
    keys = {"of": "pv", "each": True, "buses": primary[::shrink], "max_kw": MOST_KW}
    study = {"feeder": master, "profiles": "paper", "horizon": {"periods": 96}}
    result, _, text = timed(
        study | {"voltage_limits_pu": [0.85, 1.1], "line_ratings": False, "hosting": keys}
    )
    kw = result.hosting.kw
    return (
        f"{len(kw)} buses, 96 periods: {text}, median {kw.median():.4g} kW, "
        f"{(kw == 0).sum()} with none"
    )


CASES: dict[str, Callable[[Path, Path, int], str]] = {
    one.__name__: one for one in (european, customers, hosting, ieee8500)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeders", type=Path)
    parser.add_argument("names", nargs="*", help=", ".join(CASES))
    parser.add_argument("--shrink", type=int, default=1)
    given = parser.parse_intermixed_args()
    for name in given.names or CASES:
        with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1) as pool:
            found = pool.submit(CASES[name], given.feeders, Path(scratch, name), given.shrink)
            print(f"{name}:\n  {found.result()}", flush=True)
