"""Whatever a net sets is read, irrelevant, or named in a note."""

import inspect
import re
from contextlib import suppress
from itertools import combinations
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from pandapower import control, networks
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData
from support import solve
from test_pandapower import IDLE, agrees, everything

from mpopf.readers.pandapower import read_pandapower
from mpopf.readers.pandapower.net import inputs_of
from mpopf.readers.pandapower.settings import COLUMNS, CONTROLLERS, ENTRIES, LABELS, OPTIONS

pytestmark = [pytest.mark.lowest, pytest.mark.filterwarnings("ignore")]

CREATORS = {"line": "line_from_parameters", "trafo": "transformer_from_parameters"}
CREATORS["trafo3w"] = "transformer3w_from_parameters"


def columns_of(net, table):
    """Those of the empty table, those that its `create` function adds, and those of its schema."""
    found = set(net.get(table, ()))
    if create := getattr(pp, f"create_{CREATORS.get(table, table)}", None):
        found |= inspect.signature(create).parameters.keys() - {"net", "index", "check", "kwargs"}
    with suppress(FileNotFoundError):  # the schemas came after pandapower 3.2
        text = Path(pp.__path__[0], "network_schema", f"{table}.py").read_text()
        inputs = re.split(rf"\b_?res_{table}\w* = ", text)[0]
        found |= set(re.findall(r'"(\w+)": pa\.Column', inputs))
    return found - {"vk0_x", "vkr0_x"}  # the schema's shorthand for three windings


def descendants(kind):
    return {one for child in kind.__subclasses__() for one in (child, *descendants(child))}


def test_the_table_has_all_of_the_installed_pandapower():
    net = pp.create_empty_network()
    assert inputs_of(net).keys() <= ENTRIES.known
    lacking = {
        table: columns_of(net, table) - uses.known - LABELS for table, uses in COLUMNS.items()
    }
    assert {table: columns for table, columns in lacking.items() if columns} == {}
    own = [
        one for one in descendants(Controller) if one.__module__.startswith("pandapower.control")
    ]
    assert {one.__name__ for one in own} <= CONTROLLERS.known
    pp.runpp(net := everything(), numba=False)
    options = {*net._options, *inspect.signature(pp.runpp).parameters}
    assert options - {"net", "kwargs", "p_lim_default", "q_lim_default"} <= OPTIONS.known


def test_nothing_has_two_uses():
    for uses in (ENTRIES, CONTROLLERS, OPTIONS, *COLUMNS.values()):
        assert not any(one & other for one, other in combinations(uses, 2))


def notes_of(net, folder=None):
    if folder:
        pp.to_json(net, str(folder / "net.json"))
    return " ".join(read_pandapower(folder / "net.json" if folder else net).notes)


@pytest.mark.parametrize("from_file", [False, True])
def test_what_is_set_and_not_modelled_or_unknown_is_named(tmp_path, from_file):
    net = everything()
    assert not re.search("not modelled|does not know", notes_of(net))
    net.ext_grid["controllable"] = True
    net.switch.loc[0, "in_ka"] = 0.4
    net.load["tariff"], net.load["unused"] = "night", None
    net.line["tdpf"] = ~net.line.in_service
    net["meters"], net["owner"] = pd.DataFrame({"kwh": [1.0]}), "someone"
    pp.create_poly_cost(net, 0, "sgen", 0, cq1_eur_per_mvar=3)
    pp.create_pwl_cost(net, 0, "load", [[0, 1, 2]], power_type="q")
    pp.set_user_pf_options(net, enforce_q_lims=True, tdpf=False, algorithm="bfsw", colour=1)
    control.PQController(net, 0)
    control.ConstControl(net, "trafo", "tap_pos", 0, "tap", DFData(pd.DataFrame({"tap": [1]})))
    control.ContinuousTapControl(net, 0, 1.0, check_tap_bounds=False)
    control.PQController(net, 0, in_service=False)
    notes = notes_of(net, from_file and tmp_path)
    for words in (
        r"ext_grid.controllable is not modelled \(.*source_voltage_pu.*\): ext_grid 0\.",
        r"switch.in_ka is not modelled: switch 0\.",
        "poly_cost.cq1_eur_per_mvar is not modelled",
        "Costs of var are not modelled: pwl_cost of load 0",
        r"options are not modelled: enforce_q_lims=True\.",
        r"ignores them: load.tariff, net.meters, net.owner, user_pf_options.colour\.",
        r"controller 1 \(ConstControl of trafo.tap_pos[^.]*0 "
        r"\(PQController\), controller 2 \(Cont\w+\)\.",
    ):
        assert re.search(words, notes), words
    assert "line.tdpf" not in notes


@pytest.mark.parametrize("make", [networks.case33bw, networks.ieee_european_lv_asymmetric])
def test_pandapowers_own_nets_hold_nothing_unknown(make):
    assert "does not know" not in notes_of(make())


def test_an_island_with_a_little_load_is_dropped_with_a_note(tmp_path):
    net = everything()
    pp.create_load(net, 61, 0.1, name="farm")
    pp.create_sgen(net, 61, 0.05)
    pp.create_storage(net, 61, 0, 1, sn_mva=0.1)
    result = solve(feeder=net, **IDLE)
    agrees(result, net)
    assert any(
        "100 kW of load: load 4 ('farm') at bus 61" in one for one in result.summary["notes"]
    )
    assert result.export(tmp_path)
