"""Columns that a program hands over mean what they mean in a study's own table."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest

from mpopf import InputError
from mpopf.api import case_of
from mpopf.case.parquet import load_profiles, save_profiles
from mpopf.readers.profiles import with_columns

CIRCUIT = """
clear
new circuit.site basekv=0.4 r1=1e-4 x1=1e-4 r0=1e-4 x0=1e-4
new line.l bus1=sourcebus bus2=yard r1=1e-2 x1=1e-2 r0=1e-2 x0=1e-2 c1=0 c0=0 length=1
new loadshape.own npts=4 interval=1 mult=[0.2 0.4 0.6 0.8]
new load.h1 bus1=yard kv=0.4 kw=10 pf=0.9 daily=own
new load.h2 bus1=yard kv=0.4 kw=20 pf=0.8
new load.pump bus1=yard kv=0.4 kw=5 pf=0.95 status=fixed
new load.heat bus1=yard kv=0.4 kw=4 pf=0.9
new pvsystem.roof bus1=yard kv=0.4 pmpp=8 kva=10 daily=own
set voltagebases=[0.4]
calcv
"""
KEYS = [
    *("price", "export_price", "price:source", "price:east", "load", "load_q", "load:h1"),
    *("load_q:h2", "load:heat", "pv", "pv:roof", "pv:added", "carbon", "import_limit"),
    *("import_limit:east", "export_limit", "export_limit:source"),
]


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    feeder = tmp_path_factory.mktemp("site") / "site.dss"
    feeder.write_text(CIRCUIT)
    keys = {
        "feeder": feeder,
        "pv": {"add": [{"bus": "yard", "kw": 3}]},
        "sources": {"add": [{"bus": "yard", "name": "east", "x_ohm": 0.1}]},
        "evs": [{"bus": "yard", "kw": 7, "arrive": 0, "depart": 3, "kwh": 5}],
        "flexible_loads": [{"load": "heat", "kw": 9, "kwh": 20, "self_discharge": 0.01}],
    }

    def case(columns, **more):
        table = pd.DataFrame({"hour": range(4), **columns})
        return case_of(keys | {"profiles": table} | more)

    return case


def contents(case):
    profiles, absent = case.profiles, np.array([])
    arrays = ("price", "export_price", "carbon", "import_limit_kw", "export_limit_kw")
    found = {key: absent if (one := getattr(profiles, key)) is None else one for key in arrays}
    found |= {"load": case.load_power(), "pv": case.pv_output(), **profiles.source_prices}
    flexible = case.flexibility
    return found | {"demand": flexible.withdrawal_kw, "idle": flexible.uncontrolled_kva.real}


def assert_same(case, other):
    found, expected = contents(case), contents(other)
    assert found.keys() == expected.keys()
    for key in expected:
        np.testing.assert_allclose(found[key], expected[key], rtol=1e-12, err_msg=key)


@pytest.mark.parametrize("seed", range(12))
def test_new_columns_equal_a_fresh_study_with_the_same_table(prepared, seed):
    random = np.random.default_rng(seed)
    first, second, third = (
        {str(key): random.uniform(0.1, 1, 4) for key in random.choice(KEYS, 5, replace=False)}
        for _ in range(3)
    )
    first["price"] = np.full(4, 0.2)
    case = prepared(first)
    before = contents(case)
    changed = with_columns(with_columns(case, second), pd.DataFrame(third))
    assert changed.feeder is case.feeder
    assert_same(changed, prepared(first | second | third))
    np.testing.assert_equal(contents(case), before)


def test_each_device_follows_the_column_that_is_nearest_to_it(prepared):
    case = prepared({"price": 0.2, "load:h2": 0.5, "import_limit:east (MW)": 0.03})
    new = with_columns(case, {"load": [1, 2, 3, 4], "load:H1": [1, 0, 1, 0], "time": range(4)})
    assert new.load_power().real.tolist() == [[10, 0, 10, 0], [10] * 4, [5] * 4, [0] * 4]
    assert new.flexibility.withdrawal_kw[1].tolist() == [4, 8, 12, 16]
    np.testing.assert_equal(new.profiles.import_limit_kw, [[np.nan] * 4, [30] * 4])
    assert new.profiles.export_limit_kw is None
    assert "without a profile" in case.profiles.warning
    assert not with_columns(case, {"pv": np.ones(4)}).profiles.warning


def test_the_callers_arrays_are_neither_changed_nor_kept(prepared):
    case, price = prepared({"price": 0.2}), np.array([1.0, 2, 3, 4])
    frame = pd.DataFrame({"price": price}, copy=False)
    for given in ({"price": price}, frame):
        assert not np.shares_memory(with_columns(case, given).profiles.price, price)
    assert price.flags.writeable
    gone = weakref.ref(case)
    del case
    gc.collect()
    assert gone() is None


def test_wrong_columns_are_named(prepared):
    case, ones = prepared({"price": 0.2}), [1.0] * 4
    for columns, message in [
        ({"load": [1, 1, 1]}, "'load' has 3 rows, but the study has 4 periods"),
        (pd.DataFrame({"pv": ones * 2}), "'pv' has 8 rows"),
        ({"load": 1.0}, "'load' is a single value"),
        ({"load": np.ones((4, 1))}, r"'load' has the shape \(4, 1\)"),
        (pd.DataFrame({"load": ones, "price": [1, np.nan, 1, 1]}), "'price', period 2: NaN"),
        ({"price": [1, 1, np.inf, 1]}, "'price', period 3: inf"),
        ({"price": np.ma.array(ones, mask=[0, 0, 0, 1])}, "'price', period 4: NaN"),
        ({"price": [1, "0.2", 1, 1]}, "'price', period 2: '0.2' is text"),
        (pd.DataFrame({"load": pd.array([1, None, 1, 1], "Float64")}), "'load', period 2"),
        ({"load": [True] * 4}, "'True' is no number"),
        ({"load": ones, "pv:roof": [0, -0.1, 0, 0]}, "'pv:roof', period 2: -0.1 is negative"),
        ({"export_limit": [-5] * 4}, "'export_limit', period 1: -5 is negative, and 3 more"),
        (pd.DataFrame(np.ones((4, 2)), columns=["load", "load"]), "'load' appears twice"),
        ({"load:h1": ones, "load:H1": ones}, "'load:h1' appears twice"),
        ({"laod": ones}, "unknown column 'laod'; did you mean 'load'"),
        ({"h1": ones}, "write 'load:h1'"),
        ({0: ones}, "unknown column '0'"),
        ({"load:h1 (kW)": ones}, r"no load 'h1 \(kW\)'"),
        ({"price:west": ones}, "no source 'west'"),
        ("prices.csv", "expected a DataFrame or a mapping"),
    ]:
        with pytest.raises(InputError, match=message):
            with_columns(case, columns)


def test_carbon_and_limits_are_converted_averaged_sliced_and_stored(prepared, tmp_path):
    table = {
        "price": 0.2,
        "Carbon intensity (gCO2/kWh)": [100, 300, 400, 600],
        "Import limit (MW)": [0.1, 0.2, 0.3, 0.3],
        "export_limit:east": [0, 10, 20, 40],
    }
    save_profiles(prepared(table, horizon={"periods": 2}).profiles, tmp_path / "p.parquet")
    profiles = load_profiles(tmp_path / "p.parquet")
    np.testing.assert_allclose(profiles.carbon, [0.2, 0.5])
    np.testing.assert_allclose(profiles.import_limit_kw, [[150, 300], [150, 300]])
    np.testing.assert_allclose(profiles.during(slice(1, 2)).export_limit_kw, [[np.nan], [30]])
    named = {"file": pd.DataFrame({"hour": range(4), "price": 0.2, "MOER": 1000})}
    named |= {"columns": {"carbon": "MOER"}, "units": {"carbon": "lbs/MWh"}}
    np.testing.assert_allclose(prepared({}, profiles=named).profiles.carbon, 0.45359237)
    with pytest.raises(InputError, match="limit cannot be negative"):
        prepared({"price": 0.2, "export_limit": -10})
