"""A table gives the same profiles however it was saved, or an error that names its cell."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import public_copy

from mpopf import InputError, api
from mpopf.readers.case import make_case, read_feeder
from mpopf.readers.study_file import make_study

pytestmark = pytest.mark.lowest

PRICE, LOAD = [0.0455, -0.003, 1.2035, 0.0], [0.5, 0.75, 1.0, 1.25]
CLEAN = (
    "time,price,load\n2024-06-15 00:00,0.0455,0.5\n2024-06-15 01:00,-0.003,0.75\n"
    "2024-06-15 02:00,1.2035,1\n2024-06-15 03:00,0,1.25\n"
)
GERMAN = (
    "Börsenpreise Juni\n\nDatum;Uhrzeit;Preis [€/MWh]; LOAD (%) \n15.06.2024;00:00;45,5;50\n"
    "15.06.2024;01:00;-3;75\n;;;\n15.06.2024;02:00;1.203,5;100\n15.06.2024;03:00;0;125\n"
)


@cache
def ieee123():
    return read_feeder("ieee123")


def case_of(folder, content, table=None, **keys):
    if content is not None:
        (folder / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    study = make_study(
        {"feeder": "ieee123", "profiles": {"file": "t.csv"} | (table or {})} | keys, folder
    )
    return make_case(study, ieee123())


def read(*given, **keys):
    return case_of(*given, **keys).profiles


def with_times(times, header="time"):
    rows = (
        f'"{time}",{price},{load}\n' for time, price, load in zip(times, PRICE, LOAD, strict=True)
    )
    return f"{header},price,load\n" + "".join(rows)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        GERMAN.encode("cp1252"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Price export,2024\n\n" + CLEAN.replace("time,price,load", " Time , PRICE ($/kWh),Load"),
        "time,price in cents,load (kW)\n0,4.55,581.5755\n1,−0.3,872.36325\n"
        "2,120.35,1163.151\n3,0,1453.93875",
        "\n".join([CLEAN.split("\n")[0], *CLEAN.split("\n")[:0:-1]]),
        with_times([f"6/15/2024 {hour}:00 AM" for hour in (12, 1, 2, 3)]),
        with_times([f"15/06/24 {hour}:00" for hour in range(4)]),
        with_times([f"15 Jun 2024, 0{hour}:00" for hour in range(4)]),
        with_times([f"2024-06-15T0{hour}:00:00+02:00" for hour in range(4)]),
        with_times([f"2024-06-15T0{hour}:00:00.000Z" for hour in range(4)]),
        with_times(
            [f"15.06.2024 0{hour}:00 - 15.06.2024 0{hour + 1}:00" for hour in range(4)], "MTU"
        ),
        with_times(["22:00", "23:00", "00:00", "01:00"]),
        with_times(
            ["2024-06-15 23:00", "2024-06-15 24:00", "2024-06-16 01:00", "2024-06-16 02:00"]
        ),
        with_times([45458 + hour / 24 for hour in range(4)]),
        with_times([1718409600 + 3600 * hour for hour in range(4)], "timestamp"),
        with_times([1, 2, 3, 4], "Hour Ending"),
    ],
)
def test_every_spelling_gives_the_clean_result(tmp_path, content):
    profiles = read(tmp_path, content)
    assert profiles.step_hours == 1
    assert profiles.price == pytest.approx(PRICE)
    assert profiles.load_p.dense()[0] == pytest.approx(LOAD, rel=1e-4)


@pytest.mark.parametrize("name", ["t.xlsx", "t.parquet"])
def test_workbooks_and_parquet(tmp_path, name):
    frame = pd.DataFrame(
        {"price": PRICE, "load": LOAD}, pd.date_range("2024-06-15", periods=4, freq="15min")
    )
    (frame.to_excel if name == "t.xlsx" else frame.to_parquet)(tmp_path / name)
    profiles = read(tmp_path, None, {"file": name})
    assert (profiles.step_hours, list(profiles.price)) == (0.25, PRICE)


@pytest.mark.parametrize(
    ("day", "zone", "hours"),
    [
        ("2024-03-31", "Europe/Berlin", 23),
        ("2024-10-27", "Europe/Berlin", 25),
        ("2023-11-05", "America/Chicago", 25),
    ],
)
@pytest.mark.parametrize("style", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M%z", "counted"])
def test_days_on_which_the_clocks_change(tmp_path, day, zone, hours, style):
    times = pd.date_range(day, periods=hours + 3, freq="h", tz=zone)
    cells = {"time": times.strftime(style)}
    if style == "counted":
        cells = {"date": times.strftime("%Y-%m-%d"), "hour": [*range(1, hours + 1), 1, 2, 3]}
    prices = np.arange(hours + 3) / 100
    profiles = read(tmp_path, pd.DataFrame(cells | {"price": prices}).to_csv(index=False))
    assert (profiles.step_hours, list(profiles.price)) == (1, list(prices))


def test_the_comed_download(tmp_path):
    file = public_copy("prices", tmp_path) / "comed-2023-11-10.csv"
    profiles = read(tmp_path, None, {"file": str(file)})
    assert (profiles.periods, profiles.step_hours) == (24, 1)
    assert profiles.price[[0, 1, 23]] == pytest.approx([0.016, 0.038, 0.026])


@pytest.mark.parametrize("periods", [1, 3, 7, 16])
def test_resampling_keeps_energy(tmp_path, periods):
    profiles = read(tmp_path, CLEAN, horizon={"periods": periods})
    assert profiles.load_p.dense()[0].sum() * profiles.step_hours == pytest.approx(sum(LOAD))
    if periods == 3:
        assert profiles.load_p.dense()[0, 0] == pytest.approx((0.5 + 0.75 / 3) * 3 / 4)


def test_columns_of_single_devices_and_columns_that_the_study_names(tmp_path):
    content = "When,Spot,load:LOAD50 (kW),pv:pv67,Other\n"
    content += "01/02/2024 00:00,45,35,0.5,x\n01/02/2024 01:00,50,140,1,y\n"
    table = {
        "columns": {"time": "when", "price": "Spot"},
        "units": {"price": "EUR/MWh"},
        "date_order": "dmy",
    }
    case = case_of(tmp_path, content, table)
    assert case.profiles.times[0] == "2024-02-01T00:00:00"
    assert case.profiles.price == pytest.approx([0.045, 0.05])
    loads = dict(zip(case.feeder.loads.name, case.load_power().real.tolist(), strict=True))
    assert (loads["load50"], loads["load49"]) == ([35, 140], [35, 35])
    assert any("'Other'" in note for note in case.profiles.notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("03:00", "04:00"), "row 5, column 'time': .* leaves a gap"),
        (CLEAN.replace("2024-06-15 02:00,1.2035,1\n", ""), "row 4, column 'time': .* leaves a gap"),
        (CLEAN.replace("02:00", "01:00"), "row 4, column 'time': .* repeats the time of row 3"),
        (CLEAN.replace("-0.003", "n/a"), "row 3, column 'price': 'n/a' is not a finite number"),
        (CLEAN.replace("0.75", ""), "row 3, column 'load': the cell is empty"),
        (CLEAN.replace("-0.003", "1e999"), "row 3, column 'price'"),
        (CLEAN.replace("0.0455", "0,0455"), "row 2, column 4: there are more cells than headers"),
        (
            CLEAN.replace("2024-06-15", "01/02/2024"),
            "row 2, column 'time': .* day or the month first",
        ),
        (CLEAN.replace("2024-06-15 01:00", "soon"), "row 3, column 'time': 'soon' is not a date"),
        ("time,price\n0,45\n1,50\n", "row 3, column 'price': the unit of 50 is ambiguous"),
        (
            "time,price,load\n0,0.1,800\n1,0.1,900\n",
            "row 3, column 'load': the unit of 900 is ambiguous",
        ),
        ("time,price ($/GJ)\n0,1\n1,2\n", "not one price of energy"),
        (
            "time;price (EUR/MWh)\n0;1,234\n1;2,345\n",
            "row 2, column .* decimal or a thousands mark",
        ),
        (
            "time,price A,price B\n0,0.1,0.2\n1,0.1,0.2\n",
            "each of the columns 'price A', 'price B'",
        ),
        (CLEAN.replace("load", "laod"), "column 'laod': did you mean 'load'"),
        (CLEAN.replace("load", "load:load999"), "the feeder has no load 'load999'"),
        ("time,load,Spot\n0,1,2\n1,1,2\n", "has no price column"),
        ("price\n0.1\n0.2\n", "no column of times"),
        ("", "is empty"),
        (b"PK\x03\x04broken", "cannot be read as a table"),
        (bytes(range(256)), "t.csv"),
    ],
)
def test_bad_tables_are_refused_by_cell(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as error:
        read(tmp_path, content)
    assert "t.csv" in str(error.value)


def test_a_table_is_never_stretched(tmp_path):
    with pytest.raises(InputError, match="covers 4 hours, less than horizon"):
        read(tmp_path, CLEAN, horizon={"hours": 24})


def test_devices_from_a_table(tmp_path):
    (tmp_path / "b.csv").write_text(
        "Bus;kW;kWh;Name\n96;7,5;13,5;garage\n12.0;3;6;\n", encoding="utf-16"
    )
    batteries = case_of(
        tmp_path, CLEAN, batteries={"existing": False, "add": "b.csv"}
    ).feeder.batteries
    assert (list(batteries.name), list(batteries.kwh)) == (["garage", "battery_12"], [13.5, 6])
    (tmp_path / "b.csv").write_text("bus,kw,kwh\n96,7,13\n12,-3,6\n")
    with pytest.raises(InputError, match=r"b.csv, row 3: kw: input should be greater than 0"):
        case_of(tmp_path, CLEAN, batteries={"add": "b.csv"})


def test_a_penetration_rule_sizes_devices_by_the_load(tmp_path):
    rule = {"existing": False, "penetration": {"share": 1, "size": 0.5, "hours": 2}}
    batteries = case_of(tmp_path, CLEAN, batteries=rule).feeder.batteries
    assert (len(batteries), batteries.kwh.sum()) == (85, pytest.approx(1163.2, abs=0.06))


@pytest.mark.parametrize("spelling", ["offsets", "local", "utc", "hour ending"])
def test_a_day_after_the_clocks_change_starts_at_its_own_midnight(spelling):
    times = pd.date_range("2024-03-29", "2024-04-03", freq="h", tz="Europe/Berlin")
    table, keys = pd.DataFrame({"price": times.day / 100 + times.hour / 1e4}), {}
    if spelling == "hour ending":
        table = table.assign(date=times.strftime("%Y-%m-%d"), **{"Hour Ending": times.hour + 1})
    elif spelling == "utc":
        table["time"], keys = times.tz_convert("UTC"), {"timezone": "Europe/Berlin"}
    else:
        table["time"] = times if spelling == "offsets" else times.tz_localize(None)
    horizon = {"start": "2024-04-02", "hours": 2}
    study = {"feeder": "copperplate", "profiles": {"file": table, **keys}, "horizon": horizon}
    profiles = api.case_of(study).profiles
    assert profiles.price == pytest.approx([0.02, 0.0201])
    assert profiles.times[0].startswith("2024-04-02T00:00")
