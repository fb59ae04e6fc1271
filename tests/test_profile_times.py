"""Each way to write the time puts each row at the instant that pandas wrote it for."""

import itertools

import numpy as np
import pandas as pd
import pytest

from mpopf import InputError, api

HOUR = pd.Timedelta(hours=1)
CENTS = ("snt", "cEUR", "EURct", "GBp", "gr", "paise", "öre", "c€", "¢", "p", "Rp.", "USc")


def read(tables, start=None, hours=None, **keys):
    horizon = {"start": start, "hours": hours}
    return api.case_of({"feeder": "copperplate", "profiles": tables, "horizon": horizon, **keys})


def since_midnight(times):
    return (times - times.normalize()) / HOUR


def dates(times):
    return times.strftime("%Y-%m-%d")


def step_of(times):
    return times[1] - times[0]


def wall(times):
    return times.tz_localize(None)


def quarters(times):
    return times.minute // (step_of(times).seconds // 60) + 1


def ranges(times, first, last, dash=" - "):
    return times.strftime(first) + dash + (wall(times) + step_of(times)).strftime(last)


def interval(times):
    return (since_midnight(times) * (HOUR / step_of(times))).to_numpy().round().astype(int) + 1


ANY_STEP = {
    "iso": lambda t: {"time": wall(t)},
    "offsets": lambda t: {"Zeitpunkt": t.strftime("%Y-%m-%dT%H:%M:%S%z")},
    "unknown header": lambda t: {"Aikaleima": t.strftime("%d.%m.%Y %H.%M")},
    "twelve hours": lambda t: {"SETTLEMENTDATE": t.strftime("%m/%d/%Y %I:%M:%S %p")},
    "month names": lambda t: {"when": t.strftime("%a %d %b %Y %H:%M")},
    "short years": lambda t: {"when": t.strftime("%d-%b-%y %H:%M")},
    "zone labels": lambda t: {"time": t.strftime("%Y-%m-%d %H:%M %Z")},
    "zone column": lambda t: {"time": wall(t), "Time Zone": t.strftime("%Z")},
    "javascript": lambda t: {"time": t.strftime("%a %b %d %Y %H:%M:%S GMT%z (Some Summer Time)")},
    "compact": lambda t: {"time": t.strftime("%Y%m%d%H%M")},
    "compact with a colon": lambda t: {"time": t.strftime("%Y%m%d:%H%M")},
    "excel": lambda t: {"Date": (wall(t) - pd.Timestamp("1899-12-30")) / (24 * HOUR)},
    "utc and local": lambda t: {"TimeUTC": wall(t.tz_convert("UTC")), "TimeDK": wall(t)},
    "local and unix": lambda t: {"local": wall(t), "epoch": t.astype("int64") // 10**6},
    "end and start": lambda t: {"End": wall(t + step_of(t)), "Start": wall(t)},
    "ends": lambda t: {"Interval Ending": wall(t + step_of(t))},
    "ends, as start plus step": lambda t: {"INTERVALEND": wall(t) + step_of(t)},
    "ends, unsaid": lambda t: {"time": wall(t) + step_of(t)},
    "last minutes": lambda t: {"End time": wall(t) + step_of(t) - HOUR / 60},
    "published": lambda t: {"Published": wall(t - 9 * HOUR), "x": wall(t)},
    "ranges": lambda t: {"MTU": ranges(t, "%d.%m.%Y %H:%M", "%d.%m.%Y %H:%M")},
    "ranges with zones": lambda t: {"MTU": ranges(t, "%d/%m/%Y %H:%M:%S (%Z)", "%d/%m/%Y %H:%M")},
    "short ranges": lambda t: {"MTU": ranges(t, "%Y-%m-%d %H:%M", "%H:%M", "-")},
    "iso ranges": lambda t: {"MTU": ranges(t, "%Y-%m-%dT%H:%M%z", "%Y-%m-%dT%H:%M", "/")},
    "date and range": lambda t: {"Day": dates(t), "Slot": ranges(t, "%H:%M", "%H:%M", "-")},
    "date and time": lambda t: {"Päivä": t.strftime("%d.%m.%Y"), "Kello": t.strftime("%H:%M")},
    "late midnight": lambda t: {"Date": dates(t), "Time": (wall(t) + step_of(t)).strftime("%H:%M")},
    "hhmm": lambda t: {"Date": t.strftime("%Y%m%d"), "Time": t.hour * 100 + t.minute},
    "parts": lambda t: {
        "Year": t.year,
        "Month": t.month,
        "Day": t.day,
        "Hour": t.hour,
        "Minute": t.minute,
    },
    "periods": lambda t: {"Trading date": dates(t), "Trading period": interval(t)},
    "periods from 0": lambda t: {"Date": dates(t), "Interval": interval(t) - 1},
    "periods, unsaid": lambda t: {"Date": dates(t), "Nr": interval(t)},
    "hour and interval": lambda t: {
        "DELIVERYDATE": dates(t),
        "DELIVERYHOUR": t.hour + 1,
        "DELIVERYINTERVAL": quarters(t),
    },
}
HOURLY = {
    "hour ending": lambda t: {"Date": dates(t), "Hour Ending": t.hour + 1},
    "HE01": lambda t: {"Date": dates(t), "x": [f"HE{hour + 1:02}" for hour in t.hour]},
    "24:00": lambda t: {"Date": dates(t), "HourEnding": [f"{hour + 1:02}:00" for hour in t.hour]},
    "hour beginning": lambda t: {"Date": dates(t), "Hour Beginning": t.hour},
    "counted": lambda t: {"Data": t.strftime("%Y%m%d"), "Ora": interval(t)},
    "00 - 01": lambda t: {
        "Date": dates(t),
        "Hours": [f"{h:02} - {(h + 1) % 24:02}" for h in t.hour],
    },
    "3A": lambda t: {"Date": dates(t), "Hour": [f"{one.hour + 1}{'B' * one.fold}" for one in t]},
    "date with hour": lambda t: {"Date (HE)": [f"{one:%m/%d/%Y} {one.hour + 1:02}" for one in t]},
    "yyyymmddhh": lambda t: {"MESS_DATUM": t.strftime("%Y%m%d%H")},
}
SPELLINGS = [
    *((name, step) for name, step in zip(ANY_STEP, itertools.cycle(["15min", "30min"]))),
    *((name, "h") for name in ANY_STEP | HOURLY),
]
DAYS = [
    ("Europe/Berlin", "2024-03-31"),
    ("Europe/Berlin", "2024-10-27"),
    ("America/Chicago", "2024-03-10"),
    ("America/Chicago", "2023-11-05"),
    ("Australia/Sydney", "2024-06-15"),
]


def prices(times):
    return (times.astype("int64") // 10**9 // 900 % 9973 / 1e4).to_numpy()


def days_around(day, zone, step, more=2):
    first, last = (pd.Timestamp(day) + days * 24 * HOUR for days in (-more, more + 1))
    return pd.date_range(first, last, freq=step, tz=zone, inclusive="left")


@pytest.mark.parametrize(("spelling", "step"), SPELLINGS)
def test_a_day_in_each_spelling(spelling, step):
    for place, (zone, day) in enumerate(DAYS):
        times = days_around(day, zone, step)
        table = pd.DataFrame({**(ANY_STEP | HOURLY)[spelling](times), "price": prices(times)})
        table = table[::-1] if (place + len(spelling)) % 2 else table
        for start in (day, str(times[-1].date())):
            profiles, wanted = read(table, start).profiles, times[dates(times) == start]
            assert profiles.price == pytest.approx(prices(wanted)), (zone, start)
            assert [one[:16] for one in profiles.times] == list(wanted.strftime("%Y-%m-%dT%H:%M"))


@pytest.mark.parametrize(("zone", "day"), DAYS)
def test_a_lone_day_of_counted_hours(zone, day):
    times = days_around(day, zone, "h", 0)
    table = pd.DataFrame({**HOURLY["counted"](times), "price": prices(times)})
    assert [int(one[11:13]) for one in read(table).profiles.times] == list(times.hour)


@pytest.mark.parametrize(("zone", "day"), DAYS)
def test_tables_of_other_steps_and_zones_meet_at_the_instant(zone, day):
    fine, half, hourly = (days_around(day, zone, step) for step in ("15min", "30min", "h"))
    tables = [
        pd.DataFrame({"time (UTC)": wall(hourly.tz_convert("UTC")), "pv": prices(hourly)}),
        {"file": pd.DataFrame({"time": wall(fine), "price": prices(fine)}), "timezone": zone},
        pd.DataFrame({"Period end": wall(half + HOUR / 2), "load (kWh)": prices(half)}),
        pd.DataFrame(
            {"time": [f"{hour}:00" for hour in range(24)], "export price": np.arange(24) / 100}
        ),
    ]
    case = read(tables, day, pv={"add": [{"bus": "1", "kw": 1}]})
    today = [times[dates(times) == day] for times in (fine, half, hourly)]
    assert case.profiles.times == tuple(one.isoformat() for one in today[0])
    assert case.profiles.price == pytest.approx(prices(today[0]))
    assert case.load_power().real[0] == pytest.approx(np.repeat(2 * prices(today[1]), 2))
    assert case.pv_output().real[0] == pytest.approx(np.repeat(prices(today[2]), 4))
    assert case.profiles.export_price == pytest.approx(today[0].hour / 100)


@pytest.mark.parametrize(("zone", "day"), DAYS)
def test_the_feeders_shapes_follow_the_local_clock(tmp_path, zone, day):
    (tmp_path / "c.dss").write_text(
        f"new circuit.c basekv=11\nnew loadshape.day npts=24 interval=1 mult={list(range(24))}\n"
        "new load.a bus1=sourcebus kv=11 kw=1 daily=day\nset voltagebases=[11]\ncalcv\n"
    )
    times = days_around(day, zone, "h", 1)
    table = pd.DataFrame({"price": prices(times)}, times.tz_convert("UTC"))
    case = read({"file": table, "timezone": zone}, feeder=str(tmp_path / "c.dss"))
    assert case.load_power().real.sum(axis=0) == pytest.approx(times.hour)


def test_only_the_window_has_to_be_clean():
    times = days_around("2024-06-15", None, "h")
    table = pd.DataFrame({"time": times.astype(str), "price": prices(times).astype(object)})
    table.loc[3, "price"], table.loc[80, "time"] = "n/a", "soon"
    table = pd.concat(
        [table.drop(30), table[100:101], pd.DataFrame({"time": ["Total"], "price": 7})]
    )
    assert read(table, "2024-06-15").profiles.price == pytest.approx(prices(times[48:72]))
    faults = {
        13: "'n/a' is not",
        14: "leaves a gap",
        16: "'soon' is not",
        17: "repeats",
        18: "not hold",
    }
    for day, message in faults.items():
        with pytest.raises(InputError, match=message):
            read(table, f"2024-06-{day}")


def test_a_typical_year_serves_any_year():
    year = pd.date_range("2023", periods=8760, freq="h")
    table = {
        "Month": year.month,
        "Day": year.day,
        "Hour": year.hour,
        "price": year.month + year.day / 100,
    }
    found = read({"file": pd.DataFrame(table), "units": {"price": "ct/kWh"}}, "2024-06-16")
    assert found.profiles.price == pytest.approx([0.0616] * 24)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            [{"time": ["2024-06-15 00:00Z"], "price": 1}, {"time": ["2024-06-15"], "load": 1}],
            "timezone",
        ),
        ([{"time": ["2024-06-15"], "price": 1}] * 2, "both .* have a column for `price`"),
        (
            [{"time": ["2024-06-15"], "price": 1}, {"time": ["2023-06-15"], "load": 1}],
            "does not hold",
        ),
        ([{"date": "2024-06-15", "interval": [1, 2, 3, 4], "price": 1}], "4 intervals do not fill"),
        ([{"Zeitpunkt": ["15. Mai 2024 00:00", "15. Mai 2024 01:00"], "price": 1}], "not a date"),
    ],
)
def test_what_cannot_be_known_is_asked(tables, message):
    with pytest.raises(InputError, match=message):
        read([pd.DataFrame(table) for table in tables], hours=1)


@pytest.mark.parametrize(
    ("unit", "per_kwh"),
    [
        *((f"{cents}/kWh", 0.02) for cents in CENTS),
        *((unit, 0.002) for unit in ("$/MWHr", "EUR per MWh", "zł/MWh", "Rs./MWh", "mills/kWh")),
        *((unit, 2) for unit in ("kr/kWh", "GBP/kWh", "R$/kWh", "dollars per kilowatt-hour")),
        *((unit, None) for unit in ("fils/kWh", "kEUR/MWh", "EUR/100kWh", "EUR/MW", "EUR/therm")),
    ],
)
@pytest.mark.parametrize("where", ["header", "column", "study"])
def test_a_price_unit_is_known_or_asked(unit, per_kwh, where):
    header = f"price ({unit})" if where == "header" else "price"
    table = pd.DataFrame(
        {"hour": [0, 1], header: 2} | ({"Unit": unit} if where == "column" else {})
    )
    keys = {"file": table, "units": {"price": unit} if where == "study" else {}}
    if per_kwh:
        assert read(keys).profiles.price == pytest.approx([per_kwh] * 2)
    else:
        with pytest.raises(InputError, match="state its unit"):
            read(keys)


@pytest.mark.parametrize(
    ("unit", "kw"),
    [
        ("kilowatts", 2),
        ("MWh", 4000),
        ("Watt-hours", 0.004),
        ("kWh/h", 2),
        ("A", None),
        ("MJ", None),
    ],
)
def test_a_load_unit_is_known_or_asked(unit, kw):
    table = pd.DataFrame({"hour": [0, 0.5], "price": 0.1, f"load [{unit}]": 2})
    if kw:
        assert read(table).load_power().real[0] == pytest.approx([kw] * 2)
    else:
        with pytest.raises(InputError, match="state its unit"):
            read(table)
