"""Loads and generators as rows of the feeder's table of loads."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpopf.case.table import Row
from mpopf.readers.opendss.engine import Engine
from mpopf.readers.opendss.shapes import Shapes

GENERATOR = "generator."  # starts the name of a load that is a generator
CVR, ZIP, FIXED_VAR = 4, 8, (6, 7)
# By model: the exponents of P and Q inside the voltage band, and at its edges from outside.
LAWS = {
    1: (0, 0, 0, 0),
    2: (2, 2, 2, 2),
    3: (0, 2, 0, 0),
    5: (1, 1, 1, 1),
    6: (0, 0, 0, 2),
    7: (0, 2, 0, 2),
}
LAW_COLUMNS = ("exponent_p", "exponent_q", "outer_p", "outer_q")
_AS_LOAD = {1: 1, 2: 2, 4: 6, 5: 7}  # the model of a load that obeys a generator's law
_CURRENT_LIMITED = 7


def load_rows(engine: Engine, row: Row, shapes: Shapes) -> Iterator[Row]:
    """Of the active element: one, or three for a ZIP load."""
    load, status, label = engine.dss.Loads, engine.value("status").lower(), row["label"]
    wye_of_several = not row["delta"] and row["phases"].sum() > 1
    load.Name(row["name"])
    model, stated = int(load.Model()), complex(load.kW(), load.kvar())
    name, var_per_watt = "" if status == "fixed" else shapes.name_for(label), 0.0
    actual = shapes.points(name)[1]
    load.Name(row["name"])
    if actual:
        pf = engine.stated().get("pf", 1.0)
        var_per_watt = np.sqrt(1 - pf**2) / pf if pf else 0.0
        stated = shapes.with_trace(name, stated, var_per_watt)
    multiplier = engine.dss.Solution.LoadMult()
    power = stated * (multiplier if status == "variable" else 1)
    row = row | {
        "v_nominal": load.kV() / (np.sqrt(3) if wye_of_several else 1),
        "fixed": status == "fixed",
        "fixed_q": model in FIXED_VAR,
        "v_floor": 0.0 if model in FIXED_VAR else float(engine.value("vlowpu")),
    }
    if model != 2:
        row |= {"v_low": load.Vminpu(), "v_high": load.Vmaxpu()}
    if model in FIXED_VAR:
        power = complex(power.real, stated.imag)
        if engine.allocated:
            engine.notes.add(
                "OpenDSS may leave a load of model 6 or 7 its var from before an allocation, which "
                "is not modelled; these take the allocated var",
                label,
            )
    parts = list(_parts(engine, model, label))
    late = 1.0  # by which the mode treats the multiplier otherwise than a snapshot does
    if status == "exempt" and shapes.mode == "yearly":
        late = multiplier
    elif status == "variable" and shapes.mode == "peakday" and multiplier:
        late = 1 / multiplier
    if late == 1 or actual:
        row["shape"] = shapes.factors(name, label, power, var_per_watt)
    else:
        shape = shapes.points(name)[0]
        scaled = replace(shape, p=late * shape.p, q=late * shape.q)
        row["shape"] = shapes.keep(f"{name} times {late!r}", scaled)
    for law, share_p, share_q in parts:
        yield row | {
            "p_kw": share_p * power.real,
            "q_kvar": share_q * power.imag,
            **dict(zip(LAW_COLUMNS, law, strict=True)),
        }


def _parts(
    engine: Engine, model: int, label: str
) -> Iterator[tuple[tuple[float, ...], float, float]]:
    """Each law, with its shares of P and of Q."""
    load = engine.dss.Loads
    if model == ZIP:
        zipv = load.ZipV()
        if zipv[6] > 0:
            engine.notes.add("The voltage at which a ZIP load drops out is ignored", label)
        yield from (((2 - place,) * 4, zipv[place], zipv[place + 3]) for place in range(3))
    elif model == CVR:
        yield (load.CVRwatts(), load.CVRvars(), 0, 0), 1.0, 1.0
    else:
        yield LAWS[model], 1.0, 1.0


def generator_row(engine: Engine, row: Row, shapes: Shapes) -> Row:
    """Of the active element, as a negative load."""
    label, model, number = row["label"], round(engine.number("model")), engine.number
    fixed, stated = engine.value("status").lower() == "fixed", complex(*map(number, ("kw", "kvar")))
    power = stated * (1 if fixed else engine.dss.Solution.GenMult())
    legs_in_wye = not row["delta"] and row["phases"].sum() > 1
    row = row | {"v_nominal": number("kv") / (np.sqrt(3) if legs_in_wye else 1), "fixed": True}
    dispatched = number("dispvalue") > 0 and engine.value("dispmode").lower() != "default"
    if dispatched or model not in (*_AS_LOAD, _CURRENT_LIMITED):
        engine.notes.add("These generators are held at their solved output, times a shape", label)
        power = -engine.solved_kva()
    elif model == _CURRENT_LIMITED:
        engine.notes.add("The current limit of a generator of model 7 is not modelled", label)
    else:
        row |= dict(zip(LAW_COLUMNS, LAWS[_AS_LOAD[model]], strict=True))
        if model != 2:
            row |= {"v_low": number("vminpu"), "v_high": number("vmaxpu"), "v_floor": 0.0}
        if _AS_LOAD[model] in FIXED_VAR:
            row["fixed_q"], power = True, complex(power.real, stated.imag)
    name, lead = "" if fixed else shapes.name_for(label), shapes.duty_start("duty")
    power = shapes.with_trace(name, power) if shapes.points(name)[1] else power
    return row | {
        "name": GENERATOR + row["name"],
        "p_kw": -power.real,
        "q_kvar": -power.imag,
        "shape": shapes.factors(name, label, power, lead=lead),
    }
