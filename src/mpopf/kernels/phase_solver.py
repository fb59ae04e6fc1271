"""The period solver of the exact AC equations, on any radial feeder: a local optimum."""

from typing import NamedTuple

from mpopf.kernels.inverter import (
    Pull,
    bound_count,
    open_inverter,
    rest_inverter,
    settle_inverter,
    step_inverter,
)
from mpopf.kernels.jit import In, Part, kernel, routine
from mpopf.kernels.lanes import LANES, Lanes, maximum, spread, where
from mpopf.kernels.limit import FIRM, drift, open_limit, step_limit
from mpopf.kernels.newton import Found, block_solver, worse
from mpopf.kernels.phase_bus import across, inverter_prices, load_power, voltage_excess
from mpopf.kernels.phase_net import Net, column_times, dot, row_times, state_of, work_of
from mpopf.kernels.phase_sweep import direction, rating_excess
from mpopf.kernels.records import cells, load, rows, skip
from mpopf.kernels.source import open_source, settle_source, source_excess, step_source


@routine
def _start(net: Net) -> None:
    """No current, and the price of energy everywhere."""
    for j in range(net.buses_count):
        bus, source = net.buses[j], net.sources[net.buses[j].island]
        n, state, above = bus.n, state_of(net, bus), net.buses[max(bus.parent, 0)]
        for i in range(n):
            if bus.parent < 0:
                state[n + i], source.imported = (source.buy + net.loss) * state[i], 0.0
            else:
                fed = state_of(net, above)
                state[i] = row_times(bus.ratio, i, fed, above.n)
                state[n + i] = column_times(bus.back, i, skip(fed, above.n), above.n)
            state[2 * n + i] = 0.0
        for k in range(bus.first_inverter, bus.end_inverter):
            rest_inverter(net.inverters[k], net.settings[k])


@routine
def _open_limits(net: Net) -> int:
    count = 0
    for j in range(net.buses_count):
        bus, source = net.buses[j], net.sources[net.buses[j].island]
        if bus.parent < 0:
            open_source(source)
            count += source.limit_count
        for which in range(bus.n if bus.parent >= 0 else 0):
            limit = net.voltage_limits[2 * bus.first_node + which]
            value = voltage_excess(net, bus, which)
            open_limit(limit, value, 0.01, source.size / net.nodes_count, FIRM / source.size)
            count += 1
        for k in range(bus.first_rating, bus.end_rating):
            value = rating_excess(net, bus, k)
            open_limit(net.rating_limits[k], value, 0.1, 0.1 * bus.size, FIRM / bus.size)
            count += 1
        for k in range(bus.first_inverter, bus.end_inverter):
            open_inverter(net.inverters[k], net.settings[k], net.bounds[k].limits)
            count += bound_count(net.inverters[k])
    return count


@routine
def _advance(net: Net, share: Lanes, interior: bool = True) -> tuple[Lanes, Lanes, Lanes]:
    """Take a share of the step. Returns the error, the sum of all barriers and the top price."""
    error, total, dearest = spread(0.0), spread(0.0), spread(0.0)
    whole = where(share > 0.0, 1.0, 0.0)  # prices move with the forces
    for j in range(net.buses_count):
        bus, source = net.buses[j], net.sources[net.buses[j].island]
        n, state, step = bus.n, state_of(net, bus), work_of(net, bus)[2]
        for i in range(3 * n):
            state[i] += (whole if n <= i < 2 * n else share) * step[i]
        current = skip(step, 2 * n)
        left = dot(step, step, n) + dot(current, current, n) * (1e-2 / source.size**2)
        if bus.parent < 0:
            total += step_source(source, share, interior)
        for which in range(n if interior and bus.parent >= 0 else 0):
            total += step_limit(net.voltage_limits[2 * bus.first_node + which], share)
        for k in range(bus.first_rating, bus.end_rating if interior else 0):
            total += step_limit(net.rating_limits[k], share)
            left += drift(net.rating_limits[k], rating_excess(net, bus, k))
        for k in range(bus.first_inverter, bus.end_inverter):
            price_p, price_q = inverter_prices(net, bus, k)
            device = net.inverters[k], net.settings[k], net.bounds[k].limits
            own, barriers = step_inverter(*device, price_p, price_q, share, interior)
            left, total = left + own, total + barriers
            dearest = maximum(dearest, abs(price_p) + abs(price_q))
        error = worse(error, left)
    return error, total, dearest


@routine
def _excess(net: Net) -> Lanes:
    """The worst violation, in p.u. of voltage, rating or the feeder's size."""
    worst = spread(0.0)
    for j in range(net.buses_count):
        bus = net.buses[j]
        if bus.parent < 0:
            worst = maximum(worst, source_excess(net.sources[bus.island]))
        for which in range(bus.n if bus.parent >= 0 else 0):
            worst = maximum(worst, 0.5 * voltage_excess(net, bus, which))
        for k in range(bus.first_rating, bus.end_rating):
            worst = maximum(worst, 0.5 * rating_excess(net, bus, k))
    return worst


@routine
def _settle(net: Net, interior: bool, first: int, found: Found) -> tuple[Lanes, Lanes]:
    """Returns the cost and the Lagrangian."""
    cost, rest = spread(0.0), spread(0.0)
    losses = spread(0.0)  # what is imported and generated, less what is consumed
    for j in range(net.buses_count):
        bus, state = net.buses[j], state_of(net, net.buses[j])
        if bus.parent < 0:
            energy, limits = settle_source(net.sources[bus.island], interior)
            cost, rest = cost + energy, rest + limits
            losses += net.sources[bus.island].imported
        for i in range(bus.n):
            losses -= state[i] * row_times(bus.load_shunt, i, state, bus.n)
        for k in range(bus.first_load, bus.end_load):
            losses -= load_power(net.loads[k], net.powers[k], across(state, net.loads[k].leg))[0][0]
        for which in range(bus.n if interior and bus.parent >= 0 else 0):
            limit = net.voltage_limits[2 * bus.first_node + which]
            rest += limit.force * voltage_excess(net, bus, which)
        for k in range(bus.first_rating, bus.end_rating if interior else 0):
            rest += net.rating_limits[k].force * rating_excess(net, bus, k)
        for k in range(bus.first_inverter, bus.end_inverter):
            price_p, price_q = inverter_prices(net, bus, k)
            rest += settle_inverter(
                net.inverters[k], net.settings[k], price_p, price_q, first, found.power, found.price
            )
            losses += net.settings[k].p
    cost += net.loss * losses
    return cost, cost + rest


@routine
def _free_step(net: Net, following: float) -> Lanes:
    direction(net, spread(0.0), following, False)
    return _advance(net, spread(1.0), False)[0]


_solve = block_solver(_start, _free_step, _open_limits, direction, _advance, _excess, _settle)


class Records(NamedTuple):
    """The arrays behind `Net`."""

    buses: In
    loads: In
    ratings: In
    inverters: In
    wirings: In
    states: In  # these have a row for each block of periods
    powers: In
    bands: In
    settings: In
    sources: In
    works: In  # and these for each worker
    voltage_limits: In
    rating_limits: In
    bounds: In
    scratch: In
    loss: In


@kernel
def solve_blocks(part: Part, records: Records, pull: Pull, found: Found) -> None:
    for block in range(part.start, part.stop):
        net = Net(
            len(records.buses),
            len(records.inverters),
            records.voltage_limits.shape[1] // 2,
            rows(records.buses, 0),
            rows(records.loads, 0),
            rows(records.ratings, 0),
            rows(records.inverters, 0),
            rows(records.wirings, 0),
            cells(records.states, block),
            rows(records.powers, block),
            rows(records.bands, block),
            rows(records.settings, block),
            rows(records.sources, block),
            cells(records.works, part.worker),
            rows(records.voltage_limits, part.worker),
            rows(records.rating_limits, part.worker),
            rows(records.bounds, part.worker),
            cells(records.scratch, part.worker),
            load(records.loss, 0, LANES * block),
        )
        _solve(net, LANES * block, pull, found)
