"""Random nets give what pandapower's own runs of them give, period by period."""

import copy
from functools import cache

import pandapower as pp
import pandas as pd
import pytest
import random_nets
from pandapower.timeseries import OutputWriter, run_timeseries
from random_nets import CONTROLS, PERIODS
from support import by_period, confirmed, solve

from mpopf.readers.case import read_feeder
from mpopf.readers.pandapower.settings import COLUMNS, CONTROLLERS, OPTIONS
from mpopf.results.time_series import compare_over_time

pytestmark = [pytest.mark.lowest, pytest.mark.filterwarnings("ignore")]

QUICK = {"balanced": len(CONTROLS), "unbalanced": 3, "priced": 2, "simbench": 2}
POSITIONS = {"trafo": "tap_pos", "trafo3w": "tap_pos", "shunt": "step"}


@cache
def made(kind, seed):
    return getattr(random_nets, kind)(seed)


def seeds(kind, slow=0):
    later = range(QUICK[kind], QUICK[kind] + slow)
    values = [*range(QUICK[kind]), *(pytest.param(one, marks=pytest.mark.slow) for one in later)]
    return pytest.mark.parametrize("seed", values)


def solved(net, steps, seed, folder):
    """Every third net goes through its file."""
    if seed % 3 == 0:
        pp.to_json(net, str(folder / "net.json"))
        net = folder / "net.json"
    dated = isinstance(steps, pd.DatetimeIndex)
    hours = (steps[1] - steps[0]) / pd.Timedelta("1h") if dated else 1
    horizon = {"start": steps[0].isoformat() if dated else int(steps[0]), "periods": PERIODS}
    result = solve(feeder=net, horizon=horizon | {"hours": PERIODS * hours}, pv={"reactive": False})
    assert confirmed(result), result.summary["message"]
    assert not [note for note in result.summary["notes"] if "not model" in note or "know" in note]
    return result


def own_run(net, steps, logged):
    writer = OutputWriter(net, log_variables=logged)
    run_timeseries(net, list(steps), verbose=False, numba=False, recycle=False)
    return writer


@seeds("balanced", slow=len(CONTROLS))
def test_a_balanced_net_equals_run_timeseries(tmp_path, seed):
    net, steps = copy.deepcopy(made("balanced", seed))
    result = solved(net, steps, seed, tmp_path)
    source = "res_gen" if len(net.gen) else "res_ext_grid"
    logged = [(source, "p_mw"), (source, "q_mvar"), ("res_bus", "vm_pu"), *POSITIONS.items()]
    theirs = own_run(net, steps, logged)
    for name, positions in result.controls.groupby("name").position:
        table, index = name.split(".")
        expected = theirs.output[f"{table}.{POSITIONS[table]}"][int(index)]
        assert positions.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-4)
    for ours, column in (("p_kw", "p_mw"), ("q_kvar", "q_mvar")):
        expected = 1000 * theirs.output[f"{source}.{column}"][0].to_numpy()
        assert by_period(result.substation, ours) == pytest.approx(expected, rel=1e-5, abs=0.05)
    voltages = result.buses.astype({"bus": int}).pivot(index="period", columns="bus", values="v_pu")
    expected = theirs.output["res_bus.vm_pu"].dropna(axis=1).sort_index(axis=1)
    assert voltages.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-5)


@seeds("unbalanced", slow=3)
def test_an_unbalanced_net_equals_runpp_3ph(tmp_path, seed):
    net, steps = copy.deepcopy(made("unbalanced", seed))
    if pp.__version__.startswith("3.2.") and "Yzn" in set(net.trafo.vector_group):
        pytest.skip("this pandapower's own power flow diverges on the nets with a Yzn transformer")
    result = solved(net, steps, seed, tmp_path)
    for step, (_, ours) in zip(steps, result.buses.groupby("period"), strict=True):
        for controller in net.controller.object:
            controller.time_step(net, step)
        pp.runpp_3ph(net, numba=False, max_iteration=100)
        expected = [
            net.res_bus_3ph.at[int(one.bus), f"vm_{one.phase}_pu"] for one in ours.itertuples()
        ]
        assert ours.v_pu.to_numpy() == pytest.approx(expected, abs=1e-5)


@seeds("priced", slow=6)
def test_a_priced_net_equals_runopp(seed):
    net = copy.deepcopy(made("priced", seed))
    stores = {"reactive": True, "wear": 0}
    result = solve(feeder=net, horizon={"hours": 1}, batteries=stores, gap=1e-7)
    assert confirmed(result), result.summary["message"]
    pp.runopp(net, numba=False, PDIPM_COSTTOL=1e-10, PDIPM_COMPTOL=1e-9)
    assert result.objective == pytest.approx(net.res_cost, abs=0.01)


@seeds("simbench")
@pytest.mark.parametrize("start", ["01:00", "next day"])
def test_simbench_rows_are_found_by_their_labels_across_a_change_of_the_clock(seed, start):
    net = copy.deepcopy(made("simbench", seed))
    labels = net.profiles["load"].time
    first = 100 if start == "01:00" else 240
    moment = pd.to_datetime(labels[first], dayfirst=True).isoformat()
    result = solve(feeder=net, horizon={"start": moment, "hours": 3, "periods": 12})
    rows = slice(first, first + 12)
    assert [f"{pd.Timestamp(one):%d.%m.%Y %H:%M}" for one in result.profiles.time] == list(
        labels[rows]
    )
    load, sgen, storage = (
        1000 * net[one].p_mw[0] * net[one].scaling[0] for one in ("load", "sgen", "storage")
    )
    drawn = load * net.profiles["load"].H0_pload + storage * net.profiles["storage"].S1
    assert result.profiles.load_kw.to_numpy() == pytest.approx(drawn[rows].to_numpy())
    given = sgen * net.profiles["renewables"].PV3
    assert by_period(result.pv) == pytest.approx(given[rows].to_numpy())


@pytest.mark.parametrize("seed", [0, 1])
def test_inspect_compares_with_the_files_own_series_and_controllers(tmp_path, seed):
    net, _ = copy.deepcopy(made("balanced", seed))
    pp.to_json(net, str(tmp_path / "net.json"))
    table, _ = compare_over_time(read_feeder(str(tmp_path / "net.json")))
    steps = list(net.controller.object.iloc[-1].data_source.df.index[:3])
    theirs = own_run(net, steps, [("res_ext_grid", "p_mw")])
    expected = 1000 * theirs.output["res_ext_grid.p_mw"][0].to_numpy()
    assert table.tool_import_kw[:3].to_numpy() == pytest.approx(expected, rel=1e-6)
    assert table.load_kw.to_numpy() == pytest.approx(table.tool_load_kw.to_numpy(), rel=1e-3)


def test_the_nets_set_all_that_is_marked_read():
    nets = [made(kind, seed) for kind, count in QUICK.items() for seed in range(count)]
    nets = [net[0] if isinstance(net, tuple) else net for net in nets]
    for table, uses in COLUMNS.items():
        frames = [net[table].dropna(axis=1, how="all") for net in nets if table in net]
        assert uses.read <= {column for frame in frames for column in frame}, table
    assert OPTIONS.read <= {key for net in nets for key in net.user_pf_options}
    classes = {
        kind.__name__ for net in nets for one in net.controller.object for kind in type(one).mro()
    }
    assert CONTROLLERS.read - classes == {"DERController"}  # see test_inverter_curves.py
