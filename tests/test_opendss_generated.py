"""Random circuits give what OpenDSS's own runs of them give, period by period."""

import circuits
import numpy as np
import pytest
from random_circuits import PERIODS, own_run, write_circuit
from support import by_period, confirmed, solve

from mpopf.readers.case import read_feeder
from mpopf.results.time_series import compare_over_time

QUICK, SLOW = 12, 80
SEEDS = [*range(QUICK), *(pytest.param(one, marks=pytest.mark.slow) for one in range(QUICK, SLOW))]
NOTHING_TO_CHOOSE = {
    "pv": {"reactive": False},
    "batteries": {"existing": False},
    "line_ratings": False,
}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_circuit_equals_its_own_run(tmp_path, seed):
    script, step = write_circuit(tmp_path, seed)
    horizon = {"periods": PERIODS, "hours": PERIODS * step}
    result = solve(feeder=str(script), horizon=horizon, **NOTHING_TO_CHOOSE)
    assert confirmed(result), result.summary["message"]
    assert not [note for note in result.summary["notes"] if "not modelled" in note]
    imported, voltages = zip(*own_run(script, PERIODS), strict=True)
    ours = by_period(result.substation) + 1j * by_period(result.substation, "q_kvar")
    assert ours == pytest.approx(np.array(imported), abs=0.05)
    earthed = result.buses[result.buses.bus != "lv"]
    expected = [
        voltages[one.period - 1][f"{one.bus}.{'abc'.index(one.phase) + 1}"]
        for one in earthed.itertuples()
    ]
    assert earthed.v_pu.to_numpy() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_inspect_compares_with_the_scripts_own_mode_and_controllers(tmp_path, seed):
    script, step = write_circuit(tmp_path, seed)
    table, _ = compare_over_time(read_feeder(str(script)))
    imported = np.array([kva for kva, _ in own_run(script, len(table))])
    assert table.hours.iloc[0] == step
    assert table.tool_import_kw.to_numpy() == pytest.approx(imported.real, abs=0.05)
    assert table.import_kw.to_numpy() == pytest.approx(imported.real, abs=0.05)


EDGE = "New Loadshape.s npts=3 interval=0 hour=[1.5 3 5.5] mult=[.5 1 .8] interpolation=edge\n"
PLANT = "New PVSystem.p bus1=a kv=12.47 pmpp=300 kva=300 daily=s "
FOUND = {
    "edge shape without qmult": EDGE + "Edit Load.base daily=s",
    "edge shape on a generator": EDGE + "New Generator.g bus1=a kv=12.47 kw=200 kvar=90 daily=s",
    "shape that repeats between steps": EDGE + PLANT,
    "shape of two hours": f"New Loadshape.s npts=3 interval=2 mult=[0 1 .6] interpolation=edge\n"
    f"{PLANT}\nSet mode=daily stepsize=2h",
    "cut out from the second round on": f"New Loadshape.s npts=3 interval=1 mult=[.3 1 0]\n"
    f"{PLANT}%cutin=40 %cutout=20",
    "var limit and kVA at once": f"New Loadshape.s npts=2 interval=1 mult=[1.4 1]\n"
    f"{PLANT}kvarmax=160 kvarmaxabs=60 kvar=-90 pfpriority=yes kva=200",
    "no load but a reactor": "Disable Load.base\nNew Reactor.r bus1=a kv=12.47 kvar=900",
    "no load but a capacitor's matrix": "Disable Load.base\n"
    "New Capacitor.c bus1=a cmatrix=[9|-1 9|-1 -1 9] normamps=90",
    "a load of var alone": "Edit Load.base kw=0 kvar=900",
}


@pytest.mark.parametrize("name", FOUND)
def test_what_random_circuits_have_found(tmp_path, name):
    body, _, mode = FOUND[name].partition("\nSet ")
    script = circuits.write(tmp_path, body)
    script.write_text(f"{script.read_text()}Set {mode or 'mode=daily'} tolerance=1e-8\n")
    horizon = {"periods": 12, "hours": 24 if mode else 12}
    result = solve(feeder=script, horizon=horizon, **NOTHING_TO_CHOOSE)
    imported, voltages = zip(*own_run(script, 12), strict=True)
    ours = by_period(result.substation) + 1j * by_period(result.substation, "q_kvar")
    assert ours == pytest.approx(np.array(imported), abs=0.05)
    at_a = result.buses[result.buses.bus == "a"].groupby("period").v_pu.first()
    assert at_a.to_numpy() == pytest.approx([one["a.1"] for one in voltages], abs=1e-5)


@pytest.mark.parametrize("earlier", ["carson", "fullcarson"])
def test_a_line_on_a_spacing_owes_nothing_to_the_circuit_that_was_read_before(tmp_path, earlier):
    body = """
        New Wiredata.w rac=0.3 runits=km gmrac=0.6 gmrunits=cm radius=0.8 radunits=cm
        New Linespacing.pole nconds=3 nphases=3 x=[-1 0 1] h=[9 9 9] units=m
        New Line.b bus1=a bus2=b spacing=pole wires=[w w w] length=9 units=km earthmodel=MODEL
        New Load.x bus1=b.1 phases=1 kv=7.2 kw=300"""
    read_feeder(str(circuits.write(tmp_path, body.replace("MODEL", earlier), "earlier.dss")))
    script = circuits.write(tmp_path, body.replace("MODEL", "deri"))
    result = solve(feeder=script, horizon={"hours": 1})
    assert by_period(result.substation) == pytest.approx(circuits.snapshot(script)[0], abs=1e-3)
