"""Costs and generators' limits, against pandapower's own optimal power flow."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from support import by_period, confirmed, solve
from test_pandapower_devices import HOUR, ranges

import mpopf

pytestmark = [pytest.mark.lowest, pytest.mark.filterwarnings("ignore")]


def town():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.5, 0.4, 0, 1)
    pp.create_load(net, 1, 1.0, 0.5)
    pp.create_poly_cost(net, 0, "ext_grid", 140)  # the flat price
    return net


def equals_runopp(net, method=None, feeder=None, **keys):
    result = solve(method, feeder=feeder or net, gap=1e-8, **HOUR, **keys)
    assert confirmed(result), result.summary["message"]
    net = copy.deepcopy(net)
    pp.runopp(net, numba=False, PDIPM_COSTTOL=1e-10, PDIPM_COMPTOL=1e-9)
    assert result.substation.p_kw.sum() == pytest.approx(1000 * net.res_ext_grid.p_mw[0], abs=0.5)
    assert result.objective == pytest.approx(net.res_cost, abs=2e-3)
    return result


def noted(result, words):
    return any(words in note for note in result.summary["notes"])


COSTS = {
    "quadratic": ("sgen", (0, 2), {"cp1_eur_per_mw": 0, "cp2_eur_per_mw2": 200}),
    "all terms, from a floor": (
        "sgen",
        (0.3, 2),
        {"cp1_eur_per_mw": 40, "cp2_eur_per_mw2": 70, "cp0_eur": 9},
    ),
    "gen": ("gen", (0.1, 3), {"cp1_eur_per_mw": 20, "cp2_eur_per_mw2": 30}),
    "utility of a load": (
        "load",
        (0.1, 3),
        {"cp1_eur_per_mw": -400, "cp2_eur_per_mw2": -90, "cp0_eur": 5},
    ),
    "storage": ("storage", (-1, 1), {"cp1_eur_per_mw": -100, "cp2_eur_per_mw2": -40}),
    "one dear segment": ("sgen", (0, 2), [[0, 2, 500]]),
    "three segments": ("sgen", (0, 2), [[0, 0.4, 50], [0.4, 0.7, 120], [0.7, 2, 300]]),
    "a floor in the second": ("gen", (0.5, 3), [[0, 0.4, 50], [0.4, 0.7, 90], [0.7, 1, 100]]),
    "not convex": ("sgen", (0, 2), [[0, 1, 200], [1, 2, 100]]),
    "segments of a load": ("load", (0, 2), [[-2, -0.8, -100], [-0.8, 0, -300]]),
}


@pytest.mark.parametrize("method", [None, "centralized"])
@pytest.mark.parametrize("kind", COSTS)
def test_a_cost_is_runopps(tmp_path, kind, method):
    (table, p_range, cost), net = COSTS[kind], town()
    store = {"max_e_mwh": 10, "soc_percent": 50} if table == "storage" else {}
    index = getattr(pp, f"create_{table}")(net, 1, 1.0, **store, **ranges(p_range, (0, 0)))
    if isinstance(cost, list):
        # runopp draws a linear cost's line between the element's limits.
        net.ext_grid[["min_p_mw", "max_p_mw"]] = -50, 50
        pp.create_pwl_cost(net, index, table, cost)
    else:
        pp.create_poly_cost(net, index, table, **cost)
    pp.to_json(net, str(tmp_path / "net.json"))
    result = equals_runopp(net, method, method and tmp_path / "net.json", batteries={"wear": 0})
    assert noted(result, "not convex") == (kind == "not convex")
    assert result.export(tmp_path / "export")


@pytest.mark.parametrize("method", ["centralized", "ddp", "tadmm-power"])
def test_costs_over_time_against_a_hand_calculation(method):
    """The parabola's slope is 0.05 + 0.0002·p per kWh, and the segments' are 0.08 and 0.2."""
    net = town()
    net.line.length_km = 1e-4
    for _ in range(2):
        pp.create_sgen(net, 1, 0.2, **ranges((0.1, 1), (0, 0)))
    pp.create_poly_cost(net, 0, "sgen", 50, cp0_eur=7, cp2_eur_per_mw2=100)
    pp.create_pwl_cost(net, 1, "sgen", [[0, 0.3, 80], [0.3, 1, 200]])
    price = np.array([0.06, 0.15, 0.3])
    keys = {"profiles": pd.DataFrame({"price": price}), "horizon": {"hours": 3}, "gap": 1e-7}
    result = solve(method, feeder=net, **keys)
    first, second = np.array([100, 500, 1000]), np.array([100, 300, 1000])
    assert -by_period(result.flexible) == pytest.approx(first + second, abs=1)
    own = 7 + 0.05 * first + 1e-4 * first**2 + [8, 24, 164]
    assert result.objective == pytest.approx(price @ (1000 - first - second) + own.sum(), abs=0.01)
    assert result.lower_bound == pytest.approx(result.objective, abs=0.01)


def test_points_that_leave_a_gap_are_refused():
    net = town()
    pp.create_sgen(net, 1, 1.0, **ranges((0, 2), (0, 0)))
    pp.create_pwl_cost(net, 0, "sgen", [[0, 1, 50], [1.5, 2, 80]])
    with pytest.raises(mpopf.InputError, match="pwl_cost of sgen 0: points"):
        solve(feeder=net, **HOUR)


@pytest.mark.parametrize(("cost", "limit"), [(50, {"max_vm_pu": 1.02}), (500, {"min_vm_pu": 0.99})])
def test_a_gens_voltage_limit_holds(cost, limit):
    net = town()
    pp.create_gen(net, 1, 1.0, **ranges((0, 6), (0, 0)), **limit)
    pp.create_poly_cost(net, 0, "gen", cost)
    result = equals_runopp(net)
    assert result.buses.v_pu.iloc[-1] == pytest.approx(*limit.values(), abs=1e-5)


@pytest.mark.parametrize(("table", "from_file"), [("sgen", False), ("gen", True)])
def test_a_capability_curve_holds(tmp_path, table, from_file):
    net = town()
    curve = {"id_q_capability_characteristic": 0, "curve_style": "straightLineYValues"}
    getattr(pp, f"create_{table}")(net, 1, 0.5, **ranges((0.5, 0.5), (-1, 1)), **curve)
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0, 2], "q_min_mvar": -0.1, "q_max_mvar": [0.3, 0.1]}
    )
    net[table]["reactive_capability_curve"] = True
    assert noted(solve(feeder=net, **HOUR), "create_q_capability_characteristics_object")
    create_q_capability_characteristics_object(net)
    pp.to_json(net, str(tmp_path / "net.json"))
    result = equals_runopp(net, feeder=from_file and tmp_path / "net.json")
    assert result.pv.q_kvar.sum() == pytest.approx(250, abs=0.1)


def test_the_var_range_of_a_plain_sgen_holds_when_a_study_schedules_it():
    net = town()
    pp.create_sgen(net, 1, 0.5, sn_mva=2, min_q_mvar=-0.1, max_q_mvar=0.2, controllable=False)
    result = solve(feeder=net, pv={"reactive": True}, gap=1e-8, **HOUR)
    assert result.pv.q_kvar.sum() == pytest.approx(200, abs=0.1)


def test_a_study_lifts_the_grids_var_limit():
    net = town()
    net.ext_grid["max_q_mvar"] = 0.1
    held = solve(feeder=net, **HOUR)
    assert held.status == "infeasible" and "import_limit_kvar" in held.summary["message"]
    assert confirmed(solve(feeder=net, substation={"import_limit_kvar": 900}, **HOUR))


def test_a_profile_that_a_controllable_load_does_not_follow_is_named():
    net = town()
    pp.create_load(net, 1, 1.0, name="pump", **ranges((0, 1), (0, 0)))
    pp.create_poly_cost(net, 1, "load", -10000)
    result = solve(feeder=net, profiles=pd.DataFrame({"price": 0.1, "load": [0.4, 0.7]}))
    assert noted(result, "must not be controllable: pump")
    assert by_period(result.flexible) == pytest.approx([1000, 1000], abs=0.5)
    assert by_period(result.flexible, "uncontrolled_kw") == pytest.approx([400, 700])
