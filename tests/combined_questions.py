"""Seeded studies that combine sizes, scenarios, bills and shedding, solved by `auto` and Clarabel.

`python tests/combined_questions.py 0 300` lists those of these seeds on which the two differ.
"""

import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from support import congested_study

import mpopf

KINDS = ("voltage", "ratings", "import", "feed-in", "all")


def study_of(seed, folder):
    rng = np.random.default_rng(seed)
    phases, buses = rng.choice([1, 1, 3]), int(rng.integers(12, 30))
    kind, shrink = rng.choice(KINDS), rng.choice([1, 1, 0.5])
    study = congested_study(folder, kind, seed, buses, int(phases), 12, shrink)
    study["model"] = "socp" if phases == 1 else "lindistflow"

    def some(share, **options):
        return {name: value for name, value in options.items() if rng.random() < share}

    study["batteries"] |= some(
        0.25, self_discharge=0.003, throughput_cost=0.01, cycling=0.01, efficiency=1, wear=1e-5
    ) | some(0.2, terminal="free", existing=False)
    study["substation"] = study.get("substation", {}) | some(
        0.35, demand_charge=rng.uniform(0.05, 3), peak_so_far_kw=100, billing={"hours": [7, 21]}
    )
    bus = str(rng.integers(2, buses))
    study |= some(
        0.2,
        shedding={"per_kwh": rng.uniform(0.2, 5)},
        evs=[{"bus": bus, "kw": 11, "arrive": 3, "depart": 17.5, "kwh": 40}],
        objective={"cost": 1, "voltage_deviation": 30},
    )
    price = float(rng.choice([0.1, 0.3, 1]))
    batteries = {"buses": rng.choice(["all", "loads"]), "per_kw_year": 45 * price}
    batteries |= {"per_kwh_year": 90 * price} | some(0.25, hours=2, max_kw=40, max_kwh=150)
    pv = {"buses": "loads", "per_kw_year": 300 * price, "max_kw": 15}
    if invest := some(0.6, batteries=batteries) | some(0.25, pv=pv):
        study["invest"] = invest | some(0.3, budget_per_year=rng.uniform(500, 20_000))
    if rng.random() < 0.6:
        table = pd.read_csv(study.pop("profiles"))
        study["scenarios"] = [
            {
                "weight": rng.uniform(0.05, 1),
                "profiles": table.assign(load=table.load * rng.uniform(0.8, 1, len(table))),
            }
            for _ in range(rng.integers(2, 5))
        ]
        study["horizon"] = {"shared_hours": int(rng.choice([0, 2, 8, 22, 24]))}
        study |= some(0.3, risk={"cvar": 0.7, "weight": rng.choice([0.5, 1])})
    return study


def disagreement(study):
    """In words. A solver that says that it fell short is no wrong answer, but is counted."""
    ours, peer = (mpopf.solve(study, method, threads=1) for method in ("auto", "centralized"))
    both = f"{ours.status} {ours.objective} against {peer.status} {peer.objective}"
    if peer.status not in ("optimal", "infeasible"):
        return "" if ours.status != "not_converged" else both
    if ours.status != peer.status:
        return f"{both}: {ours.summary['message']}"
    if peer.status == "optimal":
        slack = 1e-4 * abs(peer.objective)
        if ours.objective > peer.objective + 1.1 * slack:
            return both
        if ours.summary["lower_bound"] > peer.objective + 0.02 * slack:
            return f"{both}: its bound is {ours.summary['lower_bound']}"
    return ""


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        with tempfile.TemporaryDirectory() as folder:
            try:
                found = disagreement(study_of(seed, Path(folder)))
            except Exception:
                found = traceback.format_exc(-2)
        counts[bool(found)] += 1
        if found:
            print(seed, found, flush=True)
    print(f"{counts[True]} of {counts.total()} differ")
