"""A net's limits and time series, against pandapower's own OPF and runs through time."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from support import by_period, solve
from test_pandapower import IDLE, agrees, everything

import mpopf
from mpopf.api import case_of
from mpopf.case.case import Dispatch
from mpopf.case.parquet import load_feeder, load_profiles, save_feeder, save_profiles
from mpopf.models.circuit import Circuit
from mpopf.models.power_flow import flow_of
from mpopf.models.problem import Problem
from mpopf.readers.case import make_case, read_feeder
from mpopf.results.ac_check import ac_check
from mpopf.results.pandapower import replay
from mpopf.results.time_series import compare_over_time

pytestmark = pytest.mark.lowest

HOUR = {"horizon": {"periods": 1, "hours": 1}}


def house(p_mw=0.1, q_mvar=0.03):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 0.3, "NAYY 4x150 SE", max_loading_percent=100)
    pp.create_load(net, 1, p_mw, q_mvar, name="house")
    return net


def opf_import_kw(net):
    net = copy.deepcopy(net)
    pp.create_poly_cost(net, 0, "ext_grid", 140)
    pp.runopp(net, numba=False, PDIPM_COSTTOL=1e-10, PDIPM_COMPTOL=1e-9)
    return 1000 * net.res_ext_grid.p_mw[0]


def import_kw(net, **changes):
    """By `runpp`, with changes such as load__p_mw=0.05."""
    net = copy.deepcopy(net)
    for key, value in changes.items():
        table, column = key.split("__")
        net[table][column] = value
    pp.runpp(net, numba=False)
    return 1000 * net.res_ext_grid.p_mw.sum()


def ranges(p, q):
    keys = "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"
    return {"controllable": True, **dict(zip(keys, (*p, *q), strict=True))}


@pytest.mark.parametrize("method", [None, "centralized", "ddp"])
@pytest.mark.parametrize(
    "add",
    [
        lambda net: pp.create_sgen(net, 1, 0.08, **ranges((0, 0.048), (0, 0))),
        lambda net: pp.create_sgen(net, 1, 0.03, **ranges((0, 0.03), (-0.04, 0.01))),
        lambda net: pp.create_sgen(net, 1, 0.03, sn_mva=0.09, **ranges((0, 0.03), (-0.02, -0.01))),
        lambda net: pp.create_storage(
            net, 1, 0, 1, soc_percent=50, sn_mva=0.09, **ranges((-0.02, 0.05), (-0.005, 0.04))
        ),
    ],
    ids=["feed-in cap", "var range", "var that must be drawn", "storage"],
)
def test_the_limits_of_pandapowers_opf_hold(add, method):
    add(net := house())
    result = solve(method, feeder=net, batteries={"reactive": True, "wear": 0}, gap=1e-6, **HOUR)
    assert result.substation.p_kw.sum() == pytest.approx(opf_import_kw(net), abs=2e-3)


@pytest.mark.parametrize("method", ["centralized", "ddp", "tadmm-power", "tadmm-local", "greedy"])
@pytest.mark.parametrize("efficiency", [1, 0.9])
@pytest.mark.parametrize(("charge", "discharge"), [(50, 10), (10, 50), (0, 30)])
def test_storage_charges_and_discharges_at_its_own_two_limits(
    method, efficiency, charge, discharge
):
    net = house()
    pp.create_storage(
        net, 1, 0, 1, soc_percent=50, **ranges((-discharge / 1e3, charge / 1e3), (0, 0))
    )
    keys = {"profiles": pd.DataFrame({"price": [-0.1, 0.3]}), "model": "lindistflow"}
    result = solve(method, feeder=net, batteries={"efficiency": efficiency}, gap=1e-6, **keys)
    assert result.batteries.p_kw.to_numpy() == pytest.approx([-charge, discharge], abs=0.01)


def test_the_grids_limits_hold_unless_the_study_states_its_own():
    net = house(0.02, 0.006)
    pp.create_sgen(net, 1, 0.1, **ranges((0, 0.1), (0, 0)))
    net.ext_grid[["min_p_mw", "max_p_mw"]] = -0.03, 1
    keys = {"feeder": net, "pv": {"curtail": True}, **HOUR}
    assert solve(**keys).substation.p_kw.sum() == pytest.approx(opf_import_kw(net), abs=5e-3)
    stated = solve(substation={"export_limit_kw": 50}, **keys)
    assert stated.substation.p_kw.sum() == pytest.approx(-50, abs=5e-3)


def test_a_plain_sgen_is_scheduled_only_on_request():
    net = house()
    pp.create_sgen(net, 1, 0.03, sn_mva=0.05)
    left = solve(feeder=net, **HOUR)
    assert left.substation.p_kw.sum() == pytest.approx(import_kw(net), abs=1e-3)
    assert any("pv.reactive: true" in note for note in left.summary["notes"])
    again = mpopf.solve(left.summary["study"] | {"feeder": net})
    assert again.objective == pytest.approx(left.objective)
    asked = solve(feeder=net, pv={"reactive": True}, **HOUR)
    assert asked.substation.p_kw.sum() == pytest.approx(72.023, abs=2e-3)  # by runopp


def test_storage_as_simbench_writes_it():
    net = house()
    limits = {"min_p_mw": -0.08, "max_p_mw": 0, "efficiency_percent": 0.95}
    pp.create_storage(net, 1, -0.08, 0.05, sn_mva=0.08, soc_percent=0, **limits)
    result = solve(feeder=net, profiles=pd.DataFrame({"price": [0.1, 0.3]}))
    assert result.batteries.p_kw.to_numpy() == pytest.approx([-50 / 0.95, 47.5], abs=0.02)


@pytest.mark.parametrize(
    ("saved", "columns", "changes"),
    [
        ((0.1, 0.03), {"load:house (Mvar)": 0.01}, {"load__q_mvar": 0.01}),
        ((0.1, 0.03), {"load_q (kvar)": 10}, {"load__q_mvar": 0.01}),
        ((0.1, 0.03), {"load_q:house": 0.5}, {"load__q_mvar": 0.015}),
        ((0.1, 0), {"load:house (k W)": 10}, {"load__p_mw": 0.01}),
        ((0, 0.03), {"load:house (kW)": 10}, {"load__p_mw": 0.01}),
        *(
            (
                saved,
                {"load:house (kW)": 50, "load:house (kvar)": 5},
                {"load__p_mw": 0.05, "load__q_mvar": 0.005},
            )
            for saved in ((0.1, 0.03), (0, 0))
        ),
        ((0.1, 0.03), {"pv:roof (kW)": 30}, {"sgen__p_mw": 0.03}),
        ((0.1, 0.03), {"pv:roof (kW)": [-0.01, 3]}, {"sgen__p_mw": 0.0}),  # standby is taken as 0
    ],
)
@pytest.mark.parametrize("roof_mw", [0, 0.01])
def test_a_column_gives_the_power_that_it_states(saved, columns, changes, roof_mw):
    net = house(*saved)
    pp.create_sgen(net, 1, roof_mw, sn_mva=0.01, name="roof")
    result = solve(feeder=net, profiles=pd.DataFrame({"price": [0.1, 0.1]} | columns))
    assert result.status == "optimal"
    assert by_period(result.substation)[0] == pytest.approx(import_kw(net, **changes), abs=1e-3)


def test_a_converted_case_keeps_the_power_of_a_placeholder(tmp_path):
    pp.to_json(house(0, 0), str(tmp_path / "net.json"))
    (tmp_path / "day.csv").write_text("time,price,load:house (kW)\n0,0.1,10\n1,0.1,20\n")
    case = case_of({"feeder": tmp_path / "net.json", "profiles": tmp_path / "day.csv"})
    save_feeder(read_feeder(case.study.feeder), tmp_path / "feeder")
    save_profiles(case.profiles, tmp_path / "profiles.parquet")
    stored = load_feeder(tmp_path / "feeder"), load_profiles(tmp_path / "profiles.parquet")
    assert make_case(case.study, *stored).load_power().tolist() == [[10, 20]]


def test_tables_and_buses_from_pandas():
    net, times = house(), pd.date_range("2026-06-15 22:00", periods=6, freq="h", tz="Europe/Berlin")
    prices = pd.DataFrame({"price": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]}, times)
    added = pd.DataFrame({"bus": net.load.bus, "kw": 5, "kwh": 10})
    keys = {"profiles": prices, "horizon": {"start": "2026-06-16", "hours": 2}}
    for add in (added, [{"bus": net.load.bus[0], "kw": 5, "kwh": 10}]):
        result = solve(feeder=net, batteries={"add": add}, **keys)
        assert list(result.profiles.price) == [0.3, 0.4]
        assert result.profiles.time[0] == "2026-06-16T00:00:00+02:00"
        assert result.summary["study"]["profiles"] == "<DataFrame> profiles"
        assert set(result.batteries.bus) == {"1"}
    with pytest.raises(mpopf.InputError, match=r"does not hold horizon\.start"):
        solve(feeder=net, profiles=prices, horizon={"start": "2026-06-17"})


def controlled():
    net, rng = house(0, 0.01), np.random.default_rng(0)
    pp.create_load(net, 1, 0.02, 0.004, scaling=0.5)
    pp.create_sgen(net, 1, 0.03, 0.005)
    data = DFData(pd.DataFrame(rng.uniform(0, 0.05, (6, 4)), columns=["a", "b", "c", "d"]))
    ConstControl(net, "load", "p_mw", net.load.index, ["a", "b"], data)
    ConstControl(net, "load", "q_mvar", 1, "c", data, scale_factor=0.2)
    ConstControl(net, "sgen", "scaling", [0], ["d"], data, scale_factor=20)
    ConstControl(net, "sgen", "p_mw", [0], ["a"], data, in_service=False)
    return net


@pytest.mark.parametrize("from_file", [False, True])
def test_const_control_is_followed_as_run_timeseries_does(tmp_path, from_file):
    pp.to_json(controlled(), str(tmp_path / "net.json"))
    result, net = solve(feeder=tmp_path / "net.json" if from_file else controlled()), controlled()
    writer = OutputWriter(net, range(6), log_variables=[("res_ext_grid", "p_mw")])
    run_timeseries(net, range(6), verbose=False, numba=False)
    expected = 1000 * writer.output["res_ext_grid.p_mw"][0].to_numpy()
    assert by_period(result.substation) == pytest.approx(expected, abs=1e-3)
    if from_file:
        table, _ = compare_over_time(read_feeder(str(tmp_path / "net.json")))
        assert table.tool_import_kw.to_numpy() == pytest.approx(expected, abs=1e-3)
        assert table.load_kvar.to_numpy() == pytest.approx(table.tool_load_kvar.to_numpy())


@pytest.mark.parametrize("from_file", [False, True])
def test_simbench_profiles_are_the_feeders_own_shapes(tmp_path, from_file):
    net, rng = house(), np.random.default_rng(1)
    pp.create_sgen(net, 1, 0.05, profile="PV3")
    net.load["profile"] = "H0"
    time = pd.date_range("2016-01-01", periods=192, freq="15min").strftime("%d.%m.%Y %H:%M")
    p, q, sun = rng.uniform(0, 1, (3, 192))
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": p, "H0_qload": q}),
        "renewables": pd.DataFrame({"time": time, "PV3": sun}),
        "powerplants": pd.DataFrame({"time": time}),
    }
    pp.to_json(net, str(tmp_path / "net.json"))
    horizon = {"start": 30, "hours": 0.5, "periods": 2}
    result = solve(feeder=tmp_path / "net.json" if from_file else net, horizon=horizon)
    expected = [
        import_kw(net, load__p_mw=0.1 * p[k], load__q_mvar=0.03 * q[k], sgen__p_mw=0.05 * sun[k])
        for k in (120, 121)
    ]
    assert by_period(result.substation) == pytest.approx(expected, abs=1e-3)


def test_a_slack_gen_is_a_source():
    net = house()
    net.ext_grid = net.ext_grid.iloc[:0]
    pp.create_gen(net, 0, 0, slack=True)
    assert solve(feeder=net, **HOUR).substation.p_kw.sum() == pytest.approx(104.667, abs=1e-3)


def three_windings(**options):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 10])
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV", tap_pos=2, **options)
    pp.create_load(net, 1, 15, 4)
    pp.create_load(net, 2, 20, 6)
    return net


@pytest.mark.parametrize("change", ["none", "tap at the star point", "open", "fed from below"])
def test_a_trafo3w_is_pandapowers(change):
    net = three_windings(tap_at_star_point=change == "tap at the star point")
    if change == "open":
        pp.create_switch(net, 2, 0, "t3", closed=False)
        net.load = net.load.iloc[:1]
    if change == "fed from below":
        net.ext_grid.bus, net.load.bus = 2, [1, 0]
    result = solve(feeder=net, **IDLE)
    assert result.status in ("optimal", "feasible")
    agrees(result, net)
    pp.runpp(net, numba=False)
    loading = 100 * result.lines.nameplate_loading.max()
    assert loading == pytest.approx(net.res_trafo3w.loading_percent[0], rel=1e-5)


@pytest.mark.parametrize("windings", [2, 3])
def test_a_transformers_nameplate_is_reported_and_held_on_request(windings):
    net, table = three_windings(), "trafo3w" if windings == 3 else "trafo"
    if windings == 2:
        net.trafo3w, net.load = net.trafo3w.iloc[:0], net.load.iloc[:1]
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_storage(net, 1, 0, 20, sn_mva=20, soc_percent=0)
    for ratings in ("stated", "nameplate"):
        prices = pd.DataFrame({"price": [0.05, 0.3]})
        keys = {"transformer_ratings": ratings, "batteries": {"wear": 0}}
        result = solve(feeder=net, profiles=prices, **keys)
        net.storage.p_mw = -result.batteries.p_kw[0] / 1000
        pp.runpp(net, numba=False)
        percent = net[f"res_{table}"].loading_percent[0]
        assert 100 * result.lines.loading.max() == pytest.approx(percent, rel=1e-4)
        noted = any("beyond their nameplate" in note for note in result.summary["notes"])
        assert noted == (ratings == "stated") == (percent > 100.01)
    assert percent > 99.9


def test_a_file_that_pandapower_must_convert_says_how(tmp_path):
    (tmp_path / "old.json").write_text('{"bus": {"name": {"0": "a"}}, "version": 1.6}')
    for name in ("old.json", "net.p"):
        (tmp_path / name).touch()
        with pytest.raises(mpopf.InputError, match=r"pandapower\.to_json"):
            solve(feeder=tmp_path / name)


def test_all_periods_at_once_equal_runpp_and_reject_a_schedule_that_is_one_percent_off():
    net = everything()
    case = case_of({"feeder": net, "profiles": "paper", "horizon": {"periods": 12}})
    idle, problem = Dispatch.idle(case), Problem.of(case)
    dispatch = replace(idle, batteries=idle.batteries + 500)
    found = replay(case, dispatch)
    for period, factor in enumerate(case.profiles.load_p.dense()[0]):
        twin = copy.deepcopy(net)
        twin.load.scaling *= factor
        twin.sgen.scaling *= case.profiles.pv.dense()[0, period]
        assert found.import_kva[0, 0, period].real == pytest.approx(
            import_kw(twin, storage__p_mw=-0.5), abs=1e-4
        )
    for share, passed in ((1, True), (1.01, False)):
        batteries = dispatch.batteries * np.where(np.arange(12) == 7, share, 1)
        flow = flow_of(
            case.feeder, Circuit(case.feeder).solve(case.load_power(), idle.pv, batteries)
        )
        assert ac_check(problem, flow, problem.network_cost(flow).sum(), found).agrees == passed
