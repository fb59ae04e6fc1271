"""The command line, and studies as users write them."""

import json
import os
import pty
import subprocess
import sys

import pytest
from support import BIN, command, write_study

import mpopf
from mpopf.cores import granted_threads

COLUMNS = {
    "substation": "period phase p_kw q_kvar price",
    "batteries": "period name bus phase p_kw q_kvar soc_kwh",
    "pv": "period name bus phase p_kw q_kvar",
    "buses": "period bus phase v_pu price",
    "lines": "period from_bus to_bus phase p_kw q_kvar loss_kw",
    "iterations": "iteration objective primal_residual dual_residual rho seconds",
}


@pytest.mark.slow
def test_solve_then_plot_compare_and_export(tmp_path):
    study = write_study(tmp_path, feeder="ieee123", horizon={"periods": 6})
    done = command(
        "mpopf", "solve", study, "--method", "tadmm-local", "--out", tmp_path / "a", "--threads", 1
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.startswith("iteration 1  ")
    summary = json.loads((tmp_path / "a" / "summary.json").read_text())
    assert (summary["format_version"], summary["status"], summary["threads"]) == (1, "optimal", 1)
    assert summary["ac_check"]["objective"] == pytest.approx(3487.432, rel=1e-4)
    assert summary["study"]["voltage_limits_pu"] == [0.95, 1.05]
    assert {"ieee123.dss"} == set(summary["input_hashes"])
    result = mpopf.load(tmp_path / "a")
    for name, columns in COLUMNS.items():
        assert set(columns.split()) <= set(getattr(result, name).columns)
    assert command("mpopf", "plot", tmp_path / "a").returncode == 0
    assert {"feeder.pdf", "nodal_price.png"} <= set(os.listdir(tmp_path / "a" / "figures"))
    assert (
        "tadmm-local  optimal" in command("mpopf", "compare", tmp_path / "a", tmp_path / "a").stdout
    )
    assert command("mpopf", "export", tmp_path / "a").returncode == 0
    assert (tmp_path / "a" / "export" / "schedule.dss").exists()

    again = command("mpopf", "solve", study, "--method", "tadmm-local", "--out", tmp_path / "a")
    assert again.returncode == 0
    assert mpopf.load(tmp_path / "a").summary["compile_seconds"] == 0


def test_no_solution_exits_3_and_is_written(tmp_path):
    study = write_study(tmp_path, feeder="ieee123", horizon={"periods": 6}, source_voltage_pu=1.0)
    done = command("mpopf", "solve", study, "--out", tmp_path / "a")
    assert done.returncode == 3
    assert "lower voltage limit 0.95 p.u. at bus 96 in period 3" in done.stderr
    assert mpopf.load(tmp_path / "a").status == "infeasible"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "typo.yaml"], "unknown key 'horizn'; did you mean 'horizon'?"),
        (["solve", "study.yaml", "--method", "tadmm-locl"], "did you mean 'tadmm-local'?"),
        (["solve", "nothing.yaml"], "cannot read nothing.yaml"),
        (["solve", "study.yaml", "--out", "study.yaml"], "is not a folder"),
        (["inspect", "ieee12"], "did you mean 'ieee123'?"),
        (["plot", "."], "holds no result"),
    ],
)
def test_bad_input_exits_2_without_a_traceback(tmp_path, words, message):
    write_study(tmp_path, feeder="copperplate")
    write_study(tmp_path, "typo.yaml", feeder="copperplate", horizn={"periods": 6})
    done = command("mpopf", *words, cwd=tmp_path)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert message in done.stderr
    assert len(os.listdir(tmp_path)) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model: socp", "feeder: is required"),
        ("feeder: ieee123\nfeeder: lv33", "line 2: the key 'feeder' appears twice"),
        ("feeder: [", "is not valid YAML"),
        ("- feeder", "must hold keys and values"),
        ("feeder: missing.dss", "there is no file 'missing.dss'"),
        ("feeder: ieee123\nmodel: scop", "model: .*did you mean 'socp'"),
        (
            "feeder: ieee123\nbatteries: {efficency: 0.9}",
            "batteries: unknown key 'efficency'; did you mean 'efficiency'",
        ),
        ("feeder: ieee123\nbatteries: {soc_min: 0.99}", "0.99 is above soc_max"),
        ("feeder: ieee123\nbatteries: {add: [{bus: 999, kw: 1, kwh: 1}]}", "no bus '999'"),
        ("feeder: ieee123\nhorizon: {periods: 3}", "`paper` profiles need at least 4 periods"),
        ("feeder: ieee123\nhorizon: {periods: true}", "expected a number"),
        ("feeder: ieee123\ngap: .nan", "gap: "),
        ("feeder: ieee123\npenalty: two_phase", "did you mean 'two-phase'"),
        ("feeder: ieee123\nvoltage_limits_pu: [1.05, 0.95]", "lower below upper"),
        (
            "feeder: ieee123\nvoltage_overrides: [{bus: 3, phase: b, min_pu: 1}]",
            "bus '3' has no phase b",
        ),
        ("feeder: ieee123\nvoltage_overrides: [{bus: 3, periods: [25], min_pu: 1}]", "period 25"),
        ("feeder: ieee123\nvoltage_overrides: [{bus: 3, min_pu: 1.2}]", "above the upper one"),
        ("feeder: ieee123\nobjective: losses\nmodel: lindistflow", "has no losses"),
        (
            "feeder: ieee123\nsubstation: {export_price: 0.1}",
            "export price is above the price in periods",
        ),
        ("feeder: ieee123\nhorizon: {periods: 10000000000}", "200000"),
        ("feeder: ieee123x99999999", "buses exceed the limit of 200,000"),
        ("feeder: ieee123x10\nhorizon: {periods: 100000}", "exceed the limit of 50,000,000"),
    ],
)
def test_bad_studies_name_their_cause(tmp_path, text, message):
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(mpopf.InputError, match=message):
        mpopf.solve(tmp_path / "study.yaml")


def test_paths_start_at_the_study_file(tmp_path):
    (tmp_path / "day.csv").write_text("hour,price\n0,0.1\n1,0.3\n")
    (tmp_path / "study.yaml").write_text(
        "feeder: copperplate\nprofiles: day.csv\ngap: 1e-6", encoding="utf-16"
    )
    # 1300 kWh lie above the lowest charge: 800 for the dear hour and 500 for the cheap one.
    assert mpopf.solve(tmp_path / "study.yaml").objective == pytest.approx(
        0.1 * 500 + 0.3 * 200, abs=0.1
    )


def test_a_study_object_gets_its_feeders_settings():
    assert mpopf.solve(mpopf.Study(feeder="copperplate")).objective == pytest.approx(
        3007.8217, rel=1e-4
    )


def test_help_imports_no_numerical_library():
    code = (
        "import sys, mpopf.cli; print({'numpy', 'pandas', 'numba', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_terminal_gets_one_live_line(tmp_path):
    study = write_study(tmp_path, feeder="copperplate")
    ours, theirs = pty.openpty()
    words = [BIN / "mpopf", "solve", study, "--out", tmp_path / "a"]
    with subprocess.Popen(words, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        shown = b""
        while b"\x1b[2K" not in shown:
            shown += os.read(ours, 4096)
        os.close(theirs)
        while process.poll() is None:
            with pytest.raises(OSError):
                while os.read(ours, 4096):
                    pass
    assert process.returncode == 0


def test_a_job_keeps_to_its_granted_threads(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert granted_threads() == 1
