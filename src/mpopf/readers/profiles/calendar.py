"""A study's periods on its local clock, on which tables and the feeder's own shapes are placed."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from mpopf.case.table import Array
from mpopf.readers.profiles.clock import HOUR, Clock, is_dated, wall_of
from mpopf.readers.profiles.row_lengths import ROUNDING


@dataclass(frozen=True)
class Calendar:
    clock: Clock  # that shows local time
    start: float  # an instant
    step_hours: float
    periods: int

    @staticmethod
    def at(start: datetime, step_hours: float, periods: int) -> "Calendar":
        """Without a zone, times go on as if the clocks never changed."""
        if start.tzinfo is None:
            return Calendar(Clock.steady(), wall_of(start), step_hours, periods)
        instants = start.timestamp() + np.arange(periods) * (step_hours * HOUR)
        clock = replace(Clock.of_zone(start.tzinfo, instants), shows_offset=True)
        return Calendar(clock, instants[0], step_hours, periods)

    @property
    def dated(self) -> bool:
        return is_dated(self.start)

    @property
    def instants(self) -> Array:
        """At which the periods begin."""
        return self.start + np.arange(self.periods) * (self.step_hours * HOUR)

    @property
    def times(self) -> tuple[str, ...]:
        """In ISO 8601. There are none for a time of day without a date."""
        instants = self.instants if self.dated else ()
        return tuple(self.clock.moment(instant).isoformat() for instant in instants)

    @property
    def clock_shifts(self) -> Array:
        """The hours by which the clock has been put forward since the start."""
        return (self.clock.offset(self.instants + ROUNDING) - self.clock.offset(self.start)) / HOUR

    def place_on(self, clock: Clock, moved: float = 0.0) -> tuple[float, Array]:
        """The other clock's instant at the start, and the hours by which each period is moved on
        it. Clocks that know their zones meet at the instant, and others where they show the same.
        """
        if not moved and (clock is self.clock or (clock.anchored and self.clock.anchored)):
            return self.start, np.zeros(self.periods)
        walls = self.clock.wall(self.instants)
        own = clock.instants(walls + moved, self.instants > self.clock.instants(walls) + ROUNDING)
        return own[0], np.round(own - own[0] - self.instants + self.start) / HOUR
