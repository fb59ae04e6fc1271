"""Whatever a script sets is read, irrelevant, or named in a note."""

import re
from contextlib import suppress

import circuits
import pytest
from random_circuits import random_circuit

from mpopf.case.errors import InputError
from mpopf.readers.opendss import coverage, read_opendss
from mpopf.readers.opendss.coverage import CLASSES, EVERY_CLASS, OPTIONS, kinds
from mpopf.readers.opendss.engine import engine
from mpopf.readers.opendss.library import DSSException

pytestmark = pytest.mark.lowest

WHOLE = (coverage.IRRELEVANT, coverage.UNUSED, coverage.HELD, coverage.REFUSED)
OTHER_VALUES = {
    "Growth": "default",
    "CVRCurve": "default",
    "Yearly": "default",
    "Daily": "default",
    "Duty": "default",
    "DispMode": "Price",
    "State": "Charging",
    "ControlMode": "GFM",
    "Model": "2",
    "PF": "0.9",
    "UserData": "word",
    "LoadModel": "Admittance",
    "CktModel": "Positive",
    "SeasonRating": "yes",
    "SeasonSignal": "curve",
    "PriceCurve": "prices",
    "DefaultDaily": "other",
    "DefaultYearly": "other",
}
PARTS = f"""
{circuits.STEP_DOWN}
New AutoTrans.t buses=[a low] kvs=[12.47 4.16] kvas=[900 900] xhx=4
New Load.t bus1=a kv=12.47 kw=10
New Generator.t bus1=a kv=12.47 kw=10
New PVSystem.t bus1=a kv=12.47 pmpp=10 kva=10
New Storage.t bus1=a kv=12.47 kwrated=10 kwhrated=40 %stored=50
New Capacitor.t bus1=a kv=12.47 kvar=10
New CapControl.t capacitor=t element=line.trunk type=voltage ptratio=60 onsetting=100 offsetting=140
New Loadshape.other npts=1 mult=[1]
New Priceshape.prices npts=1 price=[1]
New XYCurve.curve npts=2 xarray=[0 1] yarray=[0 0]
"""


def entries(settings):
    """Each name that is not modelled, with the value that changes nothing."""
    return [one.partition("=")[::2] for one in " ".join(settings.not_modelled.values()).split()]


def names_in(settings):
    own = [*settings.read.split(), *settings.irrelevant.split()]
    return [name.lower() for name in (*own, *(name for name, _ in entries(settings)))]


def notes_of(folder, body):
    return " ".join(read_opendss(circuits.write(folder, body)).notes)


def test_the_table_has_all_of_the_installed_engine():
    with engine() as running:
        running("New Circuit.walk")
        dss, whole = running.dss, " ".join(WHOLE).lower().split()
        assert sorted([*whole, *map(str.lower, CLASSES)]) == sorted(
            map(str.lower, dss.Basic.Classes())
        )
        for kind, settings in CLASSES.items():
            with suppress(DSSException):  # a controller misses what it controls, but is made
                running(f"New {kind}.walk")
            dss.Circuit.SetActiveClass(kind)
            assert dss.ActiveClass.First()
            theirs = {*map(str.lower, dss.Element.AllPropertyNames())} - kinds(EVERY_CLASS.read)
            assert sorted(names_in(settings)) == sorted(theirs), kind
        options = {dss.Executive.Option(k + 1).lower() for k in range(dss.Executive.NumOptions())}
        assert options - set(names_in(OPTIONS)) == set()


def test_the_random_circuits_set_all_that_is_marked_read():
    stated = {}
    for seed in range(60):
        for line in random_circuit(seed)[0].lower().replace("\n~", "").splitlines():
            kind = "set" if line.startswith("set") else re.match(r"(?:\w+ )?(\w+)", line)[1]
            own = stated.setdefault(kind.replace("circuit", "vsource"), set())
            own.update(re.findall(r"([\w%-]+)=", line))
    lacking = {
        kind: kinds(settings.read) - stated[kind.lower()]
        for kind, settings in {**CLASSES, "Set": OPTIONS}.items()
        if kind != "InvControl"  # which has the circuits of test_inverter_curves.py
    }
    # An engine that is given `points` crashes, so it has no run of its own to compare with.
    assert {kind: names for kind, names in lacking.items() if names} == {"XYcurve": {"points"}}
    assert kinds(EVERY_CLASS.read) <= stated["line"]


@pytest.mark.parametrize("kind", [kind for kind, one in CLASSES.items() if one.not_modelled])
def test_a_property_that_is_not_modelled_is_named_unless_it_changes_nothing(tmp_path, kind):
    for name, harmless in entries(CLASSES[kind]):
        if name in ("UserModel", "Refuel"):  # one needs a library, and the other is an action
            continue
        named = rf"{re.escape(name)}(, \S+)* (is|are) not modelled: {kind.lower()}\.t"
        other = OTHER_VALUES.get(name, "yes" if harmless == "false" else "7")
        assert re.search(named, notes_of(tmp_path, f"{PARTS}Edit {kind}.t {name}={other}")), name
        if harmless:
            notes = notes_of(tmp_path, f"{PARTS}Edit {kind}.t {name}={harmless}")
            assert not re.search(named, notes), name


@pytest.mark.parametrize(("name", "harmless"), entries(OPTIONS))
def test_an_option_that_is_not_modelled_is_named_with_its_line(tmp_path, name, harmless):
    line = (circuits.HEAD + PARTS).count("\n") + 1
    notes = notes_of(tmp_path, f"{PARTS}Set {name}={OTHER_VALUES.get(name, 7)}")
    assert re.search(rf"{name} is not modelled: \S*master.dss, line {line}\b", notes)
    if harmless:
        assert "master.dss" not in notes_of(tmp_path, f"{PARTS}Set {name}={harmless}")


def test_what_the_table_lacks_is_named(tmp_path, monkeypatch):
    load = CLASSES["Load"]
    monkeypatch.setitem(CLASSES, "Load", load._replace(irrelevant=""))
    monkeypatch.setattr(coverage, "IRRELEVANT", "Monitor EnergyMeter Sensor Spectrum DynamicExp")
    notes = notes_of(tmp_path, "Edit Load.base numcust=3\nNew TCC_Curve.mine npts=1")
    assert "may differ from OpenDSS's, as NumCust is not modelled: load.base" in notes
    assert "this class is not modelled: tcc_curve." in notes


@pytest.mark.parametrize(
    "element",
    ["Isource.x bus1=a amps=5", "Fault.x bus1=a r=900", "IndMach012.x bus1=a kv=12.47 kw=50"],
)
def test_an_element_whose_current_we_lack_is_refused_unless_disabled(tmp_path, element):
    with pytest.raises(InputError, match=f"{element.split()[0].lower()}: this kind"):
        notes_of(tmp_path, f"New {element}")
    assert not notes_of(tmp_path, f"New {element} enabled=no")
