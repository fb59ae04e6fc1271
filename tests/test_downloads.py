"""Files in the layouts of real downloads, with made-up values, however they were saved again."""

import csv
import io
import re
import resource
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import command, write_study

import mpopf
from mpopf import InputError, api

pytestmark = pytest.mark.lowest

FIELD = Path(__file__).parent / "field" / "tables"
RAMP = 0.040 + 0.005 * np.arange(24)
MWH = {"units": {"price": "EUR/MWh"}}
CAISO = {"columns": {"price": "MW", "time": "INTERVALSTARTTIME_GMT"}, **MWH}
LOSSES = {"objective": "losses", "pv": {"add": [{"bus": "1", "kw": 100}]}}
JUNE = "2024-06-15T00:00:00"


def case_of(file, table=None, **keys):
    profiles = {"file": str(FIELD / file), **(table or {})}
    return api.case_of({"feeder": "copperplate", "profiles": profiles, **keys})


def kw(power):
    return power.real.sum(axis=0)


# The file, the keys of its table and of its study; the first time, minutes of a step, and values.
READINGS = [
    ("hour-ending-number.csv", {}, {}, JUNE, 60, {"price": RAMP}),
    (
        "energinet-newest-first.csv",
        {"columns": {"price": "SpotPriceEUR"}, **MWH},
        {"horizon": {"hours": 24}},
        JUNE + "+02:00",
        60,
        {"price": RAMP},
    ),
    ("aemo-settlementdate.csv", MWH, {"horizon": {"hours": 1}}, JUNE, 5, {"price": RAMP[:12]}),
    (
        "aemo-settlementdate.csv",
        {"columns": {"time": "SETTLEMENTDATE"}, **MWH},
        {},
        JUNE,
        5,
        {"price": RAMP},
    ),
    (
        "utc-offset-ignores-timezone.csv",
        CAISO | {"timezone": "America/Los_Angeles"},
        {},
        JUNE + "-07:00",
        60,
        {"price": RAMP[:4]},
    ),
    ("smard-times-after-clock-change.csv", {}, {}, "2024-03-31T00:00:00", 60, {"price": RAMP[:5]}),
    ("cents-snt.csv", {}, {}, JUNE, 60, {"price": [0.045, 0.055, 0.065, 0.075]}),
    (
        "greenbutton-units-column.csv",
        {"columns": {"load": "USAGE"}},
        LOSSES,
        JUNE,
        15,
        {"load": 1 + 0.04 * np.arange(8)},
    ),
    ("unit-with-space.csv", {}, {}, "2024-06-15T10:00:00", 60, {"load": [900, 950]}),
    (
        "pjm-load-crash.csv",
        {"columns": {"load": "mw"}},
        LOSSES,
        JUNE + "-04:00",
        60,
        {"load": [800, 810, 820, 830]},
    ),
    ("entsoe-new-pipe.csv", {}, {}, "2025-10-15T00:00:00", 15, {"price": RAMP[:8]}),
    (
        "entsoe-new-two-sequences.csv",
        {"select": {"Sequence": "Sequence 1"}},
        {},
        "2025-10-15T00:00:00",
        15,
        {"price": RAMP[:4]},
    ),
    ("entsoe-old-spring-blank.csv", {}, {}, "2024-03-31T00:00:00", 60, {"price": RAMP[:5]}),
    (
        "entsoe-old-spring-blank.csv",
        {"timezone": "Europe/Berlin"},
        {},
        "2024-03-31T00:00:00+01:00",
        60,
        {"price": RAMP[:5]},
    ),
    (
        "entsoe-old-unpublished-tail.csv",
        {},
        {"horizon": {"hours": 4}},
        JUNE,
        60,
        {"price": RAMP[:4]},
    ),
    ("nyiso-zones.csv", {"select": {"Name": "CAPITL"}}, {}, JUNE, 60, {"price": RAMP[:4]}),
    (
        "caiso-components.csv",
        CAISO | {"select": {"LMP_TYPE": "LMP"}},
        {},
        "2024-06-15T07:00:00+00:00",
        60,
        {"price": RAMP[:4]},
    ),
    ("ercot-rt-interval.csv", MWH, {}, JUNE, 15, {"price": RAMP[:8]}),
    (
        "pvgis-hourly.csv",
        {"columns": {"pv": "P"}, "units": {"pv": "W"}},
        LOSSES,
        "2020-06-15T06:10:00",
        60,
        {"pv": 0.1 * np.arange(1, 13)},
    ),
    (
        "pv-night-negative.csv",
        {},
        {"pv": LOSSES["pv"]},
        "2024-06-15T03:00:00",
        60,
        {"price": RAMP[:4], "pv": [0, 0, 5, 20]},
    ),
    (
        "step-changes.csv",
        {},
        {},
        "2025-09-30T21:00:00",
        15,
        {"price": [*np.repeat(RAMP[:3], 4), *RAMP[3:11]]},
    ),
    (
        "tariff-change-points.csv",
        {"stamps": "change"},
        {},
        None,
        60,
        {"price": np.repeat([0.2, 0.3, 0.45, 0.2], [7, 9, 5, 3])},
    ),
]


def saved_again(file, folder, delimiter, encoding, case, dates):
    text = (FIELD / file).read_text(encoding="utf-8")
    rows = csv.reader(io.StringIO(text), delimiter=";" if ";" in text else ",")
    out = io.StringIO()
    for row in rows:
        if dates:
            row = [re.sub(r"\b(\d\d)[./](\d\d)[./](\d{4})", dates, cell) for cell in row]
        if delimiter == ";":
            row = [re.sub(r"^(-?\d+)\.(\d+)$", r"\1,\2", cell) for cell in row]
        csv.writer(out, delimiter=delimiter).writerow(map(case, row))
    (folder / file).write_bytes(out.getvalue().encode(encoding))
    return folder / file


SAVINGS = [
    None,
    (",", "utf-8-sig", str.upper, None),
    (";", "cp1252", str.lower, r"\1-\2-\3"),
    ("\t", "utf-16", str, r"\1/\2/\3"),
    ("|", "utf-8", str.title, None),
]


@pytest.mark.parametrize("saving", SAVINGS, ids=lambda one: one and one[1])
@pytest.mark.parametrize(("file", "table", "keys", "first", "minutes", "values"), READINGS)
def test_a_download_is_read(tmp_path, saving, file, table, keys, first, minutes, values):
    case = case_of(saved_again(file, tmp_path, *saving) if saving else file, table, **keys)
    read = {"price": case.profiles.price, "load": kw(case.load_power()), "pv": kw(case.pv_output())}
    assert (case.profiles.times or [None])[0] == first
    assert case.profiles.step_hours * 60 == pytest.approx(minutes)
    for key, expected in values.items():
        assert read[key] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("file", "table", "message"),
    [
        ("pjm-load-crash.csv", {}, "profiles.columns"),
        ("entsoe-new-two-sequences.csv", {}, r"'Sequence' \(Sequence 1, Sequence 2\).*select"),
        ("nyiso-zones.csv", {}, r"'Name' \(CAPITL, WEST\)"),
        ("nyiso-zones.csv", {"select": {"Name": "EAST"}}, "has no 'EAST'; it has CAPITL, WEST"),
        ("caiso-components.csv", CAISO, r"'LMP_TYPE' \(LMP, MCC, MCE\)"),
        ("omie-across.txt", {}, "hours run across"),
        ("tariff-change-points.csv", {}, "stamps: change"),
        ("entsoe-old-unpublished-tail.csv", {}, "row 6.*'-' is not a finite number"),
    ],
)
def test_a_refusal_says_what_to_do(file, table, message):
    with pytest.raises(InputError, match=message):
        case_of(file, table)


@pytest.mark.parametrize(
    ("file", "keys", "note"),
    [
        ("cheap-day-no-unit.csv", {}, "'SpotPriceEUR' .* is taken as per kWh"),
        ("pv-night-negative.csv", {"pv": LOSSES["pv"]}, "negative in 2 rows, taken as 0"),
        ("step-changes.csv", {}, "The step changes"),
        ("price-only-pv-at-night.csv", {"pv": LOSSES["pv"]}, "at night too.*a column `pv`"),
    ],
)
def test_a_guess_is_noted(file, keys, note):
    assert re.search(note, " ".join(case_of(file, **keys).profiles.notes))


def test_times_follow_the_clock_past_its_change():
    times = case_of("smard-times-after-clock-change.csv").profiles.times
    assert [time[11:13] for time in times] == ["00", "01", "03", "04", "05"]


def test_one_day_from_three_files(tmp_path):
    files = [{"file": str(FIELD / f"three-files-{key}.csv")} for key in ("price", "load", "pv")]
    keys = {"feeder": "copperplate", "pv": LOSSES["pv"], "horizon": {"start": "2024-06-16"}}
    study = write_study(tmp_path, profiles=files, **keys)
    case = api.case_of(study)
    assert (case.profiles.times[0], case.profiles.step_hours) == ("2024-06-16T00:00:00", 3)
    assert case.profiles.price == pytest.approx(np.repeat(RAMP[4:8], 2))
    assert kw(case.load_power()) == pytest.approx(580 + 10 * np.arange(8))
    assert kw(case.pv_output()) == pytest.approx([10] * 4 + [60] * 4)

    line = (
        "price: three-files-price.csv, column 'price (EUR/MWh)', from 2024-06-16 00:00:00, "
        "every 360 min, 60 to 75 EUR/MWh (0.06 to 0.075 per kWh)"
    )
    assert line in command("mpopf", "inspect", study).stdout
    assert line in command("mpopf", "solve", study, "--out", tmp_path / "out").stdout
    stored = mpopf.load(tmp_path / "out").summary["series"]
    assert [(one["key"], one["max"]) for one in stored] == [
        ("price", 75),
        ("load", 650),
        ("pv", 0.6),
    ]
    assert "500 to 730 kW" in command("mpopf", "inspect", files[1]["file"]).stdout


def test_prices_alone_leave_a_built_in_feeder_its_night():
    case = case_of("price-only-pv-at-night.csv", feeder="ieee123")
    assert not case.pv_output().any()
    load = 0.9 + 0.1 * np.sin(2 * np.pi * np.arange(4) / 23 - 0.8)
    assert case.profiles.load_p.dense()[0] == pytest.approx(load)


def test_load_far_beyond_the_feeder_is_named_and_can_be_a_shape():
    table = {"file": str(FIELD / "system-load-on-feeder.csv")}
    result = mpopf.solve({"feeder": "ieee123", "profiles": table})
    assert result.status == "infeasible"
    assert re.match(".* about 900 times the feeder's own.*scale", result.summary["message"])
    case = case_of(table["file"], {"scale": {"load": "peak"}}, feeder="ieee123")
    assert case.profiles.load_p.dense()[0] == pytest.approx(
        np.array([1000, 1050, 1100, 1050]) / 1100
    )


@pytest.mark.parametrize(
    "total", ["", "Total,,30,90,", ",Sum:,30,90,", "TOTAL,34,30,90,", ",,30,90,"]
)
def test_remarks_and_totals_are_no_batteries(tmp_path, total):
    (tmp_path / "b.csv").write_text((FIELD / "devices-extra-column.csv").read_text() + total)
    added = {"existing": False, "add": str(tmp_path / "b.csv")}
    feeder = api.case_of({"feeder": "ieee123", "batteries": added}).feeder
    assert list(feeder.batteries.kwh) == [60, 30]
    assert "'Remarks'" in " ".join(feeder.notes)
    assert ("totals" in " ".join(feeder.notes)) == bool(total)


def test_a_battery_may_be_called_max_but_a_column_not_be_misspelt():
    table = pd.DataFrame({"name": ["Ann", "Max"], "bus": [16, 18], "kw": 5, "kwh": 10})
    study = {"feeder": "ieee123", "batteries": {"existing": False, "add": table}}
    assert len(api.case_of(study).feeder.batteries) == 2
    table["Rating (kVA)"] = 6
    with pytest.raises(InputError, match="did you mean 'kva'"):
        api.case_of(study)


def test_aliases_are_bounded(tmp_path):
    (tmp_path / "loop.yaml").write_text("feeder: &a [*a]")
    for file in (FIELD / "alias-heavy.yaml", tmp_path / "loop.yaml"):
        with pytest.raises(InputError, match="aliases repeat"):
            api.case_of(file)


def test_a_study_beyond_the_memory_granted_is_refused_with_an_estimate(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))

    done = command(
        "mpopf", "solve", FIELD / "just-under-limit.yaml", cwd=tmp_path, preexec_fn=limit
    )
    assert (done.returncode, "need about 12 GB" in done.stderr) == (2, True)


@pytest.mark.slow
def test_braces_in_a_title_or_caption_stay_text(tmp_path):
    command("mpopf", "init", tmp_path)
    (tmp_path / "c.yaml").write_text((FIELD / "caption-braces.yaml").read_text() + "title: '{a}'")
    done = command("snakemake", "--cores", "2", "--configfile", "c.yaml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "res" / "report.html").read_text()
    assert "Import $P_{sub}$ over a day" in page
    assert "<title>{a}</title>" in page
