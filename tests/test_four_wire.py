"""Explicit neutrals, against OpenDSS's own run."""

from pathlib import Path

import numpy as np
import pytest
from four_wire import EARTHINGS, Run, script, write
from low_voltage_peer import VOLT_VAR, VOLT_WATT, street

import mpopf
from mpopf.case.case import Dispatch
from mpopf.case.parquet import load_feeder, save_feeder
from mpopf.models.circuit import Circuit
from mpopf.readers.case import read_feeder
from mpopf.results.inspection import as_saved

FIELD = Path(__file__).parent / "field" / "low-voltage"
FLAT = {"profiles": "flat", "horizon": {"periods": 1}, "voltage_limits_pu": [0.7, 1.3]}
LOOP = "New Line.tie like=l1 bus1=b0.1.2.3.4 bus2=b2.1.2.3.4"
ODDITIES = {
    "a loop": LOOP,
    "a loop without the neutral": "New Line.tie bus1=b0 bus2=b2 r1=0.3 x1=0.1 r0=1 x0=1 length=0.2",
    "a solid earth at the far end": "New Line.x like=l1 bus1=b2.1.2.3.4 bus2=x.1.2.3.0\n"
    "New Load.x bus1=x.2 phases=1 kv=0.23 kw=4",
    "a neutral that is a line of its own": "New Line.x bus1=b2.1 bus2=x.1 phases=1 r1=0.1 r0=0.1\n"
    "New Line.n bus1=b2.4 bus2=x.4 phases=1 r1=0.2 r0=0.2 length=0.1\n"
    "Edit Line.x length=0.1\nNew Load.x bus1=x.1.4 phases=1 kv=0.23 kw=4",
    "a three-wire spur": "New Line.x bus1=b2 bus2=x r1=0.3 x1=0.1 r0=1 x0=1 length=0.1\n"
    "New Load.x bus1=x.1.3 phases=1 conn=delta kv=0.4 kw=4",
    "a second transformer": "New Transformer.u like=t buses=[grid b2.1.2.3.4]",
    "a neutral with another number": "New Line.x like=l1 bus1=b2.1.2.3.4 bus2=x.1.2.3.7\n"
    "New Load.x bus1=x.2.7 phases=1 kv=0.23 kw=4",
    "an all but solid earthing": "New Reactor.x phases=1 bus1=b2.4 bus2=b2.0 r=1e-7 x=0",
    "an earthing that is a line": "New Line.x phases=1 bus1=b2.4 bus2=b2.0 r1=2 r0=2",
    "a neutral that is open at one end": "New Line.x like=l1 bus1=b2.1.2.3.4 bus2=x.1.2.3.4\n"
    "New Reactor.x phases=1 bus1=x.4 r=1 x=0\nNew Load.x bus1=x.2.4 phases=1 kv=0.23 kw=1\n"
    "Open Line.x 1 4",
    "a neutral behind three wires": "New Line.x bus1=b2 bus2=x r1=0.03 r0=0.1 x1=0.01\n"
    "New Reactor.x phases=1 bus1=x.4 r=1 x=0\nNew Load.x bus1=x.2.4 phases=1 kv=0.23 kw=1",
    "a centre tap with a neutral": "New Transformer.x phases=1 windings=3 xhl=2 xht=2 xlt=1.4\n"
    "~ buses=[b2.1.4 x.1.4 x.4.2] kvs=[0.23 0.23 0.23] kvas=[25 25 25]\n"
    "New Reactor.x phases=1 bus1=x.4 r=5 x=0\nNew Reactor.y phases=1 bus1=y.4 r=9 x=0\n"
    "New Line.y phases=3 bus1=x.1.2.4 bus2=y.1.2.4 r1=0.03 r0=0.06 x1=0.01 x0=0.03\n"
    "New Load.y bus1=y.1.4 phases=1 kv=0.23 kw=3\nNew Load.z bus1=y.1.2 phases=1 kv=0.46 kw=2",
    "a bank of regulators": "".join(
        f"New Transformer.r{k} phases=1 buses=[b2.{k}.4 x.{k}.4] kvs=[0.23 0.23] kvas=[50 50] "
        f"xhl=0.1\nNew RegControl.r{k} transformer=r{k} winding=2 vreg={116 + 2 * k} ptratio=2\n"
        for k in (1, 2, 3)
    )
    + "New Line.n phases=1 bus1=b2.4 bus2=x.4 r1=0.001 r0=0.001 x1=0 x0=0\n"
    "New Load.x bus1=x.2.4 phases=1 kv=0.23 kw=4",
    "three windings": "New Transformer.x windings=3 buses=[grid x.1.2.3.4 y.1.2.3.4] xhl=4 xht=5\n"
    "~ xlt=3 conns=[delta wye wye] kvs=[11 0.4 0.4] kvas=[99 99 99]\n"
    "New Reactor.x phases=1 bus1=x.4 r=5 x=0\nNew Reactor.y phases=1 bus1=y.4 r=9 x=0\n"
    "New Load.x bus1=x.1.4 phases=1 kv=0.23 kw=3\n"
    "New Load.y bus1=y.2.4 phases=1 kv=0.23 kw=2",
    "an open delta behind four wires": "".join(
        f"New Transformer.o{k} phases=1 buses=[b2.{k}.4 x.{k}.{k + 1}] kvs=[0.23 0.4]\n"
        for k in (1, 2)
    )
    + "New Load.x bus1=x conn=delta kv=0.4 kw=4",
    "an earth electrode at a bus of its own": "New Reactor.x phases=1 bus1=b2.4 bus2=x.1 r=1 x=0\n"
    "New Reactor.y phases=1 bus1=x.1 bus2=x.0 r=2 x=0",
}


def day(folder, load=(0.5, 0.4, 1.0, 0.8), pv=(0, 1, 0.3, 0), price=(0.1, 0.05, 0.4, 0.3)):
    rows = [f"2026-06-15 {6 * k:02}:00,{p},{load[k]},{pv[k]}" for k, p in enumerate(price)]
    (folder / "day.csv").write_text("\n".join(["time,price,load,pv", *rows]) + "\n")
    return str(folder / "day.csv")


def with_batteries(folder, seed=1, earthing="only through impedances", **keys):
    stores = [{"load": f"c{k}", "kw": 5, "kwh": 30} for k in range(3)]
    return {
        "feeder": write(folder, seed, earthing, **keys),
        "profiles": day(folder),
        "batteries": {"add": stores, "efficiency": 0.95},
        "voltage_limits_pu": [0.9, 1.1],
    }


def assert_equals_opendss(file):
    """On every conductor, as phasors, and in the tables of a solve."""
    feeder, run = read_feeder(file), Run(file).solve()
    case = as_saved(feeder)
    idle = Dispatch.idle(case)
    voltage = Circuit(feeder).solve(case.load_power(), idle.pv, idle.batteries).voltage[..., 0]
    for bus in np.flatnonzero(~feeder.buses.internal):
        to_earth = np.r_[voltage[bus, :3], 0] - voltage[bus, 3]
        for node, volts in run.volts(feeder.buses.name[bus]).items():
            assert abs(to_earth[min(node, 4) - 1] - volts) < 1e-6
    result = mpopf.solve({"feeder": file} | FLAT, threads=1)
    assert result.summary["ac_check"]["passed"]
    assert result.summary["ac_check"]["max_voltage_error_pu"] < 1e-6
    return result, run


@pytest.mark.parametrize("earthing", EARTHINGS)
@pytest.mark.parametrize("seed", range(3))
def test_every_conductor_equals_opendss(tmp_path, seed, earthing):
    result, run = assert_equals_opendss(write(tmp_path, seed, earthing, amps=200))
    for row in result.buses.itertuples():
        volts = run.volts(row.bus)
        assert row.v_pu == pytest.approx(abs(run.to_neutral(row.bus, row.phase)), abs=1e-6)
        assert np.nan_to_num(row.v_neutral_pu) == pytest.approx(abs(volts.get(4, 0)), abs=1e-6)
        if {1, 2, 3} <= volts.keys():
            assert row.unbalance == pytest.approx(run.unbalance(row.bus), abs=1e-6)
    neutrals = result.lines.query("phase == 'n' and name != 'transformer.t'")
    assert len(neutrals) == 10
    for row in neutrals.itertuples():
        assert row.neutral_amps == pytest.approx(run.amps(row.name)[:, -1].max(), abs=5e-3)
        assert row.loading == pytest.approx(row.neutral_amps / 200)
    assert result.substation.p_kw.sum() == pytest.approx(run.given_kva("vsource.source").real, 1e-6)
    assert result.lines.loss_kw.sum() == pytest.approx(run.dss.Circuit.Losses()[0] / 1000, 1e-5)
    assert set(result.substation.bus) <= {"grid", "b0"}


@pytest.mark.parametrize("oddity", ODDITIES)
def test_other_wirings_equal_opendss(tmp_path, oddity):
    assert_equals_opendss(write(tmp_path, 4, "only through impedances", more=ODDITIES[oddity]))


def test_a_neutral_earthed_at_three_poles():
    result = mpopf.solve({"feeder": str(FIELD / "earthed-at-poles.dss")} | FLAT)
    assert result.summary["ac_check"]["passed"]
    assert result.substation.p_kw.sum() == pytest.approx(12.334, abs=1e-3)


def test_a_neutral_that_only_capacitance_earths_is_solved(tmp_path):
    lines = script(0, "only along the street").splitlines()
    kept = [one for one in lines if "Reactor" not in one and "Load.earthed" not in one]
    (tmp_path / "it.dss").write_text("\n".join(kept))
    assert_equals_opendss(str(tmp_path / "it.dss"))


def test_a_neutral_without_any_path_to_earth_is_refused(tmp_path):
    lines = script(0, "only along the street", odd=False).replace("xhl", "ppm=0 xhl").splitlines()
    (tmp_path / "it.dss").write_text("\n".join(one for one in lines if "Reactor" not in one))
    with pytest.raises(mpopf.InputError, match=r"neutral at bus .* no path to earth"):
        mpopf.solve({"feeder": str(tmp_path / "it.dss")})


def test_a_rated_neutral_between_two_solid_earths_is_named(tmp_path):
    spur = "New Line.x like=l1 bus1=b0.1.2.3.0 bus2=x.1.2.3.0"
    notes = read_feeder(write(tmp_path, 0, "once", more=spur)).notes
    assert any("solidly earthed at both ends, in: line.x" in note for note in notes)


def test_a_broken_neutral_is_refused(tmp_path):
    broken = (
        "New Line.x bus1=b2 bus2=x length=0.1\nNew Line.y like=l1 bus1=x.1.2.3.4 bus2=y.1.2.3.4"
    )
    broken += "\nNew Load.y bus1=y.1.2.3.4 kv=0.4 kw=3 model=2"
    with pytest.raises(mpopf.InputError, match="neutral at bus x, y has no path to earth"):
        mpopf.solve({"feeder": write(tmp_path, 0, "once", more=broken)})


def test_the_rating_of_a_neutral_s_own_wire_holds(tmp_path):
    spur = """
        New Wiredata.phase rac=0.3 runits=km gmrac=0.4 gmrunits=cm diam=1 radunits=cm normamps=200
        New Wiredata.thin like=phase rac=0.9 normamps=20
        New Linegeometry.g nconds=4 nphases=3 units=m cond=1 wire=phase x=0 h=8
        ~ cond=2 wire=phase x=0.3 h=8 cond=3 wire=phase x=0.6 h=8 cond=4 wire=thin x=0.9 h=8
        New Line.spur bus1=b1.1.2.3.4 bus2=x.1.2.3.4 geometry=g length=0.03 units=km"""
    study = with_batteries(tmp_path, more=spur)
    study["batteries"] = {"add": [{"bus": "x", "phases": "a", "kw": 12, "kwh": 200}]}
    result = mpopf.solve(study, threads=1)
    assert result.summary["ac_check"]["passed"]
    assert result.lines.query("name == 'line.spur'").neutral_amps.max() == pytest.approx(20, 1e-3)
    assert {*result.binding.query("name == 'line.spur'").phase} == {"n"}
    schedule = result.batteries.assign(p_kw=-6.0, q_kvar=0.0)[["period", "name", "p_kw"]]
    missed = mpopf.prepare(study).evaluate(schedule, ac_check="tool").violations
    assert {*missed.query("kind == 'rating'").phase} == {"n"}


@pytest.mark.parametrize(
    "method",
    ["ddp", "tadmm-power", "tadmm-local", "centralized", "temporal-neighbour", "greedy", "enapp"],
)
def test_every_method_solves_four_wires(tmp_path, method):
    study = with_batteries(tmp_path) | {"areas": {"count": 2}}
    best, result = mpopf.solve(study, threads=1), mpopf.solve(study, method, threads=1)
    assert result.summary["ac_check"]["passed"]
    if method in ("greedy", "enapp"):
        assert result.summary["objective"] > best.summary["objective"] * (1 - 2e-4)
    else:
        assert result.summary["objective"] == pytest.approx(best.summary["objective"], 3e-4)
    if method in ("centralized", "temporal-neighbour", "enapp"):
        assert any("neutral of its own" in note for note in result.summary["notes"])


@pytest.mark.parametrize("earthing", ["once", "once through an impedance", "source on the neutral"])
def test_a_convex_model_reduces_the_neutral_with_a_note(tmp_path, earthing):
    study = with_batteries(tmp_path, earthing=earthing, odd=False) | {"model": "lindistflow"}
    result = mpopf.solve(study, threads=1)
    assert any("lindistflow holds no neutral" in note for note in result.summary["notes"])
    assert result.summary["ac_check"]["max_voltage_error_pu"] < 0.01
    if earthing.startswith("once"):  # for which the reduction is exact
        played = mpopf.prepare(study).evaluate(result, ac_check="tool")
        assert played.summary["ac_check"]["max_voltage_error_pu"] < 1e-6


def test_one_phase_and_its_neutral_still_suit_socp(tmp_path):
    (tmp_path / "two.dss").write_text("""
        New Circuit.two bus1=s.2 phases=1 basekv=0.23 r1=0.01 x1=0.01 r0=0.01 x0=0.01
        New Line.l phases=2 bus1=s.2.0 bus2=h.2.4
        ~ rmatrix=[.1|0 .1] xmatrix=[.1|.05 .1] cmatrix=[0|0 0]
        New Load.h bus1=h.2.4 phases=1 kv=0.23 kw=5 vminpu=0.5""")
    for model in ("socp", "ac"):
        result = mpopf.solve({"feeder": str(tmp_path / "two.dss"), "model": model} | FLAT)
        assert result.summary["ac_check"]["passed"]


@pytest.mark.parametrize(
    "keys",
    [
        {"horizon": {"receding": {"lookahead_hours": 12, "commit_hours": 6}}},
        {"scenarios": [{"name": "a", "weight": 1}, {"name": "b", "weight": 2}]},
        {"invest": {"batteries": {"buses": "loads", "per_kw_year": 5, "per_kwh_year": 5}}},
        {"hosting": {"of": "pv", "buses": ["b2"]}},
        {"shedding": {"per_kwh": 0.35}},
        {"sources": {"add": [{"bus": "b2", "r_ohm": 0.05, "x_ohm": 0.05}]}},
        {"objective": {"cost": 1, "losses": 0.5, "voltage_deviation": 1}},
        {"controls": {"mode": "schedule", "taps": "all"}},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_other_features_hold_on_four_wires(tmp_path, keys):
    result = mpopf.solve(with_batteries(tmp_path) | keys, threads=1)
    assert result.summary["status"] in ("optimal", "feasible"), result.summary["message"]
    assert result.summary["ac_check"]["max_voltage_error_pu"] < 1e-5


def test_an_export_runs_in_opendss_and_a_stored_case_is_whole(tmp_path):
    study = with_batteries(tmp_path)
    result = mpopf.solve(study, threads=1)
    result.export(tmp_path / "out")
    run = Run(study["feeder"], f'Redirect "{tmp_path / "out" / "schedule.dss"}"')
    for _, own in result.substation.groupby("period"):
        imported = run.solve().given_kva("vsource.source").real
        assert own.p_kw.sum() == pytest.approx(imported, abs=1e-3)
    save_feeder(feeder := read_feeder(study["feeder"]), tmp_path / "case")
    again = load_feeder(tmp_path / "case")
    assert again.four_wire and (again.branches.z == feeder.branches.z).all()
    assert (again.loads.to_earth == (feeder.loads.name == "earthed")).all()


def combined(folder, seed):
    """Every feature of a low-voltage study at random. Its limits lie just outside the schedule at
    other prices, so a schedule exists."""
    rng = np.random.default_rng(seed)
    own = street(folder, seed, int(rng.choice([8, 20])), 8, 6, sun=rng.choice([0, 6, 14]))
    if own.plants and rng.random() < 0.7:
        kinds = rng.permutation([1, rng.integers(2)])
        own = own._replace(volt_var=VOLT_VAR * kinds[0], volt_watt=VOLT_WATT * kinds[1])
    more = ODDITIES[rng.choice([*ODDITIES][:3])] * (rng.random() < 0.4)
    write(folder, seed, rng.choice([*EARTHINGS][3:]), more=more, buses=8, customers=8)
    table, wide = str(folder / "day.csv"), own._replace(limits_pu=(0.7, 1.3))
    keys = {"batteries": wide.study(table)["batteries"] | {"reactive": bool(rng.random() < 0.3)}}
    witness = mpopf.solve(wide._replace(price=own.price[::-1]).study(table) | keys, threads=1).buses
    limits = witness.v_pu.min() - 1e-3, witness.v_pu.max() + 1e-3
    own = own._replace(limits_pu=limits, unbalance_limit=1.03 * witness.unbalance.max())
    if rng.random() < 0.3:
        keys["substation"] = {"export_price": 0.03, "demand_charge": 0.3 * rng.integers(2)}
    return own.study(table) | keys


@pytest.mark.parametrize("seed", range(6))
def test_features_in_combination_have_a_confirmed_schedule(tmp_path, seed):
    result = mpopf.solve(combined(tmp_path, seed), threads=1)
    assert result.status == "feasible", result.summary["message"]
    assert result.summary["ac_check"]["passed"]
