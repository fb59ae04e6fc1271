"""The hosting capacity of each bus, against known answers and against OpenDSS."""

import json

import numpy as np
import pandas as pd
import pytest
from street import CONSTANT, LOAD, SUN, Judge, street
from support import congested_study, public_copy

import mpopf
from mpopf.capacity import hosting

WIDE = {"voltage_limits_pu": [0.5, 1.6]}


def solved(study, of="pv", **keys):
    return mpopf.solve(study | {"hosting": {"of": of, "each": True, **keys}}, threads=1)


def test_the_known_capacities_are_met(tmp_path):
    folder = public_copy("questions/hosting-each", tmp_path)
    found = mpopf.solve(folder / "study.yaml").hosting.set_index("bus")
    expected = json.loads((folder / "expected.json").read_text())["kw"]
    assert found.kw.to_dict() == pytest.approx(expected, rel=1e-3)
    assert (found.kind["2"], found.kind["31"], found.period["31"]) == ("max_kw", "upper_voltage", 7)


@pytest.mark.parametrize(
    ("of", "kind", "wires", "keys"),
    [
        ("pv", "upper_voltage", {}, {}),
        ("pv", "upper_voltage", {"neutral": True}, {}),
        ("pv", "rating", {"amps": 60}, WIDE),
        ("pv", "export", {}, {"substation": {"export_limit_kw": 15}}),
        ("load", "lower_voltage", {}, {}),
        ("load", "rating", {"amps": 60, "neutral": True}, WIDE),
        ("load", "import", {}, {"substation": {"import_limit_kw": 40}}),
        ("load", "var_import", {}, {"substation": {"import_limit_kvar": 10}}),
    ],
)
def test_opendss_meets_the_named_limit_at_each_capacity(tmp_path, of, kind, wires, keys):
    study = street(tmp_path, len(kind), **wires) | keys
    table = solved(study, of, buses=["b5", "b7", "b10"], power_factor=0.98).hosting
    judge, var = Judge(study), np.tan(np.arccos(0.98))
    shape = np.array(SUN) * (-1 + 1j * var) if of == "pv" else np.array(LOAD) * (1 + 1j * var)
    judge.run(f"New Load.new bus1=b1 kv=0.4 kw=0 {CONSTANT}")

    def excess(kw, period):
        judge.scale(LOAD[period])
        judge.draw("new", kw * shape[period])
        return judge.excess()

    assert kind in set(table.kind)
    for row in table.itertuples():
        judge.run(f"Edit Load.new bus1={row.bus}.1.2.3{'.4' * ('neutral' in wires)}")
        assert max(max(excess(row.kw, period).values()) for period in range(3)) < 1e-6
        assert excess(1.002 * row.kw, row.period - 1)[row.kind] > 0


@pytest.mark.parametrize("of", ["pv", "load"])
@pytest.mark.parametrize(
    ("kind", "seed", "phases"), [("all", 0, 3), ("overvoltage", 1, 3), ("ratings", 2, 1)]
)
def test_passing_over_periods_changes_no_capacity(tmp_path, monkeypatch, kind, seed, phases, of):
    study = congested_study(tmp_path, kind, seed, 30, phases, 24, substation=None)
    study |= {"voltage_limits_pu": [0.88, 1.12], "ac_check": "native"}
    if of == "load":  # or they would fill the lines, and leave no room to compare
        study["batteries"] = {"existing": False}
        study["profiles"] = pd.read_csv(study["profiles"]).eval("load = load / 2\npv = pv / 2")
    every = solved(study, of).hosting
    monkeypatch.setattr(hosting, "CHECK_ALL", 0)
    assert solved(study, of).hosting.kw.to_numpy() == pytest.approx(every.kw, rel=1e-3)
    assert every.kw.any()


def test_a_missed_limit_leaves_nothing_only_where_it_would_get_worse(tmp_path):
    study = street(tmp_path, 0)
    study["voltage_overrides"] = [{"bus": "b4", "periods": [2], "max_pu": 1.0}]
    result = solved(study, buses=["b4", "b9"])
    assert result.status == "least_violation" and not result.hosting.kw.any()
    assert set(result.hosting[["kind", "name", "period"]].itertuples(index=False)) == {
        ("upper_voltage", "b4", 2)
    }
    assert any("can take nothing" in note for note in result.summary["notes"])
    assert solved(study, "load", buses=["b4", "b9"]).hosting.kw.min() > 10
    study["voltage_overrides"][0]["periods"] = [1]  # at night
    assert solved(study, buses=["b4", "b9"]).hosting.kw.min() > 10


def test_an_overload_by_load_excuses_none_by_export(tmp_path):
    more = "New Line.spur bus1=b0 bus2=end r1=0.001 x1=0.001 r0=0.001 x0=0.001 normamps=20\n"
    study = street(tmp_path, 0, more=more + f"New Load.big bus1=end kv=0.4 kw=60 kvar=0 {CONSTANT}")
    row = solved(study, buses="end").hosting.iloc[0]
    assert (row.kind, row.period) == ("rating", 2)
    assert row.kw == pytest.approx(LOAD[1] * 60 + np.sqrt(3) * 0.4 * 1.03 * 20, rel=2e-3)


def test_without_limits_a_load_stops_at_the_nose_of_its_curve(tmp_path):
    (tmp_path / "line.dss").write_text(
        "New Circuit.c bus1=a basekv=1 r1=0 x1=1e-8 r0=0 x0=1e-8\n"
        "New Line.l bus1=a bus2=b r1=1 x1=0 r0=1 x0=0 c1=0 c0=0\n"
        "New Load.d bus1=b kv=1 kw=10 kvar=0 vminpu=0 vlowpu=0\nSet voltagebases=[1]\nCalcv\n"
    )
    study = {"feeder": str(tmp_path / "line.dss"), "profiles": "flat", "horizon": {"periods": 2}}
    row = solved(study | {"voltage_limits_pu": [0, 2], "line_ratings": False}, "load").hosting.iloc[
        0
    ]
    assert row.kind == "no_power_flow" and row.kw == pytest.approx(1000 / 4 - 10, rel=5e-3)


def test_a_stored_map_is_drawn_and_its_schedule_exported_without_new_devices(tmp_path):
    study = street(tmp_path, 0)
    solved(study).save(tmp_path / "out")
    result = mpopf.load(tmp_path / "out")
    colours = result.plot("hosting").axes[0].collections[-1].get_array()
    assert sorted(colours.compressed()) == sorted(result.hosting.kw)
    files = result.export(tmp_path / "each"), mpopf.solve(study).export(tmp_path / "plain")
    assert [one.name for one in files[0]] == [one.name for one in files[1]]


def test_bad_keys_are_refused_by_name(tmp_path):
    study = street(tmp_path, 0)
    with pytest.raises(mpopf.InputError, match=r"hosting\.buses: the feeder has no bus 'b99'"):
        solved(study, buses=["b99"])
    with pytest.raises(mpopf.InputError, match="share is for all buses at once"):
        solved(study, share="load")
    with pytest.raises(mpopf.InputError, match="pv profile is zero in every period"):
        solved(study | {"horizon": {"periods": 1, "hours": 1}})
