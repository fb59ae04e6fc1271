"""Studies without a schedule: the verdict, its remedy, and the schedule of least violation."""

import numpy as np
import pandapower as pp
import pytest
from support import ADMM, by_period, command, congested_study, hourly, solve, write_study

import mpopf

SHRUNK = [("voltage", 300), ("ratings", 301), ("import", 302), ("all", 303), ("import", 305)]


@pytest.mark.parametrize(("kind", "seed"), SHRUNK)
def test_shrunk_batteries_are_infeasible_for_clarabel_and_for_us(tmp_path, kind, seed):
    study = congested_study(tmp_path, kind, seed, 30, 1, 24, shrink=0.02)
    for method in ("centralized", None, "tadmm-power"):
        result = mpopf.solve(study, method)
        assert (result.status, len(result.batteries)) == ("infeasible", 0), method
        assert "larger batteries" in result.summary["message"]


@pytest.mark.parametrize(("kind", "seed"), SHRUNK)
def test_shrunk_batteries_on_three_phases(tmp_path, kind, seed):
    result = mpopf.solve(congested_study(tmp_path, kind, seed, 30, 3, 24, shrink=0.02))
    assert result.status == "infeasible"
    assert result.summary["iterations"] <= 60


@pytest.mark.parametrize("method", [None, "centralized", "tadmm-power"])
@pytest.mark.parametrize(("limit", "status"), [(946.0, "optimal"), (945.7, "infeasible")])
def test_the_verdict_turns_where_a_hand_calculation_says(method, limit, status):
    """1300 kWh over 24 hours take 54.17 kW off a load of 1000."""
    keys = {"profiles": "flat", "substation": {"import_limit_kw": limit}}
    assert solve(method, feeder="copperplate", **keys).status == status


def solar_line():
    """100 kW of PV behind a line of 100 A at 400 V, which carries about 69 kW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 0.05, 0.2, 0.08, 0, 0.1, max_loading_percent=100)
    pp.create_load(net, 1, 0.002)
    pp.create_sgen(net, 1, 0.1, sn_mva=0.1)
    return net


def test_curtailment_is_advised_before_ignoring_ratings_and_helps(tmp_path):
    keys = {"feeder": solar_line(), "profiles": hourly(tmp_path, price=[0.1] * 3, pv=[0, 1, 0.2])}
    message = solve(**keys).summary["message"]
    assert "rating" in message
    assert "period 2" in message
    assert message.index("pv.curtail") < message.index("line_ratings: false")
    assert solve(**keys, pv={"curtail": True}).status == "optimal"


def test_soft_limits_list_the_loading_that_pandapower_finds(tmp_path):
    net, table = solar_line(), hourly(tmp_path, price=[0.1] * 3, pv=[0, 1, 0.2])
    result = solve(feeder=net, profiles=table, limits="soft")
    assert result.status == "least_violation"
    pp.runpp(net, numba=False)
    (row,) = result.violations.itertuples()
    assert (row.period, row.kind, row.limit) == (2, "rating", 1)
    assert row.value == pytest.approx(net.res_line.loading_percent[0] / 100, rel=1e-5)


@pytest.mark.parametrize("method", [None, "ddp", "centralized", *ADMM])
def test_soft_limits_miss_by_no_more_than_they_must(method):
    """By hand: 200 kW too much for 24 hours, less the 1300 kWh in the battery."""
    keys = {"profiles": "flat", "substation": {"import_limit_kw": 800}, "limits": "soft"}
    result = solve(method, feeder="copperplate", **keys)
    assert (result.status, result.lower_bound) == ("least_violation", None)
    excess = np.maximum(by_period(result.substation) - 800, 0)
    assert excess.sum() == pytest.approx(200 * 24 - 1300, rel=1e-5)
    missed = result.violations
    assert set(missed.kind) == {"import"}
    assert (missed.value - missed.limit).sum() == pytest.approx(excess.sum(), rel=1e-5)


def test_soft_limits_change_nothing_where_the_limits_can_be_met():
    hard, soft = (solve(None, 48, source_voltage_pu=1.009, limits=one) for one in ("hard", "soft"))
    assert (soft.status, soft.objective, len(soft.violations)) == ("optimal", hard.objective, 0)


@pytest.mark.parametrize("phases", [1, 3])
def test_soft_limits_from_the_command_line(tmp_path, phases):
    study = congested_study(tmp_path, "voltage", 300, 30, phases, 24, shrink=0.02, limits="soft")
    done = command("mpopf", "solve", write_study(tmp_path, **study), "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    result, floor = mpopf.load(tmp_path / "out"), study["voltage_limits_pu"][0]
    assert result.status == "least_violation"
    assert result.summary["ac_check"]["max_voltage_error_pu"] < 1e-5
    low = result.buses[result.buses.v_pu < floor - 2e-6]
    listed = set(result.violations[["period", "name", "phase"]].itertuples(index=False, name=None))
    assert listed >= set(low[["period", "bus", "phase"]].itertuples(index=False, name=None))
    assert result.violations.value.min() == pytest.approx(low.v_pu.min(), abs=1e-5)
    assert (result.violations.value < floor).all()
    if phases == 1:
        assert command("mpopf", "plot", tmp_path / "out").returncode == 0
        assert (tmp_path / "out" / "figures" / "violations.png").exists()


@pytest.mark.parametrize("method", [None, "centralized", "tadmm-power"])
@pytest.mark.parametrize("p_mw", [4, 10, 2000])
def test_a_load_that_no_power_flow_carries_is_named(tmp_path, p_mw, method):
    net = solar_line()
    net.load.p_mw = p_mw
    table = hourly(tmp_path, price=[0.1] * 2, load=[0.05 / p_mw, 1], pv=[0, 0])
    result = solve(method, feeder=net, profiles=table, line_ratings=False)
    assert result.status == "infeasible"
    assert "No power flow carries the load in period 2" in result.summary["message"]
