"""What the figures show, and that users' text stays text."""

import csv
import io
import shutil

import numpy as np
import opendssdirect
import pandapower as pp
import pandas as pd
import pytest
from matplotlib import dates
from support import ROOT, by_period, floor_at_23, hourly, solve

import mpopf
from mpopf.plots import comparison, text_tables
from mpopf.plots.draw import draw, draw_result, figure_of
from mpopf.plots.kinds import KINDS
from mpopf.plots.report import report

pytestmark = pytest.mark.lowest

NASTY = r"=cmd|$\frac{a_1$ <b>&%#"
PRICE, LOAD, SUN = [0.1, 0.3, 0.2, 0.4], [0.5, 0.2, 0.2, 1.0], [0, 1, 0.5, 0]
STORAGE, MAP = ["Discharge (kW)", "Stored (kWh)"], [""]
RESIDUALS = ["Primal residual", "Dual residual"]
# The labels of each kind's first panels, or its notice, for the results of `named`.
SHOWN = {
    "inputs": ["Load (kW)", "PV (kW)", "Price (per kWh)"],
    "batteries": STORAGE,
    "each_battery": STORAGE,
    "charge_against_discharge": ["Discharging power (kW)"],
    "substation": ["Import (kW)", "Energy cost (per h)"],
    "exchange": ["Import (kW)", "Price (per kWh)"],
    "losses": ["Losses (kW)", *STORAGE],
    "curtailment": "No PV is curtailed.",
    "var": "No inverter supplies or absorbs var.",
    "controls": "The feeder has no regulator or switched capacitor.",
    "flexible": "The study has no vehicle or flexible load.",
    "each_substation": ["Import (kW)"],
    "against_angle": "No study adds a source.",
    "voltage": ["Extreme voltages (p.u.)", "Voltage (p.u.)"],
    "bus_voltage": ["Bus 23, phase c (p.u.)"],
    "violations": ["Undervoltage (p.u.)"],
    "unbalance": ["Unbalance (%)"],
    "loading": "No line or transformer has a rating.",
    "duration": ["Import (kW)", "Highest V (p.u.)", "Discharge (kW)", "Lowest V (p.u.)"],
    "day_by_hour": ["Hour of the day", "Hour of the day", "Import (kW)", "Discharge (kW)"],
    "feeder": [*MAP, "Lowest voltage (p.u.)"],
    "feeder_loading": "No line or transformer has a rating.",
    "nodal_price": [*MAP, "Nodal price (per kWh)"],
    "investments": "The study has no `invest`.",
    "investment_cost": "The study has no `invest`.",
    "hosting": "The study has no `hosting`.",
    "envelopes": "The study has no `envelopes`.",
    "scenarios": "The study has no `scenarios`.",
    "plan": "The study has no `horizon.receding.forecast`.",
    "shed": "No load is shed.",
    "convergence": RESIDUALS,
    "boundaries": ["Boundary power (kW)", "Boundary voltage (p.u.)"],
    "time_against_periods": ["Time (s)", "Iterations"],
    "time_against_rho": ["Time (s)", "Iterations"],
}


@pytest.fixture(scope="module")
def named():
    added = [{"bus": 23, "phases": "c", "kw": 1, "kwh": 9, "name": "_" + NASTY}]
    keys = {"feeder": "lv33", "model": "ac", "rho": 1e4, "batteries": {"add": added}}
    return [
        (NASTY, solve("tadmm-power", voltage_overrides=floor_at_23(0.99), **keys)),
        ("b", solve("enapp", **keys)),
        ("c", solve("ddp", voltage_overrides=floor_at_23(1.05), limits="soft", **keys)),
        ("d", solve("ddp-first-order", max_iterations=3, **keys)),
    ]


def street(amperes=400.0, kva=400.0):
    """A transformer, then 60 kW of load at bus 2 and 150 kW of PV at bus 3, each on its line."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [10, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, kva / 1000, 10, 0.4, 1, 4, 0, 0)
    for bus, rating in ((2, 400.0), (3, amperes)):
        pp.create_line_from_parameters(
            net, 1, bus, 0.3, 0.2, 0.08, 0, rating / 1000, max_loading_percent=100
        )
    pp.create_load(net, 2, 0.06)
    pp.create_sgen(net, 3, 0.15)
    return net


def sunny(folder, net=None, columns=None, **keys):
    table = hourly(folder, price=PRICE, load=LOAD, pv=SUN, **columns or {})
    return solve(feeder=net or street(), profiles=table, pv={"curtail": True}, **keys)


def labels(figure):
    return [axis.get_ylabel() for axis in figure.axes]


def curve(figure, panel, line=0):
    """By period: a line of steps repeats its last value."""
    return figure.axes[panel].lines[line].get_ydata()[:-1]


def findings(figure):
    return [title for axis in figure.axes if (title := axis.get_title("right"))]


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_shows_its_quantities_or_says_what_is_missing(named, kind):
    figure = figure_of(kind, [*named, named[0]])
    figure.draw_without_rendering()
    if isinstance(SHOWN[kind], str):
        assert [text.get_text() for text in figure.texts] == [SHOWN[kind]]
    else:
        assert labels(figure)[: len(SHOWN[kind])] == SHOWN[kind]
        assert all(axis.has_data() for axis in figure.axes if axis.axison)


def test_each_result_has_a_line_with_its_own_values(named):
    figure = figure_of("batteries", named[:2])
    assert [text.get_text() for text in figure.legends[0].texts] == ["tadmm-power", "enapp"]
    for line, (_, result) in enumerate(named[:2]):
        assert curve(figure, 0, line) == pytest.approx(by_period(result.batteries))
        stored = figure.axes[1].lines[line].get_ydata()
        assert stored[1:] == pytest.approx(by_period(result.batteries, "soc_kwh"))


@pytest.mark.parametrize(
    ("keys", "earned"),
    [
        ({}, PRICE),
        ({"substation": {"export_price": 0.05}}, 4 * [0.05]),
        ({"columns": {"export_price": [0, 0.07, 0.02, 0]}}, [0, 0.07, 0.02, 0]),
    ],
)
def test_export_earns_its_own_price(tmp_path, keys, earned):
    result = sunny(tmp_path, **keys)
    imported, cost = (curve(result.plot("substation"), panel) for panel in (0, 1))
    assert list(imported > 0) == [True, False, False, True]
    assert cost == pytest.approx(imported * np.where(imported > 0, PRICE, earned))
    assert cost.sum() == pytest.approx(result.objective, rel=1e-5)


def test_each_source_is_billed_at_its_own_price(tmp_path):
    east = {"add": [{"bus": 2, "name": "east", "r_ohm": 0.05, "x_ohm": 0.05}]}
    result = sunny(tmp_path, columns={"price:east": [0.5, 0.6, 0.7, 0.8]}, sources=east)
    assert curve(result.plot("substation"), 1).sum() == pytest.approx(result.objective, rel=1e-5)


@pytest.mark.parametrize("folder", ["1/result", "release-e7d8126/depot/result"])
def test_a_released_result_draws_and_shows_itself(folder):
    result = mpopf.load(ROOT / "tests/stored" / folder)
    assert curve(result.plot("substation"), 0) == pytest.approx(by_period(result.substation))
    for kind in KINDS.keys() - {"bus_voltage", "time_against_rho"}:
        figure = result.plot(kind)
        assert figure.axes or figure.texts
    assert "<th>status</th><th>optimal</th>" in result._repr_html_()


@pytest.mark.parametrize(
    ("net", "keys", "finding", "colours"),
    [
        ({}, {"voltage_limits_pu": [0.9, 1.03]}, "bus 3: 1.030 p.u. (limit 1.03)", "Highest volt"),
        ({}, {"voltage_limits_pu": [0.97, 1.2]}, "bus 2: 0.97", "Lowest voltage"),
        ({"amperes": 150}, {}, "line.1: 100%, 2024-06-15 01:00", "Highest loading"),
        # An overloaded nameplate holds no schedule back, unless the study says so.
        ({"amperes": 150, "kva": 70}, {}, "line.1: 100%", "Highest loading"),
        ({"kva": 70}, {"transformer_ratings": "nameplate"}, "trafo.0: 100%,", "Highest loading"),
    ],
)
def test_the_map_shows_the_limit_that_binds(tmp_path, net, keys, finding, colours):
    figure = sunny(tmp_path, street(**net), **keys).plot("feeder")
    assert [text[: len(finding)] for text in findings(figure)] == [finding]
    assert labels(figure)[1].startswith(colours)


def test_loading_and_curtailment_against_pandapower(tmp_path):
    result, net = sunny(tmp_path, street(150, 70)), street(150, 70)
    delivered, expected = by_period(result.pv), []
    for load, kw in zip(LOAD, delivered, strict=True):
        net.load.scaling, net.sgen.p_mw = load, kw / 1000
        pp.runpp(net, numba=False)
        expected.append([net.res_line.loading_percent.max(), net.res_trafo.loading_percent[0]])
    figure = result.plot("loading")
    assert labels(figure)[:2] == ["Lines (%)", "Transformers (%)"]
    assert np.c_[curve(figure, 0), curve(figure, 1)] == pytest.approx(np.array(expected), rel=2e-3)
    assert "% of nameplate, 2024-06-15 01:00" in findings(figure)[1]
    assert [text.get_text() for text in figure.axes[2].texts] == ["trafo.0", "line.1", "line.0"]

    figure, lost = result.plot("curtailment"), 150 - delivered[1]
    assert lost > 30 and curve(figure, 1) == pytest.approx([0, lost, 0, 0])
    assert findings(figure) == [f"{lost:.1f} kWh, {lost / 225:.1%} of the available"]


def test_unbalance_and_the_neutral_against_opendss(tmp_path):
    feeder = shutil.copy(ROOT / "tests/field/low-voltage/earthed-at-poles.dss", tmp_path)
    keys = {"feeder": feeder, "profiles": "flat", "voltage_limits_pu": [0.8, 1.2]}
    figure, dss = solve(None, 2, **keys).plot("unbalance"), opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Text.Commands([f'Redirect "{feeder}"', "Set tolerance=1e-9", "Solve"])
    dss.Circuit.SetActiveBus("p2")
    *phases, neutral = np.array(dss.Bus.PuVoltage()).view(complex)
    turn = np.exp(2j * np.pi / 3 * np.arange(3))
    dss.Circuit.SetActiveElement("Line.b")
    expected = (
        100 * abs(phases @ turn**2 / (phases @ turn)),
        abs(neutral),
        dss.CktElement.CurrentsMagAng()[6],
    )
    assert [curve(figure, panel)[0] for panel in range(3)] == pytest.approx(expected, rel=1e-3)
    assert [text.split(",")[0] for text in findings(figure)][::2] == [
        "highest at bus p2",
        "highest at line.b",
    ]
    limited = solve(None, 2, unbalance_limit=0.002, limits="soft", **keys).plot("feeder")
    assert findings(limited)[0].startswith(f"bus p2: {expected[0]:.2f}% (limit 0.20%)")


def test_weeks_have_dates_daily_values_durations_and_maps(tmp_path):
    """The load is its hour's number, times its day's. The clock skips 02:00 on the seventh day."""
    time = pd.date_range("2024-03-25", "2024-04-07 23:00", freq="h", tz="Europe/Berlin")
    day = time.dayofyear - time.dayofyear[0]
    load = np.array((time.hour + 1) * (day + 1) / 336)
    table = pd.DataFrame({"time": time, "price": 0.1, "load": load, "pv": 0})
    result = solve(feeder=street(), profiles=table, model="lindistflow")

    (mean,) = result.plot("inputs").axes[0].lines
    assert f"{dates.num2date(mean.get_xdata()[-1]):%F %R}" == "2024-04-07 12:00"
    assert mean.get_ydata()[:6] == pytest.approx(60 * 12.5 * np.arange(1, 7) / 336)
    duration = result.plot("duration").axes[0].lines[0]
    assert duration.get_ydata()[:-1] == pytest.approx(60 * np.sort(load)[::-1], abs=1e-3)
    assert duration.get_xdata()[-1] == 335
    cells = result.plot("day_by_hour").axes[0].images[0].get_array()
    assert cells.shape == (24, 14)
    assert cells[time.hour, day].data == pytest.approx(60 * load, abs=1e-3)
    lowest = result.plot("voltage").axes[0].lines[0].get_ydata()
    assert len(lowest) == 14 and lowest[-1] == result.buses.v_pu.min()


def test_figures_with_nothing_in_them_are_left_out(tmp_path):
    bare = solve("centralized", 4, "copperplate", batteries={"existing": False})
    names = ["inputs.pdf", "inputs.png", "substation.pdf", "substation.png"]
    assert [path.name for path in draw_result(bare, tmp_path / "bare")] == names
    infeasible = solve(None, 6, source_voltage_pu=0.9)
    assert [path.name for path in draw_result(infeasible, tmp_path)] == names[:2]
    pdf, png = draw("voltage", [("", infeasible)], tmp_path / "figure.1")
    assert (pdf.name, pdf.read_bytes()[:4]) == ("figure.1.pdf", b"%PDF")
    page = report("", [], [(png, "Empty."), (tmp_path / "inputs.png", "Filled.")])
    assert "Filled." in page and "Empty." not in page


def test_a_notebook_gets_figures_a_table_and_the_public_names(named):
    result = named[0][1]
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(mpopf.InputError, match=r"no figure 'volts'.*voltage"):
        result.plot("volts")
    nasty = mpopf.load(ROOT / "tests/stored/1/result")
    nasty.summary |= {"feeder": NASTY, "message": NASTY, "notes": [NASTY]}
    page = nasty._repr_html_()
    assert page.count(r"=cmd|$\frac{a_1$ &lt;b&gt;&amp;%#") == 3 and "<b>" not in page
    assert f"{result.objective:.8g}" in result._repr_html_()
    assert set(dir(mpopf)) >= {"solve", "load", "Result", "Study", "InputError"}
    assert all(hasattr(mpopf, name) for name in dir(mpopf)) and "Any" not in dir(mpopf)


def test_tables_keep_names_as_text(tmp_path, named):
    table = comparison.comparison([(NASTY, named[0][1].summary | {"objective": -2.5})])
    row = list(csv.reader(io.StringIO(text_tables.as_csv(table))))[1]
    assert (row[0], row[3]) == ("'" + NASTY, "-2.5000000")
    assert (
        r"=cmd\textbar{}\$\textbackslash{}frac\{a\_1\$ \textless{}b\textgreater{}\&\%\#"
        in text_tables.as_latex(table)
    )
    assert r"| =cmd\|\$\\frac{a\_1\$ \<b\>\&%# |" in text_tables.as_markdown(table)
    text_tables.write_table(table, tmp_path / "t.csv")
    page = report(NASTY, [(tmp_path / "t.csv", "Methods", NASTY)], [])
    assert page.count(r"=cmd|$\frac{a_1$ &lt;b&gt;&amp;%#") == 4


def test_var_is_the_sum_over_all_inverters():
    result = solve(None, 6)
    supplied = by_period(result.pv, "q_kvar") + by_period(result.batteries, "q_kvar")
    assert supplied.min() > 10 and curve(result.plot("var"), 0) == pytest.approx(supplied)
