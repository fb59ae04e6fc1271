"""Time the workflow: sweeps.py [sweep] [default] [--release FOLDER] [--cores N]

`sweep` sets 50 small points in the workflow against a Python loop, and then changes one point.
`default` times the default config, and that of the release which is checked out in FOLDER. Every
time is that of a whole process, after an untimed one that compiles the kernels.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
POINTS = list(range(10, 510, 10))  # a battery's kW
STUDY: dict[str, Any] = {
    "feeder": "ieee123",
    "horizon": {"periods": 24},
    "batteries": {"add": [{"bus": 17, "kw": 10, "kwh": 1000}]},
}
LOOP = """
import json, sys, mpopf
study, points = json.loads(sys.argv[1])
for kw in points:
    study["batteries"]["add"][0]["kw"] = kw
    assert mpopf.solve(study).status == "optimal"
"""
# Between them, these use the kernels of the default config.
WARM = """
import mpopf
for feeder, model in (("ieee123", "socp"), ("ieee123", "lindistflow"), ("lv33", "ac")):
    for method in ("ddp", "tadmm-power", "tadmm-local", "temporal-neighbour"):
        if (model, method) != ("lindistflow", "temporal-neighbour"):
            mpopf.solve({"feeder": feeder, "model": model, "max_iterations": 3}, method)
"""


class Times(NamedTuple):
    wall: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.wall:.1f} s ({self.cpu:.1f} of CPU)"

    def over(self, other: "Times") -> str:
        return f"{self}, a ratio of {self.wall / other.wall:.2f} ({self.cpu / other.cpu:.2f})"


def python(root: Path, folder: Path, *words: object) -> Times:
    """With the package of the checkout at `root`, or without one the installed package."""
    source = {"PYTHONPATH": str(root / "src")} if (root / "src").is_dir() else {}
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    command = [sys.executable, *map(str, words)]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | source, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Times(time.perf_counter() - began, cpu)


def workflow(root: Path, folder: Path, cores: int, *words: object) -> Times:
    return python(root, folder, "-m", "snakemake", "-s", root / "Snakefile", "-c", cores, *words)


def sweep(folder: Path, given: argparse.Namespace) -> None:
    def run(points: list[int]) -> Times:
        study = STUDY | {"sweep": {"batteries.add.0.kw": points}}
        (folder / "c.yaml").write_text(json.dumps({"studies": {"size": study}}))
        return workflow(ROOT, folder, given.cores, "--configfile", "c.yaml")

    python(ROOT, folder, "-c", LOOP, json.dumps([STUDY, POINTS[:1]]))
    loop = python(ROOT, folder, "-c", LOOP, json.dumps([STUDY, POINTS]))
    print(f"sweep, Python loop: {loop}")
    print(f"sweep, workflow with table, figure and report: {run(POINTS).over(loop)}")
    print(f"sweep, one point changed: {run([5, *POINTS[1:]]).over(loop)}", flush=True)


def default(folder: Path, given: argparse.Namespace) -> None:
    def run(root: Path, name: str) -> Times:
        (own := folder / name).mkdir()
        python(root, own, "-c", WARM)
        return workflow(root, own, given.cores)

    ours = run(ROOT, "ours")
    print(f"default: {ours}", flush=True)
    if given.release:
        theirs = run(given.release.absolute(), "release")
        print(f"default, the release: {theirs}; ours {ours.over(theirs)}")


if __name__ == "__main__":
    cases = {one.__name__: one for one in (sweep, default)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(cases))
    parser.add_argument("--release", type=Path)
    parser.add_argument("--cores", type=int, default=2)
    arguments = parser.parse_intermixed_args()
    for name in arguments.names or ["sweep", *["default"] * bool(arguments.release)]:
        with tempfile.TemporaryDirectory() as scratch:
            cases[name](Path(scratch), arguments)
