"""Studies in which features meet: one answer, and a verdict that is true."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from combined_studies import examine
from support import ROOT, by_period, command, confirmed, hourly, public_copy, solve

import mpopf

CASES = ROOT / "tests" / "field" / "operation"
SITE = CASES / "receding-ev-waits" / "net.dss"  # 10 kW at bus `yard`, without losses


@pytest.fixture
def case(tmp_path, monkeypatch):
    """Gives the keys of a stored case, and moves to its folder."""

    def keys_of(name):
        shutil.copytree(CASES / name, tmp_path, dirs_exist_ok=True)
        keys = yaml.safe_load((tmp_path / "study.yaml").read_text())
        if keys["feeder"].startswith("feeders/"):
            public_copy("feeders", tmp_path)
        monkeypatch.chdir(tmp_path)
        return keys

    return keys_of


def notes(result):
    return " ".join(result.summary["notes"])


def poisoned(monkeypatch, byte, method, keys):
    """Solve with every unset buffer full of one byte."""
    empty = np.empty

    def filled(*args, **options):
        made = empty(*args, **options)
        if not made.dtype.hasobject:
            made.reshape(-1, order="A").view(np.uint8)[:] = byte
        return made

    with monkeypatch.context() as patch:
        patch.setattr(np, "empty", filled)
        return solve(method, **keys)


@pytest.mark.parametrize(
    ("name", "method", "more"),
    [
        ("same-study-two-answers", None, {}),
        ("same-study-two-answers", None, {"controls": {"mode": "schedule", "max_moves": 0}}),
        ("same-study-two-answers", "ddp", {"substation": {"demand_charge": 1}}),
        ("methods-disagree", "tadmm-power", {}),
        ("ddp-negative-inexact", None, {}),
        ("receding-soft-false-verdict", None, {}),
    ],
)
def test_unset_memory_changes_nothing(case, monkeypatch, name, method, more):
    keys = case(name) | more
    plain = solve(method, **keys)  # which also compiles, with NumPy as it is
    for byte in (0x00, 0x47, 0xFF):  # zero, a huge number and NaN
        result = poisoned(monkeypatch, byte, method, keys)
        assert (result.status, result.objective) == (plain.status, plain.objective)
        assert result.summary["iterations"] == plain.summary["iterations"]
        pd.testing.assert_frame_equal(result.batteries, plain.batteries, check_exact=True)


@pytest.mark.parametrize("line_ratings", [False, True])
def test_advice_names_the_key_that_sets_the_rating(case, line_ratings):
    keys = case("wrong-advice") | {"line_ratings": line_ratings, "voltage_limits_pu": [0.8, 1.2]}
    while (result := solve(**keys)).status == "infeasible":
        key, value = result.summary["message"].split("Try `")[1].split("`")[0].split(": ")
        assert keys[key] != yaml.safe_load(value)
        keys[key] = yaml.safe_load(value)
    assert confirmed(result) and keys["transformer_ratings"] == "stated"


def test_advice_for_vehicles_is_not_about_batteries(tmp_path):
    stop = {"bus": "yard", "arrive": 0, "depart": 2, "kwh": 20, "kw": 11}
    keys = {"profiles": hourly(tmp_path, price=[0.1] * 4), "substation": {"import_limit_kw": 16}}
    message = solve(feeder=SITE, evs=[stop], **keys).summary["message"]
    assert "longer stops" in message and "larger batteries" not in message
    assert confirmed(solve(feeder=SITE, evs=[stop | {"depart": 4}], **keys))


@pytest.mark.parametrize("method", [None, "ddp"])
def test_a_local_optimum_says_so_and_that_it_serves_less_load(case, method):
    result = solve(method, **case("methods-disagree"))
    assert result.status == "feasible" and "local optimum" in result.summary["message"]
    assert "less than without the schedule" in notes(result)


def test_constant_loads_are_served_in_full(tmp_path):
    keys = {"pv": {"add": [{"bus": 17, "kw": 500}]}, "voltage_limits_pu": [0.9, 1.1]}
    keys["batteries"] = {"add": [{"bus": 32, "kw": 300, "kwh": 600}], "efficiency": 0.9}
    table = hourly(tmp_path, price=[0.1, 0.3], load=[1, 0.5], pv=[1, 0])
    result = solve(feeder="case33bw", profiles=table, **keys)
    for figures in result.summary["worth"].values():
        assert figures["load_kwh"] == pytest.approx(1.5 * 3715, rel=1e-5)  # Baran and Wu's load
    assert "less than without" not in notes(result)


@pytest.mark.parametrize("most", [0, 1, None])
def test_schedule_costs_no_more_than_hold_or_follow(case, most):
    keys = case("same-study-two-answers")
    result = solve(**keys | {"controls": {"mode": "schedule", "max_moves": most}})
    assert confirmed(result)
    for mode in ("hold", "follow")[: 2 if most is None else 1]:
        assert result.objective <= solve(**keys | {"controls": mode}).objective + 1e-2


def site_battery(tmp_path, first, price, load=None, method=None, substation=None, **settings):
    """5 kW and 20 kWh, with a band of 8 to 16 kWh."""
    battery = {"add": [{"bus": "yard", "kw": 5, "kwh": 20}], "soc_min": 0.4, "soc_max": 0.8}
    table = hourly(tmp_path, price=price, load=load or [1] * len(price))
    keys = {"batteries": battery | {"soc_initial": first} | settings}
    result = solve(method, feeder=SITE, profiles=table, substation=substation or {}, **keys)
    assert confirmed(result), result.summary["message"]
    assert "start outside their band" in notes(result)
    return result, by_period(result.batteries, "soc_kwh")


@pytest.mark.parametrize("method", [None, "ddp", "tadmm-power"])
@pytest.mark.parametrize(
    ("first", "price", "settings", "kwh"),
    [
        (0.05, [0.4, 0.3, 0.2], {}, [6, 8, 8]),
        (0.05, [0.4, 0.3, 0.2], {"terminal": "initial"}, [6, 8, 8]),
        (0.0, [0.4, 0.3, 0.2], {"efficiency": 0.6}, [3, 6, 8]),
        (1.0, [0.1, 0.3, 0.4], {"terminal": "initial"}, [16, 16, 16]),
        (0.05, [0.4], {"terminal": "initial"}, [6]),
    ],
)
def test_a_battery_returns_to_its_band_whatever_the_price(
    tmp_path, method, first, price, settings, kwh
):
    _, found = site_battery(tmp_path, first, price, method=method, **settings)
    assert found == pytest.approx(kwh, abs=0.02)


def test_the_return_to_the_band_waits_for_room_on_the_network(tmp_path):
    """There is room for 1 kW in two hours, and then for 6. The battery is not forced at first."""
    price, load = [0.5, 0.4, 0.3, 0.2, 0.1], [1, 1, 0.4, 0.4, 0.4]
    result, kwh = site_battery(tmp_path, 0.05, price, load, substation={"import_limit_kw": 11.01})
    assert kwh.min() >= 1 - 1e-3 and "later than" in notes(result)
    assert result.substation.groupby("period").p_kw.sum().max() <= 11.02
    assert kwh[3:] == pytest.approx(8, abs=0.02)


def test_overnight_vehicles_get_their_share_by_midnight(case):
    keys = case("receding-ev-waits")
    result = solve(**keys)
    assert confirmed(result), result.summary["message"]
    assert by_period(result.flexible)[:24].sum() >= 120 * 6 / 13 - 1e-2
    assert by_period(result.flexible).sum() == pytest.approx(120, abs=1e-2)


@pytest.mark.parametrize(
    ("load", "keys", "peak"),
    [
        ([1] * 8, {"substation": {"demand_charge": 10}}, 15),  # even charging adds 5 kW
        ([1.6] * 4 + [0.5] * 4, {"substation": {"import_limit_kw": 16.01}}, 16.01),  # no room early
    ],
)
def test_the_fair_share_spares_the_peak_and_yields_to_limits(tmp_path, load, keys, peak):
    result = solve(
        feeder=SITE,
        profiles=hourly(tmp_path, price=[0.1] * 8, load=load),
        evs=[{"bus": "yard", "arrive": 0, "depart": 8, "kwh": 40, "kw": 11}],
        horizon={"receding": {"lookahead_hours": 4, "commit_hours": 4}},
        **keys,
    )
    assert confirmed(result), result.summary["message"]
    assert by_period(result.substation).max() <= peak + 0.02


def test_a_short_lookahead_that_misses_a_soft_limit_does_not_deny_a_schedule(case):
    keys = case("receding-soft-false-verdict")
    result = solve(**keys)
    assert result.status == "violated" and "raise lookahead_hours" in result.summary["message"]
    assert set(result.violations.kind) == {"import"}
    assert solve(**keys | {"horizon": {"hours": 4}}).status == "optimal"
    lower = keys | {"substation": {"import_limit_kw": 3000}}
    assert "but by less" in solve(**lower).summary["message"]
    assert solve(**lower | {"batteries": {}}).status == "least_violation"


@pytest.mark.parametrize("kw", [3005.5, 2800, 3300])
def test_follow_keeps_batteries_at_work_where_a_compensator_overshoots(case, kw):
    """Idle batteries cost 1458.90, and a schedule at 79.97 is known to meet the limits."""
    keys = case("same-study-two-answers")
    keys["batteries"]["add"][0] |= {"kw": kw, "kva": kw}
    result = solve(**keys)
    assert confirmed(result) and result.objective <= 79.97


def test_follow_goes_part_way_where_only_vehicles_can_yield(case):
    keys = case("same-study-two-answers") | {"batteries": {}, "pv": {}}
    keys["evs"] = [{"bus": 670, "arrive": 1, "depart": 6, "kwh": 3000, "kw": 3000}]
    keys["profiles"] = hourly(
        Path(), price=[0.3, 0.3, 0.1, 0.3, 0.3, 0.3], load=[0.4, 0.2, 0.8, 0.4, 0.4, 0.4]
    )
    result = solve(**keys)
    assert confirmed(result), result.summary["message"]
    assert result.objective < result.summary["worth"]["uncontrolled"]["cost"] - 100


@pytest.mark.parametrize("kw", [6e4, 1e5, 1e6, 1e7])
def test_a_huge_lossy_battery_does_as_well_as_a_smaller_one(case, kw):
    keys = case("big-lossy-battery-idles")
    keys["batteries"]["add"][0] |= {"kw": kw, "kwh": 4 * kw}
    result = solve(**keys)
    assert confirmed(result) and result.objective == pytest.approx(-940.4, abs=0.1)


@pytest.mark.parametrize("controls", ["follow", "hold", "schedule"])
def test_ddp_solves_the_exact_equations_at_negative_prices(case, controls):
    keys = case("ddp-negative-inexact") | {"controls": controls}
    result = solve("ddp", **keys)
    assert confirmed(result) and result.summary["method"] == "ddp"
    assert result.objective == pytest.approx(solve(model="ac", **keys).objective, rel=1e-4)


def test_ieee37_is_scheduled(case):
    assert confirmed(solve(**case("ieee37-inexact")))


@pytest.mark.parametrize("seed", range(15))
def test_random_combinations(seed):
    status, faults, _ = examine(seed)
    assert not faults and status not in ("inexact", "not_converged")


def depot(tmp_path, seed):
    rng = np.random.default_rng(seed)
    stops = [
        {"bus": "yard", "arrive": arrive, "depart": arrive + hours, "kw": kw, "name": f"car{place}"}
        | {"kwh": kw * hours * rng.choice([0, 0.3, 0.7, 1]), "discharge_kw": rng.choice([0, kw])}
        for place, (arrive, hours, kw) in enumerate(rng.uniform([0, 0.3, 3], [40, 8, 22], (25, 3)))
    ]
    table = hourly(tmp_path, price=rng.uniform(0.1, 0.3, 48))
    return {"feeder": SITE, "profiles": table, "evs": stops}


@pytest.mark.parametrize(
    ("seed", "more"),
    [
        (0, {}),
        (1, {"substation": {"demand_charge": 1}}),
        (2, {"horizon": {"receding": {"lookahead_hours": 5, "commit_hours": 3}}}),
    ],
)
def test_stops_that_share_plugs_have_the_same_optimum(tmp_path, monkeypatch, seed, more):
    keys = depot(tmp_path, seed) | more
    apart = solve(**keys)
    monkeypatch.setattr("mpopf.readers.vehicles.MOST_STOP_PERIODS", 0)
    shared = solve(**keys)
    assert confirmed(shared) and len(shared.flexible) < len(apart.flexible) / 2
    assert shared.objective == pytest.approx(apart.objective, rel=2e-4)
    stops = shared.flexible.groupby("name")
    for stop in keys["evs"]:
        rows = stops.get_group(stop["name"])
        assert [rows.p_kw.sum(), rows.energy_kwh.iloc[-1]] == pytest.approx(
            [stop["kwh"]] * 2, abs=1e-2
        )
        assert rows.energy_kwh.min() > -1e-3
    prepared = mpopf.prepare(keys)
    for schedule in (shared, apart, apart.flexible):
        played = prepared.evaluate(schedule)
        assert played.status == "feasible"
        assert played.objective == pytest.approx(apart.objective, rel=2e-4)
    assert shared.export(tmp_path / "export")
    with pytest.raises(mpopf.InputError, match="'car0' has power in period 48"):
        prepared.evaluate(pd.DataFrame({"period": [48], "name": "car0", "p_kw": 1.0}))


@pytest.mark.slow
def test_a_year_of_5000_stops_fits_in_2_gb():
    program = """
import resource, numpy as np, pandas as pd, mpopf
price = 0.14 + 0.06 * np.sin(np.arange(8760) * np.pi / 12)
stops = [dict(bus=67, arrive=a, depart=a + 6, kw=7, kwh=10) for a in np.linspace(0, 8750, 5000)]
horizon = dict(hours=8760, receding=dict(lookahead_hours=48, commit_hours=24))
study = dict(feeder="ieee123", profiles=pd.DataFrame({"price": price}), horizon=horizon, evs=stops)
result = mpopf.solve(study, threads=1)
print(result.status, result.flexible.p_kw.sum(), resource.getrusage(0).ru_maxrss)
"""
    status, kwh, kilobytes = command("python", "-c", program, check=True).stdout.split()
    assert status in ("optimal", "feasible") and int(kilobytes) < 2e6
    assert float(kwh) == pytest.approx(50_000, rel=1e-5)


def test_lv33_takes_the_exact_equations_for_vehicles():
    stop = {"bus": "17", "arrive": 0, "depart": 8, "kwh": 25, "kw": 22}
    result = solve(feeder="lv33", evs=[stop])
    assert confirmed(result) and result.summary["study"]["model"] == "ac"
    assert result.summary["iterations"] < 100
