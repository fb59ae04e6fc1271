"""What release e7d8126 stored for a study with a vehicle and a regulator."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT

import mpopf
from mpopf.api import solve_case
from mpopf.case.parquet import load_feeder, load_profiles
from mpopf.methods.solution import Run
from mpopf.readers.case import make_case
from mpopf.readers.study_file import read_study

pytestmark = pytest.mark.lowest

DEPOT = ROOT / "tests/stored/release-e7d8126/depot"
COST = 6830.6965  # as that release solved it


def moved_here(text):
    """Its files name the folder in which they were written."""
    written_in = Path(mpopf.load(DEPOT / "result").summary["study"]["feeder"]).parent
    return text.replace(str(written_in), str(DEPOT))


def test_its_result_opens_whole():
    result = mpopf.load(DEPOT / "result")
    assert (result.status, result.objective) == ("optimal", pytest.approx(COST))
    assert list(result.controls.position) == [5, 5, 3, 6]
    assert result.flexible.energy_kwh.iloc[-1] == pytest.approx(120)
    for file in (DEPOT / "result").glob("*.parquet"):
        stored = pd.read_parquet(file)
        pd.testing.assert_frame_equal(getattr(result, file.stem)[stored.columns], stored)


def test_its_resolved_study_solves_again():
    study = json.loads(moved_here((DEPOT / "result/summary.json").read_text()))["study"]
    assert mpopf.solve(study, threads=1).objective == pytest.approx(COST, rel=1e-4)


def test_its_converted_case_solves():
    feeder = load_feeder(DEPOT / "feeder")
    hashes = {moved_here(name): digest for name, digest in feeder.origin.hashes.items()}
    origin = replace(feeder.origin, model=moved_here(feeder.origin.model), hashes=hashes)
    case = make_case(
        read_study(DEPOT / "study.yaml"),
        replace(feeder, origin=origin),
        load_profiles(DEPOT / "profiles.parquet"),
    )
    result = solve_case(case, "auto", Run(1))
    assert (result.status, result.objective) == ("optimal", pytest.approx(COST, rel=1e-4))
    assert list(result.controls.position) == [5, 5, 3, 6]
