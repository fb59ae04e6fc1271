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
_LAWS = {
    1: (0, 0, 0, 0),
    2: (2, 2, 2, 2),
    3: (0, 2, 0, 0),
    5: (1, 1, 1, 1),
    6: (0, 0, 0, 2),
    7: (0, 2, 0, 2),
}


def load_rows(engine: Engine, row: Row, shapes: Shapes) -> Iterator[Row]:
    """Of the active element: one, or three for a ZIP load."""
    load, status, label = engine.dss.Loads, engine.value("status").lower(), row["label"]
    wye_of_several = not row["delta"] and row["phases"].sum() > 1
    load.Name(row["name"])
    model, stated = int(load.Model()), complex(load.kW(), load.kvar())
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
    parts = list(_parts(engine, model, label))
    if status != "fixed":
        # An exempt load escapes the multiplier in every mode but this one.
        late = multiplier if status == "exempt" and shapes.mode == "yearly" else 1.0
        row["shape"] = _shape(engine, shapes, label, power, late)
    for law, share_p, share_q in parts:
        yield row | {
            "p_kw": share_p * power.real,
            "q_kvar": share_q * power.imag,
            **dict(zip(("exponent_p", "exponent_q", "outer_p", "outer_q"), law, strict=True)),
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
        if engine.value("cvrcurve"):
            engine.notes.add("The CVR factors are constant; CVRcurve is ignored", label)
        yield (load.CVRwatts(), load.CVRvars(), 0, 0), 1.0, 1.0
    else:
        yield _LAWS[model], 1.0, 1.0


def _shape(engine: Engine, shapes: Shapes, label: str, power: complex, multiplier: float) -> str:
    name = shapes.name_for(label)
    if name and shapes.points(name)[1]:
        engine.dss.Circuit.SetActiveElement(label)
        pf = engine.stated().get("pf", 1.0)
        return shapes.factors(name, label, power, np.sqrt(1 - pf**2) / pf if pf else 0.0)
    if multiplier == 1:
        return shapes.factors(name, label, power)
    shape = shapes.points(name)[0] if name else shapes.CONSTANT
    scaled = replace(shape, p=multiplier * shape.p, q=multiplier * shape.q)
    return shapes.keep(f"{name} times loadmult", scaled)


def generator_row(engine: Engine, row: Row, shapes: Shapes) -> Row:
    label, power = row["label"], engine.solved_kva()
    engine.notes.add("Generators are held at their solved output, times their shape", label)
    name = "" if engine.value("status").lower() == "fixed" else shapes.name_for(label)
    return row | {
        "name": GENERATOR + row["name"],
        "p_kw": power.real,
        "q_kvar": power.imag,
        "v_nominal": float(engine.value("kv")),
        "fixed": True,
        "shape": shapes.factors(name, label, -power),
    }
