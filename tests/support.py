"""What several test files use."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from congested import congested

import mpopf
from mpopf.methods.solution import Run
from mpopf.methods.solve import solve_problem
from mpopf.models.problem import Problem

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
ADMM = ["tadmm-power", "tadmm-local", "tadmm-full"]


def solve(method=None, periods=None, feeder="ieee123", threads=1, **keys):
    if periods:
        keys["horizon"] = {"periods": periods}
    return mpopf.solve({"feeder": feeder, **keys}, method, threads=threads)


def solution(case, method, threads=1):
    """Without the AC check, for cases that no tool has a model of."""
    return solve_problem(Problem.of(case), method, Run(threads))


def confirmed(result):
    return result.status in ("optimal", "feasible") and result.summary["ac_check"]["passed"]


def floor_at_23(voltage):
    return [{"bus": "23", "phase": "c", "periods": [5, 6, 7, 8], "min_pu": voltage}]


def command(*words, cwd=None, **options):
    return subprocess.run(
        [BIN / words[0], *map(str, words[1:])], cwd=cwd, capture_output=True, text=True, **options
    )


def write_study(folder, name="study.yaml", **keys):
    (folder / name).write_text(yaml.safe_dump(keys))
    return folder / name


def hourly(folder, **columns):
    rows = len(next(iter(columns.values())))
    times = pd.date_range("2024-06-15", periods=rows, freq="h")
    pd.DataFrame({"time": times, **columns}).to_csv(folder / "profiles.csv", index=False)
    return str(folder / "profiles.csv")


def by_period(table, column="p_kw"):
    return table.groupby("period")[column].sum().to_numpy()


def public_copy(name, folder):
    root = os.environ.get("MPOPF_PUBLIC_DATA")
    if not (root and Path(root, name).is_dir()):
        pytest.skip(f"MPOPF_PUBLIC_DATA names no folder that holds {name}/")
    return Path(shutil.copytree(Path(root, name), folder / name))


def congested_study(folder, kind, seed, buses=100, phases=1, periods=48, shrink=1.0, **keys):
    """`shrink` scales the batteries after the limits have been set for them."""
    made = congested(kind, seed, buses, phases, periods)
    made.buses[["battery_kw", "battery_kwh"]] *= shrink
    study = json.loads(json.dumps(made.keys_in(folder))) | keys  # without NumPy's numbers
    return {key: value for key, value in study.items() if value is not None}
