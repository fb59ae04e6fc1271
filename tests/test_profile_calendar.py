"""A feeder's own shapes on the case's calendar."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mpopf import InputError
from mpopf.case.feeder import Shape
from mpopf.case.parquet import load_feeder, save_feeder
from mpopf.case.study import Study
from mpopf.readers.builtin import builtin_feeder
from mpopf.readers.opendss.engine import engine
from mpopf.readers.profiles import make_profiles
from mpopf.readers.profiles.dated_shapes import dated_shape
from mpopf.readers.study_file import make_study

WEEK = pd.date_range("2024-07-01", periods=168, freq="h")
# As SimBench labels its rows: local time, which skips an hour in March and repeats one in October.
YEAR = pd.date_range("2016", "2017", freq="15min", tz="Europe/Berlin", inclusive="left")


def label(times):
    return np.array(10000 * times.month + 100 * times.day + times.hour + times.minute / 60)


def shape_of(times, zoned=False):
    """Its value tells the local time of each row: 70410 is 10:00 on 4 July."""
    walls = times.tz_localize(None).to_numpy()
    offsets = [time.utcoffset().total_seconds() for time in times] if zoned else None
    return replace(dated_shape(walls, offsets, "series"), p=label(times), q=label(times))


def feeder_with(shape):
    feeder = builtin_feeder("copperplate")
    return replace(feeder, loads=feeder.loads.update(shape="s"), shapes={"s": shape})


@pytest.fixture
def placed(tmp_path):
    def place(shape, prices=None, **horizon):
        (tmp_path / "net.dss").touch()
        keys = {"feeder": "net.dss", "horizon": horizon}
        if prices is not None:
            pd.DataFrame({"time": prices, "price (EUR/kWh)": 0.1}).to_csv(
                tmp_path / "p.csv", index=False
            )
            keys["profiles"] = "p.csv"
        profiles = make_profiles(make_study(keys, tmp_path), feeder_with(shape))
        return list(profiles.load_p.dense()[0]), profiles

    return place


def test_a_date_picks_its_rows(placed):
    load, profiles = placed(shape_of(WEEK), start="2024-07-04T10:00", hours=3)
    assert load == [70410, 70411, 70412] and not profiles.notes


def test_the_series_gives_the_horizon_its_dates(placed):
    load, profiles = placed(shape_of(WEEK[6:]), hours=2)
    assert load == [70106, 70107] and profiles.times[0] == "2024-07-01T06:00:00"
    assert list(profiles.clock_hours % 24) == [6, 7]
    load, profiles = placed(shape_of(WEEK[6:]), hours=2, start=20)
    assert load == [70202, 70203] and profiles.times[0] == "2024-07-02T02:00:00"


def test_a_daily_table_meets_the_series_at_the_time_of_day(placed):
    assert placed(shape_of(WEEK[6:]), ["08:00", "09:00"])[0] == [70108, 70109]
    assert placed(shape_of(WEEK[6:]), ["00:00", "01:00"])[0] == [70200, 70201]


@pytest.mark.parametrize("zoned", [False, True])
@pytest.mark.parametrize("day", ["2016-03-27", "2016-07-01", "2016-10-30", "2016-12-01"])
def test_a_year_with_clock_changes(placed, day, zoned):
    rows = YEAR[pd.Timestamp(day, tz="Europe/Berlin") <= YEAR][:24]
    shape = shape_of(YEAR, zoned)
    load, profiles = placed(shape, start=day, hours=6, periods=24)
    assert load == list(label(rows)) and not profiles.notes
    assert list(profiles.clock_hours % 24) == list(label(rows) % 100)
    assert placed(shape, rows)[0] == list(label(rows))


def test_zones_meet_at_the_instant(placed):
    in_utc = shape_of(WEEK.tz_localize("UTC"), zoned=True)
    assert placed(in_utc, WEEK[30:32].tz_localize("Europe/Berlin"))[0] == [70204, 70205]
    assert "series are in UTC" in placed(in_utc, WEEK[30:32])[1].notes[0]


@pytest.mark.parametrize(("day", "first"), [("2023-07-01", 70100), ("2024-03-31", 33100)])
def test_another_year_takes_the_same_date_with_a_note(placed, day, first):
    hours = pd.date_range(day, periods=4, freq="h", tz="Europe/Berlin")
    load, profiles = placed(shape_of(YEAR), hours)
    assert load == pytest.approx(first + hours.hour + 0.375)
    assert f"their 2016{day[4:]} 00:00 stands for" in profiles.notes[0]
    assert "steps of 15 min, and are averaged to periods of 60 min" in profiles.notes[1]


def test_dates_that_the_series_lacks(placed):
    with pytest.raises(InputError, match="run from 2024-07-01 00:00 to 2024-07-08 00:00, and do"):
        placed(shape_of(WEEK), start="2024-08-01")
    load, profiles = placed(shape_of(WEEK[:24]), start="2024-08-01T05:00", hours=1)
    assert load == [70105] and "stands for" in profiles.notes[0]
    load, profiles = placed(shape_of(WEEK), start="2024-07-07T23:00", hours=2)
    assert load == [70723, 70100] and "are repeated" in profiles.notes[0]


def test_uneven_rows_hold_until_the_next(placed):
    times = pd.to_datetime([f"2024-07-01 {one}" for one in ("00:00", "00:30", "02:00", "03:00")])
    assert placed(shape_of(times), hours=4)[0] == [70100.25, 70100.5, 70102, 70103]
    with pytest.raises(InputError, match="series: the time 2024-07-01 00:30:00 repeats"):
        shape_of(times[[0, 1, 1, 2]])


@pytest.mark.parametrize("between", ["linear", "edge"])
@pytest.mark.parametrize("hours", [(0, 6, 12.5, 18, 24), (2, 6, 12, 18, 22)])
@pytest.mark.parametrize("step", [1, 0.25])
def test_uneven_points_are_read_as_opendss_does(placed, between, hours, step):
    points, drawn = np.array([0.2, 0.3, 1, 0.5, 0.8]), []
    with engine() as run:
        run("new circuit.c basekv=12.47 mvasc3=1e7 mvasc1=1e7")
        run(
            f"new loadshape.s npts=5 interval=0 hour={list(hours)} mult={points.tolist()} "
            f"interpolation={between.replace('linear', 'avg')}"
        )
        run("new load.a bus1=sourcebus kv=12.47 kw=1000 kvar=0 daily=s")
        run(f"set mode=daily number=1 stepsize={step}h")
        for _ in range(round(50 / step)):
            run("solve")
            drawn.append(-run.dss.Circuit.TotalPower()[0] / 1000)
    shape = Shape(step, points, points, hours, between)
    assert placed(shape, hours=50, periods=len(drawn))[0] == pytest.approx(drawn, abs=1e-4)
    means = np.reshape(drawn, (25, -1)).mean(axis=1)
    assert placed(shape, hours=50, periods=25)[0] == pytest.approx(means, abs=1e-4)


def test_a_shape_may_be_ahead_and_a_window_keeps_its_hour(placed):
    load, profiles = placed(Shape(1, np.arange(24.0), np.ones(24), lead_hours=3), start=20, hours=6)
    assert load == [23, 0, 1, 2, 3, 4]
    assert list(profiles.during(slice(3, 5)).clock_hours % 24) == [23, 0]


def test_a_converted_feeder_keeps_its_dates(placed, tmp_path):
    save_feeder(feeder_with(shape_of(YEAR)), tmp_path / "feeder")
    shape = load_feeder(tmp_path / "feeder").shapes["s"]
    assert placed(shape, start="2016-07-01", hours=0.25, periods=1)[0] == [70100]


def test_a_run_through_time_takes_the_nearest_point(placed):
    drawn = []
    with engine() as run:
        run("new circuit.c basekv=12.47 mvasc3=1e7 mvasc1=1e7")
        run("new loadshape.s npts=3 interval=1 mult=[0.2 0.5 1]")
        run("new load.a bus1=sourcebus kv=12.47 kw=1000 kvar=0 daily=s")
        run("set mode=daily number=1 stepsize=0.25h")
        for _ in range(28):
            run("solve")
            drawn.append(-run.dss.Circuit.TotalPower()[0] / 1000)
    shape = Shape(1, np.array([0.2, 0.5, 1]), np.ones(3), between="nearest")
    assert placed(shape, hours=7, periods=28)[0] == pytest.approx(drawn, abs=1e-4)


def test_a_source_follows_its_shape_unless_the_profiles_are_flat():
    feeder = feeder_with(Shape(1, np.array([1, 1.02, 0.98]), np.ones(3)))
    feeder = replace(feeder, sources=feeder.sources.update(shape="s"))
    profiles = make_profiles(Study(feeder="own"), feeder)
    assert profiles.during(slice(1, 4)).source_voltage.tolist() == [[1.02, 0.98, 1]]
    assert make_profiles(Study(feeder="own", profiles="flat"), feeder).source_voltage is None
