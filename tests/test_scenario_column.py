"""A column `scenario` in a profile table does the same as the key `scenarios`."""

import numpy as np
import pandas as pd
import pytest

import mpopf
from mpopf import InputError
from mpopf.api import case_of

NAMES, WEIGHTS = ("dull", "fair", "bright"), (1, 2, 5)
STUDY = {
    "feeder": "case33bw",
    "batteries": {"add": [{"bus": 17, "kw": 300, "kwh": 900}]},
    "pv": {"add": [{"bus": 32, "kw": 500}]},
    "horizon": {"shared_hours": 2},
    "ac_check": "native",
}


def day(seed, first="2024-06-01"):
    values = np.random.default_rng(seed).uniform([0.1, 0.4, 0], [0.3, 0.8, 1], (6, 3))
    time = pd.date_range(first, periods=6, freq="1h")
    return pd.DataFrame(values, columns=["price", "load", "pv"]).assign(time=time)


def long(names=NAMES):
    days = [day(seed).assign(scenario=name) for seed, name in enumerate(names)]
    return pd.concat(days, ignore_index=True)


def weighted(weights=WEIGHTS):
    return long().assign(weight=np.repeat(weights, 6))


def profiles_of(table, **keys):
    return case_of(STUDY | {"profiles": table} | keys).profiles


@pytest.mark.parametrize("order", [["scenario", "time"], ["time"]])
def test_it_equals_the_key(order):
    listed = [
        {"name": name, "weight": weight, "profiles": day(seed)}
        for seed, (name, weight) in enumerate(zip(NAMES, WEIGHTS, strict=True))
    ]
    by_key = mpopf.solve(STUDY | {"scenarios": listed})
    result = mpopf.solve(STUDY | {"profiles": weighted().sort_values(order, kind="stable")})
    assert result.objective == pytest.approx(by_key.objective, rel=1e-6)
    weights = {one["name"]: one["weight"] for one in result.summary["scenarios"]}
    assert weights == pytest.approx({"dull": 1 / 8, "fair": 2 / 8, "bright": 5 / 8})
    assert not [note for note in result.summary["notes"] if "not used" in note]


def test_a_table_without_it_holds_in_all():
    found = profiles_of([long().drop(columns="price"), day(9)[["time", "price"]]])
    assert found.price == pytest.approx(np.tile(day(9).price, 3))
    assert found.load_p.dense()[0] == pytest.approx(long().load)


@pytest.mark.parametrize(
    ("names", "read"),
    [((1, 2, 10), ("1", "2", "10")), (("01", "02"), ("01", "02")), ("aB", ("a", "B"))],
)
def test_names(names, read):
    assert profiles_of(long(names)).scenarios.names == read


def test_each_may_have_its_own_dates():
    table = pd.concat([day(0).assign(Scenario="June"), day(1, "2024-12-01").assign(Scenario="Dec")])
    assert profiles_of(table).times[5:7] == ("2024-06-01T05:00:00", "2024-12-01T00:00:00")


def test_the_key_chooses_among_them_and_weighs_them():
    listed = [{"name": "bright", "weight": 3}, {"name": "dull"}]
    found = profiles_of(weighted(), scenarios=listed)
    assert found.scenarios.probability == pytest.approx([0.75, 0.25])
    assert found.price == pytest.approx(np.r_[day(2).price, day(0).price])
    unweighted = profiles_of(weighted(), scenarios=[{"name": "bright"}, {"name": "dull"}])
    assert unweighted.scenarios.probability == pytest.approx([5 / 6, 1 / 6])


def test_a_selected_or_lone_one_is_a_plain_study():
    selected = profiles_of({"file": long(), "select": {"scenario": "fair"}}, horizon={})
    assert selected.scenarios is None
    assert selected.price == pytest.approx(day(1).price)
    assert profiles_of(long(["base"]), horizon={}).scenarios is None


RECEDING = {"horizon": {"receding": {"lookahead_hours": 2, "commit_hours": 1}}}
REFUSED = {
    "lengths": (long()[:-1], {}, "scenario 'bright' has 5 periods"),
    "negative": (weighted([1, -1, 1]), {}, "row 8, column 'weight': a weight cannot be negative"),
    "zero": (weighted([0, 0, 0]), {}, "all zero"),
    "two weights": (long().assign(probability=range(18)), {}, "'dull' has another weight"),
    "no weight": (weighted([1, None, 1]), {}, "column 'weight'"),
    "no name": (long(["a", None]), {}, "row 8, column 'scenario': the cell is empty"),
    "unknown": (long(), {"scenarios": [{"name": "wet"}]}, "'wet'.* has dull, fair, bright"),
    "in one table": (
        [long()[["time", "scenario", "load"]], long(NAMES[:2])[["time", "scenario", "price"]]],
        {},
        "scenario 'bright'.* no rows",
    ),
    "scale": ({"file": long(), "scale": {"load": "peak"}}, {}, "same peak"),
    "receding": (long(), RECEDING, "not horizon.receding"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(name):
    table, keys, words = REFUSED[name]
    with pytest.raises(InputError, match=words):
        profiles_of(table, **keys)
