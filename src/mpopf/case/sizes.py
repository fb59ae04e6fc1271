"""The largest case that is accepted, checked before anything of that size is allocated."""

from mpopf.case.errors import InputError

MAX_BUSES = 200_000
YEAR_HOURS = 8760  # over which a cost per year is spread
MAX_PERIODS = 200_000
MAX_BUS_PERIODS = 50_000_000
LEAST_BYTES = 240  # for a node in a period, under any method
MAX_LOOPS = 200  # the work of a Newton step grows with their cube


def check_size(buses: int = 1, periods: int = 1, devices: int = 0) -> None:
    if buses > MAX_BUSES:
        raise InputError(f"{buses:,} buses exceed the limit of {MAX_BUSES:,}")
    gigabytes = LEAST_BYTES * buses * periods / 1e9
    memory = f", and would need {gigabytes:,.0f} GB of memory or more" * (gigabytes >= 1)
    if periods > MAX_PERIODS:
        raise InputError(f"{periods:,} periods exceed the limit of {MAX_PERIODS:,}{memory}")
    if buses * periods > MAX_BUS_PERIODS:
        raise InputError(
            f"{buses:,} buses times {periods:,} periods exceed the limit of {MAX_BUS_PERIODS:,}"
            + memory
        )
    if devices * periods > MAX_BUS_PERIODS:
        raise InputError(
            f"{devices:,} flexible devices times {periods:,} periods exceed the limit of "
            f"{MAX_BUS_PERIODS:,}"
        )


def check_loops(count: int) -> None:
    if count > MAX_LOOPS:
        raise InputError(f"{count:,} loops and joined sources exceed the limit of {MAX_LOOPS}")
