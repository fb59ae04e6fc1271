"""The clock that a table's times were read from, and so the instant of each row."""

import re
from dataclasses import dataclass, replace

import numpy as np

from mpopf.case.keys.tables import ProfileTable
from mpopf.case.table import Array
from mpopf.readers.profiles.clock import CLOCK_RULES, DAY, Clock, is_dated, zone_named
from mpopf.readers.profiles.row_lengths import count_faults, usual_step
from mpopf.readers.profiles.words import words_of
from mpopf.readers.tables.grid import Column

# A header's label for local time, and the name of its winter time, which many use all year.
_LABELS = {
    "Europe/Berlin": ("cest|mesz|cet|mez", "+01"),
    "Europe/Helsinki": ("eest|eet", "+02"),
    "Europe/London": ("bst|wet", "+00"),
    "America/New_York": ("edt|ept", "est"),
    "America/Chicago": ("cdt|cpt", "cst"),
    "America/Denver": ("mdt|mpt", "mst"),
    "America/Los_Angeles": ("pdt|ppt", "pst"),
    "Australia/Sydney": ("aedt", "aest"),
    "Pacific/Auckland": ("nzdt", "nzst"),
}


@dataclass(frozen=True)
class Readings:
    """What the time columns say of each row."""

    column: Column  # that messages name
    wall: Array  # NaN where it cannot be read
    offset: Array  # from UTC; NaN where the row states none
    marks: str | None = None  # the `start` or `end` of its period
    counted: Array | None = None  # seconds since midnight, from the number of an hour or interval
    step: float | None = None
    label: tuple[str, ...] = ()  # the zones that the header may mean
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Instants:
    seconds: Array  # NaN where the time cannot be read, or does not exist
    clock: Clock  # that shows local time
    faults: float
    marks: str | None
    notes: tuple[str, ...] = ()


def label_of(header: str) -> tuple[str, ...]:
    """The zones that it may mean, the likeliest first."""
    if found := re.search(
        r"(?:utc|gmt) ?([-+]\d\d?(?::?\d\d)?)", header.casefold().replace("−", "-")
    ):
        return (found[1],)
    words = words_of(header)
    for zone, (local, winter) in _LABELS.items():
        if re.search(rf"\b({local})\b", words):
            return zone, winter
        if winter in words.split():
            return winter, zone
    return ("UTC",) if re.search(r"\b(utc|gmt)|(utc|gmt)\b", words) else ()


def instants_of(readings: Readings, filled: Array, table: ProfileTable) -> Instants:
    """By the clock that leaves the fewest gaps and repeats among the rows that are `filled`."""
    wall, offset = readings.wall, readings.offset
    stated = Clock.of_zone(zone_named(table.timezone), wall) if table.timezone else None
    if not is_dated(np.nanmin(wall)):
        seconds = wall if np.isnan(offset).any() else wall - offset + offset[0]
        return Instants(seconds, Clock.steady(), _faults(seconds, filled), readings.marks)
    if np.isfinite(offset)[np.isfinite(wall)].all():
        clock = Clock.of_offsets(wall - offset, offset)
        found = Instants(wall - offset, clock, _faults(wall - offset, filled), readings.marks)
    else:
        found = _by_best_clock(readings, filled, table)
    return replace(found, clock=replace(stated, shows_offset=True)) if stated else found


def _by_best_clock(readings: Readings, filled: Array, table: ProfileTable) -> Instants:
    def by(name: str) -> Instants:
        return _by_clock(readings, filled, Clock.of_zone(zone_named(name), readings.wall))

    plain = _by_clock(readings, filled, Clock.steady())
    if readings.label:
        names = sorted(readings.label, key=lambda name: bool(table.timezone) and "/" not in name)
        found = min(map(by, names), key=lambda one: one.faults)
        return replace(found, clock=replace(found.clock, shows_offset=len(names) == 1))
    if table.timezone:
        found = by(table.timezone)
        note = (
            f"The times do not change with the clocks of {table.timezone}. If they are winter time "
            "all year, say so, as in profiles.units: {time: UTC+1}."
        )
        return replace(found, notes=(note,)) if plain.faults + 0.5 < found.faults else found
    best = plain
    if 0 < plain.faults < filled.sum() / 2:  # more are rows to select from, and no clock's doing
        for name in CLOCK_RULES:
            if (found := by(name)).faults < best.faults:
                note = f"The clocks change, as they do in {name}."
                best = replace(found, clock=replace(found.clock, anchored=False), notes=(note,))
    labelled = np.isfinite(readings.offset + best.seconds)
    if (best.clock.offset(best.seconds) != readings.offset)[labelled].any():
        raise readings.column.error(
            int(labelled.argmax()), "only some of the times state a zone; set profiles.timezone"
        )
    return best


def _by_clock(readings: Readings, filled: Array, clock: Clock) -> Instants:
    """A time is what the clock showed, or that at the period's start plus its length, or is
    counted from midnight. They differ only where the clock changes."""
    wall, found = readings.wall, []
    distinct = np.unique(wall[np.isfinite(wall)])
    ways: list[tuple[Array | float, str | None]] = [(0.0, readings.marks)]
    if len(clock.changes) and readings.marks != "start" and len(distinct) > 1:
        ways.append((usual_step(distinct), "end"))
    if len(clock.changes) and readings.counted is not None:
        ways.append((readings.counted, readings.marks))
    for since, marks in ways:
        shown = wall - since
        again = _comes_again(wall) if np.isscalar(since) else False
        seconds = np.where(clock.skips(shown), np.nan, clock.instants(shown, again) + since)
        seconds = np.where(np.isfinite(readings.offset), wall - readings.offset, seconds)
        faults = _faults(seconds, filled) + (filled & np.isnan(seconds) & np.isfinite(wall)).sum()
        if readings.counted is not None and len(distinct) > 1 and np.isfinite(seconds).any():
            # Hours 1 to 23 have no gap on any clock, but end at midnight only on the right one.
            faults += 0.5 * bool(clock.wall(np.nanmax(seconds) + usual_step(distinct)) % DAY)
        found.append(Instants(seconds, clock, float(faults), marks))
    return min(found, key=lambda one: one.faults)


def _faults(seconds: Array, filled: Array) -> int:
    return count_faults(seconds[filled & np.isfinite(seconds)])


def newest_first(wall: Array) -> bool:
    return bool(np.nansum(np.sign(np.diff(wall))) < 0)


def _comes_again(wall: Array) -> Array:
    """Whether an earlier row shows the same time."""
    order = slice(None, None, -1 if newest_first(wall) else 1)
    again = np.ones(len(wall), bool)
    again[np.unique(wall[order], return_index=True)[1]] = False
    return again[order]
