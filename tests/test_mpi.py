"""One solve across ranks equals the solve in one process. `make test-mpi` runs these."""

import os
import sys

import pandas as pd
import pytest
from support import BIN, command, solve, write_study

import mpopf

pytestmark = pytest.mark.mpi
STUDY = {"feeder": "ieee123", "horizon": {"periods": 28}, "source_voltage_pu": 1.009}


def launch(ranks, *words):
    return command("mpiexec", "-n", ranks, *words, timeout=600)


@pytest.mark.parametrize(
    ("ranks", "method", "study"),
    [
        (2, "tadmm-power", STUDY),
        (3, "tadmm-local", STUDY),
        (3, "tadmm-power", {"feeder": "lv33", "model": "ac"}),
    ],
)
def test_ranks_equal_one_process(tmp_path, ranks, method, study):
    alone = solve(method, **study)
    words = "solve", write_study(tmp_path, **study), "--method", method, "--out", tmp_path / "out"
    done = launch(ranks, BIN / "mpopf", *words)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("status") == 1
    shared = mpopf.load(tmp_path / "out")
    assert (shared.summary["ranks"], shared.summary["iterations"]) == (
        ranks,
        alone.summary["iterations"],
    )
    assert shared.objective == pytest.approx(alone.objective, rel=1e-9)
    assert shared.buses.v_pu.to_numpy() == pytest.approx(alone.buses.v_pu.to_numpy(), abs=1e-8)


def test_ranks_share_the_periods_of_scenarios(tmp_path):
    days = pd.concat(
        pd.DataFrame({"scenario": name, "price": price, "load": load, "pv": 0})
        for name, price, load in [("a", [1, 2, 3, 1, 2], 0.9), ("b", [1, 2, 1, 3, 1], 0.7)]
    )
    days.assign(price=days.price / 10).to_csv(file := tmp_path / "days.csv", index=False)
    study = {"feeder": "ieee123", "profiles": str(file), "horizon": {"hours": 5, "shared_hours": 2}}
    words = "solve", write_study(tmp_path, **study), "--out", tmp_path / "out"
    done = launch(3, BIN / "mpopf", *words)
    assert done.returncode == 0, done.stderr
    shared = mpopf.load(tmp_path / "out")
    assert (shared.status, shared.summary["ranks"]) == ("optimal", 3)
    assert shared.objective == pytest.approx(solve("centralized", **study).objective, rel=1e-4)


def test_a_failing_rank_ends_the_job_with_its_error(tmp_path):
    (tmp_path / "faulty.py").write_text(
        "from mpi4py import MPI\n"
        "from mpopf.cli import main\n"
        "from mpopf.methods.periods.single_phase import SinglePhasePeriods\n"
        "def fail(*_): raise RuntimeError('lost my memory')\n"
        "if MPI.COMM_WORLD.rank == 1: SinglePhasePeriods.solve = fail\n"
        "main()\n"
    )
    done = launch(
        3,
        sys.executable,
        tmp_path / "faulty.py",
        "solve",
        write_study(tmp_path, **STUDY),
        "--out",
        tmp_path / "out",
    )
    assert done.returncode != 0
    assert "rank 1" in done.stderr
    assert "lost my memory" in done.stderr
    assert not (tmp_path / "out" / "summary.json").exists()


def test_bad_input_exits_2(tmp_path):
    words = (
        "solve",
        write_study(tmp_path, **STUDY),
        "--method",
        "centralized",
        "--out",
        tmp_path / "out",
    )
    done = launch(2, BIN / "mpopf", *words)
    assert done.returncode == 2
    assert "use a tADMM method" in done.stderr


def test_a_study_with_ranks_is_a_rule_of_the_workflow(tmp_path):
    command("mpopf", "init", tmp_path)
    studies = {"a": STUDY | {"ranks": 2}, "low": STUDY | {"ranks": 2, "source_voltage_pu": 0.9}}
    config = write_study(tmp_path, "c.yaml", studies=studies, figures={})
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    done = command("snakemake", "-c2", "--configfile", config, cwd=tmp_path, env=environment)
    assert done.returncode == 0, done.stderr
    found = [mpopf.load(tmp_path / "results/studies" / name / "tadmm-power") for name in studies]
    assert [(one.status, one.summary["ranks"]) for one in found] == [
        ("optimal", 2),
        ("infeasible", 2),
    ]


def test_ranks_that_run_different_studies_solve_alone(tmp_path):
    study = write_study(tmp_path, feeder="copperplate")
    done = launch(2, "sh", "-c", f"{BIN}/mpopf solve {study} --out {tmp_path}/$PMI_RANK")
    assert done.returncode == 0, done.stderr
    assert [mpopf.load(tmp_path / rank).summary["ranks"] for rank in "01"] == [1, 1]
