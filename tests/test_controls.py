"""Regulators and capacitors that move, against the source tools' own days."""

import itertools

import circuits
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl
from support import ROOT, by_period, confirmed, hourly, public_copy, solve

import mpopf

FIELD = ROOT / "tests" / "field"
DAY, REGULATED = FIELD / "load-swing.csv", FIELD / "held-taps-infeasible.dss"
TAP_STEP = 0.00625 * 1.05  # p.u., at the highest voltage that a regulator takes in
WIDE = {"voltage_limits_pu": [0.7, 1.3], "line_ratings": False}


def test_a_regulator_follows_unless_it_is_held():
    keys = {"feeder": REGULATED, "voltage_limits_pu": [0.9, 1.05], "model": "ac"}
    result = solve(**keys)
    assert confirmed(result), result.summary["message"]
    assert result.substation.p_kw.sum() == pytest.approx(48331.94, rel=1e-4)
    assert result.buses.v_pu.agg(["min", "max"]).tolist() == pytest.approx(
        [0.9379, 1.0397], abs=1e-3
    )
    held = solve(controls="hold", **keys)
    assert held.status == "infeasible" and "reg" in held.summary["message"].lower()


@pytest.mark.parametrize(
    "script", ["13Bus/IEEE13Nodeckt.dss", "34Bus/ieee34Mod1.dss", "123Bus/IEEE123Master.dss"]
)
def test_follow_gives_opendsss_own_day(tmp_path, script):
    script = public_copy("feeders", tmp_path) / script
    result = solve(feeder=script, profiles=str(DAY), **WIDE)
    assert confirmed(result), result.summary["message"]
    engine, power, highest = circuits.engine_for(script), [], []
    for load in pd.read_csv(DAY).load:
        engine.Text.Command(f"Set loadmult={load} maxcontroliter=100")
        engine.Solution.Solve()
        power.append(-engine.Circuit.TotalPower()[0])
        highest.append(max(engine.Circuit.AllBusMagPu()))
    assert result.substation.p_kw.sum() == pytest.approx(sum(power), rel=1e-3)
    assert result.buses.groupby("period").v_pu.max().tolist() == pytest.approx(
        highest, abs=TAP_STEP
    )


def tapped_net():
    net = pp.create_empty_network()
    high, low, end = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, low, "25 MVA 110/20 kV")
    pp.create_line(net, low, end, 2, "NA2XS2Y 1x240 RM/25 12/20 kV", parallel=2)
    pp.create_load(net, end, 12, 7, const_z_p_percent=50)
    DiscreteTapControl(net, 0, 0.99, 1.01)
    return net


def test_follow_gives_pandapowers_own_day(tmp_path):
    result = solve(feeder=tapped_net(), profiles=str(DAY), **WIDE)
    assert confirmed(result), result.summary["message"]
    net, power, taps = tapped_net(), [], []
    for load in pd.read_csv(DAY).load:
        net.load.scaling = load
        pp.runpp(net, run_control=True, numba=False)
        power.append(1000 * net.res_ext_grid.p_mw[0])
        taps.append(net.trafo.tap_pos[0])
    assert len(set(taps)) > 1 and result.controls.position.tolist() == taps
    assert by_period(result.substation) == pytest.approx(power, rel=1e-3)
    assert "trafo.tap_pos.csv" in [path.name for path in result.export(tmp_path)]


def test_schedule_is_as_good_as_trying_all_positions(tmp_path):
    loads, price, tried = [0.3, 1.0, 0.5], [0.1, 0.3, 0.2], []
    engine = circuits.engine_for(REGULATED)
    engine.Text.Command("Set controlmode=off tolerance=1e-9 maxiterations=100")
    for load, step in itertools.product(loads, range(-16, 17)):
        engine.Text.Command(f"Transformer.reg.taps=[1 {1 + step * 0.00625}]")
        engine.Text.Command(f"Set loadmult={load}")
        engine.Solution.Solve()
        v = engine.Circuit.AllBusMagPu()
        tried.append(-engine.Circuit.TotalPower()[0] if min(v) >= 0.9 and max(v) <= 1.05 else 1e9)
    costs = np.reshape(tried, (3, 33)) * np.c_[price]
    best = min(
        costs[0, a] + costs[1, b] + costs[2, c]
        for a, b, c in itertools.product(range(33), repeat=3)
        if abs(a - b) + abs(b - c) <= 2
    )
    result = solve(
        feeder=REGULATED,
        profiles=hourly(tmp_path, price=price, load=loads),
        voltage_limits_pu=[0.9, 1.05],
        controls={"mode": "schedule", "max_moves": 2},
    )
    assert confirmed(result), result.summary["message"]
    assert result.objective == pytest.approx(best, rel=1e-3)
    assert result.controls.position.diff().abs().sum() <= 2


def test_schedule_meets_the_limits_of_ieee123(tmp_path):
    result = solve(
        feeder=public_copy("feeders", tmp_path) / "123Bus/IEEE123Master.dss",
        profiles=str(DAY),
        batteries={"penetration": {"share": 0.3, "size": 1.5}},
        voltage_limits_pu=[0.95, 1.05],
        controls="schedule",
    )
    assert confirmed(result), result.summary["message"]
    assert result.buses.v_pu.between(0.95 - 1e-5, 1.05 + 1e-5).all()


def test_each_mode_costs_no_more_than_the_last_and_is_exported(tmp_path):
    keys = {"feeder": REGULATED, "profiles": str(DAY), "voltage_limits_pu": [0.9, 1.05]}
    battery = {"add": [{"bus": "r", "kw": 400, "kwh": 1200}]}
    results = [
        solve(**keys),
        solve(batteries=battery, **keys),
        solve(batteries=battery, controls="schedule", **keys),
    ]
    assert results[0].objective >= results[1].objective >= results[2].objective
    for place, result in enumerate(results):
        assert confirmed(result), result.summary["message"]
        assert result.export(tmp_path / str(place))


def with_a_bank(folder, on, off):
    """It lifts its own voltage from below the setting for on to above that for off."""
    bank = (
        "New Capacitor.bank bus1=a kv=12.47 kvar=3000 states=[0]\n"
        "New CapControl.c capacitor=bank element=Line.l1 terminal=2 type=voltage ptratio=60 "
        f"on={on} off={off}\n"
    )
    (folder / "hunts.dss").write_text(REGULATED.read_text().replace("Set v", bank + "Set v"))
    return folder / "hunts.dss"


def test_a_control_that_hunts_as_saved_is_refused_by_name(tmp_path):
    with pytest.raises(mpopf.InputError, match=r"capacitor\.bank hunt"):
        solve(feeder=with_a_bank(tmp_path, 114, 115), **WIDE)


def test_a_control_that_hunts_under_load_is_named(tmp_path):
    profiles = hourly(tmp_path, price=[1, 1], load=[1, 1.4])
    result = solve(feeder=with_a_bank(tmp_path, 110, 111), profiles=profiles, **WIDE)
    assert any("hunt" in note and "bank" in note for note in result.summary["notes"])


@pytest.mark.parametrize("controls", ["follow", {"mode": "schedule", "max_moves": 12}])
def test_a_receding_horizon_carries_the_taps(controls):
    keys = {"feeder": REGULATED, "profiles": str(DAY), "voltage_limits_pu": [0.9, 1.05]}
    windows = {"receding": {"lookahead_hours": 12, "commit_hours": 6}}
    result = solve(controls=controls, horizon=windows, **keys)
    assert confirmed(result), result.summary["message"]
    if controls == "follow":
        assert result.controls.position.tolist() == solve(**keys).controls.position.tolist()
    else:
        assert result.controls.position.diff().abs().sum() <= 12
