"""What to build, and how much more a feeder can take."""

import itertools
import json
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from combined_questions import disagreement, study_of
from support import by_period, command, confirmed, congested_study, public_copy, solve, write_study

import mpopf
from mpopf.api import case_of, solve_case
from mpopf.kernels.ddp.borders import Blocks
from mpopf.methods.ddp.capacitance import Capacitance
from mpopf.methods.solution import Run, Solution
from mpopf.planning.planner import Planner

DAY = pd.DataFrame(
    {
        "price": [0.05, 0.04, 0.1, 0.08, 0.3, 0.2],
        "load": [0.5, 0.45, 0.7, 0.7, 1.0, 0.8],
        "pv": [0, 0, 0.7, 1.0, 0.2, 0],
    }
)
CANDIDATES = {"buses": "all", "per_kw_year": 45, "per_kwh_year": 90}


def on_33(method=None, **keys):
    usual = {"profiles": DAY, "horizon": {"hours": 24}, "voltage_limits_pu": [0.925, 1.05]}
    usual["batteries"] = {"efficiency": 0.95, "terminal": "initial", "wear": 0}
    return solve(method, **({"feeder": "case33bw"} | usual | keys))


def on_a_plate(method=None, **keys):
    """One bus that draws 100 kW for two hours, at 0.1 and then at 0.5."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_bus(net, 20)
    pp.create_line_from_parameters(net, 0, 1, 1, 1e-4, 1e-4, 0, 150 / (20 * 3**0.5) / 1e3)
    pp.create_load(net, 1, 0.1)
    day = pd.DataFrame({"price": [0.1, 0.5], "load": [1, 1], "pv": [1, 0.5]})
    return solve(method, **({"feeder": net, "profiles": day, "horizon": {"hours": 2}} | keys))


def per_year(of_two_hours):
    return of_two_hours * 8760 / 2


@pytest.mark.parametrize("name", ["sizing", "sizing-with-peak", "sizing-over-days"])
def test_known_optima(name, tmp_path):
    folder = public_copy(f"questions/{name}", tmp_path)
    result = mpopf.solve(folder / "study.yaml")
    known = json.loads((folder / "expected.json").read_text())["objective"]
    assert result.status == "optimal" and confirmed(result)
    assert result.objective == pytest.approx(known, rel=1e-4)
    assert result.summary["lower_bound"] <= known * (1 + 1e-6)


def test_known_hosting_capacity(tmp_path):
    folder = public_copy("questions/hosting-together", tmp_path)
    known = json.loads((folder / "expected.json").read_text())
    keys = json.loads((folder / "study.yaml").read_text())
    keys |= {name: str(folder / keys[name]) for name in ("feeder", "profiles")}
    for name, more in (("kw", {}), ("kw_without_batteries", {"batteries": {"existing": False}})):
        result = mpopf.solve(keys | more)
        assert confirmed(result) and set(result.hosting.kind) == {"upper_voltage"}
        assert result.hosting.kw.to_numpy() == pytest.approx(known[name], rel=2e-3)


@pytest.mark.parametrize("method", ["auto", "centralized"])
@pytest.mark.parametrize(
    ("more", "kw", "upgraded"),
    [
        ({}, 50, False),  # the line has room for 50 kW more
        ({"budget_per_year": per_year(3)}, 20, False),
        ({"upgrades": [{"branch": "line.0", "kva": 180, "per_year": per_year(7)}]}, 80, True),
        ({"upgrades": [{"branch": "line.0", "kva": 180, "per_year": per_year(8)}]}, 50, False),
        (
            {
                "upgrades": [{"branch": "line.0", "kva": 180, "per_year": per_year(1)}],
                "budget_per_year": per_year(11.5),
            },
            70,
            True,
        ),
    ],
)
def test_a_battery_by_hand(method, more, kw, upgraded):
    """Each kW needs a kWh, costs 0.15 and earns 0.4."""
    keys = {"buses": ["1"], "per_kw_year": per_year(0.1), "per_kwh_year": per_year(0.05)}
    result = on_a_plate(method, invest={"batteries": keys} | more, batteries={"soc_initial": 0})
    built = result.investments.set_index("kind")
    assert result.status == "optimal" and ("upgrade" in built.index) == upgraded
    assert built.loc["battery", ["kw", "kwh"]].tolist() == pytest.approx([kw, kw], rel=1e-3)
    saved = 0.25 * kw - (more["upgrades"][0]["per_year"] / per_year(1) if upgraded else 0)
    assert result.objective == pytest.approx(60 - saved, rel=1e-4)
    assert result.summary["worth"]["saving_per_year"] == pytest.approx(per_year(saved), rel=2e-3)


@pytest.mark.parametrize("method", ["auto", "centralized"])
@pytest.mark.parametrize(("curtail", "kw"), [(False, 100), (True, 200)])
def test_pv_by_hand(method, curtail, kw):
    """Without export, a kW earns 0.35 up to 100 kW, and then 0.25 if the rest may be curtailed."""
    result = on_a_plate(
        method,
        invest={"pv": {"buses": "loads", "per_kw_year": per_year(0.2)}},
        substation={"export_limit_kw": 0},
        pv={"curtail": curtail},
    )
    assert result.status == "optimal"
    assert result.investments.kw.tolist() == pytest.approx([kw], rel=1e-3)
    assert result.objective == pytest.approx(45 - 0.05 * (kw - 100), rel=1e-4)


def test_what_is_built_costs_the_same_as_fixed_equipment(tmp_path):
    DAY.to_csv(tmp_path / "day.csv", index=False)
    result = on_33(invest={"batteries": CANDIDATES}, profiles=str(tmp_path / "day.csv"))
    built = result.investments
    add = built[["bus", "kw", "kwh", "name"]].to_dict("records")
    fixed = on_33(batteries={"efficiency": 0.95, "terminal": "initial", "wear": 0, "add": add})
    capital = built.cost_per_year.sum() * 24 / 8760
    assert result.status == "optimal" and confirmed(result) and len(built) < 20
    assert result.objective == pytest.approx(fixed.objective + capital, rel=1e-4)
    assert result.summary["worth"]["without_investment"]["status"] == "infeasible"
    assert set(result.batteries.name) == set(built.name)
    result.save(tmp_path / "out")
    again = mpopf.load(tmp_path / "out").export(tmp_path / "a")
    for ours, theirs in zip(result.export(tmp_path / "b"), again, strict=True):
        assert ours.read_text() == theirs.read_text()


@pytest.mark.parametrize("seed", range(3))
def test_one_site_is_the_best_of_all_buses(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("mpopf.planning.sites.MOST_SITE_SOLVES", 18)  # so that it must search
    study = congested_study(tmp_path, "import", seed, buses=20, periods=12)
    study["batteries"] |= {"existing": False}
    keys = {"buses": "all", "per_kw_year": 10, "per_kwh_year": 15}
    found = mpopf.solve(study | {"invest": {"batteries": keys | {"max_sites": 1}}})
    each = [
        mpopf.solve(study | {"invest": {"batteries": keys | {"buses": [bus]}}}).objective
        for bus in found.layout.bus[~found.layout.source]
    ]
    best = min(one for one in each if one is not None)
    assert len(found.investments) == 1 and found.objective <= best + 0.01 * abs(best)
    assert found.summary["lower_bound"] <= best + 1e-4 * abs(best)


@pytest.mark.parametrize("choices", ["sites", "upgrades"])
def test_a_choice_whose_solve_stops_is_no_proof_of_infeasibility(monkeypatch, choices):
    """Only a battery at bus 17, or only the dearer upgrade, would do, and that solve fails."""
    solve_plan = Planner.solve

    def failing(planner, candidates):
        plan = solve_plan(planner, candidates)
        stops = plan.met and (len(candidates) == 1 or planner.budget < 100)
        return replace(plan, solution=Solution(message="It stopped.")) if stops else plan

    if choices == "sites":
        sites = CANDIDATES | {"buses": ["18", "17"], "max_sites": 1}
        study = partial(on_33, invest={"batteries": sites})
    else:
        upgrades = [{"branch": "line.0", "kva": kva, "per_year": kva / 2} for kva in (160, 190)]
        day = pd.DataFrame({"price": [0.1, 0.5], "load": [1.8, 1]})
        invest = {"upgrades": upgrades, "budget_per_year": 100}
        study = partial(on_a_plate, profiles=day, invest=invest)
    assert confirmed(study())
    monkeypatch.setattr(Planner, "solve", failing)
    assert study().status == "not_converged"


@pytest.mark.parametrize("seed", [114, 269, 359, 837])
def test_a_plan_does_not_jam_at_its_budget(tmp_path, seed):
    assert not disagreement(study_of(seed, tmp_path))


def test_a_plan_under_risk_outlives_a_solve_that_stops(tmp_path):
    study = study_of(173, tmp_path)
    ours, peer = (mpopf.solve(study, method, threads=1) for method in ("auto", "centralized"))
    assert ours.status in ("optimal", "feasible")
    assert ours.objective == pytest.approx(peer.objective, rel=1e-4)
    assert ours.summary["lower_bound"] <= peer.objective * (1 + 1e-6)


def test_sizes_that_need_invented_losses_are_no_proof_of_infeasibility(tmp_path):
    study = congested_study(tmp_path, "all", 3, buses=70, periods=12, shedding={"per_kwh": 2})
    study["batteries"] |= {"existing": False}
    keys = {"buses": ["5"], "per_kw_year": 15, "per_kwh_year": 25}
    found = mpopf.solve(study | {"invest": {"batteries": keys}}, threads=1)
    assert found.status == "not_converged" and found.investments.empty
    assert "only in the relaxation" in found.summary["message"]


def test_one_site_is_infeasible_only_after_every_bus_was_tried(monkeypatch):
    """Two long laterals each need a battery."""
    monkeypatch.setattr("mpopf.planning.sites.MOST_SITE_SOLVES", 3)
    buses = [2, 3, 16, 17, 19, 20, 21, 22, 23, 24, 31, 32]
    keys = CANDIDATES | {"buses": buses, "max_kw": 300, "max_sites": 1}
    assert confirmed(on_33(invest={"batteries": keys | {"max_sites": 4}}))
    assert on_33(invest={"batteries": keys}).status == "infeasible"
    monkeypatch.setattr("mpopf.planning.sites.MOST_FAR_SOLVES", 0)
    assert "choices of sites" in on_33(invest={"batteries": keys}).summary["message"]


@pytest.mark.parametrize(
    ("kind", "phases", "more"),
    [
        ("voltage", 1, {"hours": 2}),
        ("ratings", 1, {"max_kw": 30}),
        ("all", 1, {"max_kwh": 50}),
        ("feed-in", 3, {}),
    ],
)
def test_ddp_sizes_as_clarabel_does(kind, phases, more, tmp_path):
    study = congested_study(tmp_path, kind, 1, buses=25, phases=phases, periods=12)
    study["batteries"] |= {"self_discharge": 0.002, "throughput_cost": 0.004}
    study["substation"] = study.get("substation", {}) | {"demand_charge": 0.1}
    study["model"] = "socp" if phases == 1 else "lindistflow"
    study["invest"] = {
        "batteries": {"buses": "all", "per_kw_year": 10, "per_kwh_year": 15} | more,
        "pv": {"buses": "loads", "per_kw_year": 300, "max_kw": 10},
        "budget_per_year": 20_000,
    }
    ours, peer = (mpopf.solve(study, method) for method in ("ddp", "centralized"))
    assert ours.status == peer.status == "optimal"
    assert ours.objective == pytest.approx(peer.objective, rel=1e-4)
    assert 0 < ours.investments.cost_per_year.sum() <= 20_000 * (1 + 1e-6)


def test_sizes_on_loops_and_on_unbalanced_phases(tmp_path):
    net = pn.case33bw()
    net.line["in_service"] = True
    meshed = on_33(feeder=net, voltage_limits_pu=[0.96, 1.05], invest={"batteries": CANDIDATES})
    assert confirmed(meshed) and meshed.buses.v_pu.min() == pytest.approx(0.96, abs=1e-4)
    study = congested_study(tmp_path, "voltage", 0, buses=30, phases=3, periods=12)
    study["batteries"] |= {"existing": False}
    study["pv"] = {"reactive": False}
    study["voltage_limits_pu"][0] = 0.8
    study["voltage_limits_pu"][0] = float(mpopf.solve(study).buses.v_pu.min()) + 0.002
    assert mpopf.solve(study).status == "infeasible"
    assert confirmed(mpopf.solve(study | {"invest": {"batteries": CANDIDATES}}))


def test_free_batteries_stop_at_their_caps():
    keys = {"buses": ["0"], "per_kw_year": 0, "per_kwh_year": 0, "max_kw": 500, "hours": 1}
    result = on_a_plate(invest={"batteries": keys}, batteries={"soc_initial": 0})
    assert result.investments.kw.tolist() == pytest.approx([500], rel=1e-3)
    notes = " ".join(result.summary["notes"])
    assert "stop at their caps" in notes and "stands for a whole year" in notes


def test_nothing_is_built_if_nothing_pays():
    dear = CANDIDATES | {"per_kwh_year": 1e4}
    result = on_33(invest={"batteries": dear}, voltage_limits_pu=[0.9, 1.1])
    plain = on_33(voltage_limits_pu=[0.9, 1.1])
    assert result.status == "optimal" and result.investments.empty
    assert result.objective == pytest.approx(plain.objective, rel=1e-6)


@pytest.mark.parametrize("more", [{"budget_per_year": 100}, {"budget_per_year": 0}, {}])
def test_no_investment_meets_the_limits(more):
    keys = CANDIDATES | ({} if more else {"buses": ["19"]})  # on another lateral
    result = on_33(invest={"batteries": keys} | more)
    assert result.status == "infeasible" and "No investment" in result.summary["message"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"invest": {"batteries": CANDIDATES | {"per_kw_year": -1}}}, "per_kw_year"),
        ({"invest": {"batteries": CANDIDATES | {"buses": ["99"]}}}, "no bus '99'"),
        ({"invest": {}}, "give batteries"),
        ({"invest": {"upgrades": [{"branch": "M", "kva": 1, "per_year": 1}]}}, "no branch 'M'"),
        (
            {"invest": {"upgrades": [{"branch": "line.0", "kva": 99, "per_year": 1}]}},
            "rated 150 kVA",
        ),
        ({"invest": {"batteries": CANDIDATES}, "hosting": {"of": "pv"}}, "invest or hosting"),
        ({"invest": {"batteries": CANDIDATES}, "method": "tadmm-local"}, "cannot hold invest"),
    ],
)
def test_bad_plans_are_refused(keys, words):
    with pytest.raises(mpopf.InputError, match=words):
        on_a_plate(**keys)


def within_limits(buses, kw, of, power_factor):
    """In pandapower, in each period of the day."""
    net, mw = pn.case33bw(), kw.to_numpy() / 1e3
    mvar = np.tan(np.arccos(power_factor)) * mw
    new = pp.create_loads(net, buses.astype(int), -mw if of == "pv" else mw, mvar)
    for period in DAY.itertuples():
        net.load["scaling"] = period.load
        net.load.loc[new, "scaling"] = getattr(period, of)
        pp.runpp(net, numba=False)
        if not net.res_bus.vm_pu.between(0.9, 1.05).all():
            return False
    return True


@pytest.mark.parametrize(
    ("of", "power_factor", "share"),
    [*itertools.product(["pv", "load"], [1, 0.95], ["equal"]), ("pv", 1, "load")],
)
def test_hosting_is_where_pandapower_meets_a_limit(of, power_factor, share):
    keys = {"of": of, "buses": ["9", "17", "24", "32"], "power_factor": power_factor}
    result = on_33(voltage_limits_pu=[0.9, 1.05], hosting=keys | {"share": share})
    table = result.hosting
    assert confirmed(result) and table.bus.tolist() == keys["buses"]
    assert within_limits(table.bus, 0.998 * table.kw, of, power_factor)
    assert not within_limits(table.bus, 1.002 * table.kw, of, power_factor)
    shares = [1, 1.5, 7, 1] if share == "load" else [1] * 4  # of 60, 90, 420 and 60 kW
    assert (table.kw / table.kw[0]).tolist() == pytest.approx(shares)


def test_hosting_gains_nothing_by_charging_while_discharging():
    """Of 100 kWh at 0.8, it takes 125 kWh. The line exports 150 kW, and the load takes 100."""
    battery = {"bus": "1", "kw": 1000, "kwh": 100, "efficiency": 0.8, "soc_initial": 0}
    day = pd.DataFrame({"price": [0.1, 0.5], "load": [1, 1], "pv": [1, 0]})
    result = on_a_plate(profiles=day, hosting={"of": "pv"}, batteries={"add": [battery]})
    assert confirmed(result) and result.hosting.kw.tolist() == pytest.approx([375], rel=2e-3)
    assert by_period(result.batteries)[0] == pytest.approx(-125, rel=1e-2)


@pytest.mark.parametrize("method", ["ddp", "centralized"])
@pytest.mark.parametrize("kind", ["voltage", "import", "ratings"])
def test_a_binding_limit_s_price_is_the_gain_from_easing_it(kind, method, tmp_path):
    study = congested_study(tmp_path, kind, 0, buses=40, periods=24, gap=1e-8)
    if kind == "import":  # the cheapest schedule would stay below the study's own
        study["substation"]["import_limit_kw"] *= 0.95
    result = mpopf.solve(study, method)
    if kind == "voltage":
        step, (low, high) = 2e-5, study["voltage_limits_pu"]
        eased = mpopf.solve(study | {"voltage_limits_pu": [low - step, high]})
    elif kind == "import":
        step, limit = 0.2, study["substation"]["import_limit_kw"]
        eased = mpopf.solve(study | {"substation": {"import_limit_kw": limit + step}})
    else:
        lines = result.lines.set_index(["period", "name"]).loading
        assert len(result.binding) and set(result.binding.kind) == {"rating"}
        at = list(zip(result.binding.period, result.binding.name, strict=True))
        assert lines[at].to_numpy() == pytest.approx(1, abs=1e-4)
        return
    gain = (result.objective - eased.objective) / step
    assert gain > 0 and result.binding.price.sum() == pytest.approx(gain, rel=0.03)


def test_a_plan_s_binding_price_counts_the_battery_that_relief_would_save():
    """Each kW above the limit needs a kW and a kWh, which cost 0.7 and earn 0.4."""
    keys = {"buses": ["1"], "per_kw_year": per_year(0.4), "per_kwh_year": per_year(0.3)}
    day = pd.DataFrame({"price": [0.1, 0.5], "load": [0.5, 1], "import_limit": [100, 80]})
    result = on_a_plate(profiles=day, invest={"batteries": keys}, batteries={"soc_initial": 0})
    assert result.investments.kw.tolist() == pytest.approx([20], rel=1e-2)
    assert result.binding[["period", "kind"]].to_numpy().tolist() == [[2, "import"]]
    assert result.binding.price[0] == pytest.approx(0.3, rel=1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_upgrades_are_the_best_of_all_choices(seed):
    """Three lines in a row each hold back a battery's trade."""
    net, rng = pp.create_empty_network(), np.random.default_rng(seed)
    pp.create_ext_grid(net, pp.create_buses(net, 4, 20)[0])
    kva, per_two_hours = rng.uniform(110, 170, 3), rng.uniform(0.5, 8, 3)
    for bus, own in enumerate(kva):
        pp.create_line_from_parameters(net, bus, bus + 1, 1, 1e-4, 1e-4, 0, own / 20e3 / 3**0.5)
    pp.create_load(net, 3, 0.1)
    upgrades = [
        {"branch": f"line.{line}", "kva": 190, "per_year": per_year(cost)}
        for line, cost in enumerate(per_two_hours)
    ]
    battery = {"bus": "3", "kw": 100, "kwh": 100, "soc_initial": 0}
    result = on_a_plate(feeder=net, invest={"upgrades": upgrades}, batteries={"add": [battery]})
    best = min(
        60 - 0.4 * (np.where(bought, 190, kva).min() - 100) + per_two_hours @ bought
        for bought in itertools.product([0, 1], repeat=3)
    )
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=2e-4)


def test_a_long_horizon_is_sized_as_its_day_is():
    """Its columns of the preconditioner are factored in several blocks."""
    keys = {"invest": {"batteries": CANDIDATES | {"buses": [10, 17, 24, 32]}}, "ac_check": "native"}
    keys |= {"substation": {"import_limit_kw": 3200}}
    day = on_33(**keys)
    days = on_33(scenarios=[{}] * 150, **keys)
    assert days.status == "optimal" and days.objective == pytest.approx(day.objective, rel=1e-4)
    assert days.summary["iterations"] < 2 * day.summary["iterations"]


def test_woodbury_s_matrix_is_factored_in_blocks():
    rng, edges, states = np.random.default_rng(0), np.array([0, 3, 7, 9]), 4
    left, right, through = *rng.normal(size=(2, 9, states)), rng.uniform(size=(3, states))
    left[:, -1], through[:, -1] = right[:, -1], 1  # a border
    block, matrix = np.repeat(range(3), np.diff(edges)), np.zeros((9, 9))
    for a, b in zip(*np.nonzero(block[:, None] > block), strict=True):
        matrix[a, b] = left[a] * through[block[b] + 1 : block[a]].prod(axis=0) @ right[b]
    matrix += matrix.T + 21 * np.eye(9) + (block[:, None] == block) * np.outer(*[left[:, -1]] * 2)
    diagonal = 20 * np.eye(4)[np.arange(9) - edges[block]]
    factor = Capacitance(Blocks(edges, diagonal, left, right, through), borders=1)
    assert matrix @ factor.solve(np.arange(9.0)) == pytest.approx(np.arange(9.0), abs=1e-9)


def test_too_many_candidates_for_the_memory_are_refused(monkeypatch):
    monkeypatch.setattr("mpopf.methods.memory.free_bytes", lambda: 1e8)
    with pytest.raises(mpopf.InputError, match=r"32 candidates over 4,000 periods need about 0.\d"):
        solve(feeder="case33bw", periods=4000, invest={"batteries": CANDIDATES})


def test_the_command_shows_a_bar_and_what_is_built(tmp_path):
    study = {"feeder": "case33bw", "voltage_limits_pu": [0.915, 1.05], "ac_check": "native"}
    file = write_study(tmp_path, **study, invest={"batteries": CANDIDATES})
    done = command("mpopf", "solve", file, "--out", tmp_path / "out")
    assert re.search(r"\|[#.]{30}\|", done.stderr) and "battery at bus" in done.stdout


@pytest.mark.parametrize("seed", range(12))
def test_questions_in_combination(seed, tmp_path):
    assert not disagreement(study_of(seed, tmp_path))


def test_an_interrupted_plan_goes_on_where_it_stopped(tmp_path):
    study = congested_study(tmp_path, "voltage", 0, buses=20, periods=12)
    study["substation"] = {"demand_charge": 0.1}
    keys = CANDIDATES | {"per_kwh_year": 20}
    case = case_of(study | {"invest": {"batteries": keys, "budget_per_year": 5000}})

    def stop(row):
        if row["iteration"] == 6:
            raise KeyboardInterrupt

    run = Run(checkpoint=tmp_path / "out", checkpoint_seconds=0)
    with pytest.raises(KeyboardInterrupt):
        solve_case(case, "ddp", replace(run, report=stop))
    resumed, whole = solve_case(case, "ddp", run), solve_case(case, "ddp", Run())
    assert resumed.status == "optimal" and resumed.summary["details"]["resumed_from"] == 5
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-9)


def test_threads_that_share_the_candidates_find_the_same_plan(tmp_path, monkeypatch):
    monkeypatch.setattr("mpopf.methods.ddp.bordered.STRIPE_CELLS", 1)
    monkeypatch.setattr("mpopf.methods.ddp.capacitance.SMALLEST_BLOCK", 1)
    study = congested_study(tmp_path, "feed-in", 1, buses=9, periods=95, ac_check="native")
    study["invest"] = {"batteries": {"buses": "all", "per_kw_year": 10, "per_kwh_year": 15}}
    one, three = (mpopf.solve(study, threads=count) for count in (1, 3))
    assert one.status == three.status == "optimal" and len(one.investments)
    assert three.objective == pytest.approx(one.objective, rel=1e-9)
