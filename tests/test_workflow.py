"""The Snakemake workflow, on the tiny config."""

import json
import os
import re
import shutil
import subprocess

import jsonschema
import pandas as pd
import pytest
import yaml
from support import ROOT, command

from mpopf import InputError
from mpopf.pipeline import needs
from mpopf.pipeline.plan import read_plan
from mpopf.pipeline.project import copy_workflow


def snakemake(folder, *words, **options):
    done = command(
        "snakemake", "--cores", 2, *words, "--configfile", "config/tiny.yaml", cwd=folder, **options
    )
    return done.returncode, done.stdout + done.stderr


def run_tiny(folder):
    copy_workflow(folder)
    status, log = snakemake(folder)
    assert status == 0, log
    return folder / "results" / "tiny"


def without_timings(out):
    methods = pd.read_csv(out / "tables" / "methods.csv", dtype=str).drop(columns="Time (s)")
    schedules = {
        path.relative_to(out): path.read_bytes() for path in out.glob("studies/*/*/b*.parquet")
    }
    return methods.to_csv(), (out / "tables" / "problem_sizes.tex").read_text(), schedules


@pytest.mark.slow
def test_the_tiny_config(tmp_path):
    out = run_tiny(tmp_path / "one")
    methods = pd.read_csv(out / "tables" / "methods.csv")
    assert list(methods.Status) == ["optimal"] * 5 + ["INFEASIBLE"]
    assert methods.Objective[:5].to_numpy() == pytest.approx(3487.432, rel=1e-4)
    assert (out / "figures" / "batteries.pdf").read_bytes().startswith(b"%PDF")
    page = (out / "report.html").read_text()
    assert page.count('src="data:image/png') == 2  # too_low has no schedule to draw
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    if browser := shutil.which("chromium"):
        assert rendered_widths(browser, out / "report.html", tmp_path) == [770, 1584]

    assert without_timings(run_tiny(tmp_path / "two")) == without_timings(out)
    assert "Nothing to be done" in snakemake(tmp_path / "one")[1]

    (tmp_path / "two/results/tiny/studies/ieee123/centralized/buses.parquet").unlink()
    log = snakemake(tmp_path / "two", "--dry-run")[1]
    assert re.findall(r"wildcards: (study.*)", log) == ["study=ieee123, method=centralized"]
    shutil.copytree(ROOT / "src" / "mpopf", tmp_path / "newer" / "mpopf")
    with (tmp_path / "newer" / "mpopf" / "__init__.py").open("a") as file:
        file.write("__version__ = '99'")
    newer = os.environ | {"PYTHONPATH": str(tmp_path / "newer")}
    assert "method=tadmm-local" in snakemake(tmp_path / "one", "--dry-run", env=newer)[1]

    config = tmp_path / "one" / "config" / "tiny.yaml"
    config.write_text(config.read_text().replace("0.94", "0.93"))
    log = snakemake(tmp_path / "one", "--dry-run")[1]
    assert set(re.findall(r"wildcards: (.*)", log)) == {
        "study=too_low",
        "study=too_low, method=tadmm-power",
        "name=too_low",
    }

    config.write_text(config.read_text().replace("source_voltage_pu", "source_voltage"))
    status, log = snakemake(tmp_path / "one")
    assert status == 2
    assert "did you mean 'source_voltage_pu'" in log


@pytest.mark.slow
def test_a_study_without_listed_figures_gets_those_that_show_something(tmp_path):
    copy_workflow(tmp_path)
    stops = "[{bus: 17, arrive: 0, depart: 8, kwh: 25, kw: 22}]"
    study = f"{{feeder: ieee123, horizon: {{periods: 6}}, pv: {{existing: false}}, evs: {stops}}}"
    swept = "{feeder: ieee123, horizon: {periods: 6}, sweep: {source_voltage_pu: [0.9, 1.03]}}"
    (tmp_path / "c.yaml").write_text(f"studies: {{a: {study}, b: {swept}}}")
    done = command("snakemake", "-c2", "--configfile", "c.yaml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "results/figures/a_var.pdf").exists()
    shown = set(re.findall(r"<b>(\w+)\.</b>", (tmp_path / "results/report.html").read_text()))
    assert shown >= {"a_batteries", "a_feeder", "flexible", "b_sweep"}
    assert not shown & {"a_var", "loading"}


@pytest.mark.lowest
def test_the_command_line_wins_over_the_file(tmp_path):
    copy_workflow(tmp_path)
    changes = "methods=[ddp]", "studies={ieee123: {methods: [greedy]}}"
    status, log = snakemake(tmp_path, "--dry-run", "--config", *changes)
    assert status == 0, log
    assert set(re.findall(r"wildcards: study=(\w+), method=(.*)", log)) == {
        ("ieee123", "greedy"),
        ("too_low", "ddp"),
    }


@pytest.mark.lowest
def test_another_workflow_imports_it_as_a_module(tmp_path):
    copy_workflow(tmp_path / "library")
    studies = "{a: {feeder: copperplate}, b: {feeder: copperplate}}"
    (tmp_path / "c.yaml").write_text(f"other: 1\nopf: {{studies: {studies}}}")
    (tmp_path / "Snakefile").write_text(
        'configfile: "c.yaml"\nmodule opf:\n    snakefile: "library/Snakefile"\n'
        '    config: config["opf"]\nuse rule * from opf as opf_*\n'
    )
    # The second method is not in the config, and so not in its batch.
    summaries = [f"results/studies/a/{method}/summary.json" for method in ("tadmm-power", "greedy")]
    done = command("snakemake", "-c2", *summaries, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "rule opf_solve_batch_1:" in done.stderr and "rule opf_solve:" in done.stderr
    assert '"status": "optimal"' in (tmp_path / summaries[0]).read_text()


@pytest.mark.lowest
def test_the_slurm_profile_has_known_options_and_a_modest_benchmark(tmp_path):
    copy_workflow(tmp_path)
    profile = yaml.safe_load((tmp_path / "workflow/profiles/slurm/config.yaml").read_text())
    known = command("snakemake", "--help").stdout
    assert [key for key in profile if f"--{key}" not in known] == []
    done = command("snakemake", "benchmarks", "-n", "--cores", profile["cores"], cwd=tmp_path)
    assert "threads: 2\n" in done.stdout


@pytest.mark.parametrize("name", ["config", "sweeps", "tiny", "unbalanced"])
def test_the_schema_takes_the_shipped_configs_and_no_misspelt_key(name):
    schema = json.loads((ROOT / "workflow/schemas/config.schema.json").read_text())
    config = yaml.safe_load((ROOT / "config" / f"{name}.yaml").read_text())
    jsonschema.validate(config, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(config | {"studies": {"a": {"feedr": "lv33"}}}, schema)


def rendered_widths(browser, page, folder):
    probe = "<script>onload = () => document.title = "
    probe += "[...document.images].map(i => i.naturalWidth)</script>"
    (folder / "probe.html").write_text(page.read_text() + probe)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync dump-dom"
    flags += " no-sandbox" * (os.geteuid() == 0)
    words = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={folder}/browser"]
    dom = subprocess.run(
        [*words, (folder / "probe.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    return [int(width) for width in re.search("<title>(.*)</title>", dom.stdout)[1].split(",")]


@pytest.mark.parametrize("name", ["config", "sweeps"])
def test_the_shipped_configs_run_all_four_methods(name):
    plan = read_plan([ROOT / "config" / f"{name}.yaml"], {})
    assert {"centralized", "tadmm-full", "tadmm-local", "temporal-neighbour"} <= {
        method for _, method in plan.runs
    }
    assert all(figure.caption.count(".") > 1 for figure in plan.figures.values())


def test_every_published_figure_has_its_run():
    plan = read_plan([ROOT / "config" / "config.yaml"], {})
    published = yaml.safe_load((ROOT / "config" / "published.yaml").read_text())["published"]
    assert {(entry["study"], entry["method"]) for entry in published} <= set(plan.runs)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"studys": {}}, "did you mean 'studies'"),
        ({"studies": {"../a": {"feeder": "lv33"}}}, "must be unique, of letters"),
        (
            {"studies": {"a": {"feeder": "lv33", "methods": ["central"]}}},
            "did you mean 'centralized'",
        ),
        (
            {"studies": {"a": {"feeder": "lv33", "sweep": {"rhoo": [1]}}}},
            "study a.1: unknown key 'rhoo'",
        ),
        (
            {
                "studies": {"a": {"feeder": "lv33"}},
                "figures": {"f": {"kind": "var", "studies": ["b"]}},
            },
            "no study 'b'",
        ),
    ],
)
def test_bad_configs(tmp_path, config, message):
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(config))
    with pytest.raises(InputError, match=message):
        read_plan([tmp_path / "c.yaml"], {})


def test_a_feeder_is_converted_again_when_any_of_its_files_changes(tmp_path):
    (tmp_path / "master.dss").write_text("New Circuit.c\nRedirect LOADS.dss")
    (tmp_path / "loads.dss").write_text("New Load.x bus1=sourcebus")
    assert needs.feeder_files(str(tmp_path / "master.dss")) == [
        str(tmp_path / name) for name in ("master.dss", "loads.dss")
    ]


def test_resources_grow_with_the_case_and_with_each_attempt():
    small = {"nodes": 128, "periods": 48, "batteries": 26, "unbalanced": False, "model": "socp"}
    large = small | {"nodes": 10162, "batteries": 2080}
    assert needs.memory_mb(large, "centralized", 1) > 5300  # what Clarabel is known to take
    assert needs.memory_mb(small, "tadmm-power", 2) == 2 * needs.memory_mb(small, "tadmm-power", 1)
    assert needs.threads(small, "tadmm-power") == 1 < needs.threads(large, "tadmm-power")
    assert re.fullmatch(r"\d+m", needs.runtime(large, "centralized", 1))
