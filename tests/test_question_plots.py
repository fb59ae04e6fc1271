"""Figures, and the command's lines, of scenarios, forecasts, investments and shedding."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support import solve
from test_plots import curve, findings, labels, street

import mpopf
from mpopf.job import outcome
from mpopf.plots.draw import draw_result, figure_of
from mpopf.plots.kinds import KINDS

PRICE = [0.1, 0.3, 0.2, 0.4]
LOADS = {"calm": [0.5, 0.2, 0.2, 0.6], "$_cut$": [0.5, 0.4, 1.0, 0.9]}
BATTERY = {"add": [{"bus": 2, "kw": 5, "kwh": 10}], "efficiency": 1}


def day(load, first="2024-06-15", **columns):
    time = pd.date_range(first, periods=len(load), freq="h")
    return pd.DataFrame({"time": time, "price": PRICE, "load": load, "pv": 0.0} | columns)


@pytest.fixture(scope="module")
def uncertain():
    """In the second scenario's third hour, 20 kW and the battery's 5 must serve 60."""
    calm, cut = LOADS
    scenarios = [
        {"name": calm, "weight": 3, "profiles": day(LOADS[calm])},
        {"name": cut, "profiles": day(LOADS[cut], "2024-12-01", import_limit=[99, 99, 20, 99])},
    ]
    keys = {"horizon": {"shared_hours": 2}, "shedding": {"per_kwh": 5}, "batteries": BATTERY}
    return solve(feeder=street(), scenarios=scenarios, model="lindistflow", **keys)


@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"bus_voltage", "time_against_rho"}))
def test_each_kind_draws_scenarios_apart_or_says_what_is_missing(uncertain, kind):
    figure = figure_of(kind, [("a", uncertain), ("b", uncertain)])
    figure.draw_without_rendering()
    assert figure.axes or figure.texts
    for axis in figure.axes:  # summed over the scenarios, it would be 84 kW or more
        if axis.get_ylabel() in ("Load (kW)", "Import (kW)", "Load served (kW)"):
            assert all(max(line.get_ydata()) < 61 for line in axis.lines)


def test_each_scenario_has_its_own_line(uncertain):
    figure = uncertain.plot("inputs")
    assert [text.get_text() for text in figure.legends[0].texts] == ["calm", r"\$_cut\$"]
    for line, load in enumerate(LOADS.values()):
        assert curve(figure, 0, line) == pytest.approx(60 * np.array(load))
    assert len(figure.axes[1].lines) == 1 and figure.axes[1].get_xlabel() == "Time (h)"


def test_findings_name_the_scenario_and_its_own_date(uncertain):
    for kind in ("voltage", "feeder", "feeder_loading", "loading"):
        assert findings(uncertain.plot(kind))[0].endswith(r"2024-12-01 03:00 (\$_cut\$)")
    assert findings(uncertain.plot("nodal_price")) == [r"2024-12-01 02:00 (\$_cut\$)"]
    assert findings(uncertain.plot("each_battery")) == [r"the dearest scenario, \$_cut\$"]
    assert "import at 0 in period 3 of scenario '$_cut$', limit 20" in outcome(uncertain)


def test_the_fan_has_the_weighted_mean_and_one_schedule_in_the_shared_hours(uncertain):
    figure = uncertain.plot("scenarios")
    assert labels(figure) == ["Import (kW)", "Discharge (kW)", "Stored (kWh)"]
    calm, cut, mean = (curve(figure, 0, line) for line in range(3))
    assert cut[2] == pytest.approx(20, abs=0.01) and mean == pytest.approx((3 * calm + cut) / 4)
    assert curve(figure, 1, 0)[:2] == pytest.approx(curve(figure, 1, 1)[:2], abs=1e-4)
    assert figure.axes[0].patches[0].get_width() == pytest.approx(2)


def test_shed_load_is_drawn_as_such_and_not_as_a_flexible_load(uncertain):
    figure = uncertain.plot("shed")
    assert curve(figure, 1, 1) == pytest.approx([0, 0, 35, 0], abs=0.01)
    assert findings(figure) == ["8.8 kWh, the scenarios' weighted mean"]
    assert not uncertain.plot("flexible").axes
    assert "Flexible (kW)" not in labels(uncertain.plot("duration"))


def test_many_scenarios_share_one_entry_of_the_legend():
    scenarios = [{"profiles": day(4 * [number / 20])} for number in range(1, 12)]
    figure = solve(feeder=street(), scenarios=scenarios).plot("substation")
    assert len(figure.axes[0].lines) == 11
    assert [text.get_text()[-14:] for text in figure.legends[0].texts] == [", 11 scenarios"]


def test_the_fan_of_weeks_has_daily_means():
    time = pd.date_range("2024-06-01", periods=44, freq="6h")
    load = np.tile([0.1, 0.2, 0.3, 0.4], 11)
    weeks = [pd.DataFrame({"time": time, "price": 1, "load": k * load, "pv": 0}) for k in (1, 2)]
    result = solve(
        feeder=street(), scenarios=[{"profiles": one} for one in weeks], model="lindistflow"
    )
    lines = [line.get_ydata() for line in result.plot("scenarios").axes[0].lines]
    assert np.array(lines) == pytest.approx(np.outer([15, 30, 22.5], np.ones(11)), abs=1e-3)


def test_the_plan_is_drawn_against_what_happened():
    calm, cut = LOADS.values()
    receding = {"lookahead_hours": 4, "commit_hours": 2, "forecast": day(calm)}
    keys = {"horizon": {"receding": receding}, "voltage_limits_pu": [0.976, 1.1]}
    figure = solve(feeder=street(), profiles=day(cut), **keys).plot("plan")
    assert labels(figure) == ["Load (kW)", "Import (kW)", "Voltage (p.u.)"]
    assert curve(figure, 0, 0) == pytest.approx(60 * np.array(cut))
    assert curve(figure, 0, 1) == pytest.approx(60 * np.array(calm))
    assert findings(figure)[0].endswith("limits missed in 1 of 4 periods")


def planned(**keys):
    """A battery of 10 kW and 10 kWh earns 2 twice in these four hours, and costs 1,000 a year."""
    batteries = {"buses": [2], "per_kw_year": 40, "per_kwh_year": 60, "max_kw": 10, "max_kwh": 10}
    study = {"profiles": day([1, 1, 1, 1], pv=[0, 0, 0, 0.0]), "batteries": {"soc_initial": 0}}
    invest = {"batteries": batteries} | keys.pop("invest", {})
    return solve(model="lindistflow", invest=invest, **{"feeder": street()} | study | keys)


def test_a_plan_s_cost_stands_against_building_nothing(tmp_path):
    result, year = planned(), 8760 / 4
    bars = [bar.get_width() for bar in result.plot("investment_cost").axes[0].patches]
    assert bars == pytest.approx([60 * year, 56 * year, 1000], rel=1e-3)
    assert findings(result.plot("investments")) == ["battery at bus 2: 10 kW, 10 kWh"]
    assert "built      battery at bus 2: 10 kW, 10 kWh, " in outcome(result)
    assert "<td>battery at bus 2: 10 kW, 10 kWh</td>" in result._repr_html_()
    assert {"investments", "investment_cost"} < {one.stem for one in draw_result(result, tmp_path)}


def test_an_upgrade_is_on_its_branch_and_a_feeder_that_needs_it_has_no_cost_without():
    upgrade = {"branch": "line.1", "kva": 200, "per_year": 500}
    keys = {"feeder": street(amperes=100), "profiles": day([1, 1, 1, 1], pv=[0, 1, 0, 0.0])}
    result = planned(invest={"upgrades": [upgrade]}, **keys)
    (axis,) = result.plot("investments").axes
    drawn = {one.get_label(): one for one in axis.collections}
    at_bus_3 = drawn["PV"].get_offsets()[0]
    assert drawn["upgrade"].get_segments()[0][-1] == pytest.approx(at_bus_3)
    assert "battery" not in drawn and "line.1 raised to 200 kVA" in axis.get_title("right")
    texts = result.plot("investment_cost").axes[0].texts
    assert texts[0].get_text() == "build nothing: misses the limits"


def test_a_device_s_missed_limit_is_drawn():
    study = mpopf.prepare({"feeder": street(), "profiles": day(4 * [0.5]), "batteries": BATTERY})
    schedule = pd.DataFrame({"period": [1, 2, 3, 4], "name": "battery_2", "p_kw": [0, 4, 4, -8]})
    figure = study.evaluate(schedule).plot("violations")
    assert labels(figure) == ["Excess charging (kW)", "Below empty (kWh)"]
    assert np.r_[curve(figure, 0), curve(figure, 1)] == pytest.approx([0, 0, 0, 3, 0, 0, 3, 0])


def test_each_scenario_is_exported_into_a_folder_of_its_own(uncertain, tmp_path):
    assert {one.parent.name for one in uncertain.export(tmp_path)} == {"1-calm", "2-__cut_"}
    for folder, name in zip(("1-calm", "2-__cut_"), LOADS, strict=True):
        net = pp.from_json(str(tmp_path / folder / "net.json"))
        for file in (tmp_path / folder).glob("*.csv"):
            table, column = file.stem.split(".")
            row = pd.read_csv(file, index_col=0).loc[2]
            net[table].loc[row.index.astype(int), column] = row.to_numpy()
        pp.runpp(net, numba=False)
        ours = uncertain.substation.set_index(["scenario", "period"]).p_kw[name, 3]
        assert 1000 * net.res_ext_grid.p_mw[0] == pytest.approx(ours, abs=0.3)  # its losses
