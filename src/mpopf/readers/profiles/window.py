"""The periods that a study cuts from its tables, and where they lie in each."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.study import Horizon
from mpopf.case.table import Array
from mpopf.readers.profiles.calendar import Calendar
from mpopf.readers.profiles.clock import DAY, EPOCH, HOUR, UNDATED, Clock, is_dated, wall_of
from mpopf.readers.profiles.faults import cell_faults, refuse_faults, time_faults
from mpopf.readers.profiles.horizon import periods_and_step
from mpopf.readers.profiles.profile_table import Table
from mpopf.readers.profiles.row_lengths import ROUNDING
from mpopf.readers.tables.dates import NO_DAY
from mpopf.readers.tables.row_faults import Fault

_YEAR = 365 * DAY


@dataclass(frozen=True)
class Window(Calendar):
    notes: tuple[str, ...] = ()

    def place_in(self, table: Table) -> tuple[float, Array]:
        """The table's instant at the start, and the hours by which each period is moved in it."""
        time, wall = table.time, float(self.clock.wall(self.start))
        if time.column is None:
            return time.starts[0], np.zeros(self.periods)
        if not time.dated:
            return _undated_place(table, wall), self.clock_shifts
        return self.place_on(time.clock)


def is_utc(table: Table) -> bool:
    """And so says nothing of local time."""
    return table.time.clock.anchored and not table.time.clock.offsets.any()


def repeats_daily(table: Table) -> bool:
    time = table.time
    one_day = abs(time.ends[-1] - time.starts[0] - DAY) < ROUNDING
    return bool(one_day and time.column and not time.dated)


def _undated_place(table: Table, wall: float) -> float:
    """Like a feeder's shape, it starts at midnight, or on 1 January if it is part of a year."""
    first, last = table.time.starts[0], table.time.ends[-1]
    if not is_dated(wall):
        return wall
    if first >= UNDATED + DAY or last - first >= _YEAR:
        day = EPOCH + timedelta(seconds=wall)
        if last - first < _YEAR + DAY:  # it has no 29 February
            day -= timedelta(days=(day.month, day.day) == (2, 29))
            return wall_of(day.replace(year=NO_DAY.year))
        return UNDATED + wall - wall_of(datetime(day.year, 1, 1))
    return UNDATED + wall % DAY


def window_of(tables: list[Table], horizon: Horizon) -> Window:
    """By default, the time that all tables cover, in the shortest step that any has there."""
    clock, notes = _local_clock(tables, horizon.start)
    timed = [table for table in tables if table.time.column]
    leading = [table for table in timed if table.time.dated] or timed or tables
    if isinstance(horizon.start, datetime):
        start = _instant(horizon.start, clock, tables)
    else:
        start = max(_on_clock(table, table.time.starts[0], clock) for table in leading)
    places = {table: Window(clock, start, 1.0, 1).place_in(table)[0] for table in tables}
    left = {table: _hours_left(table, places[table], start, horizon) for table in tables}
    hours = horizon.hours or min(left.values())
    day = float(clock.instants(clock.wall(start) + DAY) - start) / HOUR
    if (
        not horizon.hours
        and hours > day
        and (isinstance(horizon.start, datetime) or hours == np.inf)
    ):
        hours, notes = day, (*notes, "Without horizon.hours, one day is used.")
    steps = {table: _shortest_step(table, places[table], hours) for table in tables}
    step = min(steps.values())
    if not (horizon.hours or horizon.periods):  # tables may start at different minutes
        hours = max(1, int(hours / step + 1e-6)) * step
    refuse_faults((one, _faults(one, places[one], hours, left[one])) for one in tables)
    for table in tables:
        _check_covers(table, places[table], hours, left[table])
    periods, step = periods_and_step(horizon, hours, step)
    notes += tuple(
        f"{table.file.name}: Steps of {own:g} h are resampled to {step:g} h, keeping energy."
        for table, own in steps.items()
        if not (np.isclose(own, step) or table.time.change_points)
    )
    if hours < (span := min(left.values())) * (1 - 1e-9) < np.inf and not horizon.start:
        notes += (f"Only the first {hours:g} of the table's {span:g} hours are used.",)
    return Window(clock, start, step, periods, notes)


def _faults(table: Table, place: float, hours: float, hours_left: float) -> list[Fault]:
    wraps, time = repeats_daily(table) and hours_left == np.inf, table.time
    span = (-np.inf, np.inf) if wraps else (place, place + hours * HOUR)
    return [*time_faults(table, *span), *cell_faults(table, time.rows[time.within(*span)])]


def _check_covers(table: Table, place: float, hours: float, hours_left: float) -> None:
    if hours > hours_left * (1 + 1e-9) + ROUNDING / HOUR:
        raise InputError(
            f"{table.label} covers {hours_left:g} hours, less than horizon.hours"
            f"{_from(table, place)}; nothing is filled in"
        )


def _from(table: Table, place: float) -> str:
    later = table.time.dated and place > table.time.starts[0]
    return f", from {table.time.clock.moment(place)}" if later else ""


def _local_clock(tables: list[Table], start: object) -> tuple[Clock, tuple[str, ...]]:
    """That of the table which knows most about it."""
    dated = [table for table in tables if table.time.dated]
    if not dated:
        offset = start.utcoffset() if isinstance(start, datetime) else None
        return Clock.steady(offset.total_seconds() if offset else 0, offset is not None), ()
    lead = min(
        dated,
        key=lambda one: (
            is_utc(one),
            not one.keys.timezone,
            not one.time.clock.anchored,
            not len(one.time.clock.changes),
        ),
    )
    clock, bare = lead.time.clock, [one for one in dated if not one.time.clock.anchored]
    if not clock.anchored and (utc := next(filter(is_utc, dated), None)):
        raise InputError(
            f"{utc.file} is in UTC, but the times of {lead.file} have no zone; set its "
            "profiles.timezone, such as Europe/Berlin"
        )
    kinds = {(one.time.clock.anchored, bool(len(one.time.clock.changes))) for one in dated}
    notes = tuple(
        f"The times of {table.file.name} have no zone, and are taken for the local times of "
        f"{lead.file.name}; if they are not, set its profiles.timezone."
        for table in bare
        if table is not lead and len(kinds) > 1
    )
    return clock, notes


def _on_clock(table: Table, instant: float, clock: Clock) -> float:
    own = table.time.clock
    same = own is clock or not table.time.dated or (own.anchored and clock.anchored)
    return float(instant if same else clock.instants(own.wall(instant)))


def _instant(wanted: datetime, clock: Clock, tables: list[Table]) -> float:
    """A time without a zone is one that the local clock shows."""
    if not any(table.time.column for table in tables):
        raise InputError(f"horizon.start is a date, but {tables[0].file} has none")
    if (offset := wanted.utcoffset()) is not None:
        if not clock.anchored:
            raise InputError(
                f"horizon.start has a zone but {tables[0].file} has none; set profiles.timezone"
            )
        return wall_of(wanted) - offset.total_seconds()
    if not is_dated(wall_of(wanted)) or wanted.year >= 9000:
        raise InputError(f"horizon.start: the year {wanted.year} is out of range")
    if clock.skips(wall_of(wanted)) and wall_of(wanted) % DAY:
        raise InputError(f"horizon.start: the clocks skip {wanted}")
    return float(clock.instants(wall_of(wanted)))


def _hours_left(table: Table, place: float, start: float, horizon: Horizon) -> float:
    time = table.time
    if repeats_daily(table) and (is_dated(start) or time.change_points):
        return np.inf
    if not time.starts[0] - ROUNDING <= place < time.ends.max() - ROUNDING:
        first, last = (time.clock.moment(instant) for instant in time.starts[[0, -1]])
        rows = f"from {first} to {last}" if time.dated else f"from {first:%H:%M}, without a date"
        wanted = (
            "horizon.start" if isinstance(horizon.start, datetime) else "the other tables' time"
        )
        raise InputError(f"{table.label} does not hold {wanted}; its rows begin {rows}")
    return float(time.ends.max() - place) / HOUR


def _shortest_step(table: Table, place: float, hours: float) -> float:
    time = table.time
    if time.change_points:
        return float(np.gcd.reduce(np.r_[HOUR, time.starts - place].round().astype(int))) / HOUR
    lengths = time.ends - time.starts
    inside = lengths[time.within(place, place + hours * HOUR)]
    return round(float((inside if len(inside) else lengths).min()), 5) / HOUR
