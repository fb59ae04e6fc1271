"""From what a clock shows to the time that passes, which differ when clocks change."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import product
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.study import ProfileTable
from mpopf.case.table import Array
from mpopf.readers.profiles.steps import Timeline, regular
from mpopf.readers.tables.grid import Column

# One zone for each rule by which clocks change. An hour may be missing or repeated only by these.
_CLOCK_RULES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago", "Asia/Jerusalem", "Africa/Cairo"),
)


def of_moments(
    column: Column, moments: list[datetime], table: ProfileTable, hours: Array | None = None
) -> Timeline:
    """`hours` are added to the moments, which are then midnights."""
    aware = [one.tzinfo is not None for one in moments]
    if any(aware) and not all(aware):
        raise column.error(aware.index(not aware[0]), "only some of the times state a zone")
    shifts = np.zeros(len(moments)) if hours is None else hours
    local = [one + timedelta(hours=shift) for one, shift in zip(moments, shifts, strict=True)]
    seconds = [one.replace(tzinfo=one.tzinfo or UTC).timestamp() for one in local]
    elapsed, errors = np.array(seconds).round() / 3600, []
    if any(aware) or not table.timezone:
        try:
            step, order = regular(column, elapsed, "hours")
            if table.timezone:
                local = [one.astimezone(_zone(table.timezone)) for one in local]
            return Timeline(step, order, [local[row] for row in order])
        except InputError as error:
            if any(aware):
                raise
            errors.append(error)
    usual = timedelta(hours=float(np.median(abs(np.diff(elapsed)))) if len(local) > 1 else 0)
    # The clock shows each period's start or its end, or the hours are counted from midnight.
    readings = [(local, 0.0), ([one - usual for one in local], 0.0)]
    readings += [] if hours is None else [(moments, hours)]
    zones = map(_zone, (table.timezone,) if table.timezone else _CLOCK_RULES)
    for zone, (times, offset) in product(zones, readings):
        try:
            step, order = regular(column, _elapsed(column, times, zone) + offset, "hours")
        except InputError as error:
            errors.append(error)
            continue
        if table.timezone:
            return Timeline(step, order, [local[row].replace(tzinfo=zone) for row in order])
        note = f"The clocks change, as they do in {zone.key}."
        return Timeline(step, order, [local[row] for row in order], (note,))
    raise errors[0]


def _zone(name: str) -> ZoneInfo:
    with suppress(ZoneInfoNotFoundError, ValueError, OSError):
        return ZoneInfo(name)
    raise InputError(
        f"profiles.timezone: there is no zone '{name}'; use a name such as Europe/Berlin"
    )


def _elapsed(column: Column, times: list[datetime], zone: ZoneInfo) -> Array:
    """In hours. A time that the clock shows twice is the later one when it comes again."""
    seen, seconds = set(), []
    for place, one in enumerate(times):
        local = one.replace(tzinfo=zone, fold=int(one in seen))
        seconds.append(local.timestamp())
        if datetime.fromtimestamp(seconds[-1], zone).replace(tzinfo=None) != one:
            raise column.error(place, f"the clock skips {one} in {zone.key}")
        seen.add(one)
    return np.array(seconds).round() / 3600
