"""PV systems and storage as rows of the feeder's tables."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline

from mpopf.case.errors import InputError
from mpopf.case.feeder import Shape
from mpopf.case.table import Array, Row
from mpopf.readers.opendss.engine import Engine, numbers_in
from mpopf.readers.opendss.shapes import Shapes, in_mode


def _curve(engine: Engine, name: str) -> Callable[[Array], Array]:
    """An XYCurve, which goes on straight beyond its ends. This changes the active element."""
    if not name:
        return np.ones_like
    engine.dss.XYCurves.Name(name)
    x, first = np.unique(engine.dss.XYCurves.XArray(), return_index=True)
    y = np.array(engine.dss.XYCurves.YArray())[first]
    return make_interp_spline(x, y, k=1) if len(x) > 1 else lambda at: np.full_like(at, y[0])


def plant_row(engine: Engine, row: Row, shapes: Shapes) -> Row:
    notes, label, solved = engine.notes, row["label"], -engine.solved_kva()
    kva, pmpp, irradiance, degrees, cut_in, cut_out, most = map(
        engine.number, ("kva", "pmpp", "irradiance", "temperature", "%cutin", "%cutout", "%pmpp")
    )
    if min(engine.number("kvarmax"), engine.number("kvarmaxabs")) < kva:
        notes.add("Var is limited by kVA, not by kvarMax", label)
    name, weather = shapes.name_for(label), in_mode(engine, shapes.mode, "t")
    fixed_q, curves = "kvar" in engine.stated(), [*map(engine.value, ("effcurve", "p-tcurve"))]
    efficiency, derating = (_curve(engine, one) for one in curves)
    panel_kw = pmpp * irradiance * float(derating(degrees))
    p_kw = panel_kw * float(efficiency(panel_kw / kva))
    shape = shapes.points(name)[0] if name else shapes.CONSTANT
    if any(curves) or cut_in or cut_out:
        notes.add("Efficiency curves, cut-in and cut-out act only on the own shape of", label)
        weather = weather if curves[1] else ""
        step_hours, sun, heat = _with_temperatures(engine, shape, weather, degrees)
        over_time = pmpp * irradiance * sun * derating(heat)
        on = _switched_on(np.r_[panel_kw, over_time] / kva * 100, cut_in, cut_out)[1:]
        factor = on * over_time * efficiency(over_time / kva) / (p_kw or 1)
        if name or not np.allclose(factor, 1):
            name = shapes.keep(f"{name} for {label}", Shape(step_hours, factor, factor))
    elif name:  # PV takes even actual values for factors
        name = shapes.keep(f"{name} for PV", shape)
    return row | {
        "p_kw": p_kw,
        "p_max_kw": pmpp * most / 100,
        "kva": kva,
        "reactive": True,
        "q_kvar": solved.imag if abs(solved.imag) > 1e-5 * kva else 0.0,
        "fixed_q": fixed_q,
        "shape": name,
    }


def _with_temperatures(
    engine: Engine, shape: Shape, name: str, degrees: float
) -> tuple[float, Array, Array]:
    """The finer of the two steps, and the irradiance and the temperature on it."""
    if not name:
        return shape.step_hours, shape.p, np.full(len(shape.p), degrees)
    step_hours = float(engine(f"? tshape.{name}.interval"))
    heat = np.array(numbers_in(engine(f"? tshape.{name}.temp")))
    if not (step_hours > 0 and len(heat)):
        raise InputError(f"tshape.{name} needs points and an interval above 0")
    curves = (shape.step_hours, shape.p), (step_hours, heat)
    step_hours, span = min(step for step, _ in curves), max(step * len(one) for step, one in curves)
    middles = (np.arange(round(span / step_hours)) + 0.5) * step_hours
    sun, heat = (one[(middles // step).astype(int) % len(one)] for step, one in curves)
    return step_hours, sun, heat


def _switched_on(percent: Array, cut_in: float, cut_out: float) -> Array:
    """Between the two thresholds an inverter stays as it was, and at first it is on."""
    decided = (percent >= cut_in) | (percent < cut_out)
    last = np.maximum.accumulate(np.where(decided, np.arange(len(percent)), 0))
    return percent[last] >= cut_out


def battery_row(engine: Engine, row: Row) -> Row:
    number, label = engine.number, row["label"]
    engine.notes.add("The schedule replaces the dispatch and the idling loss of", label)
    kva, kwh = number("kva"), number("kwhrated")
    p_kw = min(kva, number("kwrated") * number("%kwrated") / 100)
    into, out = number("%effcharge") / 100, number("%effdischarge") / 100
    if not (p_kw > 0 and kwh > 0):
        raise InputError(f"{label} needs kWrated and kWhrated above 0")
    row = row | {"soc_min": number("%reserve") / 100, "soc_initial": number("kwhstored") / kwh}
    if curve := engine.value("effcurve"):
        engine.notes.add("The inverter's efficiency curve is taken at the rated power of", label)
    inverter = float(_curve(engine, curve)(p_kw / kva))
    if not (min(into, out, inverter) > 0 and max(into, out, inverter) <= 1):
        raise InputError(f"{label} needs efficiencies above 0 and up to 100 percent")
    return row | {
        "p_kw": p_kw,
        "kva": kva,
        "kwh": kwh,
        "charge_efficiency": into * inverter,
        "discharge_efficiency": out * inverter,
    }
