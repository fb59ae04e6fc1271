"""Load shapes, as a run of OpenDSS through time applies them."""

from dataclasses import replace

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import Shape
from mpopf.case.table import Array
from mpopf.readers.opendss.elements import INJECTIONS, enabled
from mpopf.readers.opendss.engine import Engine

MODES = ("daily", "yearly", "duty")
_MOST_STEPS = 1_000_000


def run_mode(engine: Engine) -> str:
    """The script's own, else the first in which the most elements have a shape."""
    if stated := [mode for mode in MODES if engine.mode.startswith(mode)]:
        return stated[0]
    counts = dict.fromkeys(MODES, 0)
    for _ in enabled(engine, INJECTIONS - {"storage"}):
        for mode in MODES:
            counts[mode] += bool(in_mode(engine, mode))
    return max(MODES, key=counts.__getitem__)


def in_mode(engine: Engine, mode: str, prefix: str = "") -> str:
    """The name of the active element's shape. All but a generator's year fall back on the day."""
    own = engine.value(prefix + mode)
    if not own and not (mode == "yearly" and engine.dss.Element.Name().startswith("Generator.")):
        own = engine.value(f"{prefix}daily")
    return own.lower()


class Shapes:
    """`kept` holds those that some element follows, by the key that it has for them."""

    CONSTANT = Shape(1.0, np.ones(1), np.ones(1))

    def __init__(self, engine: Engine) -> None:
        self._engine, self.mode = engine, run_mode(engine)
        self._read: dict[str, tuple[Shape, bool]] = {}
        self.kept: dict[str, Shape] = {}

    def name_for(self, label: str) -> str:
        """Of the active element's."""
        name = in_mode(self._engine, self.mode)
        if not name and any(map(self._engine.value, MODES)):
            self._engine.notes.add(f"In mode {self.mode}, OpenDSS gives no shape to", label)
        return name

    def points(self, name: str) -> tuple[Shape, bool]:
        """And whether they are actual kW and kvar. This changes the active element."""
        if name not in self._read:
            self._read[name] = _points(self._engine, name)
        return self._read[name]

    def keep(self, key: str, shape: Shape) -> str:
        self.kept[key] = shape
        return key

    def factors(self, name: str, label: str, power: complex, var_per_watt: float = 0.0) -> str:
        """The key of the shape that takes an element from `power` to what OpenDSS gives it.

        Actual values without var are given `var_per_watt`.
        """
        if not name:
            return ""
        shape, actual = self.points(name)
        if not actual:
            return self.keep(name, shape)
        kvar = np.where(shape.q != 0, shape.q, var_per_watt * shape.p)
        if (shape.p.any() and not power.real) or (kvar.any() and not power.imag):
            raise InputError(f"{label} follows the actual values of '{name}' but has no kW or kvar")
        own = replace(shape, p=shape.p / (power.real or 1), q=kvar / (power.imag or 1))
        return self.keep(f"{name} for {label}", own)


def _points(engine: Engine, name: str) -> tuple[Shape, bool]:
    curve = engine.dss.LoadShape
    curve.Name(name)
    p, q, actual = np.array(curve.PMult()), np.array(curve.QMult()), curve.UseActual()
    if not curve.Npts() or not np.isfinite([*p, *q]).all():
        raise InputError(f"loadshape.{name} has no points, or some that are not numbers")
    step_hours, hours = curve.HrInterval(), np.array(curve.TimeArray())
    if len(q) != len(p) or (len(q) == 1 and not engine(f"? loadshape.{name}.qmult")):
        q = 0 * p if actual else p
    if step_hours <= 0:
        engine.notes.add("Uneven shapes are interpolated on their shortest step", name)
        step_hours, p, q = _on_even_steps(name, hours, p, q)
    return Shape(step_hours, p, q), actual


def _on_even_steps(name: str, hours: Array, p: Array, q: Array) -> tuple[float, Array, Array]:
    if len(hours) != len(p) or len(hours) < 2 or (np.diff(hours) <= 0).any():
        raise InputError(f"loadshape.{name} has no interval, so it needs ascending hours")
    steps = min(round(hours[-1] / np.diff(hours).min()), _MOST_STEPS)
    ends = np.linspace(0, hours[-1], steps + 1)[1:]
    return hours[-1] / steps, np.interp(ends, hours, p), np.interp(ends, hours, q)
