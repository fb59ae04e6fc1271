"""Random circuits give what OpenDSS's own runs of them give, period by period."""

import numpy as np
import pytest
from random_circuits import PERIODS, own_run, write_circuit
from support import by_period, confirmed, solve

QUICK, SLOW = 8, 60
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
