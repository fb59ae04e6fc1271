"""The source tools replay exports with moving taps, vehicles and flexible loads."""

import circuits
import pandapower as pp
import pandas as pd
import pytest
from support import ROOT, by_period, hourly, solve

REGULATED = ROOT / "tests" / "field" / "held-taps-infeasible.dss"
DAY = {"price": [0.3, 0.1, 0.2, 0.25], "load": [0.4, 1, 0.6, 0.7]}


@pytest.mark.parametrize("controls", ["hold", "follow", "schedule"])
def test_opendss_replays_the_export(tmp_path, controls):
    result = solve(
        feeder=REGULATED,
        profiles=hourly(tmp_path, **DAY),
        controls=controls,
        voltage_limits_pu=[0.85, 1.15],
        evs=[{"bus": "a", "arrive": 0, "depart": 3, "kwh": 300, "kw": 200}],
        flexible_loads=[{"load": "r", "kw": 3200, "kwh": 600}],
    )
    result.export(folder := tmp_path / "export")
    engine, power = circuits.engine_for(REGULATED), []
    engine.Text.Command(f'Redirect "{folder / "schedule.dss"}"')
    steps = (
        (folder / "run.dss").read_text().splitlines() if controls == "schedule" else ["Solve"] * 4
    )
    for line in steps:
        engine.Text.Command(line)
        if line.lower().startswith("solve"):
            power.append(-engine.Circuit.TotalPower()[0])
    assert power == pytest.approx(by_period(result.substation), rel=3e-4)


def test_pandapower_replays_the_export(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 0.1, "NAYY 4x150 SE")
    pp.create_load(net, 1, 0.05, 0.01, name="pump")
    pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=0.02)
    pp.create_poly_cost(net, 0, "sgen", 220)
    result = solve(
        feeder=net,
        profiles=hourly(tmp_path, **DAY),
        evs=[{"bus": 1, "arrive": 0, "depart": 3, "kwh": 15, "kw": 11}],
        flexible_loads=[{"load": "pump", "kw": 70, "kwh": 30}],
    )
    generated = result.flexible.query("kind == 'generator'").p_kw.abs()
    assert generated.tolist() == pytest.approx([20, 0, 0, 20], abs=0.05)  # where it is cheaper
    result.export(folder := tmp_path / "export")
    net, power = pp.from_json(str(folder / "net.json")), []
    for period in range(4):
        for file in folder.glob("*.*.csv"):
            (table, column, _), values = file.name.split("."), pd.read_csv(file, index_col=0)
            net[table].loc[values.columns.astype(int), column] = values.iloc[period].to_numpy()
        pp.runpp(net, numba=False)
        power.append(1000 * net.res_ext_grid.p_mw.sum())
    assert power == pytest.approx(by_period(result.substation), abs=1e-2)
