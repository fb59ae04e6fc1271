"""Customers' readings, with a column or a group of rows for each meter."""

import numpy as np
import pandas as pd
import pytest

import mpopf
from mpopf import InputError
from mpopf.api import case_of

NAMES = ["h1", "h2", "1001", "load_4"]
TIMES = [f"2024-03-05 {hour:02}:{minute}" for hour in (0, 1) for minute in ("00", "30")]
H1, H2 = [0.2, 0.3, 0.4, 0.1], [0.5, 0.0, 1.0, 0.25]  # kWh in each half hour
KW = {"h1": [0.4, 0.6, 0.8, 0.2], "h2": [1, 0, 2, 0.5]}


@pytest.fixture
def street(tmp_path, monkeypatch):
    """Reads a study of loads of 10 kW, with `table` in t.csv."""
    monkeypatch.chdir(tmp_path)

    def read(table, keys=None, names=NAMES, **study):
        loads = "".join(f"new load.{name} bus1=yard kv=0.4 kw=10 pf=1\n" for name in names)
        (tmp_path / "net.dss").write_text(
            "new circuit.site basekv=0.4 r1=1e-6 x1=1e-6 r0=1e-6 x0=1e-6\n"
            "new line.l bus1=sourcebus bus2=yard r1=1e-4 x1=1e-4 r0=1e-4 x0=1e-4 c1=0 c0=0\n"
            f"{loads}set voltagebases=[0.4]\ncalcv\n"
        )
        text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
        (tmp_path / "t.csv").write_text(text)
        return case_of({"feeder": "net.dss", "profiles": {"file": "t.csv", **(keys or {})}} | study)

    return read


def wide(first, second, **more):
    return {"time": TIMES, first: H1, second: H2, **more}


def long(meter="meter", reading="kWh", names=("h1", "h2"), **more):
    return {meter: np.repeat(names, 4), "time": TIMES * 2, reading: H1 + H2, **more}


def drawn(case):
    return dict(zip(case.feeder.loads.name, case.load_power().real.round(9).tolist(), strict=True))


def notes_of(case):
    return " ".join(case.profiles.notes)


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        (wide("h1", "H2"), {"units": {"load": "kWh"}}),
        (wide("h1 (kWh)", "h2_kWh", **{"Total load": 9, "Load 77": 1}), {}),
        (wide("load:h1", "load:h2"), {"units": {"load": "kWh"}}),
        (wide("h1", "h2 [kWh]") | {"h1": np.array(H1) * 2000}, {"units": {"load": "W"}}),
        (wide("Load.h1", "h2", unit="kWh"), {}),
        (
            wide("KWH/hh (per half hour)", "h2 kWh"),
            {"columns": {"load:h1": "KWH/hh (per half hour)"}},
        ),
        (
            "time,h1,h2\n,kWh,kWh\n"
            + pd.DataFrame(wide("a", "b")).to_csv(index=False, header=False),
            {},
        ),
        (long(), {}),
        (pd.DataFrame(long("LCLid", "KWH/hh (per half hour) ", price=0.2)).sort_values("time"), {}),
        (long("load", "value", Unit="kWh"), {}),
        (long("customer", "Load"), {"units": {"load": "kWh"}}),
        (long(Unit=["kWh"] * 4 + ["kW"] * 4, reading="Reading") | {"Reading": H1 + KW["h2"]}, {}),
        (
            long("MPAN", "A+", names=("007", "8")),
            {
                "columns": {"meter": "MPAN", "load": "A+", "load:h1": 7, "load:h2": 8},
                "units": {"load": "kWh"},
            },
        ),
    ],
)
def test_readings_go_to_the_loads_of_their_names(street, table, keys):
    case = street(table, keys)
    assert drawn(case) == KW | {"1001": [10] * 4, "load_4": [10] * 4}
    assert "factor" not in notes_of(case)


def test_names_that_look_like_numbers_hours_or_the_whole_load(street):
    keys, expected = {"units": {"load": "kWh"}}, {"1001": KW["h1"], "load_4": KW["h2"]}
    for table in (wide("1001", "Load_4"), long("id", names=("1001.0", "load_4"))):
        case = street(table, keys)
        assert drawn(case) == expected | {"h1": [10] * 4, "h2": [10] * 4}
        assert "no readings, and keep their own power: h1, h2." in notes_of(case)
    for names in ([f"h{one}" for one in range(1, 31)], [str(one) for one in range(1, 31)]):
        columns = {"time": TIMES} | {name: [place] * 4 for place, name in enumerate(names)}
        assert street(columns, keys, names).load_power().real.sum() == pytest.approx(435 * 8)
        rows = pd.DataFrame(columns).melt("time", var_name="meter", value_name="kWh")
        assert street(rows, {}, names).load_power().real.sum() == pytest.approx(435 * 8)
    plain = street({"hour": [1, 2], "zone": [1, 2], "price": 0.1, "load": [1, 2]}, {}, names)
    assert plain.load_power().real.sum(axis=0).tolist() == [300, 600]


def test_each_meter_keeps_its_own_step_and_its_var_and_plant(street):
    table = (
        "meter,time,load (kW),load_q (kvar),pv (kW)\nh1,00:00,1,0.5,0\nh1,00:30,2,0.5,1\n"
        "h1,01:00,3,0.5,2\nh1,01:30,4,0.5,3\nh2,00:00,5,1,3\nh2,01:00,6,2,0\nx9,00:00,1,1,1\n"
    )
    plants = [{"load": name, "kw": 4, "name": name} for name in ("h1", "h2")]
    case = street(table, names=["h1", "h2"], pv={"add": plants})
    assert case.load_power().tolist() == [
        [1 + 0.5j, 2 + 0.5j, 3 + 0.5j, 4 + 0.5j],
        [5 + 1j, 5 + 1j, 6 + 2j, 6 + 2j],
    ]
    assert case.pv_output().real.tolist() == [[0, 1, 2, 3], [3, 3, 0, 0]]
    assert "are no load's, and are not used: x9." in notes_of(case)


def test_meters_across_the_hour_that_the_clock_shows_twice(street):
    times = pd.date_range("2024-10-27", periods=25, freq="h", tz="Europe/Berlin").tz_localize(None)
    rows = {"meter": ["h1", "h2"] * 25, "time": times.repeat(2), "kW": range(50)}
    case = street(rows | {"price": np.arange(25).repeat(2) / 100}, {"timezone": "Europe/Berlin"})
    assert drawn(case)["h2"] == list(range(1, 50, 2))
    assert case.profiles.price == pytest.approx(np.arange(25) / 100)


def test_readings_are_never_taken_for_factors_without_a_word(street):
    for table in (wide("h1", "h2", price=0.2), long(reading="value")):
        with pytest.raises(InputError, match=r"no unit for the load 'h1'.*units: \{load: kW\}"):
            street(table)
    told = street(wide("h1", "h2"), {"units": {"load": "factor"}})
    assert drawn(told)["h1"] == [2, 3, 4, 1] and "taken as a factor" not in notes_of(told)
    assert drawn(street(wide("h1", "h2"), {"scale": {"load": "peak"}}))["h1"] == [5, 7.5, 10, 2.5]
    for header, columns in [("load", {}), ("load:h1", {}), ("W1", {"load:h1": "W1"})]:
        case = street({"time": TIMES, header: H1}, {"columns": columns})
        assert f"Column '{header}' of t.csv is taken as a factor" in notes_of(case)
    register = street({"time": TIMES, "h1 (kWh)": [5000, 5000.5, 5001, 5002]})
    assert "only rises" in notes_of(register)


def test_the_unit_of_the_whole_load_is_not_that_of_a_factor_beside_it(street):
    case = street({"time": TIMES, "load": 60, "load:h1": 0.5}, {"units": {"load": "kW"}})
    assert drawn(case)["h1"] == [5] * 4 and drawn(case)["h2"] == [20] * 4


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (long(names=("a7", "b8")), {}, r"columns: \{meter: meter\}|no header names"),
        (long(names=("a7", "b8")), {"columns": {"meter": "meter"}}, r"\{load:<name>: a7\}"),
        (long(**{"Export (kWh)": 0}), {}, r"Which of its columns 'kWh', 'Export \(kWh\)'"),
        (long(price=[0.1] * 4 + [0.2] * 4), {}, "'price' differs from meter to meter"),
        (wide("h1 (kWh)", "Spot"), {}, "no price column"),
        (wide("h1 (kWh)", "export_price"), {}, "no price column"),
    ],
)
def test_a_doubt_about_meters_gets_a_question(street, table, keys, message):
    with pytest.raises(InputError, match=message):
        street(table, keys)


def test_faulty_readings_are_counted_outside_the_horizon_and_listed_inside(street):
    table = long() | {"kWh": [0.2, 0.3, "Null", 0.1, 0.5, 0.0, "", "-"]}
    case = street(table, horizon={"start": "2024-03-05", "hours": 1})
    assert drawn(case)["h1"] == [0.4, 0.6]
    assert "Skipped 3 faulty rows of t.csv outside the horizon: 4, 8, 9." in notes_of(case)
    with pytest.raises(InputError, match=r"(?s)row 4, .*'Null'.*row 8, .*empty.*row 9, .*3 rows"):
        street(table)
    hours = [0, 1, 2, 4, 5, 6, 6, 7, 8, 9]
    rows = {"time": [f"2024-03-05 {hour}:00" for hour in hours], "h1 (kW)": [1] * 9 + ["?"]}
    with pytest.raises(InputError, match=r"(?s)row 5, .*gap.*row 8, .*repeats.*row 11, .*'\?'"):
        street(rows)


def test_added_pv_that_shines_at_night_is_in_the_verdict_until_it_has_a_shape(street):
    case = street(
        {"time": TIMES, "pv:added": [0, 0, 0.5, 1]}, pv={"add": [{"bus": "yard", "kw": 4}]}
    )
    assert case.pv_output().real.tolist() == [[0, 0, 2, 4]]
    assert case.profiles.price.tolist() == [0.14] * 4 and "No table has a price" in notes_of(case)
    assert not case.profiles.with_warning("")
    study = {"feeder": "net.dss", "pv": {"add": [{"bus": "yard", "kw": 4}]}}
    result = mpopf.solve(study | {"horizon": {"periods": 2}})
    assert "at night" in result.summary["message"]
    assert not case_of(study | {"horizon": {"start": 12, "hours": 1}}).profiles.with_warning("")


@pytest.mark.parametrize("form", ["{} kWh", "{}kWh", "{} (estimated)", "ca. {}"])
def test_readings_with_words_are_not_passed_over(street, form):
    table = wide("h1 (kWh)", "h2 (kWh)") | {"h1 (kWh)": [form.format(one) for one in H1]}
    with pytest.raises(InputError, match=r"row 2, column 'h1 \(kWh\)'"):
        street(table)


def test_meters_without_readings_are_told_so(street):
    with pytest.raises(InputError, match="for each meter, but no readings"):
        street({"meter": np.repeat(["h1", "h2"], 4), "time": TIMES * 2})
