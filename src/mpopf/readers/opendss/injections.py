"""A circuit's loads, generators, PV and storage as rows of the feeder's tables."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import Shape
from mpopf.case.table import Array, Row
from mpopf.readers.opendss.elements import conductors, enabled
from mpopf.readers.opendss.engine import Engine, as_complex

GENERATOR = "generator."  # starts the name of a load that is a generator
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
_MOST_STEPS = 1_000_000


@dataclass
class Injections:
    """A row's `bus` is still a name, and a load's `v_nominal` is in kV."""

    loads: list[Row] = field(default_factory=list)
    pv: list[Row] = field(default_factory=list)
    batteries: list[Row] = field(default_factory=list)
    shapes: dict[str, Shape] = field(default_factory=dict)


def read_injections(engine: Engine) -> Injections:
    found = Injections()
    if engine.dss.Solution.Year():
        engine.notes.add("Load growth is ignored", f"year {engine.dss.Solution.Year()}")
    for kind, name in enabled(engine, {"load", "generator", "pvsystem", "storage"}):
        label, element = f"{kind}.{name}", engine.dss.CktElement
        opened = [element.IsOpen(1, phase + 1) for phase in range(element.NumPhases())]
        if all(opened):
            continue
        if any(opened):
            raise InputError(f"{label} has some of its conductors open, which is not supported")
        row = {"name": name, "label": label} | _connection(engine, label)
        if kind == "load":
            found.loads.extend(_loads(engine, row, found.shapes))
        elif kind == "generator":
            found.loads.append(_generator(engine, row, found.shapes))
        elif kind == "pvsystem":
            found.pv.append(_plant(engine, row, found.shapes))
        else:
            found.batteries.append(_battery(engine, row))
    return found


def _connection(engine: Engine, label: str) -> Row:
    bus_nodes, count = conductors(engine), engine.dss.CktElement.NumPhases()
    nodes = [node for _, node in bus_nodes]
    live = [node for node in nodes if node]
    stated_delta = engine.value("conn").lower() in ("delta", "ll")
    delta = len(live) == 2 if count == 1 else stated_delta
    fits = len(live) == count + (count == 1 and delta) and not (count == 2 and delta)
    if not fits or len(set(live)) < len(live) or max(live) > 3:
        raise InputError(
            f"{label} on nodes {'.'.join(map(str, nodes))} is not supported; connect it in wye "
            "to ground, across two phases or in a closed delta"
        )
    return {"bus": bus_nodes[0][0], "phases": np.isin([1, 2, 3], live), "delta": delta}


def _loads(engine: Engine, row: Row, shapes: dict[str, Shape]) -> Iterator[Row]:
    load, status = engine.dss.Loads, engine.value("status").lower()
    wye_of_several = not row["delta"] and row["phases"].sum() > 1
    load.Name(row["name"])
    model, power = int(load.Model()), complex(load.kW(), load.kvar())
    row = row | {
        "v_nominal": load.kV() / (np.sqrt(3) if wye_of_several else 1),
        "fixed": status == "fixed",
        "shape": "" if status == "fixed" else _shape(engine, row["label"], power, shapes),
    }
    if model != 2:
        row |= {"v_low": load.Vminpu(), "v_high": load.Vmaxpu()}
    if model in (6, 7):
        engine.notes.add("The fixed kvar of models 6 and 7 follows the profile", row["label"])
    if status == "variable":
        power *= engine.dss.Solution.LoadMult()
    if model == 8:
        zipv = load.ZipV()
        parts = [((2 - place,) * 2, zipv[place], zipv[place + 3]) for place in range(3)]
    else:
        parts = [(_EXPONENTS.get(model) or (load.CVRwatts(), load.CVRvars()), 1.0, 1.0)]
    for (exponent_p, exponent_q), share_p, share_q in parts:
        yield row | {
            "p_kw": share_p * power.real,
            "q_kvar": share_q * power.imag,
            "exponent_p": exponent_p,
            "exponent_q": exponent_q,
        }


def _solved_kva(engine: Engine) -> complex:
    """What the active element draws."""
    return complex(as_complex(engine.dss.CktElement.Powers()).sum())


def _generator(engine: Engine, row: Row, shapes: dict[str, Shape]) -> Row:
    engine.notes.add("Generators are held at their solved output, times their shape", row["label"])
    power = _solved_kva(engine)
    fixed = engine.value("status").lower() == "fixed"
    return row | {
        "name": GENERATOR + row["name"],
        "p_kw": power.real,
        "q_kvar": power.imag,
        "v_nominal": float(engine.value("kv")),
        "fixed": True,
        "shape": "" if fixed else _shape(engine, row["label"], -power, shapes),
    }


def _plant(engine: Engine, row: Row, shapes: dict[str, Shape]) -> Row:
    notes, label, solved = engine.notes, row["label"], -_solved_kva(engine)
    kva, pmpp = float(engine.value("kva")), float(engine.value("pmpp"))
    p_kw = pmpp * float(engine.value("irradiance"))
    if engine.value("effcurve") or engine.value("p-tcurve"):
        notes.add("Efficiency and temperature curves are held at their solved points", label)
        p_kw = max(solved.real, 0.0)
    if float(engine.value("%cutin")) or float(engine.value("%cutout")):
        notes.add("The inverter's cut-in and cut-out are ignored", label)
    if min(float(engine.value("kvarmax")), float(engine.value("kvarmaxabs"))) < kva:
        notes.add("Var is limited by kVA, not by kvarMax", label)
    return row | {
        "p_kw": p_kw,
        "p_max_kw": pmpp * float(engine.value("%pmpp")) / 100,
        "kva": kva,
        "reactive": True,
        "q_kvar": solved.imag if abs(solved.imag) > 1e-5 * kva else 0.0,
        "shape": _shape(engine, label, None, shapes),
    }


def _battery(engine: Engine, row: Row) -> Row:
    def number(name: str) -> float:
        return float(engine.value(name))

    engine.notes.add("The schedule replaces the dispatch and the idling loss of", row["label"])
    kva, kwh = number("kva"), number("kwhrated")
    p_kw = min(kva, number("kwrated") * number("%kwrated") / 100)
    if not (p_kw > 0 and kwh > 0 and number("%effcharge") > 0 and number("%effdischarge") > 0):
        raise InputError(f"{row['label']} needs kWrated, kWhrated and efficiencies above 0")
    if max(number("%effcharge"), number("%effdischarge")) > 100:
        raise InputError(f"{row['label']} has an efficiency above 100 percent")
    return row | {
        "p_kw": p_kw,
        "kva": kva,
        "kwh": kwh,
        "soc_min": number("%reserve") / 100,
        "soc_initial": number("kwhstored") / kwh,
        "charge_efficiency": number("%effcharge") / 100,
        "discharge_efficiency": number("%effdischarge") / 100,
    }


def _shape(engine: Engine, label: str, power: complex | None, shapes: dict[str, Shape]) -> str:
    """The active element's shape for the script's mode, else its daily, yearly or duty one."""
    kinds = sorted(("daily", "yearly", "duty"), key=lambda kind: not engine.mode.startswith(kind))
    name = next(filter(None, (engine.value(kind).lower() for kind in kinds)), "")
    if not name or name in shapes:
        return name
    curve = engine.dss.LoadShape
    curve.Name(name)
    p, q = np.array(curve.PMult()), np.array(curve.QMult())
    has_q, step_hours = len(q) == len(p) and q.any(), curve.HrInterval()
    if not curve.Npts() or not np.isfinite([*p, *q]).all():
        raise InputError(f"loadshape.{name} has no points, or some that are not numbers")
    q = q if has_q else p
    if step_hours <= 0:
        engine.notes.add("Uneven shapes are interpolated on their shortest step", name)
        step_hours, p, q = _on_even_steps(name, np.array(curve.TimeArray()), p, q)
    if curve.UseActual() and power is not None:
        if (p.any() and not power.real) or (has_q and not power.imag):
            raise InputError(f"{label} follows the actual values of '{name}' but has no kW or kvar")
        q = q / power.imag if has_q else p / (power.real or 1)
        name, p = f"{name} for {label}", p / (power.real or 1)
    shapes[name] = Shape(step_hours, p, q)
    return name


def _on_even_steps(name: str, hours: Array, p: Array, q: Array) -> tuple[float, Array, Array]:
    if len(hours) != len(p) or len(hours) < 2 or (np.diff(hours) <= 0).any():
        raise InputError(f"loadshape.{name} has no interval, so it needs ascending hours")
    steps = min(round(hours[-1] / np.diff(hours).min()), _MOST_STEPS)
    ends = np.linspace(0, hours[-1], steps + 1)[1:]
    return hours[-1] / steps, np.interp(ends, hours, p), np.interp(ends, hours, q)
