"""Sweeps: their points' names, their batches, their table and their figure."""

import re

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from support import command, hourly, solve, write_study

from mpopf import InputError
from mpopf.pipeline.batches import guessed_size
from mpopf.pipeline.plan import read_plan
from mpopf.pipeline.project import copy_workflow
from mpopf.plots.sweep import sweep
from mpopf.plots.sweep_table import row_of, sweep_table
from mpopf.readers.study_file import make_study

pytestmark = pytest.mark.lowest


def plan_of(swept, figure=None, config=None, **keys):
    studies = {"a": {"feeder": "ieee123", "sweep": swept, **keys}}
    figures = {"figures": {"f": {"studies": ["a"], **figure}}} if figure else {}
    return read_plan([], {"studies": studies, **figures, **(config or {})})


def test_points_that_would_share_a_name_get_their_own_and_the_others_keep_theirs():
    plan = plan_of({"rho": [1, 1.5], "horizon.hours": [5, 5.5]})
    assert {name: (one.rho, one.horizon.hours) for name, one in plan.studies.items()} == {
        "a.1.5": (1, 5),
        "a.1_5.5": (1, 5.5),
        "a.1.5_5": (1.5, 5),
        "a.1.5.5.5": (1.5, 5.5),
    }


@pytest.mark.parametrize(
    "values",
    [["x y", "x/y", "x_y"], ["é", "ü"], [1, "1"], [300 * "x" + "1", 300 * "x" + "2"]],
)
def test_values_that_are_spelt_alike_do_not_collide(values):
    added = {"add": [{"bus": 1, "kw": 1, "kwh": 1}]}
    names = plan_of({"batteries.add.0.name": values}, batteries=added).studies
    assert [one.batteries.add[0].name for one in names.values()] == list(map(str, values))
    assert max(map(len, names)) < 240


def test_a_point_gives_way_to_a_study_of_its_name():
    studies = {"a.6": {"feeder": "lv33"}, "a": {"feeder": "ieee123", "sweep": {"rho": [6]}}}
    found = read_plan([], {"studies": studies}).studies
    assert found.pop("a.6").feeder == "lv33"
    assert [one.rho for one in found.values()] == [6]


@pytest.mark.parametrize(
    ("swept", "figure", "message"),
    [
        ({"rho": [1, 1]}, None, "has {'rho': 1} twice"),
        ({"rho": []}, None, "must give a list for each key"),
        ({"rho": [1]}, {"kind": "sweep", "x": "gap"}, r"x must be a swept key \(rho\), not 'gap'"),
        ({"rho": [1]}, {"kind": "sweep", "y": "peak"}, "peak_kw"),
        ({"rho": [1]}, {"kind": "voltage", "x": "rho"}, "for a figure of kind sweep"),
        ({}, {"kind": "sweep"}, "no key that all of its studies sweep"),
    ],
)
def test_bad_sweeps(swept, figure, message):
    with pytest.raises(InputError, match=message):
        plan_of(swept, figure)


def test_small_points_share_jobs_and_large_ones_do_not():
    fifty = {"rho": list(range(1, 51))}
    assert list(map(len, plan_of(fifty).batches)) == [25, 25]
    assert plan_of(fifty, config={"batches": False}).batches == []
    assert plan_of(fifty, ranks=2).batches == plan_of(fifty, feeder="ieee123x80").batches == []
    plan = plan_of({"horizon.periods": [6, 8760, 24], "feeder": ["ieee123", "ieee123c"]})
    assert [[name for name, _ in batch] for batch in plan.batches] == [
        ["a.6.ieee123", "a.24.ieee123"],
        ["a.6.ieee123c", "a.24.ieee123c"],
    ]


def test_scenarios_and_plans_count_as_more_work():
    day, two = {"horizon": {"periods": 96}}, {"rho": [1, 2]}
    assert plan_of(two, **day).batches and not plan_of(two, scenarios=50 * [{}], **day).batches
    sites = {"buses": "all", "per_kw_year": 1, "per_kwh_year": 1, "max_sites": 2}
    assert not plan_of(two, invest={"batteries": sites}, **day).batches


def test_sizes_are_guessed_from_users_files(tmp_path):
    def guess(**keys):
        size = guessed_size(make_study(keys, tmp_path))
        return size["nodes"], size["periods"]

    pp.to_json(pn.case33bw(), str(tmp_path / "net.json"))
    year = hourly(tmp_path, price=np.ones(8760))
    assert guess(feeder="net.json", profiles=year) == (33, pytest.approx(8760, abs=1))
    assert guess(feeder="net.json", profiles=year, horizon={"start": "2024-07-01"})[1] <= 96
    lines = "".join(f"New Line.l{bus} bus1=b{bus} bus2=b{bus + 1}\n" for bus in range(99))
    (tmp_path / "c.dss").write_text(f"New Circuit.c bus1=b0\n{lines}New Loadshape.s npts=8760")
    assert guess(feeder="c.dss") == (200, 8760)
    (tmp_path / "bad.json").write_text("[]")
    assert guess(feeder="bad.json")[0] == np.inf


def rows_of(*points):
    def summary(status, cost):
        worth = {"cost": cost, "peak_kw": 7.0, "losses_kwh": 1.0, "curtailed_kwh": -1e-9}
        rest = {"gap": None, "iterations": 3, "solve_seconds": 0.25}
        return {"status": status, "worth": cost and {"schedule": worth}, **rest}

    return [
        row_of({"study": "s", "method": "auto", "kwh": kwh, "curtail": on}, summary(status, cost))
        for kwh, on, status, cost in points
    ]


ROWS = rows_of(
    (30, True, "optimal", 4.0),
    (10, True, "infeasible", None),
    (20, True, "feasible", 5.0),
    (30, False, "optimal", 6.0),
    (10, False, "inexact", 1.0),
    (20, False, "least_violation", 8.0),
)


def test_the_table_has_the_swept_values_and_what_each_point_is_worth():
    assert [",".join(row) for row in sweep_table(ROWS)[:3]] == [
        "study,method,kwh,curtail,status,cost,peak_kw,losses_kwh,curtailed_kwh,"
        "certified_gap,iterations,solve_seconds",
        "s,auto,30,true,optimal,4,7,1,0,,3,0.25",
        "s,auto,10,true,infeasible,,,,,,3,0.25",
    ]


def test_the_figure_draws_only_usable_schedules_as_lines():
    figure = sweep(ROWS, "kwh", None)
    labels = [axis.get_ylabel() for axis in figure.axes]
    assert labels == ["Cost", "Peak import (kW)", "Losses (kWh)"]
    lines = {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}
    np.testing.assert_equal(lines["curtail = true"], [[10, np.nan], [20, 5], [30, 4]])
    np.testing.assert_equal(lines["curtail = false"], [[10, np.nan], [20, np.nan], [30, 6]])
    assert (lines["misses a limit"].tolist(), lines["no schedule"][0, 0]) == ([[20, 8]], 10)


def test_any_column_is_drawn_against_any_key():
    figure = sweep(ROWS, "curtail", ["status", "iterations"])
    figure.draw_without_rendering()
    status, iterations = figure.axes
    assert [text.get_text() for text in iterations.get_xticklabels()] == ["true", "false"]
    assert {line.get_label(): list(line.get_ydata()) for line in status.lines}["kwh = 10"] == [
        "infeasible",
        "inexact",
    ]


@pytest.mark.slow
def test_a_changed_point_reruns_itself_alone(tmp_path):
    copy_workflow(tmp_path)
    table, out = hourly(tmp_path, price=[0.1, 0.4, 0.2], load=[1, 1, 1]), tmp_path / "results"

    def keys(bus=1, kw=10):
        added = {"add": [{"bus": bus, "kw": kw, "kwh": 100}]}
        return {"feeder": "ieee123", "profiles": table, "batteries": added}

    def run(key, values, *words):
        """Returns the log, and the studies that were solved and whose results were written."""
        study = keys() | {"sweep": {f"batteries.add.0.{key}": values}}
        write_study(tmp_path, "c.yaml", studies={"a": study}, figures={})
        before = {path: path.stat().st_mtime_ns for path in out.rglob("summary.json")}
        done = command("snakemake", "-c2", *words, "--configfile", "c.yaml", cwd=tmp_path)
        new = [p for p in out.rglob("summary.json") if p.stat().st_mtime_ns != before.get(p)]
        solved, written = (
            sorted(path.parts[-3] for path in new if path.parts[-4] == folder)
            for folder in ("batches", "studies")
        )
        return done.stdout + done.stderr, solved, written

    def planned(*arguments):
        log = run(*arguments, "--dry-run")[0]
        return set(re.findall(r"^(?:local)?rule (\w+):", log, re.MULTILINE))

    assert run("kw", [10, 20, 30])[1:] == 2 * (["a.10", "a.20", "a.30"],)
    assert run("kw", [5, 10, 30])[1:] == (["a.5"], ["a.5"])
    found = pd.read_csv(out / "tables/sweep_a.csv")
    assert list(found["batteries.add.0.kw"]) == [5, 10, 30]
    assert list(found.cost) == pytest.approx([solve(**keys(kw=kw)).objective for kw in (5, 10, 30)])
    assert "<td>a.5</td>" in (out / "report.html").read_text()
    assert (out / "studies/a.5/profiles.parquet").exists()
    assert planned("kw", [5, 10, 30]) == set()
    assert planned("kw", [5, 30]) == {"sweep_table", "tables", "html_report", "all"}
    hourly(tmp_path, price=[0.1, 0.5, 0.2], load=[1, 1, 1])
    assert planned("kw", [5, 10, 30]) > {"solve_batch_1", "copy_result"}

    log, _, written = run("bus", ["nowhere", 2], "--keep-going")
    assert re.search("error: .*nowhere", log) and written == ["a.2"]
    assert "solve_batch_1" in planned("bus", ["nowhere", 2])


@pytest.mark.slow
def test_plans_are_swept_and_rerun_when_a_scenario_or_a_forecast_changes(tmp_path):
    copy_workflow(tmp_path)

    def table(name, load):
        (tmp_path / name).write_text(f"time,price,load\n00:00,0.1,{load}\n01:00,0.5,{load}\n")

    def snakemake(*words):
        done = command("snakemake", "-c2", *words, "--configfile", "c.yaml", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stdout

    for name, load in (("a.csv", 0.5), ("b.csv", 0.6), ("f.csv", 0.7)):
        table(name, load)
    plate = {"feeder": "copperplate", "profiles": "flat"}
    plate["batteries"] = {"existing": False, "soc_initial": 0, "soc_min": 0, "soc_max": 1}
    offered = {"buses": [1], "per_kw_year": 40, "per_kwh_year": 60}
    windows = {"lookahead_hours": 2, "commit_hours": 1, "forecast": "f.csv"}
    studies = {
        "plan": plate
        | {"scenarios": [{"profiles": "a.csv"}, {"profiles": "b.csv"}]}
        | {"invest": {"batteries": offered}, "sweep": {"invest.budget_per_year": [0, 1000]}},
        "alone": {"feeder": "ieee123", "profiles": "a.csv", "horizon": {"receding": windows}},
    }
    write_study(tmp_path, "c.yaml", studies=studies, figures={})
    snakemake()
    found = pd.read_csv(tmp_path / "results/tables/sweep_plan.csv")
    # 1,000 a year buy 10 kW and 10 kWh, which earn 4 in every two hours.
    assert list(found.built_kwh) == pytest.approx([0, 10], rel=1e-3)
    assert list(found.saving_per_year) == pytest.approx([0, 4 * 4380 - 1000], rel=1e-3)
    assert "hosting_kw" not in found

    def rerun():
        return set(re.findall(r"output: results/studies/([^/]+)/[^/]+/summary", snakemake("-n")))

    table("f.csv", 0.8)
    assert rerun() == {"alone"}
    table("b.csv", 0.9)
    assert rerun() == {"alone", "plan.0", "plan.1000"}
