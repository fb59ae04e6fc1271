"""A prepared study answers as a fresh one would, whatever it was asked before."""

import gc
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import plain_replay
import pytest
from support import by_period, confirmed, congested_study, solve

import mpopf
from mpopf.models.circuit import Circuit

HOURS = 6
BATTERIES = [
    {"name": "end", "bus": "17", "kw": 400, "kwh": 1000, "efficiency": 0.9},
    {"name": "side", "bus": "30", "kw": 300, "kwh": 500, "soc_initial": 0.8, "soc_min": 0.2},
]


def day(rng):
    columns = {"price": (0.05, 0.3), "load": (0.4, 0.9), "pv": (0, 1)}
    return pd.DataFrame({key: rng.uniform(*span, HOURS) for key, span in columns.items()})


def baran_wu(**keys):
    return {
        "feeder": pn.case33bw(),
        "profiles": day(np.random.default_rng(0)),
        "horizon": {"hours": HOURS},
        "voltage_limits_pu": [0.92, 1.05],
        "batteries": {"add": BATTERIES},
        "pv": {"add": [{"name": "roof", "bus": "24", "kw": 800}], "curtail": True},
    } | keys


def meshed_with_a_peak():
    keys = baran_wu(substation={"demand_charge": 0.3})
    keys["feeder"].line.loc[[33, 35], "in_service"] = True
    return keys


def with_taps():
    net = pn.create_cigre_network_mv()
    net.trafo[["tap_pos", "tap_neutral", "tap_min", "tap_max"]] = 0, 0, -9, 9
    net.trafo[["tap_side", "tap_step_percent", "tap_changer_type"]] = "hv", 1.5, "Ratio"
    pp.control.DiscreteTapControl(net, 0, 1.0, 1.03)
    stores = [one | {"bus": bus} for one, bus in zip(BATTERIES, ("6", "10"), strict=True)]
    return baran_wu(feeder=net, batteries={"add": stores}, pv={}, line_ratings=False)


STUDIES = {
    "radial": baran_wu,
    "meshed with a peak": meshed_with_a_peak,
    "with taps": with_taps,
    "soft": lambda: baran_wu(voltage_limits_pu=[0.95, 1.05], limits="soft"),
    "receding": lambda: baran_wu(
        horizon={"hours": HOURS, "receding": {"lookahead_hours": HOURS, "commit_hours": 2}},
        evs=[{"bus": "12", "arrive": 1, "depart": 5, "kwh": 200, "kw": 100}],
    ),
}


def assert_same(again, fresh):
    assert again.status == fresh.status
    if fresh.objective is not None:
        assert again.objective == pytest.approx(fresh.objective, rel=2e-4)
        ours, theirs = (one.summary["ac_check"] for one in (again, fresh))
        assert ours["tool"] == "native" != theirs["tool"]
        assert ours["passed"] == theirs["passed"]
        assert ours["max_violation_pu"] == pytest.approx(theirs["max_violation_pu"], abs=1e-4)


@pytest.mark.parametrize("name", STUDIES)
def test_a_resolve_equals_a_fresh_solve_in_any_order(name):
    keys, rng = STUDIES[name](), np.random.default_rng(1)
    calls = [(day(rng), rng.uniform(0.3, 0.9), method) for method in (None, "ddp", "tadmm-power")]
    fresh = []
    for profiles, share, _ in calls:
        first, *others = keys["batteries"]["add"]
        batteries = {"add": [first | {"soc_initial": share}, *others]}
        fresh.append(solve(**keys | {"profiles": profiles, "batteries": batteries}))
    prepared = mpopf.prepare(keys)
    for place in (0, 1, 0, 2, 1, 1):
        profiles, share, method = calls[place]
        again = prepared.solve(method, profiles=profiles, soc_kwh={"end": 1000 * share}, threads=1)
        assert_same(again, fresh[place])
    assert_same(prepared.solve(threads=1), solve(**keys))


@pytest.mark.parametrize(
    ("kind", "phases"), [("all", 1), ("ratings", 1), ("overvoltage", 1), ("voltage", 3)]
)
def test_a_warm_start_keeps_the_answer_where_limits_bind(tmp_path, kind, phases):
    """Twice the load has no schedule, which must leave no trace either."""
    keys, rng = congested_study(tmp_path, kind, 0, 30, phases, 24), np.random.default_rng(0)
    prepared, table = mpopf.prepare(keys), pd.read_csv(keys["profiles"])
    for more in (1, 1, 2, 1, 0.5, 1):
        table = table.assign(price=table.price * rng.uniform(0.95, 1.05, 24))
        changed = table.assign(load=table.load * more * rng.uniform(0.95, 1, 24))
        assert_same(
            prepared.solve(profiles=changed, threads=1), solve(**keys | {"profiles": changed})
        )


@pytest.mark.parametrize("method", ["ddp", "tadmm-power"])
def test_a_warm_start_saves_iterations(tmp_path, method):
    keys = congested_study(tmp_path, "import", 0, 30)
    prepared, load = mpopf.prepare(keys), pd.read_csv(keys["profiles"]).load
    cold, warm = (prepared.solve(method, profiles={"load": one * load}) for one in (1, 0.99))
    assert confirmed(warm)
    assert warm.summary["iterations"] < 0.7 * cold.summary["iterations"]


def test_the_feeder_is_factorised_once(monkeypatch):
    made, make = [], Circuit.__init__
    monkeypatch.setattr(Circuit, "__init__", lambda *given: made.append(make(*given)))
    prepared = mpopf.prepare(STUDIES["receding"]())
    for _ in range(2):
        prepared.evaluate(prepared.solve(profiles=day(np.random.default_rng(2))))
    assert len(made) == 1


def test_a_result_stays_as_it_was():
    """Its tables are built only after later calls, and after its input has been overwritten."""
    prepared, rng = mpopf.prepare(baran_wu()), np.random.default_rng(3)
    given = {key: values.to_numpy().copy() for key, values in day(rng).items()}
    expected = pickle.loads(pickle.dumps(mpopf.prepare(baran_wu()).solve("ddp", profiles=given)))
    result = prepared.solve("ddp", profiles=given)
    given["load"][:] = 0
    prepared.solve("ddp", profiles=day(rng))
    for name in ("batteries", "pv", "buses", "lines", "profiles", "binding"):
        pd.testing.assert_frame_equal(getattr(result, name), getattr(expected, name))


def test_a_summary_is_the_callers_own():
    prepared = mpopf.prepare(baran_wu())
    prepared.solve().summary["study"]["batteries"]["add"].clear()
    assert prepared.solve().summary["study"]["batteries"]["add"]


def test_copies_and_threads_give_the_same_answers():
    prepared, rng = mpopf.prepare(baran_wu()), np.random.default_rng(4)
    days = [day(rng) for _ in range(6)]
    expected = [prepared.solve("ddp", profiles=one).objective for one in days]
    for study in (prepared, pickle.loads(pickle.dumps(prepared))):
        with ThreadPoolExecutor(3) as pool:
            found = list(pool.map(lambda one, study=study: study.solve(profiles=one), days))
        assert [one.objective for one in found] == pytest.approx(expected, rel=2e-4)


def test_resolves_keep_no_objects():
    prepared, rng, counts = mpopf.prepare(baran_wu()), np.random.default_rng(5), []
    for _ in range(2):
        for _ in range(50):
            prepared.solve(profiles=day(rng), threads=1)
        gc.collect()
        counts.append(len(gc.get_objects()))
    assert counts[1] - counts[0] < 50


def test_a_plan_is_played_on_another_day_as_pandapower_finds():
    keys = baran_wu()
    prepared = mpopf.prepare(keys)
    plan = prepared.solve()
    actual = keys["profiles"].assign(load=lambda t: 1.3 * t.load, pv=lambda t: 0.6 * t.pv)
    played = prepared.evaluate(plan, profiles=actual)
    v_pu, imported = plain_replay.replay(keys["feeder"], actual.load, played)
    assert by_period(played.batteries) == pytest.approx(by_period(plan.batteries))
    assert by_period(played.pv) == pytest.approx(np.minimum(by_period(plan.pv), 800 * actual.pv))
    assert by_period(played.substation) == pytest.approx(imported, rel=1e-5)
    assert played.status == "violated"
    missed = played.violations[played.violations.kind == "lower_voltage"]
    assert len(missed) == (v_pu < 0.92).sum() > 0
    assert missed.value.min() == pytest.approx(v_pu.min(), abs=1e-6)


def test_set_points_beyond_a_devices_limits_are_listed():
    """400 kW for an hour take 444 kWh of the 500 that the battery starts with."""
    schedule = pd.DataFrame({"period": [1, 2], "name": "end", "p_kw": [400, 450]})
    played = mpopf.prepare(baran_wu(voltage_limits_pu=[0.8, 1.2])).evaluate(schedule)
    first = played.violations.groupby("kind").first()
    assert played.status == "violated"
    assert first.period.to_dict() == {"discharge": 2, "lower_soc": 2}
    assert first.value.tolist() == pytest.approx([450, 500 - 850 / 0.9])


def test_idle_devices_cost_what_the_worth_says():
    prepared = mpopf.prepare(baran_wu(voltage_limits_pu=[0.8, 1.2]))
    idle, worth = prepared.evaluate(None), prepared.solve().summary["worth"]
    assert (idle.status, idle.objective) == (
        "feasible",
        pytest.approx(worth["uncontrolled"]["cost"]),
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"profiles": {"load": [1, 1]}}, "load.*2.*6|6.*2"),
        ({"profiles": {"price": [0.1] * 5 + [np.nan]}}, "price.*6"),
        ({"profiles": {"lode": [1] * 6}}, "'lode'.*load"),
        ({"profiles": {"load:nobody": [1] * 6}}, "nobody"),
        ({"soc_kwh": {"ende": 5}}, "'ende'.*end"),
        ({"soc_kwh": {"end": np.nan}}, "'end' must be a finite"),
        ({"soc_kwh": {"end": 1001}}, "'end' must be from 0 to its 1000"),
        ({"ac_check": "none"}, "ac_check must be"),
        ({"method": "dpp"}, "'dpp'.*ddp"),
    ],
)
def test_bad_input_is_named_and_leaves_the_study_usable(arguments, words):
    prepared = mpopf.prepare(baran_wu())
    before = prepared.solve().objective
    with pytest.raises(mpopf.InputError, match=words):
        prepared.solve(**arguments)
    assert prepared.solve().objective == pytest.approx(before, rel=2e-4)
