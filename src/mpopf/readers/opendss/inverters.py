"""PV systems and storage as rows of the feeder's tables."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import Shape
from mpopf.case.table import Array, Row, Values
from mpopf.readers.opendss.engine import Engine, quoted
from mpopf.readers.opendss.run import Run
from mpopf.readers.opendss.shapes import Shapes, shape_in
from mpopf.readers.profiles.own_shapes import Placer

ANY_OUTPUT_KW = 1e-9
_MOST_POINTS = 200_000
_YEAR_HOURS = 8784
_UNLIMITED = (
    "pmpp=1 %pmpp=1e6 kva=1e12 kvarmax=1e12 kvarmaxabs=1e12 %cutin=0 %cutout=0 %pminnovars=0 "
    "%pminkvarmax=0"
)


def _curve(engine: Engine, name: str) -> Callable[[Values], Any]:
    """An XYCurve, which goes on straight beyond its ends. This changes the active element."""
    if not name:
        return np.ones_like
    from scipy.interpolate import make_interp_spline  # slow to import, and rarely needed

    engine.dss.XYCurves.Name(name)
    x, first = np.unique(engine.dss.XYCurves.XArray(), return_index=True)
    y = np.array(engine.dss.XYCurves.YArray())[first]
    return make_interp_spline(x, y, k=1) if len(x) > 1 else lambda at: np.full_like(at, y[0])


def plant_row(engine: Engine, row: Row, shapes: Shapes) -> Row:
    """Of the active element, which is left changed."""
    label, number = row["label"], engine.number
    kva, pmpp, irradiance, degrees, cut_in, cut_out, most = map(
        number, ("kva", "pmpp", "irradiance", "temperature", "%cutin", "%cutout", "%pmpp")
    )
    name, lead = shapes.name_for(label), shapes.duty_start("duty", "yearly")
    curves = [*map(engine.value, ("effcurve", "p-tcurve"))]
    weather = shape_in(engine, shapes.shape_class, "t") if curves[1] else ""
    row = row | _var_limits(engine, pmpp)
    var_per_watt, fixed_kvar, stated_kvar = _requested_var(engine, label)
    efficiency, derating = (_curve(engine, one) for one in curves)
    panel_kw = pmpp * irradiance * float(derating(degrees))
    p_kw, p_max_kw = panel_kw * float(efficiency(panel_kw / kva)), pmpp * most / 100
    if any(curves) or cut_in or cut_out:
        engine.notes.add(
            "Efficiency curves, cut-in and cut-out act only on the own shape of", label
        )
    shape = shapes.points(name, lead)[0]  # PV takes even actual values for factors
    heat = shapes.temperatures(weather) if weather else None
    if heat or (shape.hours and (any(curves) or cut_in or cut_out)):
        shape, heat = _on_one_grid(engine.run, shape, heat or shapes.CONSTANT)
    over_time = pmpp * irradiance * shape.p * derating(heat.p if heat and weather else degrees)
    solved_at = engine.run.hour + shape.lead_hours + min(engine.run.step_hours, shape.step_hours)
    first = round(solved_at / shape.step_hours) - 1  # the run's first point
    points = len(over_time)
    percent = np.r_[panel_kw, np.tile(np.roll(over_time, -first), 2)] / kva * 100
    on = _switched_on(percent, cut_in, cut_out)
    on, again = on[: points + 1], on[points + 1 :]
    if (on[1:] != again).any():  # only the first round starts from the saved state
        rounds = math.ceil(_points_in_a_year(engine.run, shape.step_hours) / points)
        on, over_time = np.r_[on, np.tile(again, rounds)], np.tile(over_time, rounds + 1)
    factor = np.roll(on[1:], first) * over_time * efficiency(over_time / kva) / (p_kw or 1)
    if name or not np.allclose(factor, 1):
        name = shapes.keep(f"{name} for {label}", replace(shape, p=factor, q=factor))
    return row | {
        "p_kw": p_kw,
        "p_max_kw": p_max_kw,
        "kva": kva,
        "reactive": True,
        "q_kvar": fixed_kvar + var_per_watt * min(p_kw, p_max_kw),
        "fixed_q": stated_kvar and not var_per_watt,
        "shape": name,
        "cut_out": not on[0],
    }


def _var_limits(engine: Engine, pmpp: float) -> Row:
    """Of the active plant."""
    number = engine.number
    by_pf, by_watt, follows = (
        engine.value(key).lower() == "yes"
        for key in ("pfpriority", "wattpriority", "varfollowinverter")
    )
    while_on = ANY_OUTPUT_KW if follows and number("%cutout") > 0 else 0.0
    return {
        "priority": "pf" if by_pf else "watt" if by_watt else "var",
        "q_min_kvar": -number("kvarmaxabs"),
        "q_max_kvar": number("kvarmax"),
        "var_from_kw": max(number("%pminnovars") * pmpp / 100, while_on),
        "full_var_from_kw": max(number("%pminkvarmax") * pmpp / 100, 0.0),
    }


def _requested_var(engine: Engine, label: str) -> tuple[float, float, bool]:
    """The active plant's kvar for each kW, its constant kvar, and whether the script states that.

    OpenDSS shows only what its limits leave of them, so the limits are lifted.
    """
    stated, found = "kvar" in engine.stated(), []
    for irradiance in (1, 2):
        engine(f"Edit {quoted(label)} {_UNLIMITED} irradiance={irradiance}")
        found.append((engine.number("kvar"), engine.number("pf")))
    (kvar, pf), (doubled, _) = found
    if math.isclose(kvar, doubled, rel_tol=1e-9):
        return 0.0, kvar, stated
    return math.sqrt(1 - pf**2) / pf, 0.0, stated


def _on_one_grid(run: Run, *shapes: Shape) -> list[Shape]:
    """Even shapes with the values that these have at the steps of the run."""
    varying = [one for one in shapes if len(one.p) > 1]
    count = math.lcm(*(len(one.p) for one in varying))
    grids = {(one.step_hours, one.lead_hours, one.hours) for one in varying}
    if len(grids) == 1 and not varying[0].hours and count <= _MOST_POINTS:  # they share one already
        values = (np.resize(one.p, count) for one in shapes)
        return [replace(varying[0], p=p, q=p) for p in values]
    step = min([run.step_hours, *(one.step_hours for one in varying)])
    spans = [one.hours[-1] if one.hours else one.step_hours * len(one.p) for one in shapes]
    spans = [span for span, one in zip(spans, shapes, strict=True) if len(one.p) > 1] or [step]
    step *= math.ceil(max(spans) / step / _MOST_POINTS)
    counts = [max(round(span / step), 1) for span in spans]
    count = math.lcm(*counts)
    if count > _MOST_POINTS or not np.allclose(np.array(counts) * step, spans, rtol=1e-9):
        # They do not repeat on this grid, so a year of the run is written out.
        count = max(*counts, _points_in_a_year(run, step))
    placer = Placer(step, count, None, run.hour % step, 0.0)
    values = (placer.factors(one, "p") for one in shapes)
    return [Shape(step, p, p, between="nearest", lead_hours=-(run.hour % step)) for p in values]


def _points_in_a_year(run: Run, step_hours: float) -> int:
    return min(math.ceil((run.hour + _YEAR_HOURS) / step_hours), _MOST_POINTS)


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
    stated = engine.stated()  # the default is 25 kvar on a unit of any size, unless it has a kVA
    row["q_max_kvar"] = number("kvarmax") if "kvarmax" in stated else np.inf
    row["q_min_kvar"] = -number("kvarmaxabs") if {"kvarmax", "kvarmaxabs"} & {*stated} else -np.inf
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
