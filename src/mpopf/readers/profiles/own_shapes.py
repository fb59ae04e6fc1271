"""A feeder's own shapes on a study's periods."""

import math
from dataclasses import dataclass, field

import numpy as np

from mpopf.case.feeder import Shape
from mpopf.case.table import Array, Values
from mpopf.readers.profiles.calendar import Calendar
from mpopf.readers.profiles.dated_shapes import edges_of, place_in
from mpopf.readers.profiles.resample import even_edges, resample

YEAR_HOURS = 8760
_MOST_SAMPLES = 2_000_000  # of one uneven shape
_SAME_HOUR = 1e-5  # as OpenDSS compares them


@dataclass
class Placer:
    step_hours: float
    periods: int
    calendar: Calendar | None
    first_hour: float | None  # in the shapes, if the study states it
    start_hour: float  # of the feeder's own run
    strict: bool = False  # as in `place_in`
    first_step: float = 0.0  # the hour in shapes of counted steps, without `first_hour`
    _notes: dict[str, None] = field(default_factory=dict)
    _shortest: float = math.inf

    def hour_at_start(self, shape_hours: float) -> float:
        """A shape without dates starts at midnight, or on 1 January if it covers a year."""
        if self.first_hour is not None:
            return self.first_hour
        if self.calendar is None:
            return self.start_hour
        start = self.calendar.clock.moment(self.calendar.start)
        days = start.timetuple().tm_yday - 1 if shape_hours >= YEAR_HOURS else 0
        return 24 * days + start.hour + start.minute / 60 + start.second / 3600

    def factors(self, shape: Shape, part: str) -> Array:
        """Of the part `p` or `q`, in each period."""
        points, periods = getattr(shape, part), even_edges(self.periods, self.step_hours)
        if not shape.step_hours:
            edges = even_edges(len(points), self.step_hours)
            return resample(points, edges, (self.first_hour or self.first_step) + periods)
        edges, is_sampled = edges_of(shape), shape.hours and shape.between != "hold"
        shifts: Values
        if shape.start and self.calendar and self.first_hour is None:
            first, shifts, notes = place_in(shape, self.calendar, self.strict)
            self._notes |= dict.fromkeys(notes)
        else:
            first = self.hour_at_start(edges[-2] if is_sampled else edges[-1])
            shifts = self.calendar.clock_shifts if self.calendar and not shape.start else 0.0
        if np.ptp(points):
            step = shape.step_hours if is_sampled else np.diff(edges).min()
            self._shortest = min(self._shortest, step)
        periods += first + shape.lead_hours
        if is_sampled:
            return _sampled(shape, points, periods[:-1] + shifts, self.step_hours)
        if shape.between == "nearest" and self.step_hours <= shape.step_hours * (1 + 1e-6):
            steps = ((periods[1:] + shifts) / shape.step_hours).round(9)  # as OpenDSS does
            return points[(steps.round().astype(int) - 1) % len(points)]
        return resample(points, edges, periods, shifts)

    def notes(self) -> tuple[str, ...]:
        """On all that was placed so far."""
        if self._shortest > self.step_hours * (1 - 1e-6):
            return tuple(self._notes)
        return (
            *self._notes,
            f"The feeder's own shapes have steps of {60 * self._shortest:.4g} min, and are "
            f"averaged to periods of {60 * self.step_hours:.4g} min; more horizon.periods keep "
            "their peaks.",
        )


def _sampled(shape: Shape, points: Array, starts: Array, step_hours: float) -> Array:
    """OpenDSS reads an uneven shape at the end of each step, and takes it for 0 at hour 0."""
    count = math.ceil(step_hours / shape.step_hours - 1e-6)
    count = max(min(count, _MOST_SAMPLES // len(starts)), 1)
    hours, times = (
        np.array(shape.hours),
        starts[:, None] + np.linspace(0, step_hours, count + 1)[1:],
    )
    if hours[0] > 0:
        hours, points = np.r_[0, hours], np.r_[0, points]
    beyond = (times > hours[-1] + _SAME_HOUR) | (times < 0)
    times = np.where(beyond, (times + 1e-9) % hours[-1], times)
    if shape.between == "linear":
        return np.interp(times, hours, points).mean(axis=1)
    return points[np.searchsorted(hours, times + _SAME_HOUR) - 1].mean(axis=1)
