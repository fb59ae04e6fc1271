"""Solves that are killed go on where they were."""

import random
import signal
import subprocess
import time

import pytest
from support import BIN, command, congested_study, solve, write_study

import mpopf
from mpopf.api import case_of, solve_case
from mpopf.case.errors import Terminated
from mpopf.job import run_job
from mpopf.methods.solution import Run

STUDY = {"feeder": "ieee123", "horizon": {"periods": 48}, "source_voltage_pu": 1.009, "gap": 1e-6}


@pytest.mark.slow
def test_solves_killed_at_ten_moments_resume_to_the_same_objective(tmp_path):
    whole, rng, out = solve("tadmm-local", **STUDY), random.Random(7), tmp_path / "out"
    words = [
        "solve",
        write_study(tmp_path, **STUDY),
        "--method",
        "tadmm-local",
        "--out",
        out,
        "--threads",
        "1",
    ]
    for kill in range(10):
        with subprocess.Popen(
            [BIN / "mpopf", *words, "--checkpoint-seconds", "0"], stderr=subprocess.PIPE
        ) as process:
            assert process.stderr.readline().startswith(b"iteration")
            time.sleep(rng.uniform(0, 0.08))
            process.send_signal(signal.SIGTERM if kill % 2 else signal.SIGKILL)
            assert process.wait() == (128 + signal.SIGTERM if kill % 2 else -signal.SIGKILL)
        assert not (out / "summary.json").exists()
    assert command("mpopf", *words).returncode == 0
    resumed = mpopf.load(out)
    assert resumed.summary["details"]["resumed_from"] >= 5
    assert resumed.objective == pytest.approx(whole.objective, rel=STUDY["gap"])
    assert list(resumed.iterations.iteration) == list(range(1, resumed.summary["iterations"] + 1))
    assert not list(out.glob(".*"))


def stop_at(step, study, method, folder):
    rows = []

    def report(row):
        rows.append(row)
        if len(rows) == step:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Terminated):
        solve_case(case_of(study), method, Run(1, report, folder))
    return rows[-1]["iteration"]


@pytest.mark.parametrize("method", ["tadmm-power", "tadmm-full", "temporal-neighbour"])
def test_every_splitting_resumes_on_its_own_path(tmp_path, method):
    study = {"feeder": "ieee123", "horizon": {"periods": 12}, "objective": "losses", "gap": 1e-6}
    stopped = stop_at(3, study, method, tmp_path)
    resumed, whole = (
        solve_case(case_of(study), method, Run(checkpoint=tmp_path)),
        solve(method, **study),
    )
    assert resumed.summary["details"]["resumed_from"] == stopped
    assert resumed.summary["iterations"] == whole.summary["iterations"]
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-9)


@pytest.mark.parametrize(
    ("method", "buses", "phases"), [("ddp", 200, 1), ("ddp", 20, 3), ("auto", 20, 1)]
)
def test_ddp_resumes_on_its_own_path(tmp_path, method, buses, phases):
    study = congested_study(tmp_path, "all", 1, buses, phases, 12)
    stop_at(6, study, method, tmp_path)
    resumed = solve_case(case_of(study), method, Run(checkpoint=tmp_path))
    whole = solve(method, **study)
    assert resumed.summary["details"]["resumed_from"] >= 5
    assert resumed.summary["iterations"] == whole.summary["iterations"]
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-9)


def test_a_checkpoint_of_another_study_or_a_damaged_one_is_not_used(tmp_path):
    study = {"feeder": "copperplate", "profiles": str(tmp_path / "day.csv")}

    def resumed(study, method="tadmm-local"):
        result = solve_case(case_of(study), method, Run(checkpoint=tmp_path))
        assert result.status == "optimal"
        return result.summary["details"]["resumed_from"]

    (tmp_path / "day.csv").write_text(table := "hour,price\n0,0.1\n1,0.3\n2,0.2\n3,0.4\n")
    stop_at(2, study, "tadmm-local", tmp_path)
    assert resumed(study) == 2
    assert resumed(study, "tadmm-full") is None
    assert resumed(study | {"batteries": {"soc_max": 0.9}}) is None
    (tmp_path / "day.csv").write_text(table.replace("0.3", "0.35"))
    assert resumed(study) is None
    (tmp_path / "day.csv").write_text(table)
    (file,) = tmp_path.glob(".*.checkpoint")
    file.write_bytes(file.read_bytes()[:300])
    assert resumed(study) is None


@pytest.mark.parametrize(
    "keys",
    [
        {"scenarios": [{"name": "a"}, {"name": "b", "weight": 2}]},
        {"substation": {"demand_charge": 0.5, "billing": {"hours": [8, 20]}}},
        {"invest": {"batteries": {"buses": [17], "per_kw_year": 20, "per_kwh_year": 20}}},
    ],
    ids=["scenarios", "billing", "invest"],
)
def test_a_job_keeps_checkpoints_whatever_spans_the_horizon(tmp_path, keys):
    study = {"feeder": "ieee123", "horizon": {"periods": 6}, "ac_check": "native", **keys}
    result = run_job(case_of(study), "ddp", tmp_path, 1, checkpoint_seconds=0)
    assert result.objective == pytest.approx(mpopf.solve(study, "centralized").objective, rel=1e-4)
