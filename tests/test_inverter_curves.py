"""Plants that follow volt-var and volt-watt curves, against OpenDSS, pandapower and Ipopt."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest
from four_wire import Run, write
from low_voltage_peer import VOLT_VAR, VOLT_WATT, solve_with_ipopt, street
from pandapower.control.controller.DERController import DERController, QModelQVCurve
from test_four_wire import FIELD, FLAT, day

import mpopf
from mpopf.capacity.corners import Network
from mpopf.capacity.trials import Trials
from mpopf.case.case import Dispatch
from mpopf.case.feeder import Connected
from mpopf.case.parquet import load_feeder, save_feeder
from mpopf.models.problem import Problem
from mpopf.readers.case import read_feeder
from mpopf.results.inspection import inspect
from mpopf.results.time_series import compare_over_time

CURVES = """
New XYcurve.vv npts=6 xarray=[0.5 0.94 0.99 1.02 1.07 1.5] yarray=[0.44 0.44 0 0 -0.44 -0.44]
New XYcurve.vw npts=4 xarray=[0.5 1.04 1.08 2] yarray=[1 1 0.2 0.2]
New XYcurve.short npts=2 xarray=[1.02 1.03] yarray=[0.1 0]
New XYcurve.falling npts=3 xarray=[1 1.03 1.04] yarray=[1 1 0.7]
New XYcurve.hill npts=3 xarray=[0.9 1 1.1] yarray=[0 0.3 0]
"""
TIGHT = (
    "deltaq_factor=0.1 deltap_factor=0.1 voltagechangetolerance=1e-8 varchangetolerance=1e-7 "
    "activepchangetolerance=1e-7\nSet maxcontroliter=2000"
)
BOTH = "combimode=vv_vw vvc_curve1=vv voltwatt_curve=vw refreactivepower=varmax"
VAR, WATT = "mode=voltvar vvc_curve1=vv", "mode=voltwatt voltwatt_curve=vw"
# A controller's settings, and its plants'.
SETTINGS = {
    "var": (VAR + " refreactivepower=varmax", ""),
    "available var": (VAR, "irradiance=0.9"),
    "var within kvarmax": (VAR + " refreactivepower=varmax", "kvarmax=4 kvarmaxabs=3"),
    "watts first": (VAR + " refreactivepower=varmax", "wattpriority=yes irradiance=0.98"),
    "var beyond the curve's ends": ("mode=voltvar vvc_curve1=short refreactivepower=varmax", ""),
    "watt": (WATT, ""),
    "watt at a power factor": (WATT, "pf=0.98 irradiance=0.9"),
    "watt of what is available": (WATT + " voltwattyaxis=pavailablepu", "irradiance=0.8"),
    "watt of the kVA": (WATT + " voltwattyaxis=kvaratingpu", "kva=16"),
    "watt of a capped output": (WATT + " voltwattyaxis=pctpmpppu", "%pmpp=85"),
    "watt beyond the curve's end": ("mode=voltwatt voltwatt_curve=falling", ""),
    "both": (BOTH, ""),
    "both, of available var": (BOTH.replace("varmax", "varaval"), "irradiance=0.95"),
}
PLACES = (
    "bus1=b2.1.4 phases=1 kv=0.23",
    "bus1=b2.1 phases=1 kv=0.23 pmpp=0.2 kva=0.25",
    "bus1=b1.1.2.3.4 kv=0.4",
    "bus1=b2 conn=delta kv=0.4",
    "bus1=x.2.4 phases=1 kv=0.23",
)


def sunny(folder, seed=0, controller=BOTH, plant="", more=""):
    lines = [CURVES, "New Line.x like=l1 bus1=b2.1.2.3.4 bus2=x.1.2.3.4 length=0.3"]
    for k, place in enumerate(PLACES):
        own = plant * ("pmpp" not in place)
        lines.append(f"New PVSystem.p{k} pmpp=14 kva=14.2 vminpu=0.5 vmaxpu=1.5 {place} {own}")
    lines += [f"New InvControl.i {controller} {TIGHT}", more]
    return write(folder, seed, "at many places", more="\n".join(lines))


def confirmed(result):
    assert result.status in ("optimal", "feasible"), result.summary["message"]
    assert result.summary["ac_check"]["passed"]
    return result


def noted(result, words):
    return any(words in note for note in result.summary["notes"])


@pytest.mark.parametrize(("seed", "settings"), list(enumerate(SETTINGS)))
def test_plants_give_what_they_do_in_opendss(tmp_path, seed, settings):
    file = sunny(tmp_path, seed, *SETTINGS[settings])
    study, run = {"feeder": file} | FLAT, Run(file).solve()
    for result in (mpopf.solve(study, threads=1), mpopf.prepare(study).evaluate()):
        for row in confirmed(result).buses.itertuples():
            assert row.v_pu == pytest.approx(abs(run.to_neutral(row.bus, row.phase)), abs=1e-5)
        for name, own in result.pv.groupby("name"):
            given = complex(own.p_kw.sum(), own.q_kvar.sum())
            assert given == pytest.approx(run.given_kva(f"pvsystem.{name}"), abs=2e-3)
    unchecked = Run(file, "Set controlmode=off").solve().given_kva("pvsystem.p4")
    assert abs(run.given_kva("pvsystem.p4") - unchecked) > 0.5


def test_a_balanced_feeder_follows_its_volt_var_curve():
    study = {"feeder": str(FIELD / "volt-var.dss"), "horizon": {"periods": 6}}
    result = confirmed(mpopf.solve(study | {"voltage_limits_pu": [0.85, 1.15]}))
    p_kw = [815.426, -195.655, -2348.769, -1020.005, 2103.725, 1235.581]
    q_kvar = [-17.512, 382.244, 991.089, 498.64, -204.331, -86.681]
    assert list(result.substation.p_kw) == pytest.approx(p_kw, abs=0.1)
    assert list(result.substation.q_kvar) == pytest.approx(q_kvar, abs=0.5)
    assert result.summary["study"]["model"] == "ac"


def test_a_volt_watt_curve_acts_beside_a_regulator(tmp_path):
    file = str(FIELD / "volt-watt.dss")
    study = {"feeder": file, "horizon": {"periods": 6}, "voltage_limits_pu": [0.85, 1.15]}
    result = confirmed(mpopf.solve(study))
    assert result.controls.position[2] == 3
    # OpenDSS's default tolerance leaves a hundredth of the plant's power open.
    assert result.substation.p_kw[2] == pytest.approx(-1478, abs=35)


def test_a_regulator_keeps_its_band_beside_an_added_plant_s_curve(tmp_path):
    own = (FIELD / "volt-watt.dss").read_text()
    bare = [one for one in own.splitlines() if not one.startswith(("new pvs", "new invc"))]
    (tmp_path / "bare.dss").write_text("\n".join(bare))
    table = day(tmp_path, load=(0.5, 0.5), pv=(1, 1), price=(0.1, 0.1))
    study = {"feeder": str(tmp_path / "bare.dss"), "profiles": table}
    plant = {"add": [{"bus": "far", "kw": 3500, "kva": 3800}], "reactive": False}
    study |= {"voltage_limits_pu": [0.85, 1.15]}
    curves = {"curves": {"volt_watt": [[1.03, 1], [1.06, 0.2]]}}
    played = confirmed(mpopf.prepare(study | {"pv": plant | curves}).evaluate(ac_check="tool"))
    regulated = played.buses.query("bus == 'ro'").v_pu * 12470 / np.sqrt(3) / 60
    assert (abs(regulated - 122) <= 1).all() and played.pv.p_kw.max() < 3000


@pytest.mark.parametrize(("seed", "kinds"), [(0, "w"), (1, "v"), (2, "vw"), (3, "vw")])
def test_batteries_are_scheduled_as_by_ipopt(tmp_path, seed, kinds):
    own = street(tmp_path, seed, periods=6, sun=22 if "w" in kinds else 14)
    own = own._replace(volt_var=VOLT_VAR * ("v" in kinds), volt_watt=VOLT_WATT * ("w" in kinds))
    peer = solve_with_ipopt(own)
    for method in ("auto", "tadmm-power"):
        result = confirmed(mpopf.solve(own.study(str(tmp_path / "day.csv")), method, threads=1))
        assert peer.solved and result.objective == pytest.approx(peer.objective, rel=1e-4)


def test_a_battery_holds_the_voltage_on_the_kink_of_a_curve(tmp_path):
    """Any less charging would be lost to the curve, and any more would be paid for at noon."""
    own = street(tmp_path, 3, periods=3, sun=0)._replace(
        price=np.array([0.1, 0.12, 0.4]),
        sun=np.array([0, 1, 0]),
        batteries={"c0": (15, 500)},
        plants={"c0": (20, 20)},
        volt_watt=VOLT_WATT,
    )
    peer = solve_with_ipopt(own)
    for method in ("ddp", "tadmm-power"):
        result = confirmed(mpopf.solve(own.study(str(tmp_path / "day.csv")), method, threads=1))
        assert peer.solved and result.objective == pytest.approx(peer.objective, rel=1e-4)
        assert result.buses.query("period == 2").v_pu.max() == pytest.approx(1.05, abs=2e-4)


def with_a_battery(folder):
    return {
        "feeder": sunny(folder),
        "profiles": day(folder),
        "batteries": {"add": [{"bus": "x", "phases": "b", "kw": 6, "kwh": 40}]},
        "voltage_limits_pu": [0.9, 1.1],
    }


def test_overruling_the_curves_says_what_coordination_gains(tmp_path):
    study = with_a_battery(tmp_path)
    following = confirmed(mpopf.solve(study, threads=1))
    free = confirmed(mpopf.solve(study | {"pv": {"overrule_curves": True, "curtail": True}}))
    worth = free.summary["worth"]
    assert worth["with_curves"]["cost"] == pytest.approx(following.objective, rel=2e-4)
    assert worth["coordination_gain"] == pytest.approx(following.objective - free.objective, 0.02)
    assert worth["coordination_gain"] > 0 < worth["with_curves"]["curtailed_kwh"]
    assert worth["uncontrolled"] == pytest.approx(following.summary["worth"]["uncontrolled"])
    assert noted(free, "By pv.overrule_curves") and noted(following, "follow their curves")


@pytest.mark.parametrize(
    ("keys", "method", "words"),
    [
        ({"controls": "hold"}, "auto", "By the mode of `controls`"),
        ({"model": "lindistflow"}, "auto", "Only model ac holds curves"),
        ({}, "centralized", "so auto took over"),
    ],
)
def test_what_does_not_hold_the_curves_says_so(tmp_path, keys, method, words):
    study = with_a_battery(tmp_path) | keys | {"voltage_limits_pu": [0.8, 1.3]}
    assert noted(mpopf.solve(study, method, threads=1), words)


def test_curves_that_cannot_be_followed_are_refused_by_name(tmp_path):
    study = {"feeder": sunny(tmp_path, 0, "mode=voltvar vvc_curve1=hill")} | FLAT
    with pytest.raises(mpopf.InputError, match=r"volt-var curve of 'p.' .* not monotonic"):
        mpopf.solve(study)
    confirmed(mpopf.solve(study | {"pv": {"overrule_curves": True}}))
    for points, words in (
        ([[0.9, 0], [1, 0.3], [1.1, 0]], "not monotonic"),
        ([[1.05, 0], [1.05, -0.3]], "do not rise"),
    ):
        with pytest.raises(mpopf.InputError, match=words):
            mpopf.solve(study | {"pv": {"curves": {"volt_var": points}}})
    with pytest.raises(mpopf.InputError, match="enapp cannot hold the plants' curves"):
        mpopf.solve(with_a_battery(tmp_path), "enapp")


@pytest.mark.parametrize(
    "setting", ["monvoltagecalc=max", "voltage_curvex_ref=avg", "hysteresis_offset=-0.01"]
)
def test_a_controller_that_is_not_modelled_is_named(tmp_path, setting):
    notes = read_feeder(sunny(tmp_path, 0, f"{VAR} {setting}")).notes
    assert any(setting in note and "invcontrol.i" in note for note in notes)


@pytest.mark.parametrize(
    "keys",
    [
        {"horizon": {"receding": {"lookahead_hours": 12, "commit_hours": 6}}},
        {"scenarios": [{"name": "a", "weight": 1}, {"name": "b", "weight": 2}]},
        {"invest": {"batteries": {"buses": ["x"], "per_kw_year": 5, "per_kwh_year": 5}}},
        {"hosting": {"of": "load", "buses": ["b2"]}},
        {"controls": {"mode": "schedule", "taps": "all"}},
        {"substation": {"demand_charge": 0.5}},
        {"unbalance_limit": 0.02},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_other_features_hold_beside_curves(tmp_path, keys):
    result = confirmed(mpopf.solve(with_a_battery(tmp_path) | keys, threads=1))
    assert result.pv.q_kvar.min() < -0.5


def test_an_export_keeps_the_controller_and_a_stored_case_the_curves(tmp_path):
    study = with_a_battery(tmp_path)
    result = mpopf.solve(study, threads=1)
    result.export(tmp_path / "out")
    run = Run(study["feeder"], f'Redirect "{tmp_path / "out" / "schedule.dss"}"')
    for _, own in result.pv.query("name == 'p4'").groupby("period"):
        given = run.solve().given_kva("pvsystem.p4")
        assert complex(own.p_kw.sum(), own.q_kvar.sum()) == pytest.approx(given, abs=2e-3)
    save_feeder(feeder := read_feeder(study["feeder"]), tmp_path / "case")
    for name, values in vars(load_feeder(tmp_path / "case").pv).items():
        np.testing.assert_array_equal(values, getattr(feeder.pv, name))


def highest_voltage(run, result):
    return max(
        abs(run.to_neutral(*node)) for node in {*result.buses[["bus", "phase"]].itertuples(False)}
    )


def test_envelopes_count_on_the_curves_of_other_plants(tmp_path):
    file, names = sunny(tmp_path, 2), [f"c{k}" for k in range(6)]
    study = {"feeder": file, "envelopes": {"customers": names[:4], "export_kw": 60}} | FLAT
    result = mpopf.solve(study | {"voltage_limits_pu": [0.8, 1.1]}, threads=1)
    assert {*result.envelope_limits.kind} == {"upper_voltage"}
    kw, run = result.envelopes.set_index("name").export_kw, Run(file)
    kvar = {one.Name(): one.kvar() for one in run.dss.Loads}
    loads = result.envelopes.set_index("name").load_kw

    def worst(factor):
        found = []
        for corner in product([0, 1], repeat=4):
            for name, exports in zip(names, corner, strict=False):
                power = -factor * kw[name] if exports else loads[name]
                run.dss.Text.Command(f"Edit Load.{name} kw={power} kvar={kvar[name]}")
            found.append(highest_voltage(run.solve(), result))
        return max(found)

    assert worst(1) < 1.1 + 1e-5 < worst(1.02)


def test_each_bus_hosts_a_plant_with_the_study_s_curve(tmp_path):
    keys = {"hosting": {"of": "pv", "each": True, "buses": ["x"]}} | FLAT
    keys |= {"feeder": sunny(tmp_path), "voltage_limits_pu": [0.8, 1.1]}
    plain = mpopf.solve(keys, threads=1)
    curves = {"curves": {"volt_var": VOLT_VAR}}
    curved = mpopf.solve(keys | {"pv": curves}, threads=1)
    assert (curved.hosting.kw > 1.05 * plain.hosting.kw).all()
    for row in plain.hosting.itertuples():
        new = f"New Load.new bus1={row.bus}.1.2.3.4 kv=0.4 kw={-row.kw} kvar=0 vmaxpu=2"
        assert highest_voltage(Run(keys["feeder"], new).solve(), plain) == pytest.approx(1.1, 1e-4)
    for row in curved.hosting.itertuples():
        added = keys | {"hosting": None, "pv": curves | {"add": [{"bus": row.bus, "kw": row.kw}]}}
        played = mpopf.prepare(added).evaluate(ac_check="tool")
        assert played.buses.v_pu.max() == pytest.approx(1.1, 1e-4)


@pytest.mark.parametrize(
    "keys", [{}, {"saturate_sn_mva": 0.1}, {"saturate_sn_mva": 0.1, "q_prio": False}]
)
def test_sgens_follow_pandapower_s_q_of_v_controller(tmp_path, keys):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, buses[0], 1.02)
    for bus in (1, 2):
        pp.create_line_from_parameters(net, bus - 1, bus, 0.2, 0.2, 0.15, 0, 1)
        pp.create_sgen(net, bus, 0.098, sn_mva=0.1)
        pp.create_load(net, bus, 0.02, 0.005)
    voltages, shares = np.transpose(VOLT_VAR)
    model = QModelQVCurve({"vm_points_pu": list(voltages), "q_points_pu": list(shares)})
    DERController(net, [0, 1], q_model=model, max_q_error=1e-9, max_p_error=1e-9, **keys)
    pp.to_json(net, tmp_path / "net.json")
    assert noted(mpopf.solve({"feeder": str(tmp_path / "net.json")} | FLAT), "saves no DERC")
    result = confirmed(mpopf.solve({"feeder": net} | FLAT))
    net.controller.object[0].p_series_mw = net.sgen.p_mw.copy()  # as in a time series
    pp.runpp(net, run_control=True, max_iter=200, numba=False)
    assert list(result.buses.v_pu) == pytest.approx(list(net.res_bus.vm_pu), abs=1e-5)
    assert list(result.pv.q_kvar) == pytest.approx(list(1000 * net.res_sgen.q_mvar), abs=0.01)
    assert result.pv.q_kvar.min() < -15


def test_a_limit_s_slopes_count_the_answer_of_the_curves(tmp_path):
    case = mpopf.api.case_of({"feeder": sunny(tmp_path, 2)} | FLAT)
    places = Connected.joined(case.feeder.loads.take(slice(4)))
    trials = Trials(Problem.of(case), Dispatch.idle(case), places)
    network, kva = Network(trials), np.c_[np.zeros(4), 0.01 * np.eye(4)] + 0j
    state = trials.flows(np.zeros(5, int), kva)
    phasors = network.limits.phasors(state)
    own = np.flatnonzero(network.limits.kind == "upper_voltage")
    across = network.response.across(state.voltage)[0 * own]
    slopes = network.response.slopes(own, phasors[own, 0], across, 0, kva[:, 0 * own])
    assert slopes == pytest.approx((abs(phasors[own, 1:]) - abs(phasors[own, :1])) / 0.01, abs=5e-6)


def test_the_largest_total_is_found_where_the_search_would_go_back_and_forth(tmp_path):
    keys = {"customers": [f"c{k}" for k in range(5)], "export_kw": 60, "import_kw": 30}
    study = {"feeder": sunny(tmp_path, 1, *SETTINGS["available var"]), "unbalance_limit": 0.015}
    study |= FLAT | {"voltage_limits_pu": [0.93, 1.1]}
    total, fair = (
        mpopf.solve(study | {"envelopes": keys | {"fairness": one}}).envelopes
        for one in ("total", "proportional")
    )
    assert (total.export_kw + total.import_kw).sum() > (fair.export_kw + fair.import_kw).sum()


def test_inspect_compares_with_the_circuit_s_own_controllers(tmp_path):
    table, _ = compare_over_time(read_feeder(str(FIELD / "volt-watt.dss")))
    assert table.tool_import_kw[3] == pytest.approx(-1478, abs=1)
    assert list(table.pv_kw) == pytest.approx(list(table.tool_pv_kw), abs=35)
    voltage = inspect(read_feeder(sunny(tmp_path)))["Voltage"]
    assert float(voltage.split("within ")[1].split()[0]) < 1e-5
