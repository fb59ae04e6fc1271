"""Loads, PV and their shapes are read as a run of OpenDSS through time applies them."""

import circuits
import numpy as np
import pytest
from support import ROOT, by_period, command, confirmed, hourly, solve

from mpopf.readers.case import read_feeder
from mpopf.results.time_series import compare_over_time

FIELD = ROOT / "tests" / "field"


@pytest.mark.parametrize(
    ("name", "column", "energy"),
    [
        ("autotransformer", "p_kw", 15280.04),
        ("busbar", "p_kw", 24 * 300.24),
        ("load-model4-outside-band", "p_kw", 66760.15),
        ("load-model6", "q_kvar", 11987.42),
        ("load-on-neutral", "p_kw", 505.17),
        ("pv-effcurve-clipped", "p_kw", 7494.61),
        ("qmult-zero", "q_kvar", 245.83),
        ("start-hour", "p_kw", 24298.20),
        ("stray-nul", "p_kw", 24 * 1012.35),
        ("unloaded-tertiary", "p_kw", 5062.62),
        ("useactual-kvar", "q_kvar", 245.83),
        ("useactual-loadmult", "p_kw", 16954.30),
        ("var-in-file-name", "p_kw", 16954.30),
    ],
)
def test_a_day_is_opendsss_own(name, column, energy):
    """The energies are from its run at its default tolerance."""
    result = solve(feeder=FIELD / f"{name}.dss", pv={"reactive": False})
    assert confirmed(result), result.summary["message"]
    assert result.substation[column].sum() == pytest.approx(energy, rel=1e-4, abs=0.2)


def test_the_study_can_start_at_another_hour_than_the_script():
    result = solve(feeder=FIELD / "start-hour.dss", horizon={"start": 22, "hours": 4})
    assert list(result.profiles.load_kw) == pytest.approx([300, 300, 1000, 1000])


def random_script(seed):
    rng = np.random.default_rng([seed, 14])

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    def points(low, high):
        return " ".join(f"{value:.3f}" for value in rng.uniform(low, high, 6))

    step = one_of(0.25, 1, 4)
    lines = [
        f"New Loadshape.plain npts=6 interval={step} mult=[{points(0.2, 1.2)}]",
        f"New Loadshape.both npts=6 interval={step} mult=[{points(0, 1)}] qmult=[{points(-1, 1)}]",
        f"New Loadshape.no_var npts=6 interval={step} mult=[{points(0, 1)}] qmult=[0 0 0 0 0 0]",
        f"New Loadshape.kw npts=6 interval={step} mult=[{points(20, 200)}] useactual=yes",
        f"New Loadshape.kva like=kw qmult=[{points(10, 60)}] useactual=yes",
        f"New Tshape.heat npts=6 interval={step} temp=[{points(10, 60)}]",
        "New XYCurve.inverter npts=3 xarray=[0.1 0.4 1] yarray=[0.86 0.93 0.97]",
        "New XYCurve.derating npts=3 xarray=[0 25 75] yarray=[1.2 1 0.8]",
    ]
    shapes = "plain", "both", "no_var", "kw", "kva"
    for k in range(5):
        place, kv = one_of(
            (f"bus1=a.{k % 3 + 1} phases=1", 7.2),
            ("bus1=a", 12.47),
            ("bus1=a conn=delta", 12.47),
            ("bus1=a.1.2 phases=1 conn=delta", 12.47),
        )
        # The bus stays within 0.98 to 1.02 p.u., so no load is at the edge of its band.
        kv *= one_of(1, 1, 0.9, 1.15)
        shape = " ".join(
            f"{mode}={one_of(*shapes)}"
            for mode in ("daily", "yearly", "duty")
            if rng.random() < 0.6
        )
        power = f"kw={rng.uniform(50, 200):.1f} {one_of('pf=0.9', 'pf=-0.95', 'kvar=40')}"
        lines.append(
            f"New Load.l{k} {place} kv={kv} {one_of(f'{power} {shape}', f'{shape} {power}')} "
            f"model={rng.integers(1, 9)} zipv=[0.3 0.3 0.4 0.5 0.2 0.3 0] cvrwatts=0.8 cvrvars=3 "
            f"vlowpu={one_of(0.5, 0.7)} status={one_of('variable', 'variable', 'fixed', 'exempt')}"
        )
    extras = "effcurve=inverter", "p-tcurve=derating", "tdaily=heat", "%cutin=50 %cutout=30"
    lines += [
        f"New PVSystem.p bus1=a kv=12.47 pmpp=300 kva=500 irradiance={one_of(1, 0.8)} "
        f"%pmpp={one_of(100, 70)} daily=plain {one_of('pf=1', 'pf=0.95', 'kvar=50')} "
        + " ".join(extra for extra in extras if rng.random() < 0.5),
        f"New Generator.g bus1=a kv=12.47 kw=100 kvar=20 daily={one_of(*shapes)}",
        f"Set loadmult={one_of(1, 0.6)}",
    ]
    mode = one_of("", "daily", "yearly", "duty")
    return "\n".join(lines), f"Set mode={mode} hour={one_of(0, 4, 8)}" * bool(mode)


@pytest.mark.parametrize("seed", range(40))
def test_models_shapes_modes_and_multipliers(tmp_path, seed):
    body, ending = random_script(seed)
    script = circuits.write(tmp_path, body)
    script.write_text(script.read_text() + ending)
    table, _ = compare_over_time(read_feeder(str(script)))
    assert len(table) >= 6
    assert table.voltage_error_pu.max(skipna=False) < 1e-6
    for key in ("load_kw", "load_kvar", "pv_kw", "pv_kvar", "import_kw", "import_kvar"):
        assert table[key].to_numpy() == pytest.approx(table[f"tool_{key}"].to_numpy(), abs=0.02), (
            key
        )
    if seed < 12:  # the compiled solver and the replay hold the same laws
        horizon = {"periods": 6, "hours": 6 * table.hours[1]}
        result = solve(feeder=script, horizon=horizon, pv={"reactive": False}, model="ac")
        assert confirmed(result)
        assert by_period(result.substation) == pytest.approx(table.tool_import_kw[:6], abs=0.02)


def test_inspect_shows_a_misread(tmp_path):
    """Load growth is not read, so in year 3 OpenDSS's loads are 1.025² times ours."""
    body = "New Loadshape.s npts=2 interval=1 mult=[1 0.5]\nEdit Load.base daily=s\nSet year=3"
    shown = command("mpopf", "inspect", circuits.write(tmp_path, body)).stdout
    assert f"1350.00 kWh; OpenDSS {1350 * 1.025**2:.2f} kWh" in shown
    assert "Load growth is ignored" in shown


def test_storage_loses_what_its_inverter_does():
    """In OpenDSS, an hour of charging at 200 kW adds 144 kWh."""
    (battery,) = read_feeder(str(FIELD / "storage-effcurve.dss")).batteries.charge_efficiency
    assert 200 * battery == pytest.approx(144)


def test_a_load_saved_with_no_power_takes_kw_and_kvar(tmp_path):
    script = circuits.write(tmp_path, "New Load.new bus1=a kv=12.47 kw=0 kvar=0\nSet loadmult=0.5")
    columns = {"load:new (kW)": [100, 300], "load:new (kvar)": [50, -20]}
    result = solve(feeder=script, profiles=hourly(tmp_path, price=[0.1, 0.1], **columns))
    assert confirmed(result)
    script.write_text(script.read_text() + "Edit Load.new kw=300 kvar=-20 status=fixed\n")
    assert by_period(result.substation)[1] == pytest.approx(circuits.snapshot(script)[0], rel=1e-5)


@pytest.mark.parametrize("control", ["regulator", "capacitor"])
def test_the_export_holds_positions_after_the_scripts_own_run(tmp_path, control):
    text = (FIELD / "export-after-daily-run.dss").read_text()
    if control == "capacitor":
        text = text.replace(
            "Set voltagebases",
            "New Capacitor.c bus1=r kv=12.47 kvar=900\nNew CapControl.c capacitor=c "
            "element=line.l1 type=current ctratio=1 onsetting=130 offsetting=110\nSet voltagebases",
        )
    (script := tmp_path / "master.dss").write_text(text)
    result = solve(feeder=script, batteries={"add": [{"bus": "r", "kw": 100, "kwh": 400}]})
    assert confirmed(result)
    result.export(tmp_path / "export")
    dss = circuits.engine_for(script)
    dss.Text.Command(f'redirect "{tmp_path}/export/schedule.dss"')
    for expected in by_period(result.substation):
        dss.Text.Command("solve")
        assert -dss.Circuit.TotalPower()[0] == pytest.approx(expected, rel=2e-4)
