"""The built-in systems against optima from a separate model and from the tADMM authors."""

import numpy as np
import pytest
from support import ADMM, by_period, floor_at_23, solve

STOPS = [
    dict(zip(("bus", "arrive", "depart", "kwh", "kw"), stop, strict=True))
    for stop in [(67, 0, 7.25, 120, 50), (114, 8, 17, 200, 44), (49, 17.5, 24, 150, 66)]
]

SOCP = {6: 3487.432, 24: 3503.623, 48: 3514.158, 96: 3519.590}
LOSSY = {"efficiency": 0.95}
VARIATIONS = [
    ({"source_voltage_pu": 1.009}, 3519.643),
    ({"batteries": {"terminal": "initial"}}, 3534.356),
    ({"batteries": LOSSY}, 3522.561),
    ({"objective": "losses", "batteries": LOSSY | {"terminal": "initial"}}, 614.62),
]


@pytest.mark.parametrize(
    ("model", "periods", "optimum"),
    [
        ("lindistflow", 6, 3402.3240),
        ("lindistflow", 48, 3427.2320),
        ("lindistflow", 96, 3432.4025),
        ("socp", 6, SOCP[6]),
        ("socp", 48, SOCP[48]),
        ("sdp", 24, SOCP[24]),
    ],
)
def test_centralized_on_ieee123(model, periods, optimum):
    result = solve("centralized", periods, model=model)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=2e-6)
    assert result.summary["ac_check"]["passed"] == (model != "lindistflow")


def test_centralized_is_optimal_only_within_the_gap(tmp_path):
    (tmp_path / "free.csv").write_text("hour,price\n0,0\n12,0\n")
    keys = {"profiles": str(tmp_path / "free.csv")}  # which leaves a wide gap, relative to no cost
    loose, tight = (solve("centralized", gap=gap, **keys) for gap in (1e-2, 1e-9))
    assert 1e-9 < tight.summary["gap"] == loose.summary["gap"] < 1e-2
    assert (loose.status, tight.status) == ("optimal", "feasible")
    assert "gap" in tight.summary["message"]


@pytest.mark.slow
def test_enapp_on_lv33_where_an_area_costs_too_little_to_prove_its_gap():
    assert solve("enapp", feeder="lv33", threads=2).objective == pytest.approx(17.9286, rel=1e-4)


def test_scs():
    assert solve("centralized", 6, solver="scs").objective == pytest.approx(SOCP[6], rel=2e-6)


@pytest.mark.parametrize(("keys", "optimum"), VARIATIONS)
@pytest.mark.parametrize(("method", "tolerance"), [("centralized", 1e-5), ("tadmm-power", 1e-4)])
def test_variations(keys, optimum, method, tolerance):
    result = solve(method, 48, gap=1e-5, **keys)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=tolerance)
    assert result.lower_bound <= optimum * (1 + 1e-5)
    assert result.summary["gap"] <= 1e-5


@pytest.mark.parametrize("method", ["centralized", *ADMM])
def test_copperplate(method):
    tolerance = 2e-6 if method == "centralized" else 1e-4
    assert solve(method, feeder="copperplate").objective == pytest.approx(3007.8217, rel=tolerance)


@pytest.mark.parametrize(
    ("method", "periods"),
    [
        *((method, periods) for method in ADMM for periods in (24, 48)),
        ("tadmm-local", 96),
        ("temporal-neighbour", 6),
    ],
)
def test_admm_on_ieee123(method, periods):
    result = solve(method, periods)
    assert result.status == "optimal"
    assert result.lower_bound - 2e-3 <= SOCP[periods] <= result.objective + 2e-3
    assert result.objective == pytest.approx(SOCP[periods], rel=1e-4)

    # The cost is that of the stored schedule, which follows its own charge.
    step, batteries = 24 / periods, result.batteries
    energy = step * (result.substation.price * result.substation.p_kw).sum()
    wear = step * 1e-6 * result.substation.price.min() * (batteries.p_kw**2).sum()
    assert result.objective == pytest.approx(energy + wear, rel=1e-9)
    largest = batteries[batteries.bus == "50"]
    assert largest.soc_kwh.to_numpy() == pytest.approx(
        61.25 - step * largest.p_kw.cumsum(), abs=1e-6
    )
    assert largest.soc_kwh.between(0.30 * 98 - 1e-9, 0.95 * 98 + 1e-9).all()
    assert largest.p_kw.abs().max() <= 24.5


def test_the_scaling_family():
    result = solve(None, 48, "ieee123x20", gap=1e-5)
    assert (len(result.layout), result.batteries["name"].nunique()) == (2542, 520)
    assert (result.status, result.objective) == ("optimal", pytest.approx(70810.3, rel=1e-5))


@pytest.mark.parametrize(
    ("keys", "optimum"),
    [
        ({}, 17.9286),
        ({"batteries": {"existing": False}}, 19.4844),
        ({"voltage_overrides": floor_at_23(0.99)}, 17.9434),
    ],
)
@pytest.mark.parametrize(
    ("method", "model", "tolerance"),
    [
        ("centralized", "sdp", 1e-4),
        pytest.param("temporal-neighbour", "sdp", 1e-4, marks=pytest.mark.slow),
        ("tadmm-power", "ac", 1e-4),
    ],
)
def test_lv33(keys, optimum, method, model, tolerance):
    result = solve(method, feeder="lv33", model=model, **keys)
    assert result.status == ("feasible" if model == "ac" else "optimal")
    assert result.objective == pytest.approx(optimum, rel=tolerance)
    if not keys and method == "centralized":
        exchange = [26.22, 31.07, 4.52, -2.17, -2.17, -7.55, -12.44, -32.72]
        assert by_period(result.substation) == pytest.approx(exchange, abs=0.011)
        assert by_period(result.batteries)[[2, 7]] == pytest.approx([2.6, -2.6], abs=1e-4)
    if "voltage_overrides" in keys:
        held = result.buses.query("bus == '23' and phase == 'c' and period >= 5").v_pu
        assert 0.99 - 1e-6 <= held.min() < 0.9905


@pytest.mark.parametrize("method", ["centralized", *ADMM, "temporal-neighbour", "enapp"])
def test_a_source_that_is_too_low_is_infeasible(method):
    result = solve(method, 12, source_voltage_pu=1.0)
    assert (result.status, result.objective, len(result.buses)) == ("infeasible", None, 0)
    assert "lower voltage limit 0.95 p.u. at bus 96 in period" in result.summary["message"]


@pytest.mark.slow
def test_a_floor_out_of_reach_is_inexact():
    result = solve("centralized", feeder="lv33", voltage_overrides=floor_at_23(1.0))
    assert result.status == "inexact"
    assert "lower voltage limit 1 p.u. at bus 23 phase c in period" in result.summary["message"]
    assert "`ac`" in result.summary["message"]


def test_the_papers_rule_on_ieee123():
    result = solve("tadmm-local", 48, penalty="two-phase", rho=20000, stop="paper")
    details = result.summary["details"]
    assert details["duals"] == 26 * (3 * 48 - 2)
    assert 100 <= details["paper_test_met_at"] == result.summary["iterations"] <= 200
    assert list(result.iterations.event).count("phase 2") == 1
    assert set(np.log2(result.iterations.rho / 20000) % 1) == {0}


@pytest.mark.parametrize(
    ("method", "tolerance"), [("centralized", 1e-5), ("tadmm-power", 1e-4), ("ddp", 1e-4)]
)
@pytest.mark.parametrize(
    ("keys", "optimum", "peak"),
    [
        ({"batteries": {"self_discharge": 0.01}}, 3524.903, None),
        ({"substation": {"demand_charge": 1.0}}, 4603.328, 1084.78),
        ({"evs": STOPS}, 3568.358, None),
        ({"evs": STOPS, "substation": {"demand_charge": 1.0}}, 4671.163, 1094.01),
    ],
)
def test_operation_of_ieee123(method, tolerance, keys, optimum, peak):
    result = solve(method, 48, **keys)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=tolerance))
    assert result.lower_bound <= optimum * (1 + 2e-6)
    assert result.summary["ac_check"]["passed"]
    assert peak is None or result.substation.p_kw.max() == pytest.approx(peak, rel=2e-3)


def test_self_discharge_with_many_batteries_and_in_the_heuristics():
    keys = {"periods": 12, "feeder": "ieee123x2", "batteries": {"self_discharge": 0.02}}
    optimum = solve("centralized", **keys).objective
    assert solve("ddp", **keys).objective == pytest.approx(optimum, rel=1e-4)
    for method in ("greedy", "ddp-first-order"):
        table = solve(method, **keys).batteries
        kept = 0.98**2 * table.soc_start_kwh - 2 * table.p_kw
        assert table.soc_kwh.to_numpy() == pytest.approx(kept.to_numpy(), abs=1e-4)
