"""The tADMM authors' later system, against the costs that they publish."""

import pytest
from support import solve

PUBLISHED = {
    6: 2973.55334,
    12: 2781.53195,
    24: 2821.36125,
    48: 2844.65680,
    96: 2857.16211,
    144: 2861.42875,
}


@pytest.mark.parametrize(("periods", "cost"), PUBLISHED.items())
def test_the_published_costs(periods, cost):
    result = solve(None, periods, "ieee123c", gap=1e-8)
    assert (result.status, result.objective) == ("optimal", pytest.approx(cost, rel=1e-7))
    assert result.batteries["name"].nunique() == result.pv["name"].nunique() == 51
    assert set(result.summary["input_hashes"]) == {"ieee123c.dss", "ieee123.dss"}
