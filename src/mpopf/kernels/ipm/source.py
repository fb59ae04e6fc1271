"""A source: its tariff and its limits set the price at the root.

It has three elastic limits. Two bound import and export. The third is import ≥ 0 at the price by
which export earns less than import costs, which is the kink of the tariff.
"""

from typing import Any

from mpopf.kernels.ipm.limit import initialise, recover
from mpopf.kernels.runtime.jit import inline
from mpopf.kernels.runtime.lanes import Lanes, maximum, minimum, spread, where
from mpopf.kernels.runtime.records import Record, Rows, record, skip

IMPORT, EXPORT, KINK = range(3)
SOURCE_LIMITS = 3
SOURCE = record(
    "buy sell import_limit export_limit imported price imported_step price_step",
    size=float,
    bus=int,
    spare=(float, 2),
)


@inline
def _limits(net: Any, island: int) -> Rows:
    return skip(net.limits, SOURCE_LIMITS * island)


@inline
def _slope(source: Record, which: int) -> Lanes:
    """Of a limit's value by the import. A tariff without a kink leaves that limit idle."""
    if which == KINK:
        return where(source.sell < source.buy, -1.0 / source.size, 0.0)
    return spread((1.0 if which == IMPORT else -1.0) / source.size)


@inline
def start_source(source: Record) -> None:
    source.imported, source.price = 0.0, source.buy


@inline
def source_violation(source: Record) -> Lanes:
    beyond = maximum(source.imported - source.import_limit, -source.imported - source.export_limit)
    return beyond / source.size


@inline
def measure_source(net: Any, island: int) -> None:
    source, limits = net.sources[island], _limits(net, island)
    limits[IMPORT].value = (source.imported - source.import_limit) / source.size
    limits[EXPORT].value = (-source.imported - source.export_limit) / source.size
    limits[KINK].value = where(source.sell < source.buy, -source.imported / source.size, -1.0)


@inline
def initialise_kink(net: Any, island: int, barrier: Lanes) -> None:
    source, place = net.sources[island], SOURCE_LIMITS * island + KINK
    price = source.size * where(source.sell < source.buy, source.buy - source.sell, 1.0)
    limit, scale = net.limits[place], net.scales[place]
    initialise(limit, scale, barrier, price)
    limit.slack = barrier * scale.weight / limit.multiplier


@inline
def clear_market(source: Record, demand: Lanes, response: Lanes) -> Lanes:
    """Take a whole step, limits aside, where import is demand − response × the price's change.

    Returns that change.
    """
    balancing = where(demand > 0.0, source.buy, source.sell)
    balancing = where(response > 0.0, source.price + demand / response, balancing)
    change = minimum(maximum(balancing, source.sell), source.buy) - source.price
    source.imported, source.price = demand - response * change, source.price + change
    return change


@inline
def source_curvature(net: Any, island: int) -> Lanes:
    """By how much its limits raise the price for a unit more of import."""
    source, limits, total = net.sources[island], _limits(net, island), spread(0.0)
    for which in range(SOURCE_LIMITS):
        total += limits[which].curvature * _slope(source, which) * _slope(source, which)
    return total


@inline
def solve_source(net: Any, island: int, demand: Lanes, response: Lanes, first: bool) -> Lanes:
    """The price's change in a solve with limits. After the `first`, `demand` is a change too."""
    source, limits, offset = net.sources[island], _limits(net, island), spread(0.0)
    if first:
        source.imported_step = source.price_step = 0.0
        demand, offset = demand - source.imported, source.buy - source.price
    for which in range(SOURCE_LIMITS):
        offset += limits[which].gradient * _slope(source, which)
    curvature = source_curvature(net, island)
    more = (demand - response * offset) / (1.0 + response * curvature)
    for which in range(SOURCE_LIMITS):
        recover(limits[which], _slope(source, which) * more)
    source.imported_step += more
    source.price_step += offset + curvature * more
    return offset + curvature * more


@inline
def advance_source(source: Record, primal: Lanes, dual: Lanes) -> None:
    source.imported += primal * source.imported_step
    source.price += dual * source.price_step
