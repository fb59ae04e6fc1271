"""Lossy batteries, negative prices, overvoltage, tariffs, and the heuristic methods."""

import numpy as np
import pandapower as pp
import pytest
from support import ADMM, by_period, hourly, solve

import mpopf

SUN = [0, 0.3, 0.8, 1, 1, 0.8, 0.3, 0]
PRICES = [0.10, 0.08, 0.05, 0.04, 0.04, 0.09, 0.20, 0.18]
NEGATIVE = [0.10, 0.02, -0.03, -0.06, -0.05, -0.02, 0.20, 0.18]


def village(pv_mw=0.03):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 5, 0.4)
    pp.create_ext_grid(net, 0, 1.02)
    for bus in buses[1:]:
        pp.create_line_from_parameters(net, bus - 1, bus, 0.15, 0.32, 0.3, 0, 1.0)
        pp.create_load(net, bus, 0.006, 0.002)
    pp.create_sgen(net, 4, pv_mw, sn_mva=1.05 * pv_mw)
    for bus in (3, 4):
        pp.create_storage(net, bus, 0, 0.012, sn_mva=0.008, soc_percent=50)
    return net


def confirm(result, net, ceiling):
    """Replay by hand, with nothing of mpopf's but the tables."""
    for period, rows in result.batteries.groupby("period"):
        plant = result.pv[result.pv.period == period]
        net.storage[["p_mw", "q_mvar"]] = -rows[["p_kw", "q_kvar"]].to_numpy() / 1000
        net.sgen[["p_mw", "q_mvar"]] = plant[["p_kw", "q_kvar"]].to_numpy() / 1000
        pp.runpp(net, numba=False)
        assert 1000 * net.res_ext_grid.p_mw[0] == pytest.approx(
            by_period(result.substation)[period - 1], abs=1e-3
        )
        assert net.res_bus.vm_pu.max() <= ceiling + 1e-5
    for _, rows in result.batteries.groupby("name"):
        stored = np.where(rows.p_kw > 0, -rows.p_kw / 0.9, -rows.p_kw * 0.9)
        assert rows.soc_kwh.to_numpy() == pytest.approx(6 + stored.cumsum(), abs=1e-3)
        assert rows.soc_kwh.between(0, 12).all()


@pytest.mark.parametrize(
    "method", ["centralized", *ADMM, pytest.param("temporal-neighbour", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("day", ["sunny", "negative"])
def test_ac_gives_a_real_schedule_where_the_relaxation_does_not(tmp_path, method, day):
    net = village(0.06 if day == "sunny" else 0.03)
    keys = {
        "profiles": hourly(tmp_path, price=PRICES if day == "sunny" else NEGATIVE, pv=SUN),
        "voltage_limits_pu": [0.9, 1.05],
        "batteries": {"efficiency": 0.9},
        "pv": {"curtail": day == "sunny", "reactive": day != "sunny"},
    }
    relaxed = solve(method, feeder=net, **keys)
    assert relaxed.status == "inexact"
    assert "period" in relaxed.summary["message"]
    assert "`ac`" in relaxed.summary["message"]
    result = solve(method, feeder=net, model="ac", **keys)
    assert result.status == "feasible"
    if day == "sunny":
        assert result.lower_bound < result.objective
        assert result.lower_bound == pytest.approx(relaxed.lower_bound, rel=1e-3)
    elif method in ADMM:  # the relaxation's bound says nothing, so it is not computed
        assert result.lower_bound is None
    else:
        assert relaxed.lower_bound < result.lower_bound < result.objective
    assert result.summary["ac_check"]["simultaneous_kw"] < 1e-4
    confirm(result, net, 1.05)


def test_ac_keeps_the_certificate_of_an_exact_relaxation():
    result = solve(None, 24, model="ac")
    assert (result.status, result.objective) == ("optimal", pytest.approx(3503.623, rel=1e-4))
    assert result.summary["gap"] <= 1e-4


@pytest.mark.parametrize("method", ["centralized", "tadmm-power"])
def test_zero_prices_invent_no_losses(tmp_path, method):
    net = village()
    table = hourly(tmp_path, price=[0.1, 0, 0, 0, 0.2, 0, 0, 0.1], pv=SUN)
    result = solve(method, feeder=net, profiles=table, batteries={"efficiency": 0.9})
    assert result.status == "optimal"
    confirm(result, net, 1.1)


@pytest.mark.parametrize("method", ["centralized", *ADMM])
def test_a_full_battery_at_a_negative_price_takes_turns(tmp_path, method):
    """By hand: it gives 512 kW in the first hour, to have room for 800 kW in the second."""
    batteries = {"efficiency": 0.8, "soc_initial": 0.95}
    result = solve(
        method,
        feeder="copperplate",
        profiles=hourly(tmp_path, price=[-0.1, -0.1]),
        batteries=batteries,
    )
    assert result.batteries.p_kw.to_numpy() == pytest.approx([512, -800], abs=0.5)
    assert result.objective == pytest.approx(-0.1 * (2000 - 512 + 800), rel=2e-4)
    assert (result.batteries.charge_kw * result.batteries.discharge_kw).max() < 1e-3
    exact = method == "centralized"
    assert result.summary["details"]["repair"] == ("binaries" if exact else "fixed directions")
    assert result.status == ("optimal" if exact else "feasible")
    assert result.lower_bound <= result.objective


@pytest.mark.parametrize("method", ["centralized", *ADMM])
def test_surplus_that_cannot_be_exported(tmp_path, method):
    keys = {
        "model": "lindistflow",
        "profiles": hourly(tmp_path, price=PRICES, pv=SUN),
        "batteries": {"efficiency": 0.9},
        "substation": {"export_limit_kw": 5, "import_limit_kw": 26},
    }
    result = solve(method, feeder=village(0.06), pv={"curtail": True}, **keys)
    assert result.status == "optimal"
    assert by_period(result.substation).min() == pytest.approx(-5, abs=1e-3)
    assert by_period(result.substation).max() <= 26 + 1e-3
    assert by_period(result.pv).sum() < 60 * sum(SUN) - 50
    assert result.summary["ac_check"]["simultaneous_kw"] < 1e-4
    stuck = solve(method, feeder=village(0.06), **keys)
    assert stuck.status == "infeasible"
    assert "export limit 5 kW" in stuck.summary["message"]


@pytest.mark.parametrize("method", ["centralized", *ADMM])
def test_a_lower_export_price_makes_the_battery_store_the_surplus(tmp_path, method):
    """By hand: 500 kW of surplus earn 0.02 if exported, and save 0.10 in the next hour."""
    keys = {
        "profiles": hourly(tmp_path, price=[0.2, 0.1], pv=[1, 0]),
        "pv": {"add": [{"bus": 1, "kw": 1500}]},
        "batteries": {"soc_initial": 0.3, "wear": 0},
        "substation": {"export_price": 0.02},
    }
    result = solve(method, feeder="copperplate", **keys)
    assert result.objective == pytest.approx(0.1 * 500, rel=2e-4)


@pytest.mark.parametrize("method", ["centralized", *ADMM])
def test_soft_terminal_charge_and_cycling(tmp_path, method):
    """By hand: 0.1·p - α·(1/0.8 - 1)·p - γ·(p/0.8)² is largest at p = 288 kW."""
    batteries = {
        "efficiency": 0.8,
        "terminal": "initial",
        "terminal_weight": 1e-4,
        "cycling": 0.04,
        "wear": 0,
    }
    table = hourly(tmp_path, price=[0.1])
    result = solve(method, feeder="copperplate", profiles=table, batteries=batteries, gap=1e-8)
    assert result.batteries.p_kw[0] == pytest.approx(288, abs=0.2)
    assert result.objective == pytest.approx(100 - 0.09 * 288 / 2, rel=1e-6)


def test_battery_var_stays_inside_its_circle_and_lowers_the_cost():
    plain, reactive = (solve(None, 12, batteries={"reactive": flag}) for flag in (False, True))
    largest = reactive.batteries[reactive.batteries.bus == "50"]
    assert np.hypot(largest.p_kw, largest.q_kvar).max() == pytest.approx(29.4)
    assert reactive.objective < plain.objective - 1
    assert not plain.batteries.q_kvar.any()


@pytest.mark.parametrize(
    "areas",
    [{}, {"count": 3}, {"method": "tadmm-local"}, {"cuts": [[54, 55]], "method": "centralized"}],
)
def test_enapp_is_near_the_optimum(areas):
    result = solve("enapp", 24, areas=areas, threads=2)
    assert result.status in ("optimal", "feasible")
    assert result.objective == pytest.approx(3503.623, rel=1e-3)
    assert result.lower_bound <= 3503.624
    if not areas:
        cuts = set(zip(result.boundaries.from_bus, result.boundaries.to_bus, strict=True))
        assert cuts == {("15", "117"), ("20", "118"), ("62", "125")}


def test_enapp_on_an_unbalanced_feeder():
    result = solve("enapp", feeder="lv33", model="ac")
    assert (result.status, result.summary["details"]["areas"]) == ("feasible", 4)
    assert result.objective == pytest.approx(17.9284, rel=1e-4)  # the optimum of the relaxation


def test_a_cut_must_be_a_line():
    with pytest.raises(mpopf.InputError, match="no line joins buses '15' and '62'"):
        solve("enapp", 6, areas={"cuts": [[15, 62]]})


def test_greedy_empties_the_battery_at_once_and_still_ends_where_it_must():
    result = solve("greedy", feeder="copperplate", batteries={"terminal": "initial"})
    expected = [800, 500] + [0] * 20 + [-500, -800]
    assert result.batteries.p_kw.to_numpy() == pytest.approx(expected, abs=1e-3)
    assert result.status == "feasible"
    assert result.summary["gap"] > 0.01


@pytest.mark.parametrize("method", ["centralized", *ADMM])
def test_a_soft_terminal_charge_is_not_met_by_wasting_energy(tmp_path, method):
    """By hand: charging c earns 0.1·c and costs γ·(0.8·c)², which is best at c = 78.125 kW."""
    batteries = {"efficiency": 0.8, "terminal": "initial", "terminal_weight": 1e-3}
    table = hourly(tmp_path, price=[-0.1])
    result = solve(method, feeder="copperplate", profiles=table, batteries=batteries, gap=1e-7)
    assert result.status in ("optimal", "feasible")
    assert result.batteries.p_kw[0] == pytest.approx(-78.125, abs=0.2)
