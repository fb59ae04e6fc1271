"""A feeder's own series that have dates: their clock, and where a study's periods lie in them."""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import Shape
from mpopf.case.table import Array
from mpopf.readers.profiles.calendar import Calendar
from mpopf.readers.profiles.clock import (
    CLOCK_RULES,
    DAY,
    EPOCH,
    HOUR,
    UNDATED,
    Clock,
    wall_of,
    zone_named,
)
from mpopf.readers.profiles.row_lengths import ROUNDING, without_jitter


def dated_shape(walls: Array, offsets: Array | float | None, label: str) -> Shape:
    """Factor 1 at each of `walls`, the datetime64 that the local clock shows.

    `offsets` are their seconds ahead of UTC, if the series has a zone.
    """
    if not len(walls) or np.isnat(walls).any():
        raise InputError(f"{label} has rows without a time")
    shown = walls.astype("datetime64[ms]").astype(float) / 1000
    ahead = _likeliest_offsets(shown) if offsets is None else np.broadcast_to(offsets, len(shown))
    instants = shown - ahead
    for row in np.flatnonzero(np.diff(instants) <= 0)[:1]:
        time = EPOCH + timedelta(seconds=shown[row + 1])
        raise InputError(f"{label}: the time {time} repeats, or comes too late among the rows")
    hours = (without_jitter(instants) - instants[0]) / HOUR if len(shown) > 1 else np.zeros(1)
    steps = np.diff(hours) if len(shown) > 1 else np.ones(1)
    first = Clock.steady(float(ahead[0]), offsets is not None).moment(instants[0])
    changed = np.flatnonzero(np.diff(ahead))
    changes = zip(
        hours[changed + 1].tolist(), (np.diff(ahead) / HOUR)[changed].tolist(), strict=True
    )
    return Shape(
        round(float(steps[-1]) * HOUR, 3) / HOUR,
        np.ones(len(shown)),
        np.ones(len(shown)),
        hours=tuple(hours.tolist()) if np.ptp(steps) * HOUR > ROUNDING else (),
        start=first.isoformat(),
        clock_changes=tuple(changes),
    )


def _likeliest_offsets(walls: Array) -> Array:
    """By the clock that leaves the steps most even."""

    def faults(offsets: Array) -> int:
        return int((abs(np.diff(walls - offsets, 2)) > ROUNDING).sum())

    best = np.zeros(len(walls))
    again = np.r_[False, walls[1:] <= np.maximum.accumulate(walls)[:-1]]
    for name in CLOCK_RULES:
        if not faults(best):
            break
        clock = Clock.of_zone(zone_named(name), walls)
        if not clock.skips(walls).any():
            best = min(best, walls - clock.instants(walls, again), key=faults)
    return best


def edges_of(shape: Shape) -> Array:
    """The hours at which each point begins to hold, and at which the last ends."""
    if shape.hours:
        return np.r_[shape.hours, shape.hours[-1] + shape.step_hours]
    return np.arange(len(shape.p) + 1) * shape.step_hours


@lru_cache(maxsize=64)  # so that shapes which share their times have the same clock
def _clock(start: str, changes: tuple[tuple[float, float], ...]) -> tuple[Clock, float]:
    """And the instant of hour 0."""
    first = datetime.fromisoformat(start)
    offset, zoned = (first.utcoffset() or timedelta()).total_seconds(), first.tzinfo is not None
    hours, forward = HOUR * np.array(changes, float).reshape(-1, 2).T
    instant = wall_of(first) - offset
    return Clock(instant + hours, offset + np.r_[0, forward.cumsum()], zoned, zoned), instant


def own_calendar(
    shapes: list[Shape],
    given: Calendar | None,
    first_hour: float | None,
    step_hours: float,
    periods: int,
) -> Calendar:
    """That of a study whose tables have no dates: by default, from where all `shapes` begin."""
    clock, start = max((_clock(one.start, one.clock_changes) for one in shapes), key=lambda c: c[1])
    if given is None:
        return Calendar(clock, start + (first_hour or 0) * HOUR, step_hours, periods)
    if given.dated or given.start >= UNDATED + DAY or first_hour is not None:
        return given
    wall = float(clock.wall(start))  # the first time that shows the table's time of day
    return replace(given, start=wall + (given.start - wall) % DAY)


def on_own_clock(shapes: list[Shape], calendar: Calendar) -> Calendar:
    """A start without a zone is read on the clock of the series that holds it."""
    for shape in () if calendar.clock.anchored else shapes:
        clock, first = _clock(shape.start, shape.clock_changes)
        start = float(clock.instants(calendar.start))
        if first <= start < first + edges_of(shape)[-1] * HOUR:
            return replace(calendar, clock=clock, start=start)
    return calendar


def place_in(shape: Shape, calendar: Calendar, strict: bool) -> tuple[float, Array, list[str]]:
    """The shape's hour at the start, the hours by which each period is moved in it, and notes.

    If `strict`, the study asked for these dates for the sake of the shape alone.
    """
    clock, first = _clock(shape.start, shape.clock_changes)
    span, length = edges_of(shape)[-1] * HOUR, calendar.periods * calendar.step_hours * HOUR
    begins, ends = (_shown(clock, instant) for instant in (first, first + span))
    subject, notes = f"The feeder's own series run from {begins} to {ends}", []
    start, shifts = calendar.place_on(clock)
    if not first - length < start < first + span:
        wall = float(calendar.clock.wall(calendar.start))
        if (stand_in := _same_date(wall, *clock.wall(np.array([first, first + span])))) is None:
            if strict and span > DAY + HOUR:
                raise InputError(
                    f"{subject.replace('The', 'horizon.start: the', 1)}, and do not hold it"
                )
            stand_in = clock.wall(first) + (wall - clock.wall(first)) % DAY
        start, shifts = calendar.place_on(clock, stand_in - wall)
        notes.append(
            f"{subject}, so their {_shown(clock, start)} stands for the horizon's start. Hours in "
            "horizon.start choose another place in them."
        )
    if start < first - ROUNDING or start + length + shifts[-1] * HOUR > first + span + ROUNDING:
        notes.append(f"{subject}, and are repeated to fill the horizon.")
    if clock.anchored and not clock.offsets.any() and not calendar.clock.anchored:
        notes.append(
            "The feeder's own series are in UTC, and so the study's times are taken for UTC too; "
            "if they are not, set profiles.timezone."
        )
    return (start - first) / HOUR, shifts, notes


def _shown(clock: Clock, instant: float) -> str:
    return f"{clock.moment(instant):%Y-%m-%d %H:%M}"


def _same_date(wall: float, first: float, last: float) -> float | None:
    """In another year, between these two."""
    day, begins, ends = (EPOCH + timedelta(seconds=float(one)) for one in (wall, first, last))
    for year in range(begins.year, ends.year + 1):
        try:
            found = wall_of(day.replace(year=year))
        except ValueError:  # 29 February
            found = wall_of(day.replace(year=year, day=28))
        if first <= found < last:
            return found
    return None
