"""Small circuits and nets that were once misread. The values are from each tool's own run."""

import pandas as pd
import pytest
from support import ROOT, by_period, confirmed

import mpopf
from mpopf.case.errors import InputError
from mpopf.results.inspection import inspection

CASES = ROOT / "tests" / "field" / "circuits"


def solved(name):
    return mpopf.solve(CASES / name / "study.yaml", threads=1)


def scheduled(name):
    result = solved(name)
    assert confirmed(result), result.summary["message"]
    return result


@pytest.mark.parametrize("name", sorted(one.parent.name for one in CASES.glob("*/expected.csv")))
def test_the_import_is_that_of_opendsss_run(name):
    result, expected = scheduled(name), pd.read_csv(CASES / name / "expected.csv")
    for column in ("p_kw", "q_kvar"):
        assert by_period(result.substation, column) == pytest.approx(expected[column], abs=0.01)


@pytest.mark.parametrize(
    ("name", "period", "kw"),
    [
        ("bank-of-three-winding-units", 1, 3403.9),
        ("booster-ac-check-diverges", 3, 2179.52),
        ("dated-series", 2, 411),
        ("dead-island-refused", 1, 50.03),
        ("gen-voltage-limit", 1, -2006.3),
        ("phases-by-different-routes", 1, 80.173),
        ("sgen-piecewise-cost", 1, 1016.2),
        ("unused-node-sets-limit", 1, 2.004),
    ],
)
def test_a_period_imports_what_the_tool_does(name, period, kw):
    assert by_period(scheduled(name).substation)[period - 1] == pytest.approx(kw, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "taps"),
    [
        ("pandapower-controller-not-run", [-1, -3, -6, -2]),
        ("pandapower-tap-with-angle", [-2, -4, -5, -3]),
    ],
)
def test_taps_are_pandapowers(name, taps):
    assert list(scheduled(name).controls.position) == taps


def test_a_regulator_waits_out_its_delay():
    result = scheduled("regulator-delay")
    assert not result.controls.position.any()
    assert result.buses.v_pu.min() == pytest.approx(0.936, abs=5e-4)


def test_a_tap_between_steps_reaches_the_end_of_its_range():
    assert scheduled("tap-between-steps").controls.position.max() == 16


def test_voltage_limits_fit_a_high_leg_and_the_base_behind_a_regulator():
    assert scheduled("high-leg-secondary").buses.v_pu.max() == pytest.approx(1.5, abs=0.01)
    assert scheduled("regulator-kv-changes-base").buses.v_pu.min() == pytest.approx(1, abs=0.01)


def test_var_stays_within_what_the_file_allows():
    assert scheduled("storage-var-limit").batteries.q_kvar.max() == pytest.approx(50, abs=0.01)
    assert scheduled("sgen-capability-curve").pv.q_kvar.max() == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("controllable-grid-voltage", "ext_grid.controllable is not modelled"),
        ("controllable-load-ignores-column", "no profile changes the range"),
        ("dead-island-refused", "left out, as in OpenDSS: load.stray"),
    ],
)
def test_what_is_not_honoured_is_named(name, words):
    assert words in " ".join(solved(name).summary["notes"])


def test_a_frequency_that_leaves_0_volts_is_refused_by_its_line():
    with pytest.raises(InputError, match=r"line 7 sets defaultbasefrequency.*0 V"):
        solved("late-base-frequency")


def test_inspect_names_why_a_plant_differs():
    lines, _ = inspection(str(CASES / "inspect-pv-above-vmaxpu" / "net.dss"))
    assert "vmaxpu" in dict(lines)["Cause"]
