"""What changes from period to period: prices and the factors on loads and PV."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import PurePath

import numpy as np

from mpopf.case.scenarios import Scenarios
from mpopf.case.table import Array, Selection

ADDED_PV_AT_NIGHT = "Added PV plants without a profile"
# The arrays of `Profiles` that may be None. The last axis of each is the periods.
OPTIONAL = (
    *("export_price", "source_voltage", "source_pu", "source_angle"),
    *("carbon", "import_limit_kw", "export_limit_kw"),
)


@dataclass(frozen=True, eq=False)
class Factors:
    """A factor per element and period, stored once for the elements that share a curve."""

    curves: Array  # [curves, periods]
    curve_of: Array  # [elements]

    @classmethod
    def shared(cls, curve: Array, elements: int) -> "Factors":
        return cls(np.asarray(curve, float)[None], np.zeros(elements, int))

    def dense(self, periods: Selection = slice(None)) -> Array:
        """[elements, periods]"""
        return self.curves[:, periods][self.curve_of]

    def during(self, periods: Selection) -> "Factors":
        return Factors(self.curves[:, periods], self.curve_of)

    def take(self, elements: Selection) -> "Factors":
        return Factors(self.curves, self.curve_of[elements])


@dataclass(frozen=True)
class Series:
    """What was read from one column of a table, so that its user can check it."""

    key: str  # such as `price` or `load:<name>`
    file: str
    column: str
    unit: str
    first_time: str | None  # of the horizon, on the table's clock
    step_hours: float | None  # the table's shortest; None for a table of change points
    min: float  # in `unit`
    max: float
    used_unit: str  # per kWh, kg/kWh, kW, kvar or factor
    used_min: float
    used_max: float

    def __str__(self) -> str:
        first = f"from {self.first_time.replace('T', ' ')}" if self.first_time else "no times"
        step = f"every {self.step_hours * 60:g} min" if self.step_hours else "at changes"
        read = f"{self.min:.7g} to {self.max:.7g} {self.unit}"
        used = f"{self.used_min:.7g} to {self.used_max:.7g} {self.used_unit}"
        line = f"{self.key}: {PurePath(self.file).name}, column '{self.column}', {first}, {step}"
        return " ".join(f"{line}, {read}{f' ({used})' if used != read else ''}".split())


@dataclass(frozen=True, eq=False)
class Profiles:
    step_hours: float
    price: Array  # per kWh
    load_p: Factors  # on `Feeder.loads.p_kw`
    load_q: Factors  # on `Feeder.loads.q_kvar`
    pv: Factors  # on `Feeder.pv.p_kw`
    export_price: Array | None = None  # per kWh, where a table states one
    times: tuple[str, ...] = ()  # each period's start in ISO 8601, where a table states them
    notes: tuple[str, ...] = ()
    # The power at factor 1 of elements that were saved with none, and have a profile in kW or kvar:
    # by the name of the factors above, and then by the element's.
    sizes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    source_prices: Mapping[str, Array] = field(default_factory=dict)  # by the source's name
    first_hour: float = 0.0  # in the feeder's shapes; after a date, counted from 1 January
    series: tuple[Series, ...] = ()
    warning: str = ""  # the note that would explain why there is no schedule
    # Factors, if any source has a shape: [sources, periods], or a row for each phase of each.
    source_voltage: Array | None = None
    # Of the first source, [phases, periods], where a table states any. NaN where its own holds.
    source_pu: Array | None = None
    source_angle: Array | None = None  # in degrees
    carbon: Array | None = None  # kg per kWh, where a table states it
    # [sources, periods], where a table states any. NaN where the study's own limit holds.
    import_limit_kw: Array | None = None
    export_limit_kw: Array | None = None
    replaced: tuple[str, ...] = ()  # the keys of columns that a program gave, and no table
    scenarios: Scenarios | None = None  # if the periods are those of several, one after the other

    @property
    def periods(self) -> int:
        return len(self.price)

    def with_warning(self, message: str) -> str:
        """A verdict's message, led by the warning. Added PV that shines at night also mars a
        verdict that needs no message."""
        shown = self.warning if message or ADDED_PV_AT_NIGHT in self.warning else ""
        return " ".join(filter(None, (shown, message)))

    @property
    def clock_hours(self) -> Array:
        """The hour in the feeder's shapes at each period's start. Modulo 24, that of the day."""
        return self._clock_hours(np.arange(self.periods))

    def _clock_hours(self, periods: Array) -> Array:
        if not self.times:
            periods = periods % self.scenarios.length if self.scenarios else periods
            return (self.first_hour + self.step_hours * periods).round(9)
        first, *shown = (
            datetime.fromisoformat(self.times[one]).replace(tzinfo=None) for one in (0, *periods)
        )
        return self.first_hour + np.array([(one - first).total_seconds() / 3600 for one in shown])

    def during(self, periods: Selection) -> "Profiles":
        stated = {name: getattr(self, name) for name in OPTIONAL}
        return replace(
            self,
            first_hour=float(self._clock_hours(np.arange(self.periods)[periods][:1]).sum()),
            scenarios=None,
            price=self.price[periods],
            load_p=self.load_p.during(periods),
            load_q=self.load_q.during(periods),
            pv=self.pv.during(periods),
            source_prices={name: one[periods] for name, one in self.source_prices.items()},
            times=tuple(np.array(self.times, object)[periods]) if self.times else (),
            **{name: one[..., periods] for name, one in stated.items() if one is not None},
        )
