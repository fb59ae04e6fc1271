"""Sources with a voltage and an angle for each phase, against OpenDSS's own run."""

import numpy as np
import pandas as pd
import pytest
from four_wire import Run, script
from test_four_wire import FIELD, FLAT

import mpopf
from mpopf.case.parquet import load_feeder, load_profiles, save_feeder, save_profiles
from mpopf.readers.case import read_feeder

PU = np.array([[1.04, 1.0, 1.02], [1.03, 1.05, 0.99], [1.05, 1.01, 1.0]])  # [phases, periods]
ANGLES = np.array([[10, 10.5, 9], [-110.4, -109, -111], [129.7, 131, 128.5]])
WIDE = {"voltage_limits_pu": [0.7, 1.3]}
IDEAL = "r1=0 x1=1e-7 r0=0 x0=1e-7"


def circuit(folder, head, name="lv.dss"):
    """A four-wire street behind these sources."""
    lines = script(2, "at the source").splitlines()
    (folder / name).write_text("\n".join([lines[0], head, *lines[2:]]))
    return str(folder / name)


def three_sources(pu, angles, impedance=IDEAL, more=("", "", "")):
    return "\n".join(
        f"New {'Vsource.s' + str(k) if k else 'Circuit.c'} phases=1 bus1=b0.{k + 1} {more[k]} "
        f"basekv={0.4 / np.sqrt(3)} pu={pu[k]} angle={angles[k]} {impedance}"
        for k in range(3)
    )


def assert_period_is(result, period, run):
    assert result.summary["ac_check"]["passed"]
    assert result.summary["ac_check"]["max_voltage_error_pu"] < 1e-6
    for row in result.buses.query(f"period == {period}").itertuples():
        assert row.v_pu == pytest.approx(abs(run.to_neutral(row.bus, row.phase)), abs=1e-6)
    imported = sum(run.given_kva(f"vsource.{name}") for name in ("source", "s1", "s2"))
    own = result.substation.query(f"period == {period}")
    assert complex(own.p_kw.sum(), own.q_kvar.sum()) == pytest.approx(imported, abs=1e-3)


def table(folder, **columns):
    times = [f"2026-06-15 {hour:02}:00" for hour in range(3)]
    pd.DataFrame({"time": times, "price": 0.1, **columns}).to_csv(folder / "t.csv", index=False)
    return str(folder / "t.csv")


def measured():
    return {
        f"source_{kind}_{phase}": values[k]
        for kind, values in (("pu", PU), ("angle", ANGLES))
        for k, phase in enumerate("abc")
    }


def test_three_sources_on_one_bus_are_one():
    result = mpopf.solve({"feeder": str(FIELD / "source-for-each-phase.dss")} | FLAT)
    assert result.summary["ac_check"]["passed"]
    assert result.substation.p_kw.sum() == pytest.approx(8.081, abs=1e-3)
    assert result.substation.q_kvar.sum() == pytest.approx(2.661, abs=1e-3)


@pytest.mark.parametrize("star", ["", "bus2=b0.4"])
def test_each_phase_follows_its_own_shape(tmp_path, star):
    head = three_sources(PU[:, 0], ANGLES[:, 0], "r1=0.01 x1=0.02 r0=0.01 x0=0.02", [star] * 3)
    for k, name in enumerate(("source", "s1")):
        head += f"\nNew Loadshape.v{k} npts=3 interval=1 mult={PU[k].tolist()}"
        head += f"\nEdit Vsource.{name} daily=v{k}"
    file = circuit(tmp_path, head)
    result = mpopf.solve({"feeder": file, "horizon": {"periods": 3, "hours": 3}} | WIDE)
    run = Run(file, "Set mode=daily stepsize=1h number=1")
    for period in (1, 2, 3):
        assert_period_is(result, period, run.solve())
    save_feeder(feeder := read_feeder(file), tmp_path / "case")
    assert (load_feeder(tmp_path / "case").sources.part_shapes == feeder.sources.part_shapes).all()


@pytest.mark.parametrize("kind", ["one source", "one on the neutral", "three sources"])
def test_a_table_sets_each_phase_s_voltage_and_angle(tmp_path, kind):
    impedance, star = "r1=0.01 x1=0.02 r0=0.01 x0=0.02", "neutral" in kind
    head = f"New Circuit.c bus1=b0 {'bus2=b0.4.4.4' * star} basekv=0.4 angle=30 {impedance}"
    if kind == "three sources":
        head = three_sources([1, 1, 1], [0, -120, 120], impedance)
    study = {"feeder": circuit(tmp_path, head)} | WIDE
    result = mpopf.solve(study | {"profiles": table(tmp_path, **measured())})
    result.export(tmp_path / "out")
    exported = Run(study["feeder"], f'Redirect "{tmp_path / "out" / "schedule.dss"}"')
    prepared = mpopf.prepare(study | {"profiles": table(tmp_path)})
    for period in range(3):
        head = three_sources(PU[:, period], ANGLES[:, period], impedance, ["bus2=b0.4" * star] * 3)
        run = Run(circuit(tmp_path, head, "same.dss")).solve()
        assert_period_is(result, period + 1, run)
        assert_period_is(prepared.solve(profiles=measured()), period + 1, run)
        assert exported.solve().volts("b2") == pytest.approx(run.volts("b2"), abs=1e-6)


@pytest.mark.parametrize("feeder", ["ieee123", "pandapower"])
def test_a_balanced_feeder_takes_one_voltage_for_each_period(tmp_path, feeder):
    if feeder == "pandapower":
        import pandapower.networks

        feeder = pandapower.networks.case33bw()
    study = {"feeder": feeder, "profiles": table(tmp_path, source_pu=PU[0])} | WIDE
    result = mpopf.solve(study)
    assert result.summary["ac_check"]["passed"]
    at_source = result.buses[result.buses.bus == result.substation.bus[0]]
    assert list(at_source.v_pu) == pytest.approx(PU[0])
    with pytest.raises(mpopf.InputError, match="source_pu_b needs an unbalanced OpenDSS circuit"):
        mpopf.solve(study | {"profiles": table(tmp_path, source_pu_b=PU[0])})


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"source_pu_a": 230}, "source_pu_a is in p.u."),
        ({"source_pu_a (V)": 1.0}, "is not p.u."),
        ({"source_angle_b (rad)": -2.1}, "is not degrees"),
    ],
)
def test_other_units_are_refused(tmp_path, columns, words):
    file = circuit(tmp_path, three_sources(PU[:, 0], ANGLES[:, 0]))
    with pytest.raises(mpopf.InputError, match=words):
        mpopf.solve({"feeder": file, "profiles": table(tmp_path, **columns)})


@pytest.mark.parametrize(
    "keys",
    [
        {"horizon": {"receding": {"lookahead_hours": 2, "commit_hours": 1}}},
        {"scenarios": [{"name": "a", "weight": 1}, {"name": "b", "weight": 2}]},
    ],
)
def test_measured_voltages_hold_beside_other_features(tmp_path, keys):
    file = circuit(tmp_path, three_sources([1, 1, 1], [0, -120, 120]))
    study = {"feeder": file, "profiles": table(tmp_path, **measured())} | WIDE
    result = mpopf.solve(study | keys | {"batteries": {"add": [{"load": "c0", "kw": 3, "kwh": 9}]}})
    assert result.summary["ac_check"]["passed"]
    at_source = result.buses.query("bus == 'b0' and phase == 'b'")[:3]
    assert (abs(at_source.v_pu - PU[1]) < at_source.v_neutral_pu + 1e-6).all()
    profiles = mpopf.api.case_of(study).profiles
    save_profiles(profiles, tmp_path / "p.parquet")
    assert (load_profiles(tmp_path / "p.parquet").source_angle == ANGLES).all()
