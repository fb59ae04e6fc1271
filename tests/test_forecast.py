"""A receding horizon that is solved on a forecast, and played on the true values."""

from importlib import import_module

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import mpopf
from mpopf import InputError
from mpopf.api import case_of
from mpopf.readers.profiles.forecast import with_expected

START = "2024-06-02"
BATTERY = {"add": [{"bus": 17, "kw": 300, "kwh": 900, "name": "b"}]}


def days(count=3, seed=0, first="2024-06-01", step="1h", zone=None):
    per_day = pd.Timedelta("1D") // pd.Timedelta(step)
    time = pd.date_range(first, periods=per_day * count, freq=step, tz=zone)
    rng, hour = np.random.default_rng(seed), time.hour.to_numpy()
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0)
    return pd.DataFrame(
        {
            "time": time,
            "price": 0.15 + 0.05 * np.sin(hour / 4) + rng.uniform(0, 0.03, len(time)),
            "load": rng.uniform(0.4, 0.7, len(time)),
            "pv": sun * rng.uniform(0.3, 1, len(time)),
        }
    )


def study(true, forecast, ahead=12, commit=3, known=0, hours=24, start=START, **keys):
    windows = {"lookahead_hours": ahead, "commit_hours": commit, "known_hours": known}
    return {
        "feeder": "case33bw",
        "profiles": true,
        "horizon": {"start": start, "hours": hours, "receding": windows | {"forecast": forecast}},
        "batteries": BATTERY,
        "pv": {"add": [{"bus": 32, "kw": 500, "name": "roof"}]},
        "ac_check": "native",
        **keys,
    }


def issues(times, every, length, value):
    """`value` is a function of the places of the issue and of the time."""
    rows = [
        {"issued": times[issue], "time": times[at], **value(issue, at)}
        for issue in range(0, len(times), every)
        for at in range(issue, min(issue + length, len(times)))
    ]
    return pd.DataFrame(rows)


def seen(keys, start, stop):
    """The profiles of a window."""
    case = case_of(keys)
    both = with_expected(case.profiles, case.forecast, case.feeder)
    return both.during(case.forecast.columns(slice(start, stop), case.profiles.periods))


def load_of(profiles):
    return profiles.load_p.dense()[0]


def test_a_perfect_forecast_of_the_whole_horizon_gives_the_optimum():
    keys = study(days(), days(), ahead=24, commit=6)
    plain = mpopf.solve(keys | {"horizon": {"start": START, "hours": 24}}, "centralized")
    result = mpopf.solve(keys)
    assert result.status in ("optimal", "feasible")
    assert result.objective == pytest.approx(plain.objective, rel=1e-4)
    figures = result.summary["details"]["receding"]
    assert figures["whole_horizon_objective"] == pytest.approx(plain.objective, rel=1e-4)
    assert figures["windows"] == 4
    assert result.plan.import_kw.to_numpy() == pytest.approx(result.substation.p_kw, abs=0.1)


def test_the_result_is_what_pandapower_finds_on_the_true_values():
    true = days()
    hopeful = true.assign(load=0.85 * true.load)
    keys = {"voltage_limits_pu": [0.947, 1.05], "batteries": BATTERY | {"wear": 0}}
    result = mpopf.solve(study(true, hopeful, **keys))
    net, cost, low = pn.case33bw(), 0.0, set()
    pp.create_sgens(net, [17, 32], 0.0)
    for period, row in enumerate(true[24:48].itertuples()):
        net.load["scaling"] = row.load
        net.sgen["p_mw"] = [result.batteries.p_kw[period] / 1000, 0.5 * row.pv]
        net.sgen["q_mvar"] = [one.q_kvar[period] / 1000 for one in (result.batteries, result.pv)]
        pp.runpp(net, numba=False)
        cost += 1000 * net.res_ext_grid.p_mw.iloc[0] * row.price
        low |= {period + 1} if net.res_bus.vm_pu.min() < 0.947 - 1e-5 else set()
    assert result.status == "violated"
    assert result.objective == pytest.approx(cost, rel=1e-6)
    assert low and set(result.violations.period) == low
    assert result.plan.v_min_pu.min() > 0.947 - 1e-4
    assert result.plan.load_kw.to_numpy() == pytest.approx(0.85 * result.profiles.load_kw)
    assert any("perfect foresight" in note for note in result.summary["notes"])


FEATURES = {
    "plain": {},
    "flexible": {"flexible_loads": [{"load": "load.5", "kw": 300, "kwh": 600}]},
    "peak": {"substation": {"demand_charge": 0.5}},
    "vehicle": {"evs": [{"bus": 9, "arrive": 2, "depart": 20, "kwh": 40, "kw": 11}]},
    "shedding": {"shedding": {"per_kwh": 2}, "substation": {"import_limit_kw": 1900}},
}


@pytest.mark.parametrize("known", [0, 4])
@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("forecast", ["persistence", "table"])
def test_no_true_value_beyond_the_known_hours_reaches_a_window(
    forecast, feature, known, monkeypatch
):
    """From hour 10 on all differs. The look-ahead exceeds the day that persistence goes back."""
    given = days(seed=5) if forecast == "table" else forecast
    receding = import_module("mpopf.operating.receding")
    plans, solve = [], receding.with_controls

    def watched(*arguments):
        plans[-1].append(found := solve(*arguments))
        return found

    monkeypatch.setattr(receding, "with_controls", watched)
    for later in (days(), days(seed=1).eval("price = 3 * price")):
        plans.append([])
        true = pd.concat([days()[:34], later[34:]])
        mpopf.solve(study(true, given, 30, 6, known, hours=36, **FEATURES[feature]))
    first, second = ([one.dispatch.batteries for one in run[:3]] for run in plans)
    assert np.hstack(first[:2]) == pytest.approx(np.hstack(second[:2]), abs=1e-9)
    if known or forecast == "persistence":
        assert abs(first[2] - second[2]).max() > 10


def test_persistence_is_the_latest_known_day():
    true = days(4)
    profiles = seen(study(true, "persistence", 48, 1, 2, hours=72), 5, 53)
    rows = np.r_[29, 30, 7:31, 7:29]
    assert load_of(profiles) == pytest.approx(true.load[rows])
    assert profiles.price == pytest.approx(true.price[rows])
    assert profiles.pv.dense()[0] == pytest.approx(true.pv[rows])


@pytest.mark.parametrize("first", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("zoned", [True, False])
def test_the_day_before_is_24_hours_earlier_when_the_clocks_change(first, zoned):
    day = pd.Timestamp(first)
    true = days(4, first=day - pd.Timedelta("1D"), zone="Europe/Berlin")
    start = day + pd.Timedelta("1D")
    at = int(np.flatnonzero(true.time.dt.tz_localize(None) == start)[0])
    table = true if zoned else true.assign(time=true.time.dt.tz_localize(None))
    profiles = seen(study(table, "persistence", 24, start=str(start)), 0, 24)
    assert load_of(profiles) == pytest.approx(true.load[at - 24 : at])


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_window_takes_the_latest_issue_before_its_start(shuffled):
    table = issues(days().time, 6, 18, lambda issue, at: {"load": issue / 100 + at / 10_000})
    table = table.sample(frac=1, random_state=0) if shuffled else table
    keys = study(days(), table, commit=1)
    for start, issue in ((0, 24), (5, 24), (6, 30), (11, 30)):
        at = 24 + np.arange(start, start + 12)
        assert load_of(seen(keys, start, start + 12)) == pytest.approx(issue / 100 + at / 10_000)


def test_tables_with_their_own_issues_and_steps_combine():
    quarters = days(step="15min").time
    loads = issues(quarters, 16, 80, lambda issue, at: {"load": issue / 400 + at % 4 / 100})
    prices = issues(days().time, 12, 36, lambda issue, _: {"price": 0.1 + issue / 1000})
    keys = study(days(), [loads, prices], commit=1)
    for start, load, price in ((3, 0.24, 0.124), (4, 0.28, 0.124), (12, 0.36, 0.136)):
        profiles = seen(keys, start, start + 12)
        assert load_of(profiles) == pytest.approx(load + 0.015)
        assert profiles.price == pytest.approx(price)
        assert profiles.pv.dense()[0] == pytest.approx(days().pv[24 + start : 36 + start])


def test_an_issue_within_a_period_counts_from_the_next():
    table = issues(days().time, 6, 24, lambda issue, _: {"load": issue / 100})
    keys = study(days(), table.assign(issued=table.issued + pd.Timedelta("1min")), commit=1)
    assert [load_of(seen(keys, at, at + 3))[0] for at in (0, 1, 6, 7)] == [0.18, 0.24, 0.24, 0.3]


def test_issues_in_hours_and_by_meter():
    true = days(1).drop(columns="time").assign(hour=range(24))
    rows = [
        {"issued": issue, "hour": hour, "meter": f"load.{meter}", "kW": 10 * meter + issue}
        for issue in (0, 12)
        for meter in (3, 4)
        for hour in range(issue, 24)
    ]
    keys = study(true, pd.DataFrame(rows), start=None)
    for start in (6, 12):
        kw = seen(keys, start, 18).load_p.dense()[3:5, -1] * [60, 60]
        assert kw == pytest.approx(np.array([30, 40]) + 12 * (start == 12))


def test_the_known_hours_need_no_forecast():
    table = issues(days().time[24:].tolist(), 1, 12, lambda issue, _: {"load": issue / 100})
    keys = study(days(), table[table.time > table.issued], commit=1, known=1)
    assert load_of(seen(keys, 2, 5)) == pytest.approx([days().load[26], 0.02, 0.02])


def test_what_a_forecast_leaves_out_is_named():
    notes = mpopf.solve(study(days(), days()[["time", "load"]], commit=12)).summary["notes"]
    assert [note for note in notes if "every window knows them: pv, price." in note]


def test_sun_beyond_the_forecast_is_not_curtailed():
    true = days()
    keys = study(true, true.assign(pv=true.pv / 2))
    result = mpopf.solve(keys | {"pv": keys["pv"] | {"curtail": True}})
    assert result.pv.p_kw.to_numpy() == pytest.approx(500 * true.pv[24:48], abs=1e-6)


def test_a_flexible_load_keeps_its_store_within_bounds():
    true, store = days(), {"load": "load.5", "kw": 400, "kwh": 100}
    result = mpopf.solve(study(true, true.assign(load=true.load / 2), flexible_loads=[store]))
    held = 50 + (result.flexible.p_kw.to_numpy() - 200 * true.load[24:48].to_numpy()).cumsum()
    assert result.status == "feasible"
    assert held.min() > -1e-6 and held.max() < 100 + 1e-6
    assert held[-1] == pytest.approx(50)


def test_a_forecast_beyond_the_limits_is_still_played():
    true = days()
    result = mpopf.solve(study(true, true.assign(load=1.5), voltage_limits_pu=[0.9, 1.1]))
    assert result.status == "feasible"
    assert result.summary["details"]["receding"]["windows_beyond_limits"] == 8


def test_a_prepared_study_takes_new_true_values(tmp_path):
    other = days(seed=3)
    keys = study(days(), days(seed=2))
    result = mpopf.prepare(keys).solve(profiles=other[24:48])
    assert result.objective == pytest.approx(mpopf.solve(keys | {"profiles": other}).objective)
    result.save(tmp_path)
    pd.testing.assert_frame_equal(mpopf.load(tmp_path).plan, result.plan)


SHORT = issues(days().time, 6, 12, lambda *_: {"load": 0.5})
UNDATED = days().drop(columns="time").assign(hour=range(72))
REFUSED = {
    "ends early": (study(days(), days()[:40]), "forecast.*covers 16 hours"),
    "starts late": (study(days(), days()[26:]), "forecast.*does not hold"),
    "short issues": (study(days(), SHORT), r"forecast: it does not cover the window .* period 4 "),
    "gap": (study(days(), SHORT.drop(50), commit=6), "leaves out 2024-06-02 02:00"),
    "twice": (study(days(), pd.concat([SHORT, SHORT[50:51]]), commit=6), "forecast.*repeats"),
    "no issue": (study(days(), SHORT.assign(issued="soon")), "'soon' is no time"),
    "undated issue": (study(days(), SHORT.assign(issued=range(len(SHORT)))), "issued"),
    "scale": (study(days(), {"file": SHORT, "scale": {"load": "peak"}}), "same peak"),
    "utc": (study(days(), days(zone="UTC")), "is in UTC"),
    "other hours": (study(UNDATED, UNDATED[6:], start=None), "begins at 6:00"),
    "no day before": (study(days(), "persistence", start="2024-06-01"), "the day before"),
    "no dates": (study(UNDATED, "persistence", start=None), "the day before"),
    "no dates, but a start": (study(UNDATED, "persistence"), "has no dates"),
    "paper": (study("paper", "persistence", start=None), "`paper`"),
    "misspelt": (study(days(), "persistance"), "persistence"),
    "half a period": (study(days(), days(), known=0.5), "known_hours is 0.5"),
    "knows more": (study(days(), days(), known=13), "known_hours must not exceed"),
    "no forecast": (study(days(), None, known=1), "known_hours needs a forecast"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(name):
    keys, words = REFUSED[name]
    with pytest.raises(InputError, match=words):
        mpopf.solve(keys)
