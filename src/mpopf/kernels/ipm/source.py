"""A source: its tariff and its limits set the prices of power and var at the root.

Four elastic limits bound import and export, of power and of var. Two more are the kinks of the
tariff. One is import ≥ 0, at the price by which export earns less than import costs. The other is
import ≤ peak, at the demand charge.
"""

from typing import Any

from mpopf.kernels.ipm.limit import initialise, recover
from mpopf.kernels.pairs import Pair
from mpopf.kernels.runtime.jit import inline
from mpopf.kernels.runtime.lanes import LANES, Lanes, maximum, minimum, spread, where
from mpopf.kernels.runtime.records import Record, Rows, record, skip

IMPORT, EXPORT, KINK, PEAK, VAR_IMPORT, VAR_EXPORT = range(6)
SOURCE_LIMITS = 6
SOURCE = record(
    "buy sell import_limit export_limit peak peak_price var_import_limit var_export_limit "
    "imported price imported_step price_step var var_price var_step var_price_step",
    size=float,
    bus=int,
    spare=(float, LANES - 2),  # so that every record starts on a cache line
)
# How the island's demand (P, Q) falls with the two prices: the entries pp, pq and qq.
Response = tuple[Lanes, Lanes, Lanes]


@inline
def _limits(net: Any, island: int) -> Rows:
    return skip(net.limits, SOURCE_LIMITS * island)


@inline
def _slope(source: Record, which: int) -> Lanes:
    """Of a limit's value by the import. A tariff without a kink leaves that limit idle."""
    if which == KINK:
        return where(source.sell < source.buy, -1.0 / source.size, 0.0)
    if which == PEAK:
        return where(source.peak_price > 0.0, 1.0 / source.size, 0.0)
    return spread((1.0 if which in (IMPORT, VAR_IMPORT) else -1.0) / source.size)


@inline
def start_source(source: Record) -> None:
    source.imported = source.var = source.var_price = 0.0
    source.price = source.buy


@inline
def source_cost(source: Record) -> Lanes:
    energy = maximum(source.buy * source.imported, source.sell * source.imported)
    return energy + source.peak_price * maximum(source.imported - source.peak, 0.0)


@inline
def source_violation(source: Record) -> Lanes:
    beyond = maximum(source.imported - source.import_limit, -source.imported - source.export_limit)
    var = maximum(source.var - source.var_import_limit, -source.var - source.var_export_limit)
    return maximum(beyond, var) / source.size


@inline
def measure_source(net: Any, island: int) -> None:
    source, limits = net.sources[island], _limits(net, island)
    power, unit = source.imported, 1.0 / source.size
    limits[IMPORT].value = (power - source.import_limit) * unit
    limits[EXPORT].value = (-power - source.export_limit) * unit
    limits[KINK].value = where(source.sell < source.buy, -power * unit, -1.0)
    limits[PEAK].value = where(source.peak_price > 0.0, (power - source.peak) * unit, -1.0)
    limits[VAR_IMPORT].value = (source.var - source.var_import_limit) * unit
    limits[VAR_EXPORT].value = (-source.var - source.var_export_limit) * unit


@inline
def price_of_excess(net: Any, place: int) -> Lanes:
    """Of any limit. That of a kink is its jump, which differs from period to period."""
    which = place % SOURCE_LIMITS
    if place >= SOURCE_LIMITS * net.sources_count or which not in (KINK, PEAK):
        return spread(net.scales[place].price)
    source = net.sources[place // SOURCE_LIMITS]
    jump = source.buy - source.sell if which == KINK else source.peak_price
    return source.size * where(jump > 0.0, jump, 1.0)


@inline
def initialise_kinks(net: Any, island: int, barrier: Lanes) -> None:
    for which in (KINK, PEAK):
        place = SOURCE_LIMITS * island + which
        limit, scale = net.limits[place], net.scales[place]
        initialise(limit, scale, barrier, price_of_excess(net, place))
        limit.slack = barrier * scale.weight / limit.multiplier


@inline
def _price_for(source: Record, surplus: Lanes, response: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """The price between `low` and `high` that comes nearest to removing a surplus of demand."""
    price = where(
        response > 0.0, source.price + surplus / response, where(surplus > 0.0, high, low)
    )
    return minimum(maximum(price, low), high)


@inline
def market_prices(source: Record, demand: Pair, response: Response) -> Pair:
    """The prices' change in a whole step, limits aside."""
    wanted, buy = demand[0] + response[1] * source.var_price, source.buy
    below = _price_for(source, wanted, response[0], source.sell, buy)
    above = _price_for(source, wanted - source.peak, response[0], buy, buy + source.peak_price)
    return below + (above - buy) - source.price, -source.var_price


@inline
def clear_market(source: Record, demand: Pair, response: Response) -> Pair:
    """Take that step, and return the prices' change."""
    change = market_prices(source, demand, response)
    source.imported = demand[0] - response[0] * change[0] - response[1] * change[1]
    source.var = demand[1] - response[1] * change[0] - response[2] * change[1]
    source.price, source.var_price = source.price + change[0], 0.0
    return change


@inline
def _curvatures(net: Any, island: int) -> Pair:
    """By how much the limits raise each price for a unit more of import."""
    source, limits, total = net.sources[island], _limits(net, island), spread(0.0)
    for which in range(VAR_IMPORT):
        total += limits[which].curvature * _slope(source, which) * _slope(source, which)
    return total, (limits[VAR_IMPORT].curvature + limits[VAR_EXPORT].curvature) / source.size**2


@inline
def _settled_import(demand: Pair, response: Response, k: Pair) -> Pair:
    """Solve (1 + response·k)·import = demand."""
    pp, qq = 1.0 + response[0] * k[0], 1.0 + response[2] * k[1]
    pq, qp = response[1] * k[1], response[1] * k[0]
    per_determinant = 1.0 / (pp * qq - pq * qp)
    return (
        (qq * demand[0] - pq * demand[1]) * per_determinant,
        (pp * demand[1] - qp * demand[0]) * per_determinant,
    )


@inline
def price_response(net: Any, island: int, demand: Pair, response: Response) -> Pair:
    """What a further demand adds to the prices' change in a solve with limits."""
    k = _curvatures(net, island)
    more = _settled_import(demand, response, k)
    return k[0] * more[0], k[1] * more[1]


@inline
def source_step(
    net: Any, island: int, demand: Pair, response: Response, first: bool
) -> tuple[Pair, Pair]:
    """The change of the prices, and of the import, in a solve with limits.

    After the `first` solve at a point, `demand` is a change too.
    """
    source, limits = net.sources[island], _limits(net, island)
    (p, q), by_p = demand, spread(0.0)
    by_q = (limits[VAR_IMPORT].gradient - limits[VAR_EXPORT].gradient) / source.size
    if first:
        p, q = p - source.imported, q - source.var
        by_p, by_q = source.buy - source.price, by_q - source.var_price
    for which in range(VAR_IMPORT):
        by_p += limits[which].gradient * _slope(source, which)
    p, q = p - response[0] * by_p - response[1] * by_q, q - response[1] * by_p - response[2] * by_q
    k = _curvatures(net, island)
    more = _settled_import((p, q), response, k)
    return (by_p + k[0] * more[0], by_q + k[1] * more[1]), more


@inline
def solve_source(net: Any, island: int, demand: Pair, response: Response, first: bool) -> Pair:
    """Take up that step, and return the prices' change."""
    source, limits = net.sources[island], _limits(net, island)
    change, more = source_step(net, island, demand, response, first)
    if first:
        source.imported_step = source.price_step = source.var_step = source.var_price_step = 0.0
    for which in range(SOURCE_LIMITS):
        recover(limits[which], _slope(source, which) * (more[0] if which < VAR_IMPORT else more[1]))
    source.imported_step += more[0]
    source.var_step += more[1]
    source.price_step += change[0]
    source.var_price_step += change[1]
    return change


@inline
def advance_source(source: Record, primal: Lanes, dual: Lanes) -> None:
    source.imported += primal * source.imported_step
    source.var += primal * source.var_step
    source.price += dual * source.price_step
    source.var_price += dual * source.var_price_step
