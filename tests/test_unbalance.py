"""The limit on voltage unbalance, against Ipopt and OpenDSS."""

import pandapower as pp
import pandapower.networks
import pytest
from four_wire import Run
from low_voltage_peer import VOLT_VAR, VOLT_WATT, solve_with_ipopt, street
from test_four_wire import FLAT, with_batteries

import mpopf


def limited(folder, seed, **curves):
    """At a limit that idle batteries just meet, and the free optimum does not."""
    own = street(folder, seed, sun=8 * bool(curves))._replace(**curves)
    study = mpopf.prepare(own.study(str(folder / "day.csv")))
    idle, free = study.evaluate().buses.unbalance.max(), study.solve().buses.unbalance.max()
    return own._replace(unbalance_limit=float(min(idle, 0.9 * free)))


@pytest.mark.parametrize(
    ("seed", "curves"),
    [(0, {}), (2, {}), (3, {}), (5, {"volt_var": VOLT_VAR, "volt_watt": VOLT_WATT})],
)
def test_a_limit_that_binds_costs_what_it_does_in_ipopt(tmp_path, seed, curves):
    own = limited(tmp_path, seed, **curves)
    peer = solve_with_ipopt(own)
    for method in ("auto", "tadmm-power"):
        result = mpopf.solve(own.study(str(tmp_path / "day.csv")), method, threads=1)
        assert result.summary["ac_check"]["passed"]
        assert peer.solved and result.objective == pytest.approx(peer.objective, rel=1e-4)
        assert result.buses.unbalance.max() == pytest.approx(own.unbalance_limit, rel=2e-3)


def test_the_price_of_the_limit_is_the_objective_s_slope(tmp_path):
    own = limited(tmp_path, 0)
    study = own.study(str(tmp_path / "day.csv")) | {"gap": 1e-8}
    result = mpopf.solve(study, "ddp")
    eased = mpopf.solve(study | {"unbalance_limit": own.unbalance_limit + 1e-6}, "ddp")
    price = result.binding.query("kind == 'unbalance'").price.sum()
    assert price == pytest.approx((result.objective - eased.objective) / 1e-6, rel=0.02)


@pytest.mark.parametrize("check", ["tool", "native"])
def test_a_limit_out_of_reach_is_named_and_listed(tmp_path, check):
    study = with_batteries(tmp_path) | FLAT | {"batteries": {}, "unbalance_limit": 0.002}
    result, run = mpopf.solve(study | {"ac_check": check}), Run(study["feeder"]).solve()
    assert result.status == "infeasible"
    assert "the unbalance limit 0.002 at bus" in result.summary["message"]
    assert "a higher `unbalance_limit`" in result.summary["message"]
    result = mpopf.solve(study | {"ac_check": check, "limits": "soft"})
    assert len(result.violations) and {*result.violations.kind} == {"unbalance"}
    for row in result.violations.itertuples():
        assert (row.limit, row.value) == pytest.approx((0.002, run.unbalance(row.name)), abs=1e-6)


def test_phases_in_the_other_order_have_the_same_unbalance(tmp_path):
    crossed = "New Line.x like=l1 bus1=b2.1.2.3.4 bus2=x.1.3.2.4"
    study = with_batteries(tmp_path, more=crossed)
    free = mpopf.solve(study).buses.groupby("bus").unbalance.max()
    assert free["x"] == pytest.approx(free["b2"], rel=1e-3)
    held = mpopf.solve(study | {"unbalance_limit": 0.9 * free.max()})
    assert held.status == "feasible" and held.summary["ac_check"]["passed"]


def test_the_unbalance_of_a_pandapower_net_is_pandapower_s():
    net = pandapower.networks.ieee_european_lv_asymmetric("on_peak_566")
    result = mpopf.solve({"feeder": net, "unbalance_limit": 0.02} | FLAT)
    pp.runpp_3ph(net, numba=False)
    ours = result.buses.groupby(result.buses.bus.astype(int)).unbalance.max()
    assert list(100 * ours) == pytest.approx(list(net.res_bus_3ph.unbalance_percent), abs=2e-3)
    assert result.summary["ac_check"]["passed"]


def test_hosting_names_the_unbalance_that_limits_it(tmp_path):
    study = with_batteries(tmp_path, laterals=1) | {"batteries": {}}
    limit = 1.3 * mpopf.solve(study).buses.unbalance.max()
    lateral = mpopf.solve(study).buses.groupby("bus").phase.nunique().idxmin()
    keys = {"unbalance_limit": limit, "hosting": {"of": "pv", "buses": [lateral]}}
    together = mpopf.solve(study | keys).hosting
    alone = mpopf.solve(study | keys | {"hosting": keys["hosting"] | {"each": True}}).hosting
    assert together.kw[0] == pytest.approx(alone.kw[0], rel=2e-3)
    assert together.kind[0] == alone.kind[0] == "unbalance"
    assert together.name[0] in {*mpopf.solve(study).buses.bus}


@pytest.mark.parametrize(
    ("keys", "method", "words"),
    [
        ({"model": "sdp"}, "auto", "model sdp cannot hold unbalance_limit"),
        ({}, "enapp", "enapp cannot hold unbalance_limit"),
        ({"feeder": "ieee123", "batteries": {}}, "auto", "needs an unbalanced feeder"),
    ],
)
def test_what_cannot_hold_the_limit_refuses_it(tmp_path, keys, method, words):
    with pytest.raises(mpopf.InputError, match=words):
        mpopf.solve(with_batteries(tmp_path) | {"unbalance_limit": 0.02} | keys, method)
