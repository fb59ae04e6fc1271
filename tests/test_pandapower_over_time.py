"""A net's dated series and its taps, against pandapower's own runs."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import random_nets
from pandapower.control import (
    ConstControl,
    DiscreteShuntController,
    DiscreteTapControl,
    TapDependentImpedance,
)
from pandapower.control.util.characteristic import Characteristic
from pandapower.timeseries import DFData
from support import by_period, confirmed, solve
from test_controls import tapped_net
from test_pandapower_devices import house
from test_pandapower_generated import own_run

import mpopf
from mpopf.api import case_of
from mpopf.case.parquet import load_feeder, save_feeder
from mpopf.readers.case import make_case, read_feeder
from mpopf.readers.pandapower.json_format import opened

pytestmark = [pytest.mark.lowest, pytest.mark.filterwarnings("ignore")]

SWING = pd.DataFrame({"price": [0.1, 0.2, 0.3], "load": [0.2, 1.0, 0.5]})
WEEK = pd.date_range("2024-07-01 06:00", periods=160, freq="h")


def saved(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return folder / "net.json"


def load_kw(feeder, **horizon):
    return case_of({"feeder": feeder, "horizon": horizon}).load_power().real.sum(axis=0)


def with_series(labels, kw):
    net = house()
    ConstControl(net, "load", "p_mw", 0, "p", DFData(pd.DataFrame({"p": kw / 1000}, labels)))
    return net


@pytest.mark.parametrize(
    ("labels", "from_file"),
    [
        *(
            (labels, from_file)
            for labels in (WEEK, WEEK.astype(str))
            for from_file in (False, True)
        ),
        (WEEK.tz_localize("America/Denver"), False),
        (WEEK.to_period(), False),
    ],
)
def test_a_dated_series_gives_the_day_that_is_asked_for(tmp_path, labels, from_file):
    net = with_series(labels[::-1], np.array(100 * WEEK.day + WEEK.hour)[::-1])
    feeder = saved(net, tmp_path) if from_file else net
    assert load_kw(feeder, start="2024-07-04T10:00", hours=3) == pytest.approx([410, 411, 412])
    assert load_kw(feeder, hours=2) == pytest.approx([106, 107])
    with pytest.raises(mpopf.InputError, match="2024-07-01 06:00 to 2024-07-07 22:00"):
        load_kw(feeder, start="2024-08-01", hours=2)


def test_series_that_begin_apart_meet_at_their_labels():
    hours = WEEK.hour.to_numpy()
    for labels, start in ((WEEK, "2024-07-01T09:00"), (pd.RangeIndex(160), None)):
        net = with_series(labels, hours)
        later = DFData(pd.DataFrame({"k": 0.1 * hours}, labels)[3:])
        ConstControl(net, "load", "scaling", 0, "k", later)
        assert load_kw(net, start=start, hours=2, periods=2) == pytest.approx([8.1, 10])


def test_uneven_times_hold_until_the_next():
    net = with_series(pd.to_timedelta([0, 30, 120, 180], "min"), np.array([10, 30, 50, 70]))
    assert load_kw(net, hours=4) == pytest.approx([20, 30, 50, 70])


def test_simbenchs_own_controllers_count_the_rows_of_its_profiles():
    net = random_nets.simbench(0)
    net.storage = net.storage.iloc[:0]
    data = DFData(pd.DataFrame({0: np.arange(288) / 1000}))
    ConstControl(net, "load", "p_mw", [0], [0], data)
    found = load_kw(net, start="2016-03-28T00:00", hours=0.5, periods=2)  # 47 hours in
    assert found == pytest.approx(net.load.scaling[0] * np.array([188, 189]))


@pytest.mark.parametrize("text", ["01.07.2016 00:15", "a, [b],[c]", 'say "x"', None])
def test_a_long_table_is_read_as_pandas_reads_it(text):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(4000, 2)).round(9), columns=["a", 7])
    table = table.assign(time=text, whole=range(4000)).set_axis(range(5, 4005))
    table.loc[9, "a"] = np.nan
    content = table.to_json(orient="split", double_precision=15)
    found = opened({"_class": "DataFrame", "_object": content, "orient": "split"})
    pd.testing.assert_frame_equal(found.infer_objects(), table, check_index_type=False)


def manual_net():
    net = tapped_net()
    net.controller = net.controller.iloc[:0]
    net.load["const_z_p_percent"] = 0.0
    return net


def test_a_tap_without_a_controller_moves_only_if_the_study_names_it(tmp_path):
    net = manual_net()
    keys = {"feeder": net, "profiles": SWING, "voltage_limits_pu": [0.99, 1.05]}
    left = solve(controls="schedule", **keys)
    assert left.status == "infeasible" and "taps: [trafo.0]" in left.summary["message"]
    for taps in ("all", ["trafo.0"]):
        result = solve(controls={"mode": "schedule", "taps": taps}, **keys)
        assert confirmed(result), result.summary["message"]
    for factor, tap, kw in zip(
        SWING.load, result.controls.position, by_period(result.substation), strict=True
    ):
        net.load.scaling, net.trafo.tap_pos = factor, tap
        pp.runpp(net, numba=False)
        assert net.res_bus.vm_pu.between(0.99, 1.05).all()
        assert kw == pytest.approx(1000 * net.res_ext_grid.p_mw[0], rel=1e-6)
    with pytest.raises(mpopf.InputError, match=r"no tap 'trafo.7'.*'trafo.0'"):
        solve(controls={"mode": "schedule", "taps": ["trafo.7"]}, **keys)
    with pytest.raises(mpopf.InputError, match="taps needs `mode: schedule`"):
        solve(controls={"mode": "follow", "taps": "all"}, **keys)


def test_named_taps_join_those_with_controllers_also_in_a_converted_case(tmp_path):
    file = saved(random_nets.balanced(2)[0], tmp_path)
    case = case_of({"feeder": file, "controls": {"mode": "schedule", "taps": "trafo3w.0"}})
    assert list(case.feeder.controls.name) == ["trafo.0", "trafo3w.0", "shunt.0"]
    assert list(case.feeder.unnamed_taps.name) == ["trafo.1"]
    save_feeder(read_feeder(str(file)), tmp_path / "feeder")
    steps = make_case(case.study, load_feeder(tmp_path / "feeder")).feeder.steps
    assert list(steps.control) == list(case.feeder.steps.control)
    assert steps.ratio == pytest.approx(case.feeder.steps.ratio)


def test_a_manual_tap_of_an_unbalanced_net_is_scheduled():
    net, _ = random_nets.unbalanced(0)
    net.trafo.tap_side, net.trafo.tap_pos = "hv", 7
    keys = {"feeder": net, "horizon": {"hours": 1}, "voltage_limits_pu": [0.98, 1.08]}
    assert solve(**keys).status == "infeasible"
    result = solve(controls={"mode": "schedule", "taps": "all"}, **keys)
    assert confirmed(result) and result.controls.position[0] < 7


def test_a_stiff_booster_is_confirmed():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 22)
    pp.create_ext_grid(net, 0)
    for ends in ((0, 1), (2, 3)):
        pp.create_line_from_parameters(net, *ends, 15, 0.6, 0.4, 0, 1)
    tap = {"tap_side": "lv", "tap_neutral": 0, "tap_min": -16, "tap_max": 16, "tap_pos": 0}
    tap |= {"tap_step_percent": 0.625, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 1, 2, 7.62, 22, 22, 0.005, 0.01, 0, 0, **tap)
    pp.create_load(net, 3, 2, 0.6)
    DiscreteTapControl(net, 0, 1.02, 1.04)
    result = solve(feeder=net, profiles=SWING)
    assert confirmed(result), result.summary["message"]
    net.trafo.tap_pos = result.controls.position[1]
    start = [1, 1, *2 * [1 + 0.00625 * net.trafo.tap_pos[0]]]
    pp.runpp(net, numba=False, init_vm_pu=start, tolerance_mva=1e-7)
    assert 1.02 < net.res_bus.vm_pu[2] < 1.04
    assert by_period(result.substation)[1] == pytest.approx(
        1000 * net.res_ext_grid.p_mw[0], rel=1e-6
    )


def test_a_tap_that_turns_the_phase_in_a_loop_is_held_and_named():
    net = tapped_net()
    net.trafo.tap_step_degree = 30.0
    pp.create_transformer(net, 0, 2, "25 MVA 110/20 kV")
    feeder = case_of({"feeder": net}).feeder
    assert not len(feeder.controls) and any(
        "does so in a loop: trafo 0" in one for one in feeder.notes
    )


def test_an_export_holds_every_series_that_the_run_changed(tmp_path):
    net = manual_net()
    DiscreteTapControl(net, 0, 0.99, 1.01)
    TapDependentImpedance(net, [0], Characteristic(net, [-9, 9], [16, 8]).index)
    pp.create_shunt(net, 2, -1.0, step=0, max_step=5)
    DiscreteShuntController(net, 0, 1.0, tol=0.008, level=-0.5)
    data = DFData(pd.DataFrame({"v": [1.02, 0.98, 1.0], "k": SWING.load}))
    ConstControl(net, "ext_grid", "vm_pu", 0, "v", data)
    ConstControl(net, "load", "scaling", 0, "k", data)
    result = solve(feeder=copy.deepcopy(net))
    files = [file for file in result.export(tmp_path) if file.suffix == ".csv"]
    net = pp.from_json(str(tmp_path / "net.json"))
    for file in files:
        table = pd.read_csv(file, index_col=0).rename(columns=int)
        ConstControl(net, *file.stem.split("."), table.columns, table.columns, DFData(table))
    replayed = own_run(net, range(3), [("res_ext_grid", "q_mvar")]).output["res_ext_grid.q_mvar"]
    assert by_period(result.substation, "q_kvar") == pytest.approx(
        1000 * replayed[0].to_numpy(), abs=0.1
    )
    assert (result.controls.groupby("name").position.nunique() > 1).all()
