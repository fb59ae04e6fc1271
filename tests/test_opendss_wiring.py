"""Wiring that utility models have and textbook feeders lack, against OpenDSS's snapshot."""

import circuits
import pytest
from support import by_period, confirmed, solve


def line(name, start, end, phases=1):
    return f"New Line.{name} phases={phases} bus1={start} bus2={end} r1=.3 x1=.5 r0=.6 x0=1.2\n"


def load(place, kw=40, kv=7.2):
    return f"New Load.{place.replace('.', '_')} bus1={place} phases=1 kv={kv} kw={kw}\n"


def bank(tertiary, kv, units=(1, 2, 3)):
    return "".join(
        f"New Transformer.u{k} phases=1 windings=3 buses=[a.{k} mv.{k} {tertiary(k)}] "
        f"kvs=[7.2 2.4 {kv}] kvas=[500 500 200] xhl={4 + k / 2} xht=8 xlt=5 %rs=[.4 .4 .6]\n"
        + load(f"mv.{k}", 60 * k, 2.4)
        for k in units
    )


def centre_tap(primary, kv, legs="lv.1.0 lv.0.2"):
    return (
        f"New Transformer.light phases=1 windings=3 buses=[{primary} {legs}] kvs=[{kv} .12 .12] "
        "kvas=[50 50 50] %rs=[.6 1.2 1.2] xhl=2 xht=2 xlt=1.4\n"
    )


POWER_UNIT = "New Transformer.power phases=1 kvas=[25 25] xhl=2 "
MOTOR = "New Load.motor bus1={} conn=delta kv=.24 kw=20\n"
WIRING = {
    "three routes": "".join(
        line(f"p{k}", f"a.{k}", f"m{k}.{k}") + line(f"q{k}", f"m{k}.{k}", f"y.{k}") + load(f"y.{k}")
        for k in (1, 2, 3)
    ),
    "two routes, then one line": line("p", "a.1.2", "y.1.2", 2)
    + line("q", "a.3", "m.3")
    + line("r", "m.3", "y.3")
    + line("on", "y", "z", 3)
    + "New Load.z bus1=z kv=12.47 kw=300 conn=delta",
    "a phase that runs back up a lateral": line("p", "a.1", "x.1")
    + line("q", "x.1", "y.1")
    + line("r", "a.2", "y.2")
    + line("s", "y.2", "x.2")
    + load("y.1")
    + load("x.2"),
    "a bank with a loaded delta tertiary": bank(lambda k: f"t.{k}.{k % 3 + 1}", 0.48)
    + "New Load.t bus1=t conn=delta kv=.48 kw=90",
    "a bank with a wye tertiary": bank(lambda k: f"t.{k}", 0.277) + load("t.2", 30, 0.277),
    "a bank of two units": bank(lambda k: f"t.{k}", 0.277, (1, 3)) + load("t.3", 30, 0.277),
    "a high leg from an open wye": centre_tap("a.1", 7.2)
    + f"{POWER_UNIT}buses=[a.2 lv.2.3] kvs=[7.2 .24]\n"
    + load("lv.1", 5, 0.12)
    + MOTOR.format("lv"),
    "a high leg on phase b, and a drop": centre_tap("a.1.2", 12.47, "lv.1.0 lv.0.3")
    + f"{POWER_UNIT}buses=[a.2.3 lv.3.2] kvs=[12.47 .24]\n"
    + "New Line.drop bus1=lv bus2=shop r1=.01 x1=.004 r0=.02 x0=.01 c1=0 c0=0\n"
    + load("shop.3", 5, 0.12)
    + MOTOR.format("shop"),
    "a line's conductor that nothing feeds": line("p", "a.1", "x.1")
    + line("q", "x.1.2", "y.1.2", 2)
    + load("y.1"),
    "a stray load on a dead phase": line("p", "a.1", "x.1") + load("x.1") + load("x.2", 5),
}


@pytest.mark.parametrize("name", WIRING)
def test_it_solves_as_in_opendss(tmp_path, name):
    script = circuits.write(tmp_path, WIRING[name])
    result = solve(feeder=script, horizon={"hours": 1})
    assert confirmed(result), result.summary["message"]
    kw, voltages = circuits.snapshot(script)
    assert by_period(result.substation) == pytest.approx(kw, rel=1e-5)
    earthed = result.buses[result.buses.bus != "t"]
    expected = [voltages[one.bus, one.phase] for one in earthed.itertuples()]
    assert earthed.v_pu.to_numpy() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("kw", [2000, 4000, 6000])
def test_regulators_settle_although_the_script_allows_few_iterations(tmp_path, kw):
    body = circuits.UNBALANCED["regulator bank"] + f"\nEdit Load.base kw={kw} vminpu=.7"
    script = circuits.write(tmp_path, body)
    script.write_text(script.read_text().replace("Solve", "Set maxiterations=2"))
    result = solve(feeder=script, horizon={"hours": 1}, controls="hold", limits="soft")
    at_b = result.buses[result.buses.bus == "b"]
    expected = [circuits.snapshot(script)[1]["b", phase] for phase in at_b.phase]
    assert at_b.v_pu.to_numpy() == pytest.approx(expected, abs=1e-5)
