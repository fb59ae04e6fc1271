"""The manual's commands and examples run, and its generated page is current."""

import os
import re
import runpy
import subprocess
import sys

import pytest
from support import BIN, ROOT, command

# The releases' examples, commands and workflows, unchanged. The second holds what the first lacks.
FIRST, SECOND = "tests/stored/release-384eacc", "tests/stored/release-e7d8126"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_BIN = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}


@pytest.mark.lowest
@pytest.mark.parametrize(
    "page",
    [
        *("README.md", "docs/getting-started.md", "docs/tables.md"),
        *(f"{FIRST}/readme.md", f"{FIRST}/getting-started.md", f"{SECOND}/tables.md"),
    ],
)
@pytest.mark.slow
def test_examples_run_in_order(tmp_path, page):
    """`make` is what runs these tests, so its lines are only planned."""
    blocks = re.findall(
        r"^```(sh|python)\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE
    )
    assert blocks
    for language, code in blocks:
        code = re.sub(r"^make\b", f"make --dry-run -C '{ROOT}'", code, flags=re.MULTILINE)
        code = code.replace(". .venv/bin/activate", "")
        words = ["bash", "-euc", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(words, cwd=tmp_path, env=WITH_BIN, capture_output=True, text=True)
        assert done.returncode == 0, f"{code}\n{done.stderr}"


@pytest.mark.slow
@pytest.mark.parametrize("page", ["python", "planning", "uncertainty", "own-problem", "figures"])
def test_a_guide_s_examples_continue_one_another(tmp_path, page):
    """They assert what the text says of them."""
    text = (ROOT / "docs" / f"{page}.md").read_text()
    for language, words in (("sh", ["bash", "-euc"]), ("python", [sys.executable, "-c"])):
        code = "\n".join(re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
        done = subprocess.run([*words, code], cwd=tmp_path, env=WITH_BIN, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
    assert code


def printed_by(name):
    lines = subprocess.check_output([sys.executable, ROOT / "examples" / name], text=True)
    return [line.split() for line in lines.splitlines()]


def test_an_own_constraint_holds_and_has_its_price():
    (status, free, steep), (own_status, smooth, gentle) = printed_by("own_constraint.py")
    assert status == own_status == "optimal" and float(smooth) > float(free)
    assert float(free) == pytest.approx(3503.623, rel=1e-5)
    assert float(steep) > 100 and float(gentle) == pytest.approx(60, abs=1e-3)


def test_an_own_heuristic_lies_above_the_bound():
    (status, cost, bound), _ = printed_by("own_heuristic.py")
    assert status == "feasible" and float(bound) == pytest.approx(3503.623, rel=1e-4)
    assert 3503.623 < float(cost) < 1.05 * 3503.623


@pytest.mark.parametrize(
    "name",
    [
        *("examples/penalty_rule", "examples/splitting"),
        *(f"{FIRST}/penalty_rule", f"{FIRST}/splitting", f"{SECOND}/splitting"),
    ],
)
def test_extensions_from_outside_reach_the_optimum(name):
    script = ROOT / f"{name}.py"
    status, objective, count = subprocess.check_output([sys.executable, script], text=True).split()
    assert (status, float(objective)) == ("optimal", pytest.approx(3503.623, rel=1e-4))
    assert int(count) > 0
    assert len(script.read_text().splitlines()) < 60


@pytest.mark.slow
@pytest.mark.parametrize("release", [FIRST, SECOND])
def test_a_released_copy_of_the_workflow_runs(tmp_path, release):
    """One job of each rule. A sweep that lists no figures gets the one that is standard today."""
    subprocess.run(["tar", "xf", ROOT / release / "workflow.tar.gz"], cwd=tmp_path, check=True)
    (tmp_path / "c.yaml").write_text("studies: {a: {feeder: copperplate, sweep: {gap: [0.00001]}}}")
    done = command("snakemake", "-c2", "--configfile", "c.yaml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "<td>a.1e-05</td><td>tadmm-power</td><td>optimal</td>" in (
        (tmp_path / "results/report.html").read_text()
    )


def test_the_workflows_schema_and_environment_are_current():
    for path, text in runpy.run_path(str(ROOT / "docs/make_workflow_files.py"))["files"]().items():
        assert path.read_text() == text


def test_the_study_reference_is_current():
    made = runpy.run_path(str(ROOT / "docs" / "make_study_page.py"))["page"]()
    assert (ROOT / "docs" / "study.md").read_text() == made


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
