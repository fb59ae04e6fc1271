"""An unbalanced feeder's passes, and its period solver: on the exact equations, a local optimum."""

from mpopf.kernels.ipm.inverter import ProximalTerm, evaluate_inverter, rest_inverter
from mpopf.kernels.ipm.inverter_barrier import measure_inverter
from mpopf.kernels.ipm.limit import measure_voltage
from mpopf.kernels.ipm.net import Output, Passes, report_costs
from mpopf.kernels.ipm.period import Accuracy, free_solver, interior_solver
from mpopf.kernels.ipm.source import measure_source, source_violation, start_source
from mpopf.kernels.multiphase import sweep
from mpopf.kernels.multiphase.branch import from_parent, loading
from mpopf.kernels.multiphase.bus import across, inverter_prices, load_power, squared_voltage
from mpopf.kernels.multiphase.curves import curves_output, start_curves
from mpopf.kernels.multiphase.loop_matrix import close_loops
from mpopf.kernels.multiphase.net import (
    Net,
    Records,
    limited_slots,
    matrices_of,
    net_of,
    point_of,
    row_times,
    state_of,
)
from mpopf.kernels.multiphase.response import carry_up
from mpopf.kernels.multiphase.root import price_roots
from mpopf.kernels.multiphase.unbalance import unbalance
from mpopf.kernels.pairs import square
from mpopf.kernels.runtime.jit import In, Part, kernel, routine
from mpopf.kernels.runtime.lanes import LANES, Lanes, maximum, spread


@routine
def _start(net: Net) -> None:
    for j in range(net.buses_count):
        bus = net.buses[j]
        for i in range(2 * bus.n, 3 * bus.n):
            state_of(net, bus)[i] = 0.0
        for k in range(bus.first_inverter, bus.end_inverter):
            rest_inverter(net.inverters[k], net.settings[k])
    for island in range(net.sources_count):
        start_source(net.sources[island])
    for i in range(net.tie_unknowns):
        net.tie_states[i] = 0.0
    start_curves(net)
    price_roots(net)
    for j in range(net.buses_count):
        bus, above = net.buses[j], net.buses[max(net.buses[j].parent, 0)]
        if bus.parent >= 0:
            from_parent(net, bus, above, state_of(net, above), state_of(net, bus))


@routine
def _measure(net: Net) -> None:
    for j in range(net.buses_count):
        bus = net.buses[j]
        if bus.parent < 0:
            measure_source(net, bus.island)
        for phase in range(limited_slots(bus)):
            v, band = squared_voltage(net, bus, phase), net.bands[bus.bands[phase]]
            measure_voltage(net, bus.upper[phase], v - band.high)
            measure_voltage(net, bus.lower[phase], band.low - v)
        for i in range(bus.first_rating, bus.end_rating):
            net.limits[net.ratings[i].limit].value = square(loading(net, bus, i)) - 1.0
        if bus.unbalance >= 0:
            share = unbalance(net, bus) / net.unbalance_limit
            net.limits[bus.unbalance].value = share * share - 1.0
        for k in range(bus.first_inverter, bus.end_inverter):
            measure_inverter(net, k, inverter_prices(net, bus, k))


@routine
def _violation(net: Net) -> Lanes:
    worst = spread(-1.0)
    for j in range(net.buses_count):
        bus = net.buses[j]
        if bus.parent < 0:
            worst = maximum(worst, source_violation(net.sources[bus.island]))
        for phase in range(limited_slots(bus)):
            v, band = squared_voltage(net, bus, phase), net.bands[bus.bands[phase]]
            worst = maximum(worst, 0.5 * maximum(v - band.high, band.low - v))
        for i in range(bus.first_rating, bus.end_rating):
            worst = maximum(worst, 0.5 * (square(loading(net, bus, i)) - 1.0))
        if bus.unbalance >= 0:
            worst = maximum(worst, unbalance(net, bus) - net.unbalance_limit)
    return worst


@routine
def _evaluate(net: Net, interior: bool, first: int, output: Output) -> None:
    """The losses are what is imported and generated, less what is consumed."""
    losses = deviation = devices = spread(0.0)
    for j in range(net.buses_count):
        bus = net.buses[j]
        n, state, point = bus.n, state_of(net, bus), point_of(net, bus)
        if bus.parent < 0:
            losses += net.sources[bus.island].imported
        for phase in range(limited_slots(bus) if net.deviates else 0):
            if max(bus.upper[phase], bus.lower[phase]) >= 0:
                off = squared_voltage(net, bus, phase) - 1.0
                deviation += off * off
        shunt = matrices_of(net, bus).load_shunt
        for i in range(n if bus.has_load_shunt else 0):
            losses -= point[i] * row_times(shunt, net.wide, i, state, n)
            losses -= (state[i] - point[i]) * row_times(shunt, net.wide, i, point, n)
        for k in range(bus.first_load, bus.end_load):
            losses -= load_power(net.loads[k], net.powers[k], across(point, net.loads[k].leg))[0][0]
        losses += curves_output(net, bus)
        for k in range(bus.first_inverter, bus.end_inverter):
            prices = inverter_prices(net, bus, k)
            devices += evaluate_inverter(net, k, prices, interior, first, output)
            losses += net.settings[k].p
    cost = net.loss * losses + 0.25 * net.deviation * deviation
    report_costs(net, cost, devices, interior, first, output)


PASSES = Passes(
    net_of,
    _start,
    sweep.free_step,
    _measure,
    sweep.factor,
    sweep.resolve,
    sweep.advance,
    _violation,
    _evaluate,
    sweep.price_vector,
    carry_up,
    close_loops,
)
_freely, _within_limits = free_solver(PASSES), interior_solver(PASSES)


@kernel
def solve_freely(
    part: Part, records: Records, proximal: ProximalTerm, accuracy: Accuracy, output: Output
) -> None:
    for block in range(part.start, part.stop):
        net = net_of(records, block, part.worker, part.worker)
        _freely(net, LANES * block, proximal, accuracy, output)


@kernel
def solve_within_limits(
    part: Part, records: Records, blocks: In, accuracy: Accuracy, output: Output
) -> None:
    for place in range(part.start, part.stop):
        net = net_of(records, blocks[place], part.worker, part.worker)
        _within_limits(net, LANES * blocks[place], accuracy, output)
