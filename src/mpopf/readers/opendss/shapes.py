"""Load shapes, as a run of OpenDSS through time applies them."""

from dataclasses import replace

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import Shape
from mpopf.case.table import Array
from mpopf.readers.opendss.elements import INJECTIONS, enabled
from mpopf.readers.opendss.engine import Engine, numbers_in
from mpopf.readers.opendss.run import SHAPE_CLASSES

SHAPED = (INJECTIONS - {"storage"}) | {"vsource"}
TRACE_KW = 1e-6
_APART = 2e-5  # hours that OpenDSS tells apart


def _likeliest_class(engine: Engine) -> str:
    """For a script that sets no mode: the first in which the most elements have a shape."""
    counts, named = dict.fromkeys(SHAPE_CLASSES, 0), set()
    for _ in enabled(engine, SHAPED):
        for key in SHAPE_CLASSES:
            counts[key] += bool(shape_in(engine, key))
            named |= {(key, engine.value(key))} if engine.value(key) else set()
    chosen = max(SHAPE_CLASSES, key=counts.__getitem__)
    if {name for _, name in named} - {name for key, name in named if key == chosen}:
        engine.notes.add("The script sets no mode, so the shapes are those of mode", chosen)
    return chosen


def shape_in(engine: Engine, shape_class: str, prefix: str = "") -> str:
    """The name of the active element's shape. All but a generator's year fall back on the day."""
    if not shape_class:
        return ""
    own, name = engine.value(prefix + shape_class), engine.dss.Element.Name()
    if not own and not (shape_class == "yearly" and name.startswith("Generator.")):
        own = engine.value(f"{prefix}daily")
    return own.lower()


class Shapes:
    """`kept` holds those that some element follows, by the key that it has for them."""

    CONSTANT = Shape(1.0, np.ones(1), np.ones(1))

    def __init__(self, engine: Engine) -> None:
        self._engine, run = engine, engine.run
        self.shape_class = run.shape_class if run.timed else _likeliest_class(engine)
        self.mode = run.mode if run.timed else self.shape_class
        self._read: dict[str, tuple[Shape, bool]] = {}
        self.kept: dict[str, Shape] = {}

    def name_for(self, label: str) -> str:
        """The name of the active element's shape."""
        name = shape_in(self._engine, self.shape_class)
        if not name and any(map(self._engine.value, SHAPE_CLASSES)):
            self._engine.notes.add(f"In mode {self.mode}, OpenDSS gives no shape to", label)
        return name

    def duty_start(self, *classes: str) -> float:
        """The active element's, in hours. It moves only its own shape of one of these classes."""
        moves = self.shape_class in classes and self._engine.value(self.shape_class)
        return self._engine.number("dutystart") if moves else 0.0

    def points(self, name: str, lead_hours: float = 0.0) -> tuple[Shape, bool]:
        """A shape, and whether its points are actual values. This changes the active element."""
        if name and name not in self._read:
            self._read[name] = _load_shape(self._engine, name)
        shape, actual = self._read[name] if name else (self.CONSTANT, False)
        return replace(shape, lead_hours=shape.lead_hours + lead_hours), actual

    def temperatures(self, name: str) -> Shape:
        """A TShape. This changes the active element."""
        step, hours, heat = (
            np.array(numbers_in(self._engine(f"? tshape.{name}.{key}")))
            for key in ("interval", "hour", "temp")
        )
        return _timed(self._engine, f"tshape.{name}", step[0], hours, heat, heat, edge=False)

    def keep(self, key: str, shape: Shape) -> str:
        self.kept[key] = shape
        return key

    def factors(
        self, name: str, label: str, power: complex, var_per_watt: float = 0.0, lead: float = 0.0
    ) -> str:
        """The key of the shape that takes an element from `power` to what OpenDSS gives it.

        Actual values without var are given `var_per_watt`.
        """
        if not name:
            return ""
        shape, actual = self.points(name, lead)
        if not actual:
            return self.keep(f"{name} from hour {lead!r}" if lead else name, shape)
        kvar = np.where(shape.q != 0, shape.q, var_per_watt * shape.p)
        if shape.p.any() and not power:
            raise InputError(
                f"{label} follows the actual values of '{name}', so loadmult must not be 0"
            )
        own = replace(shape, p=shape.p / (power.real or 1), q=kvar / (power.imag or 1))
        return self.keep(f"{name} for {label}", own)

    def with_trace(self, name: str, power: complex, var_per_watt: float = 0.0) -> complex:
        """An element's power, with a trace where it is 0 but its shape's actual values are not."""
        shape = self.points(name)[0]
        has_var = bool(shape.q.any() or var_per_watt)
        return complex(power.real or TRACE_KW, power.imag or TRACE_KW * has_var)

    def of_source(self, name: str) -> str:
        """The key of the factors on a source's voltage. Its shape is in p.u. or in kV."""
        engine, label = self._engine, f"vsource.{name}"
        engine.dss.Circuit.SetActiveElement(label)
        if not (own := self.name_for(label)):
            return ""
        if self.mode in ("time", "peakday"):
            engine.notes.add(f"In mode {self.mode}, OpenDSS gives no shape to", label)
            return ""
        pu, kv = engine.number("pu"), engine.number("basekv") / np.sqrt(engine.number("phases"))
        shape, actual = self.points(own)
        if not (shape.p > 0).all():
            raise InputError(f"loadshape.{own} takes the voltage of {label} to 0 V")
        factors = shape.p / (pu * kv if actual else pu)
        return self.keep(f"{own} for {label}", replace(shape, p=factors, q=factors))


def _load_shape(engine: Engine, name: str) -> tuple[Shape, bool]:
    curve = engine.dss.LoadShape
    curve.Name(name)
    p, q = (np.array(one)[: curve.Npts()] for one in (curve.PMult(), curve.QMult()))
    step_hours, hours, actual = curve.HrInterval(), np.array(curve.TimeArray()), curve.UseActual()
    no_var = len(q) != len(p) or (len(q) == 1 and not engine(f"? loadshape.{name}.qmult"))
    if no_var:
        q = 0 * p if actual else p
    edge = engine(f"? loadshape.{name}.interpolation").lower() == "edge"
    shape = _timed(engine, f"loadshape.{name}", step_hours, hours, p, q, edge)
    if edge and no_var and shape.hours and not (step_hours or actual):
        engine.notes.add(
            "As in OpenDSS, an edge shape with hours but no qmult gives loads no var between its "
            "points",
            f"loadshape.{name}",
        )
        shape = _var_only_at_points(shape)
    return shape, actual


def _var_only_at_points(shape: Shape) -> Shape:
    hours = np.array(shape.hours)
    gaps = np.flatnonzero(np.diff(hours) > 2 * _APART)
    return replace(
        shape,
        hours=tuple(np.insert(hours, gaps + 1, hours[gaps] + _APART).tolist()),
        p=np.insert(shape.p, gaps + 1, shape.p[gaps]),
        q=np.insert(shape.q, gaps + 1, 0),
    )


def _timed(
    engine: Engine, label: str, step_hours: float, hours: Array, p: Array, q: Array, edge: bool
) -> Shape:
    """Uneven points are read at each step of the script's run."""
    if not len(p) or not np.isfinite([*p, *q]).all():
        raise InputError(f"{label} has no points, or some that are not numbers")
    lead, run_step = -engine.run.lag_hours, engine.run.step_hours
    if len(p) == 1:
        return Shape(1.0, p, q)
    if step_hours > 0 and not edge:
        return Shape(step_hours, p, q, between="nearest", lead_hours=lead)
    if step_hours > 0:  # each point holds from its own hour on, and the last from hour 0
        hours, p, q = np.arange(len(p) + 1) * step_hours, np.r_[p[-1], p], np.r_[q[-1], q]
        run_step = min(run_step, step_hours)
    elif len(hours) != len(p) or (np.diff(hours) < 0).any() or not hours[-1] > 0:
        raise InputError(f"{label} has no interval, so it needs ascending hours")
    elif not engine.run.timed:
        run_step = min(run_step, np.diff(np.unique(np.r_[0, hours])).min())
    hours = hours + _APART * np.r_[False, np.diff(hours) == 0]  # a jump is two points at one hour
    return Shape(run_step, p, q, tuple(hours.tolist()), "edge" if edge else "linear", lead)
