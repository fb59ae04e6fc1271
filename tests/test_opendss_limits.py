"""The ratings and voltage limits of a circuit, on every kind of transformer and earthing."""

import circuits
import numpy as np
import pytest
from circuits import STEP_DOWN
from support import ROOT, hourly, public_copy, solve

from mpopf.readers.case import read_feeder

FIELD = ROOT / "tests" / "field"
CODE = "New XfmrCode.k kvs=[12.47 0.48] kvas=[300 300] xhl=3"
PLAIN = "New Transformer.t buses=[a b] kvs=[12.47 0.48] kvas=[300 300] xhl=3"
LOAD = "\nNew Load.x bus1=b kv=0.48 kw=200 pf=0.95 vminpu=0.8"
BATTERY = {"add": [{"bus": "b", "kw": 400, "kwh": 1600}]}


def exported_run(result, script, folder):
    """Yields OpenDSS after each period of the exported schedule."""
    result.export(folder / "export")
    dss = circuits.engine_for(script)
    dss.Text.Commands(f'redirect "{folder}/export/schedule.dss"\nset tolerance=1e-7 maxiter=100')
    for _ in range(result.summary["periods"]):
        dss.Text.Command("solve")
        yield dss


def most_amps(dss, element, terminal=0):
    dss.Circuit.SetActiveElement(element)
    amps = np.reshape(dss.CktElement.CurrentsMagAng()[::2], (dss.CktElement.NumTerminals(), -1))
    return amps[terminal, : dss.CktElement.NumPhases()].max()


@pytest.mark.parametrize(
    ("body", "keys", "kva"),
    [
        (f"{CODE} normhkva=330\nNew Transformer.t xfmrcode=k buses=[a b]", {}, 330),
        (f"{PLAIN} normh=330", {}, 330),
        (f"{PLAIN}\nBatchEdit Transformer..* normhkva=330", {}, 330),
        (f"{PLAIN}\nTransformer.t.normhkva=280", {}, 280),
        (f"{PLAIN} ratings=[280 350]", {}, 280),
        (
            f"{PLAIN.replace('.t ', '.u ')} normhkva=330 enabled=no\n"
            "New Transformer.t like=u buses=[a b] enabled=yes",
            {},
            330,
        ),
        (PLAIN, {"transformer_ratings": "nameplate"}, 300),
        (f"{PLAIN} normhkva=330", {"transformer_ratings": "nameplate"}, 300),
    ],
)
def test_a_transformers_rating_holds_however_it_is_stated(tmp_path, body, keys, kva):
    script, table = (
        circuits.write(tmp_path, body + LOAD),
        hourly(tmp_path, price=[0.05, 0.2, 0.2, 0.2]),
    )
    result = solve(feeder=script, profiles=table, batteries=BATTERY, **keys)
    peak = max(most_amps(dss, "transformer.t") for dss in exported_run(result, script, tmp_path))
    assert peak * 12.47 * 3**0.5 == pytest.approx(kva, rel=5e-4)


def test_a_transformer_without_a_rating_is_reported_against_its_nameplate(tmp_path):
    script = circuits.write(tmp_path, f"{CODE}\nNew Transformer.t xfmrcode=k buses=[a b]{LOAD}")
    result = solve(
        feeder=script, profiles=hourly(tmp_path, price=[0.05, 0.2, 0.2, 0.2]), batteries=BATTERY
    )
    peak = max(most_amps(dss, "transformer.t") for dss in exported_run(result, script, tmp_path))
    share, rows = peak * 12.47 * 3**0.5 / 300, result.lines[result.lines["name"] == "transformer.t"]
    assert share > 1.9
    assert (rows.loading.max(), rows.nameplate_loading.max()) == pytest.approx(
        (share, share), rel=1e-4
    )
    assert any(
        f"nameplate: transformer.t ({share:.1%})" in note for note in result.summary["notes"]
    )


@pytest.mark.parametrize(
    ("body", "amps"),
    [
        ("", np.inf),
        ("BatchEdit Line.tr.* normamps=400", 400),
        ("Edit Linecode.even normamps=400\nEdit Line.trunk linecode=even", 400),
        ("Edit Line.trunk ratings=[250 300]", 250),
        (circuits.UNBALANCED["geometry"], np.inf),
        (circuits.UNBALANCED["geometry"].replace("radunits=in", "radunits=in normamps=400"), 400),
    ],
)
def test_a_lines_rating_however_it_is_stated(tmp_path, body, amps):
    feeder = read_feeder(str(circuits.write(tmp_path, body)))
    per_unit = 1000 / feeder.buses.base_kv[-1] * feeder.phase_count / 3
    assert feeder.branches.rating.min() * per_unit == pytest.approx(amps)


def test_the_scripts_voltage_limits_hold_unless_the_study_states_its_own():
    result = solve(feeder=FIELD / "normvminpu.dss")
    assert result.status == "infeasible"
    assert "lower voltage limit 0.95 p.u. at bus a in period 18 (0.925" in result.summary["message"]
    wider = solve(feeder=FIELD / "normvminpu.dss", voltage_limits_pu=[0.9, 1.1])
    assert wider.buses.v_pu.min() == pytest.approx(0.9255, abs=1e-4)


def between_phases(dss, bus):
    dss.Circuit.SetActiveBus(bus)
    volts = np.asarray(dss.Bus.Voltages()).view(complex)
    return abs(volts - np.roll(volts, -1)) / 480


@pytest.mark.parametrize(("name", "lowest"), [("delta-secondary", 0.988), ("open-delta", 0.968)])
def test_limits_on_an_ungrounded_secondary_are_between_phases(tmp_path, name, lowest):
    script = FIELD / f"{name}.dss"
    free = solve(feeder=script)
    assert (free.status, free.buses.v_ll_pu.min()) == ("feasible", pytest.approx(lowest, abs=6e-4))
    battery = {"add": [{"bus": "b", "kw": 100, "kwh": 600}], "terminal": "initial"}
    table = hourly(tmp_path, price=[0.05] * 2 + [0.2] * 6, load=[1] * 8)
    keys = {"profiles": table, "batteries": battery, "voltage_limits_pu": [lowest - 0.002, 1.1]}
    held = solve(feeder=script, **keys)
    assert (held.status, held.summary["iterations"] < 20) == ("feasible", True)
    found = min(between_phases(dss, "b").min() for dss in exported_run(held, script, tmp_path))
    assert found == pytest.approx(lowest - 0.002, abs=1e-4)
    linear = [
        solve(one, feeder=script, model="lindistflow", **keys) for one in ("centralized", "ddp")
    ]
    assert linear[0].buses.v_ll_pu.min() == pytest.approx(lowest - 0.002, abs=1e-5)
    assert linear[0].objective == pytest.approx(linear[1].objective, rel=1e-4)


THREE = "New Transformer.t windings=3 buses=[a b c] kvs=[12.47 0.48 4.16] kvas=[900 500 400] "
THREE_LOADS = """ xhl=4 xht=9 xlt=3 %rs=[0.5 0.6 0.7] %noloadloss=0.2 %imag=0.6 taps=[0.975 1 1.025]
    New Load.x bus1=b kv=0.48 kw=300 pf=0.9 conn=delta
    New Load.y bus1=c.1.2 phases=1 conn=delta kv=4.16 kw=100 pf=0.9"""
NEUTRAL = (
    STEP_DOWN.replace("[a b]", "[a b.1.2.3.4]")
    + """conns=[delta wye]
    New Reactor.earth phases=1 bus1=b.4 r=15 x=0
    New Load.x bus1=b.1.4 phases=1 kv=0.277 kw=30
    New Line.four phases=4 bus1=b.1.2.3.4 bus2=c.1.2.3.4 length=0.2 cmatrix=[0|0 0|0 0 0|0 0 0 0]
    ~ rmatrix=[0.3|0.05 0.3|0.05 0.05 0.3|0.05 0.05 0.05 0.5]
    ~ xmatrix=[0.7|0.5 0.7|0.45 0.5 0.7|0.4 0.45 0.5 0.7]
    New Load.y bus1=c.2.4 phases=1 kv=0.277 kw=15
    New Load.z bus1=c.1.2.3.4 kv=0.48 kw=30"""
)
KINDS = {
    **{
        f"three windings, {conns}": f"{THREE} conns=[{conns}] {THREE_LOADS}"
        for conns in ("wye wye wye", "wye wye delta", "delta wye wye", "delta wye delta")
    },
    "three windings, balanced": f"{THREE} conns=[delta wye wye] "
    + THREE_LOADS.replace("c.1.2 phases=1", "c"),
    "three windings on one phase": """
        New Transformer.t phases=1 windings=3 buses=[a.2 b.2 c.2] kvs=[7.2 0.277 2.4]
        ~ kvas=[300 200 100] xhl=3 xht=4 xlt=2
        New Load.x bus1=b.2 phases=1 kv=0.277 kw=90
        New Load.y bus1=c.2 phases=1 kv=2.4 kw=40""",
    "autotransformer on one phase": """
        New AutoTrans.t phases=1 buses=[a.1 b.1] conns=[s w] kvs=[7.2 2.4] kvas=[500 500] xhx=3
        New Load.x bus1=b.1 phases=1 kv=2.4 kw=200""",
    "four wires": NEUTRAL,
}


@pytest.mark.parametrize("name", KINDS)
def test_opendss_confirms_a_schedule_within_the_nameplates(tmp_path, name):
    script = circuits.write(tmp_path, KINDS[name])
    idle = solve(feeder=script, horizon={"periods": 1, "hours": 1})
    assert idle.substation.p_kw.sum() == pytest.approx(circuits.snapshot(script)[0], rel=2e-5)
    keys = {"batteries": {"add": [{"bus": "b", "kw": 600, "kwh": 1200, "name": "big"}]}}
    keys |= {"transformer_ratings": "nameplate", "voltage_limits_pu": [0.8, 1.2]}
    result = solve(feeder=script, profiles=hourly(tmp_path, price=[0.05] + [0.2] * 6), **keys)
    assert result.status in ("optimal", "feasible"), result.summary["message"]
    assert result.lines.nameplate_loading.max() == pytest.approx(1, abs=1e-3)
    assert result.summary["ac_check"]["max_voltage_error_pu"] < 2e-5


def test_an_inexact_result_names_the_element_and_does_not_advise_a_model_that_cannot_help(tmp_path):
    """We ignore the voltage at which a ZIP load drops out."""
    body = """New Line.far bus1=a bus2=b linecode=even length=3 units=km
        New Load.drops bus1=b kv=14 kw=500 model=8 zipv=[0 0 1 0 0 1 0.95]"""
    result = solve(feeder=circuits.write(tmp_path, body), horizon={"periods": 1, "hours": 1})
    assert result.status == "inexact"
    assert "bus b, behind line.far, with load drops" in result.summary["message"]
    assert "`ac`" not in result.summary["message"]


@pytest.mark.parametrize(
    "master", ["34Bus/ieee34Mod1.dss", "37Bus/ieee37.dss", "ckt5/Master_ckt5.dss"]
)
def test_public_circuits_give_a_confirmed_schedule(tmp_path, master):
    keys = {"profiles": "paper", "voltage_limits_pu": [0.8, 1.2], "line_ratings": False}
    script = public_copy("feeders", tmp_path) / master
    idle, result = (
        solve(None, 8, script, 2, batteries={"penetration": {"share": share}}, **keys)
        for share in (0, 0.2)
    )
    assert (idle.status, result.status) == ("feasible", "feasible")
    assert result.summary["ac_check"]["objective"] < idle.summary["ac_check"]["objective"]
