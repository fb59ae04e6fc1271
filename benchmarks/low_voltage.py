"""Time four-wire feeders: low_voltage.py [--before SRC AFTER_SRC]

A day on 900 buses is timed against its three-wire reduction, and small feeders against Ipopt. Each
time is the least of a few solves on two threads, without reading and the AC check. Ipopt's is its
own at our accuracy, without CasADi's derivatives. With `--before`, a three-wire feeder is timed on
two source trees, each in its own process. One whose kernels are not compiled takes minutes more.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from low_voltage_peer import VOLT_VAR, VOLT_WATT, Street, solve_with_ipopt, street
from peers import SAME_COST, loosest_ipopt

import mpopf
from mpopf.api import case_of, timed_solution
from mpopf.case.case import Case
from mpopf.case.neutrals import reduced
from mpopf.methods.solution import Run
from mpopf.readers.case import make_case, read_feeder
from mpopf.results.status import status_of

_THREE_WIRE = """
import json, mpopf
study = {"feeder": "lv33", "model": "ac", "profiles": "paper", "horizon": {"periods": 480}}
study |= {"objective": "cost", "ac_check": "native"}
print(json.dumps({
    method: min(mpopf.solve(study, method, threads=1).summary["solve_seconds"] for _ in range(9))
    for method in ("ddp", "tadmm-power")
}))
"""


def timed(case: Case, repeats: int = 7) -> tuple[float, float, str]:
    """The seconds, the objective, and how it ended."""
    runs = [timed_solution(case, "auto", Run(2)) for _ in range(repeats)]
    problem, solution, _ = runs[0]
    seconds = min(timing["solve_seconds"] for _, _, timing in runs)
    ending = f"{status_of(problem, solution)} in {solution.iterations} iterations"
    return seconds, solution.cost * problem.tariff.scale, ending


def _study(own: Street, folder: Path) -> dict[str, Any]:
    return own.study(str(folder / "day.csv")) | {"ac_check": "native"}


def against_three_wires(folder: Path) -> None:
    own = street(folder, 0, buses=900, customers=55, periods=48)
    lowest = mpopf.solve(_study(own, folder), threads=1).buses.v_pu.min()
    for label, low in (("no limit binds", 0.9), ("a voltage limit binds", lowest + 0.002)):
        four = case_of(_study(own._replace(limits_pu=(low, 1.1)), folder))
        three = make_case(four.study, reduced(read_feeder(own.file)))
        (slow, _, ending), (quick, _, other) = timed(four, 2), timed(three, 2)
        print(
            f"900 buses, 55 customers, 48 periods, {label}: {slow / quick:.2f} times the reduction "
            f"(at most 3); {slow:.3g} s, {ending}; {quick:.3g} s, {other}"
        )


def against_ipopt(folder: Path) -> None:
    for buses, customers, periods in ((15, 8, 24), (30, 12, 48)):
        plain = street(folder, 0, buses, customers, periods)
        free = mpopf.solve(_study(plain, folder), threads=1).buses.unbalance.max()
        kinds = {"batteries": plain, "unbalance limit": plain._replace(unbalance_limit=0.9 * free)}
        if buses < 30:  # where Ipopt takes minutes
            sunny = street(folder, 0, buses, customers, periods // 2, sun=14)
            kinds["curves"] = sunny._replace(volt_var=VOLT_VAR, volt_watt=VOLT_WATT)
        for label, own in kinds.items():
            study = _study(own, folder)
            seconds, cost, ending = timed(case_of(study))
            optimum = timed(case_of(study | {"gap": SAME_COST / 100}), 1)[1]
            peer = loosest_ipopt(partial(solve_with_ipopt, own), optimum)
            print(
                f"{buses} buses, {len(own.price)} periods, {label}: "
                f"{peer.seconds / seconds:.0f} times faster than {peer.name} (at least 20); "
                f"{seconds:.3g} s, {ending}; {peer.seconds:.3g} s; "
                f"costs {cost / peer.objective - 1:+.1e} apart",
                flush=True,
            )


def three_wires_on(before: str, after: str) -> None:
    old, new = (
        json.loads(
            subprocess.check_output(
                [sys.executable, "-c", _THREE_WIRE], env=os.environ | {"PYTHONPATH": source}
            )
        )
        for source in (before, after)
    )
    for method, seconds in new.items():
        print(f"lv33, {method}: {seconds / old[method]:.3f} times the time before (at most 1.05)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--before", nargs=2, metavar=("SRC", "AFTER_SRC"))
    trees = parser.parse_args().before
    with tempfile.TemporaryDirectory() as scratch:
        against_three_wires(Path(scratch))
        against_ipopt(Path(scratch))
    if trees:
        three_wires_on(*trees)
