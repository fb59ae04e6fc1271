"""The period solver of the exact AC equations, on any radial feeder: a local optimum."""

from mpopf.kernels.inverter import (
    bound_count,
    open_inverter,
    rest_inverter,
    settle_inverter,
    step_inverter,
    take_pull,
)
from mpopf.kernels.jit import In, Out, kernel, routine
from mpopf.kernels.lanes import LANES, Lanes, every, maximum, spread, where
from mpopf.kernels.limit import FIRM, drift, open_limit, step_limit
from mpopf.kernels.newton import BOUND, CONVERGED, COST, STEPS, VIOLATION, block_solver
from mpopf.kernels.phase_bus import across, inverter_prices, load_power, voltage_excess
from mpopf.kernels.phase_net import Net, column_times, dot, row_times, state_of, work_of
from mpopf.kernels.phase_sweep import direction, rating_excess
from mpopf.kernels.records import cells, load, rows, skip, store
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
                state[i] = row_times(bus.ratio, i, state_of(net, above), above.n)
                state[n + i] = column_times(
                    bus.back, i, skip(state_of(net, above), above.n), above.n
                )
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
            limit, value = (
                net.voltage_limits[2 * bus.first_node + which],
                voltage_excess(net, bus, which),
            )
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
def _advance(net: Net, share: Lanes, interior: bool) -> tuple[Lanes, Lanes, Lanes]:
    """Take a share of the step. Returns the error, the sum of all barriers and the top price."""
    error, total, dearest = spread(0.0), spread(0.0), spread(0.0)
    whole = where(share > 0.0, 1.0, 0.0)  # prices move with the forces
    for j in range(net.buses_count):
        bus, source = net.buses[j], net.sources[net.buses[j].island]
        n, state, step = bus.n, state_of(net, bus), work_of(net, bus)[2]
        for i in range(3 * n):
            state[i] += (whole if n <= i < 2 * n else share) * step[i]
        left = dot(step, step, n) + dot(skip(step, 2 * n), skip(step, 2 * n), n) * (
            1e-2 / source.size**2
        )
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
        error = maximum(left, error) + 0.0 * left  # keeps a NaN on either side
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


_solve = block_solver(_start, _open_limits, direction, _advance, _excess)


@routine
def _settle(net: Net, interior: bool, first: int, power: Out, price: Out, report: Out) -> None:
    """The losses are what is imported and generated, less what is consumed."""
    cost, rest, losses = spread(0.0), spread(0.0), spread(0.0)
    for j in range(net.buses_count):
        bus, state = net.buses[j], state_of(net, net.buses[j])
        if bus.parent < 0:
            energy, limits = settle_source(net.sources[bus.island], interior)
            cost, rest, losses = (
                cost + energy,
                rest + limits,
                losses + net.sources[bus.island].imported,
            )
        for i in range(bus.n):
            losses -= state[i] * row_times(bus.load_shunt, i, state, bus.n)
        for k in range(bus.first_load, bus.end_load):
            losses -= load_power(net.loads[k], net.powers[k], across(state, net.loads[k].leg))[0][0]
        for which in range(bus.n if interior and bus.parent >= 0 else 0):
            rest += net.voltage_limits[2 * bus.first_node + which].force * voltage_excess(
                net, bus, which
            )
        for k in range(bus.first_rating, bus.end_rating if interior else 0):
            rest += net.rating_limits[k].force * rating_excess(net, bus, k)
        for k in range(bus.first_inverter, bus.end_inverter):
            price_p, price_q = inverter_prices(net, bus, k)
            rest += settle_inverter(
                net.inverters[k], net.settings[k], price_p, price_q, first, power, price
            )
            losses += net.settings[k].p
    cost += net.loss * losses
    store(report, COST, first, cost)
    store(report, BOUND, first, cost + rest)
    store(report, VIOLATION, first, _excess(net) if interior else spread(0.0))


@kernel
def solve_blocks(
    start: int,
    stop: int,
    buses: In,
    loads: In,
    ratings: In,
    inverters: In,
    wirings: In,
    states: In,
    powers: In,
    bands: In,
    settings: In,
    sources: In,
    works: In,
    voltage_limits: In,
    rating_limits: In,
    bounds: In,
    scratch: In,
    loss_weight: In,
    curvature: In,
    slope: In,
    low: In,
    high: In,
    power: Out,
    price: Out,
    report: Out,
) -> None:
    """Each block goes on from its last solution, if `report` says that it found one."""
    for block in range(start, stop):
        first = LANES * block
        net = Net(
            len(buses),
            len(voltage_limits) // 2,
            rows(buses, 0),
            rows(loads, 0),
            rows(ratings, 0),
            rows(inverters, 0),
            rows(wirings, 0),
            cells(states, block),
            rows(powers, block),
            rows(bands, block),
            rows(settings, block),
            rows(sources, block),
            cells(works, 0),
            rows(voltage_limits, 0),
            rows(rating_limits, 0),
            rows(bounds, 0),
            cells(scratch, 0),
            load(loss_weight, 0, first),
        )
        for k in range(len(inverters)):
            take_pull(net.inverters[k], net.settings[k], first, curvature, slope, low, high)
        converged, steps, interior = _solve(net, not every(load(report, CONVERGED, first) > 0.0))
        _settle(net, interior, first, power, price, report)
        store(report, CONVERGED, first, converged)
        store(report, STEPS, first, spread(steps))
