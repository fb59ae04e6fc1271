"""Loops and several substations, against pandapower's and OpenDSS's own power flows."""

import itertools

import circuits
import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
from congested import congested
from ipopt_peer import solve_with_ipopt
from support import confirmed, hourly, solve

import mpopf

HOUR = {"periods": 1, "hours": 1}
RING = """
New Circuit.c basekv=12.47 bus1=s pu=1.02 mvasc3=500 mvasc1=500
New Linecode.c nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.8 c1=10 c0=4 units=km
New Line.sa bus1=s bus2=a linecode=c length=2
New Line.ab bus1=a bus2=b linecode=c length=3
New Line.sc bus1=s bus2=c linecode=c length=1
New Line.cb bus1=c bus2=b linecode=c length=2.5
New Load.a bus1=a.1 phases=1 kv=7.2 kw=600 pf=0.9
New Load.b bus1=b.2.3 phases=1 conn=delta kv=12.47 kw=900 pf=0.95
New Load.c bus1=c kv=12.47 kw=700 pf=0.9
Set voltagebases=[12.47]
Calcvoltagebases
"""


def ties_closed():
    net = networks.case33bw()
    net.line.in_service = True
    return net


def second_grid(angle):
    net = networks.case33bw()
    pp.create_ext_grid(net, 17, 1.0, angle)
    return net


def cigre():
    net = networks.create_cigre_network_mv()
    net.switch.closed = True
    return net


@pytest.mark.parametrize(
    ("make", "imports", "lowest"),
    [
        (ties_closed, [3838.291], 0.95328),
        (lambda: second_grid(0), [3070.990, 768.433], 0.93345),
        (lambda: second_grid(-1), [3192.737, 651.399], 0.93303),
        (cigre, [44965.920], 0.95811),
    ],
)
def test_flows_are_pandapowers(make, imports, lowest):
    result = solve(feeder=make(), horizon=HOUR, voltage_limits_pu=[0.8, 1.2], line_ratings=False)
    assert confirmed(result), result.summary["message"]
    assert list(result.substation.p_kw) == pytest.approx(imports, rel=1e-5)
    assert result.buses.v_pu.min() == pytest.approx(lowest, abs=1e-5)


@pytest.mark.slow
def test_a_real_grid_with_a_ring():
    keys = {"horizon": HOUR, "voltage_limits_pu": [0.8, 1.2], "line_ratings": False}
    result = solve(feeder=networks.lv_schutterwald(), **keys)
    assert confirmed(result), result.summary["message"]
    assert result.substation.p_kw.sum() == pytest.approx(3332.481, rel=1e-5)


def test_an_unbalanced_ring_is_opendsss(tmp_path):
    (script := tmp_path / "ring.dss").write_text(RING)
    engine = circuits.engine_for(script)
    engine.Text.Command("Set tolerance=1e-10 maxiterations=100")
    engine.Solution.Solve()
    result = solve(feeder=script, horizon=HOUR, voltage_limits_pu=[0.8, 1.2])
    assert confirmed(result), result.summary["message"]
    assert result.substation.p_kw.sum() == pytest.approx(-engine.Circuit.TotalPower()[0], rel=1e-5)
    assert np.sort(result.buses.v_pu) == pytest.approx(
        np.sort(engine.Circuit.AllBusMagPu()), abs=1e-5
    )


@pytest.mark.parametrize("method", ["ddp", "tadmm-power"])
def test_loops_of_one_and_two_phases_beside_one_of_three(tmp_path, method):
    """The batteries lie on a loop and beyond one, and OpenDSS replays their schedule."""
    laterals = """
New Line.d phases=1 bus1=a.2 bus2=d.2 rmatrix=[1.3] xmatrix=[1.3] length=1
New Line.dc phases=1 bus1=d.2 bus2=c.2 rmatrix=[1.9] xmatrix=[1.5] length=1 normamps=11
New Line.e phases=2 bus1=b.1.3 bus2=e.1.3 rmatrix=[0.8|0.2 0.8] xmatrix=[0.9|0.4 0.9] length=1
New Line.es phases=2 bus1=e.1.3 bus2=s.1.3 rmatrix=[2|0.3 2] xmatrix=[2|0.5 2] length=2
New Line.f phases=1 bus1=e.3 bus2=f.3 rmatrix=[1.3] xmatrix=[1.3] length=1
New Load.d bus1=d.2 phases=1 kv=7.2 kw=250 pf=0.9
New Load.f bus1=f.3 phases=1 kv=7.2 kw=200 pf=0.9
"""
    (script := tmp_path / "ring.dss").write_text(RING.replace("Set v", laterals + "Set v"))
    batteries = {"add": [{"bus": bus, "kw": 150, "kwh": 400} for bus in "df"]}
    result = solve(method, feeder=script, profiles=day(tmp_path), batteries=batteries)
    assert confirmed(result), result.summary["message"]
    assert result.lines.loading.max() == pytest.approx(1, abs=5e-3)


def test_an_unbalanced_ring_with_two_grids_is_pandapowers():
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, 20) for _ in range(4)]
    grid = {"s_sc_max_mva": 500, "rx_max": 0.1, "x0x_max": 1.0, "r0x0_max": 0.1}
    pp.create_ext_grid(net, buses[0], 1.02, **grid)
    pp.create_ext_grid(net, buses[2], 1.02, -0.1, **grid)
    zero = {"r0_ohm_per_km": 0.9, "x0_ohm_per_km": 1.2, "c0_nf_per_km": 100}
    for one, other, km in ((0, 1, 2), (1, 2, 3), (1, 3, 1), (3, 0, 4)):
        pp.create_line_from_parameters(net, one, other, km, 0.3, 0.4, 200, 1, **zero)
    pp.create_asymmetric_load(net, 1, 0.9, 0.3, 0.5, 0.2, 0.1, 0.1)
    pp.create_asymmetric_load(net, 3, 0.2, 0.8, 0.1, 0.1, 0.2, 0.0)
    result = solve(feeder=net, horizon=HOUR, voltage_limits_pu=[0.8, 1.2])
    assert confirmed(result), result.summary["message"]
    net.sn_mva = 0.01  # at which its fixed tolerance is tight
    pp.runpp_3ph(net, numba=False, max_iteration=100)
    expected = net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()
    ours = result.buses.pivot(index="bus", columns="phase", values="v_pu").to_numpy()
    assert ours == pytest.approx(expected, abs=1e-5)


def day(folder):
    return hourly(folder, price=[0.1, 0.1, 0.3, 0.3], load=[0.5, 0.6, 1, 0.9])


BATTERIES = {"add": [{"bus": bus, "kw": 300, "kwh": 900} for bus in (14, 24, 31)]}


@pytest.mark.parametrize("method", ["ddp", "tadmm-power"])
def test_a_tie_keeps_its_rating_whichever_branch_is_cut(tmp_path, method):
    """The tree takes the branches of least impedance, so equivalent lines change the cut."""
    nets = [ties_closed(), ties_closed()]
    tie = nets[0].line.index[-1]
    pp.runpp(nets[0], numba=False)
    rating = 0.9 * nets[0].res_line.i_ka[tie]
    for net in nets:
        net.line.loc[tie, ["max_i_ka", "max_loading_percent"]] = rating, 100
    # Halves of a line have less impedance than the line, and the same flows.
    for line in range(32, 36):
        row, net = nets[1].line.loc[line], nets[1]
        middle = pp.create_bus(net, 12.66, name=100 + line)
        net.line.loc[line, ["to_bus", "length_km"]] = middle, row.length_km / 2
        pp.create_line_from_parameters(
            net, middle, row.to_bus, row.length_km / 2, row.r_ohm_per_km, row.x_ohm_per_km, 0, 99
        )
    keys = {"profiles": day(tmp_path), "batteries": BATTERIES, "voltage_limits_pu": [0.9, 1.1]}
    first, second = (solve(method, feeder=net, **keys) for net in nets)
    assert confirmed(first) and confirmed(second)
    assert first.objective == pytest.approx(second.objective, rel=1e-4)
    assert first.lines.loading.max() == pytest.approx(1, abs=5e-3)


def test_a_source_is_added_to_a_built_in_feeder():
    source = {"bus": 116, "r_ohm": 0.034611, "x_ohm": 0.27689}
    shares = []
    for angle in (-0.5, 0.5):
        result = solve(periods=6, sources={"add": [source | {"angle_deg": angle}]})
        assert confirmed(result), result.summary["message"]
        shares.append(result.substation.groupby("bus").p_kw.sum()["116"])
    assert shares[0] < shares[1]


def test_the_range_of_angles_ends_where_a_source_exports():
    from mpopf.plots.angles import importing_range

    lowest = {"1": [900, 600, 300, -0.001, -80], "116": [-5, 20, 300, 600, 900]}
    table = pd.DataFrame(
        {"bus": bus, "angle": angle, "min": kw, "max": kw + 100}
        for bus, own in lowest.items()
        for angle, kw in zip((-4, -3, 4, 13, 14), own, strict=True)
    )
    assert importing_range(table) == (-3, 13)
    assert importing_range(table[table.angle > 13]) is None


@pytest.mark.parametrize("keys", [{"model": "socp"}, {"method": "centralized"}])
def test_what_needs_a_tree_names_the_loops(keys):
    with pytest.raises(mpopf.InputError, match=r"(?s)loop.*line.*\bac\b"):
        solve(feeder=ties_closed(), horizon=HOUR, **keys)


def test_a_meshed_result_is_saved_drawn_and_exported(tmp_path):
    from mpopf.plots import network, operation
    from mpopf.plots.series import series_of

    net = second_grid(0)
    net.line.in_service = True
    pp.to_json(net, file := str(tmp_path / "net.json"))
    solve(feeder=file, profiles=day(tmp_path), batteries=BATTERIES).save(tmp_path / "result")
    result = mpopf.Result.load(tmp_path / "result")
    assert len(result.lines) == 4 * 37 and result.layout.source.sum() == 2
    assert all(path.exists() for path in result.export(tmp_path / "export"))
    series = series_of([("ring", result)])
    assert "closing branch" in network.feeder(series).axes[0].get_legend_handles_labels()[1]
    assert len(operation.each_substation(series).axes[0].get_legend_handles_labels()[1]) == 2


@pytest.mark.parametrize("method", ["ddp", "tadmm-power"])
@pytest.mark.parametrize(
    ("kind", "seed", "phases"),
    [("voltage", 0, 1), ("voltage", 2, 3), ("voltage", 1, 1), ("ratings", 2, 1), ("ratings", 1, 3)],
)
def test_congested_schedules_are_ipopts(tmp_path, kind, seed, phases, method):
    case = congested(kind, seed, 15, phases, 12).with_loops(3, second_source=True)
    peer, result = solve_with_ipopt(case), mpopf.solve(case.write(tmp_path), method, threads=1)
    assert peer.solved and confirmed(result), result.summary["message"]
    assert result.objective == pytest.approx(peer.objective, rel=1e-4)
    room = result.buses.v_pu.min() - case.study["voltage_limits_pu"][0]
    assert room < 1e-3 or result.lines.loading.max() > 0.999  # so a limit binds


def test_too_many_loops_are_refused():
    net = networks.case33bw()
    for one, other in list(itertools.combinations(range(1, 33), 2))[:260]:
        pp.create_line_from_parameters(net, one, other, 1, 1, 1, 0, 1)
    with pytest.raises(mpopf.InputError, match="200"):
        solve(feeder=net, horizon=HOUR)


def test_each_source_pays_its_own_price(tmp_path):
    table = hourly(tmp_path, **{"price": [0.1, 0.2], "price:east": [0.4, 0.3], "load": [1, 1]})
    source = {"bus": 17, "name": "east"}
    result = solve(feeder=networks.case33bw(), profiles=table, sources={"add": [source]})
    assert confirmed(result), result.summary["message"]
    assert result.objective == pytest.approx(0.3 * 3070.990 + 0.7 * 768.433, rel=1e-5)
