"""Both DDP methods and `auto`, against Clarabel on seeded random feeders."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from random_cases import random_case
from support import command, congested_study, floor_at_23, hourly, solution, solve, write_study

import mpopf
from mpopf.methods.ddp import coupling
from mpopf.models.problem import Problem
from mpopf.results.status import status_of


def any_features(seed):
    rng = np.random.default_rng([seed, 13])

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    model = one_of("socp", "socp", "lindistflow", "copperplate")
    terminal = one_of("free", "initial", 0.6)
    batteries = {
        "reactive": one_of(False, True),
        "efficiency": one_of(1, 0.9),
        "terminal": terminal,
        "terminal_weight": None if terminal == "free" else one_of(None, 0.01),
        "cycling": one_of(0, 0.01),
        "wear": one_of(None, 0),
    }
    return random_case(
        seed,
        buses=one_of(6, 12, 25),
        periods=one_of(1, 5, 8, 13),
        tight=terminal != 0.6 and one_of(False, True),
        model=model,
        objective=one_of("cost", "cost", "exchange", *["losses"] * (model == "socp")),
        batteries=batteries,
        pv={"curtail": one_of(False, True)},
        substation=one_of({}, {"export_price": 0.03}),
    )


@pytest.mark.parametrize("dense", [30, 0], ids=["riccati", "conjugate gradients"])
@pytest.mark.parametrize("seed", range(24))
def test_ddp_reaches_the_centralized_optimum_with_a_valid_bound(monkeypatch, seed, dense):
    monkeypatch.setattr(coupling, "MOST_DENSE_BATTERIES", dense)
    case = any_features(seed)
    reference, found = solution(case, "centralized"), solution(case, "ddp")
    problem = Problem.of(case)
    assert status_of(problem, found) == status_of(problem, reference)
    if reference.is_optimal(problem):
        assert abs(problem.relative(found.cost - reference.cost, reference.cost)) <= 1.01e-4
        assert problem.relative(found.bound - reference.cost, reference.cost) <= 1e-6
        assert problem.violation_of(found.operation.flow).amount <= 1.1e-6


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("phases", [1, 3])
def test_a_voltage_limit_that_starts_far_away_still_binds(tmp_path, phases, warm):
    """Idle, the far end is at 1 p.u. The battery could move it by twice the band either way."""
    (feeder := tmp_path / "line.dss").write_text(
        f"New Circuit.c bus1=a phases={phases} basekv={10 * phases**0.5}"
        " R1=0 X1=1e-8 R0=0 X0=1e-8\n"
        f"New Line.l phases={phases} bus1=a bus2=b r1=10 x1=0 r0=10 x0=0 c1=0 c0=0 length=1\n"
        "New Load.d phases=1 bus1=b.1 kV=10 kW=1e-3 kvar=0 vminpu=0.5 vmaxpu=1.5\n"
        f"Set VoltageBases=[{10 * 3**0.5}]\nCalcVoltageBases\n"
    )
    battery = {"bus": "b", "kw": 2000 * phases, "kwh": 10_000 * phases, "soc_initial": 0.5}
    prepared = mpopf.prepare(
        {
            "feeder": feeder,
            "profiles": pd.DataFrame({"hour": [0, 1], "price": [0.1, 0.102]}),
            "voltage_limits_pu": [0.9, 1.1],
            "line_ratings": False,
            "batteries": {"add": [battery], "terminal": "initial", "wear": 0, "efficiency": 1},
        }
    )
    if warm:
        assert prepared.solve("ddp").buses.v_pu.between(0.97, 1.03).all()
    result = prepared.solve("ddp", profiles={"price": [0.1, 1.0]})
    # At 9 kV, 100 A carry 900 kW from a source that gives 1,000. Then 900 kW = V·(V − 10 kV)/10 Ω.
    exported = 1000 * (np.sqrt(25 + 9) - 5)
    assert result.objective == pytest.approx(phases * (100 - exported), rel=2e-4)
    assert result.buses.v_pu.min() == pytest.approx(0.9, abs=1e-4)


def with_device_limits(seed):
    """Var ranges that cut the inverters' circles, and unequal limits on charge and discharge."""
    rng = np.random.default_rng(seed)
    keys = {"batteries": {"reactive": True, "efficiency": [1, 0.9][seed % 2]}}
    case = random_case(seed, 15, 6, pv={"curtail": seed % 3 > 0}, **keys)
    tables = {}
    for kind in ("pv", "batteries"):
        table = getattr(case.feeder, kind)
        low, high = rng.choice([0, 0.3, 0.8, 2], (2, len(table))) * table.kva
        tables[kind] = table.update(q_min_kvar=-low, q_max_kvar=high)
    most = rng.choice([0, 0.4, 1, 1], (2, len(table))) * table.p_kw
    tables["batteries"] = tables["batteries"].update(charge_kw=most[0], discharge_kw=most[1])
    return replace(case, feeder=replace(case.feeder, **tables))


@pytest.mark.parametrize("seed", range(8))
def test_every_method_holds_a_devices_own_limits(seed):
    case = with_device_limits(seed)
    optimum = solution(case, "centralized").cost
    for method in ("ddp", "auto", "tadmm-power", "tadmm-local"):
        found = solution(case, method)
        assert found.is_optimal(Problem.of(case)), method
        assert found.cost == pytest.approx(optimum, rel=1.01e-4), method
        assert found.bound <= optimum + 1e-6 * abs(optimum), method


@pytest.mark.parametrize("model", ["lindistflow", "copperplate"])
def test_ddp_holds_the_linear_models_on_three_phases(tmp_path, model):
    study = congested_study(tmp_path, "import", 0, 20, 3, 12, model=model)
    reference, found = (mpopf.solve(study, method) for method in ("centralized", "ddp"))
    assert (found.status, reference.status) == ("optimal", "optimal")
    assert found.objective == pytest.approx(reference.objective, rel=1e-4)
    assert found.lower_bound <= reference.objective * (1 + 1e-6)


def test_ddp_holds_a_floor_at_one_node_and_refuses_the_semidefinite_model():
    keys = {"feeder": "lv33", "voltage_overrides": floor_at_23(0.99), "periods": 8}
    found = solve("ddp", model="ac", **keys)
    assert found.objective == pytest.approx(solve("centralized", **keys).objective, rel=2e-4)
    with pytest.raises(mpopf.InputError, match="ddp does not solve model sdp"):
        solve("ddp", model="sdp", **keys)


def test_ddp_without_batteries_sets_the_inverters():
    keys = {"periods": 6, "batteries": {"existing": False}}
    found, reference = solve("ddp", **keys), solve("centralized", **keys)
    assert found.objective == pytest.approx(reference.objective, rel=1e-4)


def test_ddp_does_not_depend_on_the_thread_count():
    case = random_case(3, buses=200, periods=24, tight=True)
    one, two = (solution(case, "ddp", threads) for threads in (1, 2))
    assert (one.cost, one.iterations) == (two.cost, two.iterations)


def test_the_first_order_baseline_ends_near_the_optimum_and_says_how_near():
    result = solve("ddp-first-order", 24, max_iterations=40)
    assert 3503.62 <= result.objective <= 3503.623 * (1 + 2e-3)
    assert result.summary["ac_check"]["passed"]
    assert result.lower_bound == pytest.approx(3503.623, rel=1e-4)
    assert len(result.iterations) == 40


def test_the_first_order_baseline_learns_to_charge_for_a_dear_hour(tmp_path):
    """By hand: the empty battery takes 800 kW at 0.1, and gives them back at 0.3."""
    keys = {
        "profiles": hourly(tmp_path, price=[0.1, 0.3]),
        "batteries": {"soc_initial": 0.3, "wear": 0},
    }
    result = solve("ddp-first-order", feeder="copperplate", **keys)
    assert result.batteries.p_kw.to_numpy() == pytest.approx([-800, 800], abs=0.1)


@pytest.mark.parametrize(
    ("keys", "method"),
    [
        ({}, "tadmm-power"),
        ({"source_voltage_pu": 1.009}, "ddp"),
        ({"source_voltage_pu": 1.009, "rho": 1e4}, "tadmm-power"),
        ({"source_voltage_pu": 1.009, "penalty": "adaptive"}, "tadmm-power"),
        ({"source_voltage_pu": 1.009, "stop": "gap"}, "tadmm-power"),
    ],
)
def test_auto_names_the_method_that_made_the_schedule(keys, method):
    result = solve(None, 48, **keys)
    assert (result.status, result.summary["method"]) == ("optimal", method)
    assert list(result.iterations.iteration) == list(range(1, result.summary["iterations"] + 1))


def test_auto_leaves_an_inexact_relaxation_unless_the_study_names_it(tmp_path):
    study = congested_study(tmp_path, "overvoltage", 1, 30, 1, 12, model=None)
    study["pv"]["reactive"] = False
    free, named = mpopf.solve(study), mpopf.solve(study | {"model": "socp"})
    assert named.status == "inexact"
    assert free.status in ("optimal", "feasible")
    assert (free.summary["study"]["model"], free.summary["ac_check"]["passed"]) == ("ac", True)


def test_a_result_without_a_named_method_is_in_the_folder_of_tadmm_power(tmp_path):
    write_study(tmp_path, feeder="ieee123", horizon={"periods": 48}, source_voltage_pu=1.009)
    done = command("mpopf", "solve", "study.yaml", cwd=tmp_path)
    assert done.stderr.startswith("iteration 1  ")
    assert mpopf.load(tmp_path / "results/study/tadmm-power").summary["method"] == "ddp"


@pytest.mark.parametrize("solver", ["osqp", "highs", "scs"])
def test_a_solvers_bound_is_below_the_optimum(solver):
    case = random_case(5, buses=10, periods=6, model="lindistflow", batteries={"wear": 0})
    optimum = solution(case, "centralized").cost
    case = replace(case, study=case.study.model_copy(update={"solver": solver}))
    found = solution(case, "centralized")
    assert optimum * (1 - 1e-3) <= found.bound <= optimum * (1 + 1e-7)
