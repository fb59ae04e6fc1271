"""Regulators and capacitors that move, against the source tools' own days."""

import itertools

import circuits
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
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


@pytest.mark.parametrize("controls", ["follow", "schedule"])
@pytest.mark.parametrize("method", ["ddp", "tadmm-power"])
def test_solves_that_stop_early_prove_no_infeasibility(tmp_path, controls, method):
    """Left idle the battery misses the import limit, and a schedule meets it."""
    keys = {
        "feeder": tapped_net(),
        "profiles": hourly(tmp_path, price=[0.3, 0.1, 0.2], load=[0.5, 1, 0.5]),
        "controls": controls,
        "substation": {"import_limit_kw": 11_000},
        "batteries": {"add": [{"bus": "2", "kw": 3000, "kwh": 3000}], "terminal": "initial"},
    }
    assert confirmed(solve(method, **keys))
    assert solve(method, max_iterations=1, **keys).status in ("not_converged", "feasible")


@pytest.mark.parametrize(
    "script",
    [
        "13Bus/IEEE13Nodeckt.dss",
        "34Bus/ieee34Mod1.dss",
        "123Bus/IEEE123Master.dss",
        pytest.param("8500-Node/Master.dss", marks=pytest.mark.slow),
    ],
)
def test_follow_gives_opendsss_own_day(tmp_path, script):
    script = public_copy("feeders", tmp_path) / script
    result = solve(feeder=script, profiles=str(DAY), **WIDE)
    assert confirmed(result), result.summary["message"]
    engine, power = circuits.engine_for(script), []
    engine.Text.Commands(
        f"New Loadshape.swing npts=24 interval=1 mult={pd.read_csv(DAY).load.tolist()}\n"
        "Set maxcontroliter=100 maxiterations=100\n"
        "Solve\n"
        "BatchEdit Load..* daily=swing\n"
        "Set mode=daily stepsize=1h number=1"
    )
    for _, ours in result.buses.groupby("period"):
        engine.Solution.Solve()
        power.append(-engine.Circuit.TotalPower()[0])
        theirs = dict(zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True))
        nodes = ours.bus + "." + ours.phase.map({"a": "1", "b": "2", "c": "3"})
        assert abs(ours.v_pu - nodes.map(theirs)).max(skipna=False) < TAP_STEP
    assert result.substation.p_kw.sum() == pytest.approx(sum(power), rel=1e-3)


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
    net, load = tapped_net(), pd.read_csv(DAY)[["load"]]
    ConstControl(net, "load", "scaling", 0, profile_name="load", data_source=DFData(load))
    logged = [("res_ext_grid", "p_mw"), ("res_bus", "vm_pu"), ("trafo", "tap_pos")]
    day = OutputWriter(net, output_path=None, log_variables=logged)
    run_timeseries(net, range(24), verbose=False, numba=False)
    taps, power = day.output["trafo.tap_pos"][0], 1000 * day.output["res_ext_grid.p_mw"][0]
    assert taps.nunique() > 1 and result.controls.position.tolist() == taps.tolist()
    assert by_period(result.substation) == pytest.approx(power.to_numpy(), rel=1e-3)
    voltages = result.buses.pivot(index="period", columns="bus", values="v_pu").to_numpy()
    assert voltages == pytest.approx(day.output["res_bus.vm_pu"].to_numpy(), abs=1e-4)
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


def two_regulators_and_a_bank(folder, seed):
    """In series, with loads whose power depends on the voltage."""
    rng = np.random.default_rng(seed)
    line = "r1=0.3 x1=0.6 r0=0.7 x0=1.8 c1=0 c0=0 units=km"
    lines = ["New Circuit.c basekv=12.47 bus1=n0 pu=1.0 mvasc3=500 mvasc1=500"]
    for k in (1, 2):
        lines += [
            f"New Transformer.t{k} buses=[n{k - 1} r{k}] kvs=[12.47 12.47] kvas=[9000 9000] "
            "xhl=0.1 %loadloss=0.01 numtaps=8 mintap=0.95 maxtap=1.05",
            f"New RegControl.t{k} transformer=t{k} winding=2 vreg=123 band=3 ptratio=60",
            f"New Line.l{k} bus1=r{k} bus2=n{k} {line} length={rng.uniform(3, 6)}",
            f"New Load.d{k} bus1=n{k} kv=12.47 kw={rng.uniform(1000, 2000)} pf=0.9 vminpu=0.8 "
            f"model={rng.choice([1, 2, 5])}",
        ]
    lines += [
        "New Capacitor.bank bus1=n2 kv=12.47 kvar=600",
        "New CapControl.c capacitor=bank element=Line.l2 terminal=2 type=voltage ptratio=60 "
        "on=110 off=130",
        "Set voltagebases=[12.47]",
        "Calcvoltagebases",
    ]
    (folder / "series.dss").write_text("\n".join(lines))
    return folder / "series.dss"


@pytest.mark.parametrize("seed", range(4))
def test_devices_in_series_are_scheduled_as_well_as_by_trying_all(tmp_path, seed):
    script, loads, best = two_regulators_and_a_bank(tmp_path, seed), [0.3, 1.0, 0.6], 0
    engine = circuits.engine_for(script)
    engine.Text.Command("Set controlmode=off tolerance=1e-9 maxiterations=100")
    for load in loads:
        within = []
        for first, second, on in itertools.product(range(-4, 5), range(-4, 5), (0, 1)):
            engine.Text.Commands(
                f"Transformer.t1.taps=[1 {1 + first / 80}]\n"
                f"Transformer.t2.taps=[1 {1 + second / 80}]\n"
                f"Capacitor.bank.states=[{on}]\nSet loadmult={load}\nSolve"
            )
            if all(0.96 <= v <= 1.05 for v in engine.Circuit.AllBusMagPu()):
                within.append(-engine.Circuit.TotalPower()[0])
        best += 0.1 * min(within)
    result = solve(
        feeder=script,
        profiles=hourly(tmp_path, price=[0.1] * 3, load=loads),
        voltage_limits_pu=[0.96, 1.05],
        controls="schedule",
    )
    assert confirmed(result), result.summary["message"]
    assert result.objective == pytest.approx(best, rel=1e-3)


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


def test_a_control_that_is_not_supported_is_named(tmp_path):
    body = (
        "New PVSystem.roof bus1=a kv=12.47 pmpp=400 kva=450\n"
        "New XYCurve.vv npts=2 xarray=[0.9 1.1] yarray=[0.1 -0.1]\n"
        "New InvControl.volt_var mode=wattvar wattvar_curve=vv\n"
        "Set maxcontroliter=100"
    )
    result = solve(feeder=circuits.write(tmp_path, body), periods=4, profiles="paper", **WIDE)
    assert any(
        "not supported" in note and "invcontrol.volt_var" in note
        for note in result.summary["notes"]
    )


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
