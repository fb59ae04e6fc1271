"""A source inside a period solver: its tariff and its limits set the price at the root."""

from mpopf.kernels.jit import inline
from mpopf.kernels.lanes import Lanes, maximum, minimum, spread, where
from mpopf.kernels.limit import FIRM, LIMIT, aim, open_limit, press, step_limit
from mpopf.kernels.records import Record, record

# The limits are import and export, then, on the tariff, `buy` and `sell`: their forces are the
# power bought and sold.
SOURCE = record(
    "buy sell import_limit export_limit imported tariff imported_step tariff_step",
    limits=(LIMIT, 4),
    size=float,
    limit_count=int,
    spare=(float, 6),
)


@inline
def _value(source: Record, which: int) -> Lanes:
    if which == 0:
        return (source.imported - source.import_limit) / source.size
    if which == 1:
        return (-source.imported - source.export_limit) / source.size
    return source.tariff - source.buy if which == 2 else source.sell - source.tariff


@inline
def open_source(source: Record) -> None:
    source.tariff = 0.5 * (source.buy + source.sell)
    for which in range(source.limit_count):
        give = (FIRM if which < 2 else 1e-3 * FIRM) / source.size
        open_limit(source.limits[which], _value(source, which), 0.1, source.size, give)


@inline
def clear_market(source: Record, demand: Lanes, response: Lanes, price: Lanes) -> Lanes:
    """The change of price where import is demand - response × that change, limits aside."""
    balancing = where(demand > 0.0, source.buy, source.sell)
    balancing = where(response > 0.0, price + demand / response, balancing)
    change = minimum(maximum(balancing, source.sell), source.buy) - price
    source.imported_step, source.tariff_step = demand - response * change - source.imported, 0.0
    return change


@inline
def aim_source(
    source: Record, demand: Lanes, response: Lanes, price: Lanes, barrier: Lanes
) -> tuple[Lanes, Lanes]:
    """The same with limits. Also returns the worst result of `aim`."""
    limits, size = source.limits, source.size
    above, stiff_above = press(limits[0], _value(source, 0), barrier)
    below, stiff_below = press(limits[1], _value(source, 1), barrier)
    stiffness = (stiff_above + stiff_below) / size**2
    # The import changes by short - yielding × the tariff's change.
    offset, damped = source.tariff + (above - below) / size - price, 1.0 + response * stiffness
    short, yielding = (demand - response * offset - source.imported) / damped, response / damped
    source.tariff_step = 0.0
    if source.limit_count > 2:
        bought, more_bought = press(limits[2], _value(source, 2), barrier)
        sold, more_sold = press(limits[3], _value(source, 3), barrier)
        unmet = source.imported + short - bought + sold
        source.tariff_step = unmet / (yielding + more_bought + more_sold)
    source.imported_step = short - yielding * source.tariff_step
    worst = spread(0.0)
    for which in range(source.limit_count):
        change = source.imported_step / size if which < 2 else source.tariff_step
        change = -change if which % 2 else change
        worst = maximum(worst, aim(limits[which], _value(source, which), change, barrier))
    return offset + source.tariff_step + stiffness * source.imported_step, worst


@inline
def step_source(source: Record, share: Lanes, interior: bool) -> Lanes:
    """Returns the sum of its limits' barriers."""
    source.imported += share * source.imported_step
    source.tariff += share * source.tariff_step
    total = spread(0.0)
    for which in range(source.limit_count if interior else 0):
        total += step_limit(source.limits[which], share)
    return total


@inline
def source_excess(source: Record) -> Lanes:
    return maximum(_value(source, 0), _value(source, 1))


@inline
def settle_source(source: Record, interior: bool) -> tuple[Lanes, Lanes]:
    """The cost of the import, and what its limits and an unsettled tariff add to the Lagrangian."""
    cost, rest = maximum(source.buy * source.imported, source.sell * source.imported), spread(0.0)
    if interior:
        rest = minimum(maximum(source.tariff, source.sell), source.buy) * source.imported - cost
        for which in range(2):
            rest += source.limits[which].force * _value(source, which)
    return cost, rest
