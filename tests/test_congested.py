"""Studies in which limits bind, against optima from Clarabel and Ipopt on separate models."""

import pytest
from congested import CONVEX_KINDS, KINDS, congested
from ipopt_peer import solve_with_ipopt
from support import congested_study

import mpopf

# By kind and seed: 100 buses on one phase, and 60 on three. They are good to about 3e-6.
OPTIMA = {
    ("voltage", 0): (6974.679, 3338.156),
    ("voltage", 1): (6419.499, 7072.028),
    ("ratings", 0): (1846.853, 1003.003),
    ("ratings", 1): (1394.368, 856.908),
    ("import", 0): (887.792, 337.225),
    ("import", 1): (3714.261, 1511.803),
    ("feed-in", 0): (982.370, 735.357),
    ("feed-in", 1): (2477.605, 3044.333),
    ("all", 0): (486.054, 858.795),
    ("all", 1): (3538.324, 276.425),
    ("overvoltage", 0): (-10.556, 298.110),
    ("overvoltage", 1): (-253.219, -232.445),
    ("export-cap", 0): (1557.715, 284.362),
    ("export-cap", 1): (121.875, -898.407),
}
CONVEX = [key for key in OPTIMA if key[0] in CONVEX_KINDS]


def confirmed(result):
    check = result.summary["ac_check"]
    return check["passed"] and check["max_violation_pu"] < 1e-4 and check["simultaneous_kw"] < 1e-2


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize(("kind", "seed"), OPTIMA)
def test_the_default_method_reaches_the_optimum(tmp_path, kind, seed, phases):
    study = congested_study(tmp_path, kind, seed, 100 if phases == 1 else 60, phases)
    result, optimum = mpopf.solve(study, threads=1), OPTIMA[kind, seed][phases > 1]
    assert confirmed(result)
    assert result.objective == pytest.approx(optimum, rel=1e-4, abs=5e-4)  # printed to 3 places
    if phases == 1:
        assert result.lower_bound <= optimum + 3e-6 * abs(optimum) + 5e-4
        assert result.status == "optimal" or kind not in CONVEX_KINDS
    else:
        assert (result.status, result.lower_bound) == ("feasible", None)


@pytest.mark.parametrize(("kind", "seed"), CONVEX)
def test_ddp_proves_a_gap_of_1e_7_within_40_iterations(tmp_path, kind, seed):
    result = mpopf.solve(congested_study(tmp_path, kind, seed, gap=1e-7), "ddp", threads=1)
    assert result.status == "optimal"
    assert result.summary["iterations"] <= 40
    assert result.objective == pytest.approx(OPTIMA[kind, seed][0], rel=4e-6)


@pytest.mark.parametrize(
    ("method", "kind", "seed", "phases"),
    [
        ("tadmm-power", "ratings", 0, 1),
        ("tadmm-power", "all", 1, 1),
        ("tadmm-power", "all", 1, 3),
        ("tadmm-local", "voltage", 0, 1),
        ("tadmm-local", "voltage", 1, 3),
        ("tadmm-full", "voltage", 1, 1),
    ],
)
def test_tadmm_holds_binding_limits_and_rarely_needs_clarabel(tmp_path, method, kind, seed, phases):
    study = congested_study(tmp_path, kind, seed, 100 if phases == 1 else 60, phases)
    result = mpopf.solve(study, method, threads=1)
    assert (result.summary["method"], result.status in ("optimal", "feasible")) == (method, True)
    assert confirmed(result)
    assert result.objective == pytest.approx(OPTIMA[kind, seed][phases > 1], rel=1.03e-4)
    period_solves = 48 * result.summary["iterations"]
    assert result.summary["details"]["clarabel_fallbacks"] < period_solves / 100


@pytest.mark.parametrize(("kind", "phases"), [("all", 3), ("ratings", 1), ("overvoltage", 3)])
def test_ipopt_finds_the_same_cost(tmp_path, kind, phases):
    size = kind, 7, 15, phases, 12
    peer, ours = solve_with_ipopt(congested(*size)), mpopf.solve(congested_study(tmp_path, *size))
    assert peer.solved
    assert ours.objective == pytest.approx(peer.objective, rel=1e-4)


@pytest.mark.parametrize("seed", range(300, 324))
def test_further_seeds_end_with_a_confirmed_schedule(tmp_path, seed):
    phases = 1 + 2 * (seed % 3 == 0)
    result = mpopf.solve(congested_study(tmp_path, KINDS[seed % 8], seed, 30, phases, 24))
    assert result.status in ("optimal", "feasible")
    assert confirmed(result)


def test_many_batteries_take_conjugate_gradients(tmp_path):
    result = mpopf.solve(congested_study(tmp_path, "all", 1, 1000), "ddp", threads=2)
    assert result.summary["details"]["conjugate_gradient_steps"] > 0
    assert (result.status, result.objective) == ("optimal", pytest.approx(1776.775, rel=1e-4))


def test_negative_prices_cost_no_more_than_the_best_schedule_known(tmp_path):
    result = mpopf.solve(congested_study(tmp_path, "negative", 0, model=None))
    assert (result.status, result.summary["study"]["model"]) == ("feasible", "ac")
    assert confirmed(result)
    assert result.objective <= 2024.59


def test_the_import_of_an_ideal_source_is_read_without_rounding_error(tmp_path):
    """OpenDSS finds it from the drop across 1e-8 ohm, which on this small feeder is noise."""
    result = mpopf.solve(congested_study(tmp_path, "overvoltage", 61, 60, 3))
    assert result.status == "feasible"
    assert result.summary["ac_check"]["objective"] == pytest.approx(result.objective, rel=2e-5)
