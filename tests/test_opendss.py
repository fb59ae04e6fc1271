"""Circuits are read as OpenDSS itself solves them."""

import os

import circuits
import numpy as np
import pytest
from circuits import BALANCED, STORAGE, UNBALANCED
from support import ADMM, by_period, hourly, public_copy, solve

import mpopf
from mpopf.readers.opendss import read_opendss
from mpopf.results.inspection import inspect

pytestmark = pytest.mark.lowest

IDLE = {
    "profiles": "flat",
    "horizon": {"periods": 1, "hours": 1},
    "voltage_limits_pu": [0.8, 1.2],
    "batteries": {"existing": False},
    "pv": {"reactive": False},
}
ALL = BALANCED | UNBALANCED


def agrees(result, script, power=2e-5, voltage=2e-5):
    import_kw, voltages = circuits.snapshot(script)
    assert result.substation.p_kw.sum() == pytest.approx(import_kw, rel=power)
    expected = [voltages[node] for node in zip(result.buses.bus, result.buses.phase, strict=True)]
    assert result.buses.v_pu.to_numpy() == pytest.approx(expected, abs=voltage)


@pytest.mark.parametrize("name", ALL)
def test_an_idle_circuit_is_opendsss_power_flow(tmp_path, name):
    script = circuits.write(tmp_path, ALL[name])
    result = solve(feeder=script, **IDLE)
    assert result.status in ("optimal", "feasible")
    assert result.summary["study"]["model"] == ("socp" if name in BALANCED else "ac")
    agrees(result, script)


@pytest.mark.parametrize("name", UNBALANCED)
def test_a_schedule_beats_idle_batteries_on_every_kind_of_element(tmp_path, name):
    script = circuits.write(tmp_path, STORAGE + UNBALANCED[name])
    keys = {"profiles": "paper", "pv": {"penetration": {"share": 1}}}
    idle = solve(None, 4, script, batteries={"existing": False}, **keys)
    result = solve(
        None, 4, script, batteries={"penetration": {"share": 1}, "reactive": True}, **keys
    )
    assert result.status == "feasible"
    assert result.summary["ac_check"]["objective"] < idle.summary["ac_check"]["objective"]


@pytest.mark.parametrize("name", ["laterals", "delta-wye", "wye-delta", "centre tap"])
def test_three_phase_lindistflow_by_every_method(tmp_path, name):
    script = circuits.write(tmp_path, STORAGE + UNBALANCED[name])
    keys = {"profiles": "paper", "model": "lindistflow"}
    central = solve("centralized", 4, script, **keys)
    assert central.summary["ac_check"]["max_voltage_error_pu"] < 3e-3
    for method in ADMM:
        assert solve(method, 4, script, **keys).objective == pytest.approx(
            central.objective, rel=1e-4
        )


@pytest.mark.parametrize(
    "method", ["centralized", "tadmm-power", "tadmm-local", "temporal-neighbour"]
)
def test_sdp_takes_missing_phases(tmp_path, method):
    script = circuits.write(tmp_path, STORAGE + UNBALANCED["laterals"])
    exact, relaxed = (
        solve(None, 4, script, profiles="paper"),
        solve(method, 4, script, profiles="paper", model="sdp"),
    )
    assert relaxed.status in ("optimal", "feasible")
    assert relaxed.objective == pytest.approx(exact.objective, rel=2e-4)
    assert set(relaxed.buses[relaxed.buses.bus == "b"].phase) == {"a", "c"}


@pytest.mark.parametrize("name", ["load models", "wye-delta"])
def test_sdp_with_delta_connections_claims_no_optimum(tmp_path, name):
    script = circuits.write(tmp_path, STORAGE + UNBALANCED[name])
    result = solve("centralized", 4, script, profiles="paper", model="sdp")
    assert (result.status, result.summary["ac_check"]["passed"]) == ("feasible", True)
    assert result.objective == pytest.approx(
        solve("ddp", 4, script, profiles="paper").objective, rel=1e-5
    )
    assert result.lower_bound is None


def test_socp_refuses_an_unbalanced_circuit(tmp_path):
    with pytest.raises(mpopf.InputError, match="unbalanced; use model ac"):
        solve(feeder=circuits.write(tmp_path, UNBALANCED["laterals"]), model="socp")


@pytest.mark.parametrize("kind", ["capacitor", "laterals"])
def test_only_a_stated_rating_holds(tmp_path, kind):
    heavy = ALL[kind] + "\nNew Load.heavy bus1=a kv=12.47 kw=9000 kvar=0 vminpu=0.6"
    assert solve(feeder=circuits.write(tmp_path, heavy), **IDLE).lines.loading.isna().all()
    for amps in (400, 300):
        result = solve(
            feeder=circuits.write(tmp_path, f"{heavy}\nEdit Line.trunk normamps={amps}"), **IDLE
        )
        assert result.status == "infeasible"
        assert (
            "the rating of line.trunk from bus s to bus a in period 1" in result.summary["message"]
        )


def test_a_rating_limits_charging_on_an_unbalanced_circuit(tmp_path):
    script = circuits.write(
        tmp_path, STORAGE + UNBALANCED["laterals"] + "\nEdit Line.trunk normamps=68"
    )
    result = solve(feeder=script, profiles=hourly(tmp_path, price=[0.05, 0.2, 0.2, 0.2]))
    assert result.status == "feasible"
    assert result.lines.loading.max() == pytest.approx(1, abs=1e-3)
    assert -200 < by_period(result.batteries)[0] < -20


def test_own_shapes_are_resampled(tmp_path):
    body = "New Loadshape.s npts=4 interval=6 mult=[0.2 0.6 1 0.4]\nEdit Load.base daily=s"
    result = solve(None, 2, circuits.write(tmp_path, body))
    assert result.profiles.load_kw.to_numpy() == pytest.approx([900 * 0.4, 900 * 0.7])
    body = (
        "New Loadshape.s npts=2 interval=12 mult=[100 500] useactual=yes\nEdit Load.base yearly=s"
    )
    result = solve(None, 2, circuits.write(tmp_path, body))
    assert (result.status, list(result.profiles.load_kw)) == ("optimal", pytest.approx([100, 500]))


@pytest.mark.parametrize(("irradiance", "percent"), [(1.1, 100), (0.8, 50), (1.3, 120), (0.7, 100)])
def test_pv_is_capped_as_in_opendss(tmp_path, irradiance, percent):
    body = f"""
        New Loadshape.s npts=3 interval=8 mult=[0.5 1 1.2]
        New PVSystem.p bus1=a kv=12.47 pmpp=100 kva=200 irradiance={irradiance} %pmpp={percent}
        ~ %cutin=0 %cutout=0 pf=0.9 daily=s"""
    script = circuits.write(tmp_path, body)
    dss, expected = circuits.engine_for(script), []
    dss.Text.Command("set mode=daily stepsize=8h number=1")
    for _ in range(3):
        dss.Text.Command("solve")
        dss.Circuit.SetActiveElement("pvsystem.p")
        expected.append(-np.reshape(dss.CktElement.Powers(), (-1, 2)).sum(axis=0))
    found = solve(None, 3, script, pv={"reactive": False}).pv.groupby("period")[["p_kw", "q_kvar"]]
    assert found.sum().to_numpy() == pytest.approx(np.array(expected), rel=1e-4)


def test_a_script_from_windows_loads_and_leaves_nothing(tmp_path):
    (tmp_path / "Sub Dir").mkdir()
    (tmp_path / "Sub Dir" / "Shape.CSV").write_bytes("0.5\r\n1.0\r\n".encode("utf-8-sig"))
    (tmp_path / "Sub Dir" / "Loads.DSS").write_bytes(
        "New Loadshape.s npts=2 interval=12 mult=(file=shape.csv)\r\n"
        "New Load.café bus1=a kv=12.47 kw=100 daily=s ! 20 °C\r\n".encode("cp1252")
    )
    body = f"""
        Redirect "sub dir\\loads.dss"
        /* Redirect nowhere.dss
        */
        Solve
        Show voltages
        sho currents
        Export voltages "{tmp_path}/out.csv"
        command=export voltages "{tmp_path}/named.csv"
        "export" voltages "{tmp_path}/quoted.csv"
        Plot profile
        Save circuit dir="{tmp_path}/saved"
        DOScmd touch "{tmp_path}/ran"
        Set DataPath="C:\\Users\\me"
        BusCoords C:\\Users\\me\\missing.csv"""
    script = tmp_path / "master.dss"
    script.write_bytes(
        (circuits.HEAD + body + circuits.TAIL).replace("\n", "\r\n").encode("utf-16")
    )
    before, folder = set(tmp_path.rglob("*")), os.getcwd()
    result = solve(None, 2, script)
    assert result.profiles.load_kw.to_numpy() == pytest.approx([950, 1000])
    assert (set(tmp_path.rglob("*")), os.getcwd()) == (before, folder)
    assert any("Shell commands are not run" in note for note in result.summary["notes"])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            "New Line.x bus1=p bus2=q\nNew Load.lost bus1=q kw=2000",
            "island has no source.*bus q.*load.lost",
        ),
        ("New Isource.i bus1=a amps=5", "isource.i: this kind of element is not supported"),
        ("New Transformer.t windings=4 buses=[a b c d]", "transformer.t joins more than two"),
        ("Redirect nowhere.dss", r"master.dss, line 6: 'nowhere.dss' is not in"),
        ("Redirect master.dss", "redirects to itself"),
        ("New Line.x bus1=a bus2=b lenght=2", "master.dss, line 6: .*lenght"),
        (
            "New Line.x phases=1 bus1=a.1 bus2=b.1\nNew Load.x bus1=b.1.2 phases=1 conn=delta",
            "load.x uses a phase",
        ),
    ],
)
def test_refusals_name_the_cause(tmp_path, body, message):
    with pytest.raises(mpopf.InputError, match=message):
        read_opendss(circuits.write(tmp_path, body))


@pytest.mark.parametrize("kind", ["pv and generator", "centre tap"])
def test_export_replays_as_load_shapes(tmp_path, kind):
    script = circuits.write(tmp_path, STORAGE + ALL[kind])
    added = [{"bus": "A", "kw": 50, "kwh": 100, "name": "x\nClear"}]
    result = solve(None, 6, script, profiles="paper", batteries={"add": added})
    result.export(tmp_path / "export")
    dss = circuits.engine_for(script)
    dss.Text.Command(f'redirect "{tmp_path}/export/schedule.dss"')
    for expected in by_period(result.substation):
        dss.Text.Command("solve")
        assert -dss.Circuit.TotalPower()[0] == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(
    ("master", "import_kw"),
    [
        ("13Bus/IEEE13Nodeckt.dss", 3567.02),
        ("123Bus/IEEE123Master.dss", 3615.24),
        ("LVTestCase/Master.dss", 58.99),
        pytest.param("ieee9500/Master-unbal-initial-config.dss", 9070.58, marks=pytest.mark.slow),
    ],
)
def test_public_circuits_when_idle(tmp_path, master, import_kw):
    script = public_copy("feeders", tmp_path) / master
    result = solve(feeder=script, **IDLE)
    assert result.status == "feasible"
    assert result.substation.p_kw.sum() == pytest.approx(import_kw, rel=1e-4)
    agrees(result, script, power=1e-4, voltage=1e-4)


@pytest.mark.parametrize("master", ["123Bus/IEEE123Master.dss", "LVTestCase/Master.dss"])
def test_public_circuits_with_added_devices(tmp_path, master):
    hours = np.arange(24)
    table = hourly(
        tmp_path, price=0.14 + 0.06 * np.sin(hours / 4), pv=np.maximum(np.sin((hours - 6) / 4), 0)
    )
    keys = {"profiles": table, "pv": {"penetration": {"share": 0.2}}, "threads": 2}
    script = public_copy("feeders", tmp_path) / master
    idle, result = (
        solve(None, 96, script, batteries={"penetration": {"share": share}}, **keys)
        for share in (0, 0.2)
    )
    assert result.status == "feasible"
    assert result.summary["ac_check"]["objective"] < idle.summary["ac_check"]["objective"]


def test_inspect_compares_with_opendss(tmp_path):
    found = inspect(read_opendss(circuits.write(tmp_path, STORAGE + UNBALANCED["regulator bank"])))
    ours, theirs = found["Import"].split("; OpenDSS ")
    assert (ours, found["Kind"]) == (theirs, "unbalanced")
