"""The ADMM methods on seeded random feeders, their bounds, prices and penalty rules."""

from dataclasses import replace

import numpy as np
import pytest
from random_cases import random_case
from support import ADMM, solution, solve

from mpopf.case.study import Study
from mpopf.methods.admm.penalty import Balanced, Progress, TwoPhase
from mpopf.methods.admm.splitting import Residuals
from mpopf.methods.solution import Run
from mpopf.methods.solve import solve_problem
from mpopf.models.problem import Problem


def varied_case(seed):
    batteries = {
        "reactive": seed % 3 == 1,
        "efficiency": [1, 0.9][seed % 5 > 2],
        "terminal": ["free", "initial"][seed % 4 > 1],
        "terminal_weight": 0.01 if seed % 4 == 3 else None,
        "cycling": 0.01 * (seed % 2),
    }
    return random_case(
        seed,
        buses=20,
        periods=8,
        tight=seed % 2,
        objective=["cost", "cost", "exchange", "losses"][seed // 2 % 4],
        batteries=batteries,
        pv={"curtail": seed % 3 == 0},
        substation={"export_price": 0.03} if seed % 4 == 0 else {},
    )


@pytest.mark.parametrize("seed", range(10))
def test_every_method_reaches_the_centralized_optimum_with_a_valid_bound(seed):
    case = varied_case(seed)
    optimum = solution(case, "centralized").cost
    for method in (*ADMM, "temporal-neighbour"):
        found = solution(case, method)
        assert found.is_optimal(Problem.of(case)), method
        assert found.cost == pytest.approx(optimum, rel=1.01e-4), method
        assert max(row["lower_bound"] for row in found.history) <= optimum + 1e-6 * abs(optimum)
        assert Problem.of(case).violation_of(found.operation.flow).amount <= 1.1e-6


@pytest.mark.parametrize("method", ["centralized", "tadmm-power", "tadmm-local", "ddp"])
@pytest.mark.parametrize("tight", [False, True])
def test_nodal_prices_are_derivatives_of_the_optimum(method, tight):
    problem = Problem.of(random_case(8, buses=15, periods=6, tight=tight, gap=1e-7))
    price = solve_problem(problem, method, Run()).operation.price
    nudge = 2e-4 * problem.source_scale.sum()
    dearest = np.unravel_index(price.argmax(), price.shape)
    for place in (dearest, (14, 0, 4), (0, 0, 2)):
        extra = np.zeros(price.shape, complex)
        extra[place] = nudge
        more, less = (
            solve_problem(replace(problem, extra=sign * extra), "centralized", Run()).cost
            for sign in (1, -1)
        )
        assert price[place] == pytest.approx((more - less) / (2 * nudge), rel=3e-3)


def test_prices_are_per_kwh():
    result = solve(None, 6)
    source, far = (result.buses[result.buses.bus == bus].price.to_numpy() for bus in ("1", "96"))
    assert source == pytest.approx(0.14 + 0.06 * np.sin(np.linspace(0, 2 * np.pi, 6)))
    assert ((source < far) & (far < 1.2 * source)).all()


@pytest.mark.parametrize("method", [*ADMM, "temporal-neighbour", "centralized", "enapp", "ddp"])
def test_running_out_of_iterations_is_no_success(method):
    result = solve(method, 12, max_iterations=2, gap=1e-9)
    assert result.status == "not_converged"
    assert result.summary["iterations"] <= 2


@pytest.mark.parametrize("batteries", [{"existing": False}, {"terminal": "initial"}])
def test_a_gap_below_the_period_solvers_accuracy_ends_the_loop(batteries):
    keys = {"feeder": "lv33", "periods": 1, "batteries": batteries}
    result = solve("tadmm-power", gap=1e-9, max_iterations=60, **keys)
    assert result.status == "feasible"
    assert "accuracy leaves a gap" in result.summary["message"]
    assert result.objective == pytest.approx(solve("centralized", **keys).objective, rel=1e-4)


def test_batteries_without_enough_energy_are_named():
    """The import limit needs 200 kW for a whole day from 1300 kWh."""
    for method in ("centralized", "tadmm-power"):
        result = solve(
            method, feeder="copperplate", profiles="flat", substation={"import_limit_kw": 800}
        )
        assert result.status == "infeasible"
        assert "lack the energy" in result.summary["message"]
        assert "import limit 800 kW at bus 1 in period" in result.summary["message"]


def test_a_terminal_charge_out_of_reach_is_named():
    keys = {
        "profiles": "flat",
        "horizon": {"periods": 1, "hours": 1},
        "batteries": {"terminal": 0.95},
    }
    result = solve(feeder="copperplate", **keys)
    assert result.status == "infeasible"
    assert "Battery 'battery' cannot reach" in result.summary["message"]


def run_rule(rule, residuals):
    rho, log = 100.0, []
    for step, (primal, dual) in enumerate(residuals, 1):
        rho = rule(Progress(step, rho, Residuals(primal, dual), 1e-5))
        log.append((rho, rule.event))
    return log


def test_balanced_rule_acts_every_fifth_iteration():
    log = run_rule(Balanced(Study(feeder="x")), [(1, 0.1)] * 5 + [(1, 1)] * 5 + [(0.1, 1)] * 5)
    assert [rho for rho, _ in log] == [100] * 4 + [200] * 10 + [100]


def test_two_phase_rule_never_lowers_rho_in_phase_one_and_has_a_watchdog():
    residuals = [(1e-3, 1)] * 5 + [(1e-6, 1)] * 5 + [(3e-5, 3e-5)] * 20
    log = run_rule(TwoPhase(Study(feeder="x")), residuals)
    assert [rho for rho, _ in log] == [100] * 9 + [50] * 20 + [100]
    assert {step: event for step, (_, event) in enumerate(log, 1) if event} == {
        6: "phase 2",
        30: "watchdog",
    }


def test_stall_nudge():
    log = run_rule(TwoPhase(Study(feeder="x", stall_nudge=True)), [(1, 1)] * 5)
    assert log[-1] == (200, "nudge")
