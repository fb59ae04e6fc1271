"""Curves over the periods, before they are handed out to loads and plants."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mpopf.case.feeder import PHASES, PV, Feeder, Loads, Shape
from mpopf.case.profiles import ADDED_PV_AT_NIGHT, Factors, Profiles, Series
from mpopf.case.table import Array
from mpopf.readers.profiles.calendar import Calendar
from mpopf.readers.profiles.column_keys import ADDED_PV
from mpopf.readers.profiles.dated_shapes import on_own_clock, own_calendar
from mpopf.readers.profiles.own_shapes import YEAR_HOURS, Placer
from mpopf.readers.profiles.source_columns import source_fields

FACTORS = ("load_p", "load_q", "pv")
_DAY = (6, 20)  # the hours between which the sun may shine
_Source = tuple[str, str]  # `flat`, `column` or `shape`, and its key


@dataclass(frozen=True)
class Curves:
    step_hours: float
    # By the keys of a table's columns, such as `price` or `load:<name>`. Powers are factors.
    values: Mapping[str, Array] = field(default_factory=dict)
    calendar: Calendar | None = None  # None if nothing says what the clock shows
    first_hour: float | None = None  # in the feeder's shapes, if not that of `calendar`
    notes: tuple[str, ...] = ()
    sizes: Mapping[str, float] = field(default_factory=dict)  # as `Profiles.sizes`, by key
    shapes: Mapping[str, Shape] = field(default_factory=dict)  # daily, for keys that have no values
    series: tuple[Series, ...] = ()
    warning: str = ""
    has_dated_table: bool = False


def hand_out(curves: Curves, feeder: Feeder) -> Profiles:
    keys = {*curves.values, *curves.shapes}
    sources = {name: _sources(feeder, name, keys, curves.sizes) for name in FACTORS}
    followed = {key for found in sources.values() for origin, key in found if origin == "shape"}
    placer = _placer(curves, feeder, [feeder.shapes[key] for key in sorted(followed)])
    daily = {key: placer.factors(shape, "p") for key, shape in curves.shapes.items()}
    curves = replace(curves, values={**curves.values, **daily})
    factors = {name: _factors(sources[name], curves, feeder, placer, name) for name in FACTORS}
    voltage = _source_voltage(feeder, placer)
    first_hour = placer.hour_at_start(YEAR_HOURS)
    by_day = (
        first_hour % 24 >= _DAY[0]
        and first_hour % 24 + placer.periods * placer.step_hours <= _DAY[1]
    )
    unshaped = _unshaped_pv(feeder.pv, factors["pv"].curve_of, by_day)
    warnings = tuple(filter(None, (curves.warning, unshaped)))
    sizes: dict[str, dict[str, float]] = {}
    for key, size in curves.sizes.items():
        kind, _, name = key.partition(":")
        sizes.setdefault("load_p" if kind == "load" else kind, {})[name] = size
    return Profiles(
        step_hours=curves.step_hours,
        price=curves.values["price"],
        load_p=factors["load_p"],
        load_q=factors["load_q"],
        pv=factors["pv"],
        export_price=curves.values.get("export_price"),
        times=placer.calendar.times if placer.calendar else (),
        notes=curves.notes + placer.notes() + warnings,
        sizes=sizes,
        source_prices={
            key[6:]: one for key, one in curves.values.items() if key.startswith("price:")
        },
        first_hour=first_hour,
        source_voltage=voltage,
        **source_fields(curves.values, feeder),
        carbon=curves.values.get("carbon"),
        import_limit_kw=_limits(curves, feeder, "import_limit"),
        export_limit_kw=_limits(curves, feeder, "export_limit"),
        series=curves.series,
        warning=" ".join(warnings),
    )


def _placer(curves: Curves, feeder: Feeder, followed: list[Shape]) -> Placer:
    """Where no table has dates, the feeder's own series may give them."""
    calendar, first_hour = curves.calendar, curves.first_hour
    size = curves.step_hours, len(curves.values["price"])
    strict = bool(calendar and calendar.dated and not curves.has_dated_table)
    if dated := [shape for shape in followed if shape.start]:
        if calendar and not curves.series:  # no table was placed on its clock
            calendar = on_own_clock(dated, calendar)
        calendar = own_calendar(dated, calendar, first_hour, *size)
        if curves.calendar is None:  # the hours have become a date
            return Placer(*size, calendar, None, feeder.start_hour, strict, first_hour or 0)
    return Placer(*size, calendar, first_hour, feeder.start_hour, strict)


def followed_columns(
    feeder: Feeder, factors: str, keys: Collection[str], sized: Collection[str]
) -> list[str | None]:
    """For `load_p`, `load_q` or `pv`: which of `keys` each element follows, if any.

    `sized` are the keys that gave its power to an element which was saved with none.
    """
    sources = _sources(feeder, factors, keys, sized)
    return [key if origin == "column" else None for origin, key in sources]


def _sources(
    feeder: Feeder, factors: str, keys: Collection[str], sized: Collection[str]
) -> list[_Source]:
    """An element follows its own column, else the system's, else its shape, else factor 1.

    Var follows the column of power unless it has one of its own.
    """
    elements: Loads | PV = feeder.pv if factors == "pv" else feeder.loads
    kinds = {"load_p": ("load",), "load_q": ("load_q", "load"), "pv": ("pv",)}[factors]
    shared = np.full(len(elements), next((kind for kind in kinds if kind in keys), None), object)
    if factors != "pv":
        shared[feeder.loads.fixed] = None
    elif ADDED_PV in keys and "added" not in elements.name:
        shared[feeder.pv.added] = ADDED_PV
    flat = feeder.loads.fixed_q if factors == "load_q" else np.zeros(len(elements), bool)
    sources = []
    for row, (name, shape) in enumerate(zip(elements.name, elements.shape, strict=True)):
        own = next((f"{kind}:{name}" for kind in kinds if f"{kind}:{name}" in keys), None)
        # Power that was saved as zero says nothing of how var goes with it.
        if flat[row] or (factors == "load_q" and own == f"load:{name}" and own in sized):
            sources.append(("flat", ""))
        elif column := own or shared[row]:
            sources.append(("column", column))
        else:
            sources.append(("shape", shape) if shape else ("flat", ""))
    return sources


def limit_columns(feeder: Feeder, kind: str, keys: Collection[str]) -> list[str | None]:
    """For `import_limit` or `export_limit`: which of `keys` each source follows, if any."""
    shared = kind if kind in keys else None
    return [own if (own := f"{kind}:{name}") in keys else shared for name in feeder.sources.name]


def _limits(curves: Curves, feeder: Feeder, kind: str) -> Array | None:
    keys, unstated = limit_columns(feeder, kind, curves.values), curves.values["price"] * np.nan
    return (
        np.array([curves.values[key] if key else unstated for key in keys]) if any(keys) else None
    )


def _source_voltage(feeder: Feeder, placer: Placer) -> Array | None:
    sources, flat = feeder.sources, np.ones(placer.periods)
    keys = sources.shape
    if (parts := sources.part_shapes[:, :PHASES]).astype(bool).any():
        keys = np.where(parts != "", parts, keys[:, None]).ravel()
    if not any(keys):
        return None
    return np.array([placer.factors(feeder.shapes[key], "p") if key else flat for key in keys])


def unshaped_plants(pv: PV, curve_of: Array) -> Array:
    """Which plants give full output throughout, as they follow the first curve, which is flat."""
    return (curve_of == 0) & (pv.p_kw != 0) & ~pv.dispatchable


def _unshaped_pv(pv: PV, curve_of: Array, by_day: bool) -> str:
    bare = unshaped_plants(pv, curve_of)
    if not bare.any():
        return ""
    # A column `pv` would also replace the shapes of the feeder's own plants.
    key = ADDED_PV if pv.added[bare].all() and not pv.added.all() else "pv"
    subject = f"PV plants without a profile ({bare.sum()})"
    if (added := pv.added[bare].sum()) and not by_day:
        own = f", and {bare.sum() - added} of the feeder's," * bool(bare.sum() - added)
        subject = f"{ADDED_PV_AT_NIGHT} ({added}){own}"
    return (
        f"{subject} give full output in every period, at night too. Give them a shape with a "
        f"column `{key}`, in any table of `profiles`."
    )


def _factors(
    sources: list[_Source], curves: Curves, feeder: Feeder, placer: Placer, factors: str
) -> Factors:
    places: dict[_Source, int] = {("flat", ""): 0}
    curve_of = [places.setdefault(source, len(places)) for source in sources]
    table = np.ones((len(places), placer.periods))
    for (origin, key), place in places.items():
        if origin == "column":
            table[place] = curves.values[key]
        elif origin == "shape":
            table[place] = placer.factors(feeder.shapes[key], "q" if factors == "load_q" else "p")
    return Factors(table, np.array(curve_of, int))
