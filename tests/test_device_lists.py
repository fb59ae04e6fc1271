"""Plants, batteries and vehicles that a study adds from lists and tables."""

import pytest

from mpopf.api import case_of

SITE = """clear
new circuit.site basekv=0.4 pu=1 r1=1e-6 x1=1e-6 r0=1e-6 x0=1e-6
new line.l bus1=sourcebus bus2=yard r1=1e-4 x1=1e-4 r0=1e-4 x0=1e-4 c1=0 c0=0 length=1
new load.shop bus1=yard kv=0.4 kw=10 pf=1
new load.house bus1=yard.2 phases=1 kv=0.23 kw=2 pf=1
set voltagebases=[0.4]
calcv
"""


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Reads a study of the site. `table` is the content of t.csv."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.dss").write_text(SITE)

    def read(table="", **keys):
        (tmp_path / "t.csv").write_text(table)
        return case_of({"feeder": "site.dss", **keys})

    return read


@pytest.mark.parametrize("as_table", [False, True])
def test_a_batterys_own_value_wins(site, as_table):
    listed = [
        {"bus": "yard", "kw": 5, "kwh": 10, "soc_initial": 0.05, "efficiency": 0.8},
        {"bus": "yard", "kw": 5, "kwh": 10, "soc_min": 0, "discharge_efficiency": 0.7},
    ]
    table = "bus,kw,kwh,soc_initial,efficiency,soc_min,discharge_efficiency\n"
    table += "yard,5,10,0.05,0.8,,\nyard,5,10,,,0,0.7\n"
    keys = {"soc_min": 0.2, "soc_max": 0.9, "charge_efficiency": 0.95}
    found = site(table, batteries=keys | {"add": "t.csv" if as_table else listed}).feeder.batteries
    assert list(found.soc_min) == [0.2, 0] and list(found.soc_max) == [0.9, 0.9]
    assert list(found.soc_initial) == [0.05, 0.45]
    assert list(found.charge_efficiency) == [0.8, 0.95]
    assert list(found.discharge_efficiency) == [0.8, 0.7]
