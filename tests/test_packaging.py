"""The package works where the checkout is not."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import ROOT, write_study

import mpopf

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]
SOURCES = (
    "pyproject.toml",
    "README.md",
    "LICENSE",
    "Snakefile",
    "src",
    "workflow",
    "config",
    "resources",
    "benchmarks",
)


@pytest.mark.parametrize("way", ["wheel", "git"])
@pytest.mark.slow
def test_an_installed_package_solves_and_runs_its_workflow(tmp_path, way):
    source = tmp_path / "source"
    source.mkdir()
    for name in SOURCES:
        copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copyfile
        copy(ROOT / name, source / name)
    if way == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, source], check=True)
        (target,) = tmp_path.glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        for words in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "All"]):
            subprocess.run(["git", *words], cwd=source, check=True)
        target = f"git+{source.as_uri()}"

    # A new environment that borrows our dependencies, but not our editable mpopf.
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    python, (site,) = (
        tmp_path / "env" / "bin" / "python",
        (tmp_path / "env").glob("lib/*/site-packages"),
    )
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    subprocess.run(
        [python, *PIP[1:], "install", *OFFLINE, "--ignore-installed", target], check=True
    )
    shutil.rmtree(source)

    def run(*words, cwd=tmp_path):
        environment = os.environ | {"PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}"}
        return subprocess.run(
            words, cwd=cwd, env=environment, check=True, capture_output=True, text=True
        ).stdout

    assert run(python, "-c", "import mpopf; print(mpopf.__file__)").startswith(str(site))
    run("mpopf", "solve", write_study(tmp_path, feeder="ieee123"), "--out", "out")
    assert mpopf.load(tmp_path / "out").objective == pytest.approx(3503.623, rel=1e-4)
    run("mpopf", "init", "project")
    snakemake = python, "-m", "snakemake", "--cores", "2"
    assert "report.html" in run(*snakemake, "--dry-run", cwd=tmp_path / "project")
    run(*snakemake, "results/figures/copperplate_convergence.pdf", cwd=tmp_path / "project")
    assert (tmp_path / "project" / "results" / "figures" / "copperplate_convergence.png").exists()


def pins(name):
    return {
        canonicalize_name((one := Requirement(line)).name): one
        for line in (ROOT / name).read_text().splitlines()
    }


def test_the_lock_files_pin_every_dependency_and_hold_no_address():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    locked = pins("requirements.lock") | pins("requirements-mpi.lock")
    locked |= pins("requirements-benchmark.lock")
    assert all(
        re.fullmatch(r"==[\w.]+", str(one.specifier)) and not one.url for one in locked.values()
    )
    for wanted in map(
        Requirement, sum(project["optional-dependencies"].values(), project["dependencies"])
    ):
        assert str(locked[canonicalize_name(wanted.name)].specifier)[2:] in wanted.specifier
    assert mpopf.__version__ == yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"]


def test_the_conda_environment_takes_the_lock_files_pins():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert (conda, pip) == (["python=3.11", "pip"], {"pip": ["-r requirements.lock", "-e ."]})
