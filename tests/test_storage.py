"""Results and converted cases on disk."""

import errno
import json
import os
import shutil
from pathlib import Path

import circuits
import numpy as np
import pyarrow.parquet as pq
import pytest
from support import ROOT, solve

import mpopf
from mpopf.api import solve_case
from mpopf.case import parquet as cases
from mpopf.case.study import Study
from mpopf.methods.solution import Run
from mpopf.readers.case import make_case, read_feeder
from mpopf.results.folder import FORMAT_VERSION, TABLES

pytestmark = pytest.mark.lowest

STORED = ROOT / "tests" / "stored" / "1"


@pytest.fixture(scope="module")
def results():
    return solve(feeder="copperplate"), solve(None, 6, "copperplate")


def test_a_result_of_format_1_opens():
    result = mpopf.load(STORED / "result")
    assert (result.status, result.objective) == ("optimal", pytest.approx(3007.8217, rel=1e-6))
    assert result.batteries.soc_kwh.max() == pytest.approx(3800)
    assert [len(getattr(result, name)) for name in TABLES[:5]] == [24, 24, 0, 24, 0]
    assert mpopf.solve(result.summary["study"]).objective == pytest.approx(result.objective)


def test_a_converted_case_of_format_1_solves():
    feeder, profiles = (
        cases.load_feeder(STORED / "feeder"),
        cases.load_profiles(STORED / "profiles.parquet"),
    )
    case = make_case(Study(feeder="copperplate", model="copperplate"), feeder, profiles)
    assert solve_case(case, "tadmm-power", Run()).objective == pytest.approx(3007.8217, rel=1e-6)


def test_a_converted_case_of_format_2_opens():
    """Of tests/field/start-hour.dss, whose second day draws 1000 kW."""
    folder = STORED.with_name("2")
    feeder = cases.load_feeder(folder / "feeder")
    for profiles in (None, cases.load_profiles(folder / "profiles.parquet")):
        assert (make_case(Study(feeder="stored"), feeder, profiles).load_power().real == 1000).all()


def test_a_later_format_is_refused(tmp_path):
    folder = shutil.copytree(STORED / "result", tmp_path / "result")
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(
        json.dumps(summary | {"format_version": FORMAT_VERSION + 1})
    )
    with pytest.raises(mpopf.InputError, match=f"format version {FORMAT_VERSION + 1}; upgrade"):
        mpopf.load(folder)


def test_a_result_comes_back_whole(tmp_path):
    result = solve("enapp", feeder="lv33", model="ac")
    result.save(tmp_path)
    loaded = mpopf.load(tmp_path)
    assert loaded.summary == result.summary
    assert all(getattr(loaded, name).equals(getattr(result, name)) for name in TABLES)


def test_a_feeder_comes_back_whole(tmp_path):
    body = (
        circuits.UNBALANCED["centre tap"]
        + "\nNew Loadshape.s npts=2 interval=12 mult=[1 2]\nEdit Load.x daily=s"
    )
    feeder = read_feeder(str(circuits.write(tmp_path, body)))
    cases.save_feeder(feeder, tmp_path / "feeder")
    loaded = cases.load_feeder(tmp_path / "feeder")
    for table in ("buses", "branches", "sources", "loads", "pv", "batteries"):
        np.testing.assert_equal(vars(getattr(loaded, table)), vars(getattr(feeder, table)))
    assert (loaded.origin, loaded.notes, list(loaded.shapes["s"].p)) == (
        feeder.origin,
        feeder.notes,
        [1, 2],
    )


def test_other_files_stay_and_are_never_replaced(tmp_path, results):
    (tmp_path / "notes.txt").write_text("mine")
    for result in results:
        result.save(tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    for name in ("summary.json", "buses.parquet"):
        (folder := tmp_path / name.partition(".")[0]).mkdir()
        (folder / name).write_text("{}")
        with pytest.raises(mpopf.InputError, match="was not written by mpopf"):
            results[0].save(folder)
        assert [(path.name, path.read_text()) for path in folder.iterdir()] == [(name, "{}")]


def test_a_full_disk_leaves_the_old_result(tmp_path, results, monkeypatch):
    results[0].save(tmp_path)
    before, write = set(os.listdir(tmp_path)), pq.write_table

    def filling(table, path):
        if path.stem == "buses":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(table, path)

    monkeypatch.setattr(pq, "write_table", filling)
    with pytest.raises(OSError, match="No space"):
        results[1].save(tmp_path)
    assert (len(mpopf.load(tmp_path).substation), set(os.listdir(tmp_path))) == (24, before)


@pytest.mark.parametrize("moves", range(len(TABLES) + 1))
def test_a_save_that_dies_leaves_no_mixture(tmp_path, results, monkeypatch, moves):
    results[0].save(tmp_path)
    replace, left = Path.replace, iter(range(moves))

    def dying(path, target):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return replace(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", dying)
        results[1].save(tmp_path)
    whole, loaded = results[moves > 0], mpopf.load(tmp_path)  # the first move commits the save
    assert loaded.summary == whole.summary
    assert all(len(getattr(loaded, name)) == len(getattr(whole, name)) for name in TABLES)
    results[1].save(tmp_path)
    assert len(mpopf.load(tmp_path).substation) == 6
