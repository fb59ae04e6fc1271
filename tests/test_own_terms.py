"""Weights in the objective, and a researcher's own terms."""

import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from support import by_period, confirmed, congested_study, public_copy

import mpopf

WEIGHTS = {"cost": 0.5, "losses": 0.05, "carbon": 0.2, "voltage_deviation": 300}


@pytest.mark.parametrize("method", ["auto", "centralized", "tadmm-power"])
def test_known_optimum(method, tmp_path):
    folder = public_copy("questions/own-terms", tmp_path)
    result = mpopf.solve(folder / "study.yaml", method)
    known = json.loads((folder / "expected.json").read_text())["objective"]
    assert result.status == "optimal" and result.objective == pytest.approx(known, rel=1e-4)


def weighted(folder, phases=1, **keys):
    study = congested_study(folder, "voltage", 0, buses=25, phases=phases, periods=12, **keys)
    table = pd.read_csv(study["profiles"]).assign(carbon=np.linspace(0.1, 0.7, 12))
    study["batteries"] |= {"throughput_cost": 0.01, "wear": 0}
    return study | {"profiles": table, "objective": WEIGHTS}


@pytest.mark.parametrize("phases", [1, 3])
def test_the_terms_add_up_from_the_tables(phases, tmp_path):
    study = weighted(tmp_path, phases)
    result, table = mpopf.solve(study), study["profiles"]
    limited = result.buses[~result.buses.bus.isin(result.layout.bus[result.layout.source])]
    terms = {
        "cost": 2 * by_period(result.substation) @ table.price,
        "carbon": 2 * by_period(result.substation) @ table.carbon,
        "losses": 2 * result.lines.loss_kw.sum(),
        "voltage_deviation": 2 * (((limited.v_pu**2 - 1) / 2) ** 2).sum(),
        "throughput": 2 * result.batteries.discharge_kw.sum(),
    }
    assert confirmed(result)
    assert {name: result.summary["terms"][name] for name in terms} == pytest.approx(terms, rel=1e-4)
    total = sum((WEIGHTS | {"throughput": 0.01})[name] * terms[name] for name in terms)
    assert result.objective == pytest.approx(total, rel=1e-5)


@pytest.mark.parametrize("efficiency", [1, 0.9])
@pytest.mark.parametrize(("phases", "model"), [(1, "socp"), (3, "lindistflow")])
def test_the_compiled_methods_meet_clarabel(phases, model, efficiency, tmp_path):
    study = weighted(tmp_path, phases, model=model) | {"objective": WEIGHTS | {"losses": 0}}
    study["batteries"] |= {"efficiency": efficiency}
    peer = mpopf.solve(study, "centralized").objective
    for method in ("ddp", "tadmm-power"):
        result = mpopf.solve(study, method)
        assert result.status == "optimal" and result.objective == pytest.approx(peer, rel=1e-4)
        assert result.summary["lower_bound"] <= peer * (1 + 1e-6)


def test_refusals(tmp_path):
    study = weighted(tmp_path)
    for keys, method, words in (
        ({"profiles": study["profiles"].drop(columns="carbon")}, None, "column `carbon`"),
        ({"objective": {"cost": 0}}, None, "weight above 0"),
        ({"objective": {"cost": -1}}, None, "objective.cost"),
        ({}, "temporal-neighbour", "cannot hold batteries.throughput_cost"),
    ):
        with pytest.raises(mpopf.InputError, match=words):
            mpopf.solve(study | keys, method)


@pytest.fixture
def study(tmp_path):
    return congested_study(tmp_path, "voltage", 1, buses=25, periods=12, pv={"curtail": True})


def test_expressions_are_the_result_s_tables(study):
    model = mpopf.prepare(study).to_cvxpy()
    result = model.solve()
    assert result.status == "optimal" and confirmed(result)
    assert result.objective == pytest.approx(mpopf.solve(study).objective, rel=1e-4)
    for name, table, column, rows in (
        ("battery_kw", result.batteries, "p_kw", "batteries"),
        ("soc_kwh", result.batteries, "soc_kwh", "batteries"),
        ("pv_kw", result.pv, "p_kw", "pv"),
        ("pv_kvar", result.pv, "q_kvar", "pv"),
    ):
        wide = table.pivot(index="name", columns="period", values=column).loc[model.rows[rows]]
        assert getattr(model, name).value == pytest.approx(wide.to_numpy(), abs=1e-3)
    v_pu = result.buses.pivot(index=["bus", "phase"], columns="period", values="v_pu")
    assert model.v_squared.value == pytest.approx(v_pu.loc[model.rows["nodes"]].to_numpy() ** 2)
    assert model.problem.solve("CLARABEL") == pytest.approx(result.objective, rel=1e-5)


def test_own_terms_equal_the_keys_that_say_the_same(study):
    model = mpopf.prepare(study).to_cvxpy()
    limit = 0.97 * by_period(model.solve().substation).max()
    own = model.solve(0.01 * 2 * cp.sum(cp.pos(model.battery_kw)), [model.import_kw <= limit])
    study["batteries"] |= {"throughput_cost": 0.01}
    keyed = mpopf.solve(study | {"substation": {"import_limit_kw": float(limit)}})
    assert own.status == "optimal" and own.objective == pytest.approx(keyed.objective, rel=1e-4)


def test_own_terms_are_held_or_the_result_says_that_they_are_not(study):
    model = mpopf.prepare(study).to_cvxpy()
    out_of_reach = model.solve(constraints=[model.import_kw <= -1e6])
    assert out_of_reach.status == "infeasible"
    assert "added constraints" in out_of_reach.summary["message"]
    # Only invented losses can draw so much.
    assert model.solve(
        constraints=[model.import_kw[:, 1] >= 4 * model.solve().substation.p_kw.max()]
    ).status in ("inexact", "infeasible")
    # The relaxation would gain by charging while it discharges.
    paid = model.solve(cost=cp.sum(model.battery_kw))
    assert confirmed(paid) and paid.summary["ac_check"]["simultaneous_kw"] < 1e-2
    assert paid.summary["details"]["own_cost"] == pytest.approx(paid.batteries.p_kw.sum(), rel=1e-4)
    for keys in ({"cost": model.import_kw}, {"cost": -cp.sum_squares(model.import_kw)}):
        with pytest.raises(mpopf.InputError, match="cost"):
            model.solve(**keys)
    with pytest.raises(mpopf.InputError, match="convex model"):
        mpopf.prepare(study | {"model": "ac"}).to_cvxpy()
