"""Scenarios, risk, limits by period, shedding and bills."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support import by_period, confirmed, congested_study, public_copy, solve

import mpopf

EXACT = ["ddp", "centralized"]
BATTERY = {"add": [{"bus": "1", "kw": 100, "kwh": 100, "soc_initial": 0}], "wear": 0}


def on_a_plate(method=None, **keys):
    """One bus that draws 100 kW at factor 1."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_bus(net, 20)
    pp.create_line_from_parameters(net, 0, 1, 1, 1e-4, 1e-4, 0, 1)
    pp.create_load(net, 1, 0.1, 0.05, name="town")
    return solve(method, feeder=net, **keys)


def hours(start="2024-01-31 22:00", freq="h", **columns):
    rows = max(len(one) for one in columns.values() if isinstance(one, list))
    return pd.DataFrame({"time": pd.date_range(start, periods=rows, freq=freq), **columns})


def two_futures(first=0.2):
    return [
        {"name": "dear", "weight": 1, "profiles": hours(price=[first, 0.6], load=1)},
        {"name": "cheap", "weight": 3, "profiles": hours(price=[first, 0.1], load=1)},
    ]


@pytest.mark.parametrize("method", ["auto", "centralized"])
@pytest.mark.parametrize("name", ["scenarios", "two-stage", "risk", "shedding"])
def test_known_optima(name, method, tmp_path):
    folder = public_copy(f"questions/{name}", tmp_path)
    result = mpopf.solve(folder / "study.yaml", method)
    known = json.loads((folder / "expected.json").read_text())["objective"]
    assert result.status == "optimal" and confirmed(result)
    assert result.objective == pytest.approx(known, rel=1e-4)
    assert result.summary["lower_bound"] <= known * (1 + 1e-6)


@pytest.mark.parametrize("method", [*EXACT, "tadmm-power"])
@pytest.mark.parametrize(
    ("shared", "first", "cost", "charged"),
    [(0, 0.2, 32.5, [100, 0]), (1, 0.2, 40, [100, 100]), (1, 0.3, 52.5, [0, 0])],
)
def test_shared_hours_by_hand(method, shared, first, cost, charged):
    """The second hour costs 0.225 on average."""
    result = on_a_plate(
        method, scenarios=two_futures(first), horizon={"shared_hours": shared}, batteries=BATTERY
    )
    assert result.status == "optimal" and result.objective == pytest.approx(cost, rel=1e-4)
    opening = result.batteries.query("period == 1").set_index("scenario").soc_kwh
    assert opening[["dear", "cheap"]].tolist() == pytest.approx(charged, abs=0.5)
    assert any("known in advance" in note for note in result.summary["notes"]) == (not shared)


@pytest.mark.parametrize("method", ["auto", "centralized"])
@pytest.mark.parametrize(("weight", "cost"), [(0.1, 56.25), (0.5, 60), (1, 60)])
def test_risk_by_hand(method, weight, cost):
    """Charging costs 60 in both. Without it, they cost 90 and 40."""
    result = on_a_plate(
        method,
        scenarios=two_futures(0.3),
        horizon={"shared_hours": 1},
        batteries=BATTERY,
        risk={"cvar": 0.75, "weight": weight},
    )
    assert result.status == "optimal" and result.objective == pytest.approx(cost, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "centralized"])
def test_risk_whose_best_schedule_is_best_for_no_weights_alone(method):
    """Holding x kWh, they cost 80 − 0.2x and 40 + 0.4x, which are equal at two thirds."""
    futures = [
        {"profiles": hours(price=[0.3, 0.5], load=1)},
        {"profiles": hours(price=[0.4, 0.0001], load=1)},
    ]
    keys = {"horizon": {"shared_hours": 1}, "risk": {"cvar": 0.5, "weight": 1}}
    result = on_a_plate(method, scenarios=futures, batteries=BATTERY, **keys)
    assert result.status == "optimal" and result.objective == pytest.approx(66.67, rel=2e-4)


def varied(study, seed, count, **columns):
    table, rng = pd.read_csv(study.pop("profiles")), np.random.default_rng(seed)
    return [
        {
            "weight": float(rng.uniform(0.2, 2)),
            "profiles": table.assign(
                price=table.price * rng.uniform(0.7, 1.3, len(table)),
                load=table.load * rng.uniform(0.9, 1),
                **columns,
            ),
        }
        for _ in range(count)
    ]


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("phases", [1, 3])
def test_scenarios_that_are_alike_equal_the_plain_study(count, phases, tmp_path):
    study = congested_study(tmp_path, "all", 0, buses=30, phases=phases, periods=12)
    alike = [{"weight": weight} for weight in range(1, count + 1)]
    result = mpopf.solve(study | {"scenarios": alike, "horizon": {"shared_hours": 8}})
    assert confirmed(result)
    assert result.objective == pytest.approx(mpopf.solve(study).objective, rel=1e-4)


FEATURES = [
    {},
    {"substation": {"demand_charge": 0.2, "export_price": 0}},
    {"shedding": {"per_kwh": 0.15}, "risk": {"cvar": 0.6, "weight": 0.7}},
    {"batteries": {"efficiency": 0.9, "terminal": 0.5, "terminal_weight": 1e-3, "wear": 1e-4}},
    {"batteries": {"self_discharge": 0.01, "throughput_cost": 0.01, "reactive": True}},
    {"evs": [{"bus": "5", "kw": 20, "arrive": 4, "depart": 18, "kwh": 60, "discharge_kw": 9}]},
    {"objective": {"cost": 1, "losses": 0.1, "voltage_deviation": 50}, "pv": {"curtail": True}},
]


@pytest.mark.parametrize("seed", range(len(FEATURES)))
def test_ddp_meets_clarabel_on_a_tree(seed, tmp_path):
    study = congested_study(tmp_path, "voltage", seed, buses=25, periods=12) | FEATURES[seed]
    study |= {"scenarios": varied(study, seed, 3), "horizon": {"shared_hours": 8 * (1 + seed % 3)}}
    study.pop("profiles", None)
    ours, peer = (mpopf.solve(study, method) for method in EXACT)
    assert ours.status == peer.status == "optimal"
    assert ours.objective == pytest.approx(peer.objective, rel=1e-4)
    shared = ours.batteries.query("period <= 4").groupby(["period", "name"]).p_kw
    assert (shared.max() - shared.min()).max() < 1e-3


@pytest.mark.parametrize("method", ["auto", "centralized"])
def test_the_tail_alone_costs_what_the_dearest_scenario_does(method, tmp_path):
    """The others then have no weight, so a relaxation may invent losses in them."""
    study = congested_study(tmp_path, "voltage", 0, buses=20, periods=12)
    study |= {"scenarios": varied(study, 0, 3), "horizon": {"shared_hours": 24}}
    study.pop("profiles", None)
    result = mpopf.solve(study | {"risk": {"cvar": 0.99, "weight": 1}}, method)
    dearest = max(one["cost"] for one in result.summary["scenarios"])
    assert result.status == "optimal" and result.objective == pytest.approx(dearest, rel=1e-6)


@pytest.mark.parametrize("budget", [50_000, 150_000])
def test_what_to_build_within_a_budget_against_the_worst_outages(budget):
    """A unit of the budget is then worth ten times its cost."""
    load, price = np.array([4, 3, 6, 6, 5, 7, 9, 6]) / 10, np.array([6, 5, 12, 8, 7, 15, 20, 12])
    day = hours("2024-01-01", "3h", load=list(load), price=price / 100)
    limits = {355: [5000] * 8, 6: [5000] * 3 + [500] + [5000] * 4, 1: [5000] * 5 + [1500] * 3}
    keys = {"buses": [5, 17, 24, 32], "per_kw_year": 20, "per_kwh_year": 35}
    study = {
        "feeder": "case33bw",
        "scenarios": [
            {"weight": days, "profiles": day.assign(import_limit=kw)} for days, kw in limits.items()
        ],
        "batteries": {"efficiency": 0.95},
        "shedding": {"per_kwh": 5},
        "risk": {"cvar": 0.95, "weight": 0.5},
        "invest": {"batteries": keys, "budget_per_year": budget},
        "ac_check": "native",
    }
    ours, peer = (solve(method, **study) for method in ("auto", "centralized"))
    assert ours.status == peer.status == "optimal" and ours.summary["iterations"] < 100
    assert ours.objective == pytest.approx(peer.objective, rel=1e-4)
    assert 0.999 * budget < ours.investments.cost_per_year.sum() <= budget


def test_a_result_with_scenarios_is_stored_and_played(tmp_path):
    keys = congested_study(tmp_path, "voltage", 0, buses=20, periods=12)
    scenarios = varied(keys, 0, 3)
    study = mpopf.prepare(keys | {"scenarios": scenarios, "horizon": {"shared_hours": 8}})
    study.solve().save(tmp_path / "out")
    result = mpopf.load(tmp_path / "out")
    assert result.summary["format_version"] == 2 and result.summary["periods"] == 12
    assert result.buses.groupby("scenario").period.max().to_dict() == dict.fromkeys("123", 12)
    mean = sum(one["weight"] * one["cost"] for one in result.summary["scenarios"])
    played = study.evaluate(result)
    assert played.status == "feasible"
    assert [mean, played.objective] == pytest.approx([result.objective] * 2, rel=1e-6)


def test_the_verdict_names_the_scenario(tmp_path):
    futures = two_futures()
    futures[1]["profiles"]["import_limit"] = [500, 20]
    result = on_a_plate(scenarios=futures, batteries=BATTERY | {"terminal": 1})
    result.save(tmp_path / "out")
    assert result.status == "infeasible" and result.batteries.empty
    assert "period 2 of scenario 'cheap'" in result.summary["message"]


def test_the_verdict_names_each_scenario_s_own_periods():
    futures = [
        {"profiles": hours(price=[1, 1, 1], load=1, import_limit=kw)} for kw in (20, 500, 20)
    ]
    message = on_a_plate(scenarios=futures).summary["message"]
    assert "periods 1-3 of scenario '1' and periods 1-3 of scenario '3'" in message


def test_a_scenario_takes_what_it_lacks_from_the_study():
    table = hours(price=[0.1, 0.2, 0.3, 0.4], load=1)
    futures = [{"profiles": hours(load=[2, 3])}, {"start": "2024-02-01 00:00"}]
    horizon = {"start": "2024-01-31 22:00", "hours": 2}
    result = on_a_plate(profiles=table, scenarios=futures, horizon=horizon)
    assert [one["cost"] for one in result.summary["scenarios"]] == pytest.approx([80, 70], rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scenarios": [*two_futures(), {"profiles": hours(price=[1, 1, 1])}]}, "'3' has 3 per"),
        ({"scenarios": [{"weight": -1}]}, "weight"),
        ({"scenarios": [{"weight": 0}, {"weight": 0}]}, "all zero"),
        ({"scenarios": [{"name": "a"}, {"name": "a"}]}, "'a' is used twice"),
        ({"scenarios": two_futures(), "horizon": {"shared_hours": 3}}, "shared_hours"),
        ({"risk": {"cvar": 0.9, "weight": 1}}, "risk needs scenarios"),
        ({"scenarios": two_futures(), "method": "tadmm-local"}, "cannot hold scenarios"),
        ({"shedding": {"loads": {"twon": 1}}}, "town"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(mpopf.InputError, match=words):
        on_a_plate(**keys)


@pytest.mark.parametrize(
    ("count", "words"),
    [(30, "30 scenarios of 800 periods need about 0.74 GB"), (1000, "would need 25 GB")],
)
def test_too_many_scenarios_are_refused_with_an_estimate(count, words, monkeypatch):
    monkeypatch.setattr("mpopf.methods.memory.free_bytes", lambda: 1e8)
    with pytest.raises(mpopf.InputError, match=words):
        solve(periods=800, scenarios=[{}] * count)


@pytest.mark.parametrize("method", [*EXACT, "tadmm-power"])
def test_shedding_by_hand(method):
    table = hours(price=[0.1, 0.1, 0.1], load=[1, 2, 1], import_limit=[130, 50, 0])
    result = on_a_plate(method, profiles=table, batteries=BATTERY, shedding={"per_kwh": 2})
    assert result.status == "optimal" and set(result.shed.name) == {"town"}
    assert result.objective == pytest.approx(18 + 2 * 220, rel=1e-4)
    served = np.array([100, 200, 100]) - by_period(result.shed)
    assert by_period(result.substation, "q_kvar") == pytest.approx(served / 2, abs=0.01)


def test_shedding_follows_new_profiles():
    study = mpopf.prepare(
        {"feeder": "case33bw", "profiles": hours(price=[0.1, 0.1], load=0.2, import_limit=1e4)}
        | {"shedding": {"per_kwh": 2}}
    )
    result = study.solve(profiles={"load": [0.2, 1.0], "import_limit": [1e4, 0]})
    assert by_period(result.shed) == pytest.approx([0, 3715], abs=1)


@pytest.mark.parametrize("method", ["auto", "centralized"])
@pytest.mark.parametrize(
    ("billing", "peaks_kw"),
    [
        ({}, 300),
        ({"period": "month"}, 300 + 200),
        ({"hours": [0, 22]}, 200),
        ({"hours": [23, 1], "period": "month"}, 100 + 200),
        ({"minutes": 120}, 200),
        ({"minutes": 120, "period": "month"}, 200 + 150),
        ({"hours": [7, 21]}, 0),
    ],
)
def test_bills_by_hand(method, billing, peaks_kw):
    """Two hours of January, and two of February."""
    table = hours(price=0.1, load=[3, 1, 2, 1])
    result = on_a_plate(method, profiles=table, substation={"demand_charge": 2, "billing": billing})
    assert result.status == "optimal"
    assert result.objective == pytest.approx(70 + 2 * peaks_kw, rel=1e-5)


@pytest.mark.parametrize("receding", [None, {"lookahead_hours": 2, "commit_hours": 1}])
def test_a_battery_shaves_each_month_s_peak(receding):
    table = hours(price=[0.1, 0.3, 0.2, 0.4], load=[1, 2, 0.5, 1.5])
    substation = {"demand_charge": 2, "billing": {"period": "month"}, "peak_so_far_kw": 160}
    keys = {"batteries": BATTERY, "horizon": {"receding": receding}, "gap": 1e-7}
    result = on_a_plate(profiles=table, substation=substation, **keys)
    # January's energy is cheaper, but a window of two hours cannot see its use in February.
    january, february = (160, 90) if receding else (200, 50)
    assert by_period(result.substation) == pytest.approx([january] * 2 + [february] * 2, abs=0.01)
    bill = 0.4 * january + 0.6 * february + 2 * (january - 160 + february)
    assert result.objective == pytest.approx(bill, rel=1e-5)
