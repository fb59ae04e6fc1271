"""Vehicles, flexible and controllable loads, generators, demand charges and receding horizons."""

import pandapower as pp
import pytest
from support import by_period, confirmed, hourly, solve

import mpopf
from mpopf.api import case_of
from mpopf.methods.solution import Run
from mpopf.models.problem import Problem
from mpopf.operating.receding import receding as in_windows

HOUR = {"periods": 1, "hours": 1}
METHODS = ["centralized", "tadmm-power", "ddp"]
PAPERS_METHODS = [
    "tadmm-local",
    "tadmm-full",
    "temporal-neighbour",
    "enapp",
    "greedy",
    "ddp-first-order",
]


def house(km=0.3):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, km, "NAYY 4x150 SE", max_loading_percent=100)
    pp.create_load(net, 1, 0.1, 0.03, name="house")
    return net


@pytest.mark.parametrize(
    ("create", "p_mw", "low", "high", "runopp"),
    [(pp.create_load, 0.05, 0.01, 0.05, 115.617), (pp.create_sgen, 0, 0, 0.08, 20.520)],
)
def test_controllable_devices_equal_runopp(create, p_mw, low, high, runopp):
    net, ranges = house(), {"min_p_mw": low, "max_p_mw": high, "min_q_mvar": 0, "max_q_mvar": 0}
    create(net, 1, p_mw, controllable=True, **ranges)
    result = solve(feeder=net, horizon=HOUR)
    assert confirmed(result), result.summary["message"]
    assert result.substation.p_kw.sum() == pytest.approx(runopp, abs=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_the_grids_var_limit_holds(method):
    net = house()
    net.ext_grid[["min_q_mvar", "max_q_mvar"]] = -0.1, 0.012
    net.ext_grid[["min_p_mw", "max_p_mw"]] = -1.0, 1.0
    ranges = {"min_p_mw": 0, "max_p_mw": 0.08, "min_q_mvar": -0.05, "max_q_mvar": 0.05}
    pp.create_sgen(net, 1, 0, controllable=True, **ranges)
    net.ext_grid["max_q_mvar"] = -0.012
    result = solve(method, feeder=net, horizon=HOUR)
    assert confirmed(result), result.summary["message"]
    assert result.substation.q_kvar.sum() == pytest.approx(-12, abs=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_a_flexible_load_against_a_hand_calculation(tmp_path, method):
    """It needs 100 kW. Its store can take 40 kWh more, and give 80 when full."""
    result = solve(
        method,
        feeder=house(km=1e-4),
        profiles=hourly(tmp_path, price=[0.1, 0.4, 0.2], load=[1, 1, 1]),
        flexible_loads=[{"load": "house", "kw": 150, "kwh": 80}],
    )
    assert confirmed(result), result.summary["message"]
    assert by_period(result.flexible) == pytest.approx([140, 20, 140], abs=0.1)
    assert result.objective == pytest.approx(14 + 8 + 28, rel=2e-4)
    assert result.summary["worth"]["uncontrolled"]["cost"] == pytest.approx(70, rel=1e-4)
    assert result.export(tmp_path / "export")


@pytest.mark.parametrize("method", METHODS)
def test_a_table_of_stops_against_a_hand_calculation(tmp_path, method):
    (stops := tmp_path / "stops.csv").write_text(
        "Bus;Arrival;Departure;Energy (kWh);Power (kW)\n"
        "1;2024-06-15 00:00;2024-06-15 02:30;12,5;11\n"
    )
    result = solve(
        method,
        feeder=house(km=1e-4),
        profiles=hourly(tmp_path, price=[0.3, 0.2, 0.1, 0.05], load=[1, 1, 1, 1]),
        evs=str(stops),
    )
    assert confirmed(result), result.summary["message"]
    assert by_period(result.flexible) == pytest.approx([0, 7, 5.5, 0], abs=0.05)
    assert by_period(result.flexible, "uncontrolled_kw") == pytest.approx([11, 1.5, 0, 0])


@pytest.mark.parametrize("stay", ["45458,45458.1041666667", "06/15/2024 00:00,06/15/2024 02:30"])
def test_dates_as_spreadsheets_save_them(tmp_path, stay):
    (stops := tmp_path / "stops.csv").write_text(f"bus,arrive,depart,kwh,kw\n1,{stay},12.5,11\n")
    profiles = hourly(tmp_path, price=[0.3, 0.2, 0.1, 0.05], load=[1, 1, 1, 1])
    result = solve(feeder=house(km=1e-4), profiles=profiles, evs=str(stops))
    assert by_period(result.flexible) == pytest.approx([0, 7, 5.5, 0], abs=0.05)


def test_a_vehicle_on_three_phases_centrally():
    van = {"bus": "23", "arrive": 0, "depart": 2.5, "kwh": 8, "kw": 4}
    central = solve("centralized", feeder="lv33", evs=[van])
    assert confirmed(central), central.summary["message"]
    exact = solve("ddp", feeder="lv33", evs=[van], model="ac")
    assert central.objective == pytest.approx(exact.objective, rel=1e-4)


def test_a_vehicle_that_cannot_get_its_energy_is_named():
    van = {"name": "van", "bus": 67, "arrive": 1, "depart": 3, "kwh": 30, "kw": 11}
    with pytest.raises(mpopf.InputError, match="van"):
        solve(periods=24, evs=[van])


def test_three_phases_with_a_vehicle_and_a_demand_charge(tmp_path):
    from test_loops import RING

    radial = "\n".join(line for line in RING.splitlines() if "Line.cb" not in line)
    (script := tmp_path / "radial.dss").write_text(radial)
    keys = {
        "feeder": script,
        "profiles": hourly(tmp_path, price=[0.3, 0.1, 0.2, 0.25], load=[0.5, 1, 0.6, 0.7]),
        "evs": [{"bus": "b", "arrive": 0, "depart": 4, "kwh": 300, "kw": 200}],
        "flexible_loads": [{"load": "c", "kw": 900, "kwh": 400}],
        "substation": {"demand_charge": 1.0},
        "voltage_limits_pu": [0.9, 1.1],
    }
    first, second = (solve(method, **keys) for method in ("ddp", "tadmm-power"))
    assert confirmed(first) and confirmed(second)
    assert first.objective == pytest.approx(second.objective, rel=1e-4)
    assert first.objective < first.summary["worth"]["uncontrolled"]["cost"]
    assert first.export(tmp_path / "export")


def receding(lookahead, commit, **keys):
    windows = {"lookahead_hours": lookahead, "commit_hours": commit}
    return solve(horizon={"periods": 24, "receding": windows}, **keys)


CARRIED = {
    "evs": [{"bus": 67, "arrive": 3, "depart": 15, "kwh": 200, "kw": 50}],
    "substation": {"demand_charge": 1.0},
}


@pytest.mark.parametrize("keys", [{}, CARRIED])
def test_a_lookahead_of_the_whole_horizon_is_the_single_solve(keys):
    result = receding(24, 6, **keys)
    assert confirmed(result), result.summary["message"]
    assert result.objective == pytest.approx(solve(periods=24, **keys).objective, rel=1e-4)


def test_a_short_lookahead_carries_energy_and_vehicles():
    result = receding(8, 4, **CARRIED)
    assert confirmed(result), result.summary["message"]
    assert result.objective > solve(periods=24, **CARRIED).objective
    assert result.flexible.p_kw.sum() == pytest.approx(200, abs=1e-2)
    for _, rows in result.batteries.groupby("name"):
        assert rows.soc_start_kwh[1:].tolist() == pytest.approx(
            rows.soc_kwh[:-1].tolist(), abs=1e-4
        )


@pytest.mark.parametrize("method", PAPERS_METHODS)
def test_the_papers_methods_charge_a_vehicle_in_the_cheapest_hours(tmp_path, method):
    keys = {
        "feeder": house(km=0.01),
        "profiles": hourly(tmp_path, price=[0.3, 0.2, 0.1, 0.05], load=[1, 1, 1, 1]),
        "evs": [{"bus": 1, "arrive": 0, "depart": 2.5, "kwh": 12.5, "kw": 11}],
    }
    result = solve(method, **keys)
    assert result.status == "optimal" and confirmed(result)
    # The cheapest half hour at full power, and the rest in the hour before it.
    assert by_period(result.flexible) == pytest.approx([0, 7, 5.5, 0], abs=0.1)
    assert result.flexible.p_kw.sum() == pytest.approx(12.5, abs=1e-3)
    assert result.flexible.p_kw.max() < 11 and by_period(result.flexible)[2] < 5.501


@pytest.mark.parametrize("method", ["tadmm-local", "tadmm-full", "temporal-neighbour"])
def test_a_splitting_that_cannot_hold_self_discharge_refuses_it_by_name(method):
    with pytest.raises(mpopf.InputError, match="cannot hold self_discharge"):
        solve(method, 4, batteries={"self_discharge": 0.01})


def test_a_receding_horizon_resumes_after_a_kill(tmp_path):
    windows = {"lookahead_hours": 8, "commit_hours": 4}
    study = {"feeder": "ieee123", "horizon": {"periods": 24, "receding": windows}, **CARRIED}
    problem = Problem.of(case_of(study))

    def kill(row):
        if row["period"] > 12:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        in_windows(problem, "ddp", Run(1, report=kill, checkpoint=tmp_path, checkpoint_seconds=0))
    resumed = in_windows(problem, "ddp", Run(1, checkpoint=tmp_path)).solution
    assert resumed.details["resumed_from"] == 3
    assert resumed.cost == pytest.approx(in_windows(problem, "ddp", Run(1)).solution.cost)
