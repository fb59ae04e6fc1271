"""Envelopes against known answers, and against every corner in OpenDSS."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog, minimize
from street import LOAD, Judge, street
from support import command, public_copy, write_study

import mpopf
from mpopf.capacity.fairness import shared

CUSTOMERS = [f"c{k}" for k in range(6)]
LIMITS = {
    "upper_voltage": ({}, {"voltage_limits_pu": [0.8, 1.06]}),
    "lower_voltage": ({}, {"voltage_limits_pu": [0.97, 1.3]}),
    "rating": ({"amps": 60}, {"voltage_limits_pu": [0.8, 1.3]}),
    "export": ({}, {"substation": {"export_limit_kw": 8}}),
    "unbalance": ({}, {"unbalance_limit": 0.008, "voltage_limits_pu": [0.8, 1.3]}),
}


def solved(study, **keys):
    keys = {"customers": CUSTOMERS, "export_kw": 200} | keys
    return mpopf.solve(study | {"envelopes": keys}, threads=1)


def worst(judge, result, period, more_export=1.0, more_import=1.0, corners=None):
    rows = result.envelopes.query("period == @period").set_index("name")
    forecast = LOAD[period - 1] * np.array([judge.kva[name] for name in rows.index])
    draws = forecast.real if rows.import_kw.isna().all() else more_import * rows.import_kw
    judge.scale(LOAD[period - 1])
    corners = itertools.product([False, True], repeat=len(rows)) if corners is None else corners
    return judge.worst(corners, more_export * rows.export_kw, draws, forecast.imag)


def test_the_known_envelopes_are_met_from_below(tmp_path):
    folder = public_copy("questions/envelopes", tmp_path)
    result = mpopf.solve(folder / "study.yaml")
    expected = json.loads((folder / "expected.json").read_text())["export_kw"]
    share = result.envelopes.export_kw / np.array(expected)[result.envelopes.period - 1]
    assert len(share) == 48 and share.between(0.99, 1).all()
    assert set(result.envelope_limits.kind) == {"upper_voltage"}
    assert set(result.envelope_limits.corners) == {256}


@pytest.mark.parametrize("neutral", [False, True])
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(LIMITS)))
def test_an_equal_limit_is_the_largest_that_every_corner_allows(tmp_path, seed, kind, neutral):
    study = street(tmp_path, seed, neutral=neutral, **LIMITS[kind][0]) | LIMITS[kind][1]
    result, judge = solved(study), Judge(study)
    assert result.status == "feasible" and set(result.envelope_limits.kind) == {kind}
    for period in (1, 3):
        assert max(worst(judge, result, period).values()) < 1e-6
        assert worst(judge, result, period, more_export=1.01)[kind] > 0


@pytest.mark.parametrize("seed", range(4))
def test_each_fairness_is_safe_with_imports_and_best_by_its_own_measure(tmp_path, seed):
    study = street(tmp_path, seed, amps=130) | {"unbalance_limit": 0.02}
    study["substation"] = {"import_limit_kw": 70, "import_limit_kvar": 12}
    judge, sums, logs = Judge(study), {}, {}
    for fairness in ("equal", "proportional", "total"):
        result = solved(study, export_kw=30, import_kw=20, fairness=fairness)
        assert max(worst(judge, result, 3).values()) < 1e-6
        assert max(worst(judge, result, 3, 1.02, 1.02).values()) > 0
        kw = result.envelopes.query("period == 3")[["export_kw", "import_kw"]].to_numpy()
        assert (kw <= [30, 20]).all() and (kw >= 0).all()
        sums[fairness], logs[fairness] = kw.sum(), np.log(kw + 1e-9).sum()
    assert max(sums, key=sums.get) == "total" and max(logs, key=logs.get) == "proportional"


@pytest.mark.parametrize("fairness", ["proportional", "total"])
def test_unequal_limits_match_a_general_solver_over_all_corners(tmp_path, fairness):
    study, names = street(tmp_path, 7, customers=3) | {"line_ratings": False}, CUSTOMERS[:3]
    judge = Judge(study)
    judge.scale(LOAD[0])
    forecast = LOAD[0] * np.array([judge.kva[name] for name in names])

    def room(kw):
        found = [
            judge.worst([corner], pd.Series(kw, names), forecast.real, forecast.imag)
            for corner in itertools.product([False, True], repeat=3)
        ]
        return -100 * np.array([list(one.values()) for one in found]).ravel()

    measure = np.sum if fairness == "total" else lambda kw: 10 * np.log(kw).sum()
    best = minimize(
        lambda kw: -measure(kw),
        np.ones(3),
        method="SLSQP",
        bounds=[(1e-3, 60)] * 3,
        constraints={"type": "ineq", "fun": room},
        options={"eps": 1e-3, "ftol": 1e-4},
    )
    table = solved(study, customers=names, export_kw=60, fairness=fairness).envelopes
    assert best.success and best.x.min() < 50
    assert table.query("period == 1").export_kw.to_numpy() == pytest.approx(
        best.x, rel=0.01, abs=0.05
    )


@pytest.mark.parametrize("fairness", ["equal", "total"])
def test_the_search_finds_the_worst_corners_of_too_many_customers_to_try(tmp_path, fairness):
    study = street(tmp_path, 11, buses=20, customers=11) | {"line_ratings": False}
    result = solved(study, customers=[f"c{k}" for k in range(11)], import_kw=8, fairness=fairness)
    assert result.envelope_limits.corners.max() < 200
    assert -1e-3 < max(worst(Judge(study), result, 2).values()) < 1e-6


def test_the_sharing_has_the_optima_of_a_hand_calculation():
    uses, caps = np.array([[[0.1, 0.2, 0.2, 0.0]]]), np.full((1, 4), 8.0)
    for fairness, expected in {
        "equal": [2, 2, 2, 2],
        "proportional": [10 / 3, 5 / 3, 5 / 3, 8],
        "total": [8, 0.5, 0.5, 8],
    }.items():
        assert shared(fairness, uses, caps, caps)[0] == pytest.approx(expected, rel=1e-4)


def test_only_devices_on_a_customers_own_bus_and_phases_are_left_out(tmp_path):
    more = "New Load.c9 bus1=b10.1 phases=1 kv=0.23 kw=2"
    study = street(tmp_path, 0, more=more)

    def limits(*plants):
        pv = {"add": [{"bus": "b10", "phases": one, "kw": 5} for one in plants], "reactive": False}
        return solved(study | {"pv": pv | {"curtail": False}}, customers="c9").envelopes.export_kw

    assert limits("a").to_numpy() == pytest.approx(limits().to_numpy(), rel=2e-3)
    assert limits("abc")[1] < limits()[1] - 0.5


def test_a_period_that_misses_a_limit_without_export_gets_zero_and_the_reason(tmp_path):
    study = street(tmp_path, 0)
    study["voltage_overrides"] = [{"bus": "b4", "phase": "b", "periods": [2], "max_pu": 1.0}]
    result = solved(study)
    assert result.status == "least_violation"
    assert list(result.envelopes.groupby("period").export_kw.max() > 0) == [True, False, True]
    reason = result.envelope_limits.iloc[1]
    assert (reason.kind, reason["name"], reason.phase) == ("upper_voltage", "b4", "b")
    assert any("zero in period 2" in note and "bus b4" in note for note in result.summary["notes"])


def test_a_cap_that_is_safe_is_given_whole(tmp_path):
    result = solved(street(tmp_path, 0), export_kw=1.5, import_kw=1, fairness="proportional")
    assert set(result.envelopes.export_kw) == {1.5} and set(result.envelopes.import_kw) == {1}
    assert set(result.envelope_limits.kind) == {"export_kw", "import_kw"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"envelopes": {"customers": ["c1", "nobody"], "export_kw": 5}}, "no load 'nobody'"),
        ({"envelopes": {"customers": [], "export_kw": 5}}, "at least one load"),
        ({"envelopes": {"export_kw": 5}, "model": "copperplate"}, "needs the network"),
        ({"envelopes": {"export_kw": 5}, "hosting": {"of": "pv"}}, "two different questions"),
        ({"unbalance_limit": 0.02, "model": "lindistflow"}, "cannot hold unbalance_limit"),
    ],
)
def test_bad_keys_are_refused_by_name(tmp_path, keys, words):
    with pytest.raises(mpopf.InputError, match=words):
        mpopf.solve(street(tmp_path, 0) | keys)


def test_the_commands_publish_and_draw_the_limits(tmp_path):
    keys = street(tmp_path, 0) | {"envelopes": {"export_kw": 50, "import_kw": 7}}
    done = command("mpopf", "solve", write_study(tmp_path, **keys), "--out", tmp_path / "out")
    assert (
        done.returncode == 0 and "corners checked" in done.stdout and "of 3 periods" in done.stderr
    )
    assert command("mpopf", "export", tmp_path / "out").returncode == 0
    result, table = mpopf.load(tmp_path / "out"), pd.read_csv(tmp_path / "out/export/envelopes.csv")
    assert list(table) == ["site", "start", "duration_s", "export_limit_w", "import_limit_w"]
    assert list(table.iloc[8, :3]) == ["c0", "2026-06-15T01:00:00", 3600]
    assert (1000 * result.envelopes.export_kw - table.export_limit_w).between(0, 1).all()
    lines = {line.get_label(): line.get_ydata() for line in result.plot("envelopes").axes[0].lines}
    assert lines["export limit"][0] == pytest.approx(-result.envelopes.export_kw[0])


@pytest.mark.slow
def test_the_european_feeder_is_safe_in_opendss_and_tight(tmp_path):
    folder = public_copy("feeders/LVTestCase", tmp_path)
    study = {"feeder": str(folder / "Master.dss"), "voltage_limits_pu": [0.94, 1.1]}
    study |= {"line_ratings": False, "horizon": {"periods": 48, "hours": 24}}
    table = solved(study, customers="all", export_kw=10).envelopes
    judge, rng = Judge(study), np.random.default_rng(0)
    phases = np.array([judge.dss.CktElement.NodeOrder()[0] - 1 for _ in judge.dss.Loads])
    by_phase = np.array(list(itertools.product([False, True], repeat=3)))[:, phases]
    for _, rows in table.set_index("name").groupby("period"):
        ends = rows.load_kw, rows.load_kw * np.tan(np.arccos(0.95))
        corners = np.vstack([by_phase, rng.random((21, 55)) < 0.5])
        assert max(judge.worst(corners, rows.export_kw, *ends).values()) < 1e-4
        assert max(judge.worst(by_phase, 1.02 * rows.export_kw, *ends).values()) > 0


@pytest.mark.parametrize("seed", range(40))
def test_room_is_shared_among_customers_and_limits_that_are_alike(seed):
    rng = np.random.default_rng(seed)
    uses = rng.random((30, 2, 6)) * (rng.random((30, 2, 6)) < 0.5) / 10
    uses, most = (
        uses[rng.integers(30, size=70)][..., rng.integers(6, size=6)],
        np.full((2, 6), 30.0),
    )
    best = linprog(-np.ones(12), uses.reshape(70, -1), np.ones(70), bounds=(0, 30))
    assert shared("total", uses, most, most).sum() == pytest.approx(-best.fun, rel=1e-4)
