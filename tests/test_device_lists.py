"""Plants, batteries and vehicles that a study adds from lists and tables."""

import numpy as np
import pandas as pd
import pytest
from support import by_period, confirmed

import mpopf
from mpopf import InputError
from mpopf.api import case_of

SITE = """clear
new circuit.site basekv=0.4 pu=1 r1=1e-6 x1=1e-6 r0=1e-6 x0=1e-6
new line.l bus1=sourcebus bus2=yard r1=1e-4 x1=1e-4 r0=1e-4 x0=1e-4 c1=0 c0=0 length=1
new load.shop bus1=yard kv=0.4 kw=10 pf=1
new load.house bus1=yard.2 phases=1 kv=0.23 kw=2 pf=1
set voltagebases=[0.4]
calcv
"""


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Reads a study of the site. `table` is the content of t.csv."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.dss").write_text(SITE)

    def read(table="", **keys):
        (tmp_path / "t.csv").write_text(table)
        return case_of({"feeder": "site.dss", **keys})

    return read


@pytest.mark.parametrize("as_table", [False, True])
def test_a_batterys_own_value_wins(site, as_table):
    listed = [
        {"bus": "yard", "kw": 5, "kwh": 10, "soc_initial": 0.05, "efficiency": 0.8},
        {"bus": "yard", "kw": 5, "kwh": 10, "soc_min": 0, "discharge_efficiency": 0.7},
    ]
    table = "bus,kw,kwh,soc_initial,efficiency,soc_min,discharge_efficiency\n"
    table += "yard,5,10,0.05,0.8,,\nyard,5,10,,,0,0.7\n"
    keys = {"soc_min": 0.2, "soc_max": 0.9, "charge_efficiency": 0.95}
    found = site(table, batteries=keys | {"add": "t.csv" if as_table else listed}).feeder.batteries
    assert list(found.soc_min) == [0.2, 0] and list(found.soc_max) == [0.9, 0.9]
    assert list(found.soc_initial) == [0.05, 0.45]
    assert list(found.charge_efficiency) == [0.8, 0.95]
    assert list(found.discharge_efficiency) == [0.8, 0.7]


def notes_of(case):
    return " ".join((*case.feeder.notes, *case.profiles.notes))


def two_days(start="2024-03-05", zone=None):
    times = pd.date_range(start, periods=48, freq="h", tz=zone)
    return pd.DataFrame({"time": times, "price": 0.2})


def charging(case):
    """The kWh that vehicles take on arrival, by the period, counted from 0."""
    kw = -case.flexibility.uncontrolled_kva.real.sum(axis=0)
    return {period: round(kw[period], 6) for period in np.flatnonzero(kw > 1e-9).tolist()}


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("bus,kw,Date,Start time,End time,Energy\nyard,7,2024-03-06,08:00,12:00,8", {}),
        ("bus;kw;Datum;from;to;kwh\nyard;7;6.3.2024;8;12,5;8", {}),
        ("bus,kw,day,arrive,depart,kwh\nyard,7,45357,8:00 AM,1:00 PM,8", {}),
        (
            "bus,kw,kwh,Start date,Start time,End date,End time\n"
            "yard,7,8,2024-03-06 00:00:00,08:00,2024-03-06,12:00",
            {},
        ),
        (
            "bus,kw,kwh,Start date,End date,Created\n"
            "yard,7,8,2024-03-06 08:00,2024-03-06 12:00,2023-01-01",
            {},
        ),
        (
            "Export\n\nbus,UTCTransactionStart,UTCTransactionStop,TotalEnergy,MaxPower\n"
            "yard,2024-03-06 08:00:00,2024-03-06 19:00:00,8,7",
            {
                "columns": {
                    "arrive": "UTCTransactionStart",
                    "depart": "UTCTransactionStop",
                    "kwh": "TotalEnergy",
                }
            },
        ),
        (
            "When,In,Out,Used,Site\n06/03/2024,08:00,12:00,8000,A\n06/03/2024,09:00,12:00,500,B",
            {
                "columns": {"arrive": ["When", "In"], "depart": ["When", "Out"], "kwh": "Used"},
                **{"units": {"kwh": "Wh"}, "kw": 7, "bus": "yard", "select": {"Site": "A"}},
                "date_order": "dmy",
            },
        ),
        ("bus,kw,arrive,depart,Energy,Unit\nyard,,32,36,8000,Wh", {"kw": 7}),
        ("bus,Power (W),arrive (min),depart (min),Energy (MWh)\nyard,7000,1920,2160,0.008", {}),
    ],
)
def test_a_stop_on_the_second_day_however_it_is_written(site, table, keys):
    case = site(table, profiles=two_days(), evs={"file": "t.csv", **keys})
    assert charging(case) == {32: 7, 33: 1}


@pytest.mark.parametrize(
    ("header", "stay", "keys"),
    [
        ("arrive,depart", "2024-03-31 08:00,2024-03-31 12:00", {}),
        ("Start time (UTC),End time (UTC)", "2024-03-31 06:00,2024-03-31 10:00", {}),
        ("arrive,depart", "2024-03-31 07:00,11:00", {"timezone": "Europe/London"}),
        ("arrive,depart,Time zone", "2024-03-30 23:00,2024-03-31 03:00,PDT", {}),
        ("arrive,depart", "1711864800,1711879200", {}),
    ],
)
def test_stops_meet_the_horizon_across_a_clock_change(site, header, stay, keys):
    profiles, table = (
        two_days("2024-03-30", "Europe/Berlin"),
        f"bus,kw,kwh,{header}\nyard,7,28,{stay}",
    )
    case = site(table, profiles=profiles, evs={"file": "t.csv", **keys})
    assert charging(case) == dict.fromkeys(range(31, 35), 7)


def test_an_hour_that_the_clock_shows_twice_means_the_first(site):
    profiles = two_days("2024-10-26", "Europe/Berlin")
    stop = {"bus": "yard", "kw": 1, "kwh": 3, "arrive": "2024-10-27 02:00", "depart": "04:00"}
    assert charging(site(profiles=profiles, evs=[stop])) == {26: 1, 27: 1, 28: 1}


def test_faulty_stops_are_counted_outside_the_horizon_and_listed_inside(site):
    good = "bus,kw,arrive,depart,kwh\nyard,7,2024-03-05 18:00,2024-03-06 07:00,7.0\n"
    faulty = (
        "yard,7,DAY 10:00,DAY 10:20,4.1\nyard,7,DAY 10:00,,4\nnowhere,7,DAY 10:00,DAY 11:00,4\n"
        "yard,7,DAY 10:00,DAY 09:00,4\nyard,7,DAY 10:00,DAY 11:00,n/a\n"
        "yard,7,DAY 10:00,DAY 11:00,4,5\nyard,7,DAY 10:00,soon,4\n"
    )
    case = site(good + faulty.replace("DAY", "2023-11-20"), profiles=two_days(), evs="t.csv")
    assert charging(case) == {18: 7}
    assert "Skipped 7 faulty rows of t.csv outside the horizon: 3, 4," in notes_of(case)
    with pytest.raises(InputError) as caught:
        site(good + faulty.replace("DAY", "2024-03-06"), profiles=two_days(), evs="t.csv")
    problems = ("cannot get", "depart: is required", "no bus 'nowhere'", "not after", "'n/a'")
    lines = str(caught.value).splitlines()
    for row, problem in enumerate((*problems, "more cells", "'soon'"), 3):
        assert f"row {row}: " in lines[row - 3] and problem in lines[row - 3]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("bus,kw,kwh,arrive,depart,When\nyard,7,8,08:00,12:00,2024-03-06", r"arrive: \[When, arr"),
        ("bus,kw,kwh,arrive,depart,Weekday\nyard,7,8,8,12,Wed", "'Weekday' may hold them"),
        ("bus,kw,kwh,arrive,depart,At\nyard,7,8,2024-03-05,2024-03-06,08:00", "no times of day"),
        ("bus,kw,kwh,arrive,depart,Day\nyard,7,8,08:00,12:00,2", "row 2: .*'2' is no date"),
        ("bus,kw,kwh,arrive,depart,Date\nyard,7,8,0.25,0.5,2024-03-06", "shares of a day"),
        ("bus,kw,In,Out,Used\nyard,7,1,5,8", "`arrive`, `depart`, `kwh`; .*'Used'. .*columns: "),
        ("bus,kwh,arrive,depart\nyard,8,1,5", "give all rows one `kw`"),
    ],
)
def test_a_table_of_stops_that_leaves_a_doubt_gets_a_question(site, table, message):
    with pytest.raises(InputError, match=message):
        site(table, profiles=two_days(), evs="t.csv")


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("bus,Power,Unit\nyard,4000,W\nyard,0.5,MW", {}),
        ("bus,Installed capacity (kWp),Unit,Commissioned\nyard,4,3A,2020-01-01\nyard,500,,", {}),
        ("bus,kWp\nyard,4\nyard,500", {}),
        ("bus,p_mw\nyard,0.004\nyard,0.5", {}),
        ("bus,In,Power\nyard,Wp,4000\nyard,kWp,500", {}),
        (
            "bus,Size,Per\nyard,4,kW\nyard,500,kW",
            {"columns": {"kw": "Size"}, "units": {"kw": "Per"}},
        ),
        ("bus,kw,Unit\nyard,4,W\nyard,500,W", {"ignore": "Unit"}),
    ],
)
def test_a_register_of_plants_in_any_unit(site, table, keys):
    case = site(table, pv={"add": {"file": "t.csv", **keys}})
    assert case.feeder.pv.p_kw == pytest.approx([4, 500])


def test_each_column_of_units_goes_with_its_amount(site):
    table = "bus,Power,Power unit,Energy,Energy unit,SOC (%)\nyard,5000,W,0.01,MWh,30"
    found = site(table, batteries={"add": "t.csv"}).feeder.batteries
    assert [*found.p_kw, *found.kwh, *found.soc_initial] == pytest.approx([5, 10, 0.3])
    assert "'Power' is taken as kW" in notes_of(site("bus,Power\nyard,4", pv={"add": "t.csv"}))
    for table, message in [
        ("bus,kw,Unit\nyard,4000,W", "column 'Unit' holds units"),
        ("bus,Power,Unit\nyard,4,hp", "column 'Unit' holds units"),
        ("bus,Power,Unit\nyard,4,kW\nyard,4,\nyard,4,kWh", "(?s)row 3: .*row 4: .*'kWh'"),
        ("bus,kw\nx,4\nyard,-1\nyard,4", "(?s)row 2: .*no bus 'x'.*row 3: kw"),
    ]:
        with pytest.raises(InputError, match=message):
            site(table, pv={"add": "t.csv"})


def test_a_device_may_name_a_load_for_its_bus_and_phases(site):
    table = "load,kw,kwh,arrive,depart\nHouse,7,8,1,5\nshop,7,8,1,5"
    case = site(table, evs="t.csv", pv={"add": [{"load": "house", "kw": 3}]})
    devices = case.feeder.batteries
    assert devices.phases.tolist() == [[False, True, False], [True] * 3]
    assert set(case.feeder.buses.name[devices.bus]) == {"yard"}
    assert case.feeder.pv.phases.tolist() == [[False, True, False]]
    with pytest.raises(InputError, match="row 2: the feeder has no load 'hose'; did you mean"):
        site(table.replace("House", "hose"), evs="t.csv")


def test_a_connection_in_delta_is_told_and_may_be_chosen(site, tmp_path):
    (tmp_path / "site.dss").write_text(
        SITE.replace("kw=", "conn=delta kw=").replace(".2 ", ".2.3 ")
    )
    plants = [{"bus": "yard", "kw": 3, "name": "a"}, {"bus": "yard", "kw": 3, "connection": "wye"}]
    case = site(pv={"add": plants})
    assert case.feeder.pv.delta.tolist() == [True, False]
    assert [note[-4:] for note in case.feeder.notes if "in delta" in note] == [": a."]
    with pytest.raises(InputError, match="needs two or three phases"):
        site(pv={"add": [{"bus": "yard", "kw": 3, "phases": "a", "connection": "delta"}]})


def test_cycling_without_losses_gets_a_note(site):
    batteries = {"add": [{"bus": "yard", "kw": 5, "kwh": 10}], "cycling": 100}
    assert "does nothing for: battery_yard" in notes_of(site(batteries=batteries))
    assert "cycling" not in notes_of(site(batteries=batteries | {"efficiency": 0.9}))


def test_a_value_of_the_wrong_form_is_told_in_a_users_words(site):
    for keys, message in [
        ({"evs": {"penetration": 0.3}}, r"evs: expected a list of devices .* \{penetration\}$"),
        ({"pv": {"add": {"bus": "yard", "kw": 3}}}, r"pv.add: expected a list .* \{bus, kw\}$"),
        ({"evs": 3}, "evs: expected a list or text or keys with values, not 3$"),
        ({"evs": ["a.csv"]}, r"evs\[1\]: expected keys with values, not a.csv$"),
        ({"batteries": [{"kw": 3}]}, "batteries: expected keys with values, not a list$"),
        ({"voltage_limits_pu": {"min": 0.9}}, r"expected a list, not the keys \{min\}$"),
        ({"voltage_limits_pu": [0.9, 1, 1.1]}, "expected a list of 2, not of 3$"),
        ({"horizon": {"periods": [4]}}, "periods: expected a whole number, not a list$"),
        ({"line_ratings": "maybe"}, "expected true or false, not maybe$"),
        ({"pv": {"add": [{"bus": 1, "kw": 3, "phases": "L1"}]}}, "one of a, b, c, ab, .*not L1$"),
    ]:
        with pytest.raises(InputError, match=message):
            site(**keys)


ADDED = [
    {"bus": "yard", "kw": 8, "name": "pump", "power_factor": 0.8, "phases": "a"},
    {"bus": "yard", "kw": 6, "phases": "bc", "connection": "delta"},
]


def test_added_loads_follow_their_columns_and_are_replayed_by_opendss(site, tmp_path):
    table = pd.DataFrame({"hour": [0, 1], "price": 0.2, "load (kW)": [12, 6], "load:pump": [0, 1]})
    result = mpopf.solve({"feeder": "site.dss", "profiles": table, "loads": {"add": ADDED}})
    assert confirmed(result) and result.summary["ac_check"]["tool"].lower() == "opendss"
    assert by_period(result.substation) == pytest.approx([12 + 6, 6 + 8 + 3], abs=0.01)
    assert by_period(result.substation, "q_kvar") == pytest.approx([0, 6], abs=0.01)
    result.export(tmp_path / "out")
    assert (tmp_path / "out" / "schedule.dss").read_text().count("New Load.mpopf_added") == 2
    with pytest.raises(InputError, match="the load name 'Shop' is used twice"):
        site("bus,kw,name,PF\nyard,3,Shop,0.9", loads={"add": "t.csv"})


@pytest.mark.parametrize("unbalanced", [False, True])
def test_added_loads_equal_those_of_a_pandapower_net(tmp_path, unbalanced):
    import pandapower as pp

    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0, s_sc_max_mva=1e4, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 0}
    pp.create_line_from_parameters(net, 0, 1, 0.3, 0.2, 0.1, 0, 1, **zero)
    if unbalanced:
        pp.create_asymmetric_load(net, 1, p_b_mw=0.002)
    added = {"bus": 1, "kw": 8, "power_factor": 0.8} | ({"phases": "a"} if unbalanced else {})
    result = mpopf.solve({"feeder": net, "horizon": {"periods": 1}, "loads": {"add": [added]}})
    result.export(tmp_path)
    table = "asymmetric_load.q_a_mvar.csv" if unbalanced else "load.q_mvar.csv"
    assert pd.read_csv(tmp_path / table).iloc[0, -1] == pytest.approx(0.006)
    if unbalanced:
        pp.create_asymmetric_load(net, 1, p_a_mw=0.008, q_a_mvar=0.006)
        pp.runpp_3ph(net, numba=False)
    else:
        pp.create_load(net, 1, 0.008, 0.006)
        pp.runpp(net, numba=False)
    lowest = net.res_bus_3ph.vm_a_pu[1] if unbalanced else net.res_bus.vm_pu[1]
    assert confirmed(result) and result.buses.v_pu.min() == pytest.approx(lowest, abs=1e-5)
