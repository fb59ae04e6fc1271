"""Nets are read as pandapower itself solves them."""

import copy
import json

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from support import ADMM, by_period, hourly, solve

import mpopf
from mpopf.readers.pandapower import read_pandapower
from mpopf.results.inspection import inspect

pytestmark = pytest.mark.lowest

ONE_PERIOD = {
    "profiles": "flat",
    "horizon": {"periods": 1, "hours": 1},
    "voltage_limits_pu": [0.8, 1.2],
}
IDLE = ONE_PERIOD | {
    "batteries": {"existing": False},
    "pv": {"reactive": False},
    "line_ratings": False,
}


def everything():
    """Two voltage levels, with gaps in the index, and one of each thing that is read."""
    net = pp.create_empty_network()
    for index, kv in {90: 20, 7: 110, 3: 20, 41: 20, 12: 20, 55: 0.4, 60: 20, 61: 20}.items():
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 7, 1.02)
    pp.create_transformer(net, 7, 3, "25 MVA 110/20 kV", tap_pos=-2)
    cable = "NA2XS2Y 1x95 RM/25 12/20 kV"
    pp.create_line(net, 41, 3, 3.0, cable, parallel=2, index=5)
    pp.create_line(net, 41, 90, 4.0, cable, index=9)
    pp.create_switch(net, 90, 12, "b")
    pp.create_switch(net, 3, pp.create_line(net, 12, 3, 2.0, cable), "l", closed=False)
    pp.create_line(net, 41, 12, 1.0, cable, in_service=False)
    pp.create_line(net, 41, 60, 1.5, cable)
    pp.create_line(net, 41, 60, 2.5, cable)
    pp.create_switch(net, 60, 61, "b", closed=False)
    pp.create_transformer(net, 12, 55, "0.63 MVA 20/0.4 kV", tap_pos=1)
    pp.create_switch(
        net, 55, pp.create_transformer(net, 60, 55, "0.4 MVA 20/0.4 kV"), "t", closed=False
    )
    pp.create_shunt(net, 90, -0.3, 0.002, step=2, max_step=2)
    pp.create_load(net, 90, 2.0, 0.9, scaling=0.8)
    pp.create_load(net, 55, 0.4, 0.1)
    pp.create_load(net, 60, 1.5, 0.5)
    pp.create_load(net, 60, 9.0, 9.0, in_service=False)
    pp.create_sgen(net, 12, 0.6, 0.05, sn_mva=0.7, scaling=0.5, name="=roof")
    pp.create_storage(
        net, 90, 0.2, 2.0, min_e_mwh=0.2, max_p_mw=0.5, min_p_mw=-0.5, name="store $x_1$"
    )
    return net


def agrees(result, net):
    net = copy.deepcopy(net)
    net.storage["in_service"] = False
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    assert result.substation.p_kw.sum() == pytest.approx(
        1000 * net.res_ext_grid.p_mw.sum(), rel=1e-6
    )
    expected = net.res_bus.vm_pu.loc[result.buses.bus.astype(int)]
    assert result.buses.v_pu.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-6)
    assert len(expected) == net.res_bus.vm_pu.notna().sum()


@pytest.mark.parametrize(
    ("make", "import_kw"),
    [
        (networks.case33bw, 3917.68),
        (networks.mv_oberrhein, 38133.70),
        (lambda: networks.create_cigre_network_mv("pv_wind"), None),
        (networks.create_cigre_network_lv, None),
        (everything, None),
    ],
)
@pytest.mark.parametrize("method", ["centralized", "tadmm-power"])
@pytest.mark.filterwarnings("ignore")
def test_an_idle_net_is_pandapowers_power_flow(make, import_kw, method):
    net = make()
    result = solve(method, feeder=net, **IDLE)
    assert result.status == "optimal"
    agrees(result, net)
    if import_kw:
        assert result.substation.p_kw.sum() == pytest.approx(import_kw, abs=0.01)


def test_case33bw_by_name():
    result = solve(feeder="case33bw", **ONE_PERIOD)
    assert result.lines.loss_kw.sum() == pytest.approx(202.68, abs=0.005)


def test_voltage_dependent_loads():
    net = everything()
    net.load.loc[2, ["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 40, 30, 100
    result = solve(feeder=net, **IDLE)
    assert (result.status, result.lower_bound) == ("feasible", None)
    agrees(result, net)


def test_a_file_equals_the_object_and_the_object_is_left_alone(tmp_path):
    net = everything()
    pp.to_json(net, str(tmp_path / "net.json"))
    one, other = (
        solve(None, 6, feeder, profiles="paper") for feeder in (net, tmp_path / "net.json")
    )
    assert one.objective == pytest.approx(other.objective, rel=1e-9)
    assert pp.to_json(net) == pp.to_json(everything())
    # Charge that is not stated starts midway between 0.2 and 2 MWh.
    assert one.batteries.soc_kwh[0] + 4 * one.batteries.p_kw[0] == pytest.approx(1100)


@pytest.mark.parametrize("seed", range(3))
def test_names_order_and_direction_change_nothing(seed):
    rng, net = np.random.default_rng(seed), everything()
    keys = {"profiles": "paper", "gap": 1e-8, "batteries": {"penetration": {"share": 0.7}}}
    before = solve(None, 6, net, **keys)
    names = dict(zip(net.bus.index, 100 + rng.permutation(len(net.bus)), strict=True))
    pp.toolbox.reindex_buses(net, names)
    flipped = net.line.index[rng.random(len(net.line)) < 0.5]
    net.line.loc[flipped, ["from_bus", "to_bus"]] = net.line.loc[
        flipped, ["to_bus", "from_bus"]
    ].to_numpy()
    for table in ("bus", "line", "load", "switch", "trafo"):
        net[table] = net[table].sample(frac=1, random_state=seed)
    after = solve(None, 6, net, **keys)
    assert after.objective == pytest.approx(before.objective, rel=1e-7)
    renamed = before.buses.assign(bus=before.buses.bus.astype(int).map(names).astype(str))
    both = renamed.merge(after.buses, on=["period", "bus"])
    assert len(both) == len(after.buses)
    assert both.v_pu_x.to_numpy() == pytest.approx(both.v_pu_y.to_numpy(), abs=1e-5)


@pytest.mark.parametrize(
    ("method", "model"),
    [
        *((method, "socp") for method in ["centralized", *ADMM, "temporal-neighbour"]),
        (None, "lindistflow"),
    ],
)
def test_a_rating_holds(tmp_path, method, model):
    net, table = everything(), hourly(tmp_path, price=[0.05, 0.05, 0.2, 0.2])
    free = solve(method, feeder=net, profiles=table, model=model, batteries={"terminal": "initial"})
    net.line.at[9, "max_i_ka"] = 0.058
    held = solve(method, feeder=net, profiles=table, model=model, batteries={"terminal": "initial"})
    assert held.status == "optimal"
    assert held.objective > free.objective + 1
    assert held.lines[held.lines["name"] == "line.9"].loading.max() == pytest.approx(1, abs=2e-3)
    assert held.summary["ac_check"]["max_violation_pu"] < (1e-4 if model == "socp" else 0.05)


def test_export_replays_as_a_time_series(tmp_path):
    pp.to_json(everything(), str(tmp_path / "net.json"))
    keys = {"profiles": "paper", "pv": {"add": [{"bus": 60, "kw": 300, "kva": 400}]}}
    solve(None, 6, tmp_path / "net.json", **keys).save(tmp_path / "result")
    result = mpopf.load(tmp_path / "result")
    files = result.export(tmp_path / "export")
    net = pp.from_json(str(tmp_path / "export" / "net.json"))
    for file in (file for file in files if file.suffix == ".csv"):
        table = pd.read_csv(file, index_col=0).rename(columns=int)
        ConstControl(net, *file.stem.split("."), table.columns, table.columns, DFData(table))
    writer = OutputWriter(net, range(6), log_variables=[("res_ext_grid", "p_mw")])
    run_timeseries(net, range(6), verbose=False, numba=False)
    replayed = 1000 * writer.output["res_ext_grid.p_mw"][0].to_numpy()
    assert replayed == pytest.approx(by_period(result.substation), abs=0.01)


def test_asymmetric_loads_and_sgens():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, 0, s_sc_max_mva=10, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    zero = {"r0_ohm_per_km": 0.9, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 100}
    for bus in (1, 2):
        pp.create_line_from_parameters(net, bus - 1, bus, 0.2, 0.3, 0.08, 200, 0.3, **zero)
    pp.create_asymmetric_load(net, 2, 0.012, 0.004, 0.007, 0.003, 0.001, 0.002)
    pp.create_asymmetric_sgen(net, 1, p_b_mw=0.005)
    result = solve(feeder=net, **ONE_PERIOD)
    pp.runpp_3ph(net, numba=False)
    expected = net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy().ravel()
    assert result.status == "feasible"
    assert result.buses.v_pu.to_numpy() == pytest.approx(expected, abs=1e-5)


def test_inspect_lists_what_is_approximated():
    feeder = read_pandapower(everything())
    ours, theirs = inspect(feeder)["Import"].split("; pandapower ")
    assert ours == theirs
    assert any("Parallel branches are merged" in note for note in feeder.notes)
    assert set(feeder.notes) <= set(solve(feeder=everything(), **ONE_PERIOD).summary["notes"])


def change(table, index, column, value):
    def apply(net):
        net[table].at[index, column] = value

    return apply


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda net: pp.create_load(net, 61, 10, name="farm"),
            r"island has no source.*bus 61.*farm",
        ),
        (lambda net: pp.create_gen(net, 41, 1.0), "gen 0: a gen is not supported"),
        (change("ext_grid", 0, "in_service", False), "no ext_grid is in service"),
        (change("line", 5, "length_km", np.nan), "line 5: length_km is missing"),
        (lambda net: net.update(f_hz="n/a"), "f_hz is 'n/a', but must be a number"),
        (lambda net: net.update(sn_mva=0), "sn_mva is 0, but must be a number above 0"),
        (change("load", 0, "bus", 999), "load 0: bus 999 does not exist"),
        (change("storage", 0, "soc_percent", 140), "soc_percent must lie between"),
    ],
)
def test_refusals_name_the_element(spoil, message):
    net = everything()
    spoil(net)
    with pytest.raises(mpopf.InputError, match=message):
        solve(feeder=net, **ONE_PERIOD)


def test_numbers_stored_as_text():
    net, expected = everything(), everything()
    net.f_hz, net.sn_mva = str(net.f_hz), str(net.sn_mva)
    for table, column in (("line", "length_km"), ("load", "p_mw"), ("trafo", "vk_percent")):
        net[table][column] = net[table][column].astype(str)
    ours, theirs = (solve(feeder=one, **ONE_PERIOD) for one in (net, expected))
    assert ours.status == theirs.status
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-9)


def test_a_file_cannot_make_us_import_anything(tmp_path):
    content = json.loads(pp.to_json(everything()))
    marker = tmp_path / "ran"
    content["_object"]["name"] = {"_module": "os", "_class": "mkdir", "_object": str(marker)}
    (tmp_path / "net.json").write_text(json.dumps(content))
    assert len(read_pandapower(tmp_path / "net.json").loads) == 3
    assert not marker.exists()
